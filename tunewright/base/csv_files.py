"""Write signals and charts as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.charts import Chart
from tunewright.base.table_library import load_polars
from tunewright.base.writing import replacing


def inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe first."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _write_columns(path: Path, header: Sequence[str], columns: Sequence[Array]) -> None:
    load_polars()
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
