"""Gather the time columns of a file's rows, and turn them into times."""

import re

import numpy as np
import polars as pl

from tunewright.base.arrays import Array
from tunewright.base.findings import Finding
from tunewright.data import concerns
from tunewright.data.dating import Times, join_stamps
from tunewright.data.layout import Layout
from tunewright.data.numbers import NumberReader
from tunewright.data.numeric_time import numbers_as_times
from tunewright.data.source import Source
from tunewright.data.stamps import NO_YEAR, split_stamps
from tunewright.data.time_columns import TimeParts, unreadable

_SECONDS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
_UNREAD_SHARE, _FEW = 0.2, 3  # of the stamps; with more unread, their spelling is not understood
_FIRST_SECOND, _LAST_SECOND = -6e10, 2e11  # of the calendar, from 1970


def _stamp_parts(table: pl.DataFrame, parts: TimeParts) -> pl.DataFrame:
    def cells(part: str) -> pl.Series:
        return table[:, parts[part]].str.strip_chars()

    def number(part: str) -> pl.Series:
        return cells(part).str.replace(",", ".").cast(pl.Float64, strict=False)

    if "stamp" in parts:
        found = split_stamps(
            cells("stamp").fill_null("") + " " + cells("clock") if "clock" in parts else cells("stamp")
        )
    else:
        date = {
            name: number(part).cast(pl.Int16, strict=False).fill_null(0)
            for name, part in zip("cba", ("year", "month", "day"), strict=True)
            if part in parts
        }
        found = pl.DataFrame({"a": 1, "b": 1, "c": NO_YEAR} | date).cast(pl.Int16)
        found = found.with_columns(
            b=-pl.col("b"),
            seconds=pl.lit(0.0),
            offset=pl.lit(None, pl.Float32),
            is_dotted=True,
            is_dated=True,
        )
    seconds = found["seconds"] + sum(number(part) * size for part, size in _SECONDS.items() if part in parts)
    if "day_of_year" in parts:
        seconds += (number("day_of_year") - 1) * 86400
    for part in parts.keys() & {"hhmm", "hhmmss"}:
        clock = number(part) * (100 if part == "hhmm" else 1)
        seconds += clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
    return found.with_columns(seconds=seconds)


