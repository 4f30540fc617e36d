"""The run's side of a context: run an engine to its end, however that comes, and complete its result."""

from contextlib import closing
from dataclasses import replace
from typing import Any

from tunewright.base.charts import merge_charts
from tunewright.base.errors import Cancelled
from tunewright.base.findings import Concern
from tunewright.base.questions import Question
from tunewright.engine.asking import Waiting, proposal_in
from tunewright.engine.context import Context
from tunewright.engine.contract import Engine, SearchSettings
from tunewright.engine.journal import pending_proposal
from tunewright.engine.results import Result
from tunewright.engine.summing_up import conclusion_of
from tunewright.engine.trials import BudgetSpent

UNFINISHED = Concern("unfinished", "caution", "Resume the run, to let it finish.")
NOT_STORED = Concern("not_stored", "note", "Run it again with a folder before you make the trial.")

_SO_FAR = "The run has not finished, so this is only what it has found so far."
_WAITING = "waiting for an answer from the plant"


class HostingContext(Context):
    def give_answer(self, answer: dict[str, Any] | None) -> None:
        """To the question at which the stored run waits."""
        self._asker.given, proposal = answer, pending_proposal(self._journal)
        if answer and proposal and proposal.keys() == self.case.variables.keys():
            self._trials.owed = proposal, self.seed

    def allow_more_budget(self) -> None:
        """The user has set none, so an engine may extend it."""
        self._is_budget_usual = True

    def run(self, engine: Engine, settings: Any) -> Result:
        """Closes the context before the result is complete, so that a failure to restore a plant is the run's."""
        with closing(self):
            result = self._until_it_stops(engine, settings)
        is_endless = any(source.is_live for source in self.case.data.values())  # Stop is then its usual end
        if is_unfinished(result.stopped) and not is_endless:
            self.warn(UNFINISHED(_SO_FAR))
        result.simulations, result.failed = self.simulations or result.simulations, self._trials.failed
        result.charts = merge_charts(self._display.charts, result.charts)
        result.inherit(*self._findings)
        result.conclusion = conclusion_of(result)
        return result

    def _until_it_stops(self, engine: Engine, settings: Any) -> Result:
        try:
            if (limit := getattr(settings, "robustness", None)) and isinstance(settings, SearchSettings):
                self.hold_robustness(limit)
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
        if not self.folder:
            self.warn(NOT_STORED("To answer later, the run must be stored: give it a folder with --out."))
        return result


def is_unfinished(stopped: str) -> bool:
    """Whether resuming a run that ended for this reason would take it further."""
    return stopped in (Context.STOPPED, _WAITING)
