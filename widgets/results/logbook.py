"""The logbook of trials that a person runs, and the dialog in which an entry is corrected."""

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QDialog, QLineEdit, QWidget

from tunewright.base.errors import CaseError
from tunewright.case.loading import parse_case
from tunewright.case.schema import Case
from tunewright.engine.logbook import Entry, corrected, logbook_table
from tunewright.measures.entered import ENTER, FAILED_CYCLE
from tunewright.runs.listing import StoredRun
from widgets.common.background import Background
from widgets.common.basics import Notice, button, column, label, row
from widgets.common.draft import Draft
from widgets.common.fields import Field
from widgets.common.grid import Grid, Row
from widgets.common.tables import TableView

_MOST_ROWS = 8  # of a grid, before it scrolls


def entry_grid(fields: Sequence[Field], rows: list[Row], refusal: Notice) -> Grid:
    """A small grid that keeps what is typed in it."""
    grid = Grid(fields, lambda _: [])
    grid.show_rows(rows)
    grid.edited.connect(grid.show_rows)
    grid.refused.connect(refusal.say)
    grid.setFixedHeight(34 + 26 * min(len(rows), _MOST_ROWS))
    return grid


class CorrectionDialog(QDialog):
    """It closes only on a correction that the run can take, which is then in `changes`."""

    def __init__(self, parent: QWidget, case: Case, number: int, entry: Entry) -> None:
        super().__init__(parent)
        self.case, self.entry, self.refusal = case, entry, Notice()
        self.changes: dict[str, Any] = {}
        self.setWindowTitle(f"Correct trial {number}")
        self.setMinimumWidth(440)
        self.settings, self.readings = (
            entry_grid(
                [Field("name", title, is_fixed=True), Field("value", heading)],
                [{"name": name, "value": value} for name, value in entry.get(key, {}).items()],
                self.refusal,
            )
            for key, title, heading in (
                ("settings", "Setting", "Really used"),
                ("numbers", "Result", "Value"),
            )
        )
        self.failed = QCheckBox(FAILED_CYCLE, checked=entry["choice"] == FAILED_CYCLE)
        self.note = QLineEdit(entry.get("note", ""), placeholderText="Note")
        hint = label(
            "The earlier entry stays in the logbook, and the search goes on from the corrected one.", "quiet"
        )
        buttons = row(None, button("Correct", self._take, tone="primary"), button("Cancel", self.reject))
        self.setLayout(
            layout := column(
                hint, self.settings, self.readings, self.failed, self.note, self.refusal, buttons
            )
        )
        layout.setContentsMargins(12, 12, 12, 12)
        self.settings.setVisible("settings" in entry)
        self.failed.setVisible(entry.get("may_fail", False))

    def _take(self) -> None:
        if blank := [each["name"] for each in self.settings.rows if "value" not in each]:
            self.refusal.say(f"Enter a value for {', '.join(blank)}.")
            return
        changes = {
            "settings": {each["name"]: each["value"] for each in self.settings.rows},
            "numbers": {each["name"]: each.get("value") for each in self.readings.rows},
            "choice": FAILED_CYCLE if self.failed.isChecked() else ENTER,
            "note": self.note.text().strip(),
        }
        try:
            corrected(self.case, self.entry, changes)
        except CaseError as error:
            self.refusal.say(str(error))
            return
        self.changes = changes
        self.accept()


class Logbook(QWidget):
    """Shows the trials, and asks its owner to store a correction."""

    correction_made = Signal(int, object)  # the trial's number, and the changes

    def __init__(self, case: Case, trials: Sequence[Entry]) -> None:
        super().__init__()
        self.case, self.trials, self.table = case, trials, logbook_table(trials)
        self.view, self.refusal = TableView(), Notice()
        self.view.show_table(self.table)
        self.view.setSelectionBehavior(TableView.SelectionBehavior.SelectRows)
        self.view.doubleClicked.connect(lambda _: self._correct())
        buttons = row(button("Correct this trial…", self._correct), None)
        self.setLayout(column(label(self.table.note, "quiet"), self.view, buttons, self.refusal, None))

    def _correct(self) -> None:
        numbers = {self.table.rows[i][0] for i in self.view.chosen_rows()}
        self.refusal.say("" if len(numbers) == 1 else "Select one trial in the logbook first.")
        if len(numbers) == 1:
            (number,) = numbers
            dialog = CorrectionDialog(self, self.case, number, self.trials[number - 1])
            if dialog.exec():
                self.correction_made.emit(number, dialog.changes)
            dialog.deleteLater()


class StoredLogbook(Logbook):
    """That of a stored run. `changed` comes once the run's result has been worked out again."""

    changed = Signal()

    def __init__(self, draft: Draft, run: StoredRun) -> None:
        super().__init__(parse_case(run.facts["case"], draft.path), run.logbook)
        self.run, self.worker = run, Background(self)
        self.correction_made.connect(self._store)
        self.worker.done.connect(lambda _: self.changed.emit())
        self.worker.failed.connect(self._fail)

    def _store(self, number: int, changes: Entry) -> None:
        from tunewright.runs.correcting import correct_trial

        self.setEnabled(False)
        self.worker.start(lambda _: correct_trial(self.case.path, self.run.folder, number, changes))

    def _fail(self, error: Exception) -> None:
        self.setEnabled(True)
        self.refusal.say(str(error))
        if not isinstance(error, CaseError):  # the correction is stored, and the run now shows this error
            self.changed.emit()
