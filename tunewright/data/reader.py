"""Read a data file, a chunk at a time, into tags."""

from collections import Counter
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from tunewright.base.arrays import Array, Indices, Mask
from tunewright.base.errors import CaseError
from tunewright.data import concerns
from tunewright.data.dataset import Dataset, Tag
from tunewright.data.layout import Layout
from tunewright.data.long_tables import naming_columns, rows_by_tag
from tunewright.data.numbers import NumberReader
from tunewright.data.ordering import in_time_order
from tunewright.data.quality import good_rows
from tunewright.data.roles import Group
from tunewright.data.source import Source
from tunewright.data.splitting import Splitter
from tunewright.data.text import TextFile
from tunewright.data.timing import Timing

_LINES_NAMED = 10
_CAUSES = _LISTED, _CODED, _BAD = "listed as missing", "the file's code for no value", "bad quality"
_MANY_CELLS = 0.02  # of a column; more unread numbers than this are a habit, and no damage
_MANY_LINES = 0.1  # of those that were read; more than this are skipped only if the reading is wrong


def read_data(path: Path, source: Source, seconds: float = 1.0) -> Dataset:
    """`seconds` is the length of the unit in which times are wanted."""
    file = TextFile(path, source)
    chunks = file.chunks()
    first = next(chunks, "")
    reading = _Reading(Layout(first, source, file.is_spreadsheet), source, seconds)
    for text in chain([first], chunks):
        reading.take(text)
    reading.findings[:0] = file.findings
    return reading.finish(file.encoding)


def _lines_text(numbers: Iterable[int]) -> str:
    listed = sorted(numbers)
    return ", ".join(map(str, listed[:_LINES_NAMED])) + (
        f" and {len(listed) - _LINES_NAMED} more" if len(listed) > _LINES_NAMED else ""
    )


