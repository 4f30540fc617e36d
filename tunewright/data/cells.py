"""A file's first lines as rows of cells, and what kind of thing a cell holds."""

import csv
import io
import re
from functools import lru_cache
from typing import NamedTuple

from tunewright.data.numbers import is_number
from tunewright.data.stamps import stamp_kind

_COMPACT_STAMP = len("20260313080000")  # which would pass for a number
_LONGEST_CELL = 300  # characters that are looked at

TIME_WORD = re.compile(
    r"(?i)^(t|t[_ ]?(ms|s|sec|min|h)|secs?|seconds|minutes|hours|days|millis|ts|epoch|t_?stamp|x\(m?s\))$"
    r"|(^|[\W_]|date|elapsed|sim|run|unix)(time|zeit|aika|temps|tiempo|tempo|tid|tijd|czas|čas|время)"
    r"(stamp|string|stempel)?($|[\W_\d])|^(date|datum|fecha|uhrzeit|elapsed|heure|hora|дата)\b|^(时间|時間|時刻|日時|日期|시간)"
)
_SPELLINGS = {
    "ns": "ns nanoseconds?",
    "us": "us [µμ]s usecs? microseconds? micros",
    "ms": "ms msecs? milliseconds? millis",
    "s": "s secs? seconds? sek sekunden",
    "min": "mins? minutes? minuten",
    "h": "h hrs? hours? std stunden",
    "d": "d days? tage",
}
TIME_UNITS = dict(zip(_SPELLINGS, (1e-9, 1e-6, 1e-3, 1.0, 60.0, 3600.0, 86400.0), strict=True))


class Row(NamedTuple):
    line: int  # on which it begins, counted from 1
    cells: list[str]
    last_line: int


def time_unit_of(name: str, unit: str) -> str:
    """A key of TIME_UNITS, from a column's unit or from the end of its name, as in Time_ms. Empty if neither gives one."""
    is_unit = unit and not re.search(r"\d", unit)  # brackets may also hold the time of the first row
    word = unit.strip(". ") if is_unit else re.split(r"[\W_]+", name.rstrip(")]"))[-1]
    return next(
        (key for key, forms in _SPELLINGS.items() if re.fullmatch(forms.replace(" ", "|"), word, re.I)), ""
    )


def split_blanks(line: str) -> str:
    """With tabs for the blanks between cells. A bracketed unit, AM and PM stay with the cell before."""
    line = re.sub(r"(?i)(?<=\S)\s+([\[(]|[ap]m\b)", "\x01\\1", line.strip())
    return re.sub(r'("[^"]*")|\s+', lambda match: match[1] or "\t", line).replace("\x01", " ")


def rows_of_cells(lines: list[str], separator: str) -> list[Row]:
    """Those that are not empty. A quote that is not closed within a few lines spoils only its own."""
    if separator == " ":
        lines, separator = [split_blanks(line) for line in lines], "\t"
    rows, at = [], 0
    while at < len(lines):
        count = _lines_in_row(lines, at)
        text = io.StringIO(" ".join(lines[at : at + count]).replace("\0", ""))
        try:
            row = next(csv.reader(text, delimiter=separator, skipinitialspace=separator != "\t"), [])
        except csv.Error:
            row = []
        if any(cells := [" ".join(cell[:_LONGEST_CELL].split()) for cell in row]):
            rows.append(Row(at + 1, cells, at + count))
        at += count
    return rows


def _lines_in_row(lines: list[str], at: int) -> int:
    """A spreadsheet keeps the line breaks of a name, within quotes."""
    count = 1
    if lines[at].count('"') % 2 and re.search(r'(^|[\t;,|])"[^"]*$', lines[at]):
        for count, line in enumerate(lines[at + 1 :], 2):
            if line.count('"') % 2:
                return count if re.search(r'"\s*([\t;,|]|$)', line) else 1
            if '"' not in line and re.search(r"\d[\t;,|]-?\d", line):
                break
    return 1


@lru_cache(maxsize=50_000)
def cell_kind(cell: str) -> str:
    if is_number(cell):
        return (len(cell) == _COMPACT_STAMP and stamp_kind(cell)) or "number"
    return stamp_kind(cell) or "text"


def split_unit(header: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))", header)
    unit = (match[2] or match[3] or "").strip() if match else ""
    is_name = not match or re.fullmatch(r"\d+(,\s*\d+)*", unit) or match[1] == "der"  # as x[2] and der(x) are
    return (header, "") if is_name or not match else (match[1], unit)


def count_filled(row: list[str]) -> int:
    return sum(map(bool, row))
