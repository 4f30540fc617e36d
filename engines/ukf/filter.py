"""A square-root unscented Kalman filter that takes one sample at a time.

The sigma points lie √3 standard deviations out, and spreads are taken about the central one (the scaled
transform with β = α²). Every weight in a covariance is then positive, so each step is one QR
factorisation, with no subtraction that could spoil it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs

from engines.ukf.dead_times import DeadTimes
from engines.ukf.step import MOST_REJECTED, SPREAD, WEIGHT
from tunewright.kit.cases import Estimated, FilterSettings
from tunewright.kit.contract import TINY, Array, CancelFlag, CaseError, Plant, RunError, suggest
from tunewright.kit.plants import Start, Stepper, kind_of, open_stepper
from tunewright.kit.symbolic import CompiledStepper

_ROOT_WEIGHT = math.sqrt(WEIGHT)
_MOST_SHRINKS = 6  # tries of a step, with the spread halved after each; by then the mean itself is at fault
_RANK_CUT = 1e-10  # of the largest singular value; the smoother takes a direction with less as known exactly


class Innovation(NamedTuple):
    """What one update made of its measurements."""

    predicted: Array
    deviations: Array  # of the measurements about the prediction
    is_used: list[bool]
    misfit: float  # the squared length of the whitened errors
    volume: float  # the root of the determinant of their covariance


class Filter:
    """The state holds the model's states, the estimated values, and any dead times. Covariance = root.T @ root."""

    def __init__(
        self,
        model: Plant,
        values: Mapping[str, float],
        start: Start,
        measured: Sequence[str],
        estimate: Mapping[str, Estimated],
        cancel: CancelFlag,
        watched: Sequence[str] = (),
    ) -> None:
        self.values, self.outputs, self.watched = dict(values), len(measured), len(watched)
        shown = [*measured, *watched]
        has_equations = kind_of(model).gives_slopes
        self.dead = DeadTimes(model, values, start, estimate, cancel) if has_equations else None

        def open_copies(count: int) -> Stepper:
            if self.dead:
                return CompiledStepper(
                    model,
                    self.dead.first | dict(values),
                    start,
                    count,
                    [*shown, *self.dead.feeds],
                    cancel,
                    self.dead.system,
                )
            return open_stepper(model, values, start, count, shown, cancel)

        single = open_copies(1)
        with closing(single):
            first, names = single.states()[:, 0], list(single.state_names)
        self.unknowns, self.own = [name for name in estimate if name in values], len(first)
        if strangers := [name for name in estimate if name not in (*values, *names)]:
            raise CaseError(
                f"'{strangers[0]}' is not a state of the model.{suggest(strangers[0], names)}",
                ("engine", "estimate"),
            )
        self.places = {
            name: self.own + self.unknowns.index(name) if name in values else names.index(name)
            for name in estimate
        }
        self.mean = np.concatenate(
            [first, [values[name] for name in self.unknowns], self.dead.start if self.dead else []]
        )
        self.stored = slice(self.own + len(self.unknowns), None)
        n = len(self.mean)
        self._take_priors(estimate, model.sample_time)
        self.stepper = open_copies(2 * n + 1)
        self._is_bounded = bool(np.isfinite([self.lower, self.upper]).any())
        self._pattern = SPREAD * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        self.learnt = np.zeros(n)  # the most that one update took off each spread, relative to what was left
        self.rejected = np.zeros(self.outputs, np.int64)
        self._weights, self._rows = np.full(2 * n, WEIGHT), np.zeros((2 * n + self.outputs, n + self.outputs))
        self._noise_roots = np.einsum("ii->i", self._rows[: self.outputs, : self.outputs])
        self._triangles = {size: np.triu(np.ones((size, size))) for size in range(n, n + self.outputs + 1)}
        self.links: list[tuple[Array, Array, Array, Array]] | None = None  # for the smoother

    def _take_priors(self, estimate: Mapping[str, Estimated], sample_time: float) -> None:
        n = len(self.mean)
        self.lower, self.upper = np.full(n, -np.inf), np.full(n, np.inf)
        self.root, self.drift = np.zeros((n, n)), np.zeros((n, n))
        for name, each in estimate.items():
            i = self.places[name]
            self.root[i, i], self.drift[i, i] = each.std, each.drift * np.sqrt(sample_time)
            self.lower[i] = -np.inf if each.min is None else each.min
            self.upper[i] = np.inf if each.max is None else each.max

    def _factor(self, rows: Array) -> Array:
        size = rows.shape[1]
        return dgeqrf(rows)[0][:size] * self._triangles[size]

    def _bounded(self, points: Array) -> Array:
        return np.minimum(np.maximum(points, self.lower), self.upper) if self._is_bounded else points

    def load(self, inputs: Mapping[str, float], over_the_step: bool = False) -> tuple[Array, Array]:
        """Put the sigma points into the model's copies. Gives their offsets (point × state), and them (state × point)."""
        offsets = self._pattern @ self.root
        points = self._bounded(self.mean + offsets).T
        unknown = {name: points[self.own + i] for i, name in enumerate(self.unknowns)}
        delayed = (
            self.dead.read(points[self.stored], unknown, over_the_step)
            if self.dead and self.dead.feeds
            else {}
        )
        self.stepper.set_states(points[: self.own])
        self.stepper.set({**inputs, **unknown, **delayed})
        return offsets, points

    def look_ahead(
        self, inputs: Mapping[str, float], changed: Mapping[str, float]
    ) -> Callable[[], Array | None] | None:
        """Load the estimate, and give a step that carries the stored dead times along, if there are any."""
        _, points = self.load(inputs)
        dead, stepper = self.dead, self.stepper
        if not dead or not dead.feeds:
            return None
        known = {name: np.array([value]) for name, value in (self.estimates() | dict(changed)).items()}
        dead.check_reach(known)
        stored = points[self.stored]

        def step() -> Array | None:
            nonlocal stored
            stepper.set(dead.read(stored, known, False))
            signals = stepper.observe()[0].copy()
            stepper.set(dead.read(stored, known, True))
            stored = dead.shift(stored, stepper.observe()[:, self.outputs + self.watched :])
            return signals if stepper.advance() else None

        return step

    def update(
        self, inputs: Mapping[str, float], measured: Array, noise: Array, gate: float = np.inf
    ) -> Innovation:
        """`measured` is NaN where there is no value; `noise` holds standard deviations."""
        offsets, _ = self.load(inputs)
        outputs = self.stepper.observe()[:, : self.outputs]
        m, rows = self.outputs, self._rows
        spreads = outputs[1:] - outputs[0]
        predicted = outputs[0] + self._weights @ spreads
        np.multiply(spreads, _ROOT_WEIGHT, out=rows[m:, :m])
        np.multiply(offsets[1:], _ROOT_WEIGHT, out=rows[m:, m:])
        self._noise_roots[:] = noise
        deviations, errors, is_used = np.hypot.reduce(rows[:, :m]), measured - predicted, []
        for i, scaled in enumerate(
            (errors / deviations).tolist()
        ):  # a few numbers, for which plain Python is quicker
            if not math.isnan(scaled):
                self.rejected[i] = self.rejected[i] + 1 if abs(scaled) > gate else 0
            is_used.append(math.isfinite(scaled) and not 0 < self.rejected[i] <= MOST_REJECTED)
        if not (m := sum(is_used)):
            return Innovation(predicted, deviations, is_used, 0.0, 1.0)
        if m < self.outputs:
            rows, errors = rows[:, is_used + [True] * len(self.mean)], errors[is_used]
        joint = self._factor(rows)
        whitened, gains = dtrtrs(joint[:m, :m], errors, trans=1)[0], joint[:m, m:]
        self.mean, self.root = self._bounded(self.mean + whitened @ gains), joint[m:, m:]
        np.maximum(
            self.learnt, np.abs(gains).max(axis=0) / (np.hypot.reduce(self.root) + TINY), out=self.learnt
        )
        volume = abs(math.prod(joint.diagonal()[:m].tolist()))
        return Innovation(predicted, deviations, is_used, float(whitened @ whitened), volume)

    def report(self, inputs: Mapping[str, float]) -> tuple[Array, Array]:
        """The means and the standard deviations of the estimates, and then of the watched signals."""
        places = list(self.places.values())
        means, spreads = self.mean[places], np.hypot.reduce(self.root)[places]
        if not self.watched:
            return means, spreads
        self.load(inputs)
        signals = self.stepper.observe()[:, self.outputs : self.outputs + self.watched]
        distances = signals[1:] - signals[0]
        return (
            np.append(means, signals[0] + self._weights @ distances),
            np.append(spreads, _ROOT_WEIGHT * np.hypot.reduce(distances)),
        )

    def advance(self, inputs: Mapping[str, float]) -> None:
        """One sample on. Raises RunError if the model diverges."""
        shown = self.outputs + self.watched
        for _ in range(_MOST_SHRINKS):
            offsets, points = self.load(inputs, over_the_step=True)
            fed = self.stepper.observe()[:, shown:].copy() if self.dead and self.dead.feeds else None
            if self.stepper.advance():
                break
            self.root = self.root / 2  # an outer point left the range in which the model works
        else:
            raise RunError(
                "The model diverges from the estimated state. Give the estimates bounds, or less uncertainty."
            )
        points[: self.own] = self.stepper.states()
        if self.dead and fed is not None:
            points[self.stored] = self.dead.shift(points[self.stored], fed)
        spreads = (points[:, 1:] - points[:, :1]).T
        mean, rows = (
            self._bounded(points[:, 0] + self._weights @ spreads),
            np.concatenate([_ROOT_WEIGHT * spreads, self.drift]),
        )
        if self.links is not None:
            earlier = np.concatenate([_ROOT_WEIGHT * offsets[1:], 0 * self.drift])
            sizes = np.linalg.norm(rows, axis=0) + TINY
            gain = np.linalg.lstsq(rows / sizes, earlier, rcond=_RANK_CUT)[0] / sizes[:, None]
            self.links.append((self.mean, mean, gain, self._factor(earlier - rows @ gain)))
        self.mean, self.root = mean, self._factor(rows)

    def smoothed(self) -> tuple[Array, Array]:
        """Rauch-Tung-Striebel: means and standard deviations, sample × state, up to the present one."""
        mean, root = self.mean, self.root
        found = [(mean, np.linalg.norm(root, axis=0))]
        for filtered, predicted, gain, left in reversed(self.links or []):
            mean, root = (
                self._bounded(filtered + (mean - predicted) @ gain),
                self._factor(np.concatenate([left, root @ gain])),
            )
            found.append((mean, np.linalg.norm(root, axis=0)))
        means, deviations = zip(*reversed(found), strict=True)
        return np.array(means), np.array(deviations)

    def estimates(self) -> dict[str, float]:
        return {name: float(self.mean[self.places[name]]) for name in self.unknowns}


class ControllerFilter(Filter):
    """The filter as a controller uses it, measuring the simulated plant."""

    def __init__(
        self,
        model: Plant,
        values: Mapping[str, float],
        start: Start,
        settings: FilterSettings,
        cancel: CancelFlag,
    ) -> None:
        super().__init__(model, values, start, list(settings.measurements), settings.estimate, cancel)
        self._noise = settings.measurements
        self._count = len(self.stepper.bank.get("states"))  # type: ignore[attr-defined]

    def observe(self, inputs: Mapping[str, float], signals: Mapping[str, float]) -> None:
        self.update(
            inputs, np.array([signals[name] for name in self._noise]), np.array(list(self._noise.values()))
        )

    def states(self) -> Array:
        return self.mean[: self._count]
