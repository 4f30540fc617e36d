"""What the visits so far show of the plant: the fitted model, its mismatch, and the noise."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engines.isope.estimators import ESTIMATORS, Evidence, dual, finite_differences
from engines.isope.model import SteadyModel
from engines.isope.problem import Correction, Problem
from engines.isope.process import Process
from engines.isope.readings import Reading
from engines.isope.surface import Surface
from tunewright.kit.contract import Array, RunError

TRAINING = "to train the network"

_LEAST_SIZE = 1e-12  # stands for the size of a signal that reads zero
_LEAST_SPREAD = 1e-9  # of a signal's size; stands for the spread of one that never moved
_LEAST_SWING = 0.01  # of a signal's size; or passing a limit on a steady signal would outweigh everything
_FAR = 0.3  # of the range; from this far off the centre, the regression need not pass through a visit
_FARTHEST = 1.5  # times _FAR; beyond, a visit loses no more of its say
_MOST_SMOOTHING = 3  # standard errors; a simulated reading is hardly ever further from the truth
_MARGIN_ERRORS = 1.5  # standard errors kept inside a limit, so that noise seldom carries the plant over it
_MARGIN_SWING = 2e-4  # of a signal's swing; the same without noise, for the error of the correction
_NOISY = 1e-3  # of a signal's swing; larger errors spoil the slopes over short moves
_LEAST_GAIN_NOISE = 0.3  # of the objective's noise; a smaller gain could not be seen even over several visits


@dataclass(frozen=True)
class Visit:
    """One stay of the plant at the set-points `x`, which run from 0 to 1 between their bounds."""

    x: Array
    reading: Reading
    purpose: str
    objective: float


class Modifier(NamedTuple):
    """λ of equation 4, and the model that it modified."""

    time: float
    slopes: Array  # in the cost's unit per each set-point's
    adapted: Array


class Survey:
    """The visits and what follows from them, brought up to date by `add` and `recentre`.

    Attributes:
        centre: The place in `visits` of the best so far. The model is fitted there, and moves start from it.
        stride: The largest move of each set-point, as a share of its range.
        points: visit × set-point.
        modelled, mismatch, smoothed: visit × signal. The model, the plant less the model, and the plant
            without its noise.
        surfaces: The regression of each signal's mismatch.
        noise: The standard error of the objective.
        least_gain: The smallest gain of the objective that is worth a change.
    """

    def __init__(self, process: Process) -> None:
        self.process, self.settings = process, process.settings
        self.model = SteadyModel(process.case, self.settings)
        self.problem, self.n = Problem(self.model), len(self.model.names)
        largest = [self.settings.largest_move.get(name, np.inf) for name in self.model.names]
        self.stride = np.array(largest) / self.model.span
        self.visits: list[Visit] = []
        self.modifiers: list[Modifier] = []
        self.centre, self.training_moves = 0, 0
        self.is_off_plan = False  # a person has used other set-points than those asked for

    @property
    def changes(self) -> int:
        """Of the set-points, apart from training moves."""
        return max(0, self.process.changes - self.training_moves)

    @property
    def x(self) -> Array:
        """The set-points at the centre."""
        return self.visits[self.centre].x

    def add(self, x: Array, reading: Reading, purpose: str) -> None:
        """Take in a visit. Raises RunError if the objective or the model is undefined there."""
        self.training_moves += purpose == TRAINING
        objective = self.model.objective(x, reading.values)
        if not np.isfinite(objective):
            raise RunError(f"The objective is undefined at {self.model.setpoints(x)}.")
        self.visits.append(Visit(x, reading, purpose, objective))
        self._learn()

    def recentre(self, best: int) -> None:
        """Make this visit the centre."""
        if best != self.centre:
            self.centre = best
            self._learn()

    def _learn(self) -> None:
        """Fit the model at the centre, and smooth what it still gets wrong at every visit."""
        self.points = np.array([visit.x for visit in self.visits])
        readings = np.array([visit.reading.values for visit in self.visits])
        errors = np.array([visit.reading.errors for visit in self.visits])
        sizes = np.maximum(np.abs(readings).max(axis=0), _LEAST_SIZE)
        self.model.fit(self.x, readings[self.centre], sizes, list(self.points))
        self.modelled = np.array([self.model.outputs(x) for x in self.points])
        self.mismatch = readings - self.modelled
        self._smooth(readings, errors, sizes)
        self._set_scales(readings, np.median(errors, axis=0), sizes)

    def _smooth(self, readings: Array, errors: Array, sizes: Array) -> None:
        # A real plant's readings may scatter more than they show. A simulated one's do not, so there the
        # scatter is the regression's own misfit, which must not blur the readings near the centre.
        is_real = self.process.kind.is_real
        distances = np.linalg.norm(self.points - self.x, axis=1)
        slack = np.ones(len(distances)) if is_real else np.minimum(distances / _FAR, _FARTHEST) ** 2
        spreads = [max(readings[:, j].std(), _LEAST_SPREAD * size) for j, size in enumerate(sizes)]
        self.surfaces = [
            Surface(self.points, self.mismatch[:, j], errors[:, j], spread, slack)
            for j, spread in enumerate(spreads)
        ]
        self.smoothed = self.modelled + [[each.value(x) for each in self.surfaces] for x in self.points]
        if not is_real:
            most = _MOST_SMOOTHING * errors
            self.smoothed = np.clip(self.smoothed, readings - most, readings + most)

    def _set_scales(self, readings: Array, shown_errors: Array, sizes: Array) -> None:
        """What counts as noise, as a gain, and as near a limit."""
        problem, is_real = self.problem, self.process.kind.is_real
        errors = np.hypot(shown_errors, [each.scatter * is_real for each in self.surfaces])
        self.noise = float(np.linalg.norm(self.model.cost_of(self.x, readings[self.centre])[1] * errors))
        objectives = [visit.objective for visit in self.visits if visit.purpose != TRAINING]
        problem.cost_size = float(np.ptp(objectives)) or abs(objectives[0]) or 1.0
        problem.sizes = np.maximum(np.ptp(readings, axis=0), _LEAST_SWING * sizes)
        problem.margins = (_MARGIN_ERRORS * errors + _MARGIN_SWING * problem.sizes)[problem.limited]
        self.is_noisy = bool((shown_errors > _NOISY * problem.sizes).any()) or is_real
        self.least_gain = max(self.settings.tolerance * problem.cost_size, _LEAST_GAIN_NOISE * self.noise)

    def merits(self) -> Array:
        """Of each visit, from its smoothed readings; lower is better."""
        return np.array([self.problem.merit(x, y) for x, y in zip(self.points, self.smoothed, strict=True)])

    def regressed(self) -> Correction:
        """The mismatch around the centre, by the regression."""
        slopes = np.array([each.slopes(self.x) for each in self.surfaces])
        curvature = np.array([each.curvature(self.x) for each in self.surfaces]) * self.settings.curvature
        return Correction(self.x, (self.smoothed - self.modelled)[self.centre], slopes, curvature)

    def estimated(self) -> Correction:
        """The same, with the slopes of the chosen estimator."""
        correction = self.regressed()
        if (estimator := ESTIMATORS.get(self.settings.derivatives)) is None:
            return correction
        if self.is_off_plan and estimator is finite_differences:
            estimator = dual  # the same plane, but its probes need not move one set-point alone
        bend = replace(correction, slopes=0 * correction.slopes)
        known = self.modelled + [bend.at(x) for x in self.points]
        evidence = Evidence(
            self.points - self.x,
            self.mismatch + self.modelled - known,
            [visit.reading.samples - each for visit, each in zip(self.visits, known, strict=True)],
            self.centre,
            self.is_noisy,
            self.process.context.seed,
        )
        return replace(correction, slopes=estimator(evidence))

    def record_modifier(self, correction: Correction) -> None:
        """Equation 4, for the trends: the cost's slopes by the model, less those on the plant."""
        pull = self.model.cost_of(self.x, self.smoothed[self.centre])[1]
        slopes = -pull @ correction.slopes / self.model.span
        self.modifiers.append(Modifier(self.process.now, slopes, self.model.adapted))

    def would_pass_limit(self, x: Array) -> bool:
        """Whether the regression expects that at `x`."""
        expected = self.model.outputs(x) + [each.value(x) for each in self.surfaces]
        return bool((self.problem.excess(expected) > 0).any())

    def passed_limits(self, readings: Array) -> list[str]:
        """The signals whose `readings` pass a limit by more than noise explains."""
        passed = self.problem.excess(readings) > self.problem.margins
        return [self.settings.measured[j] for j in self.problem.limited[passed]]

    def best_readings(self) -> Array:
        """At the centre's set-points, as the mean over every visit there."""
        return np.asarray(np.mean([v.reading.values for v in self.visits if (v.x == self.x).all()], axis=0))
