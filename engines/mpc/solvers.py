"""CasADi's QP solver, made to take the planner's arrays."""

from functools import lru_cache

import casadi as ca
import numpy as np

from tunewright.kit.contract import Array
from tunewright.kit.symbolic import SYMBOLIC, Bound

_MOST_EXCESS = 1e-5  # over a scaled constraint; DAQP's own tolerance is less, so more means that it failed


class Quadratic:
    """DAQP, for one size of problem."""

    def __init__(self, variables: int, rows: int) -> None:
        shapes = {
            "h": (variables, variables),
            "a": (variables, rows),
            "g": variables,
            "lbx": variables,
            "ubx": variables,
            "lba": rows,
            "uba": rows,
        }
        self.given = {name: np.zeros(shape) for name, shape in shapes.items()}
        self.answer = np.zeros(variables)
        with SYMBOLIC:
            patterns = {"h": ca.Sparsity.dense(variables, variables), "a": ca.Sparsity.dense(rows, variables)}
            self._solve = Bound(
                ca.conic("moves", "daqp", patterns, {"error_on_fail": False}), self.given, {"x": self.answer}
            )

    def solve(self, **given: Array) -> Array | None:
        """The minimiser, or None if there is none within the constraints. The names are those of `ca.conic`."""
        for name, values in given.items():
            self.given[name][:] = values.T if name == "a" else values
        try:
            self._solve()
        except RuntimeError:
            return None
        rows, x = given["a"] @ self.answer, self.answer
        excess = np.concatenate(
            [given["lba"] - rows, rows - given["uba"], given["lbx"] - x, x - given["ubx"]]
        )
        return x.copy() if excess.max() < _MOST_EXCESS else None


class Solvers:
    """Kept by size, so that a change of weights builds nothing."""

    def __init__(self) -> None:
        self.quadratic = lru_cache(maxsize=None)(Quadratic)
