"""The .deb and the portable archive."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import resources
from app.launch import QT_LIBRARIES
from tunewright import __version__

_DEPENDS = [
    *QT_LIBRARIES.values(),
    "libstdc++6",
    "zlib1g",
    "libx11-xcb1",
    "libxcb-randr0",
    "libxcb-render0",
    "libxcb-shm0",
    "libxcb-sync1",
    "libxcb-xfixes0",
    "fonts-dejavu-core",
]
_SUMMARY = "Tune controllers and models against simulations and plant data"
_MENU_ENTRY = f"""[Desktop Entry]
Type=Application
Name=Tunewright
Comment={_SUMMARY}
Exec=tunewright %f
Icon=tunewright
Terminal=false
Categories=Science;Engineering;
"""


def build_archive(frozen: Path) -> Path:
    name = frozen.parent / f"tunewright-{__version__}-linux-{platform.machine()}.tar.xz"
    command = ["tar", "--owner=0", "--group=0", "-cJf", name, "-C", frozen.parent, frozen.name]
    subprocess.run(command, check=True, env=os.environ | {"XZ_OPT": "-3 -T0"})
    return name


def build_deb(frozen: Path, work: Path) -> Path:
    root = work / "deb"
    shutil.rmtree(root, ignore_errors=True)
    shutil.copytree(frozen, root / "opt/tunewright", symlinks=True)
    architecture = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    control = {
        "Package": "tunewright",
        "Version": __version__,
        "Architecture": architecture,
        "Maintainer": "The Tunewright project",
        "Section": "science",
        "Priority": "optional",
        "Installed-Size": sum(path.lstat().st_size for path in root.rglob("*")) // 1024,
        # The bundled Python needs the C library that it was built beside.
        "Depends": ", ".join([f"libc6 (>= {platform.libc_ver()[1]})", *_DEPENDS]),
        "Description": _SUMMARY,
    }
    files = {
        "DEBIAN/control": "".join(f"{key}: {value}\n" for key, value in control.items()),
        "usr/share/applications/tunewright.desktop": _MENU_ENTRY,
        "usr/share/icons/hicolor/scalable/apps/tunewright.svg": (
            resources.FOLDER / "icons/tunewright.svg"
        ).read_text(),
        "usr/share/doc/tunewright/copyright": "See /opt/tunewright/THIRD-PARTY-NOTICES.txt\n",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    (root / "usr/bin").mkdir()
    (root / "usr/bin/tunewright").symlink_to("/opt/tunewright/tunewright")
    name = frozen.parent / f"tunewright_{__version__}_{architecture}.deb"
    subprocess.run(["dpkg-deb", "--root-owner-group", "-Zxz", "-z3", "--build", root, name], check=True)
    return name
