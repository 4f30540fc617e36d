"""Find the names and the units of a file's columns, in the rows above its data."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, pairwise

from tunewright.base.errors import CaseError
from tunewright.data.cells import TIME_WORD, Row, cell_kind, count_filled, split_unit
from tunewright.data.formats import Declared
from tunewright.data.numbers import common_suffix

_CELLS_JUDGED = 40  # of a column, to tell its kind
_ROWS_JUDGED = 60  # above the data
_NAMED_SHARE = 0.5  # of the columns in use, that a row must fill to be their names
_POOR_NAME = 0.4  # what a number, a unit or a type is worth as one
_NEARLY_AS_GOOD = 0.2  # of the columns; among rows that name them so nearly as well, the place decides

_UNIT = re.compile(
    r"(?i)^([\[(].*[\])]|[-%°º℃].*|deg.*|.{1,6}/.{1,6}|[kmµuh]?(s|g|l|m|w|v|a|j|pa|bar[ag]?|wh|hz|k|va|var|ohm|nm)|c|f|t|h|d|min|sec"
    r"|psi[ag]?|rpm|pp[mb]|ph|m3|m³|cm|gpm|ntu|units?|unitless|einheit|volts?|amps?|watts?|percent|celsius|kelvin|seconds|minutes|hours)$"
)
_TYPE = re.compile(
    r"(?i)#?(datatype|analog|digital|float|double|real|lreal|u?int|dint|bool(ean)?|string|long|number"
    r"|avg|smp|true|false|datetime.*)\d*"
)
_UNITS_LABEL = re.compile(r"(?i)(eng(ineering|\.)?\s*)?units?:?|einheit(en)?:?")
_REMARKS = re.compile(r"(?i)comments?|notes?|remarks?|kommentar|bemerkung")


@dataclass
class FileColumn:
    """A column. `kind` is number, stamp, date, clock, text, empty or ignored."""

    header: str
    name: str
    unit: str
    kind: str
    cells: list[str]  # the first ones that are not empty
    alias: str = ""  # its name in its own header cell alone


class Header:
    """`names` and `units` are the rows that were taken as those, and `upper` has the cells above the names.

    `width` is the number of cells in a row. `fault` says why the names do not fit the rows, if they do not.
    """

    def __init__(
        self, above: list[Row], body: list[list[str]], width: int, separator: str, declared: Declared
    ) -> None:
        heads = [
            row._replace(cells=_without_comment_mark(row.cells, separator)) for row in above[-_ROWS_JUDGED:]
        ]
        self.width = _width(heads, body, width)
        cells = [[row[i] for row in body if i < len(row) and row[i]] for i in range(self.width)]
        self._kinds, self._separator, self.fault = [*map(_column_kind, cells)], separator, ""
        self.names = (
            self._names_row(heads)
            if declared.names_line is None
            else _row_at(above, declared.names_line, "header_row")
        )
        self.units = (
            self._units_row(heads)
            if declared.units_line is None
            else _row_at(above, declared.units_line, "units_row")
        )
        higher = [row for row in heads if self.names and row.line < self.names.line][-1:]
        self.upper = higher[0].cells if higher else []
        is_just_above = any(self.names and row.last_line + 1 == self.names.line for row in higher)
        names = self._fitted(_without_comment_mark(self.names.cells, separator)) if self.names else []
        units = self._aligned(_without_comment_mark(self.units.cells, separator)) if self.units else []
        self._take(self._with_times_names(names, heads), units, cells, declared)
        if is_just_above and not declared.make and len(self.upper) <= self.width:
            self._name_merged_cells()

    def _with_times_names(self, names: list[str], heads: list[Row]) -> list[str]:
        """A recorder names its time columns in a line of their own, beneath the tags' and their units."""
        last = (
            heads[-1].cells
            if heads
            and names
            and heads[-1].line not in (row and row.line for row in (self.names, self.units))
            else []
        )
        count = count_filled(last)
        is_of_times = (
            1 < count < self.width
            and all(last[:count])
            and _names_a_time(last) > 1
            and not any(names[1:count])
        )
        return [*last[:count], *names[count:]] if is_of_times else names

    def _take(self, names: list[str], units: list[str], cells: list[list[str]], declared: Declared) -> None:
        self.is_short = bool(names) and any(cells[len(names) :])
        names, units = ((each + [""] * self.width)[: self.width] for each in (names, units))
        self.columns = [
            _column(*each, declared)
            for each in zip(range(self.width), names, units, self._kinds, cells, strict=True)
        ]

    def _share_named(self, row: list[str], may_be_units: bool) -> float:
        """Of the columns that need a name. A name is a word, unlike its neighbours, and no unit or type."""
        row = self._aligned(row)
        wanted = [i for i, kind in enumerate(self._kinds) if kind in ("number", "text")] or [0]
        cells = [row[i] for i in wanted if i < len(row) and row[i]]
        if len(cells) < _NAMED_SHARE * len(wanted) or len(row) < min(2, self.width):
            return 0.0
        is_unit = [
            may_be_units and _UNIT.match(cell) and (len(cell) > 1 or not cell.isalpha()) for cell in cells
        ]
        worth = sum(
            _POOR_NAME if unit or cell_kind(cell) != "text" or _TYPE.fullmatch(cell) else 1
            for cell, unit in zip(cells, is_unit, strict=True)
        )
        return worth / len(wanted) * (1 + len(set(cells)) / len(cells)) / 2

    def _naming_best(self, rows: list[Row]) -> list[Row]:
        full = [row for row in rows if self._share_named(row.cells, False)]
        shares = [
            self._share_named(row.cells, len(full) > 1 and _names_a_time(row.cells) < 2) for row in full
        ]
        good = [
            row for row, share in zip(full, shares, strict=True) if share >= max(shares) - _NEARLY_AS_GOOD
        ]
        return [row for row in good if count_filled(row.cells) <= self.width] or good

    def _names_row(self, heads: list[Row]) -> Row | None:
        # A title may have more cells than the rows do. Just above them, that is a fault of the separator.
        fitting = [
            row
            for row in heads
            if count_filled(row.cells) <= self.width + 1 and not _is_remark(row.cells, self.width)
        ]
        widest = max((count_filled(row.cells) for row in fitting), default=0)
        if heads and widest < self.width - 1 and count_filled(heads[-1].cells) > self.width:
            return heads[-1] if {*map(cell_kind, heads[-1].cells)} == {"text"} else None
        # Of several, the names are the first of those that run on into the data; better still if they name the time.
        good = self._naming_best(fitting)
        near = [row for row in good if _runs_on(heads[heads.index(row) :])]
        timed = [row for row in good if _names_a_time(row.cells)]
        return next(iter([row for row in timed if row in near] or timed[-1:] or near or good[-1:]), None)

    def _units_row(self, heads: list[Row]) -> Row | None:
        if not self.names:
            return None
        others = [
            row for row in heads if row.line != self.names.line and len(row.cells) >= min(2, self.width)
        ]
        if labelled := [
            row for row in others if _UNITS_LABEL.fullmatch(row.cells[0]) and len(row.cells) >= self.width - 1
        ]:
            return labelled[-1]
        below = [row for row in others if row.line > self.names.line][::-1]
        shares = [
            sum(bool(_UNIT.match(cell)) for cell in row.cells[1:] or row.cells)
            / max(count_filled(row.cells[1:]), 1)
            for row in below
        ]
        return below[shares.index(max(shares))] if max(shares, default=0) >= 0.5 else None

    def _aligned(self, names: list[str]) -> list[str]:
        """One name may stand for a date and a clock, or they may have none."""
        timing = next((i for i, kind in enumerate(self._kinds) if kind not in ("stamp", "date", "clock")), 0)
        if not 0 < (lacking := self.width - len(names)) <= timing:
            return names
        if lacking < timing:
            return [names[0], *[""] * lacking, *names[1:]]
        is_unnamed = self._kinds[-1] != "empty" and not TIME_WORD.search(names[0]) and self._separator == " "
        return [""] * lacking * is_unnamed + names

    def _fitted(self, names: list[str]) -> list[str]:
        if len(names) == self.width + 1 and _REMARKS.fullmatch(names[-1]):
            return names[:-1]
        if count_filled(names) > self.width:
            assert self.names
            self.fault = (
                f"line {self.names.line} has {len(names)} names, but the rows have {self.width} cells"
            )
        return self._aligned(names)

    def _name_merged_cells(self) -> None:
        """A merged cell holds its text in its first column alone. It tells apart the names that repeat beneath it."""
        counts = Counter(each.name for each in self.columns)
        upper = (self.upper + [""] * self.width)[: self.width]
        if count_filled(upper[1:]) < 2 or any(cell.endswith(":") for cell in upper) or self._separator == " ":
            return
        spread = accumulate(upper, _carried)
        for each, own, above in zip(self.columns, upper, spread, strict=False):
            name, unit = split_unit(above)
            if own and not each.header:
                each.header, each.name, each.unit = above, name, each.unit or unit
            elif (
                above and counts[each.name] > 1 and each.kind == "number" and not TIME_WORD.search(each.name)
            ):
                each.name, each.unit = f"{name} {each.name}", each.unit or unit


