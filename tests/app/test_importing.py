import numpy as np
import pytest

import tunewright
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
    assert "ambiguous" in page.reading.trouble.text() and "01/02/2026" in page.reading.lines.item(1).text()
    user.choose(page.reading.spelling, "Day first")
    assert user.window.trends.shown()[0].series[0].x.tolist() == list(range(9))
    user.tab("Periods")
    page.selector.band.setRegion((6, 8))
    user.click("Keep for validation")
    assert user.case.content["data"]["log"]["validation"] == [["2026-02-07T00:00:00", "2026-02-09T00:00:00"]]
    assert list(user.case.case.measures) == ["fit", "fit (validation)"]
    assert (tmp_path / "log.csv").read_text() == text


ODD_FILE = "Kiln 2,Hot end,Cold end\nscan,TC5.PV,TC5.OP\n" + "".join(
    f"{250 * k},{k % 7}.5,{k % 5}\n" for k in range(40)
)


def test_each_part_of_a_reading_is_corrected_with_a_click_and_saved(open_window, tmp_path):
    (tmp_path / "log.csv").write_text(ODD_FILE)
    user = open_window(write_case(tmp_path, "y = 1", data={"log": {"file": "log.csv"}}))
    reading = user.go("Data").reading
    assert "taken as the time" in reading.doubts.text() and reading.header.text() == "Names in line 1."
    reading.lines.setCurrentRow(1)
    user.click("Names")
    user.choose(reading.time, "Use scan")
    user.choose(reading.spelling, "Milliseconds")
    assert (reading.span.text(), reading.step.text()) == (
        "9.75 s, from 0 to 9.75",
        "0.25 s",
    ) and not reading.doubts.text()
    user.window.commands["save"].trigger()
    assert tunewright.load(tmp_path / "case.toml").data["log"].for_another_case() == {
        "header_row": 2,
        "time": "scan",
        "time_unit": "ms",
    }
    user.type(reading.spacing, "2\n")
    assert reading.step.text() == "2 s"
    user.click("Undo my corrections")
    assert user.case.content["data"]["log"] == {"file": "log.csv"}


def test_a_doubtful_reading_unfolds_on_a_loops_page_and_a_correction_goes_on_to_the_next_job(
    open_window, tmp_path
):
    (tmp_path / "log.csv").write_text(ODD_FILE)
    user = open_window(tmp_path)
    user.answer(tmp_path / "log.csv")
    user.click("Tune a loop from a log…")
    reading = user.page.log.reading.view
    reading.lines.setCurrentRow(1)
    user.click("Names")
    assert (user.case.content["engine"]["pv"], user.case.content["engine"]["op"]) == ("TC5.PV", "TC5.OP")
    keys = {"file": "log.csv", "header_row": 2, "sample_time": 3}
    user = open_window(
        write_case(tmp_path, "y = K*u", data={"log": keys}, parameters={"K": 1.0}, inputs={"u": 0.0})
    )
    user.pick("Use for…", "Fit a model to data")
    assert (
        list(user.page.log.data.tags) == ["scan", "TC5.PV", "TC5.OP"]
        and user.page.log.file.table(tmp_path) == keys
    )
