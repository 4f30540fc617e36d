"""One loop, from its log to its settings. It follows each edit by itself; Run only stores the result."""

from typing import NamedTuple

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QTabWidget

from tunewright.base.charts import Chart
from tunewright.base.errors import CaseError
from tunewright.case.findings import case_findings
from tunewright.case.log_file import LogFile
from tunewright.case.schema import Case
from tunewright.data.dataset import Dataset
from tunewright.engine.registry import find_engine
from tunewright.loops.advice import Advisor
from tunewright.loops.job import LoopJob
from tunewright.loops.model_case import case_of_loop
from tunewright.loops.study import Study, read_log
from tunewright.reporting.loop_advice import Advice, advise
from tunewright.reporting.loop_charts import close_ups, fit_charts, without_wild_values
from widgets.common.background import Background
from widgets.common.basics import button, row, scrolling
from widgets.common.data_views import ReadingBar, data_charts
from widgets.common.jobs import use_for_button
from widgets.common.page import Page
from widgets.common.verdict import VerdictBanner
from widgets.editors.loop.controller_tab import ControllerTab
from widgets.editors.loop.log_tab import LogTab
from widgets.editors.loop.model_tab import ModelTab
from widgets.editors.loop.settings_tab import SLIDER_KEYS, SettingsTab

_TABS = ("1 Log", "2 Model", "3 Controller", "4 Settings")


class _Worked(NamedTuple):
    study: Study | None
    advisor: Advisor | None
    charts: list[Chart]  # of the log
    lack: str  # why there is no advisor


def _work(case: Case, job: LoopJob) -> _Worked:
    """As far as the case allows."""
    study, advisor, charts, lack = None, None, [], "There are no settings, as the log cannot tell."
    try:
        if data := job.log_of(case):
            charts = data_charts(data, job.time_unit)
        if not data and not job.model:
            raise CaseError("Choose a log, or type a model.")
        study = Study(job, read_log(case, job))
        study.findings[:0] = case_findings(case, with_columns=False)
        if study.logged:
            charts = fit_charts(study.logged, study.models[0] if study.is_typed else None)
            charts += close_ups(study.logged, charts)
        if study.models:
            job.check_tuning()
            (advisor := Advisor(job, study)).optimal(job.robustness)
    except CaseError as error:
        lack = error.cause[0].upper() + error.cause[1:]
    return _Worked(study, advisor, charts, lack)


def _advice(known: dict[str, Advice], advisor: Advisor, job: LoopJob) -> Advice:
    if (key := job.model_dump_json()) not in known:
        known[key] = advise(advisor, job)
    return known[key]