def _width(heads: list[Row], body: list[list[str]], usual: int) -> int:
    """A header's, if some rows are as wide."""
    widths = {*map(len, body)}
    return max(
        [
            usual,
            *(len(row.cells) for row in heads if len(row.cells) in widths and count_filled(row.cells) > 1),
        ]
    )


def _carried(last: str, cell: str) -> str:
    return cell or last


def _runs_on(rows: list[Row]) -> bool:
    """With no empty line or heading among them."""
    return all(
        later.line == row.last_line + 1 and count_filled(later.cells) > 1 for row, later in pairwise(rows)
    )


def _row_at(above: list[Row], line: int, key: str) -> Row | None:
    if line and not any(row.line == line for row in above):
        raise CaseError(f"line {line} is empty, or is not above the data.", (key,))
    return next((row for row in above if row.line == line), None)


def _is_remark(row: list[str], width: int) -> bool:
    """Such as 'Operator:, Anna', above a table that has more columns."""
    return row[0].endswith((":", "=")) and count_filled(row) < width


def _without_comment_mark(row: list[str], separator: str) -> list[str]:
    row = [row[0].lstrip("#% ") if len(row[0]) > 1 else row[0], *row[1:]]
    return (row[1:] or row) if row[0] in ("#", "%") and separator == " " else row


