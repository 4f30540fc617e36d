"""A live plant is left as it was found. The server is on loopback."""

import signal
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tunewright
from tests.support import ROOT, step, wait, write_case
from tests.tunewright.plants.test_hosted import soon
from tools.faulty_server import PLANT, FaultyServer, State
from tools.plant_faults import Walk, plant_keys
from tunewright.base.cancelling import CancelFlag
from tunewright.case.findings import case_findings
from tunewright.data.connection import Connection
from tunewright.data.reader import read_data
from tunewright.data.source import Source
from tunewright.plants.opcua import guard
from tunewright.plants.opcua.archive import save_history
from tunewright.plants.opcua.link import Link

pytestmark = pytest.mark.slow
FOUND = State().values
Y = f"nsu={PLANT};s=y"


@pytest.fixture(scope="module")
def running():
    with FaultyServer() as server:
        yield server


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.setattr(guard, "HOLD_SECONDS", 0.5)
    running.state = State()
    return running


def tuning(folder, server, length=5, **keys):
    keys = plant_keys(server.address) | keys
    return write_case(
        folder,
        "",
        [wait(length)],
        variables={"gain": {"min": 1, "max": 5}},
        measures={"error": {"kind": "mse", "signal": "y", "reference": 4}},
        **keys,
    )


def left_changed(path, server, *command):
    """A run in a process of its own, once it has moved the plant."""
    process = subprocess.Popen([sys.executable, *command], cwd=ROOT, stdout=subprocess.DEVNULL)
    soon(lambda: server.state.values["gain"] != FOUND["gain"], 60)
    assert path.with_suffix(".originals.json").exists()
    return process


@pytest.mark.parametrize("first", [0, 12])
def test_no_rule_is_broken_by_faults_at_random_moments(server, tmp_path, first):
    walks = [Walk(server, tmp_path, seed).run() for seed in range(first, first + 12)]
    assert [rule for walk in walks for rule in walk.broken] == []
    assert len({fault for walk in walks for fault in walk.injected}) >= 5


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("bad", "BadSensorFailure"),
        ("stale", "'y' is stale"),
        ("failed", "state Failed"),
        (11.0, "outside its limits"),
    ],
)
def test_nothing_moves_on_a_measurement_that_cannot_be_trusted(server, tmp_path, fault, cause):
    server.state.faults.add(fault) if isinstance(fault, str) else server.state.values.update(y=fault)
    with pytest.raises(tunewright.RunError, match=cause):
        tunewright.run(tuning(tmp_path, server), arm=True)
    assert not server.state.writes


def test_an_operators_value_stops_the_run_and_stays(server, tmp_path):
    server.state.before_request = lambda _: server.state.writes and server.state.values.update(gain=4.75)
    with pytest.raises(tunewright.RunError, match=r"someone else changed 'gain' .* to 4\.75.*it was 1\.75"):
        tunewright.run(tuning(tmp_path, server), arm=True)
    assert len(server.state.writes) == 1


def test_after_a_kill_the_originals_are_those_from_before_it(server, tmp_path):
    path = tuning(tmp_path, server, 500)
    process = left_changed(path, server, "-m", "app", "run", path, "--arm", "--out", tmp_path / "run")
    process.kill(), process.wait()
    with pytest.raises(tunewright.CaseError, match=r"left the plant changed.*gain = 1\.75"):
        tunewright.run(path)
    result = tunewright.run(path, arm=True, out=tmp_path / "run", resume=True, budget=3)
    assert server.state.values == FOUND and "plant_was_left_changed" in [
        each.code for each in result.findings
    ]
    assert not list(tmp_path.rglob("*originals.json"))


def test_the_window_and_the_command_offer_to_restore(server, tmp_path, open_window):
    path = tuning(tmp_path, server, 500)
    process = left_changed(path, server, "-m", "app", "run", path, "--arm")
    process.kill(), process.wait()
    ledger, left = path.with_suffix(".originals.json").read_bytes(), dict(server.state.values)
    subprocess.run([sys.executable, "-m", "app", "restore", path, "--arm"], cwd=ROOT, check=True)
    assert server.state.values == FOUND
    path.with_suffix(".originals.json").write_bytes(ledger), server.state.values.update(left)
    user = open_window(path)
    user.answer("Restore", "OK")
    user.click("Restore the plant…")
    user.until(lambda: len(user.asked) == 2)
    assert "gain = 1.75" in user.asked[0] and server.state.values == FOUND


