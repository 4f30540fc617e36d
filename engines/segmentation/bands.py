"""Segments as rows of data, as bands on charts, and as periods of a case.

A border is the first row of a segment.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from tunewright.kit.cases import Dataset
from tunewright.kit.contract import Array, Chart

TABLE = "Segments"  # the title of the table that has a row for each segment, in their order
LEFT_OUT = "Left out of"  # opens each line of a case's description that records an exclusion

_MOST_NUMBERED = 6  # segments in one sentence
_SOUND_PENS, _FAULTY_PEN = (2, 5), 1  # sound neighbours take turns, so that they can be told apart


class Segment(TypedDict):
    """What both engines say of a segment."""

    first: int  # row of the data, from 0
    last: int  # row, which is included
    faulty: bool
    tags: list[str]  # those that changed at its opening border, most first


class Band(NamedTuple):
    """A segment as it is drawn. `first` and `last` count the rows that the chart shows."""

    first: int
    last: int
    label: str
    is_faulty: bool
    is_grey: bool = False


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def numbered(segments: Sequence[int]) -> str:
    """Segments counted from 0, as a sentence names them."""
    if len(segments) > _MOST_NUMBERED:
        return counted(len(segments), "segment")
    *others, last = (str(i + 1) for i in sorted(segments))
    return f"segments {', '.join(others)} and {last}" if others else f"segment {last}"


def row_times(data: Dataset) -> Array:
    """The time of each row. Tags with clocks of their own have a row wherever any has a value."""
    first, *others = (tag.time for tag in data.tags.values())
    differing = [time for time in others if time is not first and not np.array_equal(time, first)]
    return np.unique(np.concatenate([first, *differing])) if differing else first


def stamp_of(data: Dataset, time: float) -> float | str:
    """A time as a case writes it, without the digits that are rounding error."""
    return data.stamp(float(f"{time:.14g}"))


def add_bands(charts: Sequence[Chart], bands: Sequence[Band], x: Array) -> None:
    """Give the charts coloured bands, and borders that can be dragged. `x` is where each row lies on their x axis."""
    shades = [(float(x[band.first]), float(x[min(band.last + 1, len(x) - 1)]), band.label) for band in bands]
    pens = {
        band.label: _FAULTY_PEN if band.is_faulty else _SOUND_PENS[i % len(_SOUND_PENS)]
        for i, band in enumerate(bands)
        if not band.is_grey
    }
    for i, chart in enumerate(charts):
        chart.shades, chart.shade_pens, chart.has_borders = list(shades), pens, True
        chart.marks = [(begin, "") for begin, _, _ in shades[1:]]
        chart.row_x = None if i else np.asarray(x, float)


def period_of(data: Dataset, times: Array, first: int, last: int) -> list[float | str]:
    """The rows as a case writes a period. It ends between rows, so that rounding cannot lose one."""
    before = times[first] - times[first - 1] if first else 0.0
    after = times[last + 1] - times[last] if last + 1 < len(times) else before
    ends = (times[first] - before / 2, times[last] + after / 2)
    return [stamp_of(data, end) for end in ends]
