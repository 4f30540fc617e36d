"""The run's side of a context: run an engine to its end, however that comes, and complete its result."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from tunewright.base.charts import merge_charts
from tunewright.base.errors import Cancelled, RunError
from tunewright.base.findings import Concern
from tunewright.base.questions import Question
from tunewright.engine.asking import Replan, Waiting, proposal_in
from tunewright.engine.context import Context
from tunewright.engine.contract import Engine, SearchSettings
from tunewright.engine.display import Display
from tunewright.engine.live_weights import LiveWeights
from tunewright.engine.logbook import settings_text
from tunewright.engine.plant_access import PlantAccess
from tunewright.engine.plugins import blaming_plugins
from tunewright.engine.results import Result
from tunewright.engine.summing_up import conclusion_of
from tunewright.engine.trials import BudgetSpent, Trials

UNFINISHED = Concern("unfinished", "caution", "Resume the run, to let it finish.")
NOT_STORED = Concern("not_stored", "note", "Run it again with a folder before you make the trial.")
TRIAL_CHANGED = Concern(
    "trial_changed",
    "caution",
    "If you have already run the earlier settings, enter them as those really used.",
)

_SO_FAR = "The run has not finished, so this is only what it has found so far."
_WAITING = "waiting for an answer from the plant"


class HostingContext(Context):
    def give_answer(self, answer: dict[str, Any] | None) -> None:
        """To the question at which the stored run waits."""
        self._asker.given = answer

    def allow_more_budget(self) -> None:
        """The user has set none, so an engine may extend it."""
        self._is_budget_usual = True

    def run(self, engine: Engine, settings: Any) -> Result:
        """Closes the context before the result is complete, so that a failure to restore a plant is the run's."""
        with closing(self):
            result = self._by_the_logbook(engine, settings)
        is_endless = any(source.is_live for source in self.case.data.values())  # Stop is then its usual end
        if is_unfinished(result.stopped) and not is_endless:
            self.warn(UNFINISHED(_SO_FAR))
        result.simulations, result.failed = self.simulations or result.simulations, self._trials.failed
        result.charts = merge_charts(self._display.charts, result.charts)
        result.inherit(*self._findings)
        result.conclusion = conclusion_of(result)
        return result

    def _by_the_logbook(self, engine: Engine, settings: Any) -> Result:
        """Run the engine, and again whenever the record of a manual plant's trials is not what it was told."""
        findings = self.findings
        while True:
            try:
                return self._with_every_trial(engine, settings)
            except Replan:
                self._findings = list(findings)
                self._begin_again()

    def _with_every_trial(self, engine: Engine, settings: Any) -> Result:
        try:
            result = self._until_it_stops(engine, settings)
        except RunError:
            self._asker.restart_if_trials_are_left()
            raise
        if result.stopped != self.STOPPED:
            self._asker.restart_if_trials_are_left()
        self._asker.keep_assumed_settings()
        if self._asker.open and not result.conclusion:
            result.conclusion = self._next_step(self._asker.open)
        return result

    def _begin_again(self) -> None:
        case, journal = self.case, self._journal
        self.rng, self._standing, self._drawn_at = np.random.default_rng(self.seed), None, None
        self._plant = PlantAccess(case, self.access, self.ask, self.warn, self.folder)
        self._trials = Trials(case, self.budget, self._plant.evaluator, journal, self._counted)
        self._display = Display(case, self._emit)
        self._weighting = LiveWeights(self._steering, journal, self.log, self._asker.restart["decisions"])

    def _next_step(self, question: Question) -> str:
        """The conclusion of a run that waits for a trial."""
        assert question.trial
        count, found = len(question.trial.logbook), question.trial.so_far or self._best_so_far()
        sure = "The search has not ended, so better settings may yet be found." * bool(count)
        step = f"Run trial {count + 1} at {settings_text(proposal_in(question))}, "
        step += f"then resume the run and enter {', '.join(question.numbers)}."
        return " ".join(filter(None, [found, sure, step]))

    def _best_so_far(self) -> str:
        if not (best := self.best):
            return "No trial has given a result yet."
        name = next(iter(best.measures)) if len(best.measures) == 1 else "a cost"
        now, first = (each and each.measures.get(name, each.cost) for each in (best, self.first))
        which = f"The best of {self.simulations} trials so far" if self.simulations > 1 else "The first trial"
        text = f"{which} gave {name} of {now:.5g} at {settings_text(best.parameters)}"
        if self.simulations > 1 and self.first and not self.first.failure:
            text += f", against {first:.5g} in the first"
        return text + ", but it breaks a limit" * bool(self.rank(best)[0]) + "."

    def _until_it_stops(self, engine: Engine, settings: Any) -> Result:
        try:
            if engine.searches and self.trials_made:
                self.weights = self.weights | self._weighting.carried
                self._trials.take_in([proposed for proposed, _ in self.trials_made], self.seed)
            if (limit := getattr(settings, "robustness", None)) and isinstance(settings, SearchSettings):
                self.hold_robustness(limit)
            with blaming_plugins():
                return engine.run(self.case, settings, self)
        except BudgetSpent:
            return self.result(self.budget_spent())
        except Cancelled:
            return self._so_far(self.STOPPED)
        except Waiting as waiting:
            return self._waiting_for(waiting.question)

    def _so_far(self, stopped: str) -> Result:
        try:
            result = self.result(stopped) if self.best else Result(stopped)
        except Cancelled:  # a second Stop: the user will not wait for the trends
            assert self.best
            result = Result(
                stopped, self.best.parameters, self.best.measures, self.best.cost, self.case.start_values
            )
        self.warn(UNFINISHED(_SO_FAR))
        return result

    def _waiting_for(self, question: Question) -> Result:
        result = self._so_far(_WAITING)
        if question.table:
            result.details["proposal"] = proposal_in(question)
            result.tables.insert(0, replace(question.table, title=question.text))
        result.details["asked_for"] = list(question.numbers)
        if question.trial and question.trial.withdrawn:
            earlier = " or ".join(map(settings_text, question.trial.withdrawn))
            self.warn(TRIAL_CHANGED(f"The next trial is no longer at {earlier}."))
        if not self.folder:
            self.warn(NOT_STORED("To answer later, the run must be stored: give it a folder with --out."))
        return result


def is_unfinished(stopped: str) -> bool:
    """Whether resuming a run that ended for this reason would take it further."""
    return stopped in (Context.STOPPED, _WAITING)
