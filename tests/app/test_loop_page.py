import pytest
from PySide6.QtCore import QPoint

import resources
import tunewright

LOG = resources.FOLDER / "examples/data/heater-loop-simulated.csv"


def proposed(user):
    return [row["proposed"] for row in user.page.settings.grid.rows]


@pytest.mark.slow
def test_from_a_dropped_log_to_a_report_in_the_vendors_units(open_window, tmp_path):
    user = open_window(tmp_path)
    user.window.files.take_dropped(LOG)
    user.settle()
    page = user.page
    assert user.case.table("engine")["mode"] == "TIC204.MODE" and "good" in page.verdict.text()
    view = page.log.selector.panes[0].plot.viewport()
    user.drag(view, QPoint(view.width() * 4 // 5, 20), QPoint(view.width() - 3, 20))
    user.click("Leave it out")
    assert (
        len(user.case.table("data", "log")["exclude"]) == 1
        and not page.worked.study.logged.found.fit.structure.upsets
    )
    user.tab("3 Controller")
    user.choose(page.controller.editor("system"), "Yokogawa")
    assert user.window.problem.text().startswith("Span of PV") and page.settings.answer.isHidden()
    user.type(page.controller.editor("pv_span"), "200")
    user.tab("4 Settings")
    assert page.settings.grid.rows[0]["present"] == pytest.approx(100 / 1.2, rel=0.01)
    usual = proposed(user)
    page.settings.slider.setValue(2)
    user.settle()
    calm = proposed(user)
    assert calm[0] > 1.3 * usual[0] and user.case.table("engine")["robustness"] == 1.3
    user.fill(page.settings.grid, 0, None, None, "5")
    assert "unstable" in page.verdict.text()
    user.choose(page.controller.editor("system"), "PIDE, dependent")
    assert "chosen" not in user.case.table("engine") and "cleared" in page.controller.dropped.text()
    user.window.undo()
    user.window.undo()
    user.settle()
    assert proposed(user) == calm and "good" in page.verdict.text()
    user.answer(tmp_path / "change.pdf")
    user.click("Report…")
    user.until(lambda: "Wrote" in user.log)
    user.window.files.save()
    assert list(tunewright.run(user.case.path).entered.values()) == ["reverse", *calm]


def test_a_model_typed_with_no_log(open_window, tmp_path):
    user = open_window(tmp_path)
    user.click("Type a loop's model")
    for key, text in (("gain", "-2"), ("dead_time", "1"), ("lag", "30")):
        user.type(user.page.model.typed.editors[key], text)
    user.tab("4 Settings")
    user.choose(user.page.settings.editor("rule"), "SIMC")
    assert proposed(user) == [5, 12, 0] and "direct" in user.page.settings.action.text()
    assert {chart.page for chart in user.window.trends.charts} == {"Responses", "Bode"}
