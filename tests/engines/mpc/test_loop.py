import casadi as ca
import numpy as np
import pytest

import tunewright
from engines.mpc import planner
from tests.support import step, wait, write_case

MPC = {
    "kind": "mpc",
    "horizon": 12,
    "moves": 3,
    "track": {"y": {"reference": "r"}},
    "manipulate": {"u": {"move_weight": 0.3}},
}
LAG = "der(y) = (2*u + d - y)/5"


def loop(folder, equations=LAG, blocks=None, controller=None, **keys):
    keys = {"inputs": {"u": 0.0, "r": 0.0, "d": 0.0}, "controller": MPC | (controller or {})} | keys
    return tunewright.simulate(write_case(folder, equations, blocks or [step("r", 1), wait(80)], **keys))


def codes(result):
    return [finding.code for finding in result.findings]


def test_on_a_linear_plant_it_is_the_closed_form_law(tmp_path):
    found = loop(tmp_path, controller={"manipulate": {"u": {"move_weight": 0.3, "weight": 0.05}}}).signals
    pole, steps = np.exp(-1 / 5), np.arange(12)
    held = np.eye(3)[np.minimum(steps, 2)]
    effect = np.tril(pole ** (steps[:, None] - steps)) * 2 * (1 - pole) @ held
    differences = np.eye(3) - np.eye(3, k=-1)
    curvature = effect.T @ effect + 0.05 * held.T @ held + 0.3 * differences.T @ differences
    y = u = 0.0
    for k in range(30):
        u = np.linalg.solve(curvature, effect.T @ (1 - y * pole ** (steps + 1)) + 0.3 * differences[0] * u)[0]
        assert (found["y"][k], found["u"][k]) == pytest.approx((y, u), abs=2e-5)
        y = pole * y + 2 * (1 - pole) * u


@pytest.mark.parametrize("solver", ["sqp", "fallback"])
@pytest.mark.slow
def test_it_agrees_with_ipopt_on_a_nonlinear_plant_with_bounds(tmp_path, monkeypatch, solver):
    if solver == "fallback":
        monkeypatch.setattr(planner.Planner, "by_sqp", lambda *_: None)
    limits = {"manipulate": {"u": {"move_weight": 0.1, "min": 0, "max": 1.6, "rate": 0.6}}}
    found = loop(
        tmp_path, "der(y) = (u*u + u - y*sqrt(1 + y*y))/4", [step("r", 1.5), wait(8)], limits
    ).signals
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    advance = ca.integrator(
        "f", "rk", {"x": x, "p": u, "ode": (u * u + u - x * ca.sqrt(1 + x * x)) / 4}, 0, 1
    )
    plan, given = ca.MX.sym("plan", 3), ca.MX.sym("given", 2)
    y, cost, moves = given[0], 0, ca.diff(ca.vertcat(given[1], plan))
    for j in range(12):
        y = advance(x0=y, p=plan[min(j, 2)])["xf"]
        cost += (y - 1.5) ** 2
    problem = {"x": plan, "p": given, "f": cost + 0.1 * ca.sumsqr(moves), "g": moves}
    ipopt = ca.nlpsol("s", "ipopt", problem, {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False})
    for y, last, move in zip(found["y"], [0, *found["u"]], found["u"], strict=False):
        assert move == pytest.approx(
            float(ipopt(p=[y, last], lbx=0, ubx=1.6, lbg=-0.6, ubg=0.6)["x"][0]), abs=1e-3
        )


@pytest.mark.parametrize("settings", [{}, {"correction": "imc"}, {"states": "plant"}])
def test_no_offset_under_a_gain_error_and_an_unseen_load(tmp_path, settings):
    model = {"equations": "der(y) = (1.6*u - y)/5", "inputs": {"u": 0.0}}
    blocks = [step("r", 1), wait(100), step("d", 0.5), wait(150)]
    assert loop(tmp_path, blocks=blocks, controller=settings, model=model).signals["y"][
        [99, -1]
    ] == pytest.approx([1, 1], abs=2e-3)
    assert (
        abs(
            loop(tmp_path, blocks=blocks, controller={"correction": "none"}, model=model).signals["y"][-1] - 1
        )
        > 0.2
    )


