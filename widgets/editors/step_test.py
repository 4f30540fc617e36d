"""Three steps: mark the signals, see the fit, pair the loops."""

from pathlib import Path
from typing import Any, get_args

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QStackedWidget, QWidget

from tunewright.base.charts import Table
from tunewright.base.errors import CaseError
from tunewright.base.findings import verdict_of
from tunewright.base.sections import validate
from tunewright.base.units import SECONDS
from tunewright.data.dataset import Dataset
from tunewright.data.opening import open_data
from tunewright.data.source import Source
from tunewright.loops.interacting import tuning_case
from tunewright.loops.job import Behaviour
from tunewright.loops.margins import USUAL_SENSITIVITY
from tunewright.loops.model_case import case_of_step_fit
from tunewright.loops.several import StepFit, fit_step_test, relative_gains, resting_value, suggest_pairs
from tunewright.loops.tags import role_of
from tunewright.reporting.loop_charts import several_charts
from tunewright.reporting.loop_tables import paths_table
from widgets.common.background import Background
from widgets.common.basics import Choice, Notice, button, column, label, panel, parse_number, row, scrolling
from widgets.common.data_views import ReadingBar, data_charts
from widgets.common.fields import Field
from widgets.common.grid import Grid, Row
from widgets.common.jobs import use_for_button
from widgets.common.reading import FoldedReading
from widgets.common.tables import TableStack
from widgets.common.verdict import VerdictBanner
from widgets.common.wording import error_text

_STEPS = ("1 of 3: mark the inputs and the outputs", "2 of 3: check the model", "3 of 3: pair the loops")


