"""Algorithms 2.1 and 2.2 of Dobos's thesis, in which Krzanowski's similarity alone sets the borders.

Numbers in brackets are the thesis's equations. docs/dpca.md lists what it leaves open, and what is chosen here.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from operator import add

import numpy as np

from engines.segmentation.dpca.pca import RIDGE
from tunewright.kit.contract import Array

_LEAST_FACTOR = 0.9  # a memory of ten rows
_FIRST_ROWS = 10  # in each of the segments that merging starts from
_HELD_NUMBERS = (
    20_000_000  # in those segments' matrices; a history that would need more starts from longer ones
)


@dataclass(frozen=True)
class Stretch:
    """Sums over consecutive rows, which are all that (2.3) and (2.4) need of them."""

    rows: int
    covariances: Array  # of F_k
    projectors: Array  # of U_k U_k', where U_k has the leading eigenvectors of F_k

    def __add__(self, other: "Stretch") -> "Stretch":
        return Stretch(
            self.rows + other.rows, self.covariances + other.covariances, self.projectors + other.projectors
        )


def similarity(stretch: Stretch, components: int) -> float:
    """(2.4): how like the stretch's mean model (2.3) the models of its rows are, on average."""
    mean_model = np.linalg.eigh(stretch.covariances)[1][:, -components:]
    return float((mean_model * (stretch.projectors @ mean_model)).sum()) / (components * stretch.rows)


class Recursion:
    """Section 2.1.3: a covariance matrix at every row. `factors` collects the forgetting factors."""

    def __init__(self, nominal: Array, components: int) -> None:
        count, self.components = len(nominal), components
        self.mean, self.variance = nominal.mean(0), nominal.var(0, ddof=1)
        normalised = self._normalised(nominal)
        self.covariance = normalised.T @ normalised / (count - 1)  # (2.7)
        self.factor = self.highest = 1 - 1 / count  # (2.8)
        self.factors: list[float] = []

    def _normalised(self, rows: Array) -> Array:
        return (rows - self.mean) / np.sqrt(np.maximum(self.variance, RIDGE))

    def take(self, row: Array) -> Stretch:
        old, p = self.factor, self.components
        shift = (1 - old) * (row - self.mean)
        self.mean = self.mean + shift  # (2.9)
        self.variance = old * (self.variance + shift**2) + (1 - old) * (row - self.mean) ** 2  # (2.10)
        normalised = self._normalised(row)
        self.covariance = old * self.covariance + (1 - old) * np.outer(normalised, normalised)  # (2.11)
        values, vectors = np.linalg.eigh(self.covariance)
        squares = (normalised @ vectors) ** 2
        t2, q = (squares[-p:] / np.maximum(values[-p:], RIDGE)).sum(), squares[:-p].sum()
        factor = 1 - (1 - t2 / p) * (q**2 / p) * np.sqrt(1 - old)  # (2.12), with a memory of 1/(1 - old)
        self.factor = float(min(max(factor, _LEAST_FACTOR), self.highest))
        self.factors.append(self.factor)
        return Stretch(1, self.covariance, vectors[:, -p:] @ vectors[:, -p:].T)


def first_segments(models: Iterator[Stretch], rows: int, columns: int) -> list[Stretch]:
    length = max(_FIRST_ROWS, -(-2 * rows * columns**2 // _HELD_NUMBERS))
    return [reduce(add, islice(models, length)) for _ in range(0, rows, length)]


def bottom_up(
    parts: list[Stretch], components: int, segments: int, max_cost: float, tick: Callable[[], None]
) -> list[int]:
    """Algorithm 2.1. Merges `parts` in place, and gives the first row of each segment after the first."""

    def cost(i: int) -> float:
        tick()
        return 1 - similarity(parts[i] + parts[i + 1], components)

    costs = [cost(i) for i in range(len(parts) - 1)]
    while len(parts) > segments and (cheapest := min(costs)) < max_cost:
        i = costs.index(cheapest)
        parts[i : i + 2] = [parts[i] + parts[i + 1]]
        del costs[i]
        for pair in (i - 1, i):
            if 0 <= pair < len(costs):
                costs[pair] = cost(pair)
    return np.cumsum([part.rows for part in parts[:-1]], dtype=int).tolist()


def sliding_window(models: Iterable[Stretch], components: int, max_cost: float) -> list[int]:
    """Algorithm 2.2. Gives the first row of each segment after the first."""
    borders, segment = [], None
    for row, model in enumerate(models):
        if segment is None:
            segment = model
        elif 1 - similarity(merged := segment + model, components) < max_cost:
            segment = merged
        else:
            borders.append(row)
            segment = model
    return borders
