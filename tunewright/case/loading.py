"""Read a case file."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from tunewright import limits
from tunewright.case.base import validate
from tunewright.case.checks import check_case
from tunewright.case.schema import FORMAT, Case
from tunewright.errors import CaseError


def load(path: str | os.PathLike[str]) -> Case:
    """Read and check a case and its data, or raise CaseError. This runs none of the case's code."""
    path = Path(path)
    return from_text(read_text(path), path)


def read_text(path: Path) -> str:
    try:
        if not path.is_file():
            raise CaseError(
                "this is not a file." if path.exists() else "there is no such file.", file=str(path)
            )
        if path.stat().st_size > limits.CASE_BYTES:
            raise CaseError(
                f"the file is larger than the limit of {limits.CASE_BYTES:,} bytes.", file=str(path)
            )
        raw = path.read_bytes()
    except OSError as error:
        raise CaseError(f"the file cannot be read: {error.strerror}.", file=str(path)) from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", "replace")
    return re.sub(r"\r+\n?", "\n", text)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise CaseError("the file is nested too deeply.", file=path.name) from None
    except ValueError as error:
        raise CaseError(f"this is not valid TOML: {error}.", file=path.name) from None
    version = content.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        cause = f"format {version} is newer than this Tunewright reads ({FORMAT}). Install a newer version."
        raise CaseError(cause, ("format",), file=path.name)
    return content


def from_text(text: str, path: Path) -> Case:
    """The case that `text` would be if saved at `path`."""
    content = parse_toml(text, path)
    try:
        plant, model = content.get("plant"), content.get("model")
        if isinstance(plant, dict) and isinstance(model, dict):
            content["model"] = {
                key: plant[key] for key in ("time_unit", "sample_time") if key in plant
            } | model
        case = validate(Case, content)
        case._path, case._text = path.absolute(), text
        if case.model:
            case.model._role = "model"
        for each in filter(None, (case.plant, case.model)):
            each._folder = case.path.parent
        check_case(case)
    except CaseError as error:
        error.file = path.name
        raise
    return case
