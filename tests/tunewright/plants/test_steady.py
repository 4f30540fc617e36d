"""Starting at the operating point, and settling."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import tunewright
from tests.support import REPLAY, against, example, simulate, step, wait, write_case
from tunewright.plants.compiled.backend import CompiledBackend


def steady(folder, equations, blocks=None, **keys):
    return simulate(folder, equations, blocks or [wait(20)], start_at="steady", **keys).signals


def test_lags_and_delays_begin_at_rest_and_a_step_at_zero_is_a_step(tmp_path):
    found = steady(
        tmp_path, "y = tf(delay(u, 3), [1, 3], [10, 1])", [step("u", 30), wait(20)], inputs={"u": 20.0}
    )
    late = found["time"] - 3
    assert found["y"] == pytest.approx(60 + (late >= 0) * (30 - 29 * np.exp(-late / 10)), abs=1e-4)


@pytest.mark.parametrize(
    ("controller", "y"),
    [
        ("pid(70, y, 0.5, 8, 1, lo=0, hi=100)", 70),
        ("pid(70, y, 50, 0.5, lo=0, hi=100, b=0.3, c=1)", 70),  # unstable, yet it has a steady state
        ("pid(70, y, 2, 0, bias=10)", 60),
        ("pid(500, y, 0.5, 8, lo=0, hi=100)", 200),
        ("pid(pid(70, y, 0.3, 20), u, 0.2, 2, scan=2, feedforward=5)", 70),
        ("stiction(rate_limit(pid(70, sampled(y, 3), 0.5, 8), 1), 2, 1)", 70),
        ("min(pid(70, y, 0.5, 8, track=u), pid(50, y, 1, 5, track=u))", 50),
    ],
)
def test_a_closed_loop_begins_at_rest(tmp_path, controller, y):
    found = steady(tmp_path, f"y = tf(delay(u, 2.5), [2], [10, 1])\nu = {controller}", [wait(6)])
    assert found["y"] == pytest.approx(y, abs=1e-6) and found["u"] == pytest.approx(y / 2, abs=1e-5)


def test_it_is_solved_again_for_each_parameter_set(tmp_path):
    path = write_case(
        tmp_path,
        "der(h) = q - k*sqrt(h)",
        [wait(5)],
        start_at="steady",
        parameters={"k": 1.0},
        inputs={"q": 3.0},
    )
    for k in (1, 0.02, 40):
        assert tunewright.simulate(path, {"k": k}).signals["h"] == pytest.approx((3 / k) ** 2)


def test_the_first_guess_chooses_among_steady_states(tmp_path):
    equations = (
        "k = 7.2e10*exp(-8750/T)\nder(C) = 1 - C - k*C\nder(T) = 350 - T + 209.2*k*C + 2.092*(300 - T)"
    )

    def rates(x):
        k = 7.2e10 * np.exp(-8750 / x[1])
        return [1 - x[0] - k * x[0], 350 - x[1] + 209.2 * k * x[0] + 2.092 * (300 - x[1])]

    for guess, near in (((1, 300), (0.9, 324)), ((0.5, 350), (0.5, 350)), ((0.2, 370), (0.2, 370))):
        found = steady(
            tmp_path, equations, [wait(0.1)], sample_time=0.1, start=dict(zip("CT", guess, strict=True))
        )
        assert (found["C"][0], found["T"][0]) == pytest.approx(fsolve(rates, near, xtol=1e-12))


def test_a_small_culture_grows_and_is_not_taken_as_washed_out(tmp_path):
    equations = "mu = 0.5*S/(1 + S)\nder(X) = (mu - 0.2)*X\nder(S) = 0.2*(10 - S) - 2*mu*X"
    assert steady(tmp_path, equations, start={"X": 0.01, "S": 10})["S"] == pytest.approx(2 / 3)


def test_a_balanced_integrator_keeps_its_start_and_a_weir_is_a_rest(tmp_path):
    found = steady(tmp_path, "der(level) = 0.1 + 0.2 - 0.3\nder(y) = level - y", start={"level": 4})
    assert found["y"] == pytest.approx(4)
    assert steady(tmp_path, "der(h) = 1 - where(h > 2, 5, 0)\ny = tf(h, [3], [5, 1])")["y"] == pytest.approx(
        6
    )


@pytest.mark.parametrize(
    ("equations", "culprit"),
    [
        ("der(a) = 1 - a\nder(level) = a - 0.9", "'level' on equation line 2"),
        ("der(T) = 20 - T + 50*(T < 50)\nder(total) = T", "'total' on equation line 2"),
        ("u = pid(1, y, 1, 5)\ny = 0", "the pid on equation line 1"),
        ("der(T) = 1 - 2*hysteresis(T, 1, 2)", "'T' on equation line 1"),
    ],
)
def test_it_says_when_there_is_no_steady_state(tmp_path, equations, culprit):
    with pytest.raises(
        tunewright.RunError, match=f"no steady state was found: {culprit} does not come to rest"
    ):
        steady(tmp_path, equations)


def test_the_column_is_at_rest_with_both_products_on_specification(tmp_path):
    found = tunewright.simulate(example("column", tmp_path)).signals
    assert np.array([found["top"][:10], found["bottom"][:10]]) == pytest.approx(1)
    # Skogestad's column A has one stage fewer, and needs a reflux of 2.706.
    assert (found["boilup"] - found["reflux"])[0] == pytest.approx(0.5) and 2.55 < found["reflux"][0] < 2.706


def running_plant(folder, **keys):
    time = np.arange(200.0)
    log = {
        "time": time,
        "u": 40 + 3 * (time >= 50),
        "y": 80 + 6 * (1 - np.exp(-np.maximum(time - 54, 0) / 25)),
    }
    case = {
        "parameters": {"K": 1.0, "T": 10.0},
        "inputs": {"u": 0.0},
        "measures": {"fit": against("y")},
    } | keys
    case.setdefault("variables", {"K": {"min": 0.1, "max": 9}, "T": {"min": 1, "max": 99}})
    return write_case(folder, "y = tf(delay(u, 4), [K], [T, 1])", [REPLAY], log=log, **case)


def test_a_fit_to_a_running_plant_is_right_from_steady_state_and_doubted_without(tmp_path):
    result = tunewright.run(running_plant(tmp_path, start_at="steady"), out=tmp_path / "a")
    assert result.parameters == pytest.approx({"K": 2, "T": 25}, rel=1e-4)
    assert "starts_far_from_data" not in [each.code for each in result.findings]
    assert "starts_far_from_data" in [
        each.code for each in tunewright.run(running_plant(tmp_path), out=tmp_path / "b").findings
    ]


def test_a_filter_begins_at_the_steady_state_of_the_first_row(tmp_path):
    engine = {
        "name": "ukf",
        "measurements": {"y": {"data": "log", "column": "y", "std": 0.01}},
        "estimate": {"K": {"std": 0.1}},
    }
    path = running_plant(tmp_path, start_at="steady", engine=engine, parameters={"K": 2.0, "T": 25.0})
    assert tunewright.run(path, out=tmp_path / "run").parameters["K"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("y = tf(u, [1], [10, 1])", 70),
        ("y = tf(delay(u, 700), [1], [10, 1])", 770),
        ("y = tf(u, [1], [2, 1]) + tf(u, [0.01], [3000, 1])", 6908),
    ],
)
def test_settle_stops_when_settled_but_is_not_fooled_by_calm(tmp_path, monkeypatch, equations, expected):
    simulated, run = [], CompiledBackend.run
    monkeypatch.setattr(
        CompiledBackend, "run", lambda self, r, n: simulated.append(r[0].drive.shape[1]) or run(self, r, n)
    )
    found = simulate(
        tmp_path, equations, [step("u", 1), {"do": "settle", "limit": 2e6}], inputs={"u": 0.0}
    ).signals
    assert found["time"][-1] == pytest.approx(expected, rel=0.01) and sum(simulated) < 50 * expected


def test_on_off_control_and_a_valve_at_no_flow_start_steady(tmp_path):
    found = steady(tmp_path, "5*der(T) = 20 - T + 50*q\nq = T < 50")
    assert found["T"] == pytest.approx(50) and found["q"] == pytest.approx(0.6)
    assert steady(tmp_path, "q*abs(q) = a - b\nder(a) = 1 - q\nder(b) = q - 0.5*b")["a"] == pytest.approx(3)
