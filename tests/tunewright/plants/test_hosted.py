"""Plants in worker processes: Python files, commands and FMUs; their faults; resuming; and a cluster."""

import json
import random
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import tunewright
from tests.fmus import build_fmu
from tests.support import REPLAY, ROOT, against, step, wait, write_case
from tunewright.engine.events import Progress
from tunewright.engine.steering import Steering
from tunewright.measures.evaluation import Evaluator
from tunewright.runs.runner import execute
from tunewright.runs.store import RunStore

TIME = np.arange(21.0)
LOG = {"time": TIME, "u": np.ones(21), "x": 2 * (1 - np.exp(-TIME / 3))}
TUNING = {
    "log": LOG,
    "outputs": ["x"],
    "parameters": {"K": 1.0, "T": 8.0},
    "inputs": {"u": 0.0},
    "variables": {"K": {"min": 0.1, "max": 10}, "T": {"min": 0.5, "max": 50}},
    "measures": {"fit": against("x")},
}
FMU = TUNING | {"kind": "fmu", "file": "lag.fmu", "tags": {"T": {"address": "lag.T"}}}
ANSWER = pytest.approx({"K": 2, "T": 3}, rel=1e-3)


def python_plant(folder, first_lines="pass", **keys):
    (folder / "plant.py").write_text(f"""
import os, random, subprocess, sys, time as clock, numpy as np
def simulate(time, inputs, parameters, seed):
    {first_lines}
    return {{"x": parameters["K"] * inputs["u"] * (1 - np.exp(-time / parameters["T"]))}}
""")
    return write_case(folder, "", [REPLAY], kind="python", file_="plant.py", **(TUNING | keys))


def fmu_case(folder, **keys):
    keys = FMU | keys
    return write_case(folder, "", [REPLAY], file_=keys.pop("file"), **keys)


def helpers():
    return [
        child
        for child in psutil.Process().children(recursive=True)
        if child.status() != "zombie" and "guard" not in child.cmdline()
    ]


@pytest.mark.slow
def test_opening_runs_nothing_and_workers_do_not_change_the_result(tmp_path):
    case = tunewright.load(python_plant(tmp_path, "open('ran', 'w'); print('chatter')"))
    assert not (tmp_path / "ran").exists()
    one, two = (tunewright.run(case, workers=count) for count in (1, 2))
    assert one.parameters == two.parameters == ANSWER and one.simulations == two.simulations and not helpers()


FAULTS = """fault = random.Random(repr(parameters)).random()
    if fault < 0.05: os._exit(3)
    if fault < 0.1: clock.sleep(60)
    if fault < 0.15: print("pressure too high"); raise ValueError("no solution")
    if fault < 0.2: return {"x": np.nan * time}"""


@pytest.mark.slow
def test_a_fifth_of_the_calls_failing_does_not_stop_the_tuning(tmp_path):
    result = tunewright.run(python_plant(tmp_path, FAULTS, timeout=0.3), out=tmp_path / "run")
    assert result.parameters == ANSWER and not helpers()
    with RunStore.open(tmp_path / "run") as store:
        failures = [each for each in store.evaluations() if each["failure"]]
    assert len(failures) == result.failed >= 3
    with pytest.raises(tunewright.RunError) as again:
        tunewright.simulate(tmp_path / "case.toml", failures[0]["parameters"])
    assert failures[0]["failure"].partition("\n")[0] in str(again.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("print('no licence'); 1/0", "ZeroDivisionError.*no licence.*plant.py"),
        ("return {'y': time}", "gave no 'x'"),
        ("return {'x': [1, 2]}", "shape"),
    ],
)
def test_if_everything_fails_it_says_why_and_keeps_the_data(tmp_path, line, cause):
    with pytest.raises(tunewright.RunError, match=f"(?s){cause}"):
        tunewright.run(python_plant(tmp_path, line), out=tmp_path / "run")
    with RunStore.open(tmp_path / "run") as store:
        assert store.evaluations()[0]["parameters"] == TUNING["parameters"]


STUCK = "open('pids', 'w').write(f'{os.getpid()} {subprocess.Popen([sys.executable, \"-c\", \"import time; time.sleep(99)\"]).pid}'); clock.sleep(99)"


def soon(condition, seconds=20):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == "zombie"
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.parametrize("how", ["stop", "kill"])
def test_no_worker_or_child_outlives_a_stop_or_the_application(tmp_path, how):
    path, steering, pids = python_plant(tmp_path, STUCK), Steering(), tmp_path / "pids"
    if how == "stop":
        (
            running := threading.Thread(target=lambda: execute(tunewright.load(path), steering=steering))
        ).start()
    else:
        running = subprocess.Popen([sys.executable, "-m", "app", "run", path], cwd=ROOT)
    soon(lambda: pids.exists() and pids.read_text())
    (steering.stop(), running.join()) if how == "stop" else (running.kill(), running.wait())
    soon(lambda: all(map(is_gone, pids.read_text().split())))


