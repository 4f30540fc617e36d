"""A tag's value as a server gives it, and when that cannot be used."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from tunewright.base.charts import Table
from tunewright.base.units import duration_text

# Whichever is longer; a steady value is stamped only when it changes.
_STALE_SAMPLES, _STALE_SECONDS = 30, 600.0


class Reading(NamedTuple):
    """`value` is NaN unless the quality is good."""

    value: float = math.nan
    quality: str = "no connection"
    stamp: datetime | None = None  # the source's, of its last change
    age: float = 0.0  # seconds since then, by the server's own clock


def stale_seconds(given: float | None, period: float) -> float:
    """`period` is a sample, in real seconds."""
    return given or max(_STALE_SAMPLES * period, _STALE_SECONDS)


def fault_of(name: str, reading: Reading, oldest: float) -> str:
    """Empty if it has none."""
    if math.isnan(reading.value):
        return f"'{name}' has the quality {reading.quality}"
    return (
        f"'{name}' is stale: its source last gave it {duration_text(reading.age)} ago"
        if reading.age > oldest
        else ""
    )


def tags_table(readings: Mapping[str, Reading], originals: Mapping[str, float] | None = None) -> Table:
    """With the `originals` of a run that writes."""
    columns = ["Tag", "Value", *["Before the run"] * (originals is not None), "Quality", "Stamped"]
    rows = [
        [
            name,
            each.value if each.quality == "good" else None,
            *([] if originals is None else [originals.get(name)]),
            each.quality + ", but old" * (each.quality == "good" and each.age > _STALE_SECONDS),
            duration_text(max(each.age, 0)) + " ago" if each.stamp else "",
        ]
        for name, each in readings.items()
    ]
    return Table("", columns, rows)
