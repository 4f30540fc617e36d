"""Choose the next moves: Gauss-Newton SQP on the compiled model, with SLSQP to fall back on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from engines.mpc.objective import Objective
from engines.mpc.problem import Predict, Problem
from engines.mpc.rescue import Rescue
from engines.mpc.solvers import Solvers
from tunewright.kit.contract import Array

_ITERATIONS, _FIRST_ITERATIONS = 3, 12  # from the last sample's plan, which is close; and from rest
_SPARE_ITERATIONS = 4  # for steps that are taken back, or are still long
_BACK_OFF = 4  # a step that raised the cost is divided by this
_COST_ROUNDING = 1e-9  # a relative rise of the cost that is no rise
_CONVERGED_STEP = 1e-4  # of a span; finer than a valve moves
_SHORT_STEP = 0.05  # of a span; over so little the linear model holds, so the step needs no check
_RIDGE, _SLACK_RIDGE = 1e-9, 1e-6  # DAQP needs positive curvature, even where a weight is 0
_LEAST_SLOPE = 1e-9  # the scale of a limited signal that no move affects
_HEAVIEST_LIMIT = 1e6  # against a curvature of 1; more would only spoil the conditioning


class Planner(Problem):
    """Solves the problem sample after sample, each time from the last plan."""

    def __init__(self, objective: Objective, predict: Predict, solvers: Solvers) -> None:
        super().__init__(objective, predict)
        self.solvers = solvers
        self.plan: Array | None = None

    def step(
        self, plan: Array, last: Array, residuals: Array, jacobian: Array, limited: Array, slopes: Array
    ) -> Array | None:
        """The change of plan / spans that the linearised problem asks for; None if it has no answer."""
        o, flat, n, slacks = self.objective, plan.ravel(), self.size, len(self.objective.floors)
        moved = flat - np.concatenate([last, flat[: -len(last)]])
        curvature, gradient = jacobian.T @ jacobian, jacobian.T @ residuals
        size = float(curvature.diagonal().max()) or 1.0
        given = {"h": curvature / size + _RIDGE * np.eye(n), "g": gradient / size, "a": self.differences}
        given |= {"lbx": (self.lower - flat) / self.spans, "ubx": (self.upper - flat) / self.spans}
        given |= {"lba": (-self.rates - moved) / self.spans, "uba": (self.rates - moved) / self.spans}
        if slacks:
            units = np.abs(slopes).reshape(o.horizon, slacks, n).max(axis=(0, 2)) + _LEAST_SLOPE
            per_row, marks, free = (
                units[self.limited],
                np.eye(slacks)[self.limited],
                np.full(len(limited), np.inf),
            )
            rows, weights = (
                slopes / per_row[:, None],
                np.minimum(o.limit_weights * units / size, _HEAVIEST_LIMIT),
            )
            given["h"] = np.block(
                [
                    [given["h"], np.zeros((n, slacks))],
                    [np.zeros((slacks, n)), np.diag(weights * units + _SLACK_RIDGE)],
                ]
            )
            given["a"] = np.block([[self.differences, np.zeros((n, slacks))], [rows, marks], [rows, -marks]])
            more = {"g": [weights / 2], "lbx": [np.zeros(slacks)], "ubx": [np.where(o.is_hard, 0, np.inf)]}
            more |= {
                "lba": [(o.floors[self.limited] - limited) / per_row, -free],
                "uba": [free, (o.ceilings[self.limited] - limited) / per_row],
            }
            given |= {name: np.concatenate([given[name], *parts]) for name, parts in more.items()}
        answer = self.solvers.quadratic(n + slacks, len(given["a"])).solve(**given)
        return None if answer is None else answer[:n]

    def by_sqp(self, plan: Array, last: Array, references: Array, iterations: int) -> Array | None:
        best, lowest = plan, np.inf
        for _ in range(iterations + _SPARE_ITERATIONS):
            point = self.linearise(plan, last, references)
            cost = self.cost(point[0], point[2])
            if not cost <= lowest * (1 + _COST_ROUNDING) or not np.isfinite(point[1]).all():
                if np.isinf(lowest):
                    return None
                plan = best + (plan - best) / _BACK_OFF
                continue
            best, lowest, iterations = plan, cost, iterations - 1
            if (change := self.step(plan, last, *point)) is None:
                return None
            plan = plan + (change * self.spans).reshape(plan.shape)
            length = np.abs(change).max()
            if length < _CONVERGED_STEP or (iterations <= 0 and length < _SHORT_STEP):
                return plan
        return best

    def by_slsqp(self, last: Array, references: Array) -> Array | None:
        """Slower, but it needs neither the last plan nor DAQP, nor limits that the linearised model can keep."""
        return Rescue(self, last, references).best_plan()

    @cached_property
    def softened(self) -> "Planner":
        """The same, but a hard limit costs its weight like any other."""
        o = self.objective
        return Planner(replace(o, is_hard=np.zeros_like(o.is_hard)), self.predict, self.solvers)

    def move(self, last: Array, references: Array, may_rescue: bool) -> tuple[Array, bool]:
        """The next value of the inputs, and whether it was solved for.

        Failing that, the hard limits are softened: an input that stood still would leave them broken for good.
        Failing that too, it is the next move of the last good plan, and the next solve starts afresh.
        """
        resting = np.tile(last, (self.objective.moves, 1))
        start = self.feasible(
            resting if self.plan is None else np.vstack([self.plan[1:], self.plan[-1:]]), last
        )
        with np.errstate(all="ignore"):
            plan = self.by_sqp(
                start, last, references, _FIRST_ITERATIONS if self.plan is None else _ITERATIONS
            )
            if plan is None and may_rescue:
                plan = self.by_slsqp(last, references)
            is_solved = plan is not None
            if not is_solved and self.objective.is_hard.any():
                plan = self.softened.by_sqp(start, last, references, _FIRST_ITERATIONS)
        self.plan = None if plan is None else self.feasible(plan, last)
        return (start if self.plan is None else self.plan)[0], is_solved
