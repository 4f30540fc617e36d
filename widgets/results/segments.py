"""The segments of a run: a sortable table, and the editing of their borders."""

import tomllib
from typing import Any

import numpy as np
from PySide6.QtCore import QIdentityProxyModel, QItemSelectionModel, Qt, Signal
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QTableView, QWidget

from tunewright.base.errors import CaseError
from tunewright.case.edits import table_at
from tunewright.case.loading import parse_case
from tunewright.engine.registry import find_engine
from tunewright.engine.results import Offer
from tunewright.engine.segments import (
    SegmentingEngine,
)
from tunewright.engine.views import Segments
from tunewright.runs.listing import StoredRun
from widgets.common.basics import Notice, button, column, label, row, tip
from widgets.common.draft import Draft
from widgets.common.grid import Index, Role
from widgets.common.tables import TableView
from widgets.common.trends.stack import ChartStack

_SHORTEST_SPLIT = 4  # rows, which leaves two on either side

_HINT = (
    "Drag a border on the trends to move it. Double-click a band to split it there, or a border to remove it."
)


class _Ticks(QIdentityProxyModel):
    """Puts a tick box in one column. Unlike a selection, ticks outlast a click elsewhere."""

    def __init__(self, table: TableView, place: int, ticked: list[int]) -> None:
        super().__init__(table)
        self.cells, self.place, self.ticked = table.cells, place, set(ticked)
        self.setSourceModel(table.cells)

    def flags(self, index: Index) -> Qt.ItemFlag:
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsUserCheckable if index.column() == self.place else flags

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        if index.column() != self.place:
            return super().data(index, role)
        is_ticked = self.cells.order[index.row()] in self.ticked
        if role == Role.CheckStateRole:
            return Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked
        return ("yes" if is_ticked else "no") if role in (Role.DisplayRole, Role.EditRole) else None

    def setData(self, index: Index, value: Any, role: int = Role.EditRole) -> bool:
        if role != Role.CheckStateRole:
            return False
        change = self.ticked.add if Qt.CheckState(value) == Qt.CheckState.Checked else self.ticked.discard
        change(self.cells.order[index.row()])
        self.dataChanged.emit(index, index)
        return True


