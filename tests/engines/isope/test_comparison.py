"""Every method side by side, on two fermenters in series whose optimum is worked out here."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize

import tunewright
from app.cli import main
from engines.isope.details import IsopeDetails
from engines.isope.estimators import ESTIMATORS
from tests.engines.isope.cases import hill
from tests.support import example, write_case
from tools.driver import pump

# Each tank nears a conversion that falls with its temperature, at a rate that rises with it.
TANKS = """
k1 = 0.05*exp(0.09*(T1 - 35))
k2 = 0.05*exp(0.09*(T2 - 35))
der(x1) = k1*(0.8 - 0.012*(T1 - 35) - x1) - x1/20
der(x2) = k2*(0.8 - 0.012*(T2 - 35) - x2) + (x1 - x2)/30
"""


def conversion(temperatures):
    x = 0.0
    for temperature, residence in zip(temperatures, (20, 30), strict=True):
        pace = 0.05 * np.exp(0.09 * (temperature - 35)) * residence
        x = (x + pace * (0.8 - 0.012 * (temperature - 35))) / (1 + pace)
    return x


@pytest.mark.slow
def test_every_estimator_finds_the_optimum_and_two_step_stops_short(tmp_path, capsys):
    inputs = {"T1": 36.0, "T2": 31.0}
    model = {"equations": "x2 = top - 1e-3*(T1 - 37)**2 - 1e-3*(T2 - 34)**2", "parameters": {"top": 0.6}}
    engine = {"name": "isope", "maximise": "x2", "measured": ["x2"], "adapt": ["top"], "settle": 300}
    path = write_case(
        tmp_path,
        TANKS,
        inputs=inputs,
        model=model | {"inputs": inputs},
        variables={name: {"min": 28, "max": 42} for name in inputs},
        engine=engine | {"derivatives": "broyden", "compare": True},
    )
    best = -minimize(lambda each: -conversion(each), [35, 35], bounds=[(28, 42)] * 2, tol=1e-12).fun
    possible = best - conversion(inputs.values())
    enough = pytest.approx(best, abs=0.004 * possible)
    assert main(["run", str(path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["stopped"].startswith("converged") and result["setpoint_changes"] <= 12
    assert conversion(result["parameters"].values()) == enough and result["parameters"]["T1"] == 42
    # Neither a set-point on its bound nor the findings of the other methods cast doubt on the answer.
    assert result["verdict"] == "good" and [each["code"] for each in result["findings"]] == ["isope_on_bound"]
    assert result["comparison"].pop("two_step")["objective"] < best - 0.2 * possible
    counts = {method: each["setpoint_changes"] for method, each in result["comparison"].items()}
    assert counts.keys() == {"regression", *ESTIMATORS} and counts["regression"] <= 12
    assert max(counts, key=counts.get) == "finite_differences"  # as Mansour (2012) finds
    for method, found in result["comparison"].items():
        assert found["objective"] == enough, method
        assert bool(found["training_moves"]) == (method == "neural_network")


@pytest.mark.slow
def test_a_method_that_fails_keeps_its_row(tmp_path):
    # Only the network's training goes below a = 0.5, where this plant is undefined.
    plant = {"equations": "y = 5 - (a - 2)**2 - ((b - 300)/100)**2 + 1e-6*sqrt(a - 0.5)"}
    result = tunewright.run(hill(tmp_path, plant, compare=True, settle=2))
    assert result.details.keys() == IsopeDetails.__annotations__.keys()
    assert set(result.comparison["neural_network"].values()) == {None}
    row = next(row for row in result.tables[0].rows if row[0] == "neural_network")
    assert len(row) == len(result.tables[0].columns) and "undefined" in row[-1]
    assert "uncertain" not in result.tables[0].note


@pytest.mark.slow
def test_noisy_rows_come_with_their_uncertainty(tmp_path):
    case = hill(tmp_path, compare=True, settle=5, noise={"y": 0.05}, most_changes=6, relaxation=0.6)
    assert "uncertain by about 0.0" in tunewright.run(case).tables[0].note


@pytest.mark.slow
def test_approval_and_compare_in_the_window(open_window, tmp_path):
    user = open_window(hill(tmp_path, approve=True, training_moves=5))
    user.click("Run")
    for change, choice in ((1, "Apply"), (2, "Apply"), (3, "Finish here")):
        user.until(lambda k=change: f"Change {k}" in getattr(getattr(user.page, "question", 0), "text", ""))
        pump(0.05)
        user.click(choice)
    user.until(lambda: getattr(getattr(user.page, "run", None), "result", None))
    assert user.page.run.result.setpoint_changes == 2

    user = open_window(example("rto-boiler", tmp_path))
    user.run()
    user.click("Compare")
    user.until(lambda: hasattr(getattr(getattr(user.page, "run", None), "result", None), "comparison"))
    found = {name: each["objective"] for name, each in user.page.run.result.comparison.items()}
    assert found.pop("two_step") > 1.03 * max(found.values())
