"""Compile a model for the adaptive integrator, and set up runs of it."""

import ctypes
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from tunewright.base.arrays import Array, Indices
from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import RunError
from tunewright.equations.modes import FREE, Modes
from tunewright.plants.compiled.adaptive.history import TERMS, stride
from tunewright.plants.compiled.adaptive.marching import march
from tunewright.plants.compiled.adaptive.rooting import SEARCH
from tunewright.plants.compiled.adaptive.run import HISTORY_FULL, Run
from tunewright.plants.compiled.adaptive.tableaus import STAGES, tableaus
from tunewright.plants.compiled.jit import MachineCode
from tunewright.plants.compiled.job import Job
from tunewright.plants.compiled.lowering import C_FUNCTIONS, Module
from tunewright.plants.compiled.records import Records
from tunewright.plants.compiled.translating import translate

_MOST_SLIDERS = 2000  # the room for them grows as their square
_CLOCKED_STEP = 1 / 16  # of a sample; the longest while a guard wiggles with the time
_FIRST_STEP = 2.0**-8  # of a sample
_SEGMENTS_A_SAMPLE, _MOST_HISTORY = 4, 200_000_000  # room to begin with; and words in all
_TABLEAUS = tableaus()


@cache
def _integrator() -> MachineCode:
    return MachineCode(*translate(march), [ctypes.c_void_p])


class Machine:
    """One model as machine code, with a blank run of it."""

    def __init__(self, modes: Modes) -> None:
        self.modes, self.integrator, module = modes, _integrator(), Module(lanes=1)
        functions = (modes.rate, modes.move, modes.newton, modes.measure)  # in the order of ROUTINES
        for name in modes.rate.name_in():
            module.reserve(modes.rate.nnz_in(name), name)
        for function in functions:
            for name in function.name_out():
                module.reserve(function.nnz_out(name), name)
        self.regions = regions = {name: part for name, part in module.regions.items() if name}
        regions["results"] = slice(regions["rates"].start, regions["signals"].stop)
        regions["roots"] = slice(regions["memory"].stop - modes.roots, regions["memory"].stop)
        self.counts = {name: part.stop - part.start for name, part in regions.items()}
        self.sliders = min(sum(each.can_slide for each in modes.switches), _MOST_SLIDERS)
        source = module.text(_dispatcher([["setup"], *map(module.lower, functions)]))
        self.code = MachineCode(source, "model", [ctypes.c_void_p, ctypes.c_int64], C_FUNCTIONS.values())
        self.instructions = modes.rate.n_instructions()
        self.blank = self._blank(module.size)

    def _sizes(self) -> dict[str, int]:
        states, switches, delays = (self.counts[name] for name in ("states", "modes", "fed"))
        watched = switches + 2 * delays
        groups = {
            "origin base lowest highest allowed change": states,
            "stages": STAGES * states,
            "pivots": 3 * states,
            "members first_roots other_roots best_roots direction root_sizes": self.modes.roots,
            "levels_of last_branches": len(self.modes.blocks),
            "block_ends": len(self.modes.blocks) + 1,
            "searches": SEARCH * len(self.modes.blocks),
            "spare_memory": 3 * self.counts["memory"],
            "is_floor is_clocked is_fed_back can_slide has_crossed burst_counts burst_starts levels gaps": switches,
            "follower_ends": switches + 1,
            "followers": sum(map(len, self.modes.followers)),
            "sliders duties": self.sliders,
            "coupling_pivots": 3 * self.sliders,
            "lower upper": switches + delays,
            "sizes trial": watched,
            "seen terms": TERMS * watched,
            "cursors span_starts span_ends last_fed longest is_varying is_held is_recycle": delays,
        }
        return {name: size for names, size in groups.items() for name in names.split()}

    def _blank(self, workspace: int) -> Records:
        modes, system = self.modes, self.modes.system
        run, delays = Records(Run, {"work": workspace, **self._sizes()}), system.elements("delay")
        for name, part in self.regions.items():
            run.name_part(name, "work", part)
        for flag in ("is_floor", "is_clocked", "is_fed_back", "can_slide"):
            run[flag] = [getattr(each, flag) for each in modes.switches]
        run["members"] = [root for block in modes.blocks for root in block.roots]
        run["block_ends"] = np.cumsum([0, *(len(block.roots) for block in modes.blocks)])
        run["levels_of"] = [block.level for block in modes.blocks]
        run["follower_ends"] = np.cumsum([0, *map(len, modes.followers)])
        run["followers"] = [j for listed in modes.followers for j in listed]
        run["is_varying"] = [system.is_varying(node) for node in delays.values()]
        run["is_held"] = [system.is_held(node.args[0]) for node in delays.values()]
        run["is_recycle"] = [name in system.recycles for name in delays]
        run["varying"], run["model"], run["modes"] = run["is_varying"].sum(), self.code.address, FREE
        run["lower"], run["upper"], run["span_starts"], run["span_ends"] = -np.inf, np.inf, -np.inf, np.inf
        run["sample_time"], run["step"] = modes.sample_time, _FIRST_STEP * modes.sample_time
        run["longest_step"] = modes.sample_time * (_CLOCKED_STEP if run["is_clocked"].any() else 1)
        return run


