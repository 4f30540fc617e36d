"""A file's raw lines beside how they are read, with a correction for each part of that."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor, QFontDatabase
from PySide6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QWidget

from tunewright.base.errors import CaseError
from tunewright.base.sections import validate
from tunewright.base.table_library import load_polars
from tunewright.base.units import SECONDS
from tunewright.data.dataset import Dataset
from tunewright.data.opening import open_data
from tunewright.data.source import READING_KEYS, Source
from widgets.common.background import Background
from widgets.common.basics import (
    Choice,
    NotANumber,
    Notice,
    button,
    column,
    label,
    panel,
    parse_number,
    row,
    scrolling,
)
from widgets.common.theme import colours, tinted
from widgets.common.wording import plain_text

if TYPE_CHECKING:
    from tunewright.data.outline import Outline

_ORDERS = {"Day first": "day_first", "Month first": "month_first", "Year first": "year_first"}
_UNITS = {"Milliseconds": "ms", "Seconds": "s", "Minutes": "min", "Hours": "h", "Days": "d"}
_COUNTS = {"Spreadsheet dates": "excel", "Unix seconds": "unix", "Unix milliseconds": "unix_ms"}
_CLOCKS = {"The clock: as found": None, "Hours:minutes": "min", "Minutes:seconds": "s"}
_DECIMALS = {"1.5 is one and a half": ".", "1,5 is one and a half": ","}
_LINES = {"header_row": "Names", "units_row": "Units", "first_row": "First data"}


def _length_text(seconds: float) -> str:
    size, unit = next(
        ((s, u) for u, s in sorted(SECONDS.items(), key=lambda each: -each[1]) if seconds >= 2 * s), (1, "s")
    )
    return f"{seconds / size:.4g} {unit}"


def span_and_step(data: Dataset) -> tuple[str, str]:
    first, last = (
        f"{each:.10g}" if isinstance(each, float) else each[:19].replace("T", " ")
        for each in map(data.stamp, (data.start, data.end))
    )
    return f"{_length_text((data.end - data.start) * data.seconds)}, from {first} to {last}", _length_text(
        data.step * data.seconds
    )


class ReadingView(QWidget):
    corrected = Signal(object)  # keys of the data set with their new values; None removes one
    was_read = Signal(str, bool)  # in a sentence; and whether the user should look

    def __init__(self) -> None:
        super().__init__()
        self._keys: Mapping[str, Any] = {}
        self._shown: object = None
        self.reader, self.trouble, self.doubts = Background(self), Notice(), Notice("warning")
        self.reader.done.connect(self._show)
        self.lines = QListWidget(minimumHeight=120, textElideMode=Qt.TextElideMode.ElideNone)
        self.lines.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.marks = [button(text, partial(self._mark, key)) for key, text in _LINES.items()]
        self.lines.currentRowChanged.connect(self._offer_marks)
        self.header, self.span, self.step = label(), label(), label()
        self.time, self.spelling, self.decimal = Choice(), Choice(), Choice()
        for choice in (self.time, self.spelling, self.decimal):
            choice.activated.connect(lambda _, choice=choice: self.corrected.emit(dict(choice.currentData())))
        self.spacing, self.unit = QLineEdit(placeholderText="Type a step to count rows"), label(wrap=False)
        self.spacing.editingFinished.connect(self._take_spacing)
        self.no_names = button("It has no names", lambda: self.corrected.emit({"header_row": 0}))
        self.reset = button("Undo my corrections", lambda: self.corrected.emit(dict.fromkeys(READING_KEYS)))
        parts = (
            *(label("Header", "heading"), self.header, self.no_names, label("Time", "heading"), self.time),
            *(label("Span", "heading"), self.span, self.spelling, label("Step", "heading"), self.step),
            *(row(self.spacing, self.unit), self.decimal, self.reset, None),
        )
        (reading := scrolling(panel(*parts))).setFixedWidth(215)
        raw = column(
            label("Click a line, and say what it holds:", "quiet"), row(*self.marks, None), self.lines
        )
        self.setLayout(layout := column(self.trouble, self.doubts, row(raw, reading)))
        layout.setStretch(2, 1)

    def show_file(self, path: Path, keys: Mapping[str, Any], time_unit: str) -> None:
        self._keys = keys = {key: value for key, value in keys.items() if key in READING_KEYS}
        if self._shown == (path, keys, time_unit):
            return
        self._shown = path, keys, time_unit
        self.unit.setText(time_unit)
        self.spacing.setText(str(keys.get("sample_time", "")))
        self.reset.setVisible(bool(keys))

        def read(_: object) -> tuple["Outline", Dataset | CaseError]:
            load_polars()
            from tunewright.data.outline import outline_of

            source = Source()
            try:
                source = validate(Source, {**keys, "file": path.name})
                found: Dataset | CaseError = open_data(path, source, ("data",), time_unit)
            except CaseError as error:
                found = error
            return outline_of(path, source), found

        self.reader.start(read)

    def _show(self, found: tuple["Outline", Dataset | CaseError]) -> None:
        outline, data = found
        error = data if isinstance(data, CaseError) else None
        doubts = (
            []
            if isinstance(data, CaseError)
            else [each.message for each in data.findings if each.severity != "note"]
        )
        span, step = ("Not known.", "Not known.") if isinstance(data, CaseError) else span_and_step(data)
        self.trouble.say(plain_text(error.cause) if error else "")
        self.doubts.say("\n".join(map(plain_text, doubts[:3])))
        self._show_lines(outline)
        self._offer_choices(
            outline, bool(error and "decimal" in error.key) or any("decimal" in each for each in doubts)
        )
        self.span.setText(span)
        self.step.setText(step)
        summary = f"{span}, in steps of {step}, by " + (
            f"'{outline.time}'." if outline.time else "counting rows."
        )
        self.was_read.emit("It cannot be read as it is." if error else summary, bool(error or doubts))

    def _show_lines(self, outline: "Outline") -> None:
        roles = {outline.first_line: "data", outline.units_line: "units", outline.names_line: "names"}
        self.lines.clear()
        for number, line in enumerate(outline.lines, 1):
            item = QListWidgetItem(
                f"{number:3} {roles.get(number, ''):5} {line}".replace("\t", " → ").replace("\0", "·"),
                self.lines,
            )
            if number in (outline.names_line, outline.units_line):
                item.setBackground(tinted(colours().accent, 0.2 if number == outline.names_line else 0.1))
            elif number < outline.first_line:
                item.setForeground(QColor(colours().quiet))
        self.lines.scrollToItem(
            self.lines.item(max((outline.names_line or outline.first_line) - 4, 0)),
            QListWidget.ScrollHint.PositionAtTop,
        )
        self._offer_marks(-1)
        names = f"Names in line {outline.names_line}" if outline.names_line else "No names"
        self.header.setText(names + f", units in line {outline.units_line}" * bool(outline.units_line) + ".")
        self.no_names.setVisible(bool(outline.names_line))

    def _offer_marks(self, line: int) -> None:
        for each in self.marks:
            each.setEnabled(line >= 0)

    def _offer_choices(self, outline: "Outline", doubts_decimal: bool) -> None:
        found = "As found" if {"time", "sample_time"} & {*self._keys} else f"Found: {outline.time or 'none'}"
        times = {
            f"Use {name}": {"time": name, "sample_time": None}
            for name in dict.fromkeys([*outline.columns, self._keys.get("time")])
            if name
        }
        counted = {"None: count the rows": {"time": None, "sample_time": self._keys.get("sample_time", 1)}}
        self._offer(self.time, {found: {"time": None, "sample_time": None}} | times | counted)
        if outline.is_numeric:
            spellings: dict[str, dict[str, str | None]] = {
                "Its unit: as found": {"time_unit": None, "time_format": None}
            }
            spellings |= {text: {"time_unit": unit, "time_format": None} for text, unit in _UNITS.items()}
            spellings |= {text: {"time_unit": None, "time_format": form} for text, form in _COUNTS.items()}
        elif outline.is_clock:
            spellings = {text: {"time_unit": unit} for text, unit in _CLOCKS.items()}
        else:
            spellings = {
                text: {"date_order": order} for text, order in ({"Dates: as found": None} | _ORDERS).items()
            }
        self._offer(self.spelling, spellings)
        self._offer(
            self.decimal,
            {
                text: {"decimal": mark}
                for text, mark in ({"Decimal mark: as found": None} | _DECIMALS).items()
            },
        )
        self.decimal.setVisible(doubts_decimal or "decimal" in self._keys)

    def _offer(self, choice: Choice, options: Mapping[str, Mapping[str, Any]]) -> None:
        choice.clear()
        for text, keys in options.items():
            choice.addItem(text, list(keys.items()))
            if all(self._keys.get(key) == value for key, value in keys.items()):
                choice.setCurrentIndex(choice.count() - 1)

    def _mark(self, key: str) -> None:
        """An earlier correction that contradicts this one gives way."""
        line = self.lines.currentRow() + 1
        if key == "first_row":
            clashing = [other for other in ("header_row", "units_row") if self._keys.get(other, 0) >= line]
        else:
            clashing = [other for other in _LINES if self._keys.get(other) == line]
            clashing += ["first_row"] * (self._keys.get("first_row", line + 1) < line) + ["time"] * (
                key == "header_row"
            )
        self.corrected.emit(dict.fromkeys(clashing) | {key: line})

    def _take_spacing(self) -> None:
        try:
            spacing = parse_number(self.spacing.text()) if self.spacing.text().strip() else None
        except NotANumber as error:
            self.trouble.say(str(error))
            return
        if spacing != self._keys.get("sample_time"):
            self.corrected.emit({"sample_time": spacing})


class FoldedReading(QWidget):
    """One line, for a page that is about something else. It unfolds by itself when the reading is in doubt."""

    def __init__(self) -> None:
        super().__init__(visible=False)
        self.view, self.summary = ReadingView(), label(tone="quiet")
        self.switch = button("Show its lines", lambda: self._unfold(self.view.isHidden()))
        self.view.was_read.connect(self._tell)
        self.view.setMinimumHeight(280)
        self.view.hide()
        self.setLayout(column(top := row(self.summary, self.switch), self.view))
        top.setStretch(0, 1)

    def _tell(self, summary: str, is_doubtful: bool) -> None:
        self.summary.setText(summary)
        self.show()
        self._unfold(is_doubtful or not self.view.isHidden())

    def _unfold(self, is_open: bool) -> None:
        self.view.setVisible(is_open)
        self.switch.setText("Hide its lines" if is_open else "Show its lines")
