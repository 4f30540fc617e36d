import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest
from scipy.signal import lfilter

from tests.support import REPLAY, against, write_case
from tools.driver import CONTROL, LEFT, PLAIN


def history(folder, engine):
    """A lag under random moves, whose sensor is off in rows 600 to 899."""
    rng, pole = np.random.default_rng(0), np.exp(-1 / 4)
    u = rng.normal(size=1500)
    y = lfilter([0, 2 * (1 - pole)], [1, -pole], u) + rng.normal(0, 0.05, 1500)
    y[600:900] += 4
    return write_case(
        folder,
        "der(y) = (K*u - y)/tau",
        [REPLAY],
        log={"time": np.arange(1500), "u": u, "y": y},
        parameters={"K": 1.0, "tau": 6.0},
        inputs={"u": 0.0},
        variables={"K": {"min": 0.1, "max": 10}, "tau": {"min": 1, "max": 50}},
        measures={"fit": against("y", kind="rmse")},
        engine=engine,
    )


def rerun(user):
    user.settle()
    user.until(lambda: not user.window.runs.jobs.by_case)
    user.settle()
    return user.page.run.result


def point(user, x):
    pane = user.window.trends.stack.panes[0]
    where = pane.box.mapViewToScene(QPointF(x, np.mean(pane.box.viewRange()[1])))
    return pane.plot.viewport(), pane.plot.mapFromScene(where)


def double_click(user, x):
    plot, where = point(user, x)
    QTest.mouseDClick(plot, LEFT, PLAIN, where)
    QTest.mouseRelease(plot, LEFT, PLAIN, where)
    return rerun(user)


@pytest.mark.slow
def test_from_a_history_with_a_fault_to_a_calibration(open_window, tmp_path):
    user = open_window(history(tmp_path, {"name": "dpca", "baseline": 300}))
    assert [segment["faulty"] for segment in user.run().run.result.segments] == [False, True, False]
    assert "segment 2 (300 rows). 1,200 of 1,500 rows are kept" in user.page.segments.kept.text()
    user.click("Leave out the ticked and rank the rest")
    ranked = rerun(user)
    assert [segment["role"] for segment in ranked.segments].count("faulty") == 1
    double_click(user, ranked.fixed_boundaries[0])
    assert "Data page" in user.page.segments.refusal.text()

    table = user.page.segments.table
    table.cells.sort(2)
    assert table.chosen_rows() == ranked.chosen and table.cells.order[0] == ranked.ranking[0]
    user.click("Calibrate on these")
    fit = user.run().run.result
    assert fit.parameters == pytest.approx({"K": 2, "tau": 4}, rel=0.02)
    assert fit.measures["fit_validation"] < 0.06


@pytest.mark.slow
def test_the_user_may_say_which_periods_to_drop(open_window, tmp_path):
    user = open_window(history(tmp_path, {"name": "dpca", "baseline": 300, "borders": [600, 900, 1200]}))
    panel = user.run().segments
    panel.table.cells.sort(0, Qt.SortOrder.DescendingOrder)
    user.select(panel.table, 2, 1)  # segment 2, which was proposed
    assert panel.kept.text() == "Nothing is ticked. 1,500 of 1,500 rows are kept."
    user.select(panel.table, 0, 1)
    user.select(panel.table, 3, 0)  # a click elsewhere changes no tick
    assert panel.kept.text() == "To be left out: segment 4 (300 rows). 1,200 of 1,500 rows are kept."
    user.click("Leave out the ticked and rank the rest")
    assert "rows 1200 to 1499" in user.case.case.description
    assert [(s["first"], s["last"]) for s in rerun(user).segments if s["faulty"]] == [(1200, 1499)]


@pytest.mark.parametrize("engine", [{"name": "fisher", "test_signal": False}, {"name": "dpca"}])
@pytest.mark.slow
def test_borders_are_dragged_split_and_merged(open_window, tmp_path, engine):
    user = open_window(history(tmp_path, engine | {"borders": [500, 1000]}))
    user.run()
    user.drag(*point(user, 500), point(user, 700)[1])
    assert rerun(user).boundaries == pytest.approx([700, 1000], abs=8)
    assert double_click(user, 300).boundaries == pytest.approx([300, 700, 1000], abs=8)
    assert double_click(user, 1000).boundaries == pytest.approx([300, 700], abs=8)

    user.select(user.page.segments.table, 0, 0)
    user.select(user.page.segments.table, 1, 0, CONTROL)
    user.click("Merge")
    assert rerun(user).boundaries == pytest.approx([700], abs=8)
    user.select(user.page.segments.table, 1, 0)
    user.click("Split")
    assert rerun(user).boundaries == pytest.approx([700, 1100], abs=8)
    user.click("Find the borders afresh")
    rerun(user)
    assert "borders" not in user.case.case.engine
