import numpy as np
import pytest

import tunewright
from tests.engines.mpc.test_loop import LAG, MPC, codes, loop
from tests.support import step, wait, write_case
from tunewright.search.space import Space

INPUTS = {"u": 0.0, "r": 0.0, "d": 0.0}
ERROR = {"error": {"kind": "iae", "signal": "y", "reference": "r"}}


def upset(folder, hard, **keys):
    controller = MPC | {"manipulate": {"u": {"move_weight": "g"}}, "limit": {"y": {"max": 0.5, "hard": hard}}}
    equations, blocks = "der(y) = (delay(u, 4) + d - y)/5", [step("d", 2), wait(30)]
    return write_case(
        folder, equations, blocks, inputs=INPUTS, parameters={"g": 1.0}, controller=controller, **keys
    )


def broken(result):
    return [finding.message for finding in result.findings if finding.code == "mpc_limit_broken"]


@pytest.mark.parametrize("hard", [False, True])
def test_a_broken_limit_is_given_with_its_size_and_time(tmp_path, hard):
    result = tunewright.simulate(upset(tmp_path, hard))
    y, (message,) = result.signals["y"], broken(result)
    assert f"{'hard ' * hard}max of 0.5 by {y.max() - 0.5:.3g}" in message
    assert f"for {(y > 0.50001).sum()} s" in message and result.verdict == "caution"


def test_a_hard_limit_that_cannot_be_kept_is_regained(tmp_path):
    soft, hard = (tunewright.simulate(upset(tmp_path, each)) for each in (False, True))
    assert hard.signals["y"].max() <= 1.001 * soft.signals["y"].max() and hard.signals["y"][-1] < 0.5
    assert "mpc_fallback_moves" in codes(hard) and "MPC plan" in [chart.page for chart in hard.charts]


@pytest.mark.parametrize("hard", [False, True])
def test_a_start_from_far_away_hides_no_broken_limit(tmp_path, hard):
    controller = {"measured": [], "limit": {"y": {"min": 0.5, "hard": hard}}}
    controller["manipulate"] = {"u": {"min": -5, "max": 5, "move_weight": 0.3}}
    blocks = [step("r", 1), wait(100), step("d", -1.5), wait(40)]
    result = loop(tmp_path, "der(y) = (delay(u, 3) + d - y)/5", blocks, controller, start={"y": 1000.0})
    (message,) = broken(result)
    assert f"by {0.5 - result.signals['y'].min():.3g}" in message


def test_a_slight_excess_is_a_note(tmp_path):
    def run(most):
        controller = {"manipulate": {"u": {"move_weight": 1}}, "limit": {"y": {"max": most}}}
        return loop(tmp_path, "der(y) = (delay(u, 4) + d - y)/5", [step("d", 2), wait(30)], controller)

    result = run(0.999 * run(0.5).signals["y"].max())
    assert (result.verdict, codes(result)) == ("good", ["mpc_limit_grazed"])


def test_a_limit_that_is_ridden_or_broken_before_the_record_is_not_reported(tmp_path):
    limit = {"limit": {"y": {"max": 0.8}}}
    assert not codes(loop(tmp_path, controller=limit))
    blocks = [step("r", 1), wait(20), {"do": "record"}, wait(20)]
    assert not codes(
        loop(tmp_path, LAG, blocks, limit | {"manipulate": {"u": {"rate": 0.5}}}, start={"y": 2.0})
    )


@pytest.mark.slow
def test_a_broken_limit_reaches_the_answer_of_a_run_and_of_a_resumed_one(tmp_path):
    path = upset(
        tmp_path, False, variables={"g": {"min": 0.1, "max": 10}}, measures=ERROR, engine={"name": "simplex"}
    )
    first = tunewright.run(path, budget=12, out=tmp_path / "run")
    again = tunewright.run(path, budget=12, out=tmp_path / "run", resume=True)
    assert len(broken(first)) == 1 and broken(again) == broken(first)
    assert "The controller's limits" in [table.title for table in again.tables]
    assert "MPC plan" in [chart.page for chart in again.charts]


def tuned(folder, engine="simplex", **starts):
    controller = MPC | {"horizon": "N", "moves": "M", "sample_time": "T", "correction_gain": "c"}
    controller["manipulate"] = {"u": {"move_weight": "g", "rate": "step"}}
    parameters = {"N": 6.0, "M": 2.0, "T": 0.6, "c": 0.5, "g": 0.5, "step": 0.3} | starts
    variables = {name: {} for name in parameters} | {"N": {"min": -3, "max": 9.5}, "T": {"max": 2}}
    measures = ERROR | {"wear": {"kind": "travel", "signal": "u", "weight": 0.1}}
    keys = {
        "controller": controller,
        "variables": variables,
        "measures": measures,
        "engine": {"name": engine},
    }
    blocks = [step("r", 1), wait(12)]
    return tunewright.load(
        write_case(folder, LAG, blocks, sample_time=0.3, inputs=INPUTS, parameters=parameters, **keys)
    )


def assert_as_simulated(values):
    assert values["N"] in range(1, 10) and values["M"] in range(1, int(values["N"]) + 1)
    assert values["T"] in (0.3, 0.6, 0.9, 1.2, 1.5, 1.8)
    assert 0 <= values["c"] <= 1 and values["g"] >= 0 and values["step"] >= 0


def test_every_point_of_a_search_is_one_that_the_controller_takes(tmp_path):
    space = Space(tuned(tmp_path))
    for point in np.random.default_rng(0).normal(0, 3, (200, 6)):
        assert_as_simulated(space.parameters(point))


@pytest.mark.parametrize("engine", ["irt", "simplex"])
@pytest.mark.slow
def test_runs_and_decisions_report_what_was_simulated(tmp_path, engine):
    result = tunewright.run(case := tuned(tmp_path, engine), budget=50)
    assert_as_simulated(result.parameters)
    assert not result.failed and result.cost < result.initial_cost
    assert_as_simulated(tunewright.Decision(case, result).search({"wear": 5}).parameters)


def test_an_old_case_opens_with_the_values_that_it_always_simulated(tmp_path):
    case = tuned(tmp_path, N=7.103, c=1.5)
    assert (case.start_values["N"], case.start_values["c"]) == (7, 1)
    assert codes(tunewright.simulate(case, {"N": 7.4})) == ["mpc_rounded"]
