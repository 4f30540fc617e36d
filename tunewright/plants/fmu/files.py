"""Look inside an FMU, and unpack it. None of its code is run here."""

import re
import zipfile
from functools import lru_cache
from pathlib import Path
from typing import Any

from tunewright.base import limits
from tunewright.base.errors import CaseError, Key


def describe(path: Path, key: Key = ()) -> Any:
    if not path.is_file():
        raise CaseError(f"{path.name}: there is no such file.", key)
    try:
        return _describe(path, path.stat().st_mtime_ns)
    except CaseError as error:
        raise CaseError(f"{path.name}: {error.cause}", key) from None
    except Exception as error:  # FMPy reports a bad file with plain exceptions
        raise CaseError(f"{path.name}: this is not a readable FMU: {error}", key) from None


@lru_cache(maxsize=8)
def _describe(path: Path, _version: int) -> Any:
    import fmpy

    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > limits.FMU_BYTES:
        raise CaseError(f"unpacked, it is larger than the limit of {limits.FMU_BYTES:,} bytes.")
    for name in (member.filename.replace("\\", "/") for member in members):
        if name.startswith("/") or ":" in name or ".." in name.split("/"):
            raise CaseError(f"it holds '{name}', which would be written outside its folder.")
    description = fmpy.read_model_description(str(path), validate=False)
    if description.fmiVersion[0] not in "23" or not (description.coSimulation or description.modelExchange):
        raise CaseError("only FMI 2 and 3, as co-simulation or model exchange, can be run.")
    wanted = fmpy.platform if description.fmiVersion[0] == "2" else fmpy.platform_tuple
    present = sorted(
        {
            member.filename.split("/")[1]
            for member in members
            if member.filename.startswith("binaries/") and not member.is_dir()
        }
    )
    if wanted not in present:
        raise CaseError(
            f"it has no binary for {wanted}, only for: {', '.join(present) or 'none'}. Export it for this platform."
        )
    if description.coSimulation:  # FMPy does not read this one
        with zipfile.ZipFile(path) as archive:
            found = re.search(
                rb"""fixedInternalStepSize\s*=\s*["']([^"']+)""", archive.read("modelDescription.xml")
            )
        description.coSimulation.fixedInternalStepSize = float(found[1]) if found else None
    return description


def unpack(path: Path, folder: Path) -> Path:
    describe(path)
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    return folder
