"""The page on which the user gives a job its model and its log, and marks the signals' roles."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from app.guides.model import Model
from app.guides.recipe import Log, Marks, Recipe
from tunewright.base.errors import CaseError
from tunewright.case.edits import Content, put
from tunewright.case.log_file import LogFile
from tunewright.case.rewriting import fresh_text
from tunewright.case.schema import FORMAT
from tunewright.data.opening import open_data
from tunewright.runs.checking import from_text, prepare
from widgets.common.background import Background
from widgets.common.basics import Choice, Notice, button, column, file_to_open, label, row
from widgets.common.consent import may_run_code
from widgets.common.data_views import ReadingBar, data_charts
from widgets.common.fields import Field
from widgets.common.form import Form
from widgets.common.grid import WAS, Grid, Row
from widgets.common.jobs import JOBS
from widgets.common.reading import FoldedReading
from widgets.common.wording import error_text

_NAMES = (
    Field("name", "Name", is_fixed=True),
    Field("kind", "Is", is_fixed=True),
    Field("now", "Now", is_fixed=True),
)
_SUFFIXES = {"controllers": "loops", "mpc": "MPC", "sensor": "soft sensor", "setpoints": "set-points"}


class JobGuide(QWidget):
    has_own_trends = True
    charts_ready = Signal(object, str)
    finished = Signal(object)  # the content of the new case
    step_test_wanted = Signal()
    typing_wanted = Signal()

    def __init__(
        self, job: str, recipe: Recipe, folder: Path, models: list[Path], save: Callable[[Path], object]
    ) -> None:
        """`save` is called with a case before its model is read."""
        super().__init__()
        self.job, self.recipe, self.folder, self._save = job, recipe, folder, save
        self.manual_page = f"jobs/{job}.md"
        self.model: Model | None = None
        self.log: Log | None = None
        self.model_path: Path | None = None
        self.log_file: LogFile | None = None
        self.options: dict[str, Any] = {}
        self.reader, self.writer, self.refusal = Background(self), Background(self), Notice()
        self.reader.done.connect(self._show)
        self.writer.done.connect(self.finished)
        for worker in (self.reader, self.writer):
            worker.failed.connect(lambda error: self.refusal.say(error_text(error, {})))
        first = _NAMES if recipe.needs_model else (Field("name", "Setting", (str,)),)
        self.grid = Grid(
            [*first, *recipe.columns], self._names, "" if recipe.needs_model else "Add a setting…"
        )
        self.grid.applies = lambda each, field: each.get("kind") in recipe.columns[field]
        self.grid.edited.connect(self._mark)
        self.grid.refused.connect(self.refusal.say)
        self.grid.show_rows([])
        self.form = Form(recipe.options, self._names) if recipe.options else None
        self.make = button("Make the case and run it", self._write, tone="primary")
        title, purpose = JOBS[job]
        self.setLayout(
            layout := column(label(title, "title"), label(purpose, "quiet"), self._build_sources(models))
        )
        if self.form:
            self.form.edited.connect(self._take_option)
            self.form.show_values({})
            layout.addWidget(self.form)
        layout.addLayout(
            column(
                label(recipe.hint),
                self.grid,
                ReadingBar(self.reader, self.writer),
                self.refusal,
                row(None, self.make),
            ),
            1,
        )
        layout.setContentsMargins(10, 8, 4, 4)

    def _build_sources(self, models: list[Path]) -> Any:
        self.models, self.log_name = Choice(), label("none yet", "quiet")
        self.models.setPlaceholderText("Choose a case…")
        for path in models:
            self.models.addItem(path.stem, path)
        self.models.activated.connect(lambda: self.take(self.models.currentData(), self.log_file))
        rows = []
        if self.recipe.needs_model:
            rows += [
                row(
                    label("Model", "heading", False),
                    self.models,
                    button("From a step test…", self.step_test_wanted.emit),
                    button("Type one…", self.typing_wanted.emit),
                )
            ]
        if self.recipe.needs_log:
            rows += [
                row(
                    label("Log", "heading", False),
                    self.log_name,
                    button("Choose the log…", self._choose_log, "folder"),
                )
            ]
        for each in rows:
            each.setStretch(1, 1)
        self.reading = FoldedReading()
        self.reading.view.corrected.connect(self._correct)
        return column(*rows, self.reading)

    def _names(self, kind: str) -> list[str]:
        if kind == "tags":
            return ["", *self.log.data.tags] if self.log else []
        return self.model.signals if self.model else []

    def _choose_log(self) -> None:
        if path := file_to_open(self, "The log", self.folder):
            self.take(self.model_path, LogFile(path, {}))

    def _correct(self, keys: dict[str, Any]) -> None:
        assert self.log_file
        given = {key: value for key, value in (self.log_file.keys | keys).items() if value is not None}
        self.take(self.model_path, LogFile(self.log_file.path, given))

    def take(self, model: Path | None, log: LogFile | None) -> None:
        self.model_path, self.log_file = model, log if self.recipe.needs_log else None
        log, folder = self.log_file, self.folder
        self.log_name.setText(log.path.name if log else "none yet")
        self.refusal.say("")
        if model:
            self._save(model)
            if self.models.findText(model.stem) < 0:
                self.models.addItem(model.stem, model)
            self.models.setCurrentText(model.stem)

        def read(_: object) -> tuple[Model | None, Log | None]:
            found = Model(model, folder) if model else None
            unit = found.plant.time_unit if found else "s"
            return found, Log(log, open_data(log.path, log.source, time_unit=unit)) if log else None

        self.model = self.log = None
        self._show_reading("s")
        self.reader.start(read)

    def _show(self, found: tuple[Model | None, Log | None]) -> None:
        self.model, self.log = model, log = found
        self._show_reading(model.plant.time_unit if model else "s")
        if log:
            self.charts_ready.emit(
                data_charts(log.data, model.plant.time_unit if model else "s"), log.file.path.name
            )
        if model and self.recipe.needs_model:
            self.grid.show_rows(self.recipe.rows(model, log.data if log else None))
            self.options = self.recipe.defaults(model)
        elif model:
            self.grid.show_rows(
                [
                    {"name": n, "now": v, "unit": model.plant.units.get(n)}
                    for n, v in model.plant.inputs.items()
                ]
            )
        if self.form:
            self.form.show_values(self.options)

    def _show_reading(self, time_unit: str) -> None:
        if self.log_file:
            self.reading.view.show_file(*self.log_file, time_unit)

    def _take_option(self, key: str, value: object) -> None:
        put(self.options, (key,), value)
        assert self.form
        self.form.show_values(self.options)

    def _mark(self, rows: list[Row]) -> None:
        for each in rows:
            for field, kinds in self.recipe.columns.items():
                if kinds and each.get(field.key) not in (None, False) and each["kind"] not in kinds:
                    self.refusal.say(
                        f"“{field.title}” is for {' and '.join(kind + 's' for kind in kinds)}, and '{each['name']}' is not one."
                    )
                    return
        self.grid.show_rows(rows)

    def _write(self) -> None:
        recipe, model, log = self.recipe, self.model, self.log
        if (recipe.needs_model and not model) or (recipe.needs_log and not log):
            self.refusal.say(
                "Choose a log first." if model else "Choose a model first, or make one from a step test."
            )
            return
        if model and recipe.needs_model and not may_run_code(self, model.case):
            return
        rows = [{key: value for key, value in each.items() if key != WAS} for each in self.grid.rows]
        marks = Marks(model, log, rows, dict(self.options))  # type: ignore[arg-type]
        name, folder = (
            f"{model.title} {_SUFFIXES.get(self.job, self.job)}" if model else self.job,
            self.folder,
        )

        def write(_: object) -> Content:
            content = {"format": FORMAT, "name": name} | _without_empty_tables(recipe.write(marks))
            try:
                prepare(from_text(fresh_text(content), folder / name))
            except CaseError as error:
                raise CaseError(error.cause[:1].upper() + error.cause[1:]) from None
            return content

        self.refusal.say("")
        self.writer.start(write)


def _without_empty_tables(content: Content) -> Content:
    return content | {"plant": {key: value for key, value in content["plant"].items() if value != {}}}
