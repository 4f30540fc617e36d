"""IRT as the paper has it: regress the measures themselves on random samples, and step down the slope."""

from collections import deque

import numpy as np

from engines.irt.regression import Regression, find_outliers, looks_normal
from engines.irt.search import Search
from engines.irt.settings import IrtSettings
from tunewright.kit.contract import Array, Context, Evaluation
from tunewright.kit.searches import USUAL_SPREAD, Goal, Space

_PATIENCE = 5  # iterations with no gain, after which the region is halved
_SMALLEST_SPREAD = USUAL_SPREAD / 100  # seven halvings; the search has then converged
_LIMIT_WEIGHT = 10  # times the cost's size, so that a broken limit decides the direction

_FEWEST_BATCH, _FEWEST_SEMI_RECURSIVE = 6, 4  # samples an iteration by default; the latter has old ones too
_FEWEST_SOUND = 3  # samples that did not fail; with fewer the region is halved instead
_WHOLE_STEPS = 1.2  # the least range of a whole number, so that most samples round to another
_TABU_PARTS = 3  # a point is tabu within a third of the usual distance between two samples, (3.12)
_MOST_DRAWS, _MOST_VISITED = 20, 500  # tries for a point that is not tabu, and the newest points that are

_SEMI_RECURSIVE_FORGETTING = 0.75  # a memory of about four iterations
_FORGOTTEN = 1e-3  # a sample whose weight has faded to this is dropped
_EXACT_FIT = 1e-9  # of a measure; smaller residuals are rounding, whose distribution says nothing
_NOT_NORMAL_SHRINK = 0.8  # of the region, when residuals show that it is too wide to be linear
_NOT_NORMAL_FLOOR = USUAL_SPREAD / 4  # below it the cause is more likely the noise than the region
_RIDGE = 1e-2  # of the squared ranges; makes the covariance of too few samples invertible
_LEAST_VARIANCE = 1e-18  # does so for a variable that no sample moved