class Timing:
    """Of all the groups at once, as one order of day and month holds for a whole file."""

    def __init__(self, layout: Layout, source: Source, seconds: float, findings: list[Finding]) -> None:
        self.layout, self.source, self.seconds, self.findings = layout, source, seconds, findings
        self.clocks = [group.time for group in layout.groups]
        self.readers = {
            i: NumberReader.for_cells(layout.fields[i].cells, layout.decimal, bool(source.decimal))
            for parts in self.clocks
            if (i := parts.get("number")) is not None
        }
        self._gathered: list[list[pl.DataFrame]] = [[] for _ in self.clocks]
        self._unread: list[
            tuple[int, str, str]
        ] = []  # the first such cell of each chunk, with its line and column
        self._unread_count = 0

    def take(self, table: pl.DataFrame, lines: Array) -> None:
        for parts, gathered in zip(self.clocks, self._gathered, strict=True):
            if not parts:
                continue
            first = next(iter(parts.values()))
            is_number = "number" in parts
            gathered.append(
                found := pl.DataFrame({"seconds": self.readers[first].read(table[:, first])}).fill_nan(None)
                if is_number
                else _stamp_parts(table, parts)
            )
            if found["seconds"].has_nulls():
                cells = table.select(
                    pl.concat_str(pl.nth(*parts.values()), separator=" ", ignore_nulls=True)
                ).to_series()
                unread = (found["seconds"].is_null() & cells.str.contains(r"^\W*\d|\d:\d\d")).arg_true()
                self._unread_count += len(unread)
                self._unread += [
                    (int(lines[k]), self.layout.fields[first].name, cells[k]) for k in unread[:1]
                ]

    def times(self, lines: Array) -> list[Times]:
        """For each group. Dates are in seconds since 1970, and other times in the wanted unit."""
        if not self.clocks[0]:
            return [self._counted(len(lines))]
        if self._unread_count >= max(_FEW, _UNREAD_SHARE * len(lines)) or self._unread_count == len(lines):
            line, name, cell = self._unread[0]
            raise unreadable(name, cell, line)
        tables = [pl.concat(each) for each in self._gathered]
        self._gathered = []
        if any("number" in parts for parts in self.clocks):
            found = [
                self._from_numbers(parts, table["seconds"].to_numpy())
                for parts, table in zip(self.clocks, tables, strict=True)
            ]
        else:
            found = self._from_stamps(tables, lines)
        for each in (each for each in found if each.has_dates):
            if ((each.seconds < _FIRST_SECOND) | (each.seconds > _LAST_SECOND)).any():
                k = int(np.nanargmax(np.abs(each.seconds)))
                raise unreadable(self.name, f"{each.seconds[k]:g} s from 1970", int(lines[k]))
        return found

    @property
    def name(self) -> str:
        return " + ".join(self.layout.fields[i].name for i in self.clocks[0].values())

    def _from_numbers(self, parts: TimeParts, values: Array) -> Times:
        column = self.layout.fields[next(iter(parts.values()))]
        if "number" not in parts:
            raise unreadable(column.name, column.cells[0])
        return numbers_as_times(
            values, column, self.source, self.layout.declared, self.seconds, self.findings
        )

    def _from_stamps(self, tables: list[pl.DataFrame], lines: Array) -> list[Times]:
        order, stated = self.source.date_order, self.layout.declared.date_order
        if not any(table["is_dated"].any() for table in tables):
            clocks = [join_stamps(table, order, stated, self.findings).seconds for table in tables]
            zero = min(np.nanmin(each, initial=np.inf) for each in clocks)
            return [Times((each - zero) * self._clock_scale(zero) / self.seconds, False) for each in clocks]
        whole = join_stamps(parts := pl.concat(tables), order, stated, self.findings)
        unreal = np.flatnonzero(np.isnan(whole.seconds) & parts["seconds"].is_not_null().to_numpy())
        if len(unreal) >= max(_FEW, _UNREAD_SHARE * len(parts)):
            date = "/".join(str(abs(part)) for part in parts.row(int(unreal[0]))[:3] if part != NO_YEAR)
            raise unreadable(self.name, date, int(lines[unreal[0] % len(lines)]))
        return [whole._replace(seconds=each) for each in np.split(whole.seconds, len(tables))]

    def _clock_scale(self, zero: float) -> float:
        """A clock of two parts may show minutes and seconds. A stopwatch's begins at 0."""
        column = self.layout.fields[next(iter(self.clocks[0].values()))]
        if len(self.clocks[0]) > 1 or not all(re.fullmatch(r"\d+:\d\d", cell) for cell in column.cells[:20]):
            return 1.0
        stated = re.search(r"(?i)(h|m(?:in)?):\s*(?:m|s)", f"{column.header} {column.unit}")
        unit = self.source.time_unit or (stated and ("min" if stated[1] in "hH" else "s"))
        if not unit and not zero:
            text = f"'{column.name}' was read as hours and minutes. If it is minutes and seconds, say time_unit = \"s\"."
            self.findings += [concerns.CLOCK_GUESSED(text)] * (
                concerns.CLOCK_GUESSED(text) not in self.findings
            )
        return 1 / 60 if unit == "s" else 1.0

    def _counted(self, rows: int) -> Times:
        step, period = self.source.sample_time, self.layout.declared.period
        if not step and period:
            step = period / self.seconds
            self.findings.append(
                concerns.SAMPLE_TIME_STATED(
                    f"It has no time column. The rows are {period:g} s apart, as its title states."
                )
            )
        elif not step:
            text = "No time column was found, so rows are one time unit apart. Choose the column, or give a sample_time."
            self.findings.append(concerns.NO_TIME_COLUMN(text))
        return Times(np.arange(rows) * (step or 1.0), False)
