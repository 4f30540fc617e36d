"""The coordinates a search moves in: 0 at the start, and 1 a large change of any variable."""

import math
from collections.abc import Mapping

import numpy as np

from tunewright.base.arrays import Array
from tunewright.case.schema import Case, Variable
from tunewright.case.tuned import ceilings, grains, on_grain

_ON_BOUND = 1e-13  # what going through the coordinates and back may cost a value
_MEANINGLESS_WIDTH = 1e4  # bounds this wide around a start of 0 say nothing of the variable's size
_WHOLE_UNIT = 4.0  # so that a search's first step changes an integer at all
_LEAST_SHARE, _MOST_MULTIPLE = (
    20,
    10,
)  # a small start is taken up to a twentieth of the range, but not past tenfold

USUAL_SPREAD = 0.1  # what a variable's `spread` comes to in these coordinates


class Space:
    """Variables whose bounds leave no room are held, and are not among `names`."""

    def __init__(self, case: Case) -> None:
        self._all, grain = case.start_values, grains(case)
        free = {
            name: variable for name, variable in case.variables.items() if _has_room(variable, grain[name])
        }
        self.names = list(free)
        self.start = np.array([self._all[name] for name in free])
        self.is_integer = np.array([grain[name] > 0 for name in free], bool)  # whole in its grain
        self._grain = np.array([grain[name] or 1.0 for name in free])
        self._ceilings = [
            (self.names.index(a), self.names.index(b))
            for a, b in ceilings(case).items()
            if a in free and b in free
        ]
        self.is_log = np.array([v.is_logarithmic(self._all[name]) for name, v in free.items()], bool)
        self.minimum, self.maximum = (
            np.array([getattr(v, end) for v in free.values()]) for end in ("min", "max")
        )
        for i in np.flatnonzero(self.is_integer):
            self.minimum[i], self.maximum[i] = _whole_bounds(free[self.names[i]], self._grain[i])
        self.unit = np.array([_unit(v, self._all[name], grain[name]) for name, v in free.items()])
        ends = self._coordinates(self.minimum), self._coordinates(self.maximum)
        self.lower, self.upper = np.minimum(*ends), np.maximum(*ends)

    def __len__(self) -> int:
        return len(self.names)

    def _coordinates(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            logarithm = np.log(np.clip(values / self.start, 1e-100, 1e100))
        return np.where(self.is_log, logarithm, values - self.start) / self.unit

    def point(self, parameters: Mapping[str, float]) -> Array:
        return self._coordinates(np.array([parameters[name] for name in self.names], float))

    def unbounded_values(self, point: Array) -> Array:
        moved = point * self.unit
        return np.where(self.is_log, self.start * np.exp(np.clip(moved, -300, 300)), self.start + moved)

    def values(self, point: Array) -> Array:
        """Within the bounds, exactly on one when the point is, and whole where they must be."""
        values = self.unbounded_values(np.clip(point, self.lower, self.upper))
        values = np.where(self.is_integer, np.round(values / self._grain) * self._grain, values)
        for i in np.flatnonzero(self._grain != 1):
            values[..., i] = np.vectorize(on_grain)(values[..., i], self._grain[i])
        for low, high in self._ceilings:
            values[..., high] = np.maximum(values[..., high], self.minimum[low])
            values[..., low] = np.minimum(values[..., low], values[..., high])
        for bound in (self.minimum, self.maximum):
            values = np.where(
                np.isfinite(bound) & (np.abs(values - bound) <= _ON_BOUND * np.abs(bound)), bound, values
            )
        return np.clip(values, self.minimum, self.maximum)

    def parameters(self, point: Array) -> dict[str, float]:
        return self._all | dict(zip(self.names, self.values(point).tolist(), strict=True))

    def snap(self, point: Array) -> Array:
        """The nearest point that can be simulated."""
        point = np.clip(point, self.lower, self.upper)
        return np.where(self.is_integer, self._coordinates(self.values(point)), point)

    def slopes(self, point: Array) -> Array:
        """The change of each variable per unit of its coordinate."""
        return self.unit * np.where(self.is_log, self.values(point), 1)

    def reach(self, point: Array) -> Array:
        """A large step from `point`: 1, or more for a linear variable that has outgrown its start."""
        grown = np.minimum(np.abs(self.values(point) - self.start), (self.maximum - self.minimum) / 2)
        return np.where(self.is_log, 1.0, np.maximum(1.0, grown / self.unit))

    def least_steps(self, point: Array) -> Array:
        """The smallest step that changes each variable: 0 unless it is an integer."""
        return self.is_integer * self._grain / np.abs(self.slopes(point))


def _whole_bounds(variable: Variable, grain: float) -> tuple[float, float]:
    ends = np.ceil(np.round(variable.min / grain, 9)), np.floor(np.round(variable.max / grain, 9))
    low, high = (on_grain(end * grain, grain) if np.isfinite(end) else end for end in ends)
    return low, high


def _has_room(variable: Variable, grain: float) -> bool:
    low, high = _whole_bounds(variable, grain) if grain else (variable.min, variable.max)
    return bool(low < high)


def _unit(variable: Variable, start: float, grain: float) -> float:
    if variable.is_logarithmic(start):
        return math.log1p(variable.spread / abs(start)) / USUAL_SPREAD if variable.spread else 1.0
    if variable.spread:
        return variable.spread / USUAL_SPREAD
    width = variable.max - variable.min
    if math.isinf(width):
        unit = abs(start) or 1.0
    elif start == 0:
        unit = width / 4 if width < _MEANINGLESS_WIDTH else 1.0
    else:
        unit = min(width / 2, max(abs(start), min(width / _LEAST_SHARE, _MOST_MULTIPLE * abs(start))))
    return max(unit, _WHOLE_UNIT * grain)
