"""A fingerprint of the code that a plant would run, to tie the user's consent to."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

from tunewright.case.schema import Plant, is_file

_CODE = {
    ".py",
    ".pyc",
    ".pyd",
    ".so",
    ".dll",
    ".dylib",
    ".sh",
    ".bat",
    ".cmd",
    ".ps1",
    ".exe",
    ".m",
    ".r",
    ".jl",
}
_MOST_BESIDE = 2000  # files of code


def _named(plant: Plant) -> list[Path]:
    words = (word.replace("{case}", str(plant.folder)).rpartition("=")[2] for word in plant.command)
    names = [plant.file, *plant.files, *plant.command, *words]
    return [
        plant.folder / name
        for name in filter(None, names)
        if "\0" not in name and is_file(plant.folder / name)
    ]


def _beside(folder: Path) -> list[Path]:
    """What a script in this folder may import or call: the code in it, and in the packages beneath it."""
    found, pending = list[Path](), [folder]
    while pending and len(found) < _MOST_BESIDE:
        for path in sorted(pending.pop().iterdir()):
            if (
                path.is_dir()
                and not path.is_symlink()
                and path.name.isidentifier()
                and path.name != "__pycache__"
            ):
                pending += [path] * any(path.glob("*.py"))
            elif path.suffix.lower() in _CODE and is_file(path):
                found.append(path)
    return found


def code_digest(plants: Iterable[Plant]) -> str:
    """Of the commands, the files that they name, and the code that lies beside a script."""
    total = hashlib.sha256()
    for plant in plants:
        named = _named(plant)
        scripts = [path for path in named if path.suffix.lower() in _CODE]
        folders = {path.parent for path in scripts if not plant.command or path.is_relative_to(plant.folder)}
        total.update(json.dumps([plant.kind, plant.command]).encode())
        for path in sorted({*named, *(each for folder in folders for each in _beside(folder))}):
            with path.open("rb") as file:
                total.update(
                    path.name.encode(errors="replace") + hashlib.file_digest(file, "sha256").digest()
                )
    return total.hexdigest()
