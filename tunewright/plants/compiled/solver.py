"""Simulate an equations plant for given values and inputs.

A plant with no switches goes to the compiled loop of fixed steps, and to CVODES if it is too stiff for that. Any other,
and any drive with points between the samples, goes to the adaptive integrator.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from tunewright.base.arrays import Array, Indices, Mask
from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import RunError
from tunewright.case.schema import Plant
from tunewright.equations.graph import ARGUMENTS, build_graph
from tunewright.equations.modes import build_modes
from tunewright.equations.settings import unsound_setting
from tunewright.equations.starts import start_values
from tunewright.equations.switches import switching_of
from tunewright.equations.system import System
from tunewright.plants.compiled import explicit, implicit
from tunewright.plants.compiled.adaptive import solving
from tunewright.plants.compiled.adaptive.machine import Machine, compile_machine
from tunewright.plants.compiled.frequency import loop_responses
from tunewright.plants.compiled.job import Job, Solution
from tunewright.plants.compiled.kernel import Kernel, compile_kernel
from tunewright.plants.compiled.steady import at_rest, stays_at_rest
from tunewright.plants.interface import LoopResponse

_A_SAMPLE = 1 - 1e-9  # allows for rounding in a delay that is meant to be one sample
_ENDLESS = 10**6  # samples of a notional run, so that no dead time is cut to the run's length
_NO_REST = (
    'Give start values nearer to one, balance the inputs, or start at the given values (start_at = "given")'
)


class Solver:
    def __init__(self, plant: Plant, cancel: CancelFlag | None = None, system: System | None = None) -> None:
        """`system` stands in for the plant's own, when an engine has added to it."""
        self.plant, self.system, self.cancel = plant, system or plant.system, cancel or CancelFlag()
        with implicit.SYMBOLIC:
            self.graph = build_graph(self.system, plant.sample_time)
        self.needs_events = switching_of(self.system).needs_events
        self._delays = list(self.system.elements("delay").items())
        self._states = {name: i for i, name in enumerate(self.system.rates)}
        self._signals = {name: i for i, name in enumerate(self.system.signals)}
        self._sizes = {name: self.graph.size(name) for name in ARGUMENTS}
        self._roots = list(self.system.elements("root")) * (not switching_of(self.system).has_linear_roots)
        self._rest = lru_cache(maxsize=8)(self._find_rest)

    @cached_property
    def kernel(self) -> Kernel:
        with implicit.SYMBOLIC:
            return compile_kernel(self.graph)

    @cached_property
    def machine(self) -> Machine:
        with implicit.SYMBOLIC:
            return compile_machine(build_modes(self.system, self.plant.sample_time))

    def places_of(self, names: Sequence[str]) -> Indices:
        return np.array([self._signals[name] for name in names], np.intp)

    def job(
        self,
        values: Mapping[str, float],
        start: Mapping[str, float | str],
        drive: Array,
        ticks: Mask | None = None,
        first_rows: Mapping[str, float] | None = None,
    ) -> Job | str:
        """`values` holds the parameters, and the inputs before any block. Text says why there is no job.

        A steady state and the valves begin at `first_rows`, for the inputs that are replayed from time 0.
        """
        first = {**values, **first_rows} if first_rows else values
        is_steady = self.plant.start_at == "steady"
        job = self.unsettled_job(first if is_steady else values, start, drive, ticks)
        if isinstance(job, str) or not (is_steady or first_rows):
            return job
        if not is_steady:
            return replace(job, first_inputs=np.array([first[name] for name in self.system.inputs], float))
        parts = (job.parameters, job.start, job.before, job.memory, job.first_inputs, job.longest)
        if isinstance(rest := self._rest(*(part.tobytes() for part in parts)), str):
            inputs = ", ".join(f"{name} = {first[name]:g}" for name in self.plant.inputs)
            return (
                f"no steady state was found{f' with {inputs}' * (0 < len(inputs) < 200)}: {rest}. {_NO_REST}"
            )
        return replace(job, start=rest.start, memory=rest.memory, before=rest.before, is_at_rest=True)

    def endless_job(
        self, values: Mapping[str, float], start: Mapping[str, float | str], may_settle: bool = True
    ) -> Job:
        """For an engine that will supply the drive as it goes."""
        job = (self.job if may_settle else self.unsettled_job)(
            values, start, np.broadcast_to(0.0, (1, _ENDLESS))
        )
        if isinstance(job, str):
            raise RunError(f"The model cannot be simulated: {job}.")
        return job

    def unsettled_job(
        self,
        values: Mapping[str, float],
        start: Mapping[str, float | str],
        drive: Array,
        ticks: Mask | None = None,
    ) -> Job | str:
        """From the start values as given."""
        system, dt = self.system, self.plant.sample_time
        if resized := [name for name, size in system.sizes.items() if values[name] != size]:
            return f"'{resized[0]}' counts stages, so it can be changed only in the plant's parameters"
        if unsound := unsound_setting(system, values):
            return f"on equation line {unsound[1]}, {unsound[0]}"
        given = start_values(system, start, values)
        states, memory = np.zeros(self._sizes["states"]), np.zeros(self._sizes["memory"] * bool(self._roots))
        for name, value in given.items():
            if not np.isfinite(value):
                return f"the start value of '{name}' is undefined"
            if name in self._states:
                states[self._states[name]] = value
        memory[len(memory) - len(self._roots) :] = [given.get(name, 0.0) for name in self._roots]
        parameters, inputs = (
            np.array([values[n] for n in names], float) for names in (system.parameters, system.inputs)
        )
        if not self._sizes["past"]:
            return Job(parameters, states, drive, (), np.zeros(0), memory, inputs, ticks=ticks)
        with implicit.SYMBOLIC:
            lengths, before = (
                each.full().ravel() for each in self.graph.delays(0, states, inputs, parameters)
            )
        for (name, node), length in zip(self._delays, lengths, strict=False):
            if not length >= 0:
                return f"the delay on equation line {node.line} has a length of {length:g}"
            if name in system.recycles and length < dt * _A_SAMPLE:
                return (
                    f"the delay on equation line {node.line} feeds itself, so it must be a sample or longer"
                )
        # A delay longer than the sequence never arrives, whatever its length.
        samples = tuple(np.minimum(lengths / dt, drive.shape[1] + 1).tolist())
        return Job(parameters, states, drive, samples, before, memory, inputs, lengths, ticks=ticks)

    def _find_rest(self, *parts: bytes) -> Job | str:
        parameters, start, before, memory, inputs, longest = (np.frombuffer(part).copy() for part in parts)
        lengths = tuple(np.minimum(longest / self.plant.sample_time, _ENDLESS))
        job = Job(parameters, start, np.zeros((1, 1)), lengths, before, memory, inputs, longest)
        own = np.array([self.plant.parameters[name] for name in self.system.parameters], float).tobytes()
        if parts[0] != own and self.system.elements("pid"):
            usual = self._rest(own, *parts[1:])
            if isinstance(usual, Job) and (same := stays_at_rest(self.graph, job, usual)):
                return same
        rest = at_rest(self.graph, job)
        if isinstance(rest, str) and self.needs_events:  # it may rest on a switch, as a tank does at its weir
            return solving.run_to_rest(self.machine, job, self.cancel) or rest
        return rest

    def solve(self, jobs: Sequence[Job | str], names: Sequence[str]) -> list[Solution]:
        """The signals `names` for up to LANES jobs."""
        chosen = self.places_of(names)
        plain = [job for job in jobs if isinstance(job, Job) and not self.needs_events and job.ticks is None]
        if plain:
            _ = self.kernel
        marched = dict(
            zip(map(id, plain), explicit.solve(self.graph, plain, chosen, self.cancel), strict=True)
        )
        solutions = []
        for job in jobs:
            if isinstance(job, str):
                solutions.append(Solution(None, job))
                continue
            solution = id(job) in marched and (
                marched[id(job)] or implicit.solve(self.graph, job, chosen, self.cancel)
            )
            # Where a value became undefined, the adaptive integrator finds the moment, and so can name the cause.
            if not solution or (solution.signals is not None and not np.isfinite(solution.signals).all()):
                solution = solving.solve(self.machine, job, chosen, self.cancel)
            solutions.append(solution)
        return solutions

    def loops(self, job: Job | str, solution: Solution) -> dict[str, LoopResponse]:
        if isinstance(job, str) or not solution.final:
            return {}
        with np.errstate(all="ignore"):
            return loop_responses(self.graph, solution.final, job.drive[0, -1])
