"""Run a case's sequences on its plant."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from tunewright.arrays import Array
from tunewright.cancelling import CancelFlag
from tunewright.case import blocks
from tunewright.case.schema import Case
from tunewright.drive import build_drive, is_random
from tunewright.sequence import Plan, plan_sequence

if TYPE_CHECKING:
    from tunewright.margins import Margin


@dataclass(frozen=True, eq=False)
class Trace:
    """One sequence, simulated once."""

    plan: Plan
    values: Mapping[str, float]
    signals: dict[str, Array]
    failure: str = ""
    warnings: list[str] = field(default_factory=list)
    margins: Callable[[], dict[str, "Margin"]] = dict  # worked out when asked for


class Tracer:
    def __init__(self, case: Case, cancel: CancelFlag) -> None:
        from tunewright.simulation.lowering import LANES
        from tunewright.simulation.solver import Solver

        assert case.plant is not None
        self.case, self.plant = case, case.plant
        self.solver, self.group_size = Solver(case.plant, cancel), LANES
        self.plan = lru_cache(maxsize=len(case.sequences) + 16)(lambda *args: plan_sequence(case, *args))
        self._drive = lru_cache(maxsize=len(case.sequences) + 4)(self._build_drive)
        self.longest = [self.plan(index, ()) for index in range(len(case.sequences))]
        # Short simulations spend their time in Python, where threads only queue for the GIL.
        operations = self.solver.graph.rate.n_instructions() + 50 * self.solver.kernel.delays
        self.is_worth_threads = operations * sum(len(plan.time) for plan in self.longest) > 100_000
        self.is_exact = True  # results repeat to the last digit, and are smooth in the parameters
        self.has_noise = any(map(is_random, self.longest))

    def _build_drive(self, plan: Plan, inputs: tuple[float, ...], seed: tuple[int, int]) -> Array:
        return build_drive(plan, dict(zip(self.plant.inputs, inputs, strict=True)), seed)

    def run(
        self, index: int, sets: Sequence[Mapping[str, float]], seeds: Sequence[int], names: Sequence[str]
    ) -> list[Trace]:
        """Sequence `index` for up to `group_size` parameter sets, keeping the inputs and the signals `names`."""
        values = [
            self.plant.values | dict(changes) | self.case.sequences[index].parameters for changes in sets
        ]
        settled: list[tuple[float, ...]] = [() for _ in sets]
        warnings: list[list[str]] = [[] for _ in sets]
        for number in range(len(self.longest[index].settles)):
            traces = self._simulate(index, values, seeds, settled, self.plant.signals, until_settle=number)
            for i, trace in enumerate(traces):
                duration, is_steady = _settling_time(trace, number, self.plant.signals)
                settled[i] += (duration,)
                if not is_steady:
                    name = self.case.sequences[index].name
                    warnings[i].append(
                        f"Sequence '{name}': the plant was not steady within a settle block's limit."
                    )
        traces = self._simulate(index, values, seeds, settled, names)
        for trace, more in zip(traces, warnings, strict=True):
            trace.warnings.extend(more[:1])
        return traces

    def _simulate(
        self,
        index: int,
        values: Sequence[Mapping[str, float]],
        seeds: Sequence[int],
        settled: Sequence[tuple[float, ...]],
        names: Sequence[str],
        until_settle: int | None = None,
    ) -> list[Trace]:
        plans = [self.plan(index, durations) if durations else self.longest[index] for durations in settled]
        drives = []
        for plan, known, seed in zip(plans, values, seeds, strict=True):
            drive = self._drive(
                plan, tuple(known[n] for n in self.plant.inputs), (seed * self.has_noise, index)
            )
            if until_settle is not None:
                # Short of its last sample, on which the next block already acts.
                drive = drive[:, : max(1, plan.sample(plan.settles[until_settle].end))].copy()
            drives.append(drive)
        start = self.plant.start | self.case.sequences[index].start
        jobs = [self.solver.job(known, start, drive) for known, drive in zip(values, drives, strict=True)]
        traces = []
        for plan, known, drive, job, solution in zip(
            plans, values, drives, jobs, self.solver.solve(jobs, names), strict=True
        ):
            signals = {} if solution.signals is None else dict(zip(names, solution.signals, strict=True))
            signals.update(zip(self.plant.inputs, drive[1:], strict=True))
            traces.append(
                Trace(
                    plan,
                    known,
                    signals,
                    solution.failure,
                    [],
                    cache(partial(self.solver.margins, job, solution)),
                )
            )
        return traces


def _settling_time(trace: Trace, number: int, names: Sequence[str]) -> tuple[float, bool]:
    """Steady is where every signal stays, from then on, within the tolerance of its value at the limit.

    Looking ahead like this is not fooled by the calm of a dead time or the turn of an oscillation.
    """
    plan = trace.plan
    placed = plan.settles[number]
    assert isinstance(placed.block, blocks.Settle)
    first, longest = plan.sample(placed.begin), placed.end - placed.begin
    if names[0] not in trace.signals:
        return longest, False
    tail = np.array([trace.signals[name][first:] for name in names])
    moving = np.flatnonzero((np.abs(tail - tail[:, -1:]) > placed.block.tolerance).any(axis=0))
    if not len(moving):
        return 0.0, True
    duration = float(
        np.ceil((plan.time[first + moving[-1] + 1] - plan.time[first]) / plan.sample_time - 1e-6)
    )
    duration *= plan.sample_time
    return (duration, True) if duration <= 0.9 * longest else (longest, False)
