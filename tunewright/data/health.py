"""Signs that logged values are not what they seem."""

import re

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.findings import Finding
from tunewright.data import concerns
from tunewright.data.dataset import Dataset, Tag

_HUGE = 1e20  # no instrument reads this; loggers write the largest float for no value
_ROWS_JUDGED = 100_000  # enough to know a tag's habits
_FEWEST_TO_GAP = 3  # good rows; with no more, the lack of values is reported instead
_FEWEST_ROWS = 10  # fewer may well be constant
# A tag is stuck if it stands still far longer than it mostly does, having moved often enough to show what that is.
_FEWEST_MOVES, _MOSTLY, _FAR_LONGER = 20, 0.9, 30

LONG_GAP = 10  # usual row spacings
_CODES = (32767, -32768, 3276.7, -3276.8, 65535, 6553.5, 2147483647, -2147483648, 7999, -7999, -6999, -11111)


def _is_code(value: float) -> bool:
    return (
        value in _CODES
        or abs(value) >= _HUGE
        or bool(re.fullmatch(r"-9{2,}(\.9+)?|9{3,}(\.9+)?|-?8{2,}\.8+|-?8{4,}", f"{value:.10g}"))
    )


def tag_findings(tag: Tag, data: Dataset) -> list[Finding]:
    good, found = ~np.isnan(tag.values), []
    values, time = tag.values[good], tag.time[good]
    if tag.reasons:
        reasons = ", ".join(f"{count} × {reason}" for reason, count in tag.reasons.items())
        found.append(
            concerns.VALUES_MISSING(
                f"'{tag.name}' lacks {sum(tag.reasons.values())} of {len(good)} values: {reasons}."
            )
        )
    if not len(values):
        return found
    for extreme in sorted({float(values.min()), float(values.max())}):
        others = values[values != extreme] if _is_code(extreme) else None
        if others is not None and (not len(others) or np.abs(others - extreme).min() > 0.5 * np.ptp(others)):
            found.append(
                concerns.SENTINEL(
                    f"'{tag.name}' holds {extreme:g}, likely a sentinel code for no value. If so, say missing = [{extreme:g}]."
                )
            )
    moves = np.flatnonzero(np.diff(values))
    runs = np.diff(moves, prepend=-1, append=len(values) - 1)
    if len(moves) >= _FEWEST_MOVES and (longest := runs.max()) >= _FAR_LONGER * np.quantile(
        runs[:_ROWS_JUDGED], _MOSTLY
    ):
        first = int(runs[: runs.argmax()].sum())
        found.append(
            concerns.STUCK(
                f"'{tag.name}' may be stuck: it stays at {values[first]:g} for {longest} rows from {data.stamp(time[first])}."
            )
        )
    if (
        len(time) > _FEWEST_TO_GAP
        and (gaps := np.diff(time)).max() > LONG_GAP * np.median(np.diff(tag.time[:_ROWS_JUDGED])) > 0
    ):
        i = int(gaps.argmax())
        found.append(
            concerns.LONG_GAP_FOUND(
                f"'{tag.name}' has a long gap, from {data.stamp(time[i])} to {data.stamp(time[i + 1])}."
            )
        )
    return found


def all_findings(data: Dataset) -> list[Finding]:
    found = data.findings + [each for tag in data.tags.values() for each in tag_findings(tag, data)]
    still = [
        name
        for name, tag in data.tags.items()
        if len(tag.values) >= _FEWEST_ROWS and np.fmin.reduce(tag.values) == np.fmax.reduce(tag.values)
    ]
    return found + (
        [concerns.CONSTANT(f"Constant throughout, so unused or stuck: {', '.join(still)}.")] if still else []
    )


def with_gaps(tag: Tag) -> tuple[Array, Array]:
    """For drawing: a missing value in each long gap, so that no line crosses it."""
    steps = np.diff(tag.time)
    gaps = np.flatnonzero(steps > LONG_GAP * ((len(steps) and np.median(steps[:_ROWS_JUDGED])) or np.inf)) + 1
    return (
        (np.insert(tag.time, gaps, tag.time[gaps]), np.insert(tag.values, gaps, np.nan))
        if len(gaps)
        else (tag.time, tag.values)
    )
