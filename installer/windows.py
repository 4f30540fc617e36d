"""The icon and setup.exe. NSIS also runs on Linux, so the script can be checked there."""

import os
import shutil
import subprocess
from pathlib import Path

import resources
from tunewright import __version__


def write_icon(path: Path) -> None:
    from PySide6.QtGui import QImage

    if not QImage(str(resources.FOLDER / "icons/tunewright.svg")).scaled(64, 64).save(str(path)):
        raise SystemExit(f"{path} could not be written.")


def build_setup(frozen: Path, version: str = __version__) -> Path:
    folders = os.pathsep.join(
        [os.environ["PATH"], str(Path(os.environ.get("PROGRAMFILES(X86)", ""), "NSIS"))]
    )
    if not (compiler := shutil.which("makensis", path=folders)):
        raise SystemExit("Install NSIS, which provides makensis.")
    name = frozen.parent / f"tunewright-{version}-setup.exe"
    defines = [f"-DVERSION={version}", f"-DPAYLOAD={frozen}", f"-DOUTPUT={name}"]
    subprocess.run([compiler, "-V2", *defines, Path(__file__).with_name("setup.nsi")], check=True)
    return name
