"""What a running engine can ask for."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tunewright.backends import Setting, Trace
from tunewright.case.schema import Case
from tunewright.control import Control, Event, Message, Progress, Question, Shown
from tunewright.engine import Result
from tunewright.errors import CaseError, RunError
from tunewright.evaluation import Evaluation, Evaluator, runs_away, weighted_cost
from tunewright.manual import ManualEvaluator
from tunewright.store import RunStore
from tunewright.trends import history_charts, signal_charts, signal_table
from tunewright.views import Chart, Table, merge_charts

_LEAST_GAIN_MARGIN, _MOST_SENSITIVITY = 1.6, 2.6
_REDRAW = 0.25  # seconds between live trends, at least


class BudgetSpent(Exception):
    """No simulation is left."""


class Waiting(Exception):
    """A question has come up, and nobody is there to answer it."""

    def __init__(self, question: Question) -> None:
        self.question = question


class Context:
    """Public: seed, rng, budget, simulations, remaining, weights, evaluate, iteration, result,
    checkpoint, progress, show, log and warn."""

    STOPPED = "stopped by the user"

    def __init__(
        self,
        case: Case,
        seed: int = 0,
        budget: int = 1_000_000,
        workers: int | None = None,
        control: Control | None = None,
        listener: Callable[[Event], None] | None = None,
        store: RunStore | None = None,
    ) -> None:
        self.case, self.seed, self.budget, self.workers = case, seed, budget, workers
        self.control, self.listener, self.store = control or Control(), listener, store
        self.setting = Setting(self.control.cancel, workers, log=self.log, record_write=self._record_write)
        self.rng = np.random.default_rng(seed)
        self.simulations = self.failed = 0
        self.weights = case.weights
        self.warnings: list[str] = []
        self.charts: list[Chart] = []
        self.first: Evaluation | None = None
        self.best: Evaluation | None = None  # of all that were simulated
        self.latest: Evaluation | None = None  # where the engine last said it stands
        self.last_failure = ""
        self._history: dict[tuple[str, str], list[float]] = {}
        self._counts: list[float] = []
        self._next_redraw = 0.0
        self._drawn_at: dict[str, float] | None = None
        self.given_answer: dict[str, Any] | None = None  # to the first question not yet answered
        self._answers: list[dict[str, Any]] = store.get("answers", []) if store else []
        self._asked, self._stored_count = 0, store.last_evaluation() if store else 0
        past = store.decisions() if store else []
        self._past_weights = {
            each["iteration"]: each["weights"] for each in past if each["kind"] == "live weights"
        }
        self._kept_back = 0
        self._kept_charts: list[Chart] = []

    @cached_property
    def evaluator(self) -> Evaluator:
        if self.case.plant and self.case.plant.kind == "manual":
            return ManualEvaluator(self.case, self.ask)
        evaluator = Evaluator(self.case, self.workers, self.setting)
        for plan in evaluator.plans:
            self.warn(*plan.warnings)
        return evaluator

    def _record_write(self, text: str) -> None:
        self.log(f"Writing {text}")
        if self.store:
            with (self.store.folder / "writes.log").open("a", encoding="utf-8") as file:
                file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}\n")

    def close(self) -> None:
        if "evaluator" in vars(self):
            self.evaluator.close()

    def ask(
        self, question: Question, read: Callable[[Path], dict[str, float]] | None = None
    ) -> dict[str, Any]:
        """The user's answer, which is stored, so that a resumed run does not ask again. `read` takes the
        numbers from a file."""
        self._asked += 1
        while self._asked > len(self._answers):
            if not self.control.is_attended and self.given_answer is None:
                raise Waiting(question)
            answer, self.given_answer = (
                {"choice": question.choices[0]} | (self.given_answer or self.control.ask(question)),
                None,
            )
            try:
                if "file" in answer and read:
                    answer = {"choice": question.choices[0], "numbers": read(Path(answer["file"]))}
                for name in question.numbers if answer["choice"] == question.choices[0] else ():
                    if name not in answer.get("numbers", {}):
                        raise CaseError(
                            f"the answer needs a value for each of: {', '.join(question.numbers)}."
                        )
            except CaseError as error:
                if not self.control.is_attended:
                    raise
                self.emit(Message(str(error), is_warning=True))
                continue
            self._answers.append(answer)
            if self.store:
                self.store.set(answers=self._answers)
        return self._answers[self._asked - 1]

    @property
    def remaining(self) -> int:
        return max(0, self.budget - self._kept_back - self.simulations)

    @contextmanager
    def keeping_back(self, simulations: int) -> Iterator[None]:
        """Save part of the budget for checks after the search."""
        self._kept_back = simulations
        try:
            yield
        finally:
            self._kept_back = 0

    def budget_spent(self) -> str:
        self.warn("The budget ran out before the search had converged; a larger one may find better values.")
        return f"the budget of {self.budget} simulations is spent"

    def fresh_seeds(self, count: int) -> list[int]:
        return self.rng.integers(2**20, 2**31, count).tolist()

    def evaluate(
        self, sets: Sequence[Mapping[str, float]], seeds: Sequence[int] | None = None
    ) -> list[Evaluation]:
        """Simulate parameter sets side by side, all with the run's noise seed unless `seeds` is given.

        When the budget runs out or the user stops the run, this raises; let that pass, and the run ends
        with the best set so far.
        """
        self.checkpoint()
        allowed = sets[: self.remaining]
        seeds = ([self.seed] * len(sets) if seeds is None else seeds)[: len(allowed)]
        first, evaluator, store = self.simulations + 1, self.evaluator, self.store
        stored = [
            self._restore(first + i, values, seed)
            for i, (values, seed) in enumerate(zip(allowed, seeds, strict=True))
        ]
        new = [i for i, evaluation in enumerate(stored) if evaluation is None]

        def keep(i: int, evaluation: Evaluation) -> None:
            if store:
                store.add_evaluation(first + new[i], evaluation, evaluator.pack(evaluation))

        evaluations = []
        with closing(evaluator.evaluate([allowed[i] for i in new], [seeds[i] for i in new], keep)) as made:  # type: ignore[type-var]
            for evaluation in stored:
                evaluations.append(self._count(evaluation or next(made)))
                self.checkpoint()
        if len(allowed) < len(sets):
            raise BudgetSpent
        return evaluations

    def _restore(self, number: int, values: Mapping[str, float], seed: int) -> Evaluation | None:
        """From the run that is being resumed. None if it has to be made, or is quicker made than stored."""
        if not self.store or number > self._stored_count or not (row := self.store.evaluation(number)):
            return None
        if row["parameters"] != dict(values) or row["seed"] != seed:
            raise RunError(
                f"The run cannot be resumed: simulation {number} is not the one stored. Another version made it."
            )
        if self.evaluator.plant.kind == "manual":
            return None  # its stored answers are asked for again, in order
        if row["failure"]:
            return Evaluation(dict(values), seed, failure=row["failure"])
        return self.evaluator.unpack(values, seed, row["signals"]) if row["signals"] else None

    def _count(self, evaluation: Evaluation) -> Evaluation:
        self.simulations += 1
        self.first = self.first or evaluation
        if evaluation.failure:
            self.failed, self.last_failure = self.failed + 1, evaluation.failure
        else:
            evaluation = replace(evaluation, cost=weighted_cost(evaluation.measures, self.weights))
            if self.best is None or self.rank(evaluation) < self.rank(self.best):
                self.best = evaluation
        self.emit(Progress(self.simulations, self.budget, self.latest.cost if self.latest else None))
        return evaluation

    def rank(self, evaluation: Evaluation) -> tuple[float, float]:
        """Lower is better: first by how far the limits are broken, then by cost."""
        if evaluation.failure:
            return np.inf, np.inf
        limits = ((evaluation.measures[name], measure.limit) for name, measure in self.case.measures.items())
        excess = sum(
            max(0.0, value - limit) / (abs(limit) or 1) for value, limit in limits if limit is not None
        )
        return excess, weighted_cost(evaluation.measures, self.weights)

    def iteration(self, standing: Evaluation) -> None:
        """Say where the search stands after an iteration. This feeds the live trends."""
        if standing.failure:
            return
        self.latest = standing = replace(standing, cost=weighted_cost(standing.measures, self.weights))
        values = {("Cost", "cost"): standing.cost} | {
            ("Measures", n): v for n, v in standing.measures.items()
        }
        values |= {("Variables", n): standing.parameters.get(n, v) for n, v in self.case.start_values.items()}
        for label, value in values.items():
            self._history.setdefault(label, []).append(value)
        self._counts.append(self.simulations)
        self.control.end_iteration()
        if self.listener and (self.control.is_paused or time.monotonic() > self._next_redraw):
            began = time.monotonic()
            self._draw(standing, with_signals=standing.parameters != self._drawn_at)
            self._drawn_at = standing.parameters
            self._next_redraw = time.monotonic() + max(_REDRAW, 4 * (time.monotonic() - began))
        self.emit(Progress(self.simulations, self.budget, standing.cost))
        if len(self._counts) in self._past_weights:
            self.weights = self._past_weights[len(self._counts)]
        elif self.simulations >= self._stored_count and self.weights | self.control.weights != self.weights:
            self.weights = self.weights | self.control.weights
            self.log("The weights were changed.")
            if self.store:
                said = f"Weights changed after {self.simulations} simulations"
                facts = {
                    "weights": self.weights,
                    "parameters": standing.parameters,
                    "measures": standing.measures,
                }
                self.store.add_decision(
                    {"kind": "live weights", "said": said, "iteration": len(self._counts), **facts}
                )

    @cached_property
    def _before(self) -> list[Trace]:
        if self.first and self.first.failure and not self.evaluator.is_cheap:
            return []
        return list(self.evaluator.traces_of(self.first or Evaluation(self.case.start_values, self.seed)))

    def _draw(self, standing: Evaluation, with_signals: bool = True) -> list[Trace]:
        traces = list(self.evaluator.traces_of(standing)) if with_signals else []
        charts = signal_charts(self.evaluator, traces, self._before) if traces else []
        self.show(charts + history_charts(self.case, self._history, self._counts) + self._kept_charts)
        return traces

    def result(self, stopped: str, answer: Evaluation | None = None) -> Result:
        """The result of a search, with its trends. The answer is the best set simulated, unless given."""
        answer = answer or self.best
        if answer is None or answer.failure:
            raise RunError(f"No simulation succeeded: {self.last_failure}." if self.failed else f"{stopped}.")
        self.control.cancel.clear()  # a stopped run still draws what it found
        self.iteration(answer)
        traces = self._draw(answer)
        self.warn(*answer.warnings)
        for name in runs_away(answer, answer.errors):
            self.warn(
                f"The error of '{name}' keeps growing to the end of the sequence: the plant may be unstable."
            )
        if self.failed:
            self.warn(
                f"{self.failed} of {self.simulations} simulations failed and were left out; "
                f"the last: {self.last_failure.partition(chr(10))[0]}."
            )
        for name, measure in self.case.measures.items():
            if measure.limit is not None and answer.measures[name] > measure.limit:
                self.warn(
                    f"The limit on '{name}' is not met: {answer.measures[name]:.5g} is above {measure.limit:g}."
                )
        bounded = [
            n
            for n, v in self.case.variables.items()
            if v.min < v.max and answer.parameters.get(n) in (v.min, v.max)
        ]
        if bounded:
            self.warn(f"Left on a bound: {', '.join(bounded)}. The best value may lie beyond it.")
        tables = self.margin_tables(answer, self.warn)
        if traces and self._before:
            tables += self.evaluator.tracer.backend.compare(self._before, traces)
        first = self.first if self.first and not self.first.failure else None
        return Result(
            stopped,
            {
                name: round(v) if self.case.variables[name].integer else v
                for name, v in answer.parameters.items()
            },
            answer.measures,
            weighted_cost(answer.measures, self.weights),
            self.case.start_values,
            first.measures if first else {},
            weighted_cost(first.measures, self.weights) if first else None,
            details={"weights": self.weights, "on_bound": bounded},
            signals=signal_table(traces),
            tables=tables,
        )

    def margin_tables(self, answer: Evaluation, warn: Callable[[str], None]) -> list[Table]:
        """The least margin of each loop over the sequences, if the case tunes controllers rather than fits data."""
        if any(gauge.tag for gauge in self.evaluator.gauges.values()):
            return []
        found = [trace.margins() for trace in self.evaluator.traces_of(answer)]
        rows, unit = [], self.case.time_unit
        for loop in dict.fromkeys(loop for margins in found for loop in margins):
            gains, delays, peaks = zip(*(margins[loop] for margins in found if loop in margins), strict=True)
            gain, delay, peak = min(gains), min(delays), max(peaks)
            rows.append([loop, gain, delay, peak])
            if not gain:
                warn("The tuned loops are unstable where a sequence ends. Do not use these values.")
            elif gain < _LEAST_GAIN_MARGIN or peak > _MOST_SENSITIVITY:
                warn(
                    f"The loop of {loop} has little margin: it turns unstable at {gain:.2f} times the process gain, or with "
                    f"{delay:.2g} {unit} more dead time. A sensitivity measure with a limit of 1.8 makes it more robust."
                )
        note = "How much more each loop survives, one loop at a time, at the end of each sequence."
        columns = ["Loop", "Gain, times", f"Dead time, {unit}", "Peak sensitivity"]
        return [Table("Robustness", columns, rows, note)] if rows else []

    def keep(self, charts: Iterable[Chart]) -> None:
        """Charts to follow a search's own trends."""
        self._kept_charts = list(charts)

    def checkpoint(self) -> None:
        """Wait while the run is paused, and raise if it is stopped. `evaluate` does this by itself."""
        self.control.wait_if_paused()

    def sleep(self, seconds: float) -> None:
        """Wait, but not past a stop."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, 0.05))
            self.control.cancel.check()

    def progress(self, done: int, most: int, counted: str = "steps") -> None:
        """For an engine that is not a search: one iteration has ended, and this much is done."""
        self.emit(Progress(done, most, None, counted))
        self.control.end_iteration()
        self.checkpoint()

    def show(self, charts: Iterable[Chart]) -> None:
        """Draw charts, in place of those on the same pages. The last ones shown are kept with the run."""
        charts = list(charts)
        self.charts = merge_charts(self.charts, charts)
        self.emit(Shown(charts))

    def log(self, text: str) -> None:
        self.emit(Message(text))

    def warn(self, *texts: str) -> None:
        """Warnings go to the log and into the result."""
        for text in texts:
            if text not in self.warnings:
                self.warnings.append(text)
                self.emit(Message(text, is_warning=True))

    def emit(self, event: Event) -> None:
        if self.listener:
            self.listener(event)
