"""What the controller minimises, and within which limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunewright.kit.cases import AUTO, Controller
from tunewright.kit.contract import Array, Mask, RunError

_WIDEST_SPAN = 1e4  # times an input's size; bounds further apart stand for "none", and are no scale for it


@dataclass(frozen=True)
class Objective:
    """Dobos (4.9) and (4.10). The outputs are the tracked ones, then the limited ones."""

    horizon: int
    moves: int
    track_weights: Array
    level_weights: Array
    targets: Array
    move_weights: Array
    is_auto: Mask  # these move weights are to be derived from the model
    lower: Array
    upper: Array
    rates: Array
    spans: Array  # the scale of each input, by which the solvers' variables are divided
    floors: Array
    ceilings: Array
    limit_weights: Array
    is_hard: Mask


def objective_of(settings: Controller, values: Mapping[str, float], has_auto: bool) -> Objective:
    """With `values` for the parameters that the settings name. Raises RunError if they make no sense.

    `has_auto` says that the case has a parameter named "auto".
    """
    values = values if has_auto else {**values, AUTO: 0.0}

    def number(given: float | str | None, absent: float = 0.0) -> float:
        return absent if given is None else values[given] if isinstance(given, str) else given

    def each(table: Mapping[str, Any], key: str, absent: float = 0.0) -> Array:
        return np.array([number(getattr(item, key), absent) for item in table.values()], float)

    moved, limited, horizon = settings.manipulate, settings.limit, max(1, round(number(settings.horizon)))
    lower, upper, rates = each(moved, "min", -np.inf), each(moved, "max", np.inf), each(moved, "rate", np.inf)
    weights = (
        each(settings.track, "weight"),
        each(moved, "weight"),
        each(moved, "move_weight"),
        each(limited, "weight"),
    )
    if min(np.concatenate([*weights, upper - lower, rates])) < 0:
        raise RunError("the controller has a negative weight or rate, or crossed bounds")
    sizes = np.maximum(np.abs([values[name] for name in moved]), 1)
    return Objective(
        horizon,
        int(np.clip(round(number(settings.moves)), 1, horizon)),
        weights[0],
        weights[1],
        each(moved, "target"),
        weights[2],
        np.array([item.move_weight == AUTO and not has_auto for item in moved.values()], bool),
        lower,
        upper,
        rates,
        np.where((upper > lower) & (upper - lower < _WIDEST_SPAN * sizes), upper - lower, sizes),
        each(limited, "min", -np.inf),
        each(limited, "max", np.inf),
        weights[3],
        np.array([item.hard for item in limited.values()], bool),
    )
