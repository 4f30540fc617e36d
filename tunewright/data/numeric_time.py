"""A time column of plain numbers: elapsed time, or dates as a spreadsheet, Unix or Windows counts them."""

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.findings import Finding
from tunewright.base.units import SECONDS
from tunewright.data import concerns
from tunewright.data.cells import TIME_UNITS, time_unit_of
from tunewright.data.dating import Times
from tunewright.data.formats import Declared
from tunewright.data.header import FileColumn
from tunewright.data.source import Source

_EXCEL_1970 = 25569.0
_MILLISECOND_DIGITS = 9  # a day needs this many decimals to hold milliseconds
_SAME_STEP = 0.02

# Counts in a second, and the seconds from their zero to 1970.
_COUNTS = {
    "unix": (1, 0),
    "unix_ms": (1e3, 0),
    "unix_us": (1e6, 0),
    "unix_ns": (1e9, 0),
    "filetime": (1e7, 11_644_473_600),
    "ticks": (1e7, 62_135_596_800),
}
# Numbers that all lie in one of these ranges are dates from about 1990 to 2070, and no elapsed time.
_DATE_RANGES = {"excel": (30_000, 60_000)} | {
    name: ((9e8 + zero) * count, (4e9 + zero) * count) for name, (count, zero) in _COUNTS.items()
}


def numbers_as_times(
    values: Array,
    column: FileColumn,
    source: Source,
    declared: Declared,
    seconds: float,
    findings: list[Finding],
) -> Times:
    """Dates in seconds since 1970; other times in units of `seconds`."""
    form: str | None = source.time_format
    if form is None and not source.time_unit and (form := _date_form(values, column)):
        text = (
            f"The numbers in '{column.name}' were read as {form} dates; time_format = \"number\" keeps them."
        )
        findings.append(concerns.DATES_FROM_NUMBERS(text))
    if form == "excel":
        digits = max((len(cell.replace(",", ".").partition(".")[2]) for cell in column.cells), default=0)
        return Times(
            np.round((values - _EXCEL_1970) * SECONDS["d"], 3 if digits >= _MILLISECOND_DIGITS else 0), True
        )
    if form in _COUNTS:
        count, zero = _COUNTS[form]
        return Times(np.round(values / count - zero, 6), True, None if form == "ticks" else 0.0)
    unit = (
        source.time_unit
        or declared.time_unit
        or time_unit_of(column.name, column.unit)
        or _unit_by_step(values, declared.period)
    )
    if (factor := TIME_UNITS.get(unit, seconds) / seconds) != 1 and not source.time_unit:
        findings.append(
            concerns.TIMES_CONVERTED(f"The times in '{column.header}' are in {unit}, and were converted.")
        )
    return Times(values * factor, False)


def _unit_by_step(values: Array, period: float | None) -> str:
    """The one in which the rows are as far apart as the file says."""
    if not period or len(known := values[~np.isnan(values)]) < 2:
        return ""
    step = float(np.median(np.diff(known)))
    return next((unit for unit, size in TIME_UNITS.items() if abs(step * size / period - 1) < _SAME_STEP), "")


def _date_form(values: Array, column: FileColumn) -> str | None:
    if np.isnan(values).all() or column.unit in TIME_UNITS:
        return None
    low, high = np.nanmin(values), np.nanmax(values)
    form = next((name for name, (first, last) in _DATE_RANGES.items() if first < low and high < last), None)
    is_plain_count = not np.nanmax(values % 1) and "dat" not in column.name.casefold()
    return (
        None
        if form == "excel" and (is_plain_count or time_unit_of(column.name, "") not in ("", "d"))
        else form
    )
