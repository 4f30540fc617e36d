"""A form generated from a pydantic model."""

import typing
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QMenu, QToolButton, QWidget

from tunewright.base.sections import alternatives, is_model
from widgets.common.basics import Choice, caption, column, label, row
from widgets.common.fields import Field, Names, describe, extra, fields_of, value_text
from widgets.common.grid import WAS, Grid, Row, rows_of, table_of


class Form(QWidget):
    """`edited` carries a key and its new value, or None to go back to the default."""

    edited = Signal(str, object)
    refused = Signal(str)

    def __init__(
        self, model: type[BaseModel], names: Names, keys: Collection[str] | None = None, helps: bool = True
    ) -> None:
        super().__init__()
        self.names = names
        self.editors: dict[str, QWidget] = {}
        self._showers: dict[str, Callable[[Any], None]] = {}
        self._rows: dict[str, list[QWidget]] = {}
        self._values: dict[str, Any] = {}
        # Not QFormLayout, which lets rows overlap once a line of help wraps.
        usual, folded = QGridLayout(), QGridLayout()
        for layout in (usual, folded):
            layout.setColumnStretch(1, 1)
            layout.setVerticalSpacing(3)
        self.advanced = QWidget(visible=False)
        self.advanced.setLayout(folded)
        folded.setContentsMargins(0, 0, 0, 0)
        for name, info in model.model_fields.items():
            field = describe(name, info)
            if keys is not None and field.key not in keys:
                continue
            layout = folded if extra(info, "advanced") else usual
            self.editors[field.key] = editor = self._editor(field, info)
            editor.setAccessibleName(field.title)
            editor.setToolTip(field.help)
            self._rows[field.key] = _add_row(layout, field.title, editor, field.help * helps)
        self.unfold = QToolButton(
            text="Advanced", checkable=True, autoRaise=True, arrowType=Qt.ArrowType.RightArrow
        )
        self.unfold.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.unfold.toggled.connect(self._unfold)
        self.setLayout(column(usual, self.unfold, self.advanced))
        self.unfold.setVisible(folded.count() > 0)

    def _unfold(self, is_open: bool) -> None:
        self.advanced.setVisible(is_open)
        self.unfold.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)

    def show_only(self, keys: Collection[str]) -> None:
        for key, widgets in self._rows.items():
            for widget in widgets:
                widget.setVisible(key in keys)

    def show_values(self, values: dict[str, Any]) -> None:
        self._values = values
        for key, show in self._showers.items():
            show(values.get(key))

    def _take_text(self, field: Field, text: str) -> None:
        try:
            value = field.parse(text)
        except ValueError as error:
            self.refused.emit(f"{field.title}: {error}")
            return
        self.refused.emit("")
        if value != self._values.get(field.key):
            self.edited.emit(field.key, value)

    def _editor(self, field: Field, info: FieldInfo) -> QWidget:
        kind = alternatives(info.annotation)[0]
        members = alternatives(typing.get_args(kind)[-1]) if field.types[0] in (dict, list) else []
        if field.types[0] is dict or (members and is_model(members[0])):
            return self._grid(field, members, extra(info, "value_offers") or "")
        if is_model(kind) and not field.offers:
            inner = Form(kind, self.names)
            inner.edited.connect(partial(self._take_inner, field.key))
            inner.refused.connect(self.refused)
            self._showers[field.key] = lambda value: inner.show_values(
                value if isinstance(value, dict) else {}
            )
            return inner
        if field.is_tick:
            tick = QCheckBox()
            tick.clicked.connect(lambda on: self.edited.emit(field.key, None if on == field.default else on))
            self._showers[field.key] = lambda value: tick.setChecked(
                bool(field.default if value is None else value)
            )
            return tick
        if (field.options or field.offers) and list not in field.types:
            return self._choice(field)
        line = QLineEdit(placeholderText=value_text(field.default))
        line.editingFinished.connect(lambda: line.setModified(False))
        line.editingFinished.connect(lambda: self._take_text(field, line.text()))
        self._showers[field.key] = lambda value: _show_text(line, value)
        if not field.offers:
            return line
        pick = QToolButton(text="Pick", popupMode=QToolButton.ToolButtonPopupMode.InstantPopup)
        pick.setMenu(menu := QMenu(pick))
        menu.aboutToShow.connect(partial(self._offer_ticks, field, menu))
        both = QWidget()
        both.setLayout(row(line, pick))
        both.setFocusProxy(line)
        return both

    def _take_inner(self, key: str, inner_key: str, value: Any) -> None:
        table = dict(self._values.get(key) or {}) | {inner_key: value}
        self.edited.emit(key, {name: item for name, item in table.items() if item is not None} or None)

    def _offer_ticks(self, field: Field, menu: QMenu) -> None:
        menu.clear()
        chosen = list(self._values.get(field.key) or [])
        for name in field.choices(self.names):
            after = [other for other in chosen if other != name] if name in chosen else [*chosen, name]
            action = menu.addAction(caption(name), partial(self.edited.emit, field.key, after or None))
            action.setCheckable(True)
            action.setChecked(name in chosen)

    def _choice(self, field: Field) -> Choice:
        box = Choice()
        box.setEditable(bool(field.offers))
        box.textActivated.connect(partial(self._take_text, field))
        if line := box.lineEdit():
            box.setCompleter(None)  # type: ignore[arg-type]
            box.setInsertPolicy(Choice.InsertPolicy.NoInsert)
            line.editingFinished.connect(lambda: line.setModified(False))
            line.editingFinished.connect(lambda: self._take_text(field, box.currentText()))

        def show(value: Any) -> None:
            text, choices = (
                value_text(field.default if value is None else value, True),
                field.choices(self.names),
            )
            if not (line and line.hasFocus() and line.isModified()):
                box.offer(
                    list(dict.fromkeys([*([""] if field.default is None else []), *choices, text])), text
                )

        self._showers[field.key] = show
        return box

    def _grid(self, field: Field, members: list[Any], value_offers: str) -> Grid:
        is_named, has_tables = field.types[0] is dict, is_model(members[0])
        fields = (
            list(fields_of(members[0]).values())
            if has_tables
            else [Field("value", "Value", tuple(members), offers=value_offers)]
        )
        grid = Grid(
            [Field("name", "Name", (str,), offers=field.offers)] * is_named + fields,
            self.names,
            "Add…",
            is_named,
        )
        grid.refused.connect(self.refused)

        def show(value: Any) -> None:
            rows = rows_of(value) if isinstance(value, dict) else value if isinstance(value, list) else []
            grid.show_rows([each for each in rows if isinstance(each, dict)])
            grid.setFixedHeight(48 + min(len(rows) + 1, 9) * grid.verticalHeader().defaultSectionSize())

        def take(rows: list[Row]) -> None:
            if not is_named:
                value: Any = [{key: item for key, item in each.items() if key != WAS} for each in rows]
            elif has_tables:
                value = table_of(rows)
            else:
                value = {
                    each["name"]: each.get("value", 0 if float in members else each["name"]) for each in rows
                }
            self.edited.emit(field.key, value or None)

        grid.edited.connect(take)
        self._showers[field.key] = show
        return grid


def _add_row(layout: QGridLayout, title: str, editor: QWidget, help_text: str) -> list[QWidget]:
    """A table goes beneath its title, and any other editor beside it."""
    is_wide, first = isinstance(editor, Grid | Form), layout.rowCount()
    widgets: list[QWidget] = [label(title, "heading" * is_wide, wrap=False), editor]
    layout.addWidget(widgets[0], first, 0, 1, 1 + is_wide)
    layout.addWidget(editor, first + is_wide, 1 - is_wide, 1, 1 + is_wide)
    if help_text:
        widgets.append(explained := label(help_text, "quiet"))
        explained.setContentsMargins(0, 0, 0, 4)
        layout.addWidget(explained, first + is_wide + 1, 1 - is_wide, 1, 1 + is_wide)
    return widgets


def _show_text(line: QLineEdit, value: Any) -> None:
    if not (line.hasFocus() and line.isModified()):  # not while the user is typing in it
        line.setText(value_text(value, exact=True))
        line.setCursorPosition(0)
