"""Plots and tables as data, so that an engine can show things without importing Qt."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tunewright.arrays import Array

Role = Literal["now", "before", "reference", "predicted", "limit", "other"]
Style = Literal["line", "steps", "points", "bars", "band"]


@dataclass(eq=False)
class Series:
    """One curve. NaN is a gap. A band runs from `y` up to `upper`."""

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


@dataclass(eq=False)
class Chart:
    """One plot. The charts of a `page` are stacked, and share their x axis if `x_label` is the same."""

    title: str
    series: list[Series]
    page: str = "Trends"
    unit: str = ""
    x_label: str = "time"
    log: bool = False
    marks: list[tuple[float, str]] = field(default_factory=list)  # events along x
    shades: list[tuple[float, float, str]] = field(default_factory=list)  # periods along x
    is_minor: bool = False  # hidden until the user picks it


@dataclass(eq=False)
class Table:
    """With `heat`, the numbers are coloured by sign and size, `heat` being full colour."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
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
