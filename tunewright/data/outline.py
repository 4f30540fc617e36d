"""A file's first lines, with what each was taken for. It is there for a file that cannot be read, too."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tunewright.base.errors import CaseError
from tunewright.data.layout import likeliest
from tunewright.data.source import Source
from tunewright.data.text import TextFile

_DATA_LINES, _LONGEST_LINE = 40, 600


@dataclass
class Outline:
    """Lines are counted from 1, and 0 is none."""

    lines: list[str] = field(default_factory=list)
    names_line: int = 0
    units_line: int = 0
    first_line: int = 0
    columns: list[str] = field(default_factory=list)
    time: str = ""
    is_numeric: bool = False  # its time
    is_clock: bool = False  # with no date


def outline_of(path: Path, source: Source) -> Outline:
    found, text = Outline(), ""
    with suppress(OSError, CaseError):
        file = TextFile(path, source)
        text = next(file.chunks(), "")
        table, roles = likeliest(text, source, file.is_spreadsheet)
        found.names_line, found.units_line = (
            row.line if row else 0 for row in (table.header.names, table.header.units)
        )
        found.first_line, found.columns = table.first_line, [each.name for each in table.header.columns]
        if not isinstance(roles, CaseError):
            parts = roles.groups[0].time
            found.time, found.is_numeric = (
                " + ".join(found.columns[i] for i in parts.values()),
                "number" in parts,
            )
            found.is_clock = [table.header.columns[i].kind for i in parts.values()] == ["clock"]
    count = (found.first_line or 10 * _DATA_LINES) + _DATA_LINES
    found.lines = [line[:_LONGEST_LINE] for line in text.split("\n", count)[:-1]]
    return found
