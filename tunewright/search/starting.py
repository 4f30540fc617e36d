"""Where a search begins."""

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.errors import RunError
from tunewright.base.findings import Concern
from tunewright.engine.context import Context
from tunewright.measures.evaluation import Evaluation
from tunewright.search.space import Space

START_FAILED = Concern("start_failed", "note", "Nothing, but there is no 'before' to compare with.")

_DISTANCES = (0.1, 0.5, 1.0, 2.0, 4.0, 8.0)  # at which others are tried when the start fails, nearest first
_CHEAP_TRIES, _DEAR_TRIES = 12, 3  # at each distance


def scatter(context: Context, space: Space, count: int, distance: float) -> list[Array]:
    """Random points up to `distance` from the start in each variable."""
    lower, upper = np.maximum(space.lower, -distance), np.minimum(space.upper, distance)
    return [space.snap(point) for point in context.rng.uniform(lower, upper, (count, len(space)))]


def first_evaluation(context: Context, space: Space) -> Evaluation:
    """The case's own values or, if they fail, the best of the nearest that do not."""
    if context.trials_made and context.best:  # a corrected logbook: go on from its best trial
        return context.best
    (start,) = context.evaluate([context.case.start_values])
    if not start.failure:
        return start
    evaluator = context.evaluator
    if evaluator.is_real:  # no guessing on a real plant
        raise RunError(f"The start values failed: {start.failure}.")
    if not evaluator.is_repeatable and not (again := context.evaluate([start.parameters])[0]).failure:
        context.first = again
        return again
    for distance in _DISTANCES if len(space) else ():
        context.evaluate(
            [
                space.parameters(point)
                for point in scatter(
                    context, space, _CHEAP_TRIES if evaluator.is_cheap else _DEAR_TRIES, distance
                )
            ]
        )
        if context.best:
            context.warn(
                START_FAILED(
                    f"The start values fail ({start.failure}), so the search began from others nearby."
                )
            )
            return context.best
    raise RunError(f"All {context.simulations} simulations failed. At the start values: {start.failure}.")
