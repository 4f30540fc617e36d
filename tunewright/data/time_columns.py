"""Which of a file's columns hold its time."""

import re
from itertools import pairwise

import numpy as np

from tunewright.base.errors import CaseError, suggest
from tunewright.base.findings import Finding
from tunewright.data import concerns
from tunewright.data.cells import TIME_WORD, time_unit_of
from tunewright.data.dataset import plain_name
from tunewright.data.formats import Declared
from tunewright.data.header import FileColumn
from tunewright.data.source import Source
from tunewright.data.stamps import stamp_kind

# The columns that together give a row's time, by what each holds: a "number", or a "stamp" with its further parts.
TimeParts = dict[str, int]

_MOSTLY_ONE_WAY = 0.6  # of its steps, for a column named as a time; a long table's times restart for each tag
_SURELY_ONE_WAY, _MOSTLY_EVEN = 0.9, 0.7
_FEW = 10  # rows, of which no habit can be told
_PARTS = {
    "year": "year|yr|yyyy|yy|jahr|vuosi|année|año|年",
    "month": "month|mon|mo|monat|kk|mois|mes|月",
    "day": "day|dy|dd|tag|jour|día|dia|日",
    "day_of_year": r"doy|day\W?of\W?(the\W?)?year|julian\W?day|jday",
    "hour": "hour|hr|hh|stunde|heure|hora|時",
    "minute": "minute|min|mn|mi|分",
    "second": "seconds?|secs?|sekunde|秒",
    "millisecond": "(?-i:ms)|msecs?|millis|millitm|milliseconds?|ms[_ ]?time",
}
_HIGHEST = {
    "year": 2999,
    "month": 12,
    "day": 31,
    "day_of_year": 366,
    "hour": 24,
    "minute": 60,
    "second": 60,
    "millisecond": 999,
}
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d+([-/.])\w+\1\d+")
_PLAINLY_TIME = re.compile(
    r"(?-i:t)|(elapsed|sim(ulation)?|rel(ative)?)?[\W_]*(time|zeit|temps|tiempo|aika|tid|tijd)(stamp)?([\W_]+\w{1,7})?",
    re.I,
)


def _numbers(cells: list[str]) -> list[float]:
    plain = (
        cell.replace(",", "" if "." in cell else ".").replace(" ", "")
        for cell in cells
        if cell.count(",") < 2
    )
    found = (re.match(r"[-+]?\d*\.?\d+([eE][-+]?\d\d?)?", cell[:40]) for cell in plain)
    return [float(each[0]) for each in found if each]


def _one_way(cells: list[str]) -> float:
    """The share of the steps that go the commoner way, or nowhere."""
    steps = np.diff(_numbers(cells))
    return float(max((steps >= 0).mean(), (steps <= 0).mean())) if len(steps) else 1.0


def _is_even(cells: list[str]) -> bool:
    steps = np.diff(_numbers(cells))
    return bool(
        len(steps)
        and np.median(steps)
        and np.isclose(steps, np.median(steps), rtol=0.05, atol=0).mean() >= _MOSTLY_EVEN
    )


def _looks_like_time(column: FileColumn) -> bool:
    pattern = r"\d" if TIME_WORD.search(column.name) else _LIKE_A_TIME
    return column.kind == "text" and sum(bool(re.search(pattern, cell)) for cell in {*column.cells}) > max(
        1, len({*column.cells}) / 2
    )


def _digits_form(column: FileColumn) -> str:
    """'hhmm' or 'hhmmss', for a clock with nothing between its parts."""
    is_named = TIME_WORD.search(column.name) or re.fullmatch(
        r"(?i)hhmm(ss)?|h(ou)?r\W?m(i)?n|(?-i:[A-Z]{1,2}[SD]T|UTC|CET)", column.name
    )
    is_padded = not column.header and {*map(len, column.cells)} in ({4}, {6})
    is_clock = all(re.fullmatch(r"[0-9]{1,6}", cell) and int(cell) % 100 < 60 for cell in column.cells)
    if (
        (is_named or is_padded)
        and is_clock
        and not column.unit.isalpha()
        and max(_numbers(column.cells), default=0) > _HIGHEST["hour"]
    ):
        return "hhmmss" if max(map(len, column.cells)) > 4 else "hhmm"
    return ""


def unreadable(name: str, cell: str, line: int | None = None) -> CaseError:
    place = f"on line {line}" if line else "for one"
    return CaseError(
        f"the column '{name}' looks like the time, but '{cell[:60]}', {place}, cannot be read as one. "
        "Choose another column for the time, give a sample_time, or export stamps such as 2026-03-13 08:00:00.",
        ("time",),
    )


