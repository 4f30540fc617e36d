import numpy as np
import pytest

import tunewright
from tests.support import write_case
from tunewright.sequences.planning import plan_sequence

TIME = np.arange(50)
REPLAY = {"do": "replay", "data": "log", "inputs": {"u": "u"}}
MOVING, COLUMN = 2 + np.sin(TIME / 5), {"data": "log", "column": "u"}
UKF = {"name": "ukf", "measurements": {"y": COLUMN | {"std": 1}}, "estimate": {"side": {"std": 1}}}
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
