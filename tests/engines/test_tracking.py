import numpy as np
import pytest

import tunewright
from engines.tracking.autotune import imc_settings
from tests.support import EXAMPLES, REPLAY, shared, wait, write_case

TIME = 15.0 * np.arange(400)
ROOM = 20 + 5 * np.sin(2 * np.pi * TIME / 600)
COFFEE = [60.0]
for room in ROOM[:-1]:
    COFFEE.append(room + (COFFEE[-1] - room) * np.exp(-15 / 120))
COLUMN = {"signal": "coffee", "reference": {"data": "log", "column": "coffee"}}


def cup(folder, loop, tau=120.0, known=None, **engine):
    sequences = [
        {"name": "log", "blocks": [REPLAY | {"inputs": known or {}}]},
        {"name": "later", "blocks": [wait(240)]},
    ]
    return write_case(
        folder,
        "der(coffee) = (room - coffee)/tau",
        log={"time": TIME, "coffee": COFFEE, "room": ROOM},
        sequence=sequences,
        sample_time=15,
        parameters={"tau": tau},
        inputs={"room": 20.0},
        start={"coffee": 60.0},
        engine={"name": "tracking", "loops": [COLUMN | loop], **engine},
    )


def late_error(values, truth):
    return np.sqrt(np.mean((values - truth)[len(truth) // 2 :] ** 2))


def test_the_papers_tuning_rule():
    assert imc_settings(0.36, 0.29) == pytest.approx((2.94, 3.2), rel=5e-3)
    assert imc_settings(153, 0.25) == pytest.approx((0.0080, 2.75), rel=5e-3)


def test_the_reference_cup():
    truth = np.loadtxt(shared("data/made/coffee.csv"), delimiter=",", skiprows=1)[:, -1]
    assert late_error(tunewright.run(shared("cases/coffee-tracking.toml")).signals["room"], truth) <= 1.5


def test_pi_beats_the_single_gain_and_limits_hold(tmp_path):
    pi, single = (
        tunewright.run(cup(tmp_path, {"adjust": "room"} | more)).signals["room"]
        for more in ({}, {"rule": "single_gain", "gain": 1 / 6})
    )
    assert late_error(pi, ROOM) < 1.5 < 3 < late_error(single, ROOM)
    result = tunewright.run(cup(tmp_path, {"adjust": "room", "min": 10, "max": 22}))
    assert (
        result.signals["room"].max() == 22
        and result.signals["room"][300:].min() < 17
        and "at a limit" in result.warnings[-1]
    )


@pytest.mark.parametrize("rule", ["mit", "simplex"])
@pytest.mark.parametrize("guess", [60.0, 300.0])
def test_a_time_constant_whose_gain_changes_sign(tmp_path, rule, guess):
    path = cup(tmp_path, {"adjust": "tau", "rule": rule, "min": 10, "max": 1000}, guess, {"room": "room"})
    assert tunewright.run(path).parameters["tau"] == pytest.approx(120, rel=0.01)


def test_a_prediction_starts_from_the_tracked_state(tmp_path):
    result = tunewright.run(cup(tmp_path, {"adjust": "room"}, predict="later"))
    (series,), room, coffee = (
        result.charts[-1].series,
        result.parameters["room"],
        result.signals["coffee"][-1],
    )
    assert series.y == pytest.approx(room + (coffee - room) * np.exp(-(series.x - TIME[-1]) / 120))


def test_the_economizer_tracks_two_unknowns():
    result = tunewright.run(EXAMPLES / "economizer-tracking.toml")
    log = np.genfromtxt(EXAMPLES / "data/economizer-simulated.csv", delimiter=",", names=True)
    assert (
        late_error(result.signals["hA"], log["true_hA"]) < 3
        and late_error(result.signals["cp_gas"], log["true_cp_gas"]) < 0.03
    )
    assert not result.warnings


def test_a_loop_is_switched_to_automatic_while_a_paced_run_goes_on(open_window, tmp_path):
    user = open_window(cup(tmp_path, {"adjust": "room", "manual": True}, pace=1500))
    user.click("Run")
    user.until(lambda: getattr(user.page, "switching", None) and user.page.switching.count())
    user.settle()
    user.click("room: automatic")
    user.until(lambda: getattr(user.page, "run", None))
    room = user.page.run.result.signals["room"]
    assert (room[:20] == 20).all() and np.ptp(room[-60:]) > 5
