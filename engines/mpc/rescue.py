"""Solve a step that the SQP could not: SLSQP on the nonlinear problem, from several starts."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from engines.mpc.problem import Problem
from tunewright.kit.contract import Array

_INSIDE = 0.01  # of a span; a start keeps off the bounds, where a slope is often zero or infinite
_LEVELS = (0.5, _INSIDE, 1 - _INSIDE)  # of each input's range; the other starts head for these
_OPTIONS = {"maxiter": 40, "ftol": 1e-8}  # the slopes are differences, and allow no less
_MOST_SEARCHES = 5  # from one start; each is scaled afresh where the last one ended
_NO_GAIN = 1e-4  # of the cost
_MOST_EXCESS = 1e-6  # over a hard limit, as a share of the signal's size
_UNDEFINED = 1e10  # worse than any true scaled cost, so the search turns back where the model diverges
_TINY = 1e-12  # the scale of what is zero
_CONVERGED, _NO_DESCENT = 0, 8  # SLSQP's statuses; it ends with the second when round-off hides the rest


class _Point(NamedTuple):
    """What `Problem.linearise` gives."""

    residuals: Array
    jacobian: Array
    limited: Array
    slopes: Array


class Rescue:
    """One step's problem. `x` is plan / spans, flat."""

    def __init__(self, problem: Problem, last: Array, references: Array) -> None:
        self.problem, self.objective = problem, problem.objective
        self.last, self.references = last, references
        self.lower, self.upper = problem.lower / problem.spans, problem.upper / problem.spans
        self._latest: tuple[bytes, _Point | None] = b"", None

    def best_plan(self) -> Array | None:
        """The cheapest local minimum that keeps the hard limits; None if no start leads to one."""
        found = [each for x in self.starts() if (each := self.descend(x) or self.descend(self.within(x)))]
        return self.plan_of(min(found, key=lambda each: each[0])[1]) if found else None

    def starts(self) -> list[Array]:
        """Holding the inputs, and heading for levels across their range; a span either way if they have none."""
        o = self.objective
        low, high = np.maximum(o.lower, self.last - o.spans), np.minimum(o.upper, self.last + o.spans)
        held = np.clip(self.last, low + _INSIDE * (high - low), high - _INSIDE * (high - low))
        levels = [held, *(low + share * (high - low) for share in _LEVELS)]
        starts = [self.allowed(np.tile(level / o.spans, o.moves)) for level in levels]
        return list({x.tobytes(): x for x in starts}.values())

    def plan_of(self, x: Array) -> Array:
        return np.asarray(x * self.problem.spans).reshape(self.objective.moves, -1)

    def allowed(self, x: Array) -> Array:
        return np.asarray(self.problem.feasible(self.plan_of(x), self.last).ravel() / self.problem.spans)

    def at(self, x: Array) -> _Point | None:
        """None where the prediction diverges or is undefined."""
        if x.tobytes() != self._latest[0]:
            plan = self.plan_of(np.clip(x, self.lower, self.upper))
            point = _Point(*self.problem.linearise(plan, self.last, self.references))
            self._latest = x.tobytes(), point if all(np.isfinite(np.sum(each**2)) for each in point) else None
        return self._latest[1]

    def cost(self, point: _Point) -> float:
        """Infinite if a hard limit is broken."""
        o = self.objective
        if o.is_hard.any():
            sizes = np.abs(point.limited).reshape(o.horizon, -1).max(axis=0)
            if (self.problem.excesses(point.limited) > _MOST_EXCESS * sizes + _TINY)[o.is_hard].any():
                return np.inf
        return self.problem.cost(point.residuals, point.limited)

    def within(self, start: Array) -> Array:
        """The plan nearby that passes the limits least, whatever it costs. SLSQP can lose its way from outside."""
        p, o = self.problem, self.objective
        if (first := self.at(start)) is None or not len(o.floors):
            return start

        def passed(point: _Point) -> Array:
            return np.asarray(
                point.limited - np.clip(point.limited, o.floors[p.limited], o.ceilings[p.limited])
            )

        counts = o.is_hard[p.limited] if o.is_hard.any() else np.ones(len(p.limited))
        size = float(np.linalg.norm(counts * passed(first))) or 1.0

        def cost(x: Array) -> tuple[float, Array]:
            if (point := self.at(x)) is None:
                return _UNDEFINED, np.zeros(len(x))
            errors = counts * passed(point) / size
            return float(errors @ errors), 2 * errors @ point.slopes / size

        before = np.append(self.last, np.zeros(len(start) - len(self.last)))
        floors = np.append(before - p.rates, -before - p.rates) / np.tile(p.spans, 2)
        rows, floors = (
            np.vstack([p.differences, -p.differences])[np.isfinite(floors)],
            floors[np.isfinite(floors)],
        )
        rates = {"type": "ineq", "fun": lambda x: rows @ x - floors, "jac": lambda _: rows}
        found = minimize(
            cost,
            start,
            jac=True,
            method="SLSQP",
            bounds=Bounds(self.lower, self.upper),
            constraints=[rates] if len(rows) else [],
            options=_OPTIONS,
        )
        return self.allowed(found.x)

    def descend(self, x: Array) -> tuple[float, Array] | None:
        """The cost and place of the minimum that `x` leads to. SLSQP's word is not taken for the limits."""
        best: tuple[float, Array] | None = None
        if (point := self.at(x)) is None:
            return None
        cost = self.cost(point)
        for _ in range(_MOST_SEARCHES):
            x, status = self.search(x, point)
            if not np.isfinite(x).all() or (point := self.at(x := self.allowed(x))) is None:
                break
            before, cost = cost, self.cost(point)
            is_still = np.isfinite(before) and abs(before - cost) <= _NO_GAIN * before
            if status in (_CONVERGED, _NO_DESCENT) and cost < (best[0] if best else np.inf):
                best = cost, x
            if is_still or (np.isinf(before) and np.isinf(cost)):
                break
        return best

    def search(self, start: Array, first: _Point) -> tuple[Array, int]:
        """One run of SLSQP, over `x` and a slack for each soft limit, scaled by how things stand at the start."""
        p, o, n = self.problem, self.objective, len(start)
        is_soft, count = ~o.is_hard, len(o.floors)
        excess = p.excesses(first.limited) if count else np.zeros(0)
        units = np.abs(first.slopes).reshape(o.horizon, count, n).max(axis=(0, 2))
        units = np.maximum(units, excess) + _TINY
        weights = o.limit_weights[is_soft]

        def total(point: _Point, slack: Array) -> float:
            return float(point.residuals @ point.residuals + weights @ (slack + slack**2))

        size = total(first, excess[is_soft]) or 1.0
        # A slack that is far steeper than the rest of the cost makes SLSQP claim success where it stands.
        per_slack = units[is_soft] / np.maximum(weights * units[is_soft] / size, 1)

        def cost(v: Array) -> float:
            point = self.at(v[:n])
            return _UNDEFINED if point is None else total(point, v[n:] * per_slack) / size

        def gradient(v: Array) -> Array:
            point, slack = self.at(v[:n]) or first, v[n:] * per_slack
            return (
                np.append(2 * point.residuals @ point.jacobian, weights * (1 + 2 * slack) * per_slack) / size
            )

        # The rows are the moves and then the limited outputs, first from below and then from above.
        before = np.append(self.last, np.zeros(n - len(self.last)))
        scales = np.tile(np.append(np.ones(n), units[p.limited]), 2)
        ends = [(before - p.rates) / p.spans, o.floors[p.limited], -(before + p.rates) / p.spans]
        floors = np.concatenate([*ends, -o.ceilings[p.limited]])
        marks = np.tile(np.vstack([np.zeros((n, count)), np.eye(count)[p.limited]])[:, is_soft], (2, 1))
        marks = marks * per_slack / units[is_soft]
        is_used = np.isfinite(floors)

        def room(v: Array) -> Array:
            rows = np.append(p.differences @ v[:n], (self.at(v[:n]) or first).limited)
            return np.asarray((np.append(rows, -rows) - floors) / scales + marks @ v[n:])[is_used]

        def slopes(v: Array) -> Array:
            rows = np.vstack([p.differences, (self.at(v[:n]) or first).slopes])
            return np.asarray(np.hstack([np.vstack([rows, -rows]) / scales[:, None], marks])[is_used])

        found = minimize(
            cost,
            np.append(start, excess[is_soft] / per_slack),
            jac=gradient,
            method="SLSQP",
            bounds=[*zip(self.lower, self.upper, strict=True), *[(0, np.inf)] * len(weights)],
            constraints=[{"type": "ineq", "fun": room, "jac": slopes}] if is_used.any() else [],
            options=_OPTIONS,
        )
        return found.x[:n], found.get("status", _CONVERGED)  # it has none if nothing can move
