"""python -m installer.wine [test] [window] [package]; all three if none is named. Pictures go to dist/."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from installer.windows import build_setup
from installer.wine.rig import CHECKOUT, DRIVE, PYTHON, ROOT, environment, set_up, windows_path, wine

DIST = ROOT / "dist"
WORK = DRIVE / "Omat kansiot 文档"
_PATIENCE = 300  # seconds


@contextmanager
def screen() -> Iterator[None]:
    with subprocess.Popen(
        ["Xvfb", "-displayfd", "1", "-screen", "0", "1500x900x24"], stdout=subprocess.PIPE
    ) as server:
        assert server.stdout
        os.environ["DISPLAY"] = f":{int(server.stdout.readline())}"
        try:
            yield
        finally:
            subprocess.run(["wineserver", "--kill"], env=environment())
            server.terminate()


def require(holds: object, what: str) -> None:
    print(f"{'ok' if holds else 'FAILED'}: {what}", flush=True)
    if not holds:
        raise SystemExit(1)


def fresh_examples() -> None:
    shutil.rmtree(WORK, ignore_errors=True)
    shutil.copytree(ROOT / "resources/examples", WORK)


def _press_run(process: "subprocess.Popen[bytes]", signals: Path, picture: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while subprocess.run(
        ["xdotool", "search", "--onlyvisible", "--name", "Tunewright"], capture_output=True
    ).returncode:
        if process.poll() is not None or time.monotonic() > deadline:
            raise SystemExit("The window did not open.")
        time.sleep(1)
    time.sleep(10)
    subprocess.run(["xdotool", "mousemove", "900", "70", "click", "1", "sleep", "1", "key", "F5"], check=True)
    while not signals.exists() and time.monotonic() < deadline:
        time.sleep(1)
    for name, key in ((picture, "Shift"), (f"{picture}-manual", "F1")):
        subprocess.run(["xdotool", "key", key, "sleep", "6"], check=True)
        subprocess.run(["import", "-window", "root", DIST / f"{name}.png"], check=True)
    require(signals.exists() and process.poll() is None, f"the window runs a case; see dist/{picture}.png")


def try_window(command: list[str], picture: str) -> None:
    """Press Run in a real window, and then F1."""
    case, pipe = WORK / "interacting-loops.toml", subprocess.PIPE
    words = ["wine", *command, windows_path(case)]
    with subprocess.Popen(
        words, cwd=CHECKOUT, env=environment(), stdin=pipe, stdout=pipe, stderr=pipe
    ) as process:
        try:
            _press_run(process, case.with_suffix(".runs") / "1/signals.csv", picture)
        finally:
            subprocess.run(["wineserver", "--kill"], env=environment())


def test() -> None:
    wine(PYTHON, "-m", "app", "selftest")
    wine(PYTHON, "-m", "pytest", "-q", "--tb=short", "--numprocesses=auto", "-mnot slow")


def window() -> None:
    fresh_examples()
    try_window([windows_path(PYTHON), "-m", "app"], "wine-window")


def _answer(program: Path, *arguments: object) -> dict[str, object]:
    command = ["wine", windows_path(program), *map(str, arguments), "--json"]
    return dict(
        json.loads(
            subprocess.run(command, cwd=WORK, env=environment(), input=b"", capture_output=True).stdout
        )
    )


def _use(home: Path) -> None:
    program = home / "tunewright.exe"
    wine(program, "selftest", folder=WORK)
    found = _answer(
        program,
        "tune",
        "data/heater-loop-simulated.csv",
        "--pv",
        "TIC204.PV",
        "--op",
        "TIC204.OP",
        "--sp",
        "TIC204.SP",
    )
    require(found["verdict"] == "good", f"a loop is tuned: {found['settings']}")
    require(_answer(program, "simulate", "fmu-loop.toml")["verdict"] == "good", "an FMU runs")
    (plugins := next(DRIVE.glob("users/*/AppData/Local")) / "Tunewright/engines").mkdir(
        parents=True, exist_ok=True
    )
    shutil.copy(ROOT / "tests/plugin/random_search.py", plugins)
    require("random points" in str(_answer(program, "engines", "--trust")), "a plug-in loads")
    shutil.rmtree(plugins)
    try_window([windows_path(home / "tunewright-window.exe")], "wine-installed")


def package() -> None:
    # Python's own libraries must be found while it is frozen, and must not be once it is installed.
    os.environ["WINEPATH"] = windows_path(PYTHON.parent / "Library/bin")
    wine(PYTHON, "-m", "installer", "--frozen-only")
    del os.environ["WINEPATH"]
    setup, home = build_setup(CHECKOUT / "dist/tunewright"), DRIVE / "Ohjelmat 程序" / "Tunewright"
    print(f"{Path(shutil.copy(setup, DIST)).name}: {setup.stat().st_size / 1e6:.0f} MB")
    fresh_examples()
    # The installer takes its folder only unquoted, which Wine passes on for words that are given apart.
    wine(setup, "/S", *f"/D={windows_path(home)}".split(" "))
    require((home / "tunewright.exe").exists() and any(DRIVE.glob("users/**/Tunewright.lnk")), "it installs")
    _use(home)
    for name in ("_internal/old.dll", "my case.toml"):
        (home / name).touch()
    wine(setup, "/S")
    require(
        not (home / "_internal/old.dll").exists() and _answer(home / "tunewright.exe", "engines"),
        "it upgrades in place",
    )
    wine(home / "uninstall.exe", "/S")
    subprocess.run(["wineserver", "--wait"], env=environment(), check=True)
    require(
        [each.name for each in home.iterdir()] == ["my case.toml"]
        and not any(DRIVE.glob("users/**/Tunewright.lnk")),
        "it uninstalls, and leaves cases",
    )
    shutil.rmtree(home)


if __name__ == "__main__":
    steps = {each.__name__: each for each in (test, window, package)}
    if not steps.keys() >= {*sys.argv[1:]}:
        raise SystemExit(__doc__)
    DIST.mkdir(exist_ok=True)
    with screen():
        set_up()
        for name in sys.argv[1:] or steps:
            steps[name]()