def test_a_command_gets_files_and_never_a_shell(tmp_path):
    (tmp_path / "model.py").write_text("""
import csv, math, sys
assert sys.argv[2] == "$HOME; echo *"
p = {row["name"]: float(row["value"]) for row in csv.DictReader(open(sys.argv[1]))}
rows = [f"{r['time']},{p['K'] * float(r['u']) * (1 - math.exp(-float(r['time']) / p['T']))}" for r in csv.DictReader(open("inputs.csv"))]
open("outputs.csv", "w").write("\\n".join(["time,x", *rows]))
""")
    path = write_case(
        tmp_path,
        "",
        [REPLAY],
        kind="command",
        command=[sys.executable, "-S", "model.py", "{parameters}", "$HOME; echo *"],
        **TUNING,
    )
    assert tunewright.simulate(path, {"K": 2, "T": 3}).cost == pytest.approx(0, abs=1e-20)


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_every_kind_of_fmu_is_tuned_filtered_and_tracked(tmp_path, version, interface):
    build_fmu(tmp_path, version, interface)
    assert tunewright.run(fmu_case(tmp_path)).parameters == ANSWER
    known, column = {"parameters": {"K": 1.0, "T": 3.0}}, {"data": "log", "column": "x"}
    ukf = {
        "name": "ukf",
        "measurements": {"x": column | {"std": 0.01}},
        "estimate": {"x": {"std": 0.1}, "K": {"std": 1}},
    }
    tracking = {
        "name": "tracking",
        "speed": 2,
        "loops": [{"adjust": "K", "signal": "x", "reference": column}],
    }
    for engine in (ukf, tracking):
        assert tunewright.run(fmu_case(tmp_path, engine=engine, **known)).parameters["K"] == pytest.approx(
            2, rel=0.01
        )
    assert not helpers()


def test_an_fmu_gives_fisher_the_sensitivities_of_its_equations(tmp_path):
    build_fmu(tmp_path)
    found = tunewright.run(fmu_case(tmp_path, engine={"name": "fisher"})).signals
    keys = {key: FMU[key] for key in ("parameters", "inputs", "variables", "measures", "log")}
    exact = tunewright.run(
        write_case(tmp_path, "der(x) = (K*u - x)/T", [REPLAY], engine={"name": "fisher"}, **keys)
    )
    for name in ("d(x)/d(K)", "d(x)/d(T)"):
        np.testing.assert_allclose(found[name], exact.signals[name], atol=5e-3)


@pytest.mark.slow
def test_an_fmu_says_what_it_lacks(tmp_path):
    def tracked(name):
        return {
            "name": "tracking",
            "loops": [{"adjust": name, "signal": "x", "reference": {"data": "log", "column": "x"}}],
        }

    build_fmu(tmp_path, can_save=False)
    with pytest.raises(tunewright.RunError, match="save and restore"):
        tunewright.run(fmu_case(tmp_path, engine=tracked("K")))
    with pytest.raises(tunewright.RunError, match="crashed"):
        tunewright.simulate(fmu_case(tmp_path), {"K": 666})
    build_fmu(tmp_path)
    with pytest.raises(tunewright.RunError, match="'T' is fixed"):
        tunewright.run(fmu_case(tmp_path, engine=tracked("T")))
    with zipfile.ZipFile(tmp_path / "lag.fmu", "a") as archive:
        archive.writestr("../outside", "")
    with pytest.raises(tunewright.CaseError, match="outside its folder"):
        tunewright.load(fmu_case(tmp_path))
    build_fmu(tmp_path, platform="darwin32")
    with pytest.raises(tunewright.CaseError, match=r"no binary for .*only for: darwin32"):
        tunewright.load(fmu_case(tmp_path))


@pytest.mark.slow
def test_2000_fmu_runs_leave_no_files_or_handles_behind(tmp_path, monkeypatch):
    build_fmu(tmp_path)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    evaluator, seen = Evaluator(tunewright.load(fmu_case(tmp_path)), 1), []
    for _ in range(4):
        assert not any(each.failure for each in evaluator.evaluate([{"K": 2.0}] * 500, [0] * 500))
        seen.append((len(list(scratch.rglob("*"))), len(helpers()[0].open_files())))
    evaluator.close()
    assert len(set(seen)) == 1 and not list(scratch.iterdir())


@pytest.mark.slow
def test_20_kills_lose_nothing(tmp_path):
    slow = "open('calls', 'a').write('.'); clock.sleep(0.02)"
    path, calls, rng = (
        python_plant(tmp_path, slow, engine={"name": "simplex", "budget": 90}),
        tmp_path / "calls",
        random.Random(0),
    )
    unbroken = tunewright.run(path)
    calls.write_text("")
    (tmp_path / "run").mkdir()
    command = [
        sys.executable,
        "-m",
        "app",
        "run",
        path,
        "--out",
        tmp_path / "run",
        "--resume",
        "--json",
        "--workers",
        "2",
    ]
    for _ in range(20):
        made, running = len(calls.read_text()), subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL)
        soon(lambda made=made, running=running: len(calls.read_text()) > made or running.poll() is not None)
        time.sleep(rng.uniform(0, 0.1))
        running.kill()
        running.wait()
    resumed = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert (resumed["parameters"], resumed["simulations"]) == (unbroken.parameters, unbroken.simulations)
    assert len(calls.read_text()) <= unbroken.simulations + 2 * 20


