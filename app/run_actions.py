"""What the Run menu does, and how runs reach the window."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import Field
from PySide6.QtCore import QObject, Qt, QTimer
from PySide6.QtWidgets import QDialog

from app.file_actions import FileActions
from app.frame import Frame
from app.jobs import Job
from app.open_case import OpenCase
from tunewright.base.errors import CaseError
from tunewright.base.findings import verdict_text
from tunewright.base.sections import Section, validate
from tunewright.case.edits import apply_changes, put
from tunewright.engine.events import Message
from tunewright.engine.results import Offer, Result
from tunewright.plants.kinds import kind_of
from tunewright.runs.listing import StoredRun, next_run_folder
from tunewright.runs.offers import offered_case
from widgets.common.background import Background
from widgets.common.basics import Notice, ask, button, column, file_to_write, row
from widgets.common.consent import arms_plant, has_passwords, may_run_code
from widgets.common.form import Form
from widgets.common.tree import Node
from widgets.common.wording import error_text, plain_text
from widgets.results.live import LivePage
from widgets.results.run_page import RunPage


class RunOptions(Section):
    seed: int = Field(0, ge=0, description="The same seed gives the same noise, and the same result.")
    workers: int | None = Field(None, ge=1, description="Simulations side by side; one a core if empty.")
    cluster: str | None = Field(
        None, description="A Dask scheduler to send simulations to, such as tcp://host:8786."
    )


class RunActions(QObject):
    def __init__(self, window: Frame, files: FileActions) -> None:
        super().__init__(window)
        self.window, self.files, self.jobs = window, files, window.jobs
        self.options: dict[str, Any] = {}
        self.jobs.advanced.connect(self._advanced)
        self.jobs.said.connect(self._said)
        self.jobs.ended.connect(self._ended)
        self.simulator = Background(self)
        self.simulator.done.connect(self._simulated)
        self.simulator.failed.connect(self._simulation_failed)
        self._is_asked = False
        self._deciding: OpenCase | None = None
        self._reports: dict[Path, Path] = {}  # by case, the file that waits for its run

    @property
    def job(self) -> Job | None:
        return self.jobs.by_case.get(self.window.case.path) if self.window.case else None

    def _when_checked(self, do: Callable[[OpenCase], None]) -> None:
        """An edit made just before may still be being checked."""
        if case := self.window.case:
            if case.checker.is_busy:
                case.checked.connect(lambda: do(case), Qt.ConnectionType.SingleShotConnection)
            else:
                do(case)

    def start(self, case: OpenCase, one_iteration: bool = False, resumed: Path | None = None) -> None:
        if case.error or not case.case:
            self.window.show_error(case)
        elif case.path not in self.jobs.by_case:
            plant, window = case.case.plant, self.window
            writes = plant is not None and kind_of(plant).is_live
            connections = [*case.case.data.values(), *filter(None, [plant])]
            if (
                not may_run_code(window, case.case)
                or (writes and not arms_plant(window, case.case))
                or not has_passwords(window, connections)
            ):
                return
            options = self.options | {"resume": True, "seed": None} if resumed else self.options
            job = Job(case.path, case.case, resumed or next_run_folder(case.path), arm=writes, **options)
            if one_iteration:
                job.steering.step()
            self.simulator.cancel()
            self.window.log(f"{case.path.stem}: run {job.folder.name} started.")
            self.jobs.submit(job)
            self.window.state_changed.emit(case)

    def run(self, then_decide: bool = False) -> None:
        self._deciding = self.window.case if then_decide else None
        if self.job:
            self.job.steering.resume()
        else:
            self._when_checked(self.start)

    def run_and_report(self) -> None:
        """A report is of a stored run, so that what it says can be opened again."""
        if (case := self.window.case) and (
            target := file_to_write(self.window, case.path.with_suffix(".pdf"))
        ):
            self._reports[case.path] = target
            self.run()

    def take_offer(self, offer: Offer, run: StoredRun) -> None:
        if offer.new_case:
            self.files.open_made_case(offered_case(offer, run))
        elif case := self.window.case:
            with case.editing(offer.label.lower()) as content:
                try:
                    apply_changes(content, offer.changes)
                except (LookupError, AttributeError):
                    raise CaseError(
                        "The case has changed since this run, and this no longer fits it."
                    ) from None
            self.window.log(f"Done: {offer.label.lower()}.")
        if offer.runs:
            self.run()

    def step(self) -> None:
        if self.job:
            self.job.steering.step()
        else:
            self._when_checked(lambda case: self.start(case, one_iteration=True))

    def pause(self) -> None:
        if self.job:
            self.job.steering.pause()
            self.window.state_changed.emit(self.window.case)

    def stop(self) -> None:
        if self.job:
            self.jobs.stop(self.job)

    def simulate(self) -> None:
        self._when_checked(lambda case: self.preview(case, is_asked=True))

    def preview(
        self, draft: OpenCase, is_asked: bool = False, values: Any = (), seed: int | None = None
    ) -> None:
        """Show the plant's response with the case's present values."""
        case, seed, self._is_asked = (
            draft.case,
            self.options.get("seed", 0) if seed is None else seed,
            is_asked,
        )
        if case is None:
            if is_asked:
                self.window.show_error(draft)
            return

        if is_asked and not may_run_code(self.window, case):
            return

        def simulate(cancel: Any) -> tuple[OpenCase, Result]:
            from tunewright.runs.runner import simulate_once

            return draft, simulate_once(case, dict(values), seed or 0, cancel)

        if is_asked or (
            not any(source.is_live for source in case.data.values())
            and case.sequences
            and case.plant
            and kind_of(case.plant).gives_slopes
        ):
            self.simulator.start(simulate)

    def _simulated(self, outcome: tuple[OpenCase, Result]) -> None:
        draft, result = outcome
        if draft is self.window.case:
            cost = f": cost {result.cost:.5g}" if result.measures else ""
            self.window.show_charts(
                result.charts,
                f"Simulated{cost}"
                + ("" if result.verdict == "good" else f" ({result.verdict}; F6 says why)"),
            )
        if self._is_asked:
            self.window.log(
                "Simulated. " + ", ".join(f"{name} {value:.5g}" for name, value in result.measures.items())
            )
            self.window.log(plain_text(verdict_text(result.findings)), bool(result.findings))

    def _simulation_failed(self, error: Exception) -> None:
        text = error_text(error, self.window.case.content if self.window.case else {})
        self.window.show_charts([], text.partition("\n")[0])
        self.window.log(text, True)

    def _advanced(self, job: Job, has_charts: bool) -> None:
        if job.shown_state != (state := (job.activity, job.steering.alarm)):
            job.shown_state = state
            self.window.state_changed.emit(self.window.workspace.case(job.path))
        elif job is self.job:  # the rest is too slow to redo ten times a second
            self.window.job_advanced.emit(job.path.stem, job)
        if (
            job is self.job
            and not job.is_shown
            and (job.busy_seconds > 1 or job.activity != "running")
            and (job.charts or job.steering.question or job.steering.tags)
        ):
            job.is_shown = True  # a run that lasts gets its own page, once
            if not self.window.is_typing():
                self.window.tree.select(Node(job.path, "Run", job.folder))
        if isinstance(self.window.page, LivePage):
            self.window.page.refresh()
        if has_charts and job is self.job:
            self.window.show_charts(job.charts, f"Run {job.folder.name}, live")

    def _said(self, job: Job, message: Message) -> None:
        self.window.log(f"{job.path.stem}: {plain_text(message.text)}", message.is_warning)

    def _ended(self, job: Job) -> None:
        window, node = self.window, Node(job.path, "Run", job.folder)
        outcome = error_text(job.error, window.workspace.case(job.path).content) or (
            f"{job.result.stopped}." if job.result else "taken off the queue."
        )
        window.log(f"{job.path.stem}: {outcome}", job.error is not None)
        window.state_changed.emit(window.workspace.case(job.path))
        if (report := self._reports.pop(job.path, None)) and job.result:
            self.files.start_report(job.folder, report)
        if Node(job.path, "Runs") in window.tree.items:
            window.tree.list_runs(job.path)
            is_watched = (
                window.case is not None and window.case.path == job.path and window.case.text == job.case.text
            )
            if window.tree.node == node or (is_watched and not report and not window.is_typing()):
                window.tree.select(node)
                if isinstance(window.page, RunPage):
                    window.page.goes_to_decide = window.case is self._deciding
        if job.error and job.options.get("arm"):  # it may say that the plant needs the user's hand
            QTimer.singleShot(0, self, lambda: ask(window, f"{job.path.stem}: {outcome}"))

    def edit_options(self) -> None:
        dialog, options = QDialog(self.window), dict(self.options)
        dialog.setWindowTitle("Run options")
        dialog.setMinimumWidth(440)
        form, notice = Form(RunOptions, lambda _: []), Notice()
        form.show_values(options)
        form.edited.connect(lambda key, value: put(options, (key,), value))
        form.refused.connect(notice.say)

        def accept() -> None:
            try:
                validate(RunOptions, options)
            except CaseError as error:
                notice.say(str(error))
                return
            self.options = options
            dialog.accept()

        dialog.setLayout(
            layout := column(
                form, notice, row(None, button("OK", accept, tone="primary"), button("Cancel", dialog.reject))
            )
        )
        layout.setContentsMargins(12, 12, 12, 12)
        dialog.exec()
        dialog.deleteLater()