WINDOW = """
import os, sys
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
from app import launch
from app.cli import main
from widgets.common import consent

os.environ["XDG_CONFIG_HOME"] = os.environ["XDG_DATA_HOME"] = os.path.dirname(sys.argv[1])
consent.ask = lambda *_: "Arm and run"
launch.make_application()

def press():
    windows = [each for each in QApplication.topLevelWidgets() if getattr(each, "case", None) and each.case.case]
    runs = [action for each in windows for action in each.bar.actions() if action.text().replace("&", "") == "Run"]
    runs[0].trigger() if runs and runs[0].isEnabled() else QTimer.singleShot(100, press)

QTimer.singleShot(0, press)
main(sys.argv[1:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize(("where", "name"), [("command", "SIGHUP"), ("window", "SIGTERM")])
def test_a_signal_puts_the_plant_back(server, tmp_path, where, name):
    path = tuning(tmp_path, server, 500)
    command = ("-c", WINDOW, path) if where == "window" else ("-m", "app", "run", path, "--arm")
    process = left_changed(path, server, *command)
    process.send_signal(getattr(signal, name)), process.wait(30)
    assert server.state.values == FOUND


def test_a_server_that_reads_few_nodes_at_once(server, tmp_path):
    server.state.most_read = 2
    with closing(Link(Connection(address=server.address), tmp_path, {f"y{i}": Y for i in range(9)})) as link:
        assert [each.value for each in link.read(link.bound)[1].values()] == [3] * 9


def test_a_filter_does_not_take_a_stale_value_for_news(server, tmp_path):
    server.state.faults.add("stale")
    ukf = {
        "name": "ukf",
        "measurements": {"y": {"data": "live", "column": "y", "std": 0.1}},
        "estimate": {"K": {"std": 1}},
    }
    data = {"live": {"address": server.address, "speed": 100, "tags": {"y": Y}}}
    blocks = [{"do": "replay", "data": "live", "to": 10}]
    result = tunewright.run(
        write_case(tmp_path, "der(y) = K - y", blocks, parameters={"K": 1.0}, data=data, engine=ukf)
    )
    assert result.parameters["K"] == pytest.approx(1) and any("stale" in each for each in result.warnings)


def test_history_is_read_page_by_page_into_a_data_set(server, tmp_path):
    start = datetime(2026, 3, 1, tzinfo=UTC)
    server.state.history["y"] = [
        (start + timedelta(seconds=10 * k - 5), None if k == 9 else float(k)) for k in range(30)
    ]
    period = (start, start + timedelta(hours=1))
    save_history(Connection(address=server.address), {"level": Y}, period, tmp_path / "log.csv", CancelFlag())
    tag = read_data(tmp_path / "log.csv", Source()).tags["level"]
    np.testing.assert_array_equal(tag.values, [np.nan if k == 9 else k for k in range(30)])
    np.testing.assert_allclose(tag.time, [0, *range(5, 290, 10)])


def test_a_password_without_encryption_is_warned_of(tmp_path):
    keys = plant_keys("opc.tcp://127.0.0.1:1") | {"user": "anna"}
    case = tunewright.load(write_case(tmp_path, "", [wait(1)], **keys))
    assert [each.code for each in case_findings(case)] == ["password_unencrypted"]


def test_trials_that_do_not_start_alike_are_a_caution(server, tmp_path):
    def codes(*blocks):
        keys = plant_keys(server.address) | {"parameters": {"gain": 2.0}, "inputs": {"count": 2.0}}
        keys["tags"].pop("bias")
        keys |= {
            "variables": {"gain": {"min": 1, "max": 5}},
            "measures": {"e": {"kind": "mse", "signal": "y", "reference": 4}},
        }
        return {
            each.code
            for each in tunewright.run(write_case(tmp_path, "", blocks, **keys), arm=True, budget=2).findings
        }

    assert {"trials_start_unequal", "plant_stands_elsewhere"} <= codes(step("count", 3), wait(3))
    assert "trials_start_unequal" not in codes(
        step("count", 2), wait(3), {"do": "record"}, step("count", 3), wait(3)
    )