def _names_a_time(row: list[str]) -> int:
    """2 if it does so plainly, and 1 with a word that may be a unit."""
    if {*map(cell_kind, row)} & {"stamp", "date", "clock"}:
        return 0
    words = [cell for cell in row if TIME_WORD.search(split_unit(cell)[0])]
    return max((1 if _UNIT.match(word) or word.casefold() == "ts" else 2 for word in words), default=0)


def _column(
    place: int, header: str, unit_cell: str, kind: str, cells: list[str], declared: Declared
) -> FileColumn:
    name, unit = declared.name_and_unit(header)
    unit_cell = unit_cell.strip("[]() ")
    is_none = (
        unit_cell in ("None", "unitless") or _UNITS_LABEL.fullmatch(unit_cell) or unit_cell.endswith("_Label")
    )
    unit = unit or unit_cell * (not is_none) or common_suffix(cells)
    kind = "ignored" if re.fullmatch(declared.ignored, name) and name != declared.time else kind
    return FileColumn(
        header, name or f"column{place + 1}", unit, kind, cells, split_unit(header)[0] or f"column{place + 1}"
    )


def _column_kind(cells: list[str]) -> str:
    kinds = Counter(map(cell_kind, cells[:: 1 + len(cells) // _CELLS_JUDGED]))
    texts = kinds.pop("text", 0)
    if not kinds:
        return "empty" if not texts else "number" if common_suffix(cells) else "text"
    kind = kinds.most_common(1)[0][0]
    if kind in ("date", "clock") and kinds["stamp"]:
        return "stamp"
    return kind if kind == "number" or kinds.total() > texts else "text"
