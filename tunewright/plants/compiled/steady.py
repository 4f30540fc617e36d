"""The steady state of a plant with its controllers, delays and roots.

Newton's method is tried first. Failing that, implicit Euler steps that grow as they may follow the plant from its first
guess, so that of several steady states it finds the one that the plant would run to.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from tunewright.base.arrays import Array
from tunewright.equations.building import PID_MEMORY
from tunewright.equations.graph import ARGUMENTS, DELAYED, Graph
from tunewright.plants.compiled.implicit import SYMBOLIC, Bound
from tunewright.plants.compiled.job import Job

_ENDLESS = 1e8  # samples; over so long a step, Euler's method is Newton's, yet an integrator keeps its value
_AT_REST, _SHARED_FLOOR, _ROUNDING = (
    1e-10,
    1e-13,
    1e-15,
)  # a move over its unknown, and over the largest; a rate
_NEWTON_STEPS, _MOST_STEPS = 12, 400
_LINEAR, _STRAIGHT = (
    0.5,
    0.1,
)  # a step's correction over the step: the most that is taken, and that lets it grow
_NEAR = 0.1  # of a first guess; an unstable steady state this near it is the one that was meant
_SAME_REST = 1e-8
_FEW = 60  # unknowns; up to here a dense solve is quicker


@lru_cache(maxsize=16)
def _balance(graph: Graph) -> Any:
    """At rest a delay passes its input on, and a controller's memory stays as it is."""
    given = {name: ca.SX.sym(name, graph.size(name)) for name in ARGUMENTS}
    arguments = [0, *(given[name] for name in ARGUMENTS[1:-1]), ca.SX.zeros(graph.size("through"))]
    (rates, fed), moved = graph.rate(*arguments), graph.sample(*arguments)[0]
    unknowns = ca.vertcat(given["states"], given["memory"], given["past"])
    drift = ca.densify(
        ca.vertcat(rates, ca.vertcat(moved - given["memory"], fed - given["past"]) / graph.sample_time)
    )
    slopes = ca.jacobian(drift, unknowns) + ca.SX(ca.Sparsity.diag(unknowns.numel()), 0)
    names = ["unknowns", "inputs", "parameters"]
    function = ca.Function(
        "balance",
        [unknowns, given["inputs"], given["parameters"]],
        [drift, slopes],
        names,
        ["drift", "slopes"],
    )
    return function, *map(np.array, slopes.sparsity().get_triplet())


class _Factors:
    """Of 1/step - slopes. `is_saddle` if an odd number of modes grow faster than the step is long."""

    def __init__(self, values: Array, rows: Array, columns: Array, count: int) -> None:
        if count <= _FEW:
            matrix = np.zeros((count, count))
            matrix[rows, columns] = values
            self.is_saddle, self.solve = np.linalg.slogdet(matrix)[0] < 0, np.linalg.inv(matrix).__matmul__
            return
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        factors = splu(csc_array((values, (rows, columns)), (count, count)))
        swaps = _swaps(factors.perm_r[np.argsort(factors.perm_c)]) + np.count_nonzero(
            factors.U.diagonal() < 0
        )
        self.is_saddle, self.solve = swaps % 2 == 1, factors.solve


def _swaps(permutation: Array) -> int:
    order, count = permutation.tolist(), 0
    for i in range(len(order)):
        while (j := order[i]) != i:
            order[i], order[j], count = order[j], j, count + 1
    return count


def unknowns_of(graph: Graph, job: Job) -> Array:
    """The states, the memory and the delays' pasts, as the job starts."""
    return np.concatenate(
        [job.start, job.memory if job.memory.size else np.zeros(graph.size("memory")), job.before]
    )


