"""What the equations may say, and what is said of those that are wrong."""

import numpy as np
import pytest

import tunewright
from tests.support import simulate, step, wait, write_case
from tunewright.case.edits import rename_quantity
from tunewright.case.names import defined_names, undefined_names
from tunewright.measures.evaluation import Evaluator


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x > 0 and x < 2 or x == -3", lambda x: ((x > 0) & (x < 2)) | (x == -3)),
        ("not x > 0 and not (x < -1)", lambda x: (x <= 0) & (x >= -1)),
        (
            "mod(x, 2) + 10*floor(x) + 100*sign(x)",
            lambda x: np.mod(x, 2) + 10 * np.floor(x) + 100 * np.sign(x),
        ),
        ("table(x, [-2, 0, p], [0, 5, -p])", lambda x: np.interp(x, [-2, 0, 1.5], [0, 5, -1.5])),
        ("sum(i*x^i for i in 1..3)", lambda x: x + 2 * x**2 + 3 * x**3),
    ],
)
def test_functions_match_numpy_held_or_moving(tmp_path, formula, expected):
    ramp = [{"do": "ramp", "signal": "x", "to": 4, "time": 16}, wait(16)]
    held = simulate(tmp_path, f"y = {formula}", ramp, inputs={"x": -4.0}, parameters={"p": 1.5}).signals
    moving = simulate(tmp_path, f"x = time/2 - 4\ny = {formula}", [wait(16)], parameters={"p": 1.5}).signals
    assert held["y"] == pytest.approx(1.0 * expected(held["x"])) and moving["y"] == pytest.approx(held["y"])


def test_the_new_words_are_still_free_as_names(tmp_path):
    words = [
        "and",
        "or",
        "not",
        "for",
        "in",
        "sum",
        "mod",
        "floor",
        "sign",
        "table",
        "sampled",
        "backlash",
        "longest",
    ]
    equations = f"y = {' + '.join(words)}\nstiction = not - in*mod(for, 2)\nz = not*not + 1."
    found = simulate(tmp_path, equations, [wait(1)], parameters=dict.fromkeys(words, 3.0)).signals
    assert (found["y"][0], found["stiction"][0], found["z"][0]) == (39, 0, 10)


def test_stages_with_their_starts_units_and_sums(tmp_path):
    equations = "der(x[i]) = where(i == 1, 0, x[i-1]) - k[1]*x[i] for i in 1..N\ng[i,j] = i*j for i in 1..2 for j in i..2"
    measures = {
        "all": {"kind": "expression", "formula": "sum(x[i] for i in 1..N)"},
        "last": {"kind": "mae", "signal": "x[3]", "reference": 0},
    }
    keys = {
        "parameters": {"N": 3, "k[1]": 1.0},
        "start": {"x": "10*i", "x[2]": 0},
        "units": {"x": "kg"},
        "measures": measures,
    }
    path = write_case(tmp_path, equations, [wait(5)], **keys)
    found = tunewright.simulate(path).signals
    assert found["x[3]"] == pytest.approx((30 + 5 * found["time"] ** 2) * np.exp(-found["time"]), abs=1e-4)
    assert found["g[1,2]"][0] == 2 and tunewright.load(path).units["x[2]"] == "kg"
    with pytest.raises(tunewright.RunError, match="'N' counts stages"):
        tunewright.simulate(path, {"N": 4})
    with pytest.raises(tunewright.CaseError, match=r"variables\.N: 'N' counts stages"):
        tunewright.load(write_case(tmp_path, equations, [wait(5)], variables={"N": {}}, **keys))


