"""Write files whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from tunewright.base.errors import CaseError


def cause_of(error: OSError, path: Path) -> str:
    """Windows lets a program, such as a spreadsheet, keep a file to itself."""
    may_be_held = isinstance(error, PermissionError) and os.access(path, os.F_OK)
    return (
        f"{(error.strerror or str(error)).rstrip('.')}."
        + " If it is open in another program, close it there." * may_be_held
    )


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once all of it is on the disk.

    A symbolic link is replaced, not followed: in a folder from elsewhere it may lead to any file of the user's.
    """
    try:
        is_link = path.is_symlink()
        if (
            path.exists() and not path.is_file() and (not is_link or path.parts[:2] == ("/", "dev"))
        ):  # a device or a pipe cannot be replaced
            with path.open("wb") as stream:
                yield stream
            return
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
            draft = Path(folder, "draft")
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists() and not is_link:
                shutil.copymode(path, draft)
            draft.replace(path)
    except OSError as error:
        raise CaseError(f"the file cannot be written: {cause_of(error, path)}", file=str(path)) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode())


def append_text(path: Path, text: str) -> None:
    if path.is_symlink():
        path.unlink()
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


def refuse_links(folder: Path, *patterns: str) -> None:
    """For files that a library writes in place."""
    for path in (path for pattern in patterns for path in folder.glob(pattern) if path.is_symlink()):
        raise CaseError(
            "this is a link to another place, which Tunewright will not write through. Remove it.",
            file=str(path),
        )