class LoopPage(Page):
    has_own_trends = True
    report_wanted = Signal()
    model_made = Signal(str, object, object)  # a job, the content of the model's case, and its log

    def build(self) -> None:
        self.job: LoopJob | None = None
        self.worked = _Worked(None, None, [], "")
        self._basis: object = None
        self._known: dict[str, Advice] = {}
        self._responses: list[Chart] = []
        self.worker, self.preparer = Background(self), Background(self)
        self.worker.done.connect(self._take)
        self.worker.failed.connect(self._fail)
        self.verdict, self.tabs = VerdictBanner(), QTabWidget()
        self.log, self.model, self.controller, self.settings = self._parts = (
            LogTab(self.draft),
            ModelTab(self.draft),
            ControllerTab(self.draft),
            SettingsTab(self.draft),
        )
        for title, part in zip(_TABS, self._parts, strict=True):
            self.tabs.addTab(scrolling(part), title)
            part.refused.connect(self.refusal.say)
        self.tabs.currentChanged.connect(self._show_charts)
        self.settings.slid.connect(lambda keys: self.job and self._advise(self.job.model_copy(update=keys)))
        self.next = button(
            "Next", lambda: self.tabs.setCurrentIndex(self.tabs.currentIndex() + 1), tone="primary"
        )
        self.report = button("Report…", self.report_wanted.emit)
        self.report.setToolTip("Store this as a run, and write its report for a change request.")
        self.again = button("Fit again", self._fit_again)
        self.again.hide()
        self.body.addWidget(self.verdict)
        self.body.addWidget(ReadingBar(self.worker, self.draft.checker))
        self.body.addWidget(self.tabs, 1)
        self.body.addLayout(row(self.report, use_for_button(self._use_for), self.again, None, self.next))
        self.tabs.setCurrentIndex(0 if self.draft.names("data") else 1)

    def refresh(self) -> None:
        self.heading.setText(str(self.draft.content.get("name") or self.draft.path.stem))
        for part in self._parts:
            part.refresh()
        if self.draft.checker.is_busy:
            return
        if (case := self.draft.case) is None:
            self.worker.cancel()
            self._basis = None
            self._take(_Worked(None, None, self.worked.charts, "Mend the error below first."))
            return
        self.job = job = find_engine(case.engine_name).read_settings(case)
        data, error = job.log_of(case) if job.data in (None, *case.data) else None, self.draft.error
        basis = data, job.model_dump(exclude=set(Advisor.CHOOSING_KEYS)), str(error)
        if basis != self._basis:
            self._basis = basis
            self.again.hide()
            self.worker.start(lambda _: _work(case, job))
            self._take(_Worked(None, None, self.worked.charts, "Working…"))
        else:
            self._follow(job)
        self._show_log(data, job)

    def _use_for(self, job: str) -> None:
        if not ((study := self.worked.study) and study.models and self.job and self.draft.case):
            self.refusal.say("There is no model yet.")
            return
        log = next((LogFile.of(each, self.draft.path.parent) for each in self.draft.case.data.values()), None)
        self.model_made.emit(
            job, case_of_loop(study, f"{self.draft.path.stem} model", self.job.time_unit), log
        )

    def _show_log(self, data: Dataset | None, job: LoopJob) -> None:
        logged = self.worked.study.logged if self.worked.study else None
        self.log.show_data(data, job, without_wild_values(logged) if logged else None)

    def _fit_again(self) -> None:
        self._basis = None
        self.refresh()

    def _fail(self, error: Exception) -> None:
        self._take(_Worked(None, None, self.worked.charts, str(error)))
        self.again.show()

    def _take(self, worked: _Worked) -> None:
        self.worked = worked
        self.preparer.cancel()
        self.refusal.say("")
        self.model.show_study(worked.study)
        self.report.setEnabled(worked.study is not None and not self.draft.error)
        if not worked.study and not self.draft.error and not self.worker.is_busy:
            self.refusal.say(worked.lack)
        self._known = {}
        if worked.study and self.job:
            self._show_log(self.log.data, self.job)
        self._follow(self.job)

    def _follow(self, job: LoopJob | None) -> None:
        """Show the case's own choice, and make ready what the slider may ask for next, the nearest first."""
        self._advise(job)
        if job and (advisor := self.worked.advisor):
            known, near = (
                self._known,
                sorted(SLIDER_KEYS, key=lambda keys: abs((keys["robustness"] or 0) - job.robustness)),
            )
            jobs = [job.model_copy(update=keys) for keys in near]
            self.preparer.start(
                lambda cancel: [_advice(known, advisor, each) for each in jobs if not cancel.is_set()]
            )

    def _advise(self, job: LoopJob | None) -> None:
        study, advisor, _, lack = self.worked
        if advisor and job:
            advice = _advice(self._known, advisor, job)
            self.settings.show_advice(advisor, job, advice)
            self.verdict.show_findings(advice.findings)
            self._responses = advice.charts
        else:
            self.settings.show_nothing(lack)
            self.verdict.show_findings(study.findings if study else None)
            self._responses = self._responses if self.worker.is_busy else []  # or the trends would flicker
        self._show_charts()

    def _show_charts(self) -> None:
        self.next.setVisible(self.tabs.currentIndex() < len(_TABS) - 1)
        if self._responses and (
            self.tabs.currentIndex() >= _TABS.index("3 Controller") or not self.worked.charts
        ):
            self.charts_ready.emit(self._responses, "Simulated on the model")
        else:
            self.charts_ready.emit(self.worked.charts, "The log" * bool(self.worked.charts))
