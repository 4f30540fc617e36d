"""The start page's jobs, on simulated plants and logs that are no example's."""

import numpy as np
import pytest
from scipy.signal import lfilter

import tunewright
from tests.support import wait, write_case
from tunewright.base.charts import Chart, Series, series_colours
from tunewright.base.errors import CaseError
from widgets.common.wording import error_text

pytestmark = pytest.mark.slow
TANK = "area*der(level) = inflow - leak - k*sqrt(level)"


def tank(folder, **parameters):
    values = {"area": 30.0, "k": 1.0} | parameters
    return write_case(folder, TANK, file="tank.toml", parameters=values, inputs={"inflow": 2.0, "leak": 0.0})


def tank_log(folder, leak):
    rng, level, rows = np.random.default_rng(1), 4.0, []
    for k, inflow in enumerate(np.repeat([2, 2.3, 1.8, 2.1, 2.4, 2.0], 200)):
        rows.append((k, inflow, level + 0.01 * rng.normal(), leak * (k > 500) if k % 100 == 90 else np.nan))
        for _ in range(10):
            level += 0.1 * (inflow - leak * (k > 500) - level**0.5) / 30
    np.savetxt(
        folder / "tank.csv", rows, "%.6g", ",", header="time,Inflow,Level,measured by hand", comments=""
    )
    return folder / "tank.csv"


def column_test(folder):
    rng = np.random.default_rng(2)
    moves = np.repeat([[0, 4, 4, 0, 0, 0], [0, 0, 0, 0, -5, 0]], 150, axis=1)

    def lag(move, gain, time, dead):
        return gain * lfilter([0] * (dead + 1) + [1 - np.exp(-1 / time)], [1, -np.exp(-1 / time)], move)

    top = 80 + lag(moves[0], 1.2, 20, 3) + lag(moves[1], -0.6, 25, 6)
    bottom = 110 + lag(moves[0], 0.5, 18, 8) + lag(moves[1], -1.5, 15, 4)
    table = np.column_stack(
        [np.arange(900), 50 + moves.T, np.column_stack([top, bottom]) + 0.03 * rng.normal(size=(900, 2))]
    )
    np.savetxt(
        folder / "test.csv", table, "%.6g", ",", header="time,TC1.OP,TC2.OP,TC1.PV,TC2.PV", comments=""
    )
    return folder / "test.csv"


def enter(driver, name, column, text):
    grid = driver.page.grid
    driver.select(
        grid,
        [row["name"] for row in grid.rows].index(name),
        [field.title for field in grid.fields].index(column),
    )
    driver.enter(grid, text)


def make_and_run(driver):
    guide = driver.page
    driver.click("Make the case and run it")
    assert driver.page is not guide, guide.refusal.text()
    driver.until(lambda: not driver.window.runs.jobs.by_case and getattr(driver.page, "run", None), 170)
    driver.settle()
    assert driver.page.run.answer, driver.log
    assert driver.page.conclusion.text().count(". ") >= 1
    return driver.page.run.answer


def with_log(open_window, folder, job, leak, **parameters):
    driver = open_window(tank(folder, **parameters))
    driver.pick("Use for…", job)
    driver.answer(tank_log(folder, leak))
    driver.click("Choose the log…")
    return driver


def test_a_fitted_model_goes_on_to_its_controllers(open_window, tmp_path):
    driver = with_log(open_window, tmp_path, "Fit a model to data", 0, area=12.0, k=1.4)
    assert make_and_run(driver).parameters == pytest.approx({"area": 30, "k": 1}, rel=0.01)
    driver.pick("Use for…", "Tune controllers on a model")
    result = make_and_run(driver)
    assert result.cost < 0.8 * result.initial_cost and driver.case.case.plant.parameters[
        "area"
    ] == pytest.approx(30, rel=0.01)
    texts = {item.text(0) for item in driver.window.tree.items.values()}
    assert {
        "Plant, used by tank fit",
        "Plant, from tank, used by tank fit loops",
        "Plant, from tank fit",
    } <= texts
    driver.pick("Use for…", "Tune controllers on a model")  # now on the loop that it has
    assert set(make_and_run(driver).parameters) == {"Kp_level", "Ti_level"}


def test_a_soft_sensor_finds_the_leak(open_window, tmp_path):
    driver = with_log(open_window, tmp_path, "Build a soft sensor", 0.3)
    enter(driver, "leak", "Laboratory", "measured by hand")
    assert make_and_run(driver).signals["leak"][-300:].mean() == pytest.approx(0.3, abs=0.02)


def test_a_loops_model_goes_on_with_its_log_and_its_operating_point(open_window, tmp_path):
    valve = np.repeat([40.0, 46, 43], [100, 250, 200])
    level = 150 + lfilter([0, 0, 0, 1.8 * (1 - np.exp(-1 / 40))], [1, -np.exp(-1 / 40)], valve - 40)
    table = np.column_stack([np.arange(550), level + np.random.default_rng(0).normal(0, 0.05, 550), valve])
    np.savetxt(tmp_path / "test.csv", table, "%.6g", ",", header="time,TC1.PV,TC1.OP", comments="")
    driver = open_window(tmp_path)
    driver.answer(tmp_path / "test.csv")
    driver.click("Tune a loop from a log…")
    driver.pick("Use for…", "Build a soft sensor")
    values = driver.page.model.plant.values
    assert values["TC1_PV_level"] == pytest.approx(150 + 1.8 * (values["TC1_OP"] - 40), abs=0.05)
    assert driver.page.log.file.path.name == "test.csv" and not driver.window.problem.text()


