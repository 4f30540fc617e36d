"""Each kind of plant that the engine can move."""

import pytest

import tunewright
from tests.engines.isope.cases import LINE, codes, height, hill
from tests.fmus import build_fmu
from tests.support import write_case
from tests.tunewright.plants.test_hosted import soon
from tests.tunewright.plants.test_opcua import demo, real_plant
from tunewright.engine.steering import Steering
from tunewright.runs.runner import execute


@pytest.mark.slow
def test_a_manual_plant_over_restarts(tmp_path):
    path = hill(tmp_path, {"equations": "", "kind": "manual", "outputs": ["y"]})
    result = tunewright.run(path, out=tmp_path / "run")
    while result.stopped.startswith("waiting"):
        answer = {"y": height(**result.proposal)}
        result = tunewright.run(path, out=tmp_path / "run", resume=True, answer=answer)
    assert result.setpoint_changes <= 15 and height(**result.parameters) > 4.98
    assert result.verdict == "good"
    assert f"y is {result.objective:.5g}" in result.conclusion and "2.5 at the start" in result.conclusion


def test_a_manual_plant_that_was_left_elsewhere_is_noted(tmp_path):
    case = tunewright.load(write_case(tmp_path, "", kind="manual", inputs={"u": 1.0}, outputs=["y"], **LINE))
    steering = Steering()
    steering.is_attended = True
    answers = iter([{"choice": "Enter", "numbers": {"y": y}} for y in (2, 0)] + [{"choice": "Finish here"}])
    steering.ask = lambda _: next(answers)
    result = execute(case, steering=steering)
    assert result.parameters == {"u": 1} and "isope_stands_elsewhere" in codes(result)


@pytest.mark.slow
def test_an_fmu_plant(tmp_path):
    build_fmu(tmp_path)
    plant = {
        "parameters": {"K": 2.0},
        "inputs": {"u": 1.0},
        "outputs": ["y"],
        "tags": {"y": {"address": "x"}},
    }
    case = LINE | {"engine": LINE["engine"] | {"settle": 60}}
    result = tunewright.run(write_case(tmp_path, "", kind="fmu", file_="lag.fmu", **plant, **case))
    assert result.parameters["u"] == pytest.approx(1.5, abs=0.02)


@pytest.mark.slow
def test_a_live_plant_must_be_armed_and_is_put_back(tmp_path):
    with demo(tmp_path) as server:
        path = real_plant(
            tmp_path, server, measures={}, **(LINE | {"engine": LINE["engine"] | {"settle": 12}})
        )
        with pytest.raises(tunewright.CaseError, match="until it is armed"):
            tunewright.run(path)
        result = tunewright.run(path, arm=True)
        assert result.parameters["u"] == pytest.approx(1.5, abs=0.05) and "isope_put_back" in codes(result)
        soon(lambda: server.values == {"K": 2, "u": 1})
