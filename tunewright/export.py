"""Write files whole or not at all."""

import csv
import io
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from tunewright.arrays import Array
from tunewright.errors import CaseError
from tunewright.views import Chart


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once all of it is on the disk."""
    try:
        path = path.resolve()
        if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
            with path.open("wb") as stream:
                yield stream
            return
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
            draft = Path(folder, "draft")
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path)
    except OSError as error:
        raise CaseError(f"the file cannot be written: {error.strerror}.", file=str(path)) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode())


def inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe first."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_columns(path: Path, header: Sequence[str], columns: Sequence[Array]) -> None:
    import polars as pl

    heading = io.StringIO()
    csv.writer(heading, lineterminator="\n").writerow(map(inert, header))
    rows = max(map(len, columns), default=0)
    padded = (
        np.pad(np.asarray(values, float), (0, rows - len(values)), constant_values=np.nan)
        for values in columns
    )
    table = pl.DataFrame([pl.Series(str(i), values, nan_to_null=True) for i, values in enumerate(padded)])
    with replacing(path) as stream:
        stream.write(heading.getvalue().encode())
        stream.flush()
        table.write_csv(stream, include_header=False)


def write_csv(path: Path, columns: Mapping[str, Array]) -> None:
    columns = dict(columns)
    if len(columns.get("time", ())):  # 0.30000000000000004 helps nobody
        columns["time"] = np.round(columns["time"], 13 - int(np.log10(np.abs(columns["time"]).max() or 1)))
    _write_columns(path, list(columns) or ["time"], list(columns.values()))


def write_charts_csv(path: Path, charts: Sequence[Chart]) -> None:
    """A column per series, and an x column wherever x differs from the series before."""
    header: list[str] = []
    columns: list[Array] = []
    x = None
    for chart in charts:
        for series in chart.series:
            if x is None or not np.array_equal(x, series.x):
                header.append(chart.x_label)
                columns.append(x := series.x)
            name = chart.title if series.name == chart.title else f"{chart.title}: {series.name}"
            for suffix, values in (("", series.y), (" (upper)", series.upper)):
                if values is not None:
                    header.append(name + suffix + (f" [{chart.unit}]" if chart.unit else ""))
                    columns.append(values)
    _write_columns(path, header, columns)
