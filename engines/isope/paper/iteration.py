"""Section 2 of the paper: apply, fit, modify, solve over the whole range, relax, until nothing improves."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from engines.isope.model import SteadyModel
from engines.isope.paper.rig import Rig
from engines.isope.paper.slopes import BARE, Estimator
from engines.isope.problem import Correction, Problem
from engines.isope.process import Process
from tunewright.kit.contract import TINY, Array, RunError

_NUDGE = 1e-5  # of the range, for the model's own slopes
_SAME_POINT = 1e-6  # of the range; a shorter move would only repeat the last reading
_LEAST_SWING = 0.01  # of a signal's size; or passing a limit on a steady signal would outweigh everything
_LIMIT_ERRORS, _LIMIT_SWING = 1.5, 1e-3  # a limit that is passed by less than these together counts as met


class Ending(NamedTuple):
    """Where a bare method left the plant: its last iterate, whether or not that was its best."""

    stopped: str
    gain: float
    rig: Rig
    x: Array
    objective: float
    excess: float  # beyond the limits, in swings of their signals


def run_bare(process: Process, problem: Problem, method: str, gain: float, most: int) -> Ending:
    """With the relaxation `gain` K, in at most `most` changes. Closes the process, and raises RunError if it fails."""
    with closing(process):
        model = problem.model
        model.forget()
        rig = Rig(process, model)
        rig.visit(x := model.point(process.start))
        estimator = BARE[method](rig)
        stopped, x, y = _iterate(estimator, problem, estimator.begin(x), gain, most)
        allowed = (_LIMIT_ERRORS * rig.errors + _LIMIT_SWING * problem.sizes)[problem.limited]
        excess = np.maximum(problem.excess(y) - allowed, 0) / problem.sizes[problem.limited]
        return Ending(stopped, gain, rig, x, model.objective(x, y), float(excess.sum()))


def _iterate(
    estimator: Estimator, problem: Problem, x: Array, gain: float, most: int
) -> tuple[str, Array, Array]:
    rig, model, before = estimator.rig, problem.model, np.inf
    while True:
        y, sizes = rig.readings[-1], np.maximum(np.abs(rig.readings).max(axis=0), TINY)
        problem.cost_size = (
            float(np.ptp(rig.objectives[rig.training_moves :])) or abs(rig.objectives[0]) or 1.0
        )
        problem.sizes = np.maximum(np.ptp(rig.readings, axis=0), _LEAST_SWING * sizes)
        if rig.changes + 1 + rig.n * estimator.probes_an_iteration > most:
            return f"the limit of {most} set-point changes is reached", x, y
        model.fit(x, y, sizes, [])
        slopes = estimator.at(x, y) - _model_slopes(model, x)
        if not np.isfinite(slopes).all():
            raise RunError("The estimated slopes became undefined.")
        correction = Correction(x, y - model.outputs(x), slopes, np.zeros((len(y), rig.n, rig.n)))
        best, promised, is_solved = problem.solve(correction, np.minimum(rig.stride / gain, 1))
        merit, least = problem.merit(x, y), model.settings.tolerance * problem.cost_size
        move = gain * (best - x)
        if max(promised, abs(before - merit)) <= least or np.abs(move).max() < _SAME_POINT:
            return "no further improvement" if is_solved else "the modified problem was not solved", x, y
        x, before = estimator.move(x + move), merit


def _model_slopes(model: SteadyModel, x: Array) -> Array:
    ends = [(np.minimum(x + step, 1), np.maximum(x - step, 0)) for step in _NUDGE * np.eye(len(x))]
    return np.array([(model.outputs(up) - model.outputs(down)) / (up - down).sum() for up, down in ends]).T
