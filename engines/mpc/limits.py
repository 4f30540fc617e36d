"""When each of the controller's limits bound it, and when the plant broke one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engines.mpc.objective import Objective
from tunewright.kit.cases import Controller
from tunewright.kit.contract import Array, Mask

# Of a limit's scale. A signal that rides its limit strays a little between the controller's samples.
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
    is_grazed: bool = False  # it is passed, but by no more than riding it explains


def _scale(values: Array, limit: float) -> float:
    """All that the signal moves, unless the limit is smaller: a start-up must not hide what happens near it."""
    return float(min(np.ptp(values), abs(limit) or np.inf))


def limits_of(
    settings: Controller, o: Objective, signals: Mapping[str, Array], before: Array, ratio: int, first: int
) -> list[Limit]:
    """`before` holds the manipulated inputs before the first move, and `first` is the first recorded sample."""
    found = []

    def add(
        name: str,
        side: str,
        value: float,
        beyond: Array,
        margin: float,
        rounding: float = 0.0,
        is_hard: bool = False,
    ) -> None:
        if np.isfinite(value):
            is_recorded = np.arange(len(beyond)) >= first
            is_active = is_recorded & (beyond >= -max(margin, rounding))
            excess = np.where(is_recorded & (beyond > rounding), beyond, 0.0)
            share, is_grazed = float(is_active[first:].mean()), bool(0 < excess.max() <= margin)
            found.append(Limit(name, side, value, is_active, excess, share, is_hard, is_grazed))

    for i, name in enumerate(settings.limit):
        values, is_hard = signals[name], bool(o.is_hard[i])
        for side, sign, value in (("min", -1, o.floors[i]), ("max", 1, o.ceilings[i])):
            scale = _scale(values[first:], value)
            margin = (_HARD_MARGIN if is_hard else _SOFT_MARGIN) * scale
            add(
                name,
                side,
                value,
                sign * (values - value),
                margin,
                _ROUNDING * max(scale, abs(value)),
                is_hard,
            )
    for i, name in enumerate(settings.manipulate):
        values, margin = signals[name], _ROUNDING * o.spans[i]
        moves = np.abs(np.diff(values[::ratio], prepend=before[i])).repeat(ratio)[: len(values)]
        add(name, "min", o.lower[i], np.minimum(o.lower[i] - values, 0), margin)
        add(name, "max", o.upper[i], np.minimum(values - o.upper[i], 0), margin)
        add(name, "rate", o.rates[i], np.minimum(moves - o.rates[i], 0), _HARD_MARGIN * o.rates[i])
    return found
