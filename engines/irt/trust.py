"""The default search: a trust-region method on the regressed error signals. `docs/irt.md` follows its steps."""

import math

import numpy as np

from engines.irt.slopes import ProbingSearch
from engines.irt.updates import broyden
from tunewright.kit.contract import TINY, Array, Context, Evaluation
from tunewright.kit.searches import Goal, Region, Space, best_step

# Lengths are in reaches. Gains are shares of the merit's size. A step's ratio is its gain over the gain expected.
_FIRST_RADIUS, _MOST_GROWTH = 0.25, 15  # a variable; and the most by which it may grow
_GOOD_RATIO, _GROWTH = 0.7, 2  # above this ratio the model holds, and may be trusted this much further
_POOR_RATIO = 0.2  # below it the region shrinks
_FRESH_SHRINK, _STALE_SHRINK = 0.4, 0.7  # less, where stale slopes may be to blame instead
_SETBACK = 3  # a trial that loses more is too far from linear to learn from
_SLOW_GAIN = 0.02  # below it, or after a poor ratio, the stalest slopes are probed again
_CRAWLING_GAIN = 1e-3  # below it all are, since only fresh slopes can show convergence
_AT_EDGE, _WIDE_RADIUS = 0.9, 0.01  # a step this share of the radius, if longer than that, was held back
_SHORTEST_STEP = 1e-10  # a shorter one changes the values by little more than rounding
_SMALLEST_RADIUS, _STEPS_A_PROBE = 1e-7, 30  # slopes say nothing of steps far inside the finest probe
_JUST_OUTSIDE, _FURTHER_IN, _MOST_TIGHTENINGS = 0.01, 3e-4, 3  # the first two in a limit's scale
_ROUNDING_GAIN = 1e-13
_PATIENCE = 3  # steps on fresh slopes that must together gain less than the tolerance


