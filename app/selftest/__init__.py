"""Check an installation by doing real work with each of its parts."""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import tunewright
from app.selftest.jobs import ENGINE_JOBS, GAIN, SIMULATION_JOBS, Job


class Outcome(NamedTuple):
    name: str
    passed: bool
    note: str


Comparison = tuple[float, float, float]  # found, expected, tolerance


def _job(job: Job, folder: Path) -> Comparison:
    do = tunewright.run if "engine" in job.case else tunewright.simulate
    return job.read(do(job.write(folder))), job.expected, job.tolerance


def _libraries(_: Path) -> Comparison:
    """As the jobs have left them. A simulation goes on without CVODES, so no job would show that it is missing."""
    import casadi as ca

    from tunewright.plants.compiled.libraries import CASADI_PLUGINS

    found = [getattr(ca, f"has_{kind}")(name) for kind, name in (each.split("_") for each in CASADI_PLUGINS)]
    return sum(found), len(found), 0


def _encodings(folder: Path) -> Comparison:
    from tunewright.data.opening import open_data
    from tunewright.data.source import Source

    (path := folder / "log.csv").write_text("time,反応器温度,冷却水流量\n0,1,2\n1,3,4\n", encoding="cp932")
    return float(open_data(path, Source(file=path.name)).tags["反応器温度"].values.sum()), 4, 0


def _manual(_: Path) -> Comparison:
    import resources
    from widgets.common.manual import page_html

    has_picture = (resources.MANUAL / "pictures/loop-log.png").is_file()
    return float(has_picture and "<table" in page_html(resources.MANUAL / "findings.md")), 1, 0


def _report(folder: Path) -> Comparison:
    from tunewright.reporting.report import write_report

    job = ENGINE_JOBS["irt"]
    tunewright.run(job.write(folder), out=folder / "run")
    text = write_report(folder / "run", folder / "report.html").read_text(encoding="utf-8")
    return float("<img" in text), 1, 0


def _window(folder: Path) -> Comparison:
    """Press Run in a window that is on no screen, and keeps away from the user's settings."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from app.launch import check_system, make_application, make_window

    check_system()
    from PySide6.QtCore import QSettings, QStandardPaths

    from tunewright.runs.listing import read_run, run_folders

    QStandardPaths.setTestModeEnabled(True)
    QSettings.setDefaultFormat(QSettings.Format.IniFormat)
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(folder))
    application, path = make_application(), ENGINE_JOBS["irt"].write(folder)
    window = make_window(path)

    def until(condition: Callable[[], object]) -> None:
        end = time.monotonic() + 60
        while not condition():
            if time.monotonic() > end:
                raise TimeoutError(f"the window does not finish. {window.messages.toPlainText()}")
            application.processEvents()
            time.sleep(0.005)

    try:
        until(window.commands["run"].isEnabled)
        window.commands["run"].trigger()
        until(lambda: run_folders(path) and not window.commands["stop"].isEnabled() and window.trends.charts)
        window.grab()
    finally:
        window.shut_down()
        window.hide()
    result = read_run(run_folders(path)[0]).result
    return result.parameters["K"] if result else float("nan"), GAIN, 1e-3


def run_checks() -> list[Outcome]:
    checks: dict[str, Callable[[Path], Comparison]] = {
        name: partial(_job, job) for name, job in (SIMULATION_JOBS | ENGINE_JOBS).items()
    }
    checks |= {"solver libraries": _libraries, "encodings": _encodings}
    checks |= {"report": _report, "window": _window, "manual": _manual}
    outcomes = []
    for name, check in checks.items():
        with tempfile.TemporaryDirectory(prefix="tunewright-", ignore_cleanup_errors=True) as folder:
            try:
                found, expected, tolerance = check(Path(folder))
                note = f"{found:.7g}; expected {expected:.7g} ± {tolerance:g}"
                outcomes.append(Outcome(name, bool(abs(found - expected) <= tolerance), note))
            except Exception as error:  # one broken part must not hide the state of the rest
                outcomes.append(Outcome(name, False, f"{type(error).__name__}: {error}"))
    return outcomes
