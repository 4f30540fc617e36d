"""A file's first lines as one separator divides them: where the data begins, and how much of it that explains."""

import re
from collections import Counter
from dataclasses import replace

from tunewright.base import limits
from tunewright.base.errors import CaseError
from tunewright.data.cells import Row, cell_kind, count_filled, rows_of_cells
from tunewright.data.formats import Declared
from tunewright.data.header import Header
from tunewright.data.numbers import common_suffix
from tunewright.data.source import Source
from tunewright.data.statements import with_statements

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "blank": " ", "none": "\x1f"}

# How much is looked at: little enough to be quick on a wide file.
_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS, _ROWS_SCORED, _CELLS_SCORED, _LATER_ROWS = 8_000, 20, 30, 40, 40
_LONGEST_FOOTER = 12  # rows
_READABLE_SHARE = 0.4  # of the later rows; under half, as they may begin within a long title
_RAGGED_SHARE = 0.1  # with more short rows than this, they are the file's habit and not damage
# What a character is worth that stands in a word, and in cells that should have been divided. In a number it is worth 1.
_WORD, _UNDIVIDED = 0.7, 0.1


def _without_footer(rows: list[Row]) -> list[Row]:
    """Totals and remarks under a short table would pass for its typical rows."""
    timed = [i for i, row in enumerate(rows) if cell_kind(row.cells[0]) != "text"]
    is_table = len(timed) > 1 and timed[-2] == timed[-1] - 1 and len(rows) - timed[-1] <= _LONGEST_FOOTER
    # A long table's rows begin with a tag's name, and hold a time further on. A shorter pair leaves its cells empty.
    below = [row.cells for row in rows[timed[-1] + 1 :]] if is_table else []
    goes_on = (
        sum(
            not cells[0]
            or any(cell_kind(cell) in ("stamp", "date", "clock") for cell in cells[1:_CELLS_SCORED])
            for cells in below
        )
        > 1
    )
    return rows[: timed[-1] + 1] if is_table and not goes_on else rows


def _keyed_rows(rows: list[list[str]]) -> list[bool]:
    """Which rows are like the later ones in the first column where those hold numbers or times."""
    holding = [row for row in rows if any(cell_kind(cell) != "text" for cell in row[:_CELLS_SCORED] if cell)]
    later = holding[len(holding) // 2 :][-_LATER_ROWS:]
    for key in range(min(max(map(len, later), default=0), _CELLS_SCORED)):
        kinds = Counter(cell_kind(row[key]) for row in later if key < len(row) and row[key])
        if (readable := kinds.total() - kinds["text"]) >= max(1, _READABLE_SHARE * len(later)):
            unlike = ("text", "number") if kinds["number"] < readable / 2 else ("text",)
            return [key < len(row) and cell_kind(row[key]) not in unlike for row in rows]
    return []


def _find_start(rows: list[list[str]]) -> int:
    if not any(keyed := _keyed_rows(rows)):
        raise CaseError("no rows of numbers or times were found in it.")
    start, last = keyed.index(True), len(keyed) - 1 - keyed[::-1].index(True)
    # A title such as "From; 13.03.2026" looks like data, but a line of words follows it, which the rows below fit better.
    for i in range(start + 1, last):
        if not keyed[i] and i > start and all(cell_kind(cell) == "text" for cell in rows[i]):
            above = [row for row, is_keyed in zip(rows[start:i], keyed[start:i], strict=True) if is_keyed]
            is_wider = count_filled(rows[i]) > max(map(count_filled, above))
            is_twin = any(rows[i] == row for row in rows[:start])
            if (is_wider or all(row[0].endswith(":") for row in above)) and not is_twin:
                start = keyed.index(True, i)
    return start


def _worth(cell: str) -> float:
    if cell_kind(cell) != "text" or common_suffix([cell]):
        return 1.0
    return _UNDIVIDED if re.search(r"\d[,;|]|[,;|][-+]?\d|\d [-+]?\d+(?![\d:])", cell) else _WORD


class Table:
    """`first_line` is where the data begins. `declared` includes what its title states, and the user's corrections."""

    def __init__(self, lines: list[str], separator_name: str, source: Source, declared: Declared) -> None:
        self.separator_name, self.separator = separator_name, SEPARATORS[separator_name]
        if max((line.count(self.separator) for line in lines), default=0) > limits.DATA_TAGS * (
            20 if self.separator == " " else 1
        ):
            raise CaseError(f"it has more than the limit of {limits.DATA_TAGS:,} columns.")
        rows = _without_footer(rows_of_cells(lines, self.separator))
        given = {"names_line": source.header_row, "units_line": source.units_row}
        declared = replace(declared, **{key: line for key, line in given.items() if line is not None})  # type: ignore[arg-type]
        least = source.first_row or max(declared.names_line or 0, declared.units_line or 0) + 1
        start = sum(row.line < least for row in rows)
        if source.first_row and start == len(rows):
            raise CaseError(f"no data was found from line {least} on.", ("first_row",))
        start += 0 if source.first_row else _find_start([row.cells for row in rows[start:]])
        self.first_line, self.body = rows[start].line, [row.cells for row in rows[start:]]
        width = Counter(map(len, self.body)).most_common(1)[0][0]
        self.declared = with_statements(declared, rows[:start])
        sample = self.body[: max(_FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS // width)]
        self.header = header = Header(rows[:start], sample, width, self.separator, self.declared)
        self.used_width = (
            max(
                (
                    i
                    for i, each in enumerate(header.columns)
                    if each.cells or (each.header and each.kind != "ignored")
                ),
                default=0,
            )
            + 1
        )
        self.is_ragged = sum(len(row) < self.used_width for row in self.body) > max(
            2, _RAGGED_SHARE * len(self.body)
        )
        self.share = sum(map(len, lines[self.first_line - 1 : rows[-1].line])) / max(sum(map(len, lines)), 1)

    def explained(self) -> float:
        """From 0 to 2: high when most of the file is data, in rows that are equally wide, of numbers and times."""
        rows = self.body[:: 1 + len(self.body) // _ROWS_SCORED]
        cells = [cell for row in rows for cell in row[:_CELLS_SCORED]]
        worth = sum(len(cell) * _worth(cell) for cell in cells) / max(sum(map(len, cells)), 1)
        return float(self.share**0.5 * worth * (1 + max(Counter(map(len, rows)).values()) / len(rows)))