class SegmentsPanel(QWidget):
    """An edit of the borders is an offer: it changes the case, which can be undone, and runs it again."""

    offered = Signal(object)

    def __init__(self, run: StoredRun, view: Segments, draft: Draft) -> None:
        super().__init__()
        assert run.answer
        self.result, self.view, self._run, self._draft = run.answer, view, run, draft
        self.listed = next(table for table in self.result.tables if table.title == view.table)
        self.borders = [first for first, _ in view.rows[1:]]
        self._row_x = next(chart.row_x for chart in self.result.charts if chart.row_x is not None)
        self.table, self.refusal, self.validation = TableView(12), Notice(), QComboBox()
        self.table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.ticks: _Ticks | None = None
        self.kept = Notice("")
        if view.ticks:
            self.ticks = _Ticks(self.table, list(self.listed.columns).index(view.ticks), view.selected)
            self.table.setModel(self.ticks)
            self.ticks.dataChanged.connect(self._count)
            self._count()
        self.table.show_table(self.listed)
        edits = row(
            button("Split", self._split_chosen),
            button("Merge", self._merge_chosen),
            button("Find the borders afresh", lambda: self._set_borders(None, "Find the borders afresh")),
            None,
        )
        hint = label(f"{_HINT} {self.listed.note}", "quiet")
        self.setLayout(
            column(
                label(view.table, "heading"),
                self.table,
                self.kept,
                self._action_row(),
                edits,
                self.refusal,
                hint,
            )
        )

    def _chosen(self) -> list[int]:
        return sorted(self.ticks.ticked) if self.ticks else self.table.chosen_rows()

    def _count(self) -> None:
        view, ticked = self.view, self._chosen()
        total, usable, dropped = view.rows[-1][1] + 1, sum(view.in_use), sum(view.in_use[i] for i in ticked)
        numbers = ", ".join(str(i + 1) for i in ticked)
        going = f"To be left out: segment{'s' * (len(ticked) > 1)} {numbers} ({dropped:,} rows)."
        earlier = f" The case leaves out {total - usable:,} already." * (usable < total)
        self.kept.say(
            f"{going if ticked else 'Nothing is ticked.'} {usable - dropped:,} of {total:,} rows are kept.{earlier}"
        )

    def _action_row(self) -> QHBoxLayout:
        view, flags = self.view, QItemSelectionModel.SelectionFlag
        for i in () if self.ticks else view.selected:
            self.table.selectionModel().select(self.table.cells.index(i, 0), flags.Select | flags.Rows)
        act = button(view.action, self._act, tone="primary" if view.makes_case else "")
        act.setToolTip(tip(view.hint))
        if not view.usable:
            return row(act, None)
        self.validation.setAccessibleName("Segment kept for validation")
        self.validation.addItem("no validation", None)
        for i in view.usable:
            self.validation.addItem(f"validate on segment {i + 1}", i)
        self.validation.setCurrentIndex(max(0, self.validation.findData(view.validation)))
        return row(act, self.validation, None)

    def listen_to(self, stack: ChartStack) -> None:
        stack.border_dragged.connect(self._move)
        stack.border_toggled.connect(self._toggle)

    def _act(self) -> None:
        facts, makes_case = self._run.facts, self.view.makes_case
        if not (makes_case or self._is_current()):
            return
        try:
            engine = find_engine(facts["engine"])
            case = parse_case(facts["case"], self._draft.path) if makes_case else self._draft.case
            assert case and isinstance(engine, SegmentingEngine)
            offer = engine.act_on(self.result, case, self._chosen(), self.validation.currentData())
        except CaseError as error:
            self.refusal.say(str(error))
            return
        self.offered.emit(offer)

    def _is_current(self) -> bool:
        """Whether a row's number still means in the case what it did in the run. Says so if not."""

        def basis(content: dict[str, Any]) -> tuple[Any, ...]:
            engine, source = table_at(content, "engine"), table_at(content, "data", self.view.data)
            return engine.get("name"), engine.get("data"), source.get("file"), source.get("resample")

        is_same = self._draft.case is not None and basis(self._draft.content) == basis(
            tomllib.loads(self._run.facts["case"])
        )
        self.refusal.say(
            "" if is_same else "The case has changed since this run. Run it again to edit its segments."
        )
        return is_same

    def _row_at(self, x: float) -> int:
        return int(np.abs(self._row_x - x).argmin())

    def _move(self, number: int, x: float) -> None:
        """Not past its neighbours."""
        (begin, _), (border, end) = self.view.rows[number : number + 2]
        moved = max(min(self._row_at(x), end - 1), min(begin + 2, border))
        self._set_borders([*self.borders[:number], moved, *self.borders[number + 1 :]], "Move a border")

    def _toggle(self, number: int, x: float) -> None:
        if number >= 0:
            self._set_borders(self.borders[:number] + self.borders[number + 1 :], "Merge segments")
        elif 0 < (new := self._row_at(x)) < self.view.rows[-1][1]:
            self._set_borders([*self.borders, new], "Split a segment")

    def _split_chosen(self) -> None:
        chosen = [self.view.rows[i] for i in self.table.chosen_rows()]
        middles = [(first + last + 1) // 2 for first, last in chosen if last - first + 1 >= _SHORTEST_SPLIT]
        if middles:
            self._set_borders([*self.borders, *middles], "Split a segment")
        else:
            self.refusal.say("Select a segment of four rows or more, to cut it in half.")

    def _merge_chosen(self) -> None:
        chosen = self.table.chosen_rows()
        inner = {self.view.rows[i][0] for i in chosen if i - 1 in chosen}
        if inner:
            self._set_borders([border for border in self.borders if border not in inner], "Merge segments")
        else:
            self.refusal.say("Select two or more neighbouring segments, with Ctrl or Shift, to merge them.")

    def _set_borders(self, borders: list[int] | None, what: str) -> None:
        fixed = set(self.view.fixed)
        offer = Offer(what, [(("engine", "borders"), borders and sorted(set(borders)))], runs=True)
        if not self._is_current():
            return
        if borders is not None and not fixed <= set(borders):
            self.refusal.say(
                "That border is the edge of a period left out. Change the period on the Data page."
            )
        elif borders is None or set(borders) != set(self.borders):
            self.offered.emit(offer)
