"""Data sets, read once for as long as their files stay the same."""

import threading
from functools import lru_cache
from pathlib import Path

import numpy as np

from tunewright.base.errors import CaseError, Key
from tunewright.base.table_library import load_polars
from tunewright.base.units import SECONDS
from tunewright.base.writing import cause_of
from tunewright.data.dataset import Dataset, Tag
from tunewright.data.preparing import prepare_data
from tunewright.data.source import Source

_PREPARATION = {"use", "exclude", "validation", "resample", "filter"}
_locks: dict[Path, threading.Lock] = {}


def open_data(path: Path, source: Source, key: Key = (), time_unit: str = "s") -> Dataset:
    if source.is_live:  # it stands in for the server, so that a case can be checked without calling it
        if not source.tags:
            raise CaseError("a server needs at least one tag.", (*key, "tags"))
        return Dataset({name: Tag(name, np.zeros(1), np.zeros(1)) for name in source.tags})
    if not source.file:
        raise CaseError("this key is needed, and is missing.", (*key, "file"))
    try:
        if not path.is_file():
            raise CaseError("this is not a file." if path.exists() else "there is no such file.")
        status = path.stat()
        with _locks.setdefault(path, threading.Lock()):  # two threads that want one file read it once
            return _prepared(path, _Settings(source), time_unit, (status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise CaseError(f"{source.file}: the file cannot be read: {cause_of(error, path)}", key) from None
    except CaseError as error:
        raise CaseError(
            f"{source.file}: {error.cause}", key + (error.key or ("file",)) if key else ()
        ) from None


class _Settings:
    """A source as a key of a cache."""

    def __init__(self, source: Source, ignored: set[str] | None = None) -> None:
        self.source, self._text = source, source.model_dump_json(exclude=ignored)

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Settings) and other._text == self._text


@lru_cache(maxsize=24)
def _prepared(path: Path, settings: _Settings, time_unit: str, version: tuple[int, int]) -> Dataset:
    return prepare_data(
        _read(path, _Settings(settings.source, _PREPARATION), time_unit, version), settings.source
    )


@lru_cache(maxsize=24)
def _read(path: Path, settings: _Settings, time_unit: str, _version: tuple[int, int]) -> Dataset:
    load_polars()
    from tunewright.data.reader import read_data

    return read_data(path, settings.source, SECONDS[time_unit])
