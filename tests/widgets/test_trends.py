import numpy as np
import pytest

from tools.driver import pump
from tunewright.base.charts import Chart, Series
from tunewright.reporting.thinning import Thinner
from widgets.common.basics import parse_number
from widgets.common.trends.pane import Pane
from widgets.common.trends.view import TrendView


def test_thinning_keeps_spikes_and_gaps_on_uneven_times():
    x = np.cumsum(np.random.default_rng(0).exponential(1, 1_000_000))
    y = np.zeros(len(x))
    y[123_457], y[-1], y[500_000:520_000], y[7] = 9, -4, np.nan, np.nan
    shown_x, shown_y, _ = Thinner(Series("", x, y)).view(x[0], x[-1], 800)
    assert len(shown_x) < 2000 and (np.nanmax(shown_y), np.nanmin(shown_y)) == (9, -4)
    gap = shown_x[np.isnan(shown_y)]
    assert len(gap) and x[499_000] < gap.min() and gap.max() < x[521_000]


def test_steps_are_drawn_and_read_as_steps():
    thinner = Thinner(Series("", [0, 1, 3], [5, 6, 7], style="steps"))
    x, y, _ = thinner.view(0, 3, 100)
    assert (x.tolist(), y.tolist(), thinner.value_at(2.9)) == ([0, 1, 1, 3, 3], [5, 5, 6, 6, 7], 6)


def test_panes_share_the_axis_the_cursor_and_follow(home, qtbot):
    view, x = TrendView(), np.arange(101.0)
    qtbot.addWidget(view)
    view.show()
    charts = [
        Chart(name, [Series(name, x, factor * x)], is_minor=name == "c")
        for name, factor in zip("abc", (1, 2, 3), strict=True)
    ]
    view.show_charts(charts, "")
    qtbot.waitUntil(lambda: not view.stack.is_drawing)
    first, second = view.stack.panes
    first.panned.emit(20, 40)
    first.pointed.emit(30)
    assert second.span == (20, 40) and "60" in second.heading.text() and not view.follow.isChecked()
    view.follow.click()
    view.list_signals()
    view.picker.item(2).setCheckState(view.picker.item(0).checkState())
    pump()
    qtbot.waitUntil(lambda: not view.stack.is_drawing)
    assert len(view.shown()) == 3 and second.span[1] >= 100


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1,5", 1.5),
        ("0,125", 0.125),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1 200", 1200),
        ("−2,5e-3", -0.0025),
    ],
)
def test_numbers_as_people_type_them(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize("text", ["1,2,3", "nan", "1..2", "12 kg"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)


def test_a_long_legend_takes_a_second_line_and_the_cursor_leaves_it_so(home, qtbot):
    qtbot.addWidget(pane := Pane())
    series = [Series(f"a signal with a long name {i}", [0, 1], [0, 12345.6]) for i in range(3)]
    pane.show_chart(Chart("level", series), (0, 1), True, True)
    pane.show()
    heights = []
    for width in (1500, 450, 1500):
        pane.resize(width, 300)
        pane.read_out(1)
        pump()
        heights.append(pane.heading.height())
    assert heights[1] > 1.8 * heights[0] and heights[2] == heights[0]
