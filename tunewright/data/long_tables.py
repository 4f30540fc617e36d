"""Tell apart the tags of a table that has a row for each value. A tag is whatever makes its time stamps unique."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tunewright.base import limits
from tunewright.base.arrays import Array, Indices
from tunewright.base.errors import CaseError
from tunewright.data.header import FileColumn
from tunewright.data.roles import UNITS

_PLACE = re.compile(
    r"(?i)_?(device|asset|equipment|machine|meter|site|station|node|host|location|logger|sensor|tag|channel|measurement|field|units?|uom"
    r"|einheit|gerät|anlage)[\W_]?(name|id)?"
)
_MANY = 0.3  # of the rows of a wide table must repeat a stamp, before it is taken for a long one
_HARDLY_ANY = 0.05  # of those may be left
_SPARE = 2  # times; not every tag has a row at every stamp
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


def _tiles(table: pl.DataFrame, names: Sequence[int], column: int) -> bool:
    """Whether it has about as many values as there are rows to a stamp. A measurement has far more."""
    tags = table.n_unique([*map(str, names), str(column)]) / (
        table.n_unique([*map(str, names)]) if names else 1
    )
    return bool(tags <= _SPARE * table.group_by("time", *map(str, names)).len()["len"].to_numpy().max())


def _completing(
    table: pl.DataFrame, names: list[int], others: list[int], fields: Sequence[FileColumn]
) -> list[int]:
    """Words come before numbers, and names before ids, even if it then takes more of them."""
    chosen, first = list(names), _repeats(table, names)
    left = first
    while left:
        gains = {i: left - _repeats(table, [*chosen, i]) for i in others if i not in chosen}
        ranks = {
            i: (fields[i].kind != "text", fields[i].name.casefold().endswith("id"), -gain, i)
            for i, gain in gains.items()
            if gain >= left / 4 and (fields[i].kind == "text" or _tiles(table, chosen, i))
        }
        if not ranks:
            break
        chosen.append(best := min(ranks, key=ranks.__getitem__))
        left -= gains[best]
    # A column that merely changes often takes some of the repeats away, but not all.
    return chosen if left <= first * (0.25 if names else _HARDLY_ANY) else list(names)


def naming_columns(
    time: Array, cells: Mapping[int, pl.Series], names: list[int], fields: Sequence[FileColumn]
) -> list[int]:
    """`names`, and those others of `cells` that it takes to tell the tags apart, in the file's order."""
    table = pl.DataFrame({"time": time} | {str(i): column for i, column in cells.items()}).filter(
        pl.col("time").is_not_nan()
    )
    chosen, places = (
        list(names),
        [i for i in cells if _PLACE.fullmatch(fields[i].name) and fields[i].kind == "text"],
    )
    if _repeats(table, names) > (0 if names else _MANY * len(table)):
        others = [i for i in cells if 1 < table[str(i)].n_unique() <= len(table) / _FEWEST_ROWS]
        chosen = _completing(table, names, others, fields)
    for i in places:
        chosen += [i] * (i not in chosen and _overlap(table, chosen, i))
    if len(chosen) == 1 and UNITS.match(
        fields[chosen[0]].name
    ):  # a unit alone does not say what was measured
        chosen += [i for i in cells if fields[i].kind == "text" and i not in chosen][:1]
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
