"""The modified problem: the model's optimum once its outputs have the plant's values and slopes."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from engines.isope.model import NoSteadyState, SteadyModel
from engines.isope.search import least
from tunewright.kit.contract import Array
from tunewright.kit.symbolic import SYMBOLIC

PENALTY = 30.0  # the cost of passing a limit, in units of each one's size
_STAY = 1e-5  # the cost of a move, which keeps a set-point that makes no difference where it is
_ON_BOUND = 1e-5  # of the range; a set-point this near to a bound is put on it
_INSIDE = 1e-8  # of the range; the search stays off the bounds, where a root has no slope


@dataclass(frozen=True)
class Correction:
    """Plant less model, around `centre`: a value, a row of slopes and a matrix for each measured signal."""

    centre: Array
    offset: Array
    slopes: Array
    curvature: Array

    def at(self, x: Array) -> Array:
        """What to add to the model's signals at `x`."""
        d = x - self.centre
        return np.asarray(self.offset + self.slopes @ d + self.curvature @ d @ d / 2)


class Problem:
    """Limits are soft, so that a plant that stands outside them is led back."""

    def __init__(self, model: SteadyModel) -> None:
        self.model, settings = model, model.settings
        rows = [
            (settings.measured.index(name), side, side * level)
            for name, limit in settings.limits.items()
            for side, level in ((-1.0, limit.min), (1.0, limit.max))
            if level is not None
        ]
        self.limited = np.array([row[0] for row in rows], int)
        self.sides, self.levels = (np.array([row[i] for row in rows]) for i in (1, 2))
        self.margins = np.zeros(len(rows))
        self.cost_size, self.sizes = 1.0, np.ones(len(settings.measured))
        with SYMBOLIC:
            self._build()

    def _build(self) -> None:
        model, count = self.model, len(self.levels)
        n, m = len(model.names), len(self.sizes)
        x, z = ca.SX.sym("x", n), ca.SX.sym("z", len(model.start))
        given = [ca.SX.sym("p", size) for size in (len(model.written), n, m, m * n, m * n * n, count, m, 1)]
        adapted, centre, offset, slopes, curvature, levels, sizes, cost_size = given
        d = x - centre
        y = model.output(z, x, adapted) + offset + ca.reshape(slopes, n, m).T @ d
        y += ca.reshape(curvature, n * n, m).T @ ca.vec(d @ d.T) / 2
        excess = [(self.sides[k] * y[int(j)] - levels[k]) / sizes[int(j)] for k, j in enumerate(self.limited)]
        cost = model.cost(z, x, adapted, y)[0] / cost_size + _STAY * ca.sumsqr(d)
        terms = ca.vertcat(cost, *excess)
        slopes_of = [
            ca.jacobian(terms, x),
            ca.jacobian(terms, z),
            ca.jacobian(model.balance(z, x, adapted)[0], x),
        ]
        self._terms = ca.Function("modified", [x, z, ca.vertcat(*given)], [terms, *slopes_of])

    def _evaluate(self, x: Array, given: Array) -> tuple[Array, Array]:
        """The cost and each limit's excess with the model at rest, and their slopes. Raises NoSteadyState."""
        z = self.model.rest(x)
        terms, by_x, by_z, pushes = (each.full() for each in self._terms(x, z, given))
        slopes = by_x + np.nan_to_num(by_z, posinf=0, neginf=0) @ self.model.shifts(x, pushes)
        if not np.isfinite(terms).all():
            raise NoSteadyState(f"The model is undefined at {self.model.setpoints(x)}.")
        return terms[:, 0], slopes

    def excess(self, readings: Array) -> Array:
        """How far each limit is passed; negative within it."""
        return np.asarray(self.sides * readings[self.limited] - self.levels)

    def merit(self, x: Array, readings: Array) -> float:
        """The cost, raised for any limit passed. Half the margin is forgiven, or a near miss undoes a good move."""
        passed = np.maximum(self.excess(readings) + self.margins / 2, 0) / self.sizes[self.limited]
        merit = self.model.cost_of(x, readings)[0] + PENALTY * self.cost_size * float(passed.sum())
        return merit if np.isfinite(merit) else np.inf

    def expected(self, x: Array, correction: Correction) -> float:
        """The merit of `x` by the corrected model; infinite where that has no steady state."""
        try:
            return self.merit(x, self.model.outputs(x) + correction.at(x))
        except NoSteadyState:
            return np.inf

    def solve(self, correction: Correction, reach: Array) -> tuple[Array, float, bool]:
        """The best set-points within `reach` of the centre, the gain expected, and whether the search converged."""
        model, c = self.model, correction
        lower, upper = np.maximum(c.centre - reach, 0), np.minimum(c.centre + reach, 1)
        parts = [model.adapted, c.centre, c.offset, c.slopes.ravel(), c.curvature.ravel()]
        given = np.concatenate([*parts, self.levels - self.margins, self.sizes, [self.cost_size]])
        inside = np.clip([lower, upper], _INSIDE, 1 - _INSIDE)
        with np.errstate(all="ignore"):
            x, is_solved = least(lambda x: self._evaluate(x, given), PENALTY, c.centre, *inside)
        x = np.where(x < _ON_BOUND, 0.0, np.where(x > 1 - _ON_BOUND, 1.0, x))
        gain = self.expected(c.centre, c) - self.expected(x, c)
        return (x, gain, is_solved) if gain > 0 else (c.centre, 0.0, is_solved)
