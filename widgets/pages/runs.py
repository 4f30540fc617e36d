"""Stored runs: the list, one run, and several compared."""

from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QLineEdit, QTableView, QTabWidget

from tunewright.case.edits import apply_values
from tunewright.dcs import controllers
from tunewright.errors import CaseError, RunError
from tunewright.runs import StoredRun, overlay, read_run, run_folders
from tunewright.segments import CALIBRATE
from tunewright.store import RunStore
from tunewright.summary import case_as_stored, differences, run_tables
from tunewright.views import Table
from widgets.background import Background
from widgets.basics import Notice, button, column, empty, label, panel, row, scrolling
from widgets.consent import may_run_code
from widgets.dcs_panel import DcsPanel
from widgets.deciding.panel import DecisionPanel
from widgets.failures import FailureList
from widgets.pages.page import Page
from widgets.segments import SegmentsPanel, segment_table
from widgets.tables import TableStack, TableView
from widgets.trends.view import TrendView


class RunsPage(Page):
    title = "Runs"
    purpose = (
        "Every run is kept. Select two or more, with Ctrl or Shift, to overlay them and see what differs."
    )
    run_wanted = Signal(object)

    def build(self) -> None:
        self.runs: list[StoredRun] = []
        self.list, self.tables = TableView(7), TableStack()
        self.list.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.list.selectionModel().selectionChanged.connect(self._compare)
        self.list.doubleClicked.connect(
            lambda: self.run_wanted.emit(self.runs[self.list.chosen_rows()[0]].folder)
        )
        self.reader = Background(self)
        self.reader.done.connect(self._show_comparison)
        self.body.addWidget(self.list)
        self.body.addWidget(scrolling(panel(self.tables, None)), 1)

    def refresh(self) -> None:
        self.runs = [read_run(folder, whole=False) for folder in run_folders(self.draft.path)]
        rows = [
            (
                run.name,
                str(run.facts.get("started") or "")[:16].replace("T", " "),
                run.facts.get("engine"),
                run.outcome,
                run.facts.get("note"),
            )
            for run in self.runs
        ]
        self.list.show_table(Table("", ["Run", "Started", "Engine", "Outcome", "Note"], rows))

    def _compare(self) -> None:
        folders = [self.runs[i].folder for i in reversed(self.list.chosen_rows())]
        self.reader.start(lambda _: [read_run(folder) for folder in folders])

    def _show_comparison(self, runs: list[StoredRun]) -> None:
        given = {run.name: (run.facts["case"], run.facts["seed"], run.answer) for run in runs if run.answer}
        self.tables.show_tables(differences(given) if len(given) > 1 else [])
        if given:
            self.charts_ready.emit(
                overlay({name: result for name, (*_, result) in given.items()}), ", ".join(given)
            )