class ClassicSearch(Search):
    """The recursive forms keep old samples with fading weights. That gives the covariances of (3.37) and
    (3.38) exactly, and leaves every regression and cross-validation usable."""

    def __init__(
        self, context: Context, space: Space, start: Evaluation, goal: Goal, settings: IrtSettings
    ) -> None:
        super().__init__(context, space, start, goal, settings.same_noise)
        self.settings, self.regression = settings, Regression(settings.regression, settings.preprocessing)
        self.names, n = list(start.measures), len(space)
        usual = (
            max(_FEWEST_BATCH, 2 * n)
            if settings.method != "semi_recursive"
            else max(_FEWEST_SEMI_RECURSIVE, n // 2)
        )
        self.size = settings.samples or usual
        self.forgetting = {
            "batch": 0.0,
            "semi_recursive": settings.forgetting or _SEMI_RECURSIVE_FORGETTING,
        }.get(settings.method, settings.forgetting or 1 - 1 / self.size)
        self.spread, self.iterations, self.idle = USUAL_SPREAD, 0, 0
        self.x, self.y, self.weights = np.zeros((0, n)), np.zeros((0, len(self.names))), np.zeros(0)
        self.slopes, self.latent = np.zeros((n, len(self.names))), settings.latent or 1
        self.validation = np.zeros(0)
        self.visited: deque[Array] = deque(maxlen=_MOST_VISITED)
        self.current, self.outliers, self.shrinks = start, 0, 0

    def gradients(self) -> Array:
        return self.slopes.T

    def descent(self) -> Array:
        """Down the cost, with a broken limit counting heavily."""
        weights, measures = dict(self.goal.weights), self.current.measures
        for limit in self.goal.limits:
            weights[limit.measure] += (
                _LIMIT_WEIGHT * (self.goal.size(measures) or 1) / limit.scale * (limit.excess(measures) > 0)
            )
        direction, region = -self.slopes @ [weights[name] for name in self.names], self.region(1)
        return np.where(np.where(direction < 0, region.lower, region.upper) == 0, 0, direction)

    @property
    def ranges(self) -> Array:
        return np.maximum(self.spread * self.reach, _WHOLE_STEPS * self.space.least_steps(self.centre))

    def draw(self, downhill: Array | None = None) -> Array:
        rng, n = self.context.rng, len(self.space)
        for _ in range(_MOST_DRAWS):
            offset = (
                rng.uniform(-1, 1, n)
                if self.settings.sampling == "uniform"
                else rng.standard_normal(n) / np.sqrt(3)
            )
            offset *= (
                -self.ranges
                if downhill is not None and (offset * self.ranges) @ downhill < 0
                else self.ranges
            )
            point = self.fold(self.centre + offset)
            if not self.settings.tabu or not self.visited:
                break
            nearest = np.linalg.norm((np.array(self.visited) - point) / self.ranges, axis=1).min()
            if nearest > np.sqrt(2 * n / 3) / _TABU_PARTS:
                break
        self.visited.append(point)
        return point

    def sample(self, points: list[Array]) -> tuple[Array, Array]:
        sound = [
            (self.reached(p, e), e)
            for p, e in zip(points, self.evaluate(points), strict=True)
            if not e.failure
        ]
        x = np.array([point for point, _ in sound]).reshape(-1, len(self.space))
        y = np.array([list(evaluation.measures.values()) for _, evaluation in sound]).reshape(
            -1, len(self.names)
        )
        if self.settings.outliers and len(x) > 1:
            gone = find_outliers(x - self.centre, y)
            self.outliers += int(gone.sum())
            x, y = x[~gone], y[~gone]
        return x, y

    def remember(self, x: Array, y: Array, fading: float) -> None:
        self.weights = np.append(self.weights * fading, np.ones(len(x)))
        kept = self.weights > _FORGOTTEN
        self.x, self.y, self.weights = (
            np.vstack([self.x, x])[kept],
            np.vstack([self.y, y])[kept],
            self.weights[kept],
        )

    def prepared(self) -> tuple[Array, Array]:
        x, y = (
            (v - np.average(v, axis=0, weights=self.weights)) * np.sqrt(self.weights)[:, None]
            for v in (self.x, self.y)
        )
        return x, y

    def iterate(self) -> str | None:
        self.iterations += 1
        if self.settings.method == "recursive" and len(self.x):
            self.creep()
        else:
            self.stride()
        (reached,) = self.evaluate([self.centre])
        if reached.failure:
            self.centre, self.spread = self.space.point(self.current.parameters), self.spread / 2
        else:
            self.current = reached
        has_gained = self.goal.rank(self.current.measures) < self.goal.rank(self.best.measures)
        self.best, self.idle = (self.current, 0) if has_gained else (self.best, self.idle + 1)
        if self.idle >= _PATIENCE:
            self.spread, self.idle = self.spread / 2, 0
        if self.spread < _SMALLEST_SPREAD:
            return "converged: even a small sampling region finds no improvement"
        return (
            f"its {self.iterations} iterations are done"
            if self.iterations == self.settings.iterations
            else None
        )

    def stride(self) -> None:
        """A batch of samples, and a step."""
        x, y = self.sample([self.draw() for _ in range(self.size)])
        if len(x) < _FEWEST_SOUND:
            self.spread /= 2
            return
        if self.settings.method == "recursive":
            self.remember(x, y, 0)
        else:
            self.remember(x - x.mean(axis=0), y - y.mean(axis=0), self.forgetting)
        self.examine(x, y)
        if self.settings.method != "recursive":
            self.centre = np.clip(
                self.centre + self.step(x - self.centre), self.space.lower, self.space.upper
            )

    def creep(self) -> None:
        """One sample at a time, each drawn downhill; the centre is their fading mean, (3.40)."""
        for _ in range(self.size):
            x, y = self.sample([self.draw(self.descent())])
            if len(x):
                self.remember(x, y, self.forgetting)
                self.centre = self.centre + min(1, self.settings.step * (1 - self.forgetting)) * (
                    x[0] - self.centre
                )
                self.slopes = self.regression.fit(*self.prepared(), self.latent)
        if self.settings.outliers and (gone := find_outliers(self.x - self.centre, self.y)).any():
            self.outliers += int(gone.sum())
            self.x, self.y, self.weights = self.x[~gone], self.y[~gone], self.weights[~gone]
        self.examine(self.x[-self.size :], self.y[-self.size :])

    def examine(self, x: Array, y: Array) -> None:
        """Choose the latent dimension, fit, and test the newest samples' residuals."""
        if self.settings.regression != "mlr":
            self.validation = self.regression.cross_validate(*self.prepared())
            self.latent = self.settings.latent or int(self.validation.argmin()) + 1
        self.slopes = self.regression.fit(*self.prepared(), self.latent)
        predicted = y.mean(axis=0) + (x - x.mean(axis=0)) @ self.slopes
        self.forecasts.clear()
        for rows in zip(predicted.tolist(), y.tolist(), strict=True):
            self.forecasts.append(
                (dict(zip(self.names, rows[0], strict=True)), dict(zip(self.names, rows[1], strict=True)))
            )
        is_exact = np.abs(y - predicted).max(axis=0) <= _EXACT_FIT * np.abs(y).max(axis=0)
        if (
            self.settings.normality
            and not looks_normal((y - predicted)[:, ~is_exact])
            and self.spread > _NOT_NORMAL_FLOOR
        ):
            self.spread, self.shrinks = _NOT_NORMAL_SHRINK * self.spread, self.shrinks + 1

    def step(self, offsets: Array) -> Array:
        direction, factor = self.descent(), self.settings.step
        if not direction.any():
            return direction
        match self.settings.step_rule:
            case "gradient":  # (3.9), on the cost relative to its size
                return factor * USUAL_SPREAD * direction / (self.goal.size(self.current.measures) or 1)
            case "radius":
                return factor * self.ranges * direction / np.linalg.norm(direction)
            case "mahalanobis":
                covariance = offsets.T @ offsets / len(offsets)
                ridge = _RIDGE * self.ranges**2 * (len(offsets) <= len(direction)) + _LEAST_VARIANCE
                precision = np.linalg.inv(covariance + np.diag(ridge))
                usual = np.sqrt(np.einsum("ki,ij,kj->k", offsets, precision, offsets)).mean()
                return factor * usual * direction / np.sqrt(direction @ precision @ direction)
        return factor * np.linalg.norm(offsets, axis=1).max() * direction / np.linalg.norm(direction)
