"""All that a running engine can ask for. The work is done by the parts that the context holds."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from tunewright.base.charts import Chart
from tunewright.base.errors import RunError
from tunewright.base.findings import Concern, Finding, as_findings
from tunewright.base.questions import Question
from tunewright.case.schema import Case
from tunewright.engine.asking import Asker, ReadNumbers
from tunewright.engine.conclusions import judge_answer, on_bound, search_views
from tunewright.engine.display import Display
from tunewright.engine.events import Event, Message, Progress
from tunewright.engine.fits import residual_charts
from tunewright.engine.journal import Journal
from tunewright.engine.live_weights import LiveWeights
from tunewright.engine.plant_access import PlantAccess
from tunewright.engine.results import Result, SearchDetails
from tunewright.engine.steering import Steering
from tunewright.engine.trends import signal_charts, signal_table
from tunewright.engine.trials import Trials
from tunewright.measures.evaluation import Evaluation, Evaluator, weighted_cost
from tunewright.plants.interface import Access, Trace

BUDGET_SPENT = Concern("budget_spent", "caution", "Raise the budget, and resume the run.")
SOME_FAILED = Concern(
    "simulations_failed", "note", "Nothing, unless most failed; then narrow the variables' bounds."
)

_REPORT = 0.03  # seconds between reports of progress from a stream
_NAP = 0.05  # seconds; how late a sleeping engine notices Stop
_FRESH_SEEDS = (2**20, 2**31)  # clear of the small seeds that users type


class Context:
    """An engine's way to simulate, report and ask. The run makes it, and hands it to `Engine.run`.

    Attributes:
        case: The case that is being run.
        seed: The run's seed, which every evaluation's noise has unless it is given another.
        rng: The source of the engine's random numbers.
        STOPPED: The `stopped` of a result that the user ended.
    """

    STOPPED = "stopped by the user"

    def __init__(
        self,
        case: Case,
        seed: int = 0,
        budget: int = 1_000_000,
        workers: int | None = None,
        steering: Steering | None = None,
        listener: Callable[[Event], None] | None = None,
        journal: Journal | None = None,
    ) -> None:
        self.case, self.seed, self.rng = case, seed, np.random.default_rng(seed)
        self._steering, self._listener, self._journal = steering or Steering(), listener, journal
        self._asker = Asker(case, self._steering, journal, self._emit)
        access = Access(self._steering.cancel, workers, log=self.log, alarm=self._steering.raise_alarm)
        access.show_tags = self._steering.show_tags
        self._plant = PlantAccess(case, access, self.ask, self.warn, self.folder)
        self._trials = Trials(case, budget, self._plant.evaluator, journal, self._counted)
        self._display = Display(case, self._emit)
        self._weighting = LiveWeights(self._steering, journal, self.log, self._asker.restart["decisions"])
        self._findings: list[Finding] = []
        self._standing: Evaluation | None = None
        self._drawn_at: dict[str, float] | None = None
        self._next_report, self._is_budget_usual = 0.0, False

    # Simulating

    @property
    def budget(self) -> int:
        """The most simulations."""
        return self._trials.budget

    @budget.setter
    def budget(self, simulations: int) -> None:
        self._trials.budget = simulations

    @property
    def simulations(self) -> int:
        """How many have been made."""
        return self._trials.simulations

    @property
    def work(self) -> float:
        """For a cheap plant, about the seconds that they took. It is counted, not timed, so a seed repeats it."""
        return self._trials.work

    def extend_budget(self, simulations: int) -> None:
        """By this many `simulations`, unless the user has set it."""
        self.budget += simulations * self._is_budget_usual

    def hold_robustness(self, limit: float | None) -> None:
        """From now on, every `pid` loop's peak sensitivity has this `limit`, or none. Earlier evaluations no longer count as best."""
        if self.evaluator.loop_names and limit != self.evaluator.robustness:
            self.evaluator.hold_robustness(limit)
            self._trials.best = None

    @property
    def remaining(self) -> int:
        """How many may still be made."""
        return self._trials.remaining

    @property
    def weights(self) -> dict[str, float]:
        """Each measure's weight. The user may change them; they take effect in `iteration`."""
        return self._trials.weights

    @weights.setter
    def weights(self, weights: dict[str, float]) -> None:
        self._trials.weights = weights

    @property
    def first(self) -> Evaluation | None:
        """The evaluation that the result shows as "before": the first one made, unless it is set."""
        return self._trials.first

    @first.setter
    def first(self, evaluation: Evaluation) -> None:
        self._trials.first = evaluation

    @property
    def best(self) -> Evaluation | None:
        """The lowest in rank of all the evaluations made."""
        return self._trials.best

    @property
    def evaluator(self) -> Evaluator:
        """The open plant with the case's measures, for an engine that needs signals or the plant's traits."""
        return self._plant.evaluator()

    @property
    def access(self) -> Access:
        """What this run may do to a plant, to pass on when opening one. Its `cancel` is set by Stop."""
        return self._plant.access

    def evaluate(
        self, sets: Sequence[Mapping[str, float]], seeds: Sequence[int] | None = None
    ) -> list[Evaluation]:
        """Simulate parameter sets side by side, and give an evaluation of each, in their order.

        Args:
            sets: Values by the variables' names, in the case's units.
            seeds: The noise seed of each; the run's own for all if None.

        Raises:
            Exception: When the budget runs out, the user stops the run, or a manual plant's answer has to be
                waited for. Let that pass, and the run ends with the best set so far.
        """
        self.checkpoint()
        return self._trials.evaluate(sets, [self.seed] * len(sets) if seeds is None else seeds)

    def rank(self, evaluation: Evaluation) -> tuple[float, float]:
        """A key by which to sort `evaluation`: first by how far the limits are broken, then by cost."""
        return self._trials.rank(evaluation)

    def fresh_seeds(self, count: int) -> list[int]:
        """`count` seeds of noise that the search has not met."""
        return self.rng.integers(*_FRESH_SEEDS, count).tolist()

    @contextmanager
    def keeping_back(self, simulations: int) -> Iterator[None]:
        """Meanwhile, save this many `simulations` of the budget for checks after the search."""
        self._trials.kept_back += simulations
        try:
            yield
        finally:
            self._trials.kept_back -= simulations

    def budget_spent(self) -> str:
        """Caution that the budget ran out, and give the words for the result's `stopped`."""
        self.warn(
            BUDGET_SPENT(
                "The budget ran out before the search had converged; a larger one may find better values."
            )
        )
        return f"the budget of {self.budget} simulations is spent"

    def iteration(self, standing: Evaluation) -> None:
        """Say that the search is `standing` here after an iteration. This feeds the live trends."""
        if standing.failure:
            return
        self._standing = standing = replace(standing, cost=weighted_cost(standing.measures, self.weights))
        self._display.add_iteration(standing, self.simulations)
        self._steering.end_iteration()
        if self._listener:
            self._display.when_due(partial(self._draw_live, standing), self._steering.is_paused)
        self._emit(Progress(self.simulations, self.budget, standing.cost))
        self.weights = self._weighting.after(self._display.iterations, self._trials, standing)

    def result(self, stopped: str, answer: Evaluation | None = None) -> Result:
        """The result of a search, with its trends, its margins and its findings.

        Args:
            stopped: Why the search ended, in words.
            answer: What it found; the best set simulated if None.

        Raises:
            RunError: If no simulation succeeded.
        """
        trials, answer = self._trials, answer or self.best
        if answer is None or answer.failure:
            raise RunError(
                f"No simulation succeeded: {trials.last_failure}." if trials.failed else f"{stopped}."
            )
        self.take_stop()
        self.iteration(answer)
        traces = self._draw(answer)
        if trials.failed:
            cause = trials.last_failure.partition("\n")[0]
            self.warn(
                SOME_FAILED(
                    f"{trials.failed} of {self.simulations} simulations failed and were left out; the last: {cause}."
                )
            )
        findings, tables = judge_answer(self.evaluator, answer, traces)
        self.warn(*findings)
        if traces and self._before:
            tables += self.evaluator.tracer.backend.compare(self._before, traces)
        initial = self.first.measures if self.first else {}
        return Result(
            stopped,
            {n: round(v) if self.case.variables[n].integer else v for n, v in answer.parameters.items()},
            answer.measures,
            weighted_cost(answer.measures, self.weights),
            self.case.start_values,
            initial,
            weighted_cost(initial, self.weights) if initial else None,
            details=dict(SearchDetails(weights=self.weights, on_bound=on_bound(self.case, answer))),
            signals=signal_table(traces),
            charts=residual_charts(self.evaluator, traces),
            tables=tables,
            views=search_views(self.case, answer.parameters),
        )

    # Pausing and stopping

    def checkpoint(self) -> None:
        """Wait while the run is paused, and raise if it is stopped. `evaluate` and `progress` do this by themselves."""
        self._steering.wait_if_paused()

    def sleep(self, seconds: float) -> None:
        """Wait this many `seconds`, but raise if the run is stopped meanwhile."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _NAP))
            self._steering.cancel.check()

    def take_stop(self) -> None:
        """Say that a Stop has been heeded, so that the simulations which finish the result can run."""
        self._steering.cancel.clear()

    # Reporting

    def progress(self, done: int, most: int, counted: str = "steps") -> None:
        """For an engine that is not a search: an iteration has ended. Raises if the run is stopped.

        Args:
            done: How many are done.
            most: How many there will be; 0 if that is not known.
            counted: What they are, such as "samples".
        """
        self._emit(Progress(done, most, None, counted))
        self._steering.end_iteration()
        self.checkpoint()

    def follow(self, done: int, most: int, draw: Callable[[], Iterable[Chart]]) -> None:
        """Like `progress` for `done` of `most` samples, but cheap enough to call on each. Now and then it shows `draw()`."""
        if (now := time.monotonic()) > self._next_report or self._steering.is_stepping:
            if self._listener:
                self._display.when_due(lambda: self.show(draw()), self._steering.is_stepping)
            self.progress(done, most, "samples")
            self._next_report = now + _REPORT

    @property
    def is_stepping(self) -> bool:
        """Whether the user is taking the run a step at a time."""
        return self._steering.is_stepping

    @property
    def is_watched(self) -> bool:
        """Whether anyone would see live charts."""
        return self._listener is not None

    def show(self, charts: Iterable[Chart]) -> None:
        """Draw `charts`, in place of those on the same pages. The last ones shown are kept with the run."""
        self._display.show(charts)

    def keep(self, charts: Iterable[Chart]) -> None:
        """Have `charts` follow a search's own trends."""
        self._display.kept = list(charts)

    def log(self, text: str) -> None:
        """Write `text` to the window's log."""
        self._emit(Message(text))

    def warn(self, *texts: Finding | str) -> None:
        """Add findings to the log and the result. Each of `texts` is a Finding, or a sentence, which is a caution."""
        known = len(self._findings)
        self._findings = as_findings(*self._findings, *texts)
        for finding in self._findings[known:]:
            self._emit(Message(finding.message, is_warning=finding.severity != "note"))

    @property
    def findings(self) -> list[Finding]:
        """Those so far, with what the case has handed down. Keep them with any file that is derived from the run."""
        return list(self._findings)

    @property
    def folder(self) -> Path | None:
        """Where the run is stored, if it is. The engine may leave files of its own there."""
        return self._journal.folder if self._journal else None

    # Asking

    def ask(self, question: Question, read: ReadNumbers | None = None) -> dict[str, Any]:
        """The user's answer: its "choice", and its "numbers". It is stored, so a resumed run does not ask again.

        Args:
            question: What to ask.
            read: Takes the numbers from a file, where the question accepts one.

        Raises:
            Exception: If nobody is there to answer. Let that pass, and the run ends, waiting to be resumed.
        """
        return self._asker.ask(question, read)

    @property
    def trials_made(self) -> list[tuple[dict[str, float], str]]:
        """The settings proposed for each trial, and its purpose, if a corrected logbook has made the engine begin again.

        An engine that asks for trials itself must ask for these first. A search finds them counted, and `best` set.
        """
        return self._asker.made

    @property
    def asks_afresh(self) -> bool:
        """Whether someone is there to answer, and no stored answer will be used in their place."""
        return self._asker.is_afresh

    @property
    def switches(self) -> dict[str, bool]:
        """The engine's own switches, by their labels. The user can flip those that it puts here."""
        return self._steering.switches

    # Side runs

    def aside(self) -> "Context":
        """A context for a side run. It shares the seed and Stop; its findings and charts stay out of the result."""
        return Context(self.case, self.seed, self.budget, steering=self._steering)

    def close(self) -> None:
        """Let go of the plant, and put back what was written to it. Whoever made the context calls this."""
        self._plant.close()

    def _emit(self, event: Event) -> None:
        if self._listener:
            self._listener(event)

    def _counted(self) -> None:
        self._emit(Progress(self.simulations, self.budget, self._standing.cost if self._standing else None))
        self.checkpoint()

    @cached_property
    def _before(self) -> list[Trace]:
        if self.first and self.first.failure and not self.evaluator.is_cheap:
            return []
        return list(self.evaluator.traces_of(self.first or Evaluation(self.case.start_values, self.seed)))

    def _draw(self, standing: Evaluation, with_signals: bool = True) -> list[Trace]:
        traces = list(self.evaluator.traces_of(standing)) if with_signals else []
        self._display.show_search(signal_charts(self.evaluator, traces, self._before) if traces else [])
        return traces

    def _draw_live(self, standing: Evaluation) -> None:
        self._draw(standing, with_signals=standing.parameters != self._drawn_at)
        self._drawn_at = standing.parameters
