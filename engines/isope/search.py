"""Minimise a cost with soft limits over a box, by SLSQP."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize

from engines.isope.model import NoSteadyState
from tunewright.kit.contract import Array

Terms = Callable[[Array], tuple[Array, Array]]  # the cost and then each limit's excess; and their slopes
_UNDEFINED = 1e10  # a cost worse than any true one, so the search turns back from where there is none
_OPTIONS = {"maxiter": 100, "ftol": 1e-11}
_MOST_SEARCHES = 6  # each starts where the last one ended, with its curvature forgotten
_ASIDE = 0.01  # of the box
_NO_GAIN = 1e-8  # of the cost's size
_OTHER_MINIMUM = 1e-6  # of the cost's size; for less, the minimum nearer the start is kept
_CONVERGED, _NO_DESCENT = 0, 8  # SLSQP's statuses; it ends with the second when round-off hides the rest


def least(terms: Terms, penalty: float, start: Array, lower: Array, upper: Array) -> tuple[Array, bool]:
    """The best point found, and whether it is a local minimum. Each excess above 0 costs `penalty` times itself.

    SLSQP may claim success too soon, and rests wherever the slopes are zero. So a point counts as a minimum only
    once neither a fresh search nor a step aside gains on it.
    """

    @cache
    def known(key: bytes) -> tuple[Array, Array] | None:
        try:
            values, slopes = terms(np.frombuffer(key))
        except NoSteadyState:
            return None
        return (values, slopes) if np.isfinite(values).all() and np.isfinite(slopes).all() else None

    def at(x: Array) -> tuple[Array, Array] | None:
        return known(np.clip(x, lower, upper).tobytes())

    def merit(x: Array) -> float:
        found = at(x)
        return np.inf if found is None else float(found[0][0] + penalty * np.maximum(found[0][1:], 0).sum())

    def descend(x: Array) -> tuple[Array, bool]:
        for _ in range(_MOST_SEARCHES):
            if np.isinf(merit(x)):
                break
            found, status = _search(at, penalty, x, lower, upper)
            gain = merit(x) - merit(found)
            x = found if gain > 0 else x
            if gain < _NO_GAIN:
                steps = np.diag(_ASIDE * (upper - lower))
                aside = min(np.clip([*(x + steps), *(x - steps)], lower, upper), key=merit)
                if merit(aside) > merit(x) - _NO_GAIN:
                    return x, status in (_CONVERGED, _NO_DESCENT) and gain > -_NO_GAIN
                x = aside
        return x, False

    # A start on a bound may lie in a shallow dip there, so the middle of the box is tried too.
    start, middle = np.clip(start, lower, upper), (lower + upper) / 2
    near = descend(start)
    other = near if np.allclose(start, middle) else descend(middle)
    return other if merit(other[0]) < merit(near[0]) - _OTHER_MINIMUM else near


def _search(
    at: Callable[[Array], tuple[Array, Array] | None],
    penalty: float,
    start: Array,
    lower: Array,
    upper: Array,
) -> tuple[Array, int]:
    """One run of SLSQP, over the point and a slack for each limit. `at` gives None where the terms are undefined."""
    first = at(start)
    assert first
    n, count = len(start), len(first[0]) - 1
    undefined = np.append(first[0][0] + _UNDEFINED, first[0][1:]), first[1]
    size = max(1.0, float(np.abs(first[1][0]).max()))

    def cost(v: Array) -> tuple[float, Array]:
        values, slopes = at(v[:n]) or undefined
        return (
            (values[0] - first[0][0] + penalty * v[n:].sum()) / size,
            np.append(slopes[0], np.full(count, penalty)) / size,
        )

    rules = {
        "type": "ineq",
        "fun": lambda v: v[n:] - (at(v[:n]) or undefined)[0][1:],
        "jac": lambda v: np.hstack([-(at(v[:n]) or undefined)[1][1:], np.eye(count)]),
    }
    found = minimize(
        cost,
        np.append(start, np.maximum(first[0][1:], 0)),
        jac=True,
        method="SLSQP",
        bounds=[*zip(lower, upper, strict=True), *[(0, np.inf)] * count],
        constraints=[rules] if count else [],
        options=_OPTIONS,
    )
    return np.clip(found.x[:n], lower, upper), found.get(
        "status", _CONVERGED
    )  # it has none if nothing can move
