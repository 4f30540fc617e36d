"""Copies of a plant that go forward a little at a time, on the compiled loop: for MPC and the estimators."""

import ctypes
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, cast

import numpy as np

from tunewright.base.arrays import ROUNDING, Array
from tunewright.plants.compiled.adaptive_bank import AdaptiveBank
from tunewright.plants.compiled.explicit import aligned, delay_tables
from tunewright.plants.compiled.jit import MachineCode
from tunewright.plants.compiled.kernel import COUNTS, DIVERGED, POINTERS
from tunewright.plants.compiled.lowering import LANES
from tunewright.plants.compiled.mesh import STAGES, STORED, cut_points
from tunewright.plants.compiled.solver import Solver

_SCALE_KEPT = 32  # samples for which the allowed errors are reused
_OWN_FLOOR, _SHARED_FLOOR = (
    1e-2,
    1e-9,
)  # a state's scale is at least these shares of its size, and of the largest
_STRICT_SUBSTEPS, _LOOSEST = 8, 1e-2  # with more substeps the demand eases, down to this share of the scale

_MOST_SUBSTEPS = 4096
_TOLERANCE = 3e-5
CALL_WORDS = 1 + len(POINTERS) + len(COUNTS)  # the kernel's address, and its arguments


class Bank:
    """`count` copies. Fill `drive` (copy × (1 + inputs) × sample; row 0 is time), run, and read `out`.

    `get` and `put` reach the graph's arguments, as arrays of item × copy.
    """

    def __init__(
        self,
        solver: Solver,
        count: int,
        names: Sequence[str],
        samples: int = 1,
        tolerance: float = _TOLERANCE,
    ) -> None:
        """`tolerance` is the share of a state's range that one step's error estimate may come to."""
        self._tolerance = tolerance
        self.solver, self.count, self.samples, kernel = solver, count, samples, solver.kernel
        self._regions, self._groups = kernel.regions, -(-count // LANES)
        self.work = aligned(self._groups * kernel.workspace_size).reshape(self._groups, -1, LANES)
        self.drive = np.zeros((self._groups * LANES, 1 + len(solver.system.inputs), samples))
        self.out = np.zeros((self._groups * LANES, len(names), samples))
        self._chosen = (self._regions["signals"].start + solver.places_of(names)).astype(np.int64)
        self._drives = np.array([each.ctypes.data for each in self.drive], np.uintp).reshape(-1, LANES)
        self.lanes = np.minimum(
            np.arange(self._groups * LANES), count - 1
        )  # spare lanes repeat the last copy
        self._lane_table = self.lanes.reshape(-1, LANES)
        self._views = {name: self.work[:, rows] for name, rows in self._regions.items()}
        self.sample, self.substeps, self.failure = 0, 1, ""
        self._lengths: tuple[float, ...] = ()
        self._history = np.zeros((self._groups, 0, LANES))
        self._tables: list[Array] = []
        self._allowed: Array | float = 0.0  # each state's error a step, as last worked out
        self._calls: list[list[int]] = []

    def region(self, name: str) -> Array:
        """A view: group × item × lane."""
        return self._views[name]

    def get(self, region: str) -> Array:
        return self._views[region].transpose(1, 0, 2).reshape(-1, self._groups * LANES)[:, : self.count]

    def put(self, region: str, values: Array) -> None:
        """One column stands for every copy."""
        spread = values[:, None] if values.ndim == 1 else values[:, self._lane_table].transpose(1, 0, 2)
        self._views[region][:] = spread
        if region == "states":
            self._views["settled"][:] = spread

    def save(self) -> Any:
        return (
            self.sample,
            self._lengths,
            self.substeps,
            self.work.copy(),
            self._history.copy(),
            self.drive.copy(),
        )

    def restore(self, saved: Any) -> None:
        self.sample, lengths, substeps, work, history, drive = saved
        if (lengths, substeps) != (self._lengths, self.substeps):
            self._lay_out(lengths, substeps, np.zeros(len(lengths)))
        self.work[:], self._history[:], self.drive[:] = work, history, drive

    def start(self, values: Mapping[str, float], start: Mapping[str, float | str]) -> None:
        """At time 0, with the parameters and inputs of `values`."""
        job = self.solver.endless_job(values, start)
        self.work[:], self.sample, self._calls = 0, 0, []
        for region in ("states", "lowest", "highest"):
            self.put(region, job.start)
        self.put("parameters", job.parameters)
        if job.memory.size:
            self.put("memory", job.memory)
        self.drive[:, 1:] = np.array([values[name] for name in self.solver.system.inputs])[:, None]
        self._lay_out(job.lengths, 1, job.before)

    def set_dead_times(self, values: Mapping[str, float]) -> None:
        """For every copy, as these parameters make them."""
        if (lengths := self.solver.endless_job(values, {}, may_settle=False).lengths) != self._lengths:
            self._lay_out(lengths, self.substeps)

    def _history_times(self, size: int) -> tuple[Array, Array]:
        """The slots of a ring from oldest to newest, and their times in samples."""
        cuts = cut_points(self._lengths, self.substeps)
        index = self.sample * (len(cuts) - 1) * STORED + np.arange(-size, 0)
        sample, piece = np.divmod(index // STORED, len(cuts) - 1)
        return index % size, sample + cuts[piece] + np.clip(STAGES, ROUNDING, 1 - ROUNDING)[
            index % STORED
        ] * np.diff(cuts)[piece]

    def _lay_out(self, lengths: tuple[float, ...], substeps: int, before: Array | None = None) -> None:
        """Cut the sample anew, and carry the delays' histories over to the new cuts."""
        old = (
            []
            if before is not None or not lengths
            else [(self._history[:, a : a + m + 1], *self._history_times(m + 1)) for a, m in self._tables[2]]
        )
        self._lengths, self.substeps = lengths, substeps
        start = np.zeros(len(lengths)) if before is None else before
        self._pieces, self._tables = delay_tables(
            [lengths] * LANES, [start] * LANES, substeps, self.solver.graph.sample_time
        )
        if lengths:
            self._history = np.tile(self._tables[1], (self._groups, 1, 1))
        for (values, slots, times), (first, mask) in zip(old, self._tables[2] if old else (), strict=True):
            new_slots, new_times = self._history_times(mask + 1)
            for group, lane in np.ndindex(self._groups, LANES):
                self._history[group, first + new_slots, lane] = np.interp(
                    new_times, times, values[group, slots, lane]
                )
        rest = [table.ctypes.data for table in self._tables[2:]] or [0] * 5
        self._calls = [
            [
                *(
                    part.ctypes.data
                    for part in (
                        self.work[g],
                        self._drives[g],
                        self.out[g * LANES],
                        self._chosen,
                        self._tables[0],
                        self._history[g],
                    )
                ),
                *rest,
            ]
            for g in range(self._groups)
        ]

    def follow(self, other: "Bank") -> None:
        """Make every copy what the first copy of `other` is now."""
        self.sample = other.sample
        if (self._lengths, self.substeps) != (other._lengths, other.substeps) or not self._calls:
            self._lay_out(other._lengths, other.substeps, np.zeros(len(other._lengths)))
        self.work[:] = other.work[0, :, :1]
        if self._lengths:
            self._history[:] = other._history[0, :, :1]

    def _call(self, samples: int, steps: int) -> None:
        call, cancel = self.solver.kernel.machine_code.call, self.solver.cancel
        self._views["checks"].fill(0)
        for addresses in self._calls:
            call(*addresses, cancel.address, samples, len(self._chosen), self._pieces, self.sample, steps)
        cancel.check()

    @staticmethod
    @cache
    def caller() -> MachineCode:
        """A routine by which translated code runs one group. It takes a call from `parts`, and the sample."""
        kinds = ["ptr"] * (1 + len(POINTERS)) + ["i64"] * len(COUNTS)
        lines = ["define void @caller(ptr %words, i64 %sample) {"]
        for i, kind in enumerate(kinds):
            lines += [f"%p{i} = getelementptr i64, ptr %words, i64 {i}", f"%a{i} = load {kind}, ptr %p{i}"]
        listed = [f"{kind} %a{i}" for i, kind in enumerate(kinds)][1:]
        listed[len(POINTERS) + COUNTS.index("earlier_samples")] = "i64 %sample"
        lines += [f"call void %a0({', '.join(listed)})", "ret void", "}"]
        return MachineCode("\n".join(lines), "caller", [ctypes.c_void_p, ctypes.c_int64])

    def parts(self) -> dict[str, Array]:
        """What translated code needs to move the copies itself. It holds until `advance` is next called."""
        address, cancel = self.solver.kernel.machine_code.address, self.solver.cancel.address
        counts = self.samples, len(self._chosen), self._pieces, 0
        calls = {
            name: np.array([[address, *each, cancel, *counts, steps] for each in self._calls], np.int64)
            for name, steps in (("observing", -1), ("advancing", self.samples))
        }
        own = {"work": self.work, "drive": self.drive, "out": self.out, "history": self._history}
        return calls | own | {"allowed": self._allowed + np.zeros(self._views["worst"].shape)}

    def observe(self) -> Array:
        """The chosen signals now, copy × signal, with the inputs of the drive's first sample. Nothing moves."""
        memory = self._views["memory"].copy()
        self._call(self.samples, -1)
        self._views["memory"][:] = memory
        return self.out[: self.count, :, 0]

    def advance(self, steps: int | None = None, is_checked: bool = True) -> bool:
        """Go through the drive, or only `steps` of it; False if a copy diverged.

        The substeps are doubled, for good, until each step's error estimate is small.
        """
        steps, views, substeps = self.samples if steps is None else steps, self._views, self.substeps
        saved = (self.work.copy(), self._history.copy()) if is_checked else None
        while True:
            self._call(self.samples, steps)
            is_sound = bool(np.abs(views["states"]).sum() < DIVERGED) and views["sound"].min() >= min(
                steps, self.samples
            )
            if saved is None or (is_sound and self._is_accurate()):
                self.sample += steps
                return bool(is_sound)
            self.work[:], self._history[:] = saved
            is_hopeless = self.substeps >= _MOST_SUBSTEPS
            self._lay_out(self._lengths, substeps if is_hopeless else 2 * self.substeps)
            if is_hopeless:
                return False
            saved = saved[0], self._history.copy()

    def _is_accurate(self) -> bool:
        """The demand eases as steps get short, or a corner inside a step would never meet it."""
        if self.sample % _SCALE_KEPT and (self._views["worst"] <= self._allowed).all():
            return True
        low, high = self._views["lowest"], self._views["highest"]
        size = np.abs(high)
        scale = high - low + _OWN_FLOOR * size + _SHARED_FLOOR * size.max(initial=1e-200)
        self._allowed = min(self._tolerance * max(1, self.substeps / _STRICT_SUBSTEPS) ** 4, _LOOSEST) * scale
        return bool((self._views["worst"] <= self._allowed).all())


def open_bank(
    solver: Solver, count: int, names: Sequence[str], samples: int = 1, tolerance: float = _TOLERANCE
) -> Bank:
    """On the integrator that the plant needs."""
    if solver.needs_events:
        return cast(Bank, AdaptiveBank(solver, count, names, samples))
    return Bank(solver, count, names, samples, tolerance)
