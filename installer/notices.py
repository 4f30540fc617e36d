"""The licences of all that a frozen application holds."""

import re
import subprocess
import sys
from importlib.metadata import Distribution, distributions
from pathlib import Path

from installer.pruning import is_system_library

_LICENCE_FILE = re.compile(r"licen[cs]e|copying|notice", re.IGNORECASE)
_CASADI_PARTS = ("casadi", "casadi-sundials", "daqp-")
_FREE = re.compile(
    r"MIT|BSD|Apache|PSF|Python Software|LGPL|Lesser|MPL|Mozilla|ISC|Zlib|HPND|Unlicense|CC0|Public Domain"
)
_LIMITING = re.compile(r"(?i)non-?commercial|proprietary|evaluation|academic|SSPL|BUSL|Commons Clause")
_HEADING = """Tunewright includes the software below, unchanged, under its own licences.

Qt, PySide6, CasADi and asyncua are under the LGPL, version 3, whose text is in CasADi's entry. Their
sources are published by their projects under the versions named here, and `python start.py package`
builds the application with other versions of them. GCC's run-time libraries and PyInstaller's loader
come with exceptions that put no conditions on the programs that use them.
"""


def licence_of(package: Distribution) -> str:
    facts = package.metadata
    listed = (line.rpartition(":: ")[2] for line in facts.get_all("Classifier", []) if "License ::" in line)
    classifiers = [name for name in listed if name != "OSI Approved"]  # which names no licence
    return (
        facts.get("License-Expression")
        or " OR ".join(classifiers)
        or (facts.get("License") or "").partition("\n")[0]
        or next(
            (line for text in _texts(package) for line in text.splitlines()[:10] if _FREE.search(line)), ""
        )
    )


def is_gpl_only(licence: str) -> bool:
    """Whether every choice that the licence offers is the GPL or the AGPL."""
    strong = re.compile(r"(?<!L)GPL|(?<!Lesser )General Public", re.IGNORECASE)
    return all(strong.search(choice) and "LGPL" not in choice for choice in licence.split(" OR "))


def is_restricted(licence: str) -> bool:
    """Unless it is known to allow any use, and to be handed out."""
    return is_gpl_only(licence) or not _FREE.search(licence) or bool(_LIMITING.search(licence))


def _texts(package: Distribution) -> list[str]:
    files = [
        file
        for file in package.files or ()
        if _LICENCE_FILE.search(file.name) and file.suffix not in (".py", ".pyc")
    ]
    if package.name == "casadi":
        files = [
            file for file in files if "licenses" not in file.parts or file.parts[3].startswith(_CASADI_PARTS)
        ]
    texts = [Path(file.locate()).read_text(encoding="utf-8", errors="replace") for file in files]
    return list(dict.fromkeys(texts))


def _system_notice(library: str) -> str:
    owner = subprocess.run(["dpkg", "-S", f"*/{Path(library).name}"], capture_output=True, text=True).stdout
    notice = Path("/usr/share/doc", owner.partition(":")[0], "copyright")
    return notice.read_text(encoding="utf-8", errors="replace") if notice.is_file() else ""


def notices(sources: list[str], libraries: dict[str, str]) -> str:
    """`sources` are the files that went into the application, and `libraries` has the native ones' licences."""
    bundled = set(sources)
    entries = {
        "Python": [
            path.read_text(encoding="utf-8")
            for pattern in ("LICENSE*.txt", "lib/python*/LICENSE.txt")
            for path in Path(sys.base_prefix).glob(pattern)
        ][:1]
    }
    for package in sorted(distributions(), key=lambda package: package.name.lower()):
        is_bundled = any(str(file.locate()) in bundled for file in package.files or ())
        if is_bundled and not package.name.startswith(("tunewright", "pyinstaller")):
            if is_restricted(licence_of(package)):
                raise SystemExit(
                    f"{package.name} must not be bundled, as its licence is: {licence_of(package) or 'not stated'}"
                )
            entries[f"{package.name} {package.version}: {licence_of(package)}"] = _texts(package)
    for library in sorted(
        source for source in bundled if Path(source).is_absolute() and is_system_library(source)
    ):
        entries[Path(library).name] = [_system_notice(library)]
    entries["Native libraries"] = ["\n".join(f"{name}: {licence}" for name, licence in libraries.items())]
    return _HEADING + "".join(
        f"\n\n{'=' * 78}\n{name}\n\n" + "\n\n".join(texts) for name, texts in entries.items()
    )