@pytest.mark.parametrize(
    "equations",
    [
        "der(y) = (G*u + d)/8",
        "der(y) = (y/2 + G*u + d)/8",
        "y = tf(delay(G*u + d, 2), [1], [8, 0])",
        "der(mass) = G*u + d\ny = delay(mass, 1.5)/8",
    ],
)
def test_no_offset_on_a_plant_that_does_not_come_to_rest(tmp_path, equations):
    model = {"equations": equations, "parameters": {"G": 1.0}, "inputs": {"u": 0.0, "d": 0.0}}
    blocks = [step("r", 1), wait(100), step("d", 0.2), wait(200)]
    found = loop(tmp_path, equations, blocks, {"measured": []}, model=model, parameters={"G": 1.2})
    assert found.signals["y"][[99, -1]] == pytest.approx([1, 1], abs=2e-3)


def test_an_unstable_model_that_nothing_corrects_is_warned_of(tmp_path):
    model = {"equations": "y = tf(u, [1], [8, -1])", "inputs": {"u": 0.0}}
    result = loop(tmp_path, model["equations"], model=model)
    assert "is unstable" in result.warnings[0]
    assert (result.verdict, codes(result)) == ("caution", ["mpc_unstable_model"])
    assert loop(tmp_path, model["equations"]).verdict == "good"


@pytest.mark.parametrize("target", [3, -3])
def test_it_ramps_at_its_rate_limit_and_plans_for_it(tmp_path, target):
    limits = {"moves": 12, "preview": True, "manipulate": {"u": {"move_weight": 0.01, "rate": 0.1}}}
    result = loop(tmp_path, blocks=[wait(20), step("r", target), wait(60)], controller=limits)
    moves = np.diff(result.signals["u"]) * np.sign(target)
    assert np.abs(moves).max() <= 0.1 + 1e-12 and moves[12:22] == pytest.approx(0.1)
    assert result.signals["y"][-1] == pytest.approx(target, abs=1e-3) and not result.findings


def test_dead_time_preview_and_a_slower_controller(tmp_path):
    plant, blocks = "der(y) = (2*delay(u, 3.4) + d - y)/5", [wait(20), step("r", 1), wait(40)]
    plain = loop(tmp_path, plant, blocks, {"sample_time": 1}, sample_time=0.25).signals
    assert (
        plain["y"].max() < 1.15 and plain["y"][-1] == pytest.approx(1, abs=1e-3) and not plain["u"][:80].any()
    )
    assert not (np.flatnonzero(np.diff(plain["u"])) % 4 != 3).any()
    assert loop(tmp_path, plant, blocks, {"preview": True}).signals["y"][20] > 0.3


def test_a_measured_disturbance_is_met_sooner(tmp_path):
    peaks = [
        loop(tmp_path, blocks=[wait(3), step("d", 1), wait(60)], controller=seen).signals["y"].max()
        for seen in ({}, {"measured": []})
    ]
    assert peaks[0] < 0.5 * peaks[1]


def test_a_soft_limit_holds_the_output_back(tmp_path):
    found = loop(tmp_path, LAG + "\nz = 2*y", controller={"limit": {"z": {"max": 1.5}}}).signals
    assert found["z"].max() == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize("length", [10, 80])
def test_the_first_trends_show_the_horizon_and_the_limits(tmp_path, length):
    held = "".join(f"\nflow{i} = {i + 1}*u" for i in range(6))
    bounds = {"manipulate": {"u": {"min": -2, "max": 2}}}
    measures = {"error": {"kind": "ise", "signal": "y", "reference": "r"}}
    charts = loop(tmp_path, LAG + held, [step("r", 1), wait(length)], bounds, measures=measures).charts
    shown = {chart.title: [series.name for series in chart.series] for chart in charts if not chart.is_minor}
    assert "predicted horizon" in shown["y"] and "limits" in shown["u"]


def test_it_recovers_from_a_forced_infeasibility(tmp_path):
    limits = {
        "manipulate": {"u": {"min": -1, "max": 1, "rate": 0.5, "move_weight": 0.3}},
        "limit": {"y": {"max": 1.2, "hard": True}},
    }
    result = loop(
        tmp_path,
        blocks=[step("r", 1), wait(20), step("d", 9), wait(5), step("d", 0), wait(60)],
        controller=limits,
    )
    u = result.signals["u"]
    assert np.abs(u).max() <= 1 and np.abs(np.diff(u)).max() <= 0.5 + 1e-12
    assert result.signals["y"][-1] == pytest.approx(1, abs=1e-3)
    assert (20, "fallback") in result.charts[0].marks and "fallback moves" in result.warnings[0]
    assert (result.verdict, codes(result)) == ("caution", ["mpc_fallback_moves", "mpc_limit_broken"])


