"""Plots and tables as data, so that an engine can show things without importing Qt."""

from collections.abc import Sequence
from colorsys import hls_to_rgb
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tunewright.base.arrays import Array

Role = Literal["now", "before", "reference", "predicted", "limit", "other"]
Style = Literal["line", "steps", "points", "bars", "band"]
# The Okabe-Ito colours, which stay apart under the common kinds of colour blindness.
PENS = ("#1f83c4", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c7b00")
_ROLE_COLOURS = {
    "now": PENS[0],
    "before": "#929292",
    "reference": PENS[4],
    "predicted": "#c2187c",  # a darker PENS[3], which is too faint for a dashed line
    "limit": PENS[1],
}


@dataclass(eq=False)
class Series:
    """One curve of a chart.

    Attributes:
        name: For the legend.
        x: Its positions, in the unit of the chart's `x_label`.
        y: Its values, in the chart's `unit`. NaN is a gap.
        role: What it stands for, which gives its colour: "now", "before", "reference", "predicted", "limit" or "other".
        style: "line", "steps", "points", "bars" or "band".
        upper: For a band, which runs from `y` up to this.

    Raises:
        ValueError: If `x` and `y` are not lists of one length.
    """

    name: str
    x: Array
    y: Array
    role: Role = "now"
    style: Style = "line"
    upper: Array | None = None

    def __init__(
        self,
        name: str,
        x: ArrayLike,
        y: ArrayLike,
        role: Role = "now",
        style: Style = "line",
        upper: ArrayLike | None = None,
    ) -> None:
        self.name, self.role, self.style = name, role, style
        self.x, self.y = np.asarray(x, float), np.asarray(y, float)
        self.upper = None if upper is None else np.asarray(upper, float)
        if self.x.shape != self.y.shape or self.x.ndim != 1:
            raise ValueError(f"series '{name}': x and y must be lists of the same length")

    @property
    def bar_width(self) -> float:
        """In the unit of x; a little less than the least spacing."""
        return 0.85 * float(np.diff(np.unique(self.x)).min(initial=np.ptp(self.x) or 1))


@dataclass(frozen=True)
class Grip:
    """At (x, y), moving along x or y. Dragged to a place p, it makes the limit (p - origin) / scale."""

    measure: str
    x: float
    y: float
    is_sideways: bool
    origin: float
    scale: float


@dataclass(eq=False)
class Chart:
    """One plot. The charts of a page are stacked, and share their x axis if its label is the same.

    Attributes:
        title: Its heading.
        series: Its curves.
        page: The tab that it stands on.
        unit: That of the y axis.
        x_label: The x axis, with its unit.
        log: Whether the y axis is logarithmic.
        marks: Events, each as an x and a text.
        shades: Periods, each as its first x, its last x and a label.
        is_minor: Hidden until the user picks it.
        x_ticks: Names for x = 0, 1, 2, …
        has_borders: Its marks are borders of segments, which the user may drag.
        row_x: With borders, on one of the charts: where each row of the data lies.
        grips: Places at which the user may drag a measure's limit.
        shade_pens: By a shade's label, which of the seven pens it has.
    """

    title: str
    series: list[Series]
    page: str = "Trends"
    unit: str = ""
    x_label: str = "time"
    log: bool = False
    marks: list[tuple[float, str]] = field(default_factory=list)
    shades: list[tuple[float, float, str]] = field(default_factory=list)
    is_minor: bool = False
    x_ticks: list[str] = field(default_factory=list)
    has_borders: bool = False
    row_x: Array | None = None
    shade_pens: dict[str, int] = field(default_factory=dict)
    grips: list[Grip] = field(default_factory=list)

    def shade_colour(self, label: str) -> str:
        """Periods with the same label have the same colour; one that says what is not used is grey."""
        if label in self.shade_pens:
            return PENS[self.shade_pens[label]]
        labels = [
            name for name in dict.fromkeys(shade[2] for shade in self.shades) if not name.startswith("not ")
        ]
        return PENS[(labels.index(label) + 2) % len(PENS)] if label in labels else _ROLE_COLOURS["before"]


@dataclass(eq=False)
class Table:
    """Rows of results.

    Attributes:
        title: Its heading.
        columns: The columns' headings, with their units.
        rows: Cells of text, numbers or None.
        note: A sentence on how to read it.
        heat: If given, numbers are coloured by sign and size, and this size has full colour.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    heat: float | None = None


def number_text(value: object, digits: int = 5) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.{digits}g}"
    return "" if value is None else str(value)


def merge_charts(old: Sequence[Chart], new: Sequence[Chart]) -> list[Chart]:
    """Pages keep their order; those in `new` replace their namesakes."""
    pages: dict[str, list[Chart]] = {}
    for charts in (old, new):
        grouped: dict[str, list[Chart]] = {}
        for chart in charts:
            grouped.setdefault(chart.page, []).append(chart)
        pages |= grouped
    return [chart for charts in pages.values() for chart in charts]


def _further_pen(number: int) -> str:
    """Hues a golden angle apart never repeat."""
    parts = hls_to_rgb((0.75 + 0.381966 * number) % 1, (0.38, 0.58)[number // 3 % 2], 0.6)
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)


def series_colours(chart: Chart) -> list[str]:
    """A role has its colour; the other series take the pens that are left."""
    taken = {
        PENS[3] if series.role == "predicted" else _ROLE_COLOURS.get(series.role) for series in chart.series
    }
    # The pens of references and limits come last, so that a curve has one colour in charts with and without them.
    free = chain([PENS[i] for i in (0, 2, 3, 6, 5, 1, 4) if PENS[i] not in taken], map(_further_pen, count()))
    return [_ROLE_COLOURS.get(series.role) or next(free) for series in chart.series]