def test_a_model_is_kept_true(open_window, tmp_path):
    driver = with_log(open_window, tmp_path, "Keep a model true to the plant", 0.3)
    assert make_and_run(driver).signals["leak"][-300:].mean() == pytest.approx(0.3, abs=0.03)


def test_a_constrained_mpc_from_a_step_test_in_ten_entries(open_window, tmp_path):
    driver = open_window(tmp_path)
    driver.answer(column_test(tmp_path))
    for text in ("Design an MPC…", "From a step test…", "Fit a model", "Next"):
        driver.click(text)
    enter(driver, "TC1_OP", "Max", "51")
    enter(driver, "TC2_PV", "Min", "109")
    signals = make_and_run(driver).signals
    first = signals["sequence"] == 1
    assert signals["TC1_OP"].max() <= 51 and signals["TC2_PV"][first].min() > 108.95
    # One input ends at its limit, so the two signals share a small offset.
    assert signals["TC1_OP"][first][-1] == pytest.approx(51)
    assert signals["TC2_PV"][first][-1] == pytest.approx(signals["TC2_PV_sp"][first][-1], abs=0.15)


def test_the_best_set_point_of_a_model(open_window, tmp_path):
    driver = open_window(write_case(tmp_path, "5*der(y) = 9 - (u - 3.4)^2 - y", inputs={"u": 3.0}))
    driver.pick("Use for…", "Find the best set-points")
    assert make_and_run(driver).parameters["u"] == pytest.approx(3.4, abs=0.02)


def test_trials_need_no_model(open_window, tmp_path):
    driver = open_window(tmp_path)
    driver.click("Tune by trials…")
    driver.fill(driver.page.grid, 0, "oven temperature", "180", "150", "200", "K")
    driver.click("Make the case and run it")
    driver.until(lambda: driver.window.runs.job and driver.window.runs.job.steering.question)
    assert driver.case.case.plant.parameters == {"oven_temperature": 180}


def test_a_history_needs_only_its_file(open_window, tmp_path):
    rng = np.random.default_rng(3)
    tags = rng.normal(size=(900, 1)) + 0.2 * rng.normal(size=(900, 4))
    tags[600:, 2] += 3
    np.savetxt(
        tmp_path / "h.csv",
        np.column_stack([np.arange(900), tags]),
        "%.5g",
        ",",
        header="time,a,b,c,d",
        comments="",
    )
    driver = open_window(tmp_path)
    driver.answer(tmp_path / "h.csv")
    driver.click("Find changes in a history…")
    driver.until(lambda: getattr(driver.page, "run", None))
    assert driver.page.run.answer.boundaries == pytest.approx([600], abs=10)


def test_a_linked_case_follows_its_source_through_a_save_and_a_rename(open_window, tmp_path):
    source = tank(tmp_path)
    driver = open_window(linked := write_case(tmp_path, "", [wait(5)], **{"from": "tank.toml"}))
    user = driver.case
    driver.window.open_path(source)
    driver.case.put(("plant", "parameters", "k"), 3.0)
    driver.window.files.save()
    driver.answer("vessel")
    driver.window.files.rename()
    driver.settle()
    assert user.case.plant.parameters["k"] == tunewright.load(linked).plant.parameters["k"] == 3


def test_an_engines_settings_wait_for_the_way_back_and_a_model_shows_the_plants_times(open_window, tmp_path):
    engine = {"name": "irt", "tolerance": 0.01, "budget": 70}
    driver = open_window(
        write_case(tmp_path, "y = 1", time_unit="h", engine=engine, model={"equations": "y = 2"})
    )
    page = driver.go("Engine")
    driver.choose(page.choice, "(simplex)")
    assert driver.case.table("engine") == {"name": "simplex", "budget": 70}
    driver.choose(page.choice, "(irt)")
    assert driver.case.table("engine") == engine
    assert driver.go("Model").form.editors["time_unit"].currentText() == "h"


def test_messages_name_pages_and_fields_and_curves_never_share_a_colour():
    error = CaseError(
        "'move_weight' is too short for a sample_time of 2.", ("sequence", 0, "blocks", 1, "period")
    )
    expected = "Sequences › my_test › block 2 › Period: 'move_weight' is too short for a “Sample time” of 2."
    assert error_text(error, {"sequence": [{"name": "my_test"}]}) == expected
    assert (
        error_text(CaseError("no.", ("measures", "top_error", "signal")), {})
        == "Measures › top_error › Signal: no."
    )
    colours = series_colours(Chart("", [Series(str(i), [0], [0], "other") for i in range(20)]))
    assert len(set(colours)) == 20
