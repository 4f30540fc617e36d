"""Write files whole or not at all."""

import csv
import io
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, zip_longest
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


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe first."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if cell is None or cell != cell else cell


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in chain([header], rows))
        text.detach()


def write_csv(path: Path, columns: Mapping[str, Array]) -> None:
    columns = dict(columns)
    if "time" in columns:  # 0.30000000000000004 helps nobody
        columns["time"] = [float(f"{value:.15g}") for value in columns["time"].tolist()]  # type: ignore[assignment]
    write_rows(
        path, list(columns) or ["time"], zip_longest(*(map(float, values) for values in columns.values()))
    )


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
    write_rows(path, header, zip_longest(*(map(float, values) for values in columns)))
