"""Work out a case's measures from its simulated sequences."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tunewright.base.arrays import Array, Indices
from tunewright.base.errors import CaseError, Key
from tunewright.case import blocks
from tunewright.case.datasets import case_data, case_tag
from tunewright.case.schema import Case, Column, Measure, Plant
from tunewright.data.dataset import Tag
from tunewright.equations.evaluate import evaluate
from tunewright.equations.stages import parse_formula
from tunewright.equations.syntax import Node
from tunewright.measures.guards import envelope_terms, sensitivity_terms
from tunewright.measures.kinds import KINDS, STEP_KINDS
from tunewright.measures.outliers import outlier_band
from tunewright.measures.pair import Pair, spans_of
from tunewright.plants.interface import Trace
from tunewright.sequences.plan import SAME_TIME, Plan
from tunewright.sequences.planning import plan_sequence, replaying

# An error runs away if its peak grows through each of the last eighths, to far above the first half's.
_FEWEST_TERMS, _GROWTH_AN_EIGHTH, _GROWTH_IN_ALL = 32, 1.2, 5


class Rows(NamedTuple):
    time: Array  # on the sequence's clock
    values: Array
    spans: Array


def data_rows(plan: Plan, data: str, tag: Tag) -> Rows:
    """The good rows in the recorded period."""
    margin, parts = SAME_TIME * plan.sample_time, []
    for begin, end, shift in plan.periods(data):
        time = tag.time + shift
        inside = (time >= max(begin, plan.record) - margin) & (time <= end + margin)
        part = np.array(
            [time[inside], tag.values[inside], spans_of(time[inside], False) if inside.any() else []]
        )
        parts.append(part[:, ~np.isnan(part[1])])
    return Rows(*np.concatenate(parts, axis=1))


def judged_sequences(case: Case, measure: Measure, key: Key = ()) -> list[int]:
    """The named sequence; else all; but against data, those that belong with it. Raises CaseError if that is unclear."""
    names = [sequence.name for sequence in case.sequences]
    everything = list(range(len(names)))
    if measure.sequence is not None:
        return [i for i in everything if names[i] == measure.sequence]
    if not isinstance(measure.reference, Column):
        return everything
    data = measure.reference.data
    if (own := replaying(case, data)) or len(case.data) == 1:
        return own or everything
    plans = [plan_sequence(case, i) for i in everything]
    if belonging := [i for i in everything if data in plans[i].dated] or [
        i for i in everything if names[i] == data
    ]:
        return belonging

    def is_of_another_day(plan: Plan) -> bool:
        sets = [data, *(replay.data for replay in plan.replays.values())]
        return len(sets) > 1 and all(case_data(case, name).origin for name in sets)

    possible = [i for i in everything if not is_of_another_day(plans[i])]
    if len(possible) != 1:
        cause = f"no sequence replays '{data}', so it is not clear which to compare it with."
        raise CaseError(f"{cause} Choose one: {', '.join(names)}.", (*key, "sequence"))
    return possible


def unit_errors(rows: Rows, plan: Plan) -> Pair:
    return Pair(
        np.maximum(rows.time - plan.record, 0), 0 * rows.time, 1 + 0 * rows.time, rows.spans, False, False
    )


def places_of(rows: Array, time: Array, slack: Array | float, is_held: bool) -> Array:
    """Where each row lies among the times at which a signal was computed, counted in those."""
    if not is_held:
        return np.interp(rows, time, np.arange(len(time)))
    places = np.maximum(time.searchsorted(rows, "right") - 1, 0)
    # A logger's jitter may stamp a row a moment before the sample at which the signal took that value.
    for coming in [np.minimum(places + ahead, len(time) - 1) for ahead in (1, 2)]:
        places = np.where((time - slack)[coming] <= rows, coming, places)
    return places.astype(float)


def event_times(plan: Plan) -> list[float]:
    """When a block begins to move something."""
    return [
        placed.begin for placed in plan.blocks if not isinstance(placed.block, blocks.Wait | blocks.Settle)
    ]


def formula_of(measure: Measure, plant: Plant, key: Key) -> Node:
    if not (text := measure.formula or measure.signal):
        raise CaseError("a measure of kind expression needs this key.", (*key, "formula"))
    return parse_formula(text, key, plant.parameters)


class Gauge:
    """One measure, tied to its sequences and data."""

    def __init__(self, case: Case, name: str, longest: list[Plan]) -> None:
        assert case.plant is not None
        self.measure = measure = case.measures[name]
        self.kind, self.longest, self.held = KINDS[measure.kind], longest, case.plant.held
        self.sequences = judged_sequences(case, measure)
        self.formula = formula_of(measure, case.plant, ()) if measure.kind == "expression" else None
        self.tag: Tag | None = None
        self._rows: dict[Plan, Rows] = {}
        self.names = self.formula.names() if self.formula else [measure.signal or ""]
        self.is_held = self.held.issuperset(self.names)
        if isinstance(measure.reference, str):
            self.names.append(measure.reference)
        elif isinstance(measure.reference, Column):
            self.tag = case_tag(case, measure.reference, ())
            self._rows = {longest[index]: self.rows(longest[index]) for index in self.sequences}
            self.sequences = [index for index in self.sequences if len(self._rows[longest[index]].time)]
            if measure.kind == "huber" and measure.band is None and self.sequences:
                values = [self._rows[longest[index]].values for index in self.sequences]
                self.measure = measure.model_copy(update={"band": outlier_band(values)})

    def rows(self, plan: Plan) -> Rows:
        assert self.tag is not None and isinstance(self.measure.reference, Column)
        return (
            self._rows[plan] if plan in self._rows else data_rows(plan, self.measure.reference.data, self.tag)
        )

    def pair(self, trace: "Trace") -> Pair:
        plan, reference = trace.plan, self.measure.reference
        if self.tag:
            rows, (time, slack, signals) = self.rows(plan), trace.for_data()
            place, values = places_of(rows.time, time, slack, self.is_held), signals[self.names[0]]
            signal = np.interp(place, np.arange(len(time)), values)
            return Pair(np.maximum(rows.time - plan.record, 0), signal, rows.values, rows.spans, False, False)
        signals = trace.for_measures()
        if self.formula:
            known = {name: np.float64(value) for name, value in trace.values.items()}
            signal = evaluate(self.formula, known | signals | {"time": plan.time}) + np.zeros(len(plan.time))
        elif self.measure.kind == "sensitivity":
            loop = trace.loops().get(self.names[0])
            signal = np.full(len(plan.time), loop.peak if loop else np.nan)
        else:
            signal = signals[self.names[0]]
        first = plan.sample(plan.record)
        time, is_held = (
            plan.time[first:] - plan.time[first],
            not isinstance(reference, str) or reference in self.held,
        )
        if isinstance(reference, str) and reference in signals:
            wanted = signals[reference][first:]
        elif reference is None:
            wanted = np.full(len(time), signal[-1] if self.measure.kind in STEP_KINDS else 0.0)
        else:
            wanted = np.full(len(time), trace.values[reference] if isinstance(reference, str) else reference)
        return Pair(
            time, signal[first:], wanted, spans_of(time, self.is_held and is_held), self.is_held, is_held
        )

    def terms(self, traces: Mapping[int, "Trace"]) -> Array:
        """The error terms; the same in number and meaning for every parameter set."""
        with np.errstate(all="ignore"):
            parts = self.kind.terms([self.pair(traces[index]) for index in self.sequences], self.measure)
            if self.kind.is_pointwise:
                parts = [
                    self._align(part, i, traces[i].plan)
                    for part, i in zip(parts, self.sequences, strict=True)
                ]
            return np.concatenate(parts) / (self.measure.target or 1)

    def factors(self) -> Array:
        """For a fit: what each row's error is multiplied by, to make its term."""
        units = [unit_errors(self.rows(self.longest[index]), self.longest[index]) for index in self.sequences]
        parts = self.kind.terms(units, self.measure.model_copy(update={"band": np.inf}))
        return np.concatenate(parts) / (self.measure.target or 1)

    def guard_terms(self, traces: Mapping[int, "Trace"]) -> Array:
        """For a measure of a guarded kind that has a limit."""
        measure, own = self.measure, [traces[index] for index in self.sequences]
        if measure.kind == "sensitivity":
            return sensitivity_terms(
                [trace.loops().get(self.names[0]) for trace in own],
                (measure.limit or 0) * (measure.target or 1),
            )
        with np.errstate(all="ignore"):
            return envelope_terms([self.pair(trace) for trace in own], measure)

    def runs_away(self, terms: Array) -> bool:
        """Whether in any sequence the error grows ever faster after the last event, as in an unstable loop."""
        if not self.kind.is_pointwise:
            return False
        for plan in (self.longest[index] for index in self.sequences):
            time = self.rows(plan).time if self.tag else plan.time[plan.sample(plan.record) :]
            own, terms = np.abs(terms[: len(time)]), terms[len(time) :]
            quiet = own[time >= max(event_times(plan), default=0)]
            if len(quiet) >= _FEWEST_TERMS:
                earlier, later = np.split(quiet[len(quiet) % 8 :].reshape(8, -1).max(axis=1), 2)
                is_growing = (later[1:] > _GROWTH_AN_EIGHTH * later[:-1]).all() and later[
                    -1
                ] > _GROWTH_IN_ALL * earlier.max()
                if is_growing and later[-1] > own[: len(own) - len(quiet)].max(initial=0):
                    return True
        return False

    def _align(self, part: Array, index: int, plan: Plan) -> Array:
        """Settle blocks vary in length; the samples they save count as no error."""
        longest = self.longest[index]
        if plan is longest:
            return part
        places: Indices
        if self.tag:
            size, places = len(self.rows(longest).time), np.arange(len(part))
        else:
            skipped = longest.sample(longest.record)
            size, places = (
                len(longest.time) - skipped,
                plan.places_in(longest)[plan.sample(plan.record) :] - skipped,
            )
        aligned = np.zeros(size)
        aligned[np.clip(places, 0, size - 1)] = part
        return aligned