class TimeColumns:
    """`found` has every time in the file, the likeliest first. It is empty if there is none."""

    def __init__(
        self, fields: list[FileColumn], source: Source, declared: Declared, findings: list[Finding]
    ) -> None:
        self.fields, self.findings = fields, findings
        if source.sample_time:
            self.found: list[TimeParts] = []
        elif name := source.time or declared.time:
            self.found = self._called(name)
        else:
            self.found = (
                self._stamped() or self._from_parts() or self._compact() or self._clock() or self._numbered()
            )
            self._refuse_what_is_unread()
            self.found = self.found or ([] if declared.period else self._first_if_it_rises())

    def _of_kind(self, *kinds: str) -> list[int]:
        return [i for i, each in enumerate(self.fields) if each.kind in kinds]

    def _distinct(self, parts: TimeParts) -> int:
        return len({*zip(*(self.fields[i].cells for i in parts.values()), strict=False)})

    def _lacks_clock(self, parts: TimeParts) -> bool:
        """A date alone, which several rows share."""
        first = self.fields[next(iter(parts.values()))]
        return len(parts) == 1 and first.kind == "date" and self._distinct(parts) < len(first.cells)

    def _part(self, part: str, among: range | None = None) -> TimeParts:
        for i in among or range(len(self.fields)):
            each = self.fields[i] if 0 <= i < len(self.fields) else None
            if each and each.kind == "number" and re.fullmatch(_PARTS[part], each.name, re.I):
                numbers = _numbers(each.cells)
                if all(
                    0 <= n <= _HIGHEST[part] and (n.is_integer() or part in ("hour", "second"))
                    for n in numbers
                ):
                    return {part: i}
        return {}

    def _clock_for(self, date: TimeParts) -> TimeParts:
        """The time of day that goes with a date. Plain numbers are one only if rows share their date."""
        last = max(date.values())
        clocks = self._of_kind("clock")
        if near := [i for i in (last + 1, last - 1) if i in clocks] or (
            clocks if len(self._of_kind("date")) < 2 else []
        ):
            return {"clock": near[0]}
        if self._distinct(date) == len(self.fields[last].cells):
            return {}
        if form := last + 1 < len(self.fields) and _digits_form(self.fields[last + 1]):
            return {form: last + 1}
        hour = self._part("hour", range(last - 1, last + 3))
        minute = hour and self._part("minute", range(hour["hour"] + 1, hour["hour"] + 2))
        return (
            hour
            | minute
            | (minute and self._part("second", range(minute["minute"] + 1, minute["minute"] + 2)))
        )

    def _whole(self, parts: TimeParts, lacks_clock: bool) -> TimeParts:
        parts = parts | (self._clock_for(parts) if lacks_clock else {})
        last = max(parts.values())
        has_fraction = any(
            re.search(r":\d\d[.,;]\d", cell) for i in parts.values() for cell in self.fields[i].cells[:20]
        )
        if has_fraction:
            return parts
        # A column of seconds after a clock holds their fraction, if the clock has them already.
        fraction = self._part("second", range(last + 1, last + 2)) if "second" not in parts else {}
        has_seconds = any(re.search(r":\d\d:\d\d", cell) for cell in self.fields[last].cells[:1])
        if fraction and has_seconds and max(_numbers(self.fields[last + 1].cells), default=0) >= 1:
            fraction = {}
        return parts | (fraction or self._part("millisecond", range(last + 1, last + 2)))

    def _starting_at(self, i: int) -> TimeParts:
        kinds, each = [other.kind for other in self.fields], self.fields[i]
        if each.kind == "clock" and kinds[i - 1] == "date":
            return self._starting_at((i - 1) % len(kinds))
        if each.kind == "number" and (compact := self._compact_at(i)):
            return compact
        if each.kind == "text":
            raise unreadable(each.name, each.cells[0])
        return (
            self._whole({"stamp": i}, each.kind == "date")
            if each.kind in ("stamp", "date", "clock")
            else {"number": i}
        )

    def _called(self, name: str) -> list[TimeParts]:
        def places(name: str) -> list[int]:
            return [
                i
                for i, f in enumerate(self.fields)
                if plain_name(name) in (plain_name(f.name), plain_name(f.header))
            ]

        if places(name):
            return [*map(self._starting_at, places(name))]
        if "+" not in name or not all(listed := [*map(places, name.split("+"))]):
            raise CaseError(
                f"there is no column '{name}'.{suggest(name, [f.name for f in self.fields])}", ("time",)
            )
        columns = [each[0] for each in listed]
        kinds = [self.fields[i].kind for i in columns]
        if kinds[0] == "number" and not self._compact_at(columns[0]):
            order = ["year", "month", "day", "hour", "minute", "second", "millisecond"]
        elif kinds[0] in ("stamp", "clock"):
            order = ["stamp", "millisecond"]
        else:
            order = (
                ["stamp", "clock", "millisecond"]
                if kinds[1] == "clock"
                else ["stamp", "hour", "minute", "second"]
            )
        found = [
            each
            for each in self._stamped() + self._from_parts() + self._compact()
            if [*each.values()] == columns
        ]
        if not found and (len(columns) > len(order) or (order[0] == "year" and len(columns) < 3)):
            raise CaseError(
                "give a date and its clock, or year, month, day, hour and so on, in that order.", ("time",)
            )
        return found[:1] or [dict(zip(order, columns, strict=False))]

    def _stamped(self) -> list[TimeParts]:
        """A date or a coarse stamp that many rows share gives way to a finer one."""
        found = [*map(self._starting_at, self._of_kind("stamp", "date"))]
        rivals = found + (self._numbered(is_quiet=True)[:1] if found and self._lacks_clock(found[0]) else [])
        finest = max(rivals, key=self._distinct, default={})
        return (
            [finest, *(each for each in found if each != finest)]
            if found and self._distinct(finest) >= 2 * self._distinct(found[0])
            else found
        )

    def _from_parts(self) -> list[TimeParts]:
        date = self._part("month") | self._part("day")
        date = date if len(date) == 2 else self._part("day_of_year")
        year = self._part("year")
        return [self._whole(year | date, True)] if date and (year or len(date) == 2) else []

    def _compact_at(self, i: int) -> TimeParts:
        """Such as 202603130800, which would pass for a number."""
        cells = self.fields[i].cells
        kinds = {stamp_kind(cell) if cell.isdecimal() else "" for cell in cells[:: 1 + len(cells) // 40]}
        return self._whole({"stamp": i}, kinds == {"date"}) if kinds in ({"stamp"}, {"date"}) else {}

    def _compact(self) -> list[TimeParts]:
        found = (self._compact_at(i) for i in self._of_kind("number"))
        return [
            each
            for each in found
            if each
            and (len(each) > 1 or not each["stamp"] or TIME_WORD.search(self.fields[each["stamp"]].name))
            and self._distinct(each) > 1
        ][:1]

    def _clock(self) -> list[TimeParts]:
        clocks = self._of_kind("clock")
        is_paired = all(after - before > 1 for before, after in pairwise(clocks))
        return [self._whole({"stamp": i}, False) for i in clocks[: None if is_paired else 1]]

    def _numbered(self, is_quiet: bool = False) -> list[TimeParts]:
        """The likeliest of the columns that are named as a time, and those whose names differ from it only by a number."""
        named = {
            i: each
            for i in self._of_kind("number")
            if TIME_WORD.search((each := self.fields[i]).name)
            and _one_way(each.cells) >= _MOSTLY_ONE_WAY
            and not re.search(r"(?i)[°º℃%]|deg|^[CFK]$|bar|pa$", each.unit)
        }
        if not named:
            return []

        def is_sure(each: FileColumn) -> bool:
            is_plain = _PLAINLY_TIME.fullmatch(each.name) or time_unit_of(each.name, "")
            runs_on = len(each.cells) < _FEW or _one_way(each.cells) >= _SURELY_ONE_WAY
            return bool(is_plain and runs_on) or _is_even(each.cells)

        best = max(
            named,
            key=lambda i: (
                len({*named[i].cells}) > 1,
                is_sure(named[i]),
                bool(_PLAINLY_TIME.fullmatch(named[i].name)),
                -i,
            ),
        )
        if not is_sure(named[best]):
            if is_quiet or (
                _one_way(named[best].cells) < _SURELY_ONE_WAY
                and not _PLAINLY_TIME.fullmatch(named[best].name)
            ):
                return []
            self._doubt(f"The column '{named[best].name}' is taken as the time, though it runs unevenly.")
        stems = {i: re.sub(r"[\W_\d]+$", "", each.name) for i, each in named.items()}
        is_paired = len(named) == len(self._of_kind("number")) / 2 and all(i + 1 not in named for i in named)
        return [
            {"number": i}
            for i in sorted(named, key=lambda i: i != best)
            if is_paired or stems[i] == stems[best]
        ]

    def _doubt(self, text: str) -> None:
        self.findings.append(
            concerns.TIME_COLUMN_GUESSED(f"{text} If it is not, choose another, or give a sample_time.")
        )

    def _refuse_what_is_unread(self) -> None:
        if not self.found or self._lacks_clock(self.found[0]):
            for each in filter(_looks_like_time, self.fields):
                raise unreadable(
                    each.name, next((cell for cell in each.cells if not stamp_kind(cell)), each.cells[0])
                )

    def _first_if_it_rises(self) -> list[TimeParts]:
        first = self.fields[0]
        steps = np.diff(_numbers(first.cells))
        if len(self.fields) < 2 or first.kind != "number" or len(steps) < 2 or steps.min() <= 0:
            return []
        self._doubt(f"The first column, '{first.name}', is taken as the time.")
        return [{"number": 0}]
