"""A plant that the engineer runs: the engine proposes settings, and waits to be told how they did."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tunewright.base.charts import Table
from tunewright.base.errors import CaseError
from tunewright.base.questions import Question, Trial
from tunewright.case.schema import Case
from tunewright.data.opening import open_data
from tunewright.data.preparing import held_at
from tunewright.data.source import Source
from tunewright.measures.evaluation import Evaluation, Evaluator, weighted_cost
from tunewright.measures.kinds import total
from tunewright.measures.pairing import Gauge
from tunewright.plants.interface import Trace
from tunewright.sequences.plan import Plan

ENTER, FAILED_CYCLE = "Enter", "The cycle failed"
_PROBES = (0.15, 0.15)  # anything less would be lost in a real plant's noise
Ask = Callable[[Question, Callable[..., dict[str, float]]], dict[str, Any]]


class ManualEvaluator(Evaluator):
    def __init__(self, case: Case, ask: Ask) -> None:
        assert case.plant is not None
        self.case, self.plant, self._ask, self._cycles = case, case.plant, ask, 0
        self.gauges, self.plans = {}, []
        self.has_noise = self.is_exact = self.is_cheap = False
        self.is_fit, self.guarded, self.loop_names, self.robustness = False, [], [], None
        self.is_real, self.probe_range = True, _PROBES

    def evaluate(
        self, sets: Sequence[Mapping[str, float]], seeds: Sequence[int], finished: Any = None
    ) -> Iterator[Evaluation]:
        for i, (values, seed) in enumerate(zip(sets, seeds, strict=True)):
            self._cycles += 1
            rows = [[name, value, self.case.units.get(name, "")] for name, value in values.items()]
            text = (
                f"Cycle {self._cycles}: run the plant with these settings, then enter or import the result."
            )
            table, names = Table("", ["Setting", "Value", "Unit"], rows), tuple(self.case.measures)
            answer = self._ask(
                Question(text, table, names, (ENTER, FAILED_CYCLE), True, Trial()), self.measure
            )
            used = dict(answer["settings"])
            if answer["choice"] == FAILED_CYCLE:
                evaluation = Evaluation(used, seed, failure="the cycle failed")
            else:
                measures = {name: float(answer["numbers"][name]) for name in names}
                errors = {name: np.array([value]) for name, value in measures.items()}
                evaluation = Evaluation(
                    used, seed, measures, weighted_cost(measures, self.case.weights), errors
                )
            if finished:
                finished(i, evaluation)
            yield evaluation

    def measure(self, path: Path, values: Mapping[str, float]) -> dict[str, float]:
        """The measures of a logged cycle, whose columns are named like the plant's signals."""
        data = open_data(path, Source(file=path.name), time_unit=self.plant.time_unit)
        time = max((tag.time for tag in data.tags.values()), key=len)
        plan, found = Plan(self.plant.sample_time, time - time[0]), {}
        for name, measure in self.case.measures.items():
            gauge = Gauge(self.case, name, [plan])
            gauge.sequences = [0]
            wanted = (
                [name]
                if measure.kind == "value"
                else [n for n in gauge.names if n not in (*self.plant.parameters, "time")]
            )
            signals = {column: held_at(data.tag(column, ()), time) for column in wanted}
            trace = Trace(plan, self.plant.values | dict(values), signals)
            found[name] = (
                float(np.nanmean(signals[name]))
                if measure.kind == "value"
                else total(gauge.kind.form, gauge.terms({0: trace}))
            )
            if not np.isfinite(found[name]):
                raise CaseError(f"{path.name} has gaps in the columns that '{name}' needs.")
        return found

    def traces(self, values: Mapping[str, float], seed: int) -> list[Trace]:
        return []

    def close(self) -> None:
        pass