def _dispatcher(routines: Sequence[Sequence[str]]) -> str:
    cases = " ".join(f"i64 {i}, label %r{i}" for i in range(len(routines)))
    lines = ["define void @model(ptr noalias %w, i64 %which) {", f"switch i64 %which, label %r0 [{cases}]"]
    for i, names in enumerate(routines):
        lines += [f"r{i}:", *(f"call void @{name}(ptr %w)" for name in names), "ret void"]
    return "\n".join([*lines, "}"])


@lru_cache(maxsize=16)
def compile_machine(modes: Modes) -> Machine:
    return Machine(modes)


class Runs:
    """Copies of one job. `drive` is copy × (1 + inputs) × point, and `out` copy × chosen signal × point."""

    def __init__(self, machine: Machine, drive: Array, chosen: Indices, cancel: CancelFlag) -> None:
        self.machine, self.drive, self._cancel = machine, drive, cancel
        count, states, sliders = len(drive), machine.counts["states"], machine.sliders
        self.records = records = machine.blank.copies(count)
        self.out, self.swings = np.zeros((count, len(chosen), drive.shape[2])), np.zeros((count, len(chosen)))
        self.history = np.zeros((count, 0))
        for name, own in (("drive", drive), ("out", self.out), ("swings", self.swings)):
            records.attach(name, own)
        # The copies run in turn, so they share these. Pages that are never touched cost nothing.
        scratch = {"jacobian": states**2, "factors": states**2, "coupling": sliders**2, "before": len(chosen)}
        shared = {name: np.zeros(size) for name, size in scratch.items()} | {
            "flipped": np.zeros(sliders * machine.counts["results"]),
            "chosen": chosen.astype(np.int64),
            "tableaus": _TABLEAUS,
            "cancel": np.ctypeslib.as_array(ctypes.pointer(cancel.word), (1,)),
        }
        for name, array in shared.items():
            records.attach(name, array, is_shared=True)

    def start(self, job: Job) -> None:
        records, delays = self.records, self.machine.counts["fed"]
        records.take(self.machine.blank.words)
        for name in ("states", "lowest", "highest"):
            records[name][:, : len(job.start)] = job.start
        records["parameters"], records["inputs"], records["is_at_rest"] = (
            job.parameters,
            job.first_inputs,
            job.is_at_rest,
        )
        records["memory"], records["last_fed"] = job.memory if job.memory.size else 0, job.before[:delays]
        records["root_sizes"] = np.abs(records["roots"])
        records["longest"] = job.longest[:delays]
        if delays:
            self.set_history(
                np.zeros((len(self.drive), stride(delays) * _SEGMENTS_A_SAMPLE * int(max(job.lengths) + 16)))
            )

    def set_history(self, history: Array) -> None:
        self.history = history
        self.records.attach("history", history)

    def go(self, steps: int) -> None:
        """Through `steps` intervals of the drive. Each copy's `status` says how that went."""
        records = self.records
        records["points"], records["steps"] = self.drive.shape[2], steps
        saved = (records.words.copy(), self.history.copy()) if self.history.size else None
        while True:
            for address in records.addresses:
                self.machine.integrator.call(address)
            self._cancel.check()
            if saved is None or not (records["status"] == HISTORY_FULL).any():
                return
            if self.history.size > _MOST_HISTORY:
                raise RunError(
                    "The delays would have to remember too many steps. Shorten the longest of them."
                )
            records.take(saved[0])
            self.set_history(np.pad(saved[1], ((0, 0), (0, 4 * self.history.shape[1] - saved[1].shape[1]))))
