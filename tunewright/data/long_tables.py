"""Tell apart the tags of a table that has a row for each value. A tag is whatever makes its time stamps unique."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tunewright.base import limits
from tunewright.base.arrays import Array, Indices
from tunewright.base.errors import CaseError
from tunewright.data.header import FileColumn

_PLACE = re.compile(
    r"(?i)_?(device|asset|equipment|machine|meter|site|station|node|host|location|logger|sensor|tag|channel|measurement|field|units?|uom"
    r"|einheit|gerät|anlage)[\W_]?(name|id)?"
)
_MANY = 0.3  # of the rows of a wide table must repeat a stamp, before it is taken for a long one
_HARDLY_ANY = 0.05  # of those may be left
_FEWEST_ROWS = 2  # of a tag, on average; a column with more distinct cells is a value or a counter


def _repeats(table: pl.DataFrame, columns: Sequence[int]) -> int:
    return len(table) - table.n_unique(["time", *map(str, columns)])


def _overlap(table: pl.DataFrame, names: Sequence[int], column: int) -> bool:
    """Whether this column divides a tag into parts that were logged side by side."""
    tag = [*map(str, names), "all"]
    spans = (
        table.with_columns(all=0)
        .group_by([*tag, str(column)])
        .agg(first=pl.min("time"), last=pl.max("time"), count=pl.len())
    )
    spans = spans.filter(pl.col(str(column)).is_not_null(), pl.col("count") >= _FEWEST_ROWS).sort("first")
    return bool(spans.select((pl.col("first") < pl.col("last").shift().over(tag)).any()).item())


def naming_columns(
    time: Array, cells: Mapping[int, pl.Series], names: list[int], fields: Sequence[FileColumn]
) -> list[int]:
    """`names`, and those others of `cells` that it takes to tell the tags apart, in the file's order."""
    table = pl.DataFrame({"time": time} | {str(i): column for i, column in cells.items()}).filter(
        pl.col("time").is_not_nan()
    )
    chosen, first = list(names), _repeats(table, names)
    places = [
        i for i in cells if i not in names and _PLACE.fullmatch(fields[i].name) and fields[i].kind == "text"
    ]
    if not places and first <= (0 if names else _MANY * len(table)):
        return names
    others, left = (
        [i for i in cells if i not in names and 1 < table[str(i)].n_unique() <= len(table) / _FEWEST_ROWS],
        first,
    )
    while left and others:
        # Words come before numbers, and names before ids, even if it then takes more of them.
        gains = {i: left - _repeats(table, [*chosen, i]) for i in others}
        useful = [i for i in others if gains[i] >= max(1, left / 4)]
        if not useful:
            break
        best = min(
            useful,
            key=lambda i: (
                fields[i].kind != "text",
                bool(re.search("(?i)id$", fields[i].name)),
                -gains[i],
                cells[i].n_unique(),
                i,
            ),
        )
        chosen, others, left = [*chosen, best], [i for i in others if i != best], left - gains[best]
    # A column that merely changes often takes some of the repeats away, but not all.
    if left > (first / 4 if names else _HARDLY_ANY * first) or (not names and first <= _MANY * len(table)):
        chosen = list(names)
    for i in (i for i in places if i in others or i not in chosen):
        chosen += [i] * _overlap(table, chosen, i)
    return sorted(chosen)


def rows_by_tag(
    cells: Mapping[int, pl.Series], fields: Sequence[FileColumn], is_timed: Array, is_wide: bool
) -> dict[str, Indices]:
    """A number alone would say little in a wide table, so there it comes with its column's name."""
    table = pl.DataFrame({str(i): column for i, column in cells.items()}).with_row_index().filter(is_timed)
    parts = table.group_by([*map(str, cells)], maintain_order=True).agg("index")
    if len(parts) > limits.DATA_TAGS:
        raise CaseError(
            f'its rows name more than the limit of {limits.DATA_TAGS:,} tags. If they name none, say layout = "wide".'
        )
    found: dict[str, Indices] = {}
    for *words, rows in zip(
        *(parts[name].to_list() for name in map(str, cells)), parts["index"], strict=True
    ):
        name = " ".join(
            f"{fields[i].name} {word}" if fields[i].kind == "number" and (is_wide or len(cells) > 1) else word
            for i, word in zip(cells, words, strict=True)
            if word not in (None, "")
        )
        if name and not (name[0] == name[-1] == "$"):  # WinCC logs its own stops as $RT_OFF$
            found[name] = np.sort(np.append(found[name], rows)) if name in found else rows.to_numpy()
    return found
