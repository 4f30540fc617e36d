"""From parameter values to measures and cost."""

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.charts import Chart
from tunewright.base.errors import CaseError
from tunewright.base.findings import Finding
from tunewright.case.checks import require_plant
from tunewright.case.schema import Case
from tunewright.measures.bank import FitBank
from tunewright.measures.guards import GUARDED_KINDS, ROBUSTNESS, guard_name, sensitivity_terms
from tunewright.measures.kinds import total
from tunewright.measures.pairing import Gauge
from tunewright.plants.interface import Access, Trace
from tunewright.plants.kinds import kind_of
from tunewright.plants.tracing import Tracer

# The nearest and the furthest that a probe for slopes may be, in a search's coordinates.
_EXACT_PROBES = (1e-8, 1e-3)
_FOREIGN_PROBES = (1e-3, 2e-2)  # another simulator's tolerances and printed digits would drown a nearer one
_REAL_PROBES = (0.1, 0.1)  # and so would a real plant's noise

_OVERFLOW = 1e150  # a measure whose square would not be finite

# Seconds of work beside the plant's own: for an evaluation, for each measure, each term, and each loop by frequency.
_WORK_EACH, _WORK_A_MEASURE, _WORK_A_TERM, _WORK_A_LOOP = 6e-4, 3e-5, 5e-8, 3e-3
_WORK_OF_FAILING = 0.01


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One parameter set, simulated on every sequence.

    Attributes:
        parameters: The variables' values, in the case's units.
        seed: That of its noise.
        measures: Each measure, in its own unit, or over its target if it has one. Empty if it failed.
        cost: Their weighted sum; infinite if it failed.
        errors: Per measure, the terms whose squares or sizes add up to it.
        failure: Why it failed; empty if it did not.
        warnings: The sentences of its findings.
        watched: Signals kept for a decision's predictions, by sequence and name.
        traces: Its signals, kept only where simulating again would be dear.
        findings: What the simulation had to say.
        guards: Smooth forms of the limits that have one: terms that must not exceed zero.
        work: For a cheap plant, about the seconds that it took. It is counted, not timed, so it repeats.
    """

    parameters: dict[str, float]
    seed: int
    measures: dict[str, float] = field(default_factory=dict)
    cost: float = math.inf
    errors: dict[str, Array] = field(default_factory=dict, repr=False)
    failure: str = ""
    warnings: tuple[str, ...] = ()
    watched: dict[tuple[str, str], Array] = field(default_factory=dict, repr=False)
    traces: tuple[Trace, ...] = field(default=(), repr=False)
    findings: tuple[Finding, ...] = ()
    guards: dict[str, Array] = field(default_factory=dict, repr=False)
    work: float = field(default=_WORK_OF_FAILING, repr=False)

    @cached_property
    def levels(self) -> dict[str, float]:
        """The measures, and each guard's worst term."""
        return self.measures | {name: float(terms.max()) for name, terms in self.guards.items()}

    @property
    def fragility(self) -> float:
        """How far its loops are beyond the robustness limit; 0 within it, or if there is none."""
        return max([0.0, *(level for name, level in self.levels.items() if name.startswith(ROBUSTNESS))])


def weighted_cost(measures: Mapping[str, float], weights: Mapping[str, float]) -> float:
    return math.fsum(weight * measures[name] for name, weight in weights.items() if weight)


