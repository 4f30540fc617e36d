"""A Windows Python with the pinned Windows wheels, under Wine."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tools.pin import needed

ROOT = Path(__file__).parents[2]
HOME = Path(os.environ.get("TUNEWRIGHT_WINE", ROOT / "build" / "wine"))
DRIVE = HOME / "prefix" / "drive_c"
PYTHON = DRIVE / "Python" / "python.exe"
CHECKOUT = DRIVE / "Työt ja 工作" / "tunewright"  # a space, and letters that no one code page has
TOOLS = ("wine", "micromamba", "makensis", "x86_64-w64-mingw32-gcc", "Xvfb", "xdotool", "import")
_PYTHON_VERSION = "3.11"
# Wine's own C runtime lacks functions that numpy and scipy call, so Microsoft's is used, as it comes with Python.
_ENVIRONMENT = {
    "WINEPREFIX": str(HOME / "prefix"),
    "WINEDEBUG": "-all",
    "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase,mscms=n,b",
    "LC_ALL": "C.UTF-8",
}


def windows_path(path: Path) -> str:
    return "C:\\" + str(path.relative_to(DRIVE)).replace("/", "\\")


def environment() -> dict[str, str]:
    own = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTHON", "QT_", "PIP_", "VIRTUAL_ENV"))
    }
    return (
        own | _ENVIRONMENT | {"QT_QPA_FONTDIR": "Z:/usr/share/fonts/truetype/dejavu"}
    )  # off the screen, Qt finds no fonts by itself


def wine(*command: object, folder: Path = CHECKOUT, check: bool = True) -> int:
    """Python cannot start under Wine on a file as its output, so that goes through a pipe."""
    words = [windows_path(each) if isinstance(each, Path) else str(each) for each in command]
    with subprocess.Popen(
        ["wine", *words],
        cwd=folder,
        env=environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        assert process.stdout
        for line in process.stdout:
            print(line.decode(errors="replace").rstrip(), flush=True)
    if check and process.returncode:
        raise SystemExit(f"This ended with the status {process.returncode}: {' '.join(words)}")
    return process.returncode


def _make_prefix() -> None:
    HOME.mkdir(parents=True, exist_ok=True)
    no_dialog = [
        "wine",
        "reg",
        "add",
        r"HKCU\Software\Wine\WineDbg",
        "/v",
        "ShowCrashDialog",
        "/t",
        "REG_DWORD",
        "/d",
        "0",
        "/f",
    ]
    for command in (
        ["wineboot", "--init"],
        ["wine", "winecfg", "-v", "win10"],
        no_dialog,
        ["wineserver", "--wait"],
    ):
        subprocess.run(command, env=environment(), check=True, capture_output=True)
    packages = ["--platform=win-64", "--channel=conda-forge", f"python={_PYTHON_VERSION}"]
    subprocess.run(
        ["micromamba", "create", "--yes", "--quiet", "--prefix", PYTHON.parent, *packages], check=True
    )


def _fill_wines_gaps() -> None:
    system = DRIVE / "windows" / "system32"
    shutil.copy(PYTHON.with_name("ucrtbase.dll"), system)
    for source in Path(__file__).parent.glob("*.c"):
        library = system / f"{source.stem}.dll"
        subprocess.run(
            ["x86_64-w64-mingw32-gcc", "-shared", "-s", source, "-o", library, "-ladvapi32"], check=True
        )


def _install_wheels(pins: list[str]) -> None:
    wheels = DRIVE / "wheels"
    shutil.rmtree(wheels, ignore_errors=True)
    target = [
        "--only-binary=:all:",
        "--platform=win_amd64",
        f"--python-version={_PYTHON_VERSION}",
        "--no-deps",
    ]
    subprocess.run(
        [sys.executable, "-m", "pip", "download", "--quiet", *target, "--dest", wheels, *pins], check=True
    )
    offline = [
        "--quiet",
        "--no-index",
        "--no-compile",
        "--no-warn-script-location",
        "--no-build-isolation",
        "--find-links",
        wheels,
    ]
    wine(PYTHON, "-m", "ensurepip")
    wine(PYTHON, "-m", "pip", "install", *offline, *pins)
    wine(PYTHON, "-m", "pip", "install", *offline, "--editable", ".[dev,installer]")


def _copy_checkout() -> None:
    listed = subprocess.check_output(
        ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], cwd=ROOT
    )
    names = {Path(name) for name in os.fsdecode(listed).split("\0") if (ROOT / name).is_file()}
    for path in CHECKOUT.rglob("*.py"):
        if (name := path.relative_to(CHECKOUT)) not in names and name.parts[0] not in ("build", "dist"):
            path.unlink()
    for name in names:
        (CHECKOUT / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, CHECKOUT / name)


def set_up() -> None:
    """Only what has not been done for these very pins."""
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        raise SystemExit(
            f"These programs are needed: {', '.join(missing)}. docs/install.md says where they come from."
        )
    if not PYTHON.exists():
        _make_prefix()
    _fill_wines_gaps()
    _copy_checkout()
    pins = [f"{name}=={version}" for name, version in needed("dev", "installer").items()]
    stamp = (
        HOME
        / hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + " ".join(pins).encode()).hexdigest()[:16]
    )
    if not stamp.exists():
        _install_wheels(pins)
        stamp.touch()
