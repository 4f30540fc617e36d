import numpy as np
import pytest

import tunewright
from tests.support import EXAMPLES, REPLAY, wait, write_case
from tunewright.engine.events import Progress
from tunewright.engine.steering import Steering
from tunewright.runs.runner import execute

TIME = 15.0 * np.arange(400)
ROOM = 20 + 5 * np.sin(2 * np.pi * TIME / 600)
COFFEE = [60.0]
for room in ROOM[:-1]:
    COFFEE.append(room + (COFFEE[-1] - room) * np.exp(-15 / 120))
COLUMN = {"signal": "coffee", "reference": {"data": "log", "column": "coffee"}}


def cup(folder, loop, tau=120.0, known=None, coffee=COFFEE, **engine):
    sequences = [
        {"name": "log", "blocks": [REPLAY | {"inputs": known or {}}]},
        {"name": "later", "blocks": [wait(240)]},
    ]
    return write_case(
        folder,
        "der(coffee) = (room - coffee)/tau",
        log={"time": TIME, "coffee": coffee, "room": ROOM},
        sequence=sequences,
        sample_time=15,
        parameters={"tau": tau},
        inputs={"room": 20.0},
        start={"coffee": 60.0},
        engine={"name": "tracking", "loops": [COLUMN | loop], **engine},
    )


def late_error(values, truth):
    return np.sqrt(np.mean((values - truth)[len(truth) // 2 :] ** 2))


def codes(result):
    return [finding.code for finding in result.findings]


def test_the_room_is_found_from_a_noisy_cup(tmp_path):
    noisy = COFFEE + 0.05 * np.random.default_rng(0).normal(size=len(TIME))
    result = tunewright.run(cup(tmp_path, {"adjust": "room", "min": 5, "max": 45}, coffee=noisy))
    assert late_error(result.signals["room"], ROOM) <= 1.5
    assert result.verdict == "good" and list(result.gains["room"]) == ["kp", "ti"]
    assert f"room ended at {result.signals['room'][-1]:.4g}" in result.conclusion


@pytest.mark.parametrize(("pace", "after"), [(None, 1), (5000, 20)])
def test_stop_ends_it_at_once_and_keeps_what_was_tracked(tmp_path, pace, after):
    steering, stopped_at = Steering(), []

    def listen(event):
        if isinstance(event, Progress) and event.done >= after and not stopped_at:
            stopped_at.append(event.done)
            steering.stop()

    case = tunewright.load(cup(tmp_path, {"adjust": "room"}, **({"pace": pace} if pace else {})))
    result = execute(case, steering=steering, listener=listen)
    whole = tunewright.run(cup(tmp_path, {"adjust": "room"})).signals["room"]
    assert result.stopped == tunewright.Context.STOPPED and stopped_at[0] < len(whole)
    assert result.signals["room"].tolist() == whole[: stopped_at[0]].tolist()


def test_a_loop_of_the_wrong_sign_is_refused(tmp_path):
    result = tunewright.run(cup(tmp_path, {"adjust": "room", "kp": -2, "ti": 100, "min": -40, "max": 80}))
    assert codes(result) == ["tracking_wrong_sign", "tracking_at_limit", "tracking_not_following"]
    assert result.verdict == "refused"


def test_a_flat_measurement_that_is_followed_is_not_refused(tmp_path):
    result = tunewright.run(cup(tmp_path, {"adjust": "room"}, coffee=np.full(len(TIME), 55.0)))
    assert result.parameters["room"] == pytest.approx(55)
    assert result.verdict != "refused"


def test_crossed_loops_are_told_the_better_pairing(tmp_path):
    loops = [
        {"adjust": unknown, "signal": signal, "reference": {"data": "log", "column": signal}, "manual": True}
        for unknown, signal in ("ay", "bx")
    ]
    path = write_case(
        tmp_path,
        "der(x) = (a + 0.2*b - x)/5\nder(y) = (0.2*a + b - y)/5",
        [REPLAY],
        log={"time": np.arange(40), "x": np.sin(np.arange(40)), "y": np.cos(np.arange(40))},
        parameters={"a": 0.0, "b": 0.0},
        engine={"name": "tracking", "loops": loops},
    )
    result = tunewright.run(path)
    assert codes(result) == ["tracking_other_pairing"] and "b with y; a with x" in result.warnings[0]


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
    assert (result.verdict, codes(result)) == ("caution", ["tracking_at_limit"])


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


@pytest.mark.slow
def test_a_loop_is_switched_to_automatic_while_a_paced_run_goes_on(open_window, tmp_path):
    user = open_window(cup(tmp_path, {"adjust": "room", "manual": True}, pace=1500))
    user.click("Run")
    user.until(lambda: getattr(user.page, "switching", None) and user.page.switching.count())
    user.settle()
    user.click("room: automatic")
    user.until(lambda: getattr(user.page, "run", None))
    room = user.page.run.result.signals["room"]
    assert (room[:20] == 20).all() and np.ptp(room[-60:]) > 5


def test_a_load_that_makes_up_for_a_changed_gain_is_a_caution(tmp_path):
    valve, y, rng = np.repeat([0.0, 4, -3, 2, -4, 3] * 4, 60), [0.0], np.random.default_rng(0)
    for k, u in enumerate(valve[:-1]):
        y.append(y[-1] + (1 - np.exp(-1 / 12)) * ((1.8 if k < 600 else 2.9) * u - y[-1]))
    log = {"time": np.arange(len(y)), "u": valve, "y": y + rng.normal(0, 0.1, len(y))}
    loops = [{"adjust": "load", "signal": "y", "reference": {"data": "log", "column": "y"}}]
    keys = {"log": log, "inputs": {"u": 0.0, "load": 0.0}, "engine": {"name": "tracking", "loops": loops}}
    result = tunewright.run(
        write_case(tmp_path, "y = tf(u + delay(load, 4), [1.8], [12, 1])", [REPLAY], **keys)
    )
    assert codes(result) == ["tracking_lags"]
