"""Runs in worker threads, and the queue for them."""

import queue
import threading
import time
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from tunewright.base.charts import Chart, merge_charts
from tunewright.base.errors import CaseError, RunError
from tunewright.case.schema import Case
from tunewright.engine.events import Event, Message, Progress, Shown
from tunewright.engine.results import Result
from tunewright.engine.steering import Steering

MOST_RUNNING = 2


class Job:
    """Its thread only fills a queue, which the window empties on a timer."""

    def __init__(self, path: Path, case: Case, folder: Path, **options: Any) -> None:
        self.path, self.case, self.folder, self.options = path, case, folder, options
        self.steering = Steering()
        self.steering.is_attended = True
        self.is_shown = False
        self.shown_state = ("", "")  # its activity and alarm, as the window last drew them
        self.progress = Progress(0, 1)
        self.charts: list[Chart] = []
        self.result: Result | None = None
        self.error: Exception | None = None
        self.busy_seconds = 0.0
        self.events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self.thread = threading.Thread(target=self._work, name="tunewright-run")

    def _work(self) -> None:
        try:
            from tunewright.runs.runner import execute

            self.result = execute(
                self.case, out=self.folder, steering=self.steering, listener=self.events.put, **self.options
            )
        except Exception as error:
            self.error = error

    @property
    def activity(self) -> str:
        if self.steering.question:
            return "waiting for you"
        return "queued" if self.thread.ident is None else "paused" if self.steering.is_paused else "running"

    @property
    def seconds_left(self) -> float | None:
        """Until the budget is spent; a search usually converges sooner."""
        done, most, *_ = self.progress
        is_working = not (self.steering.question or self.steering.alarm)
        return (
            self.busy_seconds / done * (most - done)
            if done and most and self.busy_seconds > 1 and is_working
            else None
        )


class Jobs(QObject):
    advanced = Signal(object, bool)  # a job, and whether its charts changed
    said = Signal(object, object)
    ended = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.by_case: dict[Path, Job] = {}
        self._last_poll = time.monotonic()
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._poll)

    def submit(self, job: Job) -> None:
        self.by_case[job.path] = job
        self._timer.start()
        self._poll()

    def is_under_way(self, folder: Path) -> bool:
        return any(job.folder == folder for job in self.by_case.values())

    def stop(self, job: Job) -> None:
        job.steering.stop()
        if job.activity == "queued":
            del self.by_case[job.path]
            self.ended.emit(job)

    def _poll(self) -> None:
        elapsed, self._last_poll = time.monotonic() - self._last_poll, time.monotonic()
        for job in list(self.by_case.values()):
            if job.activity == "queued":
                if sum(other.activity == "running" for other in self.by_case.values()) >= MOST_RUNNING:
                    continue
                job.thread.start()
            elif job.activity == "running":
                job.busy_seconds += elapsed
            has_ended, charts = not job.thread.is_alive(), job.charts
            for _ in range(job.events.qsize()):
                self._take(job, job.events.get())
            self.advanced.emit(job, job.charts is not charts)
            if has_ended and job.path in self.by_case:
                del self.by_case[job.path]
                self.ended.emit(job)
                if job.error and not isinstance(job.error, CaseError | RunError):
                    raise job.error
        if not self.by_case:
            self._timer.stop()

    def _take(self, job: Job, event: Event) -> None:
        if isinstance(event, Progress):
            job.progress = event
        elif isinstance(event, Shown):
            job.charts = merge_charts(job.charts, event.charts)
        elif isinstance(event, Message):
            self.said.emit(job, event)

    def close(self) -> list[Job]:
        """Stop every run, and wait until each has stored what it found. Gives those that failed on a real plant."""
        self._timer.stop()
        for job in self.by_case.values():
            job.steering.stop()
        for job in self.by_case.values():
            if job.thread.ident is not None:
                job.thread.join()
        failed = [job for job in self.by_case.values() if job.error and job.options.get("arm")]
        self.by_case.clear()
        return failed
