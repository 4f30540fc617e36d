import re

import numpy as np
import pytest

from benchmarks.mpc_weights import EXCITING, ending, generated, is_reported, shell, simulated
from engines.mpc.cycles import cycle_in
from tests.engines.mpc.test_loop import LAG, codes, loop
from tests.support import step, wait

LATE = "y = tf(delay(G*u + d, D), [1], [6, 1])"


def mismatched(folder, weight, blocks=None, equations=LATE):
    model = {"equations": LATE, "parameters": {"G": 1.0, "D": 6.0}, "inputs": {"u": 0.0, "d": 0.0}}
    controller = {
        "horizon": 20,
        "measured": [],
        "manipulate": {"u": {"move_weight": weight, "min": -3, "max": 3}},
    }
    blocks = blocks or [step("r", 1), wait(250)]
    return loop(folder, equations, blocks, controller, model=model, parameters={"G": 1.4, "D": 7.8})


def weight_used(result):
    return next(table for table in result.tables if table.title == "Move weights used").rows[0][1]


@pytest.mark.slow
def test_auto_calms_the_fractionator_that_cycles_without_weights(tmp_path):
    plain, auto = (simulated(shell(2, weight), tmp_path) for weight in (0, "auto"))
    assert is_reported(plain) and np.ptp(plain.signals["y1"][-80:]) > 0.02
    assert not is_reported(auto) and ending(shell(2, "auto"), auto)[1] < 1e-3


@pytest.mark.parametrize("seed", [0, 3, 7])
@pytest.mark.slow
def test_auto_removes_offset_from_a_steady_operating_point(tmp_path, seed):
    result = simulated(content := generated(seed, "auto", 300), tmp_path)
    assert result.signals["y0"][0] == pytest.approx(content["plant"]["inputs"]["r0"], rel=1e-6)
    assert ending(content, result)[1] < 0.01 and not result.findings


def test_auto_follows_the_units_and_is_the_weight_that_it_shows(tmp_path):
    def run(gain, weight, move_weight="auto"):
        controller = {
            "track": {"y": {"reference": "r", "weight": weight}},
            "manipulate": {"u": {"move_weight": move_weight}},
        }
        return loop(tmp_path, "y = tf(delay(G*u, 4), [1], [6, 1])", None, controller, parameters={"G": gain})

    plain, scaled = run(1.0, 1), run(1000.0, 7)
    assert weight_used(scaled) == pytest.approx(7e6 * weight_used(plain), rel=1e-3)
    assert scaled.signals["y"] == pytest.approx(plain.signals["y"], abs=1e-3)
    assert run(1.0, 1, weight_used(plain)).signals["y"] == pytest.approx(plain.signals["y"], abs=1e-4)


def test_no_weight_is_zero_and_a_parameter_named_auto_wins(tmp_path):
    assert weight_used(loop(tmp_path, controller={"manipulate": {"u": {}}})) == 0
    auto = {"manipulate": {"u": {"move_weight": "auto"}}}
    assert weight_used(loop(tmp_path, controller=auto, parameters={"auto": 0.7})) == 0.7


def test_auto_catches_an_unstable_plant_and_says_when_it_sees_nothing(tmp_path):
    auto = {"manipulate": {"u": {"move_weight": "auto"}}}
    assert loop(tmp_path, "der(y) = y/4 + u", controller=auto).signals["y"][-1] == pytest.approx(1, abs=1e-3)
    assert codes(loop(tmp_path, "der(y) = (delay(u, 15) - y)/5", controller=auto)) == ["mpc_sees_no_effect"]


def test_a_cycle_is_given_with_its_period_and_size(tmp_path):
    result = mismatched(tmp_path, 0)
    y = result.signals["y"][-128:]
    period, size = map(float, re.search(r"about (\S+) s.*'y' by ([\d.]+)", result.warnings[0]).groups())
    assert period == pytest.approx(128 / np.abs(np.fft.rfft(y - y.mean())).argmax(), rel=0.15)
    assert size == pytest.approx(np.ptp(y[-64:]), rel=0.2)


@pytest.mark.parametrize("kind", EXCITING)
def test_a_driven_loop_is_reported_only_if_it_cycles_by_itself(tmp_path, kind):
    blocks = [step("r", 1), EXCITING[kind] | {"signal": "d"}, wait(120)]
    assert [is_reported(mismatched(tmp_path, weight, blocks)) for weight in (0, "auto")] == [True, False]


def test_a_wave_in_the_equations_is_not_the_controllers(tmp_path):
    assert not is_reported(mismatched(tmp_path, "auto", equations=LATE + " + 0.3*sin(time/4)"))


@pytest.mark.parametrize(("kept", "cycles"), [(0.25, False), (0.55, False), (0.9, True), (1.5, True)])
def test_only_swings_that_last_are_a_cycle(kept, cycles):
    periods = np.arange(100) / 20
    assert bool(cycle_in("y", kept**periods * np.cos(2 * np.pi * periods), 0.01)) == cycles


def test_the_plan_is_what_a_perfect_model_then_does(tmp_path):
    controller = {"moves": 12, "manipulate": {"u": {"move_weight": 0.3, "max": 0.6}}}
    result = loop(tmp_path, LAG, [wait(10), step("r", 1), wait(39)], controller)
    page = {chart.title: chart for chart in result.charts if chart.page == "MPC plan"}
    for chart in page.values():
        followed = next(series for series in chart.series if series.name == "what followed")
        assert chart.marks == [(10, "now")] and chart.series[-1].y == pytest.approx(followed.y, abs=0.03)
    assert list(page) == ["y ahead", "u ahead"]
    share = round(100 * np.mean(result.signals["u"] > 0.6 - 1e-6), 1)
    trend = next(chart for chart in result.charts if chart.title == "u")
    assert share > 0 and f"max active {share:g}%" in [series.name for series in trend.series]
    assert max(series.x.max() for series in trend.series) == 49 + 12
    assert result.tables[1].rows == [["u", "max", 0.6, share, None, None]]