class StepTestGuide(QWidget):
    has_own_trends = True
    manual_page = "step-test.md"
    charts_ready = Signal(object, str)
    finished = Signal(object)  # the content of the new case
    model_made = Signal(str, object)  # a job, and the content of the model's case

    def __init__(self, path: Path, source: Source, time_unit: str = "s", job: str = "") -> None:
        super().__init__()
        self.path, self.source, self.job = path, source, job
        self.data: Dataset | None = None
        self.fit: StepFit | None = None
        self.worker, self.refusal, self.verdict = Background(self), Notice(), VerdictBanner()
        self.worker.done.connect(self._take)
        self.worker.failed.connect(lambda error: self.refusal.say(str(error)))
        self.unit = Choice()
        self.unit.offer(list(SECONDS), time_unit)
        self.unit.activated.connect(self._read)
        fields = [
            Field("name", "Tag", is_fixed=True),
            Field("input", "Input, OP", (bool,), "What was stepped, and a controller will move."),
            Field("output", "Output, PV", (bool,), "What answered, and is to be controlled."),
            Field("rest", "Input before the test"),
            Field("form", "Behaviour", (), options=get_args(Behaviour)),
        ]
        self.signals = Grid(fields, lambda _: [])
        self.signals.edited.connect(self._mark)
        self.models, self.pairing = TableStack(), TableStack()
        self.pairs = Grid(
            [
                Field("name", "Output", is_fixed=True),
                Field("input", "Controlled by", (str,), offers="inputs"),
            ],
            self._inputs,
        )
        self.pairs.edited.connect(self.pairs.show_rows)
        self.limit = QLineEdit(str(USUAL_SENSITIVITY))
        self._build_pages()
        self.step = label(tone="quiet")
        self.back, self.next = (
            button("Back", lambda: self._turn(self.pages.currentIndex() - 1)),
            button("Next", self._go_on, tone="primary"),
        )
        self.use = use_for_button(self._use_for)
        for grid in (self.signals, self.pairs):
            grid.refused.connect(self.refusal.say)
        parts = (
            self.step,
            self.verdict,
            self.pages,
            ReadingBar(self.worker),
            self.refusal,
            row(self.back, None, self.use, self.next),
        )
        self.setLayout(
            layout := column(
                label("A model from a step test" if job else "Interacting loops from a step test", "title"),
                *parts,
            )
        )
        layout.setContentsMargins(10, 8, 4, 4)
        self._turn(0)
        self._read()

    def _build_pages(self) -> None:
        self.pages = QStackedWidget()
        self.reading = FoldedReading()
        self.reading.view.corrected.connect(self._correct)
        self.pages.addWidget(
            panel(self.reading, row(label("Unit of time", wrap=False), self.unit, None), self.signals)
        )
        self.pages.addWidget(scrolling(models := panel(self.models, None)))
        models.layout().setStretch(1, 1)  # type: ignore[union-attr]
        robustness = row(
            label("Robustness limit, Ms", wrap=False),
            self.limit,
            label("1.4 is cautious, 2 is bold", "quiet", False),
        )
        self.pages.addWidget(panel(self.pairing, self.pairs, robustness))

    def _inputs(self, _: str) -> list[str]:
        return ["", *self.fit.rest] if self.fit else []

    def _turn(self, index: int) -> None:
        self.pages.setCurrentIndex(index)
        self.step.setText(f"Step {_STEPS[index]}")
        self.use.setVisible(index == 1 and not self.job)
        self.use.setEnabled(True)
        self.back.setEnabled(index > 0)
        self.next.setEnabled(True)
        self.next.setText(("Fit a model", "Next", "Tune the loops")[index])
        self.refusal.say("")

    def _read(self) -> None:
        path, source, unit = self.path, self.source, self.unit.currentText()
        self.worker.start(lambda _: open_data(path, source, time_unit=unit))
        self.reading.view.show_file(path, source.for_another_case(), unit)

    def _correct(self, keys: dict[str, Any]) -> None:
        given = self.source.model_dump(exclude_defaults=True) | keys
        try:
            self.source = validate(Source, {key: value for key, value in given.items() if value is not None})
        except CaseError as error:
            self.refusal.say(error_text(error, {}))
            return
        self.data = None
        self.signals.show_rows([])
        self.refusal.say("")
        self._read()

    def _take(self, found: Any) -> None:
        if isinstance(found, Dataset):
            self.data = found
            is_new = not self.signals.rows
            self.signals.show_rows(self.signals.rows or [{"name": name} for name in found.tags])
            if is_new:
                self._mark(
                    [
                        {"name": name, "input": role_of(name)[0] == "op", "output": role_of(name)[0] == "pv"}
                        for name in found.tags
                    ]
                )
            self.charts_ready.emit(data_charts(found, self.unit.currentText()), self.path.name)
            return
        self.fit = fit = found
        assert self.data
        self.models.show_tables([paths_table(fit)])
        self.verdict.show_findings(fit.findings)
        self.charts_ready.emit(several_charts(fit), "The fit")
        self._turn(1)
        if verdict_of(fit.findings) == "refused":
            self.next.setEnabled(False)
            self.use.setEnabled(False)
            return
        rows = [[name, *each] for name, each in zip(fit.outputs, relative_gains(fit).tolist(), strict=True)]
        about = "Pair where it is near 1. A negative pair turns unstable when another loop is put in manual."
        self.pairing.show_tables([Table("Relative gain array", ["", *fit.rest], rows, about, heat=1)])
        suggested = suggest_pairs(fit)
        self.pairs.show_rows([{"name": name, "input": suggested.get(name)} for name in fit.outputs])

    def _mark(self, rows: list[Row]) -> None:
        assert self.data
        for each, was in zip(rows, self.signals.rows, strict=True):
            if each.get("input") and each.get("output"):
                each["input" if was.get("input") else "output"] = False
            each["rest"] = (
                each.get("rest", resting_value(self.data, each["name"])) if each.get("input") else None
            )
            each["form"] = each.get("form", get_args(Behaviour)[0]) if each.get("output") else None
        self.signals.show_rows(rows)

    def _use_for(self, job: str) -> None:
        assert self.fit
        self.model_made.emit(
            job, case_of_step_fit(self.fit, f"{self.path.stem} model", self.unit.currentText())
        )

    def _go_on(self) -> None:
        data, rows, index = self.data, self.signals.rows, self.pages.currentIndex()
        if index == 0 and data:
            inputs = {each["name"]: each["rest"] for each in rows if each.get("input")}
            outputs = {each["name"]: each["form"] for each in rows if each.get("output")}
            self.worker.start(lambda _: fit_step_test(data, inputs, outputs))
        elif index == 1:
            self._use_for(self.job) if self.job else self._turn(2)
        elif self.fit:
            pairs = {each["name"]: each["input"] for each in self.pairs.rows if each.get("input")}
            try:
                if unknown := set(pairs.values()) - set(self.fit.rest):
                    raise CaseError(f"'{unknown.pop()}' is not one of the inputs.")
                content = tuning_case(
                    self.fit,
                    pairs,
                    f"{self.path.stem} loops",
                    self.unit.currentText(),
                    parse_number(self.limit.text()),
                )
            except ValueError as error:
                self.refusal.say(str(error))
                return
            self.finished.emit(content)
