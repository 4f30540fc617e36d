"""CVODES, for the parameter sets that are too stiff for the compiled loop."""

import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from tunewright.base.arrays import Array, Indices
from tunewright.base.cancelling import CancelFlag
from tunewright.equations.graph import ARGUMENTS, Graph
from tunewright.plants.compiled.job import Job, Solution
from tunewright.plants.compiled.kernel import DIVERGED
from tunewright.plants.compiled.libraries import preload_plugins
from tunewright.plants.compiled.mesh import STORED, Reads, build_mesh, cut_points, history_sizes

preload_plugins()

_DIED_AWAY = 1e-60  # CVODES's norms underflow to NaN on a state of about 1e-150

# Building CasADi expressions is not safe from two threads at once.
SYMBOLIC = threading.RLock()
_OPTIONS = {
    "reltol": 1e-9,
    "abstol": 1e-13,
    "max_num_steps": 50_000,
    "min_step_size": 1e-24,  # near a blow-up the steps shrink without end, and would use up all those allowed
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
_EFFORT = 3000  # compiled marches that take about as long as one of these
_HISTORY_SUBSTEPS = 8
_STRETCH = 64  # samples crossed in one call while nothing changes


@lru_cache(maxsize=32)
def _integrator(graph: Graph, points: int) -> Any:
    """Crosses one piece, in time scaled to 0..1, and reports at `points` even steps.

    What the delays read is a parabola through its values at the three stages.
    """
    states, s, begin, width = (
        ca.SX.sym("x", graph.size("states")),
        ca.SX.sym("s"),
        ca.SX.sym("t"),
        ca.SX.sym("h"),
    )
    held = [ca.SX.sym(name, graph.size(name)) for name in ("inputs", "parameters", "memory")]
    reads = [ca.SX.sym(name, graph.size(name), STORED) for name in ("past", "through")]
    basis = ca.vertcat((1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1))
    rates = graph.rate(begin + s * width, states, *held, *(read @ basis for read in reads))[0]
    given = ca.vertcat(begin, width, *held, *(ca.vec(read) for read in reads))
    problem = {"x": states, "t": s, "p": given, "ode": width * rates}
    return ca.integrator("piece", "cvodes", problem, 0, np.linspace(0, 1, points + 1)[1:], _OPTIONS)


class Bound:
    """A CasADi function tied to fixed arrays, which saves converting them on every call."""

    def __init__(self, function: Any, arguments: Mapping[str, Array], results: Mapping[str, Array]) -> None:
        with SYMBOLIC:
            self._buffer, self._call = function.buffer()
        self._arrays = (arguments, results)
        for name, array in arguments.items():
            if array.size:
                self._buffer.set_arg(function.index_in(name), memoryview(array.reshape(-1)))  # type: ignore[arg-type]
        for name, array in results.items():
            if array.size:
                self._buffer.set_res(function.index_out(name), memoryview(array.reshape(-1)))  # type: ignore[arg-type]

    def __call__(self) -> None:
        self._call()
        if self._buffer.ret():
            raise RuntimeError


class _March:
    def __init__(self, graph: Graph, job: Job) -> None:
        self.graph, self.job, self.stretch = graph, job, _STRETCH
        self.now = now = {name: np.zeros(graph.size(name)) for name in ARGUMENTS}
        now["states"][:], now["parameters"][:] = job.start, job.parameters
        now["memory"][: len(job.memory)] = job.memory
        delays = graph.system.elements("delay").values()
        substeps = 1 if all(graph.system.is_held(d.args[0]) for d in delays) else _HISTORY_SUBSTEPS
        self.pieces = len(cut_points(job.lengths, substeps)) - 1
        self.mesh = build_mesh(job.lengths, substeps, self.pieces)
        self.sizes = history_sizes(np.array(job.lengths), self.pieces)[:, None]
        self.firsts = np.cumsum(self.sizes)[:, None] - self.sizes
        self.history = np.repeat(job.before, self.sizes[:, 0])
        self.moved, self.fed = np.zeros(graph.size("memory")), np.zeros(len(delays))
        self.signals = np.zeros(len(graph.system.signals))
        self.sample = Bound(graph.sample, now, {"moved": self.moved, "signals": self.signals})
        self.feed = Bound(graph.rate, now, {"fed": self.fed})
        self.reads = np.zeros((2, STORED, len(delays)))  # past and through, by stage
        self.given = np.zeros(
            2 + sum(now[n].size for n in ("inputs", "parameters", "memory")) + self.reads.size
        )
        self.crossings: dict[int, tuple[Bound, Array]] = {}

    def cross(self, begin: float, width: float, points: int) -> Array:
        now = self.now
        if not now["states"].size:
            return np.zeros((points, 0))
        if points not in self.crossings:
            path = np.zeros((points, now["states"].size))
            with SYMBOLIC:
                integrator = _integrator(self.graph, points)
            self.crossings[points] = (
                Bound(integrator, {"x0": now["states"], "p": self.given}, {"xf": path}),
                path,
            )
        now["states"][np.abs(now["states"]) < _DIED_AWAY] = 0
        parts = ((begin, width), now["inputs"], now["parameters"], now["memory"], self.reads.ravel())
        np.concatenate(parts, out=self.given)
        call, path = self.crossings[points]
        call()
        return path

    def read(self, reads: Reads, piece: int) -> tuple[Array, Array]:
        values = self.history[self.firsts + (piece * STORED + reads.offsets) % self.sizes]
        return (values * reads.weights[:, :-1]).sum(axis=1), reads.weights[:, -1]

    def remember(self, piece: int, stage: int, time: float) -> None:
        self.now["time"][0] = time
        self.now["past"][:], self.now["through"][:] = self.reads[:, stage]
        self.feed()
        self.history[self.firsts + (piece * STORED + stage) % self.sizes] = self.fed[:, None]

    def cross_delayed_sample(self, k: int) -> None:
        dt, (offsets, weights) = self.graph.sample_time, self.mesh.stages
        for p in range(self.pieces):
            piece, width = k * self.pieces + p, self.mesh.widths[p] * dt
            begin = self.job.drive[0, k] + self.mesh.starts[p] * dt
            for stage in range(STORED):
                self.reads[:, stage] = self.read(Reads(offsets[p, stage], weights[p, stage]), piece)
                if stage == 0:
                    self.remember(piece, 0, begin)
            for stage, states in enumerate(self.cross(begin, width, 2), start=1):
                self.now["states"][:] = states
                self.remember(piece, stage, begin + width * stage / 2)

    def cross_ahead(self, k: int) -> list[Array]:
        """The states at the next samples, the last first: a whole stretch of them while nothing changes."""
        drive, dt = self.job.drive, self.graph.sample_time
        coming = drive[1:, k : k + self.stretch]
        if (
            self.stretch > 1
            and not self.moved.size
            and k + self.stretch < self.job.samples
            and (coming == coming[:, :1]).all()
        ):
            try:
                return list(self.cross(drive[0, k], self.stretch * dt, self.stretch)[::-1])
            except RuntimeError:
                self.stretch = 1  # from here on, to find where it fails
        return list(self.cross(drive[0, k], dt, 1))

    def run(self, chosen: Indices, cancel: CancelFlag) -> Solution | None:
        now, drive = self.now, self.job.drive
        out = np.empty((len(chosen), self.job.samples))
        ahead: list[Array] = []
        for k in range(self.job.samples):
            cancel.check()
            now["time"][0], now["inputs"][:] = drive[0, k], drive[1:, k]
            if self.fed.size:
                now["past"][:], now["through"][:] = self.read(self.mesh.sampled, k * self.pieces)
            self.sample()
            now["memory"][:], out[:, k] = self.moved, self.signals[chosen]
            if not np.abs(now["states"]).sum() + np.abs(self.moved).sum() < DIVERGED:
                return None
            if k + 1 == self.job.samples:
                break
            try:
                if self.fed.size:
                    self.cross_delayed_sample(k)
                    continue
                ahead = ahead or self.cross_ahead(k)
                now["states"][:] = ahead.pop()
            except RuntimeError:
                return None
        return Solution(out, final=now, effort=_EFFORT)


def solve(graph: Graph, job: Job, chosen: Indices, cancel: CancelFlag) -> Solution | None:
    """None if a value ran away or became undefined."""
    with np.errstate(all="ignore"):
        return _March(graph, job).run(chosen, cancel)
