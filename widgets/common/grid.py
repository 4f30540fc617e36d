"""A table that edits like a spreadsheet."""

import csv
import io
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any

from PySide6.QtCore import (
    QAbstractItemModel,
    QAbstractTableModel,
    QModelIndex,
    QPersistentModelIndex,
    Qt,
    Signal,
)
from PySide6.QtGui import QColor, QKeyEvent, QKeySequence
from PySide6.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QComboBox,
    QLineEdit,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
    QWidget,
)

from tunewright.base.csv_files import inert
from tunewright.base.findings import HEADLINES
from widgets.common.basics import tip
from widgets.common.fields import Field, Names, value_text
from widgets.common.theme import colours, tinted
from widgets.common.verdict import verdict_for_clipboard

Index = QModelIndex | QPersistentModelIndex
Row = dict[str, Any]
Role = Qt.ItemDataRole
WAS = "\0was"  # in a row, the name that it had before the edit


def copy_cells(view: QAbstractItemView) -> None:
    lines: dict[int, list[object]] = {}
    for index in sorted(view.selectionModel().selectedIndexes(), key=lambda i: (i.row(), i.column())):
        text = index.data(Role.EditRole) or index.data() or ""
        is_number = (
            text.lstrip("+-").replace(".", "").replace("e", "").replace("-", "").replace("+", "").isdigit()
        )
        lines.setdefault(index.row(), []).append(text if is_number else inert(text))
    buffer, verdict = io.StringIO(), [[line] for line in verdict_for_clipboard(view).splitlines()]
    csv.writer(buffer, "excel-tab", lineterminator="\n").writerows([*lines.values(), *verdict])
    QApplication.clipboard().setText(buffer.getvalue())


class FieldDelegate(QStyledItemDelegate):
    """Edits a cell as text, with a list of choices where its field has any."""

    typed = Signal(QModelIndex, str)

    def __init__(self, parent: QWidget, field_at: Callable[[Index], Field | None], names: Names) -> None:
        super().__init__(parent)
        self._field_at, self._names = field_at, names

    def createEditor(self, parent: QWidget, option: QStyleOptionViewItem, index: Index) -> QWidget:
        field = self._field_at(index)
        if field is None or field.is_fixed:
            return None  # type: ignore[return-value]
        if not (choices := field.choices(self._names)):
            return QLineEdit(parent, frame=False)
        box = QComboBox(parent, editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)
        box.addItems(choices)
        box.setCompleter(None)  # type: ignore[arg-type]  # completing as one types would turn 'y1' into 'y10'
        box.view().setMinimumWidth(min(400, box.view().sizeHintForColumn(0) + 30))
        return box

    def setEditorData(self, editor: QWidget, index: Index) -> None:
        line = editor.lineEdit() if isinstance(editor, QComboBox) else editor
        assert isinstance(line, QLineEdit)
        line.setText((index.data(Role.UserRole) or index.data(Role.EditRole) or "").strip())
        line.selectAll()

    def setModelData(self, editor: QWidget, model: QAbstractItemModel, index: Index) -> None:
        self.typed.emit(
            model.index(index.row(), index.column(), index.parent()),
            editor.currentText() if isinstance(editor, QComboBox) else editor.property("text"),
        )


