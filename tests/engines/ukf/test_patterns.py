"""Wrong models are called out by the column at fault, and right ones are left alone."""

import numpy as np
import pytest
from scipy.signal import lfilter

import tunewright
from engines.ukf.patterns import Innovations, judge_patterns
from tests.support import write_case

COUNT = 1200


def doubts(folder, gain=1.0, side=0.0, ramp=0.0, drift=0.0):
    """A lag whose offset is estimated. The log also has a second thermometer, and a column that means nothing."""
    rng = np.random.default_rng(0)
    u, hidden, other = np.repeat(rng.uniform(-1, 1, (3, COUNT // 40)), 40, axis=1)
    upsets = 0.3 + ramp * np.linspace(0, 1, COUNT) + np.cumsum(drift * rng.normal(size=COUNT))
    y = lfilter([0, 1 - np.exp(-0.1)], [1, -np.exp(-0.1)], gain * u + side * hidden + upsets)
    log = {
        "time": np.arange(COUNT),
        "u": u,
        "y": y + 0.1 * rng.normal(size=COUNT),
        "FI7": hidden,
        "other": other,
    }
    log["fahrenheit"] = 32 + 1.8 * (y + 0.02 * rng.normal(size=COUNT))
    engine = {
        "name": "ukf",
        "measurements": {"y": {"data": "log", "column": "y", "std": 0.1}},
        "estimate": {"y": {"std": 0.1}, "d": {"std": 1, "drift": drift}},
    }
    replay = {"do": "replay", "data": "log"}
    keys = {"inputs": {"u": 0.0}, "parameters": {"d": 0.0}, "engine": engine}
    result = tunewright.run(write_case(folder, "der(y) = (u + d - y)/10", [replay], log=log, **keys))
    assert ("Do not rely" in result.conclusion) == (result.verdict != "good")
    return {each.code: each.message for each in result.findings}


@pytest.mark.parametrize("drift", [0, 0.03])
def test_a_right_model_raises_no_alarm(tmp_path, drift):
    assert not doubts(tmp_path, drift=drift)


def test_a_wrong_gain_names_its_input(tmp_path):
    assert "'u'" in doubts(tmp_path, gain=1.1)["ukf_follows_input"]


def test_a_missing_input_names_its_column(tmp_path):
    found = doubts(tmp_path, side=0.1)
    assert list(found) == ["ukf_follows_column"] and "'FI7'" in found["ukf_follows_column"]


def test_a_slow_change_of_a_fixed_estimate_is_seen(tmp_path):
    assert list(doubts(tmp_path, ramp=0.1)) == ["ukf_wanders"]


def test_a_controller_that_answers_coloured_noise_is_not_blamed():
    errors = lfilter([1], [1, -0.25], np.random.default_rng(0).normal(size=COUNT))
    assert not judge_patterns(Innovations("y", np.arange(COUNT), errors, 0.1, 0.1), {"u": -errors}, {})
