"""What Windows workstations bring: odd paths, files that are held open, and old code pages. These run on Linux too."""

import ctypes
import os
import subprocess
import sys
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import pytest

import tunewright
from tests.support import ROOT, example, pi_loop
from tests.tunewright.plants.test_hosted import python_plant
from tunewright.base.cancelling import CancelFlag
from tunewright.data.opening import open_data
from tunewright.data.source import Source
from tunewright.plants.workers.process import Worker
from tunewright.reporting.report import write_report

ON_WINDOWS = sys.platform == "win32"


@contextmanager
def held_by_a_spreadsheet(path, monkeypatch, shares_reading=True):
    """Open for reading and writing, and shared for reading at most."""
    if not ON_WINDOWS:
        replace = Path.replace

        def refuse(source, target):
            if target == path:
                raise PermissionError(13, "Access is denied")
            return replace(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", refuse)
            yield
        return
    kernel = ctypes.WinDLL("kernel32")
    kernel.CreateFileW.restype = ctypes.c_void_p
    handle = kernel.CreateFileW(str(path), ctypes.c_uint32(0xC0000000), int(shares_reading), None, 3, 0, None)
    assert handle != ctypes.c_void_p(-1).value
    yield
    kernel.CloseHandle(ctypes.c_void_p(handle))


def test_a_file_that_a_spreadsheet_holds_is_read_and_no_result_is_lost_to_one(tmp_path, monkeypatch):
    (log := tmp_path / "log.csv").write_text("time,y\n0,1\n1,2\n")
    with held_by_a_spreadsheet(log, monkeypatch):
        assert open_data(log, Source(file=log.name)).end == 1
    first = tunewright.run(pi_loop(tmp_path), out=tmp_path / "run", budget=6)
    with held_by_a_spreadsheet(tmp_path / "run/signals.csv", monkeypatch):
        again = tunewright.run(tmp_path / "case.toml", out=tmp_path / "run", resume=True)
    assert again.parameters == first.parameters and any(
        "open in another program" in each for each in again.warnings
    )


@pytest.mark.skipif(not ON_WINDOWS, reason="only Windows lets a program keep a file to itself")
def test_a_file_that_is_not_shared_at_all_is_named(tmp_path, monkeypatch):
    (log := tmp_path / "log.csv").write_text("time,y\n0,1\n1,2\n")
    with (
        held_by_a_spreadsheet(log, monkeypatch, False),
        pytest.raises(tunewright.CaseError, match=r"log\.csv.*open in another program"),
    ):
        open_data(log, Source(file=log.name))


def test_paths_with_spaces_and_other_letters(tmp_path):
    (folder := tmp_path / "Mäki 工厂 #1 (100%)").mkdir()
    result = tunewright.run(python_plant(folder), out=folder / "ajo 一", workers=1)
    assert result.parameters["K"] == pytest.approx(2, rel=1e-3)
    assert "<img" in write_report(folder / "ajo 一", folder / "отчёт.html").read_text(encoding="utf-8")
    assert tunewright.simulate(example("fmu-loop", folder)).cost == pytest.approx(261.2, rel=1e-3)


def test_a_workers_failure_has_only_what_that_call_printed():
    worker = Worker(CancelFlag(), None, import_module, "builtins")
    worker.call("print", "x" * 500)
    with pytest.raises(tunewright.RunError) as failure:
        worker.call("exec", "print('no licence'); 1/0")
    worker.close()
    assert (
        "\nno licence" in str(failure.value)
        and not {"\0"} & set(str(failure.value))
        and "xx" not in str(failure.value)
    )


@pytest.mark.parametrize("page", ["cp437", "cp932"])
def test_a_console_in_a_legacy_code_page(tmp_path, page):
    (tmp_path / "log.csv").write_text("time,Łódź [m³/h],온도\n0,1,Bad\n1,2,5\n", encoding="utf-8")
    command = [sys.executable, "-m", "app", "data", tmp_path / "log.csv"]
    text = subprocess.check_output(command, cwd=ROOT, env=os.environ | {"PYTHONIOENCODING": page}).decode(
        page
    )
    assert "m3/h" in text and r"\uc628\ub3c4" in text and "?" not in text


THREADS = """
import pathlib, sys, threading, time
from tunewright.data.opening import open_data
from tunewright.data.source import Source

for step in range(1, 7):
    (thread := threading.Thread(target=open_data, args=(pathlib.Path(sys.argv[1]), Source(file="x", sample_time=step)))).start()
    thread.join(), time.sleep(0.1)
"""


def test_files_are_read_on_threads_that_come_and_go(tmp_path):
    (tmp_path / "log.csv").write_text("a,b\n1,2\n3,4\n")
    ended = subprocess.run(
        [sys.executable, "-c", THREADS, tmp_path / "log.csv"], cwd=ROOT, capture_output=True, timeout=60
    )
    assert (ended.returncode, ended.stderr) == (0, b"")
