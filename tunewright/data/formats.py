"""What a file declares about itself. Each recogniser knows one make, and leaves all else to the general reader."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from tunewright.data.cells import split_unit


@dataclass(frozen=True)
class Declared:
    """Lines are counted from 1."""

    make: str = ""
    separator: str | None = None  # the character
    decimal: str | None = None
    names_line: int | None = None
    units_line: int | None = None
    time: str | None = None  # the name of the time columns
    time_unit: str = ""
    period: float | None = None  # seconds between rows
    date_order: str = ""
    missing: tuple[float, ...] = ()
    ignored: str = "(?!)"  # a pattern for the names of columns that hold no measurement
    name_and_unit: Callable[[str], tuple[str, str]] = split_unit
    has_remarks: bool = False  # to the right of its columns


def _find(lines: list[str], pattern: str) -> tuple[int | None, str]:
    """The first line that begins so, and the pattern's last group."""
    for number, line in enumerate(lines, 1):
        if found := re.match(f'"?{pattern}', line):
            return number, found[found.lastindex or 0]
    return None, ""


def _labview(lines: list[str]) -> Declared | None:
    if "LabVIEW Measurement" not in lines[0]:
        return None
    step = _find(lines, r"Delta_X\W+(\d+(?:[.,]\d+)?(?:E[-+]?\d+)?)")[1]
    first = _find(lines, "X_Value")[0] or 0
    lacks_time = _find(lines, r"X_Columns\W+No")[0] or re.match(r"[\t,;]", "".join(lines[first : first + 1]))
    is_timed = bool(_find(lines, r"X_Dimension\W+Time")[0])
    return Declared(
        "LabVIEW measurement file",
        decimal=_find(lines, r'Decimal_Separator"?[\t;,]"?([.,])')[1] or None,
        names_line=first or None,
        units_line=_find(lines, "Y_Unit_Label")[0],
        time=None if lacks_time else "X_Value",
        time_unit="s" * is_timed,
        period=float(step.replace(",", ".")) if step and is_timed else None,
        ignored="Comment|X_Value",
    )


def _campbell(lines: list[str]) -> Declared | None:
    """Its two-byte numbers end at 7999, or at 6999 in older loggers, which stands for over the range."""
    if not re.match(r'"?TOA5\b', lines[0]):
        return None
    return Declared("Campbell Scientific TOA5", names_line=2, units_line=3, missing=(7999, -7999, -6999))


def _twincat(lines: list[str]) -> Declared | None:
    if not (start := _find(lines[:5], "Starttime of export")[0]) or not (
        names := _find(lines[start:], r"Name\W")[0]
    ):
        return None
    units = _find(lines, r'Unit"?[\t;,]')[0]
    return Declared("TwinCAT Scope", names_line=start + names, units_line=units, time="Name", time_unit="ms")


def _rockwell(lines: list[str]) -> Declared | None:
    if not (names := _find(lines[:20], "Header:")[0]) or not _find(lines[:names], "Trend Name:")[0]:
        return None
    return Declared("Rockwell trend", names_line=names, date_order="month_first", ignored="Header:")


def _hobo_name(header: str) -> tuple[str, str]:
    """As in: Temp, °C (LGR S/N: 1, SEN S/N: 1, LBL: inlet)"""
    label, name = re.search(r"LBL: ([^)]+)", header), re.sub(r"\s*\((LGR|SEN|LBL).*\)$", "", header)
    if not (found := re.fullmatch(r".*, (?!GMT)([^,]+)", name)):
        return split_unit(header)[0], ""
    return label[1] if label else name, found[1]


def _hobo(lines: list[str]) -> Declared | None:
    if not re.search(r"LGR S/N|Coupler Detached|Host Connected", "".join(lines[:2])):
        return None
    has_units = bool(re.search(r", \S+ \(LGR", "".join(lines[:2])))
    return Declared("HOBO logger", name_and_unit=_hobo_name if has_units else split_unit, has_remarks=True)


def _energyplus(lines: list[str]) -> Declared | None:
    often = r"\((Hourly|TimeStep|Each Call|Daily|Monthly|RunPeriod)\)"
    if not re.match(rf'"?Date/Time.*\]{often}', lines[0]):
        return None
    return Declared(
        "EnergyPlus",
        date_order="month_first",
        name_and_unit=lambda header: split_unit(re.sub(often, "", header)),
    )


_RECOGNISERS = (_labview, _campbell, _twincat, _rockwell, _hobo, _energyplus)


def recognise(lines: list[str]) -> Declared:
    if not lines:
        return Declared()
    found = next(filter(None, (recogniser(lines) for recogniser in _RECOGNISERS)), Declared())
    stated = re.fullmatch(r'(?i)"?sep=(.)"?[\s,;]*', lines[0])
    return replace(found, separator=stated[1]) if stated else found