class _Reading:
    def __init__(self, layout: Layout, source: Source, seconds: float) -> None:
        self.layout, self.source, self.seconds, self.findings = layout, source, seconds, layout.findings
        self.splitter, self.timing = Splitter(layout), Timing(layout, source, seconds, layout.findings)
        fields, groups, self.kind = layout.fields, layout.groups, layout.kind
        self.readers = {
            i: NumberReader.for_cells(fields[i].cells, layout.decimal, bool(source.decimal))
            for group in groups
            for i in group.values
        }
        self.numbers: dict[int, list[Array]] = {i: [] for i in self.readers}
        worded = [i for group in groups for i in (*group.names, group.units, *group.qualities.values())]
        worded += [
            i for group in groups for i in group.keys if i not in self.readers or fields[i].kind == "text"
        ]
        self.words: dict[int, list[pl.Series]] = {i: [] for i in worded if i is not None}
        self.line_numbers: list[Array] = []
        self.names: list[int] = []

    def take(self, text: str) -> None:
        readers = self.readers | self.timing.readers
        plain = {
            i for i, each in readers.items() if i not in self.words and each.is_plain(self.layout.decimal)
        }
        if not (found := self.splitter.split(text, plain)):
            return
        table, lines = found
        self.line_numbers.append(lines)
        self.timing.take(table, lines)
        for i, reader in self.readers.items():
            self.numbers[i].append(reader.read(table[:, i]))
        for i, parts in self.words.items():
            parts.append(table[:, i].str.strip_chars().cast(pl.Categorical))

    def _key(self, i: int) -> pl.Series:
        return pl.concat(self.words[i]) if i in self.words else pl.Series(np.concatenate(self.numbers[i]))

    def _rows_by_tag(self, group: Group, time: Array) -> dict[str, Indices] | None:
        """None if all the rows are one tag's."""
        fields, is_wide = self.layout.fields, not group.names
        is_unique = is_wide and not (np.diff(time) <= 0).any()
        keys = [i for i in group.keys if not is_unique or i in self.words]
        if not (cells := {i: self._key(i) for i in (*group.names, *keys)}):
            return None
        self.names = naming_columns(time, cells, group.names, fields) if keys else group.names
        if not self.names or (
            is_wide and not any(fields[i].kind == "number" for i in group.values if i not in self.names)
        ):
            self.names = []
            return None
        for i in (i for i in self.names if fields[i].kind == "number" and i not in group.names):
            self.findings.append(
                concerns.TAGS_BY_NUMBER(
                    f"Time stamps repeat, so rows were put into tags by '{fields[i].name}'."
                )
            )
            cells[i] = cells[i].cast(pl.String).str.strip_suffix(".0")
        self.kind = "long"
        return rows_by_tag({i: cells[i] for i in self.names}, fields, ~np.isnan(time), is_wide)

    def _values(self, group: Group, i: int) -> tuple[Array, dict[str, Mask]]:
        """With the rows whose number was taken away, by the cause."""
        values, causes = np.concatenate(self.numbers.pop(i)), {}
        for cause, codes in (
            (_LISTED, self.source.missing),
            (_CODED, self.layout.declared.missing),
        ):
            if codes:
                causes[cause] = np.isin(values, codes)
        if (mark := group.qualities.get(i)) is not None:
            name = self.layout.fields[mark].name
            causes[_BAD] = ~good_rows(
                pl.concat(self.words[mark]), name, self.source.good_quality, self.findings
            )
        for is_bad in causes.values():
            is_bad &= ~np.isnan(values)
            values[is_bad] = np.nan
        return values, causes

    def group_tags(self, group: Group, time: Array, lines: Array) -> list[Tag]:
        is_timed = ~np.isnan(time)
        if not is_timed.all():
            has_value = (
                np.any([~np.isnan(np.concatenate(self.numbers[i])) for i in group.values], axis=0)
                if self.kind == "pairs"
                else True
            )
            self.splitter.damaged.update(lines[~is_timed & has_value].tolist())
        if (parts := self._rows_by_tag(group, time)) is not None:
            return self._long_tags(group, time, parts)
        time, tags = time[rows := slice(None) if is_timed.all() else is_timed], []
        for i in group.values:
            (values, causes), each = self._values(group, i), self.layout.fields[i]
            counts = self.readers[i].reasons + Counter(
                {cause: int(is_bad.sum()) for cause, is_bad in causes.items()}
            )
            tags.append(
                Tag(
                    each.name,
                    time,
                    values[rows],
                    each.unit,
                    each.header,
                    _fitted(counts, values[rows]),
                    each.alias,
                )
            )
        return tags

    def _long_tags(self, group: Group, time: Array, parts: dict[str, Indices]) -> list[Tag]:
        fields, times, tags = self.layout.fields, {name: time[own] for name, own in parts.items()}, []
        columns = [
            i for i in group.values if group.names or (i not in self.names and fields[i].kind == "number")
        ]
        units = pl.concat(self.words[group.units]) if group.units is not None else None
        for i in columns:
            (values, causes), reasons = self._values(group, i), self.readers[i].reasons
            commonest = " or ".join(sorted(reasons, key=lambda reason: (-reasons[reason], reason))[:3])
            for name, own in parts.items():
                counts = Counter({cause: int(is_bad[own].sum()) for cause, is_bad in causes.items()})
                counts[commonest or "empty"] += len(own)
                unit = (units[int(own[0])] if units is not None else "") or fields[i].unit
                whole = f"{name} {fields[i].name}" if len(columns) > 1 else name
                tags.append(Tag(whole, times[name], values[own], unit, whole, _fitted(counts, values[own])))
        return tags

    def _say_what_was_skipped(self, count: int) -> None:
        if damaged := self.splitter.damaged:
            concern = (
                concerns.MANY_LINES_SKIPPED
                if len(damaged) > max(_MANY_LINES * count, 2 * _LINES_NAMED)
                else concerns.LINES_SKIPPED
            )
            self.findings.append(
                concern(f"{len(damaged)} damaged lines were skipped: {_lines_text(damaged)}.")
            )
        if self.layout.table.is_ragged and self.kind != "pairs":
            self.findings.append(
                concerns.SHORT_ROWS("Many rows are short of cells; their last values are taken as missing.")
            )

    def finish(self, encoding: str) -> Dataset:
        layout = self.layout
        lines = np.concatenate([np.zeros(0, np.int32), *self.line_numbers])
        found = self.timing.times(lines) if len(lines) else []
        tags = [
            tag
            for group, times in zip(layout.groups, found, strict=False)
            for tag in self.group_tags(group, times.seconds, lines)
        ]
        tags = [tag for tag in tags if len(tag.time)]
        if all(np.isnan(tag.values).all() for tag in tags):
            raise CaseError("it has no rows with both a readable time and a value.")
        self._say_what_was_skipped(len(lines))
        self.findings += [
            concerns.NUMBERS_UNREAD(
                f"{each.unread_count} cells of '{layout.fields[i].name}' are unread, such as '{each.unread[0][:40]}'."
            )
            for i, each in self.readers.items()
            if each.unread_count > max(2, _MANY_CELLS * len(lines))
            and (layout.fields[i].kind == "number" or each.suffix)
        ]
        dataset = in_time_order(tags, found[0], self.source.clock_changes, self.seconds, self.findings)
        dataset.detected.update(
            format=layout.declared.make,
            encoding=encoding,
            separator=layout.table.separator_name,
            decimal=layout.decimal,
            layout=self.kind,
            header_row=str(layout.table.header.names.line if layout.table.header.names else ""),
            time=self.timing.name,
            date_order=found[0].order,
            tag_columns=" + ".join(layout.fields[i].name for i in self.names),
        )
        return dataset


def _fitted(reasons: Counter[str], values: Array) -> dict[str, int]:
    """The reasons, cut to the number missing: they were counted on skipped rows too."""
    left, fitted = int(np.count_nonzero(np.isnan(values))), {}
    for reason, count in sorted(
        reasons.items(),
        key=lambda item: (item[0] == "empty", item[0] not in _CAUSES, -item[1], item[0]),
    ):
        if count := min(count, left):
            fitted[reason], left = count, left - count
    return fitted
