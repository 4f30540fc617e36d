"""Run a case's sequences on its plant."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.findings import Concern, Finding
from tunewright.case import blocks
from tunewright.case.schema import Case
from tunewright.plants.calibration import load_calibration
from tunewright.plants.interface import Access, LoopResponse, Request, Trace
from tunewright.plants.kinds import kind_of
from tunewright.plants.settling import LONGER, first_look, settling_time, stays_put
from tunewright.sequences.inputs import input_table, is_random
from tunewright.sequences.plan import Plan
from tunewright.sequences.planning import plan_sequence

NOT_STEADY = Concern(
    "not_steady", "caution", "Raise the block's limit, or check that the plant has a steady state."
)


class Tracer:
    def __init__(self, case: Case, access: Access) -> None:
        assert case.plant is not None
        self.case, self.plant = case, case.plant
        self.plan = lru_cache(maxsize=len(case.sequences) + 16)(lambda *args: plan_sequence(case, *args))
        self._drive = lru_cache(maxsize=len(case.sequences) + 8)(self._input_table)
        self.longest = [self.plan(index, ()) for index in range(len(case.sequences))]
        self.backend = kind_of(case.plant).open_backend(
            case, access, sum(len(plan.time) for plan in self.longest)
        )
        self.calibration = load_calibration(case, case.plant)
        self.has_noise = any(map(is_random, self.longest))

    def values(self, index: int, changes: Mapping[str, float]) -> dict[str, float]:
        return self.plant.values | dict(changes) | self.case.sequences[index].parameters

    def _input_table(
        self, plan: Plan, inputs: tuple[float, ...], seed: tuple[int, int]
    ) -> tuple[Array, Array | None]:
        """At the samples, and at the plan's moments if it has any."""
        named = dict(zip(self.plant.inputs, inputs, strict=True))
        return input_table(plan, named, seed), input_table(
            plan, named, seed, plan.moments
        ) if plan.moments else None

    def run(
        self, index: int, sets: Sequence[Mapping[str, float]], seeds: Sequence[int], names: Sequence[str]
    ) -> list[Trace]:
        """Sequence `index` for a group of parameter sets, keeping the inputs and the signals `names`."""
        values = [self.values(index, changes) for changes in sets]
        settled: list[tuple[float, ...]] = [() for _ in sets]
        findings: list[list[Finding]] = [[] for _ in sets]
        for number in range(len(self.longest[index].settles)):
            for i, (duration, is_steady) in enumerate(self._settle(index, number, values, seeds, settled)):
                settled[i] += (duration,)
                if not is_steady:
                    name = self.case.sequences[index].name
                    findings[i].append(
                        NOT_STEADY(
                            f"Sequence '{name}': the plant was not steady within a settle block's limit."
                        )
                    )
        traces = self.backend.run(
            [self._request(index, *each) for each in zip(values, seeds, settled, strict=True)], names
        )
        for trace, more in zip(traces, findings, strict=True):
            trace.findings.extend(more[:1] + (self.calibration.findings if self.calibration else []))
            for name, each in (
                self.calibration.outputs.items() if self.calibration and not trace.failure else ()
            ):
                if self.calibration and name in trace.signals:
                    trace.fine.clear()  # a calibration works on the samples
                    trace.signals[name] = each.apply(
                        trace.signals[name], trace.signals, self.calibration.stride(self.plant)
                    )
        return traces

    def loops(
        self, index: int, changes: Mapping[str, float], seed: int, settled: tuple[float, ...]
    ) -> Callable[[], dict[str, LoopResponse]]:
        """For a trace that was stored without them."""
        return cache(
            lambda: self.backend.loops(self._request(index, self.values(index, changes), seed, settled))
        )

    def _request(
        self, index: int, values: Mapping[str, float], seed: int, settled: tuple[float, ...]
    ) -> Request:
        plan = self.plan(index, settled) if settled else self.longest[index]
        drive, fine = self._drive(
            plan, tuple(values[n] for n in self.plant.inputs), (seed * self.has_noise, index)
        )
        return Request(plan, values, self.plant.start | self.case.sequences[index].start, drive, seed, fine)

    def _settle(
        self,
        index: int,
        number: int,
        values: Sequence[Mapping[str, float]],
        seeds: Sequence[int],
        settled: Sequence[tuple[float, ...]],
    ) -> list[tuple[float, bool]]:
        """For each set, how long this settle block takes, and whether the plant was then steady."""
        longest, dt, names = self.longest[index], self.plant.sample_time, self.plant.signals
        settle, later = longest.settles[number], (dt,) * (len(longest.settles) - number - 1)
        assert isinstance(settle.block, blocks.Settle)
        limit, tolerance = settle.end - settle.begin, settle.block.tolerance
        looks = {i: first_look(self.plant, each, longest, settle) for i, each in enumerate(values)}
        found: dict[int, tuple[float, bool]] = {}
        while looks:
            requests = []
            for i, look in looks.items():
                request = self._request(index, values[i], seeds[i], (*settled[i], look * dt, *later))
                # Short of its last sample, on which the next block already acts.
                end = max(1, request.plan.sample(request.plan.settles[number].end))
                requests.append(request._replace(drive=request.drive[:, :end].copy(), fine_drive=None))
            for i, trace in zip(list(looks), self.backend.run(requests, names), strict=True):
                first, look = trace.plan.sample(trace.plan.settles[number].begin), looks.pop(i)
                if names[0] not in trace.signals:
                    found[i] = look * dt, False
                    continue
                tail = np.array([trace.signals[name][first:] for name in names])
                if look < round(limit / dt) and not stays_put(tail, tolerance, round(limit / dt)):
                    looks[i] = min(LONGER * look, round(limit / dt))
                else:
                    found[i] = settling_time(trace.plan.time[first:], tail, tolerance, limit, dt)
        return [found[i] for i in range(len(values))]
