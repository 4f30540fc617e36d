"""Build into dist/. With --frozen-only, stop at the application's folder."""

import subprocess
import sys
from pathlib import Path

from installer import linux, windows
from installer.natives import check_natives
from installer.notices import notices

ROOT = Path(__file__).parents[1]
WORK, DIST = ROOT / "build", ROOT / "dist"
MOST_BYTES = 219e6


def freeze() -> Path:
    WORK.mkdir(exist_ok=True)
    if sys.platform == "win32":
        windows.write_icon(WORK / "tunewright.ico")
    options = ["--noconfirm", "--log-level=WARN", f"--workpath={WORK}", f"--distpath={DIST}"]
    subprocess.run(
        [sys.executable, "-m", "PyInstaller", *options, ROOT / "installer/tunewright.spec"], check=True
    )
    sources = (WORK / "tunewright/sources.txt").read_text(encoding="utf-8").splitlines()
    libraries = check_natives(DIST / "tunewright")
    (DIST / "tunewright/THIRD-PARTY-NOTICES.txt").write_text(notices(sources, libraries), encoding="utf-8")
    return DIST / "tunewright"


if __name__ == "__main__":
    frozen = freeze()
    if "--frozen-only" not in sys.argv:
        is_windows = sys.platform == "win32"
        for made in (
            [windows.build_setup(frozen)]
            if is_windows
            else [linux.build_deb(frozen, WORK), linux.build_archive(frozen)]
        ):
            print(f"{made.relative_to(ROOT)}: {made.stat().st_size / 1e6:.0f} MB")
            if made.stat().st_size > MOST_BYTES:
                raise SystemExit(f"That is more than {MOST_BYTES / 1e6:.0f} MB to download.")
