"""Read-only tables of results."""

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, Qt, QTimer
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import QTableView, QWidget

from tunewright.base.charts import PENS, Table, number_text
from widgets.common.basics import column, empty, label, tip
from widgets.common.grid import Index, Role, copy_cells
from widgets.common.theme import tinted

_PAUSE = 6  # milliseconds between two tables


class _Cells(QAbstractTableModel):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.table = Table("", [], [])
        self.order: list[int] = []

    def rowCount(self, parent: Index = QModelIndex()) -> int:  # noqa: B008
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: Index = QModelIndex()) -> int:  # noqa: B008
        return len(self.table.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if orientation == Qt.Orientation.Vertical or section >= len(self.table.columns):
            return None
        title = self.table.columns[section]
        return title if role == Role.DisplayRole else tip(title) if role == Role.ToolTipRole else None

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        if role not in (Role.DisplayRole, Role.EditRole, Role.ToolTipRole, Role.BackgroundRole):
            return None
        value, heat = self.table.rows[self.order[index.row()]][index.column()], self.table.heat
        if role == Role.BackgroundRole:
            is_hot = heat and isinstance(value, float) and value == value
            return tinted(PENS[value < 0], 0.7 * min(1, abs(value) / heat)) if is_hot else None
        if role == Role.DisplayRole:
            return f"{value:.2f}" if heat and isinstance(value, float) else number_text(value)
        return tip(number_text(value, 10)) if role == Role.ToolTipRole else number_text(value, 12)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        def key(i: int) -> tuple[bool, Any]:
            value = self.table.rows[i][column]
            return (False, value) if isinstance(value, int | float) else (True, str(value))

        self.layoutAboutToBeChanged.emit()
        held, before = self.persistentIndexList(), self.order
        self.order = list(range(len(self.table.rows)))
        if 0 <= column < len(self.table.columns):
            self.order.sort(key=key, reverse=order == Qt.SortOrder.DescendingOrder)
        places = {row: place for place, row in enumerate(self.order)}  # the selection follows its rows
        self.changePersistentIndexList(held, [self.index(places[before[i.row()]], i.column()) for i in held])
        self.layoutChanged.emit()


class TableView(QTableView):
    """Sorts on a click of its header. With `most_rows` it is as tall as its rows, up to that many."""

    def __init__(self, most_rows: int | None = 14) -> None:
        super().__init__()
        self.most_rows, self.cells = most_rows, _Cells(self)
        self.setModel(self.cells)
        self.setWordWrap(False)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        header = self.horizontalHeader()
        header.setStretchLastSection(True)
        header.setResizeContentsPrecision(10)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.sectionClicked.connect(lambda i: self.cells.sort(i, header.sortIndicatorOrder()))

    def show_table(self, table: Table) -> None:
        cells, old = self.cells, self.cells.table
        if list(old.columns) == list(table.columns) and len(old.rows) == len(table.rows):
            cells.table = table
            self.viewport().update()
        else:
            cells.beginResetModel()
            cells.table, cells.order = table, list(range(len(table.rows)))
            cells.endResetModel()
        metrics = self.fontMetrics()
        for i, title in enumerate(table.columns):
            texts = [
                title,
                *(["-0.00"] if table.heat and i else (number_text(row[i]) for row in table.rows[:100])),
            ]
            self.setColumnWidth(i, min(420, metrics.horizontalAdvance(max(texts, key=len)) + 22))
        if self.most_rows:
            rows = min(len(table.rows), self.most_rows) * self.verticalHeader().defaultSectionSize()
            self.setFixedHeight(rows + self.horizontalHeader().sizeHint().height() + 18)

    def chosen_rows(self) -> list[int]:
        return sorted({self.cells.order[index.row()] for index in self.selectedIndexes()})

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            copy_cells(self)
        else:
            super().keyPressEvent(event)


class TableStack(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.tables: Sequence[Table] = []
        self.setLayout(column())
        self._waiting: list[Table] = []
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._add_next)

    def show_tables(self, tables: Sequence[Table]) -> None:
        self.tables, layout = tables, self.layout()
        assert layout is not None
        empty(layout)
        self._waiting = list(tables)
        self._add_next()

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting)

    def _add_next(self) -> None:
        """One at a time, so that the window answers in between."""
        layout = self.layout()
        assert layout is not None
        for table in self._waiting[:1]:
            layout.addWidget(label(table.title, "heading"))
            if table.note:
                layout.addWidget(label(table.note, "quiet"))
            if table.rows:
                layout.addWidget(view := TableView())
                view.show_table(table)
        del self._waiting[:1]
        self._timer.start(_PAUSE) if self._waiting else self._timer.stop()
