"""What a plan costs and which limits it passes, with their slopes. Both solvers work on this."""

from collections.abc import Callable

import numpy as np

from engines.mpc.objective import Objective
from tunewright.kit.contract import Array, Indices

Predict = Callable[[Array], Array]  # plans × move × input → plans × step × output
_NUDGE = 1e-6  # of an input's span, for the slopes


class Problem:
    """A plan is move × input. `last` is the inputs now in force, and `references` is step × tracked signal."""

    def __init__(self, objective: Objective, predict: Predict) -> None:
        self.objective, self.predict = objective, predict
        o, inputs = objective, len(objective.spans)
        self.size, self.tracked = o.moves * inputs, len(o.track_weights)
        self.spans = np.tile(o.spans, o.moves)
        self.nudges = np.vstack([np.zeros(self.size), _NUDGE * np.diag(self.spans)]).reshape(
            -1, o.moves, inputs
        )
        self.differences = np.eye(self.size) - np.eye(self.size, k=-inputs)
        # The last move is held to the end of the horizon, and pays its level weight all the way.
        level_weights = np.outer(
            np.append(np.ones(o.moves - 1), o.horizon - o.moves + 1), o.level_weights
        ).ravel()
        self.roots = [
            np.sqrt(w)
            for w in (np.tile(o.track_weights, o.horizon), level_weights, np.tile(o.move_weights, o.moves))
        ]
        self.linear = (
            np.vstack([np.diag(self.roots[1]), self.roots[2][:, None] * self.differences]) * self.spans
        )
        self.lower, self.upper, self.rates, self.targets = (
            np.tile(each, o.moves) for each in (o.lower, o.upper, o.rates, o.targets)
        )
        self.limited: Indices = np.tile(np.arange(len(o.floors)), o.horizon)
        self.outputs = np.zeros((o.horizon, self.tracked + len(o.floors)))

    def feasible(self, plan: Array, last: Array) -> Array:
        """The nearest plan within the rates and, above all, the bounds."""
        o, kept = self.objective, np.empty_like(plan)
        for j, wanted in enumerate(plan):
            last = kept[j] = np.minimum(
                np.maximum(np.minimum(np.maximum(wanted, last - o.rates), last + o.rates), o.lower), o.upper
            )
        return kept

    def linearise(self, plan: Array, last: Array, references: Array) -> tuple[Array, Array, Array, Array]:
        """The weighted errors, the limited outputs, and the slopes of both by plan / spans."""
        # Nudged inwards, since the model may be undefined beyond a bound.
        signs = np.where(plan.ravel() + _NUDGE * self.spans > self.upper, -1.0, 1.0)
        outputs = self.predict(plan + self.nudges * signs.reshape(plan.shape))
        slopes = (outputs[1:] - outputs[0]) * (signs / _NUDGE)[:, None, None]
        self.outputs, flat, t = outputs[0], plan.ravel(), self.tracked
        moved = flat - np.concatenate([last, flat[: -len(last)]])
        errors = ((outputs[0, :, :t] - references).ravel(), flat - self.targets, moved)
        jacobian = np.vstack([slopes[..., :t].reshape(self.size, -1).T * self.roots[0][:, None], self.linear])
        residuals = np.concatenate([root * error for root, error in zip(self.roots, errors, strict=True)])
        return residuals, jacobian, outputs[0, :, t:].ravel(), slopes[..., t:].reshape(self.size, -1).T

    def excesses(self, limited: Array) -> Array:
        o, values = self.objective, limited.reshape(self.objective.horizon, -1)
        return np.maximum(np.maximum(o.floors - values, values - o.ceilings).max(axis=0), 0)

    def cost(self, residuals: Array, limited: Array) -> float:
        excess = self.excesses(limited) if len(limited) else limited
        return float(residuals @ residuals + self.objective.limit_weights @ (excess + excess**2))