class RunPage(Page):
    """`show_run` picks which run of the draft it shows."""

    report_wanted = Signal(object, str)
    resume_wanted = Signal(object)
    noted = Signal()
    rerun_wanted = Signal(object, int)
    offer_taken = Signal(object)

    def build(self) -> None:
        self.run: StoredRun | None = None
        self.outcome, self.warnings, self.tables = label(), Notice("warning"), TableStack()
        self.offers = column()
        self.segments: SegmentsPanel | None = None
        self.apply = button("Apply to the case", self._apply, tone="primary")
        self.reports = [
            button(f"Report ({kind.upper()})…", partial(self._report, kind), "report")
            for kind in ("html", "pdf")
        ]
        self.note = QLineEdit(placeholderText="Add a note")
        self.note.editingFinished.connect(self._save_note)
        self.reader = Background(self)
        self.reader.done.connect(self._show)
        self.tabs = QTabWidget(tabBarAutoHide=True)
        self.tabs.addTab(
            scrolling(panel(self.outcome, self.warnings, self.offers, self.tables, None)), "Result"
        )
        self.goes_to_decide = False
        self.decider: DecisionPanel | None = None
        self.tabs.currentChanged.connect(self._turn)
        self.resume = button("Resume", lambda: self.resume_wanted.emit(self.run and self.run.folder), "run")
        self.buttons = row(self.resume, self.apply, *self.reports, None)
        self.body.addLayout(self.buttons)
        self.body.addWidget(self.note)
        self.body.addWidget(self.tabs, 1)

    def refresh(self) -> None:
        result = self.run.result if self.run else None
        self.resume.setVisible(self.run is not None and self.run.is_unfinished)
        self.apply.setVisible(bool(result and result.parameters) and not self.tabs.currentIndex())
        for made in self.reports:
            made.setEnabled(result is not None)

    def show_run(self, folder: Path) -> None:
        self.reader.start(lambda _: read_run(folder))

    def _show(self, run: StoredRun) -> None:
        self.run, result = run, run.answer
        self.heading.setText(run.name)
        self.note.setText(run.facts.get("note") or "")
        self.refusal.say("")
        if result:
            count = (
                f" {result.simulations} simulations, seed {run.facts['seed']}." if result.simulations else ""
            )
            self.outcome.setText(f"{result.stopped[:1].upper()}{result.stopped[1:]}.{count}")
        else:
            self.outcome.setText(run.facts.get("error") or "This run did not finish.")
        self.warnings.say("\n\n".join(result.warnings) if result else "")
        empty(self.offers)
        edited = segment_table(result) if result else None
        if edited:
            self._add_segments(run)
        for offer in result.offers if result else ():
            if not (edited and offer.label == CALIBRATE):  # the panel's own button follows the selection
                self.offers.addLayout(row(button(offer.label, partial(self.offer_taken.emit, offer)), None))
        self.refresh()
        self.charts_ready.emit(result.charts if result else [], run.name)
        QTimer.singleShot(
            0, self, lambda: self.tables.show_tables([t for t in run_tables(run) if t is not edited])
        )
        while self.tabs.count() > 1 and self.tabs.tabText(self.tabs.count() - 1) in (
            "DCS settings",
            "Failures",
        ):
            self.tabs.removeTab(self.tabs.count() - 1)
        plant = case_as_stored(run.facts["case"]).plant if result and "weights" in result.details else None
        if result and plant and not plant.is_real and len(result.measures) > 1 and self.tabs.count() == 1:
            self.tabs.addTab(panel(), "Decide")
        if (
            result
            and plant
            and plant.kind == "equations"
            and (loops := controllers(plant, result.parameters))
        ):
            self.dcs = DcsPanel(loops)
            self.tabs.addTab(scrolling(self.dcs), "DCS settings")
        if run.failures:
            self.failures = FailureList(list(run.failures))
            self.failures.rerun_wanted.connect(self.rerun_wanted)
            self.tabs.addTab(self.failures, "Failures")
        if self.goes_to_decide:
            self.goes_to_decide = False
            self.tabs.setCurrentIndex(1)

    def _add_segments(self, run: StoredRun) -> None:
        assert run.answer
        self.segments = SegmentsPanel(run.answer, run.facts["case"], self.draft)
        self.segments.offered.connect(self.offer_taken)
        if trends := self.window().findChild(TrendView):
            self.segments.listen_to(trends.stack)
        self.offers.addWidget(self.segments)

    def _turn(self, index: int) -> None:
        assert self.run
        self.note.setVisible(index == 0)
        self.refresh()
        if self.tabs.tabText(index) == "Decide" and self.decider is None:
            stored = case_as_stored(self.run.facts["case"], self.draft.path)
            if not may_run_code(self, stored):
                self.tabs.setCurrentIndex(0)
                return
            self.decider = DecisionPanel(self.draft, self.run)
            self.decider.charts_ready.connect(self.charts_ready)
            self.decider.accepted.connect(self._take_accepted)
            holder: Any = self.tabs.widget(index)
            holder.layout().addWidget(self.decider)

    def _take_accepted(self, values: dict[str, float]) -> None:
        assert self.run
        self._apply_values(values)
        self.show_run(self.run.folder)

    def _apply(self) -> None:
        assert self.run and self.run.answer
        self._apply_values(self.run.answer.parameters)

    def _apply_values(self, values: dict[str, float]) -> None:
        with self.draft.editing("apply a run's values") as content:
            missing = apply_values(content, values)
        self.refusal.say(
            f"The case no longer has {', '.join(missing)}; the rest were applied." if missing else ""
        )

    def _report(self, kind: str) -> None:
        assert self.run
        self.report_wanted.emit(self.run.folder, kind)

    def _save_note(self) -> None:
        if self.run and self.note.text() != (self.run.facts.get("note") or ""):
            try:
                with RunStore.open(self.run.folder) as store:
                    store.set(note=self.note.text())
            except (CaseError, RunError) as error:
                self.refusal.say(str(error))
                return
            self.run.facts["note"] = self.note.text()
            self.noted.emit()