class _Rows(QAbstractTableModel):
    ticked = Signal(QModelIndex, str)

    def __init__(self, grid: "Grid") -> None:
        super().__init__(grid)
        self.grid = grid

    def rowCount(self, parent: Index = QModelIndex()) -> int:  # noqa: B008
        return 0 if parent.isValid() else len(self.grid.rows) + bool(self.grid.new_row_hint)

    def columnCount(self, parent: Index = QModelIndex()) -> int:  # noqa: B008
        return len(self.grid.fields)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if orientation == Qt.Orientation.Vertical:
            return None
        field = self.grid.fields[section]
        return (
            field.title if role == Role.DisplayRole else tip(field.help) if role == Role.ToolTipRole else None
        )

    def flags(self, index: Index) -> Qt.ItemFlag:
        field, flags = (
            self.grid.fields[index.column()],
            Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable,
        )
        if field.is_fixed or (index.row() == len(self.grid.rows) and index.column()):
            return flags
        return flags | (Qt.ItemFlag.ItemIsUserCheckable if field.is_tick else Qt.ItemFlag.ItemIsEditable)

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        grid, field = self.grid, self.grid.fields[index.column()]
        is_new = index.row() == len(grid.rows)
        value = None if is_new else grid.rows[index.row()].get(field.key)
        if role == Role.ForegroundRole:
            return QColor(colours().quiet) if value is None or field.is_fixed else None
        if is_new:
            return grid.new_row_hint if role == Role.DisplayRole and not index.column() else None
        if role == Role.BackgroundRole:
            is_faulty = grid.fault[:1] == (grid.rows[index.row()].get(WAS),) and grid.fault[1:2] in (
                (),
                (field.key,),
            )
            return tinted(colours().danger, 0.18) if is_faulty else None
        if field.is_tick and grid.applies(grid.rows[index.row()], field):
            is_on = field.default if value is None else value
            return (
                (Qt.CheckState.Checked if is_on else Qt.CheckState.Unchecked)
                if role == Role.CheckStateRole
                else None
            )
        if role == Role.DisplayRole:
            return value_text(field.default if value is None else value)
        if role == Role.ToolTipRole:
            return tip(value_text(value, exact=True))
        return value_text(value, exact=True) if role == Role.EditRole else None

    def setData(self, index: Index, value: Any, role: int = Role.EditRole) -> bool:
        if role == Role.CheckStateRole:
            self.ticked.emit(
                self.index(index.row(), index.column()), str(Qt.CheckState(value) == Qt.CheckState.Checked)
            )
        return True


