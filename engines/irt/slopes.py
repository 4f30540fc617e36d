"""The local model of the default search, and the samples that keep its slopes true."""

import math

import numpy as np

from engines.irt.search import Search
from engines.irt.updates import bfgs
from tunewright.kit.contract import Array, Context, Evaluation, Indices
from tunewright.kit.searches import Goal, LocalModel, Space

_PROBE_SHARE = 1e-3  # of the steps being taken
_WIDE_SHARE, _WIDEST_PROBE = 0.3, 0.1
_PROBE_TRIES = (1, -1, 0.01, -0.01)  # if a sample fails: the other side, then closer
_FEWEST_REFRESHED, _REFRESH_ROUNDS = 4, 10  # a refresh probes a tenth of the variables, and at least four
_LEAST_SPAN = 0.05  # of the longest; probes that were made almost in line show nothing across it
_NO_STEP = 1e-12  # lets staleness alone decide what to probe, before any step is made

_SMALL_VALUE_REACH = 3  # a variable that has shrunk may still move this many times its value
_TOUCHY = 10  # times the median effect; a variable with more is narrowed down to this
_NARROWEST = 1e-9  # so that a variable at zero can still move
_TINY_NORM = 1e-150  # guards a divisor, and leaves the quotient room not to overflow


class ProbingSearch(Search):
    """Lengths are in reaches, the large steps of `reach`. A slope is stale once the centre has moved since its probe."""

    def __init__(self, context: Context, space: Space, start: Evaluation, goal: Goal) -> None:
        super().__init__(context, space, start, goal)
        self.current, self.model = start, LocalModel(context.case, self.centre, start)
        self.radius, self.probe_share = math.inf, _PROBE_SHARE
        self.staleness = np.full(len(space), np.inf)  # how far the centre has moved since each was probed
        self.probe_sizes, self.probe_range = np.ones(len(space)), context.evaluator.probe_range
        self.last_step, self.narrowing = np.zeros(len(space)), np.ones(len(space))
        self.own_slopes = np.zeros(len(space))  # of the cost itself, as last probed
        self._sloped: tuple[Array, dict[str, Array]] | None = None

    @property
    def is_fresh(self) -> bool:
        return not self.staleness.any()

    def gradients(self) -> Array:
        return self.model.gradients()

    @property
    def reach(self) -> Array:
        return self.space.reach(self.centre) * self.narrowing

    @property
    def probe_size(self) -> float:
        """Well inside the steps being taken, so that the slopes are those at the centre."""
        stride = min(self.radius, float(np.linalg.norm(self.last_step)) or self.radius)
        return float(np.clip(self.probe_share * stride, *self.probe_range))

    def probe_widely(self) -> None:
        """Where few samples must do, the trend matters more than the exact slope, which may be a rough plant's texture."""
        self.probe_share, self.probe_range = (
            _WIDE_SHARE,
            (self.probe_range[0], max(self.probe_range[1], _WIDEST_PROBE)),
        )

    def evaluate(self, points: list[Array]) -> list[Evaluation]:
        evaluations = super().evaluate(points)
        sound = [evaluation for evaluation in evaluations if not evaluation.failure]
        self.best = min([self.best, *sound], key=lambda evaluation: self.goal.rank(evaluation.levels))
        return evaluations

    def move_to(self, evaluation: Evaluation) -> None:
        point = self.space.point(evaluation.parameters)
        self.last_step = (point - self.centre) / self.reach
        self.staleness += np.linalg.norm(self.last_step)
        self.current, self.centre = evaluation, point
        self.model.move(point, evaluation)

    def probe(self, variables: Indices) -> None:
        """Sample one variable at a time, which respects any bounds and shows each one's own effect."""
        centre, space = self.centre, self.space
        size = self.probe_size
        sizes = np.maximum(size * self.reach, space.least_steps(centre))
        # Towards the wider side, or on along the last step, which makes a secant the more useful.
        signs = np.where(self.last_step < 0, -1.0, 1.0)
        probed, made = variables, list[tuple[Array, Evaluation]]()
        for factor in _PROBE_TRIES:
            points = [self.neighbour(i, factor * signs[i] * sizes[i]) for i in variables]
            moved = [(i, point) for i, point in zip(variables, points, strict=True) if point[i] != centre[i]]
            samples = list(zip(moved, self.evaluate([point for _, point in moved]), strict=True))
            if sound := {
                i: (point[i] - centre[i], sample) for (i, point), sample in samples if not sample.failure
            }:
                variables = np.setdiff1d(variables, list(sound))
                self.own_slopes[list(sound)] = [
                    (each.cost - self.current.cost) / distance for distance, each in sound.values()
                ]
                self.model.take_slopes(list(sound), *zip(*sound.values(), strict=True))
                made += [(point, sample) for (_, point), sample in samples if not sample.failure]
        for part, _ in self.model.beside(self.current) if len(variables) else ():
            part.slopes[:, variables] = 0
        self.allow_for_other_settings(made)
        self.staleness[probed], self.probe_sizes[probed] = 0, size  # only now, as Stop may come at any sample
        if self.is_fresh:
            self.learn_curvature()
            self.narrow()

    def allow_for_other_settings(self, probes: list[tuple[Array, Evaluation]]) -> None:
        """If a person made the probes elsewhere, the least change of the slopes that explains them there."""
        if all(self.reached(point, sample) is point for point, sample in probes):
            return
        steps = np.array([self.reached(*each) - self.centre for each in probes]).T
        inverse = np.linalg.pinv(steps / self.reach[:, None], rcond=_LEAST_SPAN) / self.reach
        for pairs in zip(*(self.model.beside(sample) for _, sample in probes), strict=True):
            part, changes = pairs[0][0], np.array([terms - part.terms for part, terms in pairs]).T
            part.slopes += (changes - part.slopes @ steps) @ inverse

    def narrow(self) -> None:
        """Shorten the reach of a linear variable that has shrunk far below its start and become touchy."""
        space, centre = self.space, self.centre
        effects = np.zeros(len(space))
        for part in (self.model.parts[name] for name in self.goal.measures if name in self.model.measures):
            effects += np.linalg.norm(part.slopes, axis=0) / (np.linalg.norm(part.terms) + _TINY_NORM)
        effects *= space.reach(centre)
        if effects.any():
            usual = np.quantile(effects[effects > 0], 0.5, method="lower")
            smallness = np.where(
                space.is_log, 1, _SMALL_VALUE_REACH * np.abs(space.values(centre)) / space.unit
            )
            self.narrowing = np.clip(
                np.maximum(smallness, _TOUCHY * usual / (effects + _TINY_NORM)), _NARROWEST, 1
            )

    def neighbour(self, variable: int, distance: float) -> Array:
        point = self.centre.copy()
        point[variable] += distance
        return np.where(np.arange(len(point)) == variable, self.space.snap(point), point)

    def learn_curvature(self) -> None:
        """BFGS for the measures that have no error signal, from their slopes at successive centres."""
        parts = {name: part for name, part in self.model.parts.items() if part.form == "scalar"}
        before, self._sloped = (
            self._sloped,
            (self.centre, {n: p.slopes[0].copy() for n, p in parts.items()}),
        )
        if before is None or not (step := self.centre - before[0]).any():
            return
        for name, part in parts.items():
            part.curvature = bfgs(part.curvature, step, part.slopes[0] - before[1][name])

    def refresh(self, everything: bool = False) -> None:
        """Probe again the variables that are stalest and moved most, or `everything` that is stale."""
        stale = np.flatnonzero(self.staleness)
        # A step teaches an error signal's slopes much, and a single number's little.
        needs_all = everything or any(
            self.model.parts[name].form in ("scalar", "peak") for name in self.goal.measures
        )
        count = (
            len(stale) if needs_all else max(_FEWEST_REFRESHED, math.ceil(len(self.space) / _REFRESH_ROUNDS))
        )
        need = self.staleness[stale] * (
            np.abs(self.last_step[stale]) + np.abs(self.last_step).mean() + _NO_STEP
        )
        self.probe(np.sort(stale[np.argsort(-need, kind="stable")[:count]]))
