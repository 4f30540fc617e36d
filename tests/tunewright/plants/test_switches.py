"""Switches, valves and implicit equations against closed forms and scipy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import tunewright
from tests.support import simulate, step, wait, write_case
from tools.switching_cases import FAMILIES
from tunewright.base.cancelling import CancelFlag
from tunewright.case.schema import Plant
from tunewright.measures.evaluation import Evaluator
from tunewright.plants.kinds import open_stepper


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("family", FAMILIES)
def test_generated_systems_match_a_solver_with_event_location(family, seed):
    assert FAMILIES[family](seed).error() < 1e-5


def test_a_dose_between_two_samples_counts_and_its_trend_is_doubted(tmp_path):
    result = simulate(tmp_path, "dose = 71 < time < 80\nder(m) = dose", [wait(180)], sample_time=60)
    assert result.signals["m"] == pytest.approx([0, 0, 9, 9])
    assert codes(result) == ["switches_between_samples"] and "'dose' on equation line 1" in result.warnings[0]


@pytest.mark.parametrize("peak", ["max(0, 1 - abs(time - 137))", "table(time, [100, 101, 102], [0, 1, 0])"])
def test_a_narrow_peak_in_time_is_not_stepped_over(tmp_path, peak):
    assert simulate(tmp_path, f"der(m) = {peak}", [wait(600)], sample_time=120).signals["m"][
        -1
    ] == pytest.approx(1)


def test_a_switch_that_the_samples_show_is_no_alarm(tmp_path):
    equations = "on = mod(time, 20.5) < 7.3\nder(y) = on - y\nsaw = mod(time, 10.5)\nspill = where(y > 0.5, y - 0.5, 0)"
    assert not simulate(tmp_path, equations, [wait(200)]).findings


def test_on_off_control_slides_and_shows_its_duty(tmp_path):
    equations = (
        "e = 0.3 - y\non = e > 0\nidle = 2*y >= 0.6\nder(y) = (on - y)/5\nder(power) = (3*on)^2 + idle"
    )
    result = simulate(tmp_path, equations, [wait(50)])
    found, reached = result.signals, -5 * np.log(0.7)
    assert (found["y"][-1], found["on"][-1], found["idle"][-1]) == pytest.approx((0.3, 0.3, 0.7))
    assert found["power"][-1] == pytest.approx(9 * reached + (9 * 0.3 + 0.7) * (50 - reached))
    assert codes(result) == ["chatters"] and "line 2" in result.warnings[0]


def test_tanks_in_a_row_overflow_together_and_one_runs_dry(tmp_path):
    equations = """
        der(h[i]) = where(i == 1, q, where(h[i-1] > 1, 9, 0)) - where(h[i] > 1, 9, 0) for i in 1..3
        der(spilt) = where(h[3] > 1, 9, 0)
        der(dry) = 0.1 - where(dry > 0, 0.5 + sqrt(dry), 0)
    """
    result = simulate(
        tmp_path, equations, [wait(10), step("q", -0.1), wait(5)], inputs={"q": 2.0}, start={"dry": 1}
    )
    ends = [result.signals[name][-1] for name in ("h[1]", "h[2]", "h[3]", "spilt", "dry")]
    assert ends == pytest.approx([0.5, 1, 1, 17, 0], abs=1e-7) and not result.findings


def test_a_threshold_that_is_met_exactly_on_a_sample_is_passed(tmp_path):
    found = simulate(tmp_path, "der(T) = 1 - 2*hysteresis(T, 1, 2)", [wait(9)]).signals
    assert found["T"] == pytest.approx([0, 1, 2, 1, 2, 1, 2, 1, 2, 1])


def test_dry_friction_sticks_and_breaks_away(tmp_path):
    found = simulate(tmp_path, "der(v) = time/5 - sign(v)", [wait(9)], start={"v": 0.5}).signals
    t = found["time"]
    assert found["v"] == pytest.approx(
        np.where(t < 5, np.maximum(0.5 - t + t**2 / 10, 0), (t - 5) ** 2 / 10), abs=1e-7
    )


def test_a_relay_that_switches_ever_faster_ends_and_says_so(tmp_path):
    result = simulate(
        tmp_path, "der(x) = v\nder(v) = -sign(x) - 30*v", [wait(400)], sample_time=20, start={"x": 0.1}
    )
    assert abs(result.signals["x"][-1]) < 1e-3 and "switches_too_fast" in codes(result)


def test_the_cost_is_smooth_in_the_time_of_a_switch(tmp_path):
    measures = {
        "fuel": {"kind": "expression", "formula": "on"},
        "error": {"kind": "ise", "signal": "y", "reference": 0},
    }
    path = write_case(
        tmp_path, "on = time > t0\nder(y) = (on - y)/4", [wait(20)], parameters={"t0": 1.0}, measures=measures
    )
    found = list(
        Evaluator(tunewright.load(path)).evaluate([{"t0": t} for t in np.linspace(3.1, 5.9, 29)], [0] * 29)
    )
    assert np.diff([each.measures["fuel"] for each in found]) == pytest.approx(-0.1 / 20, rel=1e-5)
    errors = [each.measures["error"] for each in found]
    assert (np.diff(errors) < 0).all()  # no treads, on which a search would stop


def test_a_transport_delay_follows_its_changing_length(tmp_path):
    equations = (
        "L = 3 + 2.5*sin(time/2)\na = delay(sin(time), L, longest=6)\nb = delay(u, L, longest=6)\nder(m) = b"
    )
    found = simulate(tmp_path, equations, [wait(10), step("u", 1), wait(30)], inputs={"u": 0.0}).signals
    when = found["time"] - found["L"]
    assert found["a"] == pytest.approx(np.sin(np.maximum(when, 0)), abs=1e-5)
    fine = np.linspace(0, 40, 4_000_001)
    assert found["m"][-1] == pytest.approx(40 * np.mean(fine - 3 - 2.5 * np.sin(fine / 2) >= 10), abs=1e-4)
    assert found["b"] == pytest.approx(1.0 * (when >= 10))


@pytest.mark.parametrize("length", [0, 0.02, 0.6, 2, 3.3])
def test_both_integrators_agree_on_a_loop_with_dead_times(tmp_path, length):
    equations = f"a = delay(u, {length})\ny = tf(a + 0.3*delay(y, {length}), [1], [3, 1])\nu = pid(1, delay(y, 0.7), 0.5, 4, 0.3)"
    plain, located = (
        simulate(tmp_path, equations + more, [wait(400)]).signals for more in ("", "\nalarm = y > 0.5")
    )
    for name in "yua":
        assert located[name] == pytest.approx(plain[name], abs=5e-5)


def test_an_analyser_reads_on_time_and_holds(tmp_path):
    equations = (
        "a = sampled(time^2, 0.25)\nb = sampled(u, 0.3)\nder(area) = a\ncount = sampled(count + 1, 0.3)"
    )
    found = simulate(
        tmp_path, equations, [wait(0.9), step("u", 5), wait(2.1)], sample_time=0.1, inputs={"u": 2.0}
    ).signals
    assert found["a"] == pytest.approx((np.arange(31) * 2 // 5 / 4) ** 2, abs=1e-7)
    assert found["b"] == pytest.approx(np.where(np.arange(31) < 9, 2, 5))
    assert found["area"][-1] == pytest.approx(0.25 * ((np.arange(12) / 4) ** 2).sum(), abs=1e-6)
    assert np.diff(found["count"][::3]) == pytest.approx(1)


def test_valves_follow_a_fine_discrete_model(tmp_path):
    equations = "u = 50 + 5*sin(time) + d\nr = rate_limit(u, 3)\nb = backlash(u, 2)\ns = stiction(u, 3, 1)\nrb = backlash(r, 1)"
    found = simulate(
        tmp_path, equations, [wait(10), step("d", 7), wait(20)], inputs={"d": 0.0}, sample_time=2
    ).signals
    t = np.arange(300_001) * 1e-4
    r = b = s = rb = last = 50.0
    moving, expected = 0, []
    for u in (50 + 5 * np.sin(t) + 7 * (np.arange(len(t)) >= 100_000)).tolist():
        b, moving = min(max(b, u - 1), u + 1), moving * (moving * (u - last) > 0)
        moving = moving or (u - s > 2) - (u - s < -2)
        s, last, rb = (u - moving if moving else s), u, min(max(rb, r - 0.5), r + 0.5)
        expected.append((r, b, s, rb))
        r += min(max(u - r, -3e-4), 3e-4)
    assert (
        pytest.approx(np.array(expected[::20_000]), abs=2e-3)
        == np.array([found[name] for name in ("r", "b", "s", "rb")]).T
    )


def test_a_valve_starts_at_its_input_and_answers_a_step_at_time_zero(tmp_path):
    equations = "a = rate_limit(u, 2)\nb = backlash(u, 4)\nc = rate_limit(pid(0, 0, 1, 0, bias=30), 1)"
    found = simulate(tmp_path, equations, [step("u", 15), wait(4)], inputs={"u": 10.0}).signals
    assert np.array([found[name] for name in "abc"]) == pytest.approx(
        np.array([[10, 12, 14, 15, 15], [13] * 5, [30] * 5])
    )


@pytest.mark.parametrize("x", [-30, 0, 1e-6, 1e9])
def test_an_implicit_equation_is_solved_from_no_guess(tmp_path, x):
    found = simulate(
        tmp_path, "y**3 + y = x\nF*abs(F) = x", [wait(1), step("x", x), wait(1)], inputs={"x": 2.0}
    ).signals
    assert found["y"] ** 3 + found["y"] == pytest.approx(found["x"])
    assert found["F"][-1] == pytest.approx(np.sign(x) * abs(x) ** 0.5, abs=1e-9)


def test_a_titration_passes_its_steep_part(tmp_path):
    equations = "der(base) = (0.02 - base)/20\nbase + 10^-pH - 10^(pH - 14) = 0.01/(1 + 10^(4.76 - pH))"
    found = simulate(tmp_path, equations, [wait(60)], start={"pH": 7}).signals
    exact = [
        brentq(lambda p, b=b: b + 10**-p - 10 ** (p - 14) - 0.01 / (1 + 10 ** (4.76 - p)), 0, 14)
        for b in found["base"]
    ]
    assert found["pH"] == pytest.approx(exact, abs=1e-7)


def test_the_first_guess_chooses_the_root(tmp_path):
    assert simulate(tmp_path, "y^2 = 4 + time", [wait(5)], start={"y": -1}).signals["y"][-1] == pytest.approx(
        -3
    )


def test_balances_as_a_textbook_writes_them(tmp_path):
    equations = "der(V) = 1 - F\nder(V*C) = 2 - F*C\nF = 0.5*sqrt(P)\nF = 0.3*sqrt(V - P)\n2*der(a) + der(b) = -a\nder(a) - der(b) = b"
    found = simulate(tmp_path, equations, [wait(9)], start={"V": 2, "a": 1}).signals

    def rates(_, x):
        return [
            1 - 0.5 * np.sqrt(x[0] * 0.09 / 0.34),
            (2 - x[1]) / x[0],
            (x[3] - x[2]) / 3,
            (-x[2] - 2 * x[3]) / 3,
        ]

    exact = solve_ivp(rates, (0, 9), [2, 0, 1, 0], t_eval=found["time"], rtol=1e-10, atol=1e-12).y
    assert np.array([found[name] for name in "VCab"]) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        (
            "der(h) = -1\nq = sqrt(h + 2.5)",
            r"'q' is undefined at time 3: equation line 2 takes sqrt\(-0.5\), with h = -3",
        ),
        ("a = 1\nder(h) = -1 + 0.01*log(h + 2)", r"line 2"),
        ("g = floor(time) - 3\nder(x) = 1/g", "at time 3, equation line 2 divides by zero, with g = 0"),
        ("y^2 + time = 2.5", "no single value of 'y' .* line 1"),
        ("a = b + 1\nb = a", "no single value of 'a'"),
        ("y = delay(1, time, longest=4)", "line 1 has a length of 4.*, outside 0 to 4"),
        ("a = 0\nder(y) = 5*y + (time > 1)", "'y' on equation line 2 grew without bound"),
    ],
)
def test_a_failure_names_the_equation_and_the_value(tmp_path, equations, cause):
    with pytest.raises(tunewright.RunError, match=cause):
        simulate(tmp_path, equations, [wait(100)])


def test_copies_that_are_stepped_get_the_answers_of_a_whole_run(tmp_path):
    equations = "on = 1 - hysteresis(y, 0.4, 0.5)\nder(y) = (delay(on, 1.3)*u - y)/4 + (mod(time, 3.3) < 0.2)\nz^3 + z = y"
    whole = simulate(tmp_path, equations, [wait(300)], inputs={"u": 1.0}).signals
    stepper = open_stepper(
        Plant(equations=equations, inputs={"u": 1.0}), {"u": 1.0}, {}, 3, ["y", "z"], CancelFlag()
    )
    found = []
    for k in range(301):
        found.append(stepper.observe()[2].copy())
        if k == 50:
            saved = stepper.save()
            assert all(stepper.advance() for _ in range(200))
            stepper.restore(saved)
        assert stepper.advance()
    assert pytest.approx(np.array([whole["y"], whole["z"]]), abs=1e-9) == np.array(found).T


def test_an_mpc_controls_a_switching_plant_and_refuses_stiction_in_its_model(tmp_path):
    controller = {
        "kind": "mpc",
        "horizon": 10,
        "moves": 2,
        "track": {"y": {"reference": 1}},
        "manipulate": {"u": {"min": 0, "max": 5, "move_weight": 0.1}},
    }
    lag = "3*der(y) = {} - y - where(y > 0.5, 0.4*y, 0)"
    keys = {"inputs": {"u": 0.0}, "controller": controller}
    found = simulate(tmp_path, lag.format("u"), [wait(60)], **keys).signals
    assert (found["y"][-1], found["u"][-1]) == pytest.approx((1, 1.4), abs=1e-3)
    with pytest.raises(tunewright.CaseError, match=r"line 1: stiction\(\) depends on 'u'"):
        simulate(tmp_path, lag.format("stiction(u, 0.1, 0.02)"), [wait(60)], **keys)
    model = {"equations": lag.format("u"), "inputs": {"u": 0.0}}
    found = simulate(tmp_path, lag.format("stiction(u, 0.1, 0.02)"), [wait(60)], model=model, **keys).signals
    assert found["y"][-1] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("table(x, [0, 6.05, 6.25, 6.45, 10], [0, 0, 10, 0, 0])", 2),
        ("clip(100 - 1000*abs(x - 6.37), 0, 10)", 1.9),
        ("max(0, 10 - 1000*(time - 6.37)**2)", 4 / 3),
        ("max(0, wave - 0.5)", 10 * (3**0.5 - np.pi / 3) / 2 / np.pi),
    ],
)
def test_a_pulse_that_corners_cut_out_counts(tmp_path, rate, area):
    found = simulate(tmp_path, f"der(x) = 1\nwave = sin(2*pi*time)\nder(z) = {rate}", [wait(10)]).signals
    assert found["z"][-1] == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("balance", ["h - 1e-14/h = 0.002*u - 0.001", "h^2 - (0.002*u - 0.001)*h = 1e-14"])
def test_a_step_does_not_throw_a_root_onto_another_branch(tmp_path, balance):
    blocks = [wait(1), step("u", 1), wait(1), step("u", 0), wait(1)]
    found = simulate(tmp_path, balance, blocks, inputs={"u": 0.0}, start={"h": 1e-2}).signals
    assert found["h"] == pytest.approx([1e-11, 1e-3, 1e-11, 1e-11], rel=1e-6, abs=0)


def test_roots_pass_through_points_with_no_slope_beside_others(tmp_path):
    equations = (
        "q*abs(q) = a - b\nder(a) = 1 - q\nder(b) = q - 0.5*b\nw*abs(w) = time - 5\ny + y^3 = time + w"
    )
    found = simulate(tmp_path, equations, [wait(10)]).signals
    exact = solve_ivp(
        lambda _, x: [1 - (q := abs(x[0] - x[1]) ** 0.5), q - x[1] / 2],
        (0, 10),
        [0, 0],
        rtol=1e-10,
        atol=1e-12,
    )
    assert (found["a"][-1], found["b"][-1]) == pytest.approx(exact.y[:, -1], abs=1e-6)
    assert found["y"] + found["y"] ** 3 == pytest.approx(
        found["time"] + np.sign(found["time"] - 5) * np.abs(found["time"] - 5) ** 0.5, abs=1e-6
    )


def test_der_looks_through_a_formula(tmp_path):
    found = simulate(tmp_path, "A = 2 + 0.5*h^2\nder(A*h) = 3", [wait(5)]).signals
    assert found["A"] * found["h"] == pytest.approx(3 * found["time"], abs=1e-4)
