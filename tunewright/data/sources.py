"""The data sets of a case, read once for as long as their files stay the same."""

from functools import lru_cache
from pathlib import Path

from tunewright.case.schema import Case, Column, Source
from tunewright.data.dataset import Dataset, Tag
from tunewright.errors import CaseError, Key, suggest


def open_data(path: Path, source: Source, key: Key = ()) -> Dataset:
    try:
        if not path.is_file():
            raise CaseError("this is not a file." if path.exists() else "there is no such file.")
        status = path.stat()
        return _read(path, source.model_dump_json(exclude_defaults=True), status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise CaseError(f"{source.file}: the file cannot be read: {error.strerror}.", key) from None
    except CaseError as error:
        raise CaseError(
            f"{source.file}: {error.cause}", key + (error.key or ("file",)) if key else ()
        ) from None


@lru_cache(maxsize=32)
def _read(path: Path, source: str, *_version: int) -> Dataset:
    from tunewright.data.reader import read_data  # the table library is slow to import

    return read_data(path, Source.model_validate_json(source))


def case_data(case: Case, name: str, key: Key = ()) -> Dataset:
    if name not in case.data:
        raise CaseError(f"there is no data set '{name}'.{suggest(name, case.data)}", key)
    return open_data(case.path.parent / case.data[name].file, case.data[name], ("data", name))


def case_tag(case: Case, column: Column, key: Key) -> Tag:
    return case_data(case, column.data, (*key, "data")).tag(column.column, (*key, "column"))
