"""FMUs by their specification. The test FMU crashes when a calling rule is broken."""

import numpy as np
import pytest

import tunewright
from tests.fmus import build_fmu
from tests.support import step, wait, write_case
from tests.tunewright.plants.test_hosted import fmu_case

EVERY_KIND = pytest.mark.parametrize(
    ("version", "interface"), [(v, i) for v in (2, 3) for i in ("CoSimulation", "ModelExchange")]
)
LOOP = "u = pid(r, x, kp=Kp, ti=Ti)"


def case(folder, blocks, equations="", **keys):
    keys = {"outputs": ["x"], "inputs": {"u": 1.0}} | keys
    return write_case(folder, equations, blocks, kind="fmu", file_="lag.fmu", **keys)


def looped(folder, equations=LOOP, **keys):
    keys = {"inputs": {"r": 0.0}, "parameters": {"Kp": 2.0, "Ti": 3.0}, "sample_time": 0.5} | keys
    return case(folder, [step("r", 1), wait(40)], equations, **keys)


@pytest.mark.parametrize(
    ("clock", "unit", "end"), [("min", "s", 300), ("min", "min", 5), ("s", "min", 5 / 60)]
)
def test_time_is_given_in_the_fmus_unit(tmp_path, clock, unit, end):
    build_fmu(tmp_path, clock=clock)
    trial = tunewright.simulate(case(tmp_path, [wait(end)], time_unit=unit, sample_time=end / 10))
    assert trial.signals["x"][-1] == pytest.approx(1 - np.exp(-1))


def test_a_clock_that_is_no_time_and_a_sample_between_fixed_steps_are_refused(tmp_path):
    build_fmu(tmp_path, clock="m")
    with pytest.raises(tunewright.CaseError, match="counts its time in 'm'"):
        tunewright.load(case(tmp_path, [wait(3)]))
    build_fmu(tmp_path, 3, more='fixedInternalStepSize="0.3"')
    with pytest.raises(tunewright.CaseError, match=r"fixed steps of 0\.3 s"):
        tunewright.load(case(tmp_path, [wait(3)]))
    assert tunewright.load(case(tmp_path, [wait(3)], sample_time=0.6)).plant.sample_time == 0.6


def test_one_exact_step_where_it_cannot_vary(tmp_path):
    build_fmu(tmp_path, varies=False)
    trial = tunewright.simulate(case(tmp_path, [wait(3), step("u", 0), wait(4)], sample_time=0.1))
    assert trial.signals["x"][-1] == pytest.approx((1 - np.exp(-0.6)) * np.exp(-0.8))


def test_arrays_enumerations_and_small_integers_are_variables(tmp_path):
    build_fmu(tmp_path, 3)
    keys = {"outputs": ["y[1]", "y[2]"], "parameters": {"w[2]": 3.0, "count": 200.0, "mode": 5.0}}
    signals = tunewright.simulate(case(tmp_path, [wait(5)], **keys)).signals
    x = 1 - np.exp(-1)
    assert [signals["y[1]"][-1], signals["y[2]"][-1]] == pytest.approx([x + 205, 3 * x + 205])
    with pytest.raises(tunewright.RunError, match="from 0 to 255, and not 256"):
        tunewright.simulate(tmp_path / "case.toml", {"count": 256})


@EVERY_KIND
@pytest.mark.slow
def test_an_fmu_that_ends_itself_says_when(tmp_path, version, interface):
    build_fmu(tmp_path, version, interface)
    path = case(tmp_path, [wait(5)], parameters={"ends": 5.0})
    assert tunewright.simulate(path).signals["x"][-1] == pytest.approx(1 - np.exp(-1), rel=1e-5)
    for time in (2.5, 4):
        with pytest.raises(tunewright.RunError, match=f"ended the simulation itself at {time} s"):
            tunewright.simulate(path, {"ends": time})


@EVERY_KIND
@pytest.mark.slow
def test_a_loop_around_an_fmu_is_the_loop_around_its_equations(tmp_path, version, interface):
    build_fmu(tmp_path, version, interface)
    found = tunewright.simulate(looped(tmp_path)).signals
    keys = {"inputs": {"r": 0.0}, "parameters": {"Kp": 2.0, "Ti": 3.0}, "sample_time": 0.5}
    typed = write_case(tmp_path, f"der(x) = (u - x)/5\n{LOOP}", [step("r", 1), wait(40)], **keys)
    for name, signal in tunewright.simulate(typed).signals.items():
        np.testing.assert_allclose(found[name], signal, atol=1e-5)


@pytest.mark.slow
def test_a_loop_around_an_fmu_is_tuned_to_its_true_peak_sensitivity(tmp_path):
    build_fmu(tmp_path)
    keys = {
        "variables": {"Kp": {"min": 0.1, "max": 30}, "Ti": {"min": 0.3, "max": 30}},
        "measures": {"error": {"kind": "iae", "signal": "x", "reference": "r"}},
        "engine": {"name": "irt", "robustness": 1.5},
    }
    late = "u = delay(v, 1)\nv = pid(r, x, kp=Kp, ti=Ti)"
    result = tunewright.run(looped(tmp_path, late, **keys))
    z, pole = np.exp(1j * np.linspace(1e-3, np.pi, 4000)), np.exp(-0.1)
    loops = [  # the integral by either rule; the controller's lies between them
        result.parameters["Kp"]
        * (1 + 0.5 / result.parameters["Ti"] * top / (z - 1))
        * (1 - pole)
        / (z - pole)
        / z**2
        for top in (1, z)
    ]
    peaks = [np.abs(1 / (1 + each)).max() for each in loops]
    assert min(peaks) - 0.01 < 1.5 < max(peaks) + 0.01 and result.verdict == "good"
    (row,) = next(table for table in result.tables if table.title == "Robustness").rows
    assert row[3] == pytest.approx(1.5, abs=0.01)


def test_a_controller_that_reaches_no_input_is_refused(tmp_path):
    build_fmu(tmp_path)
    with pytest.raises(tunewright.CaseError, match="'uu' reaches no input of the FMU"):
        tunewright.load(looped(tmp_path, "u" + LOOP))


@pytest.mark.slow
def test_a_filter_on_an_fmu_with_one_step_size_keeps_to_it(tmp_path):
    build_fmu(tmp_path, varies=False)
    ukf = {
        "name": "ukf",
        "measurements": {"x": {"data": "log", "column": "x", "std": 0.01}},
        "estimate": {"x": {"std": 0.1}, "K": {"std": 1}},
    }
    result = tunewright.run(fmu_case(tmp_path, engine=ukf, parameters={"K": 1.0, "T": 3.0}))
    assert result.parameters["K"] == pytest.approx(2, rel=0.01)