class _Search:
    def __init__(self, graph: Graph, job: Job) -> None:
        with SYMBOLIC:
            function, self.rows, self.columns = _balance(graph)
        self.guess = unknowns_of(graph, job)
        self.sample_time, self.given = graph.sample_time, np.flatnonzero(job.start)
        self._point, self._drift, self._slopes = (
            self.guess.copy(),
            np.zeros(len(self.guess)),
            np.zeros(len(self.rows)),
        )
        arguments = {"unknowns": self._point, "inputs": job.first_inputs, "parameters": job.parameters}
        self._call = Bound(function, arguments, {"drift": self._drift, "slopes": self._slopes})
        self.last_move, self.is_saddle = np.zeros(len(self.guess)), False

    def at(self, point: Array) -> tuple[Array, Array]:
        self._point[:] = point
        self._call()
        return self._drift.copy(), np.where(np.isfinite(self._slopes), self._slopes, 0)

    def run(self, step: float, most_steps: int, avoids_saddles: bool) -> Array | None:
        point, longest = self.guess, _ENDLESS * self.sample_time
        drift, slopes = self.at(point)
        for _ in range(most_steps if np.isfinite(drift).all() else 0):
            try:
                factors = _Factors(
                    (self.rows == self.columns) / step - slopes, self.rows, self.columns, len(point)
                )
            except (np.linalg.LinAlgError, RuntimeError):
                step /= 3
                continue
            move, self.is_saddle = factors.solve(drift), factors.is_saddle
            sizes = np.maximum(np.abs(point), np.abs(point + move))
            floor = _SHARED_FLOOR * sizes.max() + _ROUNDING * step / self.sample_time
            if (np.abs(move) <= _AT_REST * sizes + floor).all():
                if step >= longest:
                    return point + move
                point, step = point + move, min(100 * step, longest)
                drift, slopes = self.at(point)
                continue
            after = self.at(point + move)
            scale = sizes + floor / _AT_REST
            bend = np.linalg.norm(factors.solve(after[0] - move / step) / scale) / np.linalg.norm(
                move / scale
            )
            is_newton = most_steps == _NEWTON_STEPS
            if not np.isfinite(bend) and is_newton:
                return None
            # A step that is short beside every time constant and still bends has met a corner, and must pass it.
            is_crooked = bend > _LINEAR and (step > self.sample_time or step * np.abs(slopes).max() > 1)
            if not is_newton and (is_crooked or not np.isfinite(bend) or (avoids_saddles and self.is_saddle)):
                step /= 4
                continue
            point, (drift, slopes), self.last_move = point + move, after, move / step
            step = min(step * (4 if bend < _STRAIGHT else 1.5), longest)
        return None

    def find(self) -> Array | None:
        direct = self.run(_ENDLESS * self.sample_time, _NEWTON_STEPS, False)
        if direct is not None:
            guess, slopes = self.guess[self.given], self.at(self.guess)[1]
            is_near = len(guess) and (np.abs(direct[self.given] - guess) <= _NEAR * np.abs(guess)).all()
            if is_near or (not self.is_saddle and np.allclose(slopes, self.at(direct)[1], rtol=1e-9, atol=0)):
                return direct
        first = min(self.sample_time, 1 / (np.abs(self.at(self.guess)[1]).max() + 1e-300))
        followed = self.run(first, _MOST_STEPS, True)
        return (
            followed
            if followed is not None
            else direct
            if direct is not None
            else self.run(first, _MOST_STEPS, False)
        )


def stays_at_rest(graph: Graph, job: Job, rest: Job) -> Job | None:
    """The job at the states of `rest`, if they are its steady state too, as they are after a change of tuning."""
    search = _Search(graph, replace(job, start=rest.start, memory=rest.memory, before=rest.before))
    with np.errstate(all="ignore"):
        found = search.run(_ENDLESS * graph.sample_time, _NEWTON_STEPS, False) if len(search.guess) else None
    is_same = found is not None and np.allclose(found[: len(rest.start)], rest.start, rtol=_SAME_REST, atol=0)
    return _resting(graph, job, found) if found is not None and is_same else None


def _resting(graph: Graph, job: Job, unknowns: Array) -> Job:
    states, memory, past = np.split(unknowns, np.cumsum([graph.size("states"), graph.size("memory")]))
    return replace(job, start=states, memory=memory, before=past, is_at_rest=True)


def at_rest(graph: Graph, job: Job) -> Job | str:
    """The job as it starts from the steady state of its first inputs; or what keeps moving."""
    search = _Search(graph, job)
    if not len(search.guess):
        return job
    with np.errstate(all="ignore"):
        found = search.find()
    if found is not None:
        return _resting(graph, job, found)
    if not search.last_move.any():
        return "the equations are undefined at the start values, which are its first guess"
    return f"{_restless(graph, search.last_move)} does not come to rest"


def _restless(graph: Graph, rates: Array) -> str:
    system, states = graph.system, graph.size("states")
    if np.abs(rates[:states]).max(initial=0) > _AT_REST * np.abs(rates).max():
        return system.state_label(int(np.abs(rates[:states]).argmax()))
    names = [name for name in system.elements("pid") for _ in range(PID_MEMORY)]
    names += list(system.elements("root"))[: graph.size("memory") - len(names)] + list(
        system.elements(*DELAYED)
    )
    name = names[int(np.abs(rates[states:]).argmax())]
    return f"the {system.formulas[name].kind.replace('root', 'solution')} on equation line {system.line_of(name)}"
