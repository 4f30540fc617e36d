"""The user's commands to a running engine: pause, step, stop, weights, switches and answers."""

import threading
from collections.abc import Mapping
from typing import Any

from tunewright.base.cancelling import CancelFlag
from tunewright.base.charts import Table
from tunewright.base.errors import Cancelled
from tunewright.base.questions import Question


class Steering:
    """Safe to call from any thread."""

    def __init__(self) -> None:
        self.cancel = CancelFlag()
        self.weights: dict[str, float] = {}
        self.switches: dict[str, bool] = {}  # an engine's own, which the user can flip while it runs
        self.question: Question | None = None
        self.alarm = ""  # what is wrong with a live plant or server now
        self.tags: Table | None = None  # a live plant's, as they stand now
        self.is_attended = False  # someone is there to answer questions
        self._answer: dict[str, Any] | None = None
        self._changed = threading.Condition()
        self._iterations: int | None = None  # left to do before pausing

    @property
    def is_paused(self) -> bool:
        return self._iterations == 0

    @property
    def is_stepping(self) -> bool:
        """Paused, or about to be."""
        return self._iterations is not None

    def _allow(self, iterations: int | None) -> None:
        with self._changed:
            self._iterations = iterations
            self._changed.notify_all()

    def pause(self) -> None:
        self._allow(0)

    def resume(self) -> None:
        self._allow(None)

    def step(self) -> None:
        """Go on for one iteration, then pause."""
        self._allow(1)

    def stop(self) -> None:
        self.cancel.set()
        self.resume()

    def raise_alarm(self, text: str) -> None:
        self.alarm = text

    def show_tags(self, table: Table) -> None:
        self.tags = table

    def set_weights(self, weights: Mapping[str, float]) -> None:
        self.weights = self.weights | dict(weights)

    def answer(self, answer: dict[str, Any]) -> None:
        with self._changed:
            self._answer = answer
            self._changed.notify_all()

    def ask(self, question: Question) -> dict[str, Any]:
        """Wait for the user's answer: its `choice`, and its `numbers` or `file`."""
        with self._changed:
            self.question, self._answer = question, None
            self._changed.wait_for(lambda: self._answer is not None or self.cancel.is_set())
            self.question = None
            if self._answer is None:
                raise Cancelled
            return self._answer

    def end_iteration(self) -> None:
        with self._changed:
            if self._iterations:
                self._iterations -= 1

    def wait_if_paused(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self.is_paused or self.cancel.is_set())
        if self.cancel.is_set():
            raise Cancelled