@pytest.mark.slow
def test_a_full_disk_ends_the_run_cleanly_and_it_resumes(tmp_path, monkeypatch):
    path, add = python_plant(tmp_path), RunStore.add_evaluation

    def until_full(store, number, evaluation, signals):
        store._query("PRAGMA max_page_count = 1")  # no more pages than it has
        add(store, number, evaluation, signals)

    with monkeypatch.context() as patch:
        patch.setattr(RunStore, "add_evaluation", until_full)
        with pytest.raises(tunewright.RunError, match="disk is full"):
            tunewright.run(path, out=tmp_path / "run")
    assert (
        tunewright.run(path, out=tmp_path / "run", resume=True).parameters == tunewright.run(path).parameters
    )


def test_a_changed_case_and_a_second_writer_are_refused(tmp_path):
    out = tmp_path / "run"
    with (
        RunStore.begin(out, tunewright.load(python_plant(tmp_path)), 0, 5),
        pytest.raises(tunewright.CaseError, match="another process"),
    ):
        tunewright.run(tmp_path / "case.toml", out=out, resume=True)
    with pytest.raises(tunewright.CaseError, match=r"plant.parameters.T was 8, and is 9"):
        tunewright.run(python_plant(tmp_path, parameters={"K": 1.0, "T": 9.0}), out=out, resume=True)
    with pytest.raises(tunewright.CaseError, match=r"plant.py has changed"):
        tunewright.run(python_plant(tmp_path, "1"), out=out, resume=True)


@pytest.mark.slow
def test_a_cluster_gives_the_same_result_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    case = tunewright.load(
        python_plant(
            tmp_path,
            "assert 'tunewright-' in __file__ or not os.environ.get('DASK_PARENT'); clock.sleep(0.02)",
        )
    )
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        victims = [cluster.workers[0].pid]

        def kill_one(event):
            if isinstance(event, Progress) and event.done == 6 and victims:
                psutil.Process(victims.pop()).kill()

        remote = execute(case, cluster=cluster.scheduler_address, listener=kill_one)
    assert not victims and remote.parameters == tunewright.run(case).parameters


@pytest.mark.slow
def test_an_fmu_is_set_up_and_trusted_in_the_window(open_window, tmp_path):
    keys = {"measures": {"error": {"kind": "mse", "signal": "x", "reference": 2}}, "variables": {"K": {}}}
    user = open_window(write_case(tmp_path, "y = 1", [step("u", 1), wait(20)], **keys))

    def tick(picker):
        user.until(lambda: picker.table.rows)
        for row, column in ((0, 1), (1, 1), (2, 2)):
            user.select(picker.table, row, column)
        picker.filter.setText("X")
        user.select(picker.table, 0, 3)
        picker.accept()

    user.answer(tick)
    user.window.files.take_dropped(build_fmu(tmp_path))
    user.settle()
    plant = user.case.case.plant
    assert (plant.parameters, plant.outputs, plant.units) == (
        {"K": 1, "lag_T": 5},
        ["x"],
        {"lag_T": "s", "x": "m"},
    )
    user.answer("Cancel", "Trust and run")
    user.click("Run")
    assert not Path(tmp_path / "case.runs").exists()
    assert user.run().run.result.parameters["K"] > 2
    assert user.run().run.name == "Run 2" and sum("trust its source" in text for text in user.asked) == 2


def test_changed_code_is_asked_about_again(open_window, tmp_path):
    from widgets.common.consent import may_run_code

    user, case = open_window(), tunewright.load(python_plant(tmp_path))
    for change in (
        lambda: None,
        lambda: python_plant(tmp_path, "x = 1"),
        lambda: (tmp_path / "helper.py").write_text(""),
    ):
        change()
        user.answer("Trust and run")
        assert may_run_code(user.window, case) and may_run_code(user.window, case)
    assert ["has changed" in text for text in user.asked] == [False, True, True]


@pytest.mark.skipif(sys.platform == "win32", reason="making a link needs a privilege")
@pytest.mark.slow
def test_nothing_is_written_through_a_link(tmp_path):
    from app.cli import main

    (precious := tmp_path / "precious").write_text("mine")
    tunewright.run(python_plant(tmp_path), out=tmp_path / "run", budget=3)
    for name in ("report.html", "signals.csv"):
        (tmp_path / "run" / name).unlink(missing_ok=True)
        (tmp_path / "run" / name).symlink_to(precious)
    assert main(["report", str(tmp_path / "run")]) == 0
    tunewright.run(tmp_path / "case.toml", out=tmp_path / "run", resume=True)
    assert precious.read_text() == "mine" and "<html" in (tmp_path / "run/report.html").read_text(
        encoding="utf-8"
    )