def test_a_long_linear_loop_is_solved(tmp_path):
    equations = "T[0] = u\nT[i] = (T[i-1] + T[i+1])/2 for i in 1..59\nT[60] = 0"
    assert simulate(tmp_path, equations, [wait(1)], inputs={"u": 6.0}).signals["T[20]"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("x[i] = 1 for i in 1..1e12", "line 1: the range .* limit of 10,000 stages"),
        (
            "x[i] = sum(sum(j*k for k in 1..9999) for j in 1..9999) for i in 1..9999",
            "limit of 1,000,000 terms",
        ),
        ("x[i] = 1 for i in 1..2.5", "must be whole, and this is 2.5"),
        ("x[i] = 1 for i in 1..u", "'u' is neither an index nor a parameter"),
        ("x[i] = x[i-1] for i in 1..4", r"no equation for 'x\[0\]'"),
        ("tau*der(y) = u - y", "unknown name 'tau'"),
        ("der(a) = 1\nder(b) = 2\na + b = 1", "line 3: this equation has no unknown left"),
        ("y = 1\nder(y) = 2", "line 2: 'y' is already defined on line 1"),
        ("y = der(u)", "'u' is already an input"),
        ("y = table(u, [1, 2], [3])", "2 values of x and 1 of y"),
        ("y = table(u, [2, 1], [3, 4])", "line 1: table.* each x must be above"),
        ("y = hysteresis(u, 2, 1)", "low must not be above high"),
        ("y = delay(u, time)", "add longest="),
        ("y = sampled(u, 0)", "period must be above zero"),
    ],
)
def test_a_mistake_is_named(tmp_path, equations, message):
    with pytest.raises(tunewright.CaseError, match=message):
        tunewright.load(write_case(tmp_path, equations, [wait(1)], inputs={"u": 0.0}))


def test_the_further_pid_arguments_match_their_difference_equations(tmp_path):
    equations = "der(y) = (v - y)/4\nu = pid(r, y, 2, 3, 0.8, b=0.5, c=0.3, n=5, feedforward=0.2*r, track=v, scan=0.4)\nv = min(u, 1.2)"
    found = simulate(
        tmp_path, equations, [wait(1), step("r", 1), wait(15)], sample_time=0.2, inputs={"r": 0.0}
    ).signals
    y = last = integral = derivative = u = 0.0
    for k, r in enumerate(found["r"]):
        if k % 2 == 0:
            derivative, last = (0.16 * derivative - 1.6 * (y - 0.3 * r - last)) / 0.56, y - 0.3 * r
            u = 2 * (0.5 * r - y) + integral + derivative + 0.2 * r
            integral += 0.4 / 3 * (2 * (r - y) + min(u, 1.2) - u)
        assert found["u"][k] == pytest.approx(u, abs=1e-5)
        y += (min(u, 1.2) - y) * (1 - np.exp(-0.05))


def test_margins_see_through_valves_selectors_and_roots(tmp_path):
    def peak(equations, **keys):
        measures = {"ms": {"kind": "sensitivity", "signal": "u"}}
        path = write_case(tmp_path, equations, [wait(300)], start_at="steady", measures=measures, **keys)
        return next(Evaluator(tunewright.load(path)).evaluate([{}], [0])).measures["ms"]

    loop = "y = tf(delay({}, {}), [1], [10, 1])\nu = pid(1, {}, 1.5, 8{})"
    plain = peak(loop.format("u", 3, "y", ""))
    assert peak(loop.format("stiction(rate_limit(u, 1), 0.1, 0)", 3, "y", "")) == pytest.approx(plain)
    assert peak(
        loop.format("v", 3, "y", ", track=v") + "\nv = min(u, pid(9, y, 1, 5, track=v))"
    ) == pytest.approx(plain)
    assert peak(loop.format("z", 3, "y", "") + "\nz^3 + z = 4*u - 2") == pytest.approx(plain)
    assert peak(loop.format("u", 1, "sampled(y, 4)", "")) == pytest.approx(plain)
    assert peak(loop.format("u", 3, "y", ", scan=1"), sample_time=0.25) == pytest.approx(plain, rel=1e-3)


def test_the_names_are_read_from_unfinished_text():
    equations = (
        "tau*der(x[i]) = K*u - x[i] for i in 1..N\nz^3 + z = w*x[1] and not off\nv = pid(r, z, kp=Kp, ti=2e3"
    )
    plant = {"equations": equations, "inputs": {"u": 0}}
    assert defined_names(plant) == {"x": True, "v": False, "z": False}
    assert undefined_names(plant) == ["tau", "K", "N", "w", "off", "r", "Kp"]
    content = {"plant": {"equations": "2*kp = y for i in 1..kp\nu = pid(1, y, kp=kp, ti=1)"}}
    rename_quantity(content, "kp", "G")
    assert content["plant"]["equations"] == "2*G = y for i in 1..G\nu = pid(1, y, kp=G, ti=1)"
