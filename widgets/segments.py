"""The segments of a run: a sortable table, and the editing of their borders."""

import tomllib
from typing import Any

import numpy as np
from PySide6.QtCore import QItemSelectionModel, Signal
from PySide6.QtWidgets import QComboBox, QTableView, QWidget

from tunewright.case.edits import table_at
from tunewright.engine import Offer, Result
from tunewright.errors import CaseError
from tunewright.segments import CALIBRATE, TABLE, calibration_offer, drop_faulty_offers
from tunewright.views import Table
from widgets.basics import Notice, button, column, label, row
from widgets.draft import Draft
from widgets.tables import TableView
from widgets.trends.stack import ChartStack

_HINT = (
    "Drag a border on the trends to move it. Double-click a band to split it there, or a border to remove it."
)


def segment_table(result: Result) -> Table | None:
    """The table with a row for each segment, if the run cut a history."""
    if "segments" not in result.details or all(chart.row_x is None for chart in result.charts):
        return None
    fitting = [table for table in result.tables if len(table.rows) == len(result.segments)]
    return next((table for table in fitting if table.title.startswith(TABLE)), None)


class SegmentsPanel(QWidget):
    """An edit of the borders is an offer: it changes the case, which can be undone, and runs it again."""

    offered = Signal(object)

    def __init__(self, result: Result, case_text: str, draft: Draft) -> None:
        super().__init__()
        table = segment_table(result)
        assert table is not None
        self.result, self._case_text, self._draft = result, case_text, draft
        self.segments: list[dict[str, Any]] = result.segments
        self.borders: list[int] = [segment["first"] for segment in self.segments[1:]]
        self._row_x = next(chart.row_x for chart in result.charts if chart.row_x is not None)
        self.table, self.refusal, self.validation = TableView(12), Notice(), QComboBox()
        self.table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.table.show_table(table)
        edits = row(
            button("Split", self._split_chosen),
            button("Merge", self._merge_chosen),
            button("Find the borders afresh", lambda: self._set_borders(None, "Find the borders afresh")),
            None,
        )
        self.setLayout(layout := column(label(table.title, "heading"), self.table))
        if "chosen" in result.details:
            layout.addLayout(self._calibration_row())
        else:
            edits.insertWidget(2, drop := button("Drop the selected", self._drop_chosen))
            drop.setToolTip("Take the selected rows for the faulty ones, whatever the table says.")
        for part in (edits, column(self.refusal, label(f"{_HINT} {table.note}", "quiet"))):
            layout.addLayout(part)

    def _calibration_row(self) -> Any:
        self.validation.setAccessibleName("Segment kept for validation")
        self.validation.addItem("no validation", None)
        for i, segment in enumerate(self.segments):
            if segment["used"]:
                self.validation.addItem(f"validate on segment {i + 1}", i)
        self.validation.setCurrentIndex(max(0, self.validation.findData(self.result.validation)))
        flags = QItemSelectionModel.SelectionFlag
        for i in self.result.chosen:
            self.table.selectionModel().select(self.table.cells.index(i, 0), flags.Select | flags.Rows)
        calibrate = button(CALIBRATE, self._calibrate, tone="primary")
        calibrate.setToolTip("Make a calibration case from the selected rows. Select several with Ctrl.")
        return row(calibrate, self.validation, None)

    def listen_to(self, stack: ChartStack) -> None:
        stack.border_dragged.connect(self._move)
        stack.border_toggled.connect(self._toggle)

    def _calibrate(self) -> None:
        chosen, check = self.table.chosen_rows(), self.validation.currentData()
        try:
            offer = calibration_offer(self._case_text, self.result.details, chosen, check)
        except CaseError as error:
            self.refusal.say(str(error))
            return
        self.offered.emit(offer)

    def _drop_chosen(self) -> None:
        """A planned test is unlike the baseline too, and only the user knows that it was no fault."""
        chosen, case = self.table.chosen_rows(), self._draft.case
        if not 0 < len(chosen) < len(self.segments):
            self.refusal.say("Select the segments to drop, and leave at least one.")
        elif self._is_current() and case:
            marked = [segment | {"faulty": i in chosen} for i, segment in enumerate(self.segments)]
            self.offered.emit(drop_faulty_offers(case, self.result.data, marked)[0])

    def _is_current(self) -> bool:
        """Whether a row's number still means in the case what it did in the run. Says so if not."""

        def basis(content: dict[str, Any]) -> tuple[Any, ...]:
            engine, source = table_at(content, "engine"), table_at(content, "data", self.result.data)
            return engine.get("name"), engine.get("data"), source.get("file"), source.get("resample")

        is_same = self._draft.case is not None and basis(self._draft.content) == basis(
            tomllib.loads(self._case_text)
        )
        self.refusal.say(
            "" if is_same else "The case has changed since this run. Run it again to edit its segments."
        )
        return is_same

    def _row_at(self, x: float) -> int:
        return int(np.abs(self._row_x - x).argmin())

    def _move(self, number: int, x: float) -> None:
        """Not past its neighbours."""
        before, after = self.segments[number : number + 2]
        moved = max(min(self._row_at(x), after["last"] - 1), min(before["first"] + 2, after["first"]))
        self._set_borders([*self.borders[:number], moved, *self.borders[number + 1 :]], "Move a border")

    def _toggle(self, number: int, x: float) -> None:
        if number >= 0:
            self._set_borders(self.borders[:number] + self.borders[number + 1 :], "Merge segments")
        elif 0 < (new := self._row_at(x)) < self.segments[-1]["last"]:
            self._set_borders([*self.borders, new], "Split a segment")

    def _split_chosen(self) -> None:
        chosen = [self.segments[i] for i in self.table.chosen_rows()]
        middles = [(s["first"] + s["last"] + 1) // 2 for s in chosen if s["last"] - s["first"] >= 3]
        if middles:
            self._set_borders([*self.borders, *middles], "Split a segment")
        else:
            self.refusal.say("Select a segment of four rows or more, to cut it in half.")

    def _merge_chosen(self) -> None:
        chosen = self.table.chosen_rows()
        inner = {self.segments[i]["first"] for i in chosen if i - 1 in chosen}
        if inner:
            self._set_borders([border for border in self.borders if border not in inner], "Merge segments")
        else:
            self.refusal.say("Select two or more neighbouring segments, with Ctrl or Shift, to merge them.")

    def _set_borders(self, borders: list[int] | None, what: str) -> None:
        fixed = set(self.result.details.get("fixed_boundaries", ()))
        offer = Offer(what, [(("engine", "borders"), borders and sorted(set(borders)))], runs=True)
        if not self._is_current():
            return
        if borders is not None and not fixed <= set(borders):
            self.refusal.say(
                "That border is the edge of a period left out. Change the period on the Data page."
            )
        elif borders is None or set(borders) != set(self.borders):
            self.offered.emit(offer)