class Grid(QTableView):
    """Typing in one of several selected cells sets its column in all their rows. Nothing changes here:
    `edited` carries the rows as they should be, and the owner shows them back."""

    edited = Signal(object)
    refused = Signal(str)

    def __init__(
        self, fields: Sequence[Field], names: Names, new_row_hint: str = "", named: bool = True
    ) -> None:
        super().__init__()
        self.fields, self.new_row_hint, self.named = list(fields), new_row_hint, named
        self.rows: list[Row] = []
        self.applies: Callable[[Row, Field], bool] = lambda *_: True  # if not, a cell has no box to tick
        self.fault: tuple[str | int, ...] = ()
        self._model = _Rows(self)
        self.setModel(self._model)
        delegate = FieldDelegate(self, lambda index: self.fields[index.column()], names)
        self.setItemDelegate(delegate)
        delegate.typed.connect(self._type)
        self._model.ticked.connect(self._type)
        self.setWordWrap(False)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 10)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setResizeContentsPrecision(40)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.addAction("Copy", lambda: copy_cells(self))
        self.addAction("Paste", self.paste)
        if new_row_hint:
            self.addAction("Remove rows", self.remove_rows)

    def show_rows(self, rows: list[Row], fault: tuple[str | int, ...] = ()) -> None:
        """`fault` is the name of a row to mark, and perhaps its key."""
        first = self.fields[0].key
        rows = [row | {WAS: row.get(first) if self.named else i} for i, row in enumerate(rows)]
        old, self.fault = self.rows, fault
        # Rows come and go at the end, not by a reset, which would drop the selection and an open editor.
        if len(rows) > len(old):
            self._model.beginInsertRows(
                QModelIndex(), len(old) + bool(self.new_row_hint), len(rows) + bool(self.new_row_hint) - 1
            )
            self.rows = rows
            self._model.endInsertRows()
        elif len(rows) < len(old):
            self._model.beginRemoveRows(QModelIndex(), len(rows), len(old) - 1)
            self.rows = rows
            self._model.endRemoveRows()
        self.rows = rows
        if rows != old or not rows:
            for i, field in enumerate(self.fields[:-1]):
                wanted = max(self.sizeHintForColumn(i) + 14, self.horizontalHeader().sectionSizeHint(i))
                self.setColumnWidth(i, min(240, max(wanted, 84 if field.offers or field.options else 52)))
        self.viewport().update()

    def _type(self, cell: QModelIndex, text: str) -> None:
        row, column = cell.row(), cell.column()
        rows = {index.row() for index in self.selectedIndexes()} - {len(self.rows)}
        if row not in rows or (column == 0 and self.named):
            rows = {row}
        self._apply([(each, column, text) for each in sorted(rows)])

    def _apply(self, cells: list[tuple[int, int, str]]) -> None:
        rows = [dict(row) for row in self.rows]
        try:
            for row, column, text in cells:
                if column >= len(self.fields) or (field := self.fields[column]).is_fixed:
                    continue
                if row >= len(rows) and (not self.new_row_hint or not text.strip()):
                    continue
                rows += [{} for _ in range(row + 1 - len(rows))]
                try:
                    rows[row][field.key] = field.parse(text)
                except ValueError as error:
                    raise ValueError(f"Row {row + 1}, {field.title}: {error}") from None
            names = [row.get(self.fields[0].key) for row in rows] if self.named else []
            if None in names:
                raise ValueError(f"Row {names.index(None) + 1} needs a name.")
            if len(set(names)) < len(names):
                raise ValueError(f"There is already a row called '{max(names, key=names.count)}'.")
        except ValueError as error:
            self.refused.emit(f"{error} Nothing was changed.")
            return
        self.refused.emit("")
        if rows != self.rows:
            self.edited.emit(
                [{key: value for key, value in row.items() if value is not None} for row in rows]
            )

    def paste(self) -> None:
        """A block goes in at the current cell. One that begins with names updates those rows or adds them."""
        text = QApplication.clipboard().text()
        lines = [
            line
            for line in csv.reader(io.StringIO(text, newline=""), "excel-tab")
            if any(map(str.strip, line))
        ]
        lines = list(
            takewhile(lambda line: line[0] not in HEADLINES.values(), lines)
        )  # a copied result ends so
        selected = sorted((index.row(), index.column()) for index in self.selectedIndexes()) or [
            (len(self.rows), 0)
        ]
        top, left = selected[0]
        if len(lines) == 1 and len(lines[0]) == 1:
            self._apply([(row, column, lines[0][0]) for row, column in selected])
            return
        targets = list(range(top, top + len(lines)))
        if left == 0 and self.named:
            places = {row[WAS]: i for i, row in enumerate(self.rows)}
            lines = [
                line for line in lines if line[0].strip() != self.fields[0].title or line[0].strip() in places
            ]
            targets = [places.setdefault(line[0].strip(), len(places)) for line in lines]
        self._apply(
            [
                (row, left + j, cell)
                for row, line in zip(targets, lines, strict=True)
                for j, cell in enumerate(line)
            ]
        )

    def remove_rows(self) -> None:
        gone = {index.row() for index in self.selectedIndexes()}
        self.edited.emit([row for i, row in enumerate(self.rows) if i not in gone])

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Paste):
            self.paste()
        elif event.matches(QKeySequence.StandardKey.Copy):
            copy_cells(self)
        elif event.key() == Qt.Key.Key_Delete:
            if self.new_row_hint and any(index.column() == 0 for index in self.selectedIndexes()):
                self.remove_rows()
            else:
                self._apply([(index.row(), index.column(), "") for index in self.selectedIndexes()])
        else:
            super().keyPressEvent(event)


def rows_of(table: dict[str, Any], key: str = "name") -> list[Row]:
    """A table of tables as rows; a plain value stands under 'value'."""
    return [
        (item if isinstance(item, dict) else {"value": item}) | {key: name} for name, item in table.items()
    ]


def table_of(rows: list[Row], *dropped: str) -> dict[str, Row]:
    return {row["name"]: {k: v for k, v in row.items() if k not in ("name", WAS, *dropped)} for row in rows}


def renames(rows: list[Row]) -> list[tuple[str, str]]:
    return [(row[WAS], row["name"]) for row in rows if row.get(WAS, row["name"]) != row["name"]]
