import numpy as np
import pytest

from tests.support import REPLAY, against, write_case


@pytest.mark.slow
def test_a_step_test_from_file_to_settings_keeps_its_caution(open_window, tmp_path):
    time = np.arange(900.0)
    heated = (
        23 + 39 * -np.expm1(-np.maximum(time - 15, 0) / 160) + np.random.default_rng(0).normal(0, 0.2, 900)
    )
    table = np.column_stack([time, heated, 23 + 0 * time, 50 + 0 * time])
    np.savetxt(tmp_path / "step.csv", table, "%.2f", ",", header="Time,T1,T2,Q1", comments="")
    user = open_window(tmp_path)
    user.answer(tmp_path / "step.csv")
    user.window.commands["step_test"].trigger()
    user.settle()
    guide = user.page
    user.select(guide.signals, 0, 2)
    user.select(guide.signals, 2, 1)
    user.click("Fit a model")
    assert "stepped from 0 to 50" in guide.verdict.text()
    assert guide.fit.paths["T1"]["Q1"][0].gain == pytest.approx(39 / 50, rel=0.04)
    user.click("Next")
    user.click("Tune the loops")
    user.until(lambda: getattr(user.page, "decider", None))
    user.settle()
    found = user.page.decider.decision.current
    assert found.measures["T1 peak sensitivity"] <= 1.6
    user.tab("DCS settings")
    dcs = user.page.dcs
    assert "caution" in user.page.verdict.text() and "stepped from 0 to 50" in user.page.verdict.text()
    user.choose(dcs.form.editors["proportional"], "band")
    assert "Enter the span" in dcs.notice.text()
    user.fill(dcs.spans, 0, None, "200", "100")
    assert dcs.table.cells.table.rows == [
        ["Q1", "reverse", pytest.approx(50 / found.parameters["Kp_T1"]), found.parameters["Ti_T1"], 0]
    ]


def test_correcting_a_reading_and_choosing_periods(open_window, tmp_path):
    (tmp_path / "log.csv").write_text(
        text := "Date,y\n" + "".join(f"0{day}/02/2026,{day}\n" for day in range(1, 10))
    )
    keys = {"data": {"log": {"file": "log.csv"}}, "measures": {"fit": against("y")}, "time_unit": "d"}
    user = open_window(write_case(tmp_path, "y = time", [REPLAY], **keys))
    page = user.go("Data")
    assert "ambiguous" in page.detected.text() and "01/02/2026" in page.preview.toPlainText()
    user.choose(page.form.editors["date_order"], "day_first")
    assert user.window.trends.shown()[0].series[0].x.tolist() == list(range(9))
    user.tab("Periods")
    page.selector.band.setRegion((6, 8))
    user.click("Keep for validation")
    assert user.case.content["data"]["log"]["validation"] == [["2026-02-07T00:00:00", "2026-02-09T00:00:00"]]
    assert list(user.case.case.measures) == ["fit", "fit (validation)"]
    assert (tmp_path / "log.csv").read_text() == text