@pytest.mark.parametrize("engine", ["irt", "simplex"])
@pytest.mark.slow
def test_its_weights_can_be_tuned_and_decided_on(tmp_path, engine):
    path = write_case(
        tmp_path,
        LAG,
        [step("r", 1), wait(25)],
        parameters={"g": 30.0},
        inputs={"u": 0.0, "r": 0.0, "d": 0.0},
        controller=MPC | {"manipulate": {"u": {"move_weight": "g"}}},
        variables={"g": {"min": 0.01, "max": 100}},
        measures={
            "error": {"kind": "iae", "signal": "y", "reference": "r"},
            "wear": {"kind": "travel", "signal": "u", "weight": 0.5},
        },
        engine={"name": engine},
    )
    case = tunewright.load(path)
    result = tunewright.run(case)
    assert result.cost <= 1.025 * min(
        tunewright.simulate(case, {"g": g}).cost for g in np.geomspace(0.01, 100, 15)
    )
    assert tunewright.Decision(case, result).search({"wear": 5}).measures["wear"] < result.measures["wear"]


def test_an_mpc_takes_its_state_from_the_filter(tmp_path):
    ukf = {
        "measurements": {"y": 0.01},
        "estimate": {"y": {"std": 0.1, "drift": 0.01}, "d": {"std": 1, "drift": 0.1}},
    }
    settings = {"states": "ukf", "filter": ukf, "measured": [], "correction": "none"}
    assert loop(tmp_path, LAG, [step("r", 1), step("d", 0.7), wait(80)], settings).signals["y"][
        -1
    ] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_horizons_and_weights_are_tuned_for_time_on_specification(tmp_path):
    """A heated tank with a first-order reaction, whose two inputs are four decades apart in size."""
    equations = "k = exp((T - 350)/25)\nder(c) = q*(2 - c) - k*c\nder(T) = q*(320 - T) + 10*k*c + heat/1000"
    limits = {"q": (0.2, 3, 0.2), "heat": (0, 60_000, 4000)}
    controller = {
        "kind": "mpc",
        "horizon": "steps",
        "moves": "moves",
        "track": {"c": {"reference": "c_sp", "weight": 400}, "T": {"reference": "T_sp"}},
        "manipulate": {
            name: {"min": low, "max": high, "rate": rate, "move_weight": f"damp_{name}"}
            for name, (low, high, rate) in limits.items()
        },
    }
    path = write_case(
        tmp_path,
        equations,
        [step("c_sp", 0.8), step("T_sp", 355), wait(8), step("c_sp", 1.1), step("T_sp", 348), wait(8)],
        sample_time=0.1,
        parameters={"steps": 3, "moves": 1, "damp_q": 2000.0, "damp_heat": 1e-4},
        inputs={"q": 1.0, "heat": 20_000.0, "c_sp": 1.0, "T_sp": 350.0},
        start={"c": 1.0, "T": 350.0},
        controller=controller,
        variables={
            "steps": {"min": 2, "max": 20, "integer": True},
            "moves": {"min": 1, "max": 5, "integer": True},
            "damp_q": {"min": 0.1, "max": 1e4},
            "damp_heat": {"min": 1e-9, "max": 1e-3},
        },
        measures={
            "purity": {"kind": "off_spec", "signal": "c", "reference": "c_sp", "band": 0.01},
            "warmth": {"kind": "off_spec", "signal": "T", "reference": "T_sp", "band": 0.5},
        },
        engine={"name": "simplex"},
    )
    result = tunewright.run(path, budget=100)
    assert result.initial_cost > 1 and result.cost <= 0.15 * result.initial_cost
    for name, (low, high, rate) in limits.items():
        values = result.signals[name]
        assert low <= values.min() and values.max() <= high
        assert np.abs(np.diff(values)).max() <= rate * (1 + 1e-12)
    table = next(table for table in result.tables if table.title == "The loop before and after")
    before, after = next(row[2:] for row in table.rows if row[:2] == ["c", "on specification, %"])
    assert (before, after) == pytest.approx(
        [100 * (1 - each["purity"]) for each in (result.initial_measures, result.measures)], abs=1
    )
