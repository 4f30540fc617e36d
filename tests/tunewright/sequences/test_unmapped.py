import numpy as np
import pytest

import tunewright
from tests.support import write_case
from tunewright.sequences.planning import plan_sequence

TIME = np.arange(50)
REPLAY = {"do": "replay", "data": "log", "inputs": {"u": "u"}}
MOVING, COLUMN = 2 + np.sin(TIME / 5), {"data": "log", "column": "u"}
UKF = {"name": "ukf", "measurements": {"y": COLUMN | {"std": 1}}, "estimate": {"side": {"std": 1}}}
UKF_OF_Y = UKF | {"estimate": {"y": {"std": 1}}}
MODEL = {"equations": "der(y) = u + side - y", "inputs": {"u": 0.0, "side": 2.0}}
TRACKING = {"name": "tracking", "loops": [{"adjust": "side", "signal": "y", "reference": COLUMN}]}


@pytest.mark.parametrize(
    ("side", "keys", "is_named"),
    [
        (MOVING, {}, True),
        (3 + 0 * TIME, {}, True),
        (2 + 0 * TIME, {}, False),
        (2 + 0.01 * np.random.default_rng(0).normal(size=50), {}, False),
        (MOVING, {"engine": UKF}, False),
        (MOVING, {"engine": TRACKING}, False),
        (MOVING, {"variables": {"side": {"min": 0, "max": 5}}}, False),
        (MOVING, {"variables": {"side": {"min": 0, "max": 5}}, "engine": UKF_OF_Y}, True),
        (MOVING, {"equations": "der(y) = u - y", "inputs": {"u": 0.0}, "model": MODEL}, True),
        (MOVING, {"blocks": [{"do": "set", "signal": "side", "value": 1}, REPLAY]}, False),
        (MOVING, {"blocks": [{"do": "replay", "data": "log"}]}, False),
        (MOVING, {"equations": "der(y) = u - y"}, False),
    ],
)
def test_an_input_left_constant_beside_its_column_is_named(tmp_path, side, keys, is_named):
    keys = {
        "equations": "der(y) = u + side - y",
        "blocks": [REPLAY],
        "inputs": {"u": 0.0, "side": 2.0},
    } | keys
    case = tunewright.load(write_case(tmp_path, log={"time": TIME, "u": TIME % 7, "side": side}, **keys))
    found = [(each.code, "'side'" in each.message) for each in plan_sequence(case, 0).findings]
    assert found == [("input_not_replayed", True)] * is_named


@pytest.mark.parametrize("is_measured", [True, False])
def test_a_column_in_the_file_of_the_measurements_counts_too(tmp_path, is_measured):
    table = np.column_stack([TIME, TIME % 7, MOVING])
    np.savetxt(tmp_path / "meters.csv", table, delimiter=",", header="time,u,side", comments="")
    measured = {"y": {"data": "meters" if is_measured else "log", "column": "u", "std": 1}}
    keys = {"data": {"meters": {"file": "meters.csv"}}, "engine": UKF_OF_Y | {"measurements": measured}}
    path = write_case(tmp_path, blocks=[REPLAY], log={"time": TIME, "u": TIME % 7}, **MODEL, **keys)
    found = plan_sequence(tunewright.load(path), 0).findings
    assert [("'meters'" in each.message, "Join" in each.remedy) for each in found] == [
        (True, True)
    ] * is_measured
