"""When each of the controller's limits bound it, and when the plant broke one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engines.mpc.objective import Objective
from tunewright.kit.cases import Controller
from tunewright.kit.contract import Array, Mask

# Of all that a signal moves. One that rides its limit strays a little between the controller's samples.
_SOFT_MARGIN, _HARD_MARGIN = 5e-3, 1e-3
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Limit:
    """One side of a limit, over a sequence. What comes before the record block counts for nothing."""

    signal: str
    side: str  # min, max or rate
    value: float
    is_active: Mask  # by sample: at the limit, or beyond it
    excess: Array  # by sample; 0 where it is kept
    share: float  # of the recorded time, for which it is active
    is_hard: bool = False


def limits_of(
    settings: Controller, o: Objective, signals: Mapping[str, Array], before: Array, ratio: int, first: int
) -> list[Limit]:
    """`before` holds the manipulated inputs before the first move, and `first` is the first recorded sample."""
    found = []

    def add(name: str, side: str, value: float, beyond: Array, margin: float, is_hard: bool = False) -> None:
        if np.isfinite(value):
            is_recorded = np.arange(len(beyond)) >= first
            is_active, excess = is_recorded & (beyond >= -margin), beyond * (is_recorded & (beyond > margin))
            found.append(
                Limit(name, side, value, is_active, excess, float(is_active[first:].mean()), is_hard)
            )

    for i, name in enumerate(settings.limit):
        values, is_hard = signals[name], bool(o.is_hard[i])
        margin = (_HARD_MARGIN if is_hard else _SOFT_MARGIN) * np.ptp(values[first:])
        margin = max(margin, _ROUNDING * np.abs(values[first:]).max())
        add(name, "min", o.floors[i], o.floors[i] - values, margin, is_hard)
        add(name, "max", o.ceilings[i], values - o.ceilings[i], margin, is_hard)
    for i, name in enumerate(settings.manipulate):
        values, margin = signals[name], _ROUNDING * o.spans[i]
        moves = np.abs(np.diff(values[::ratio], prepend=before[i])).repeat(ratio)[: len(values)]
        add(name, "min", o.lower[i], np.minimum(o.lower[i] - values, 0), margin)
        add(name, "max", o.upper[i], np.minimum(values - o.upper[i], 0), margin)
        add(name, "rate", o.rates[i], np.minimum(moves - o.rates[i], 0), _HARD_MARGIN * o.rates[i])
    return found
