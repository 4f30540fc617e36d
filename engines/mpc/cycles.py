"""Find a swing that does not die away."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tunewright.kit.contract import Array

_LEAST_SHARE = 0.01  # of all that a signal moves; a smaller swing is not seen in its trend
_ROUNDING = 1e-6  # of a signal's size
_LEAST_SWINGS = 4  # two periods
_LEAST_KEPT = 0.7  # of a swing, a period later; quarter-amplitude damping keeps 0.25
_SHORTEST = 8  # samples that could hold a cycle


class Cycle(NamedTuple):
    signal: str
    period: float  # in samples
    size: float  # from peak to peak


def least_swing(values: Array) -> float:
    return float(max(_LEAST_SHARE * np.ptp(values), _ROUNDING * np.abs(values).max()))


def turning_points(values: Array, least: float) -> list[int]:
    """The peaks and troughs that the signal reaches and leaves by more than `least`."""
    moving = np.flatnonzero(steps := np.diff(values))
    corners = moving[1:][np.diff(np.sign(steps[moving])) != 0]
    turns, extreme, direction = [], 0, 0.0
    for i in (*corners.tolist(), len(values) - 1):
        change = values[i] - values[extreme]
        if change * direction > 0:
            extreme = i
        elif abs(change) > least:
            turns += [extreme] if direction else []
            extreme, direction = i, np.sign(change)
    return turns


def cycle_in(name: str, values: Array, least: float) -> Cycle | None:
    """`values` are from a stretch in which nothing drives the loop. The cycle must last to its end."""
    turns = turning_points(values, least)
    swings = np.abs(np.diff(values[turns]))
    if len(swings) < _LEAST_SWINGS:
        return None
    count = 2 * max(1, len(swings) // 6)
    late, early = swings[-count:], swings[-2 * count : -count]
    recent = turns[-2 * count - 1 :]
    is_lasting = len(values) - turns[-1] <= 2 * np.diff(recent).max()
    if not is_lasting or (late.sum() / early.sum()) ** (2 / count) < _LEAST_KEPT:
        return None
    # A ripple may ride on the cycle; the period is that of the large swings.
    tail = values[recent[0] :]
    large = turning_points(tail, late.max() / 2)
    return Cycle(name, 2 * float(np.diff(large if len(large) > 2 else recent).mean()), float(late.max()))


def cycles_in(signals: Mapping[str, Array], least: Mapping[str, float], stretch: slice) -> list[Cycle]:
    return [cycle for name, x in signals.items() if (cycle := cycle_in(name, x[stretch], least[name]))]


def quiet_stretches(inputs: Array) -> Iterator[slice]:
    """Where every row of input × sample stands still or ramps. The last one, however short, comes first."""
    bends = np.abs(np.diff(inputs, 2, axis=1)) > 1e-9 * np.ptp(inputs, axis=1, keepdims=True)
    borders = [0, *(np.flatnonzero(bends.any(axis=0)) + 1).tolist(), inputs.shape[1]]
    for begin, end in reversed(list(pairwise(borders))):
        if end - begin >= _SHORTEST or end == borders[-1]:
            yield slice(begin, end)