class TrustSearch(ProbingSearch):
    """For results that repeat. It goes to the nearest optimum.

    Attributes:
        prospect: The share of the cost that the last step was expected to gain.
    """

    def __init__(
        self, context: Context, space: Space, start: Evaluation, goal: Goal, tolerance: float
    ) -> None:
        super().__init__(context, space, start, goal)
        self.tolerance, self.first_radius = tolerance, _FIRST_RADIUS * math.sqrt(len(space))
        self.aim(goal)

    def aim(self, goal: Goal, start: Evaluation | None = None) -> None:
        if start and start is not self.current:
            self.move_to(start)
        super().aim(goal)
        self.best, self.radius, self.prospect = self.current, self.first_radius, math.inf
        self._tightenings = 0
        self.gains: list[float] = []  # of the steps taken on fresh slopes

    def restart(self, start: Evaluation) -> None:
        """From a point so far away that nothing learnt holds there."""
        self.aim(self.goal, start)
        self.staleness[:] = np.inf

    def iterate(self) -> str | None:
        reason = self.advance()
        return None if reason and self.aim_inside() else reason

    def aim_inside(self) -> bool:
        """Limits are neared from outside. If it has ended just there, aim further in. Says whether it did."""
        now = self.current.levels
        excesses = [limit.excess(now) for limit in self.goal.limits]
        if not 0 < max(excesses, default=0) < _JUST_OUTSIDE or self._tightenings == _MOST_TIGHTENINGS:
            return False
        limits = [
            limit._replace(level=limit.level - (2 * excess + _FURTHER_IN) * limit.scale) if excess else limit
            for limit, excess in zip(self.aimed.limits, excesses, strict=True)
        ]
        self.aimed, self.gains, self._tightenings = (
            Goal(self.goal.weights, tuple(limits)),
            [],
            self._tightenings + 1,
        )
        self.radius = max(self.radius, _WIDE_RADIUS)
        return True

    def advance(self) -> str | None:
        """One step. Gives the reason if no more are of use."""
        if np.isinf(self.staleness).any():
            self.refresh(everything=True)
        is_fresh, (point, expected) = self.is_fresh, self.propose()
        now = self.current.levels
        size = self.goal.size(now) + self.merit(now) - self.goal.cost(now) + TINY
        length, self.prospect = float(np.linalg.norm((point - self.centre) / self.reach)), expected / size
        # A step that the region holds back says nothing about being near the optimum.
        is_held_back = length > _AT_EDGE * self.radius > _WIDE_RADIUS
        is_outside = (
            self.goal.rank(now)[0] > self.goal.rank(self.best.levels)[0]
        )  # a last short step is then owed
        is_last = self.prospect < (0 if is_outside or is_held_back else self.tolerance)
        if length < _SHORTEST_STEP or not self.prospect > _ROUNDING_GAIN or (is_last and not is_fresh):
            if is_fresh:
                return "converged: no step is predicted to improve the cost"
            self.refresh(everything=True)
            return None
        gain = self.try_step(point, size, is_fresh) / size
        if is_last:
            return f"converged: the gain still expected is under {self.tolerance:g} of the cost"
        self.resize(gain / self.prospect, length, is_fresh)
        if is_fresh and (reason := self.stall(gain, is_held_back or is_outside)):
            return f"converged: {reason}"
        if not self.is_fresh and gain < max(_POOR_RATIO * self.prospect, _SLOW_GAIN):
            self.refresh(everything=0 < gain < _CRAWLING_GAIN)
        return None

    def propose(self) -> tuple[Array, float]:
        """The next point, and the gain that the model expects of it."""
        region = self.region(self.radius)
        step = best_step(self.model, self.aimed, region)
        point = self.space.snap(self.centre + step.change)
        if self.space.is_integer.any():  # the others adapt to the rounding
            fixed = point - self.centre
            lower, upper = (np.where(self.space.is_integer, fixed, end) for end in region[:2])
            radius = math.hypot(
                self.radius, float(np.linalg.norm((fixed / region.reach)[self.space.is_integer]))
            )
            step = best_step(self.model, self.aimed, Region(lower, upper, region.reach, radius))
            point = np.where(self.space.is_integer, point, self.space.snap(self.centre + step.change))
        self.raise_penalties(step.prices)
        return point, self.merit(self.current.levels) - self.merit(self.model.predict(point - self.centre))

    def try_step(self, point: Array, size: float, is_fresh: bool) -> float:
        """Simulate `point`, learn from it, and move there if it is better. Gives the gain."""
        (trial,) = self.evaluate([point])
        if not (step := self.reached(point, trial) - self.centre).any():
            return 0.0
        gain = -math.inf if trial.failure else self.merit(self.current.levels) - self.merit(trial.levels)
        if abs(gain) < size:
            self.forecasts.append((self.model.predict(step), trial.measures))
        if gain > 0 or (not is_fresh and gain > -_SETBACK * size):
            broyden(self.model, step, trial, self.reach)
        if gain > 0:
            self.move_to(trial)
        else:
            self.last_step = step / self.reach
        return gain

    def resize(self, ratio: float, length: float, was_fresh: bool) -> None:
        """Grow or shrink the region, by how well the model foretold a step of this `length`."""
        if ratio > _GOOD_RATIO:
            self.radius = min(max(self.radius, _GROWTH * length), _MOST_GROWTH * self.first_radius)
        elif ratio < _POOR_RATIO:
            self.radius = min(self.radius, length) * (_FRESH_SHRINK if was_fresh else _STALE_SHRINK)

    def stall(self, gain: float, must_go_on: bool) -> str | None:
        """Why more steps are of no use although the model promises gains, as at a corner of the cost."""
        if self.radius < max(_SMALLEST_RADIUS, self.probe_range[0] / _STEPS_A_PROBE):
            return "no step, however short, improves the cost"
        if gain > 0:
            is_speeding_up = must_go_on and gain > sum(self.gains[-1:])
            self.gains = [gain] if is_speeding_up else [*self.gains, gain][-_PATIENCE:]
        if gain > 0 and len(self.gains) == _PATIENCE and sum(self.gains) < self.tolerance:
            return f"the last steps improved the cost by less than {self.tolerance:g} of it"
        return None
