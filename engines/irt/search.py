"""What the three kinds of IRT search share."""

from collections import deque

import numpy as np

from tunewright.kit.contract import Array, Context, Evaluation
from tunewright.kit.searches import Goal, Region, Space

_MOST_FORECASTS = 400  # the newest are kept, for the chart of predicted against observed


class Search:
    """`best` is the answer so far. `iterate` returns why the search has finished, or None to go on."""

    def __init__(
        self, context: Context, space: Space, start: Evaluation, goal: Goal, same_noise: bool = True
    ) -> None:
        self.context, self.space, self.goal, self.same_noise = context, space, goal, same_noise
        self.penalties, self.aimed = np.zeros(len(goal.limits)), goal  # `aimed` may have tighter limits
        self.best, self.centre = start, space.point(start.parameters)
        # Pairs of measures: predicted, and observed.
        self.forecasts: deque[tuple[dict[str, float], dict[str, float]]] = deque(maxlen=_MOST_FORECASTS)

    def aim(self, goal: Goal) -> None:
        """Go on towards another goal, keeping what has been learnt."""
        self.goal, self.aimed, self.penalties = goal, goal, np.zeros(len(goal.limits))

    def merit(self, measures: dict[str, float]) -> float:
        """The cost, plus a price for each limit that is broken."""
        return self.goal.cost(measures) + float(
            self.penalties @ [limit.excess(measures) for limit in self.aimed.limits]
        )

    def raise_penalties(self, prices: Array) -> None:
        """Above what breaking a limit would gain, so that it never pays; they fall back only slowly."""
        self.penalties = np.maximum(2 * prices, self.penalties / 2 + prices)

    def iterate(self) -> str | None:
        raise NotImplementedError

    def gradients(self) -> Array:
        """measure × variable, at the centre."""
        raise NotImplementedError

    @property
    def reach(self) -> Array:
        """A large step of each variable from the centre. Radii and lengths are in these."""
        return self.space.reach(self.centre)

    def region(self, radius: float) -> Region:
        space = self.space
        return Region(
            np.minimum(space.lower - self.centre, 0),
            np.maximum(space.upper - self.centre, 0),
            self.reach,
            radius,
        )

    def evaluate(self, points: list[Array]) -> list[Evaluation]:
        seeds = None if self.same_noise else self.context.fresh_seeds(len(points))
        return self.context.evaluate([self.space.parameters(point) for point in points], seeds)

    def reached(self, point: Array, evaluation: Evaluation) -> Array:
        """`point`, unless the person who ran the trial used other settings."""
        is_elsewhere = self.context.evaluator.is_real and evaluation.parameters != self.space.parameters(
            point
        )
        return self.space.point(evaluation.parameters) if is_elsewhere else point

    def fold(self, point: Array) -> Array:
        """Mirror a sample that falls outside the bounds back in, which keeps its distance."""
        space = self.space
        outside = (point < space.lower) | (point > space.upper)
        mirrored = np.clip(2 * self.centre - point, space.lower, space.upper)
        clipped = np.clip(point, space.lower, space.upper)
        is_cramped = outside & (np.abs(mirrored - self.centre) > 2 * np.abs(clipped - self.centre))
        return space.snap(np.where(is_cramped, mirrored, clipped))
