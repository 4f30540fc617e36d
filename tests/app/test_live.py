"""The window beside a server on loopback."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tunewright
from tests.tunewright.plants.test_guard import FOUND, Y, tuning
from tools.faulty_server import FaultyServer
from tools.plant_faults import plant_keys
from widgets.results.live import LivePage

pytestmark = pytest.mark.slow


@pytest.fixture
def server():
    with FaultyServer() as server:
        yield server


def test_a_live_page_shows_values_and_quality(server, tmp_path, open_window):
    user = open_window(tuning(tmp_path, server))
    page = user.go("Plant")
    user.tab("Source")
    user.click("Show live values")

    def shown():
        return {row[0]: row[1:3] for row in page.live.view.model().table.rows}

    user.until(lambda: page.live.view.isVisible())
    assert shown()["y"] == [3, "good"]
    server.state.faults.add("bad")
    user.until(lambda: shown()["y"] == [None, "BadSensorFailure"])
    user.click("Disconnect")


def test_a_run_shows_the_plant_and_its_trouble_before_any_trial_has_ended(server, tmp_path, open_window):
    user = open_window(
        tuning(tmp_path, server, 5000, speed=10, parameters=plant_keys("")["parameters"] | {"gain": 2.0})
    )
    user.answer("Arm and run")
    user.click("Run")
    user.until(lambda: isinstance(user.page, LivePage) and user.page.tags.isVisible())

    def shown():
        return {row[0]: row[1:4] for row in user.page.tags.model().table.rows}

    user.until(lambda: shown()["gain"] == [2, FOUND["gain"], "good"])
    server.state.faults.add("bad")
    user.until(lambda: user.window.alarm.isVisible() and shown()["y"] == [None, None, "BadSensorFailure"])
    server.state.faults.clear()
    user.until(lambda: not user.window.alarm.isVisible())
    user.click("Stop")
    user.until(lambda: not user.window.runs.jobs.by_case)
    assert server.state.values == FOUND


def test_a_loop_is_begun_from_tags_picked_on_a_server(server, tmp_path, open_window):
    start, time = datetime.now(UTC) - timedelta(hours=1), np.arange(0.0, 300, 2)
    moved = 40 + 5.0 * (time >= 40)
    measured = 20 + 10 * (1 - np.exp(-np.maximum(time - 50, 0) / 30))
    measured += np.random.default_rng(0).normal(0, 0.05, len(time))
    for name, values in (("bias", moved), ("y", measured)):
        stamps = [start + timedelta(seconds=each) for each in time]
        server.state.history[name] = list(zip(stamps, values.tolist(), strict=True))
    user = open_window()

    def tick(picker):
        user.until(lambda: picker.table.rows)
        for address in (Y, Y.replace("s=y", "s=bias")):
            user.select(picker.table, [row["address"] for row in picker.table.rows].index(address), 1)
        user.click("OK", picker)

    def read(dialog):
        user.type(dialog.form.editors["address"], server.address)
        user.click("Choose tags…", dialog)
        user.click("Read", dialog)

    user.answer(read, tick)
    user.window.commands["server_loop"].trigger()
    user.settle()
    result = tunewright.run(user.case.case)
    assert result.verdict == "good" and result.details["model"]["gain"] == pytest.approx(2, rel=0.02)
