"""Run a case's sequences on its plant."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from tunewright.arrays import Array
from tunewright.backends import Request, Setting, Trace, make_backend
from tunewright.calibration import load_calibration
from tunewright.case import blocks
from tunewright.case.schema import Case
from tunewright.drive import build_drive, is_random
from tunewright.sequence import Plan, plan_sequence


class Tracer:
    def __init__(self, case: Case, setting: Setting) -> None:
        assert case.plant is not None
        self.case, self.plant = case, case.plant
        self.plan = lru_cache(maxsize=len(case.sequences) + 16)(lambda *args: plan_sequence(case, *args))
        self._drive = lru_cache(maxsize=len(case.sequences) + 4)(self._build_drive)
        self.longest = [self.plan(index, ()) for index in range(len(case.sequences))]
        self.backend = make_backend(case, setting, sum(len(plan.time) for plan in self.longest))
        self.calibration = load_calibration(case, case.plant)
        self.has_noise = any(map(is_random, self.longest))

    def values(self, index: int, changes: Mapping[str, float]) -> dict[str, float]:
        return self.plant.values | dict(changes) | self.case.sequences[index].parameters

    def _build_drive(self, plan: Plan, inputs: tuple[float, ...], seed: tuple[int, int]) -> Array:
        return build_drive(plan, dict(zip(self.plant.inputs, inputs, strict=True)), seed)

    def run(
        self, index: int, sets: Sequence[Mapping[str, float]], seeds: Sequence[int], names: Sequence[str]
    ) -> list[Trace]:
        """Sequence `index` for a group of parameter sets, keeping the inputs and the signals `names`."""
        values = [self.values(index, changes) for changes in sets]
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
            for name, each in (
                self.calibration.outputs.items() if self.calibration and not trace.failure else ()
            ):
                if self.calibration and name in trace.signals:
                    trace.signals[name] = each.apply(
                        trace.signals[name], trace.signals, self.calibration.stride(self.plant)
                    )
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
        return self.backend.run(
            [Request(*each) for each in zip(plans, values, [start] * len(plans), drives, seeds, strict=True)],
            names,
        )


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
