"""A file's text, a chunk at a time, into columns. Lines that do not fit are set aside."""

import io
import re
from collections.abc import Collection

import numpy as np
import polars as pl

from tunewright.base.arrays import Array
from tunewright.base.errors import CaseError
from tunewright.data.cells import rows_of_cells
from tunewright.data.layout import Layout

_MOST_SUSPECTS = 100  # lines of a chunk
_SAME_HEADER = 0.5  # of the names; a later line with more of them is a header too


class Splitter:
    """`damaged` has the numbers of the lines that were set aside."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.table, self.width = layout, layout.table, layout.table.header.width
        self.damaged: set[int] = set()
        self._lines_read = 0
        self._above: set[str] = set()  # the lines above the data, which come again where files were joined
        self._a_name = [each.header for each in layout.fields if re.search(r"[^\W\d]", each.header)][
            :_MOST_SUSPECTS
        ]

    def split(self, text: str, plain: Collection[int]) -> tuple[pl.DataFrame, Array] | None:
        """The rows, and their lines. The columns `plain` come as numbers if all their cells are, and the rest as text."""
        first, self._lines_read = self._lines_read + 1, self._lines_read + text.count("\n")
        if (skipped := self.table.first_line - first) > 0:
            *above, text = text.split("\n", skipped)
            self._above, first = self._above | {*above}, first + skipped
        if not text:
            return None
        numbers = np.arange(first, self._lines_read + 1, dtype=np.int32)
        if (table := self._split_sound(text, len(numbers), plain)) is not None:
            return table, numbers
        return self._split_any(text, numbers)

    def _read(
        self, text: str, separator: str, plain: Collection[int] = (), **options: object
    ) -> pl.DataFrame:
        schema = {str(i): pl.Float64 if i in plain else pl.String for i in range(self.width)}
        body = (separator.join(schema) + "\n" + text).encode(errors="replace")
        return pl.read_csv(io.BytesIO(body), separator=separator, schema=schema, **options)  # type: ignore[arg-type]

    def _split_sound(self, text: str, count: int, plain: Collection[int]) -> pl.DataFrame | None:
        """The quick way. No row is too long, or polars would say so; so if the cells add up, none is too short."""
        separator, has_commas = self.table.separator, self.layout.decimal == ","
        if (
            not plain
            or separator in (" ", self.layout.decimal)
            or "\0" in text
            or text.count(separator) != count * (self.width - 1)
        ):
            return None
        if '"' in text and (text.count('"') % 2 or f'{separator} "' in text):
            return None
        try:
            table = self._read(text, separator, plain, decimal_comma=has_commas)
        except pl.exceptions.PolarsError:
            return None
        words = [column for column in table if column.dtype == pl.String]
        is_empty = table.select(pl.all_horizontal(pl.all().is_null()).any()).item()
        has_dots = has_commas and text.count(".") != sum(
            column.str.count_matches(".", literal=True).sum() for column in words
        )
        hides_cells = '"' in text and any(
            column.str.contains(separator, literal=True).any() for column in words
        )
        return None if len(table) != count or is_empty or has_dots or hides_cells else table

    def _headers_among(self, lines: pl.Series, numbers: Array) -> Array:
        """Raises CaseError at one that has its columns in another order."""
        is_known = lines.is_in([*self._above]).to_numpy()
        names = [*filter(None, self.table.header.names.cells)] if self.table.header.names else []
        for i in np.flatnonzero(lines.str.contains_any(self._a_name or ["\n"]).to_numpy() & ~is_known)[
            :_MOST_SUSPECTS
        ]:
            for row in rows_of_cells([lines[int(i)]], self.table.separator):
                if (
                    len({*row.cells} & {*names}) > max(1, _SAME_HEADER * len({*names}))
                    and [*filter(None, row.cells)] != names
                ):
                    raise CaseError(
                        f"line {numbers[i]} is a second header, with other columns than the first. Split the file there."
                    )
        return is_known

    def _split_any(self, text: str, numbers: Array) -> tuple[pl.DataFrame, Array] | None:
        table, separator = self.table, self.table.separator
        lines = pl.Series(text.encode(errors="replace").decode().split("\n")[:-1], dtype=pl.String)
        is_header = self._headers_among(lines, numbers)
        if separator == " ":
            lines = (
                lines.str.strip_chars()
                .str.replace_all(r"\s+", "\t")
                .str.replace_all(r"(?i)\t([ap]m\b)", " ${1}")
            )
            separator = "\t"
        bare = lines.str.replace_all('"[^"]*"', "q") if '"' in text else lines
        cells = bare.str.count_matches(separator, literal=True).to_numpy() + 1
        filled = bare.str.strip_chars_end(f"{separator} ")
        is_wanted = (filled.str.len_bytes() > 0).to_numpy() & ~is_header
        may_be_short = table.is_ragged or self.layout.kind == "pairs"
        is_damaged = cells < (1 if may_be_short else table.used_width)
        if (
            self.width > table.used_width
            and not may_be_short
            and not any(each.header for each in self.layout.fields[table.used_width :])
        ):
            is_damaged |= (cells < self.width) & bare.str.ends_with(separator).to_numpy()
        if (cells > self.width).any() and not table.declared.has_remarks:
            is_damaged |= filled.str.count_matches(separator, literal=True).to_numpy() >= self.width
        if '"' in text or "\0" in text:
            is_damaged |= bare.str.contains('["\\x00]').to_numpy()
        self.damaged.update(numbers[is_wanted & is_damaged].tolist())
        if not (kept := is_wanted & ~is_damaged).any():
            return None
        body = lines.filter(kept).str.join("\n").item().replace(f'{separator} "', f'{separator}"') + "\n"
        for quote in ('"', None):  # quotes in the middle of a cell are no quotes
            try:
                found = self._read(body, separator, truncate_ragged_lines=True, quote_char=quote)
            except pl.exceptions.PolarsError:
                continue
            if len(found) == kept.sum():
                return found, numbers[kept]
        raise CaseError(f"its rows cannot be divided into cells, somewhere from line {numbers[0]} on.")
