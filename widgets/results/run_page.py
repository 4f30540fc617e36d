"""One stored run: its verdict, its tables, and the views and follow-up actions that its result lists."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QLineEdit, QTabWidget, QWidget

from tunewright.base.errors import CaseError, RunError
from tunewright.base.findings import Finding, verdict_of, verdict_text
from tunewright.case.checks import require_plant
from tunewright.case.edits import apply_values, table_at
from tunewright.case.inherited import hand_down
from tunewright.case.loading import parse_case
from tunewright.engine.results import Offer
from tunewright.engine.summing_up import conclusion_of
from tunewright.engine.views import PidSettings, Segments, TradeOffs
from tunewright.loops.pid import controllers
from tunewright.reporting.tables import run_tables
from tunewright.runs.listing import StoredRun, read_run
from tunewright.runs.store import RunStore
from tunewright.search.candidates import Candidate
from widgets.common.background import Background
from widgets.common.basics import ask, button, column, empty, label, panel, row, scrolling
from widgets.common.consent import may_run_code
from widgets.common.jobs import use_for_button
from widgets.common.page import Page
from widgets.common.tables import TableStack
from widgets.common.trends.view import TrendView
from widgets.common.verdict import VerdictBanner
from widgets.common.wording import plain_text
from widgets.results.dcs_panel import DcsPanel
from widgets.results.deciding.panel import DecisionPanel
from widgets.results.failures import FailureList
from widgets.results.logbook import StoredLogbook
from widgets.results.segments import SegmentsPanel


def _outcome(run: StoredRun) -> str:
    if not (result := run.answer):
        return str(run.facts.get("error") or "This run did not finish.")
    count = f" {result.simulations} simulations, seed {run.facts['seed']}." if result.simulations else ""
    weights = " Costs are under the decision's weights." * bool(run.accepted)
    return f"{result.stopped[:1].upper()}{result.stopped[1:]}.{count}{weights}"


class RunPage(Page):
    """`show_run` picks which run of the draft it shows."""

    report_wanted = Signal(object, str)
    resume_wanted = Signal(object)
    noted = Signal()
    rerun_wanted = Signal(object, int)
    offer_taken = Signal(object, object)  # the offer, and the run that makes it

    @property
    def manual_page(self) -> str:
        return "decisions.md" * (self.tabs.currentWidget() is self._decide_tab)

    def build(self) -> None:
        self.run: StoredRun | None = None
        self.outcome, self.verdict, self.tables = label(), VerdictBanner(), TableStack()
        self.conclusion = label()
        self.conclusion.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.outcome.setProperty("tone", "quiet")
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
        self.use = use_for_button(self._use_for)
        self.resume = button("Resume", lambda: self.resume_wanted.emit(self.run and self.run.folder), "run")
        self.buttons = row(self.resume, self.apply, self.use, *self.reports, None)
        # All that comes and goes is beneath the tabs, so that they stay where they are.
        opening = panel(
            self.conclusion, self.buttons, self.note, self.outcome, self.offers, self.tables, None
        )
        self.tabs = QTabWidget(tabBarAutoHide=True)
        self.tabs.addTab(scrolling(opening), "Result")
        self.goes_to_decide = False
        self.decider: DecisionPanel | None = None
        self._decide_tab: QWidget | None = None
        self._answer_tabs: list[QWidget] = []
        self.tabs.currentChanged.connect(self._turn)
        self.body.addWidget(self.verdict)
        self.body.addWidget(self.tabs, 1)

    def refresh(self) -> None:
        result = self.run.result if self.run else None
        self.resume.setVisible(self.run is not None and self.run.is_unfinished)
        self.apply.setVisible(bool(result and result.parameters))
        self.use.setVisible(bool(result and result.parameters and self.draft.table("plant").get("equations")))
        decision = (
            self.decider.decision if self.decider and self.tabs.currentWidget() is self._decide_tab else None
        )
        shown = decision.current if decision else self.run.answer if self.run else None
        self.verdict.show_findings(shown.findings if shown else None)
        for made in self.reports:
            made.setEnabled(result is not None)

    def show_run(self, folder: Path) -> None:
        self.reader.start(lambda _: read_run(folder))

    def _show(self, run: StoredRun) -> None:
        self.run, result = run, run.answer
        self.heading.setText(run.name)
        self.note.setText(run.facts.get("note") or "")
        self.refusal.say("")
        self.outcome.setText(plain_text(_outcome(run)))
        self.conclusion.setText(plain_text(conclusion_of(result)) if result else "")
        self._show_offers(run)
        self.refresh()
        if self.tabs.currentWidget() is not self._decide_tab:  # which may be showing a prediction
            self.charts_ready.emit(result.charts if result else [], run.name)
        tables = [table for table in run_tables(run) if not (self.segments and table is self.segments.listed)]
        QTimer.singleShot(0, self, lambda: self.tables.show_tables(tables))
        self._show_tabs(run)
        if self.goes_to_decide:
            self.goes_to_decide = False
            self.tabs.setCurrentIndex(1)

    def _show_offers(self, run: StoredRun) -> None:
        empty(self.offers)
        if not (result := run.answer):
            return
        if view := result.view(Segments):
            self.segments = SegmentsPanel(run, view, self.draft)
            self.segments.offered.connect(self._take_offer)
            if trends := self.window().findChild(TrendView):
                self.segments.listen_to(trends.stack)
            self.offers.addWidget(self.segments)
        for offer in result.offers:
            if not offer.is_in_view:
                self.offers.addLayout(row(button(offer.label, partial(self._take_offer, offer)), None))

    def _take_offer(self, offer: Offer) -> None:
        self.offer_taken.emit(offer, self.run)

    def _show_tabs(self, run: StoredRun) -> None:
        """Decide stays as it is, since it holds the user's work."""
        shown = self.tabs.tabText(self.tabs.currentIndex())
        while self._answer_tabs:
            self.tabs.removeTab(self.tabs.indexOf(old := self._answer_tabs.pop()))
            old.deleteLater()
        result = run.answer
        if result and result.view(TradeOffs) and not self._decide_tab:
            self._decide_tab = panel()
            self.tabs.addTab(self._decide_tab, "Decide")
        if result and result.view(PidSettings):
            plant = require_plant(parse_case(run.facts["case"], self.draft.path))
            self.dcs = DcsPanel(controllers(plant, result.parameters), self.draft.path)
            self._add_answer_tab(scrolling(self.dcs), "DCS settings")
        if run.logbook:
            self.logbook = StoredLogbook(self.draft, run)
            self.logbook.changed.connect(self._take_correction)
            self._add_answer_tab(scrolling(panel(self.logbook)), "Logbook")
        if run.failures and not run.logbook:
            self.failures = FailureList(list(run.failures))
            self.failures.rerun_wanted.connect(self.rerun_wanted)
            self._add_answer_tab(self.failures, "Failures")
        self.tabs.setCurrentIndex(
            next((i for i in range(self.tabs.count()) if self.tabs.tabText(i) == shown), 0)
        )

    def _add_answer_tab(self, widget: QWidget, title: str) -> None:
        self._answer_tabs.append(widget)
        self.tabs.addTab(widget, title)

    def _turn(self, index: int) -> None:
        assert self.run
        if self.tabs.widget(index) is not self._decide_tab and self.run.answer:
            self.charts_ready.emit(self.run.answer.charts, self.run.name)
        self.refresh()
        if self.tabs.widget(index) is self._decide_tab and self.decider is None:
            stored = parse_case(self.run.facts["case"], self.draft.path)
            if not may_run_code(self, stored):
                self.tabs.setCurrentIndex(0)
                return
            self.decider = DecisionPanel(self.draft, self.run)
            self.decider.charts_ready.connect(self.charts_ready)
            self.decider.moved.connect(self._take_move)
            self.decider.accepted.connect(self._take_accepted)
            holder: Any = self.tabs.widget(index)
            holder.layout().addWidget(self.decider)

    def _take_move(self) -> None:
        """The decision has stored its candidate, which every other view then shows."""
        assert self.run
        self.refresh()
        self.show_run(self.run.folder)

    def _take_correction(self) -> None:
        assert self.run
        self.show_run(self.run.folder)
        self.noted.emit()

    def _take_accepted(self, candidate: Candidate) -> None:
        assert self.run
        self._apply_values(candidate.parameters, candidate.findings, candidate.weights)
        self.show_run(self.run.folder)

    def _apply(self) -> None:
        assert self.run and self.run.answer
        present = self.decider.decision.current if self.decider and self.decider.decision else self.run.answer
        self._apply_values(present.parameters, present.findings)

    def _use_for(self, job: str) -> None:
        self._apply()
        self.use_wanted.emit(job)

    def _apply_values(
        self,
        values: dict[str, float],
        findings: Sequence[Finding],
        weights: Mapping[str, float] | None = None,
    ) -> None:
        """With the `weights` that were decided on, or the next run would undo the decision."""
        assert self.run
        question = f"{verdict_text(findings)}\n\nPut these values into the case all the same?"
        if verdict_of(findings) == "refused" and ask(self, question, "Apply", "Cancel") != "Apply":
            return
        with self.draft.editing("apply a run's values") as content:
            missing = apply_values(content, values)
            for name, weight in (
                (weights or {}).items() if "weighting" not in table_at(content, "engine") else ()
            ):
                if (measure := table_at(content, "measures", name)) and measure.get("weight", 1) != weight:
                    measure["weight"] = weight
            hand_down(content, findings, self.run.name.lower(), values)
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