class Evaluator:
    def __init__(self, case: Case, workers: int | None = None, access: Access | None = None) -> None:
        self.case, self.plant = case, require_plant(case)
        if not case.sequences:
            raise CaseError("there is no sequence to simulate. Add one.", ("sequence",), file=case.path.name)
        self.tracer = Tracer(case, access or Access(workers=workers))
        self.workers = self.tracer.backend.slots or workers or os.cpu_count() or 1
        backend, self.plans = self.tracer.backend, self.tracer.longest
        self.has_noise = self.tracer.has_noise or backend.has_own_noise
        self.is_repeatable = not backend.has_own_noise
        self.is_exact, self.is_cheap = backend.is_exact, backend.is_cheap
        self.is_real = kind_of(self.plant).is_real
        self.probe_range = (
            _EXACT_PROBES if self.is_exact else _REAL_PROBES if self.is_real else _FOREIGN_PROBES
        )
        self.gauges = {name: Gauge(case, name, self.tracer.longest) for name in case.measures}
        self._watched: dict[tuple[str, str], int] = {}
        self._needed = self._needed_signals()
        self.guarded = [
            name
            for name, each in case.measures.items()
            if each.kind in GUARDED_KINDS and each.limit is not None
        ]
        self.guarded *= not kind_of(self.plant).is_asked
        # A fit to data tunes no controller.
        self.is_fit = any(gauge.tag for gauge in self.gauges.values())
        has_loops = bool(self.plant.equations) and not case.controller and not self.is_fit
        self.loop_names = (
            [self.plant.system.label(pid) for pid in self.plant.system.elements("pid")] if has_loops else []
        )
        self.robustness: float | None = None

    def _needed_signals(self) -> dict[int, list[str]]:
        """By sequence: those that are judged, or all where simulating again would be dear."""
        if not self.is_cheap:
            return {index: list(self.plant.signals) for index in range(len(self.plans))}
        judged: dict[int, set[str]] = {}
        for gauge in self.gauges.values():
            for index in gauge.sequences:
                judged.setdefault(index, set()).update(gauge.names)
        return {
            index: [name for name in self.plant.signals if name in judged[index]] for index in sorted(judged)
        }

    def close(self) -> None:
        self.tracer.backend.close()

    def hold_robustness(self, limit: float | None) -> None:
        """From now on, give evaluations a guard of each loop's peak sensitivity; or none."""
        self.robustness = limit if self.loop_names else None
        for index in range(len(self.plans)) if self.robustness else ():
            self._needed.setdefault(index, self.loop_names[:1])

    def peaks(self, evaluation: Evaluation) -> dict[str, float]:
        """Each loop's peak sensitivity at the ends of the sequences; infinite if it is unstable."""
        found: dict[str, float] = {}
        for trace in self.traces_of(evaluation) if self.loop_names else ():
            for name, loop in trace.loops().items():
                found[name] = max(found.get(name, 0), loop.peak if loop.is_stable else math.inf)
        return found

    def running_away(self, evaluation: Evaluation) -> list[str]:
        """The measures whose error grows ever faster after a sequence's last event."""
        return [name for name, gauge in self.gauges.items() if gauge.runs_away(evaluation.errors[name])]

    def _guards(self, traces: Mapping[int, Trace]) -> dict[str, Array]:
        guards = {guard_name(name): self.gauges[name].guard_terms(traces) for name in self.guarded}
        if limit := self.robustness:
            guards |= {
                f"{ROBUSTNESS} {name}": sensitivity_terms(
                    [each.loops().get(name) for each in traces.values()], limit
                )
                for name in self.loop_names
            }
        return guards

    def _work(self, traces: Mapping[int, Trace], errors: Mapping[str, Array]) -> float:
        by_frequency = self.robustness or any(
            each.kind == "sensitivity" for each in self.case.measures.values()
        )
        loops = _WORK_A_LOOP * len(self.loop_names) ** 1.5 * bool(by_frequency)
        return sum(_WORK_EACH + loops + trace.work for trace in traces.values()) + sum(
            _WORK_A_MEASURE + _WORK_A_TERM * len(each) for each in errors.values()
        )

    def watch(self, charts: Iterable[Chart]) -> None:
        """Have evaluations keep the signals of these charts too, but for the minor ones."""
        indices = {sequence.name: index for index, sequence in enumerate(self.case.sequences)}
        for chart in charts:
            if not chart.is_minor and chart.title in self.plant.signals:
                index = self._watched[chart.page, chart.title] = indices[chart.page]
                self._needed[index] = list(dict.fromkeys([*self._needed.get(index, []), chart.title]))

    def traces_of(self, evaluation: Evaluation) -> Sequence[Trace]:
        # Stored traces are bare signals, without a controller's plans and findings.
        kept = [trace for trace in evaluation.traces if trace.overlays or not self.case.controller]
        return kept or self.traces(evaluation.parameters, evaluation.seed)

    def evaluate(
        self,
        sets: Sequence[Mapping[str, float]],
        seeds: Sequence[int],
        finished: Callable[[int, Evaluation], None] | None = None,
    ) -> Iterator[Evaluation]:
        """In the order given. `finished` hears of each the moment it is ready, on whichever thread made it."""
        backend = self.tracer.backend

        def evaluate_group(first: int) -> list[Evaluation]:
            group = slice(first, first + backend.group_size)
            traces = {
                index: self.tracer.run(index, sets[group], seeds[group], names)
                for index, names in self._needed.items()
            }
            evaluations = []
            for i, (values, seed) in enumerate(zip(sets[group], seeds[group], strict=True)):
                evaluations.append(
                    self.judge(values, seed, {index: lanes[i] for index, lanes in traces.items()})
                )
                if finished:
                    finished(first + i, evaluations[-1])
            return evaluations

        firsts = range(0, len(sets), backend.group_size)
        if len(firsts) < 2 or self.workers == 1 or not backend.is_parallel:
            for first in firsts:
                yield from evaluate_group(first)
            return
        pool = ThreadPoolExecutor(self.workers, "tunewright-simulation")
        try:
            for evaluations in pool.map(evaluate_group, firsts):
                yield from evaluations
        finally:
            pool.shutdown(cancel_futures=True)

    def traces(self, values: Mapping[str, float], seed: int) -> list[Trace]:
        """Every signal of every sequence."""
        indices = range(len(self.case.sequences))
        return [self.tracer.run(index, [values], [seed], self.plant.signals)[0] for index in indices]

    def judge(self, values: Mapping[str, float], seed: int, traces: Mapping[int, Trace]) -> Evaluation:
        parameters = dict(values)
        for index, trace in traces.items():
            if trace.failure:
                return Evaluation(
                    parameters, seed, failure=f"in '{self.case.sequences[index].name}', {trace.failure}"
                )
        errors, measures = self._measure(traces)
        for name, value in measures.items():
            if not abs(value) < _OVERFLOW:
                return Evaluation(parameters, seed, failure=f"the measure '{name}' is undefined or infinite")
        findings = tuple(finding for trace in traces.values() for finding in trace.findings)
        watched = {}
        for (page, name), index in self._watched.items():
            signal = traces[index].signals[name]
            watched[page, name] = np.pad(
                signal, (0, len(self.tracer.longest[index].time) - len(signal)), "edge"
            )
        return Evaluation(
            parameters,
            seed,
            measures,
            weighted_cost(measures, self.case.weights),
            errors,
            "",
            tuple(finding.message for finding in findings),
            watched,
            () if self.is_cheap else tuple(traces.values()),
            findings,
            self._guards(traces),
            self._work(traces, errors),
        )

    def _measure(self, traces: Mapping[int, Trace]) -> tuple[dict[str, Array], dict[str, float]]:
        """Each measure's terms, and its value."""
        terms, totals = dict[str, Array](), dict[str, float]()
        with np.errstate(all="ignore"):
            for index, trace in traces.items():
                banked = self._banks[index].judge(trace)
                terms, totals = terms | banked[0], totals | banked[1]
            for name in self.gauges.keys() - terms.keys():
                terms[name] = self.gauges[name].terms(traces)
                totals[name] = total(self.gauges[name].kind.form, terms[name])
        return {name: terms[name] for name in self.gauges}, {name: totals[name] for name in self.gauges}

    @cached_property
    def _banks(self) -> list[FitBank]:
        return [FitBank(self.gauges, index, plan) for index, plan in enumerate(self.plans)]

    def pack(self, evaluation: Evaluation) -> bytes | None:
        """Its signals, where simulating them again would be dear."""
        if not evaluation.traces:
            return None
        arrays = {
            f"{i}/{name}": values
            for i, trace in enumerate(evaluation.traces)
            for name, values in trace.signals.items()
        }
        settled = [
            [placed.end - placed.begin for placed in trace.plan.settles] for trace in evaluation.traces
        ]
        heading = json.dumps(
            {"lengths": {key: len(values) for key, values in arrays.items()}, "settled": settled}
        )
        return heading.encode() + b"\n" + np.concatenate(list(arrays.values())).astype("<f8").tobytes()

    def unpack(self, values: Mapping[str, float], seed: int, packed: bytes) -> Evaluation:
        text, _, body = packed.partition(b"\n")
        heading, traces = json.loads(text), {}
        parts = np.split(np.frombuffer(body, "<f8"), np.cumsum(list(heading["lengths"].values()))[:-1])
        for i, settled in enumerate(heading["settled"]):
            signals = {
                key.partition("/")[2]: part
                for key, part in zip(heading["lengths"], parts, strict=True)
                if key.startswith(f"{i}/")
            }
            traces[i] = Trace(
                self.tracer.plan(i, tuple(settled)) if settled else self.plans[i],
                self.tracer.values(i, values),
                signals,
                loops=self.tracer.loops(i, values, seed, tuple(settled)),
            )
        return self.judge(values, seed, traces)
