"""Ask the user, and keep the answers, so that a resumed run does not ask again."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from tunewright.base.errors import CaseError, RunError
from tunewright.base.questions import Question
from tunewright.case.schema import Case
from tunewright.engine import logbook
from tunewright.engine.events import Event, Message
from tunewright.engine.journal import Journal, are_alike, pending_trial
from tunewright.engine.steering import Steering
from tunewright.measures.entered import FAILED_CYCLE

ReadNumbers = Callable[[Path], dict[str, float]]
_SAME_SETTINGS = 1e-5  # closer than anyone can set a plant
_UNSURE = (
    "An earlier version began this run, and may have asked for other settings. Check those in the logbook."
)


class Waiting(Exception):
    """A question has come up, and nobody is there to answer it."""

    def __init__(self, question: Question) -> None:
        self.question = question


class Replan(Exception):
    """The logbook is no longer what the engine has been told, so the engine must be run again."""


def proposal_in(question: Question) -> dict[str, float]:
    """The settings that it asks the engineer to try."""
    return {row[0]: row[1] for row in question.table.rows} if question.table else {}


class Asker:
    """Replays the stored answers in order, but gives a trial's outcome only for the settings that were proposed then.

    If the engine asks for others, as it may after a correction, it is restarted with all the trials in hand.

    Attributes:
        given: Answers the first question that has no stored answer.
        restart: How many "answers" and "decisions" were stored at the last restart.
        open: The trial that has been asked for, and not yet answered.
    """

    def __init__(
        self, case: Case, steering: Steering, journal: Journal | None, emit: Callable[[Event], None]
    ) -> None:
        self._case, self._steering, self._journal, self._emit = case, steering, journal, emit
        self._answers = logbook.stored_answers(journal) if journal else []
        self._asked, self._pending = 0, pending_trial(journal)
        self._has_assumed = False  # the settings of an answer that 0.1.0 stored without them
        self.restart: dict[str, int] = (journal and journal.get("restart")) or {"answers": 0, "decisions": 0}
        self.given: dict[str, Any] | None = None
        self.open: Question | None = None
        self.is_afresh = steering.is_attended and not self._answers

    @property
    def made(self) -> list[tuple[dict[str, float], str]]:
        """The proposal and the purpose of each trial before the last restart."""
        before = self._answers[: self.restart["answers"]]
        return [(each["proposed"], each.get("purpose", "")) for each in before if "proposed" in each]

    def ask(self, question: Question, read: ReadNumbers | None = None) -> dict[str, Any]:
        while (
            question.trial
            and self._asked < self.restart["answers"]
            and "proposed" not in self._answers[self._asked]
        ):
            self._asked += 1
        while self._asked == len(self._answers):
            try:
                self._enter(self._take(question), question, read)
            except CaseError as error:
                if not self._steering.is_attended:
                    raise
                self._emit(Message(str(error), is_warning=True))
        answer = self._answers[self._asked]
        if question.trial and _is_outcome(answer, question):
            if "proposed" not in answer:
                answer |= _stamp(question, proposal_in(question))
                self._has_assumed = True
            if not are_alike(answer["proposed"], proposal_in(question), _SAME_SETTINGS):
                self.restart_if_trials_are_left()
                raise RunError("This engine cannot go on from a corrected logbook. Begin a new run.")
        self._asked += 1
        return answer

    def restart_if_trials_are_left(self) -> None:
        """Raise Replan if the engine has passed over trials that were made, and a restart would hand them to it."""
        count = max((i for i, each in enumerate(self._answers, 1) if "proposed" in each), default=0)
        if count > max(self._asked, self.restart["answers"]):
            self.restart = {
                "answers": count,
                "decisions": len(self._journal.decisions()) if self._journal else 0,
            }
            self._store()
            self._asked = 0
            raise Replan

    def keep_assumed_settings(self) -> None:
        if self._has_assumed:
            self._store()

    def _store(self) -> None:
        if self._journal:
            self._journal.set(answers=self._answers, restart=self.restart, pending=self._pending)

    def _take(self, question: Question) -> dict[str, Any]:
        given, self.given = self.given, None
        if given is None:
            if question.trial:
                question = self.open = self.open or self._announced(question)
            if not self._steering.is_attended:
                raise Waiting(question)
            return self._steering.ask(question)
        was = self._pending.get("settings")
        if was and not are_alike(was, proposal_in(question), _SAME_SETTINGS):
            if self._has_assumed or not question.trial:
                raise RunError(
                    "This version would try other settings than those that the answer is for. "
                    "Resume the run without an answer, to see which."
                )
            return given | {"proposed": was}
        return given

    def _announced(self, question: Question) -> Question:
        """Store what is asked for, so that an answer which comes later goes to these settings."""
        assert question.trial
        proposal, pending = proposal_in(question), self._pending
        earlier = [*pending.get("withdrawn", ()), *filter(None, [pending.get("settings")])]
        withdrawn = [each for each in earlier if not are_alike(each, proposal, _SAME_SETTINGS)]
        if withdrawn and self._has_assumed:
            self._emit(Message(_UNSURE, is_warning=True))
        self._pending = {"settings": proposal, "withdrawn": withdrawn}
        self._store()
        return question._replace(
            trial=question.trial._replace(logbook=logbook.trials_in(self._answers), withdrawn=withdrawn)
        )

    def _enter(self, answer: dict[str, Any], question: Question, read: ReadNumbers | None) -> None:
        if "corrects" in answer:
            self._answers = logbook.with_correction(self._case, self._answers, answer["corrects"], answer)
            self._store()
            self._asked, self.open = 0, None
            raise Replan
        answer = {"choice": question.choices[0]} | answer
        if question.trial and (_is_outcome(answer, question) or "file" in answer):
            answer = self._entry(answer, question, read)
        else:
            answer = (
                _completed(answer, question, read) if not question.trial else {"choice": answer["choice"]}
            )
        self._answers.append(answer)
        self._pending, self.open = {}, None
        self._store()

    def _entry(
        self, answer: dict[str, Any], question: Question, read: Callable[..., dict[str, float]] | None
    ) -> dict[str, Any]:
        """A number that is named like a setting says what was really used, which lets the command line say so."""
        proposed, numbers = answer.get("proposed") or proposal_in(question), answer.get("numbers", {})
        used = {name: numbers[name] for name in proposed if name in numbers and name not in question.numbers}
        settings = logbook.settings_used(self._case, proposed, used | answer.get("settings", {}))
        outcome = _completed(answer, question, partial(read, values=settings) if read else None)
        numbers = {name: outcome.get("numbers", {}).get(name) for name in question.numbers}
        if outcome["choice"] != FAILED_CYCLE:
            logbook.check_outcome(numbers)
        entered = {
            "choice": outcome["choice"],
            "numbers": numbers,
            "time": logbook.now(),
            "note": answer.get("note", ""),
        }
        return entered | _stamp(question, proposed) | {"settings": settings}


def _is_outcome(answer: dict[str, Any], question: Question) -> bool:
    return answer["choice"] in (question.choices[0], FAILED_CYCLE)


def _stamp(question: Question, proposed: dict[str, float]) -> dict[str, Any]:
    assert question.trial
    may_fail = FAILED_CYCLE in question.choices
    return {
        "proposed": proposed,
        "settings": proposed,
        "purpose": question.trial.purpose,
        "may_fail": may_fail,
    }


def _completed(answer: dict[str, Any], question: Question, read: ReadNumbers | None) -> dict[str, Any]:
    first = question.choices[0]
    if "file" in answer and read:
        answer = {"choice": first, "numbers": read(Path(answer["file"]))}
    if answer["choice"] == first and not set(question.numbers) <= set(answer.get("numbers", {})):
        raise CaseError(f"the answer needs a value for each of: {', '.join(question.numbers)}.")
    return answer
