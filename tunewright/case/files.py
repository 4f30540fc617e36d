"""A case file as text, and as plain tables."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from tunewright.base import limits
from tunewright.base.errors import CaseError
from tunewright.case.schema import FORMAT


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
