"""A text editor for equations: line numbers, colours, completion, and the error on its line."""

import re

from PySide6.QtCore import QEvent, QRect, QStringListModel, Qt, QTimer, Signal
from PySide6.QtGui import (
    QColor,
    QFocusEvent,
    QFontDatabase,
    QKeyEvent,
    QKeySequence,
    QPainter,
    QPaintEvent,
    QResizeEvent,
    QSyntaxHighlighter,
    QTextBlock,
    QTextCharFormat,
    QTextCursor,
    QTextFormat,
)
from PySide6.QtWidgets import QCompleter, QPlainTextEdit, QTextEdit, QWidget

from tunewright.equations.syntax import NAME
from tunewright.equations.words import FUNCTIONS, PHRASES, explanation
from widgets.common.theme import colours, tinted

_PARTS = re.compile(rf"(?P<quiet>#.*)|(?P<name>{NAME})|(?P<good>[\d.]+(?:[eE][-+]?\d+)?)")
_WORDS = (*FUNCTIONS, *PHRASES, "in")
_GUTTER = 36


class _Highlighter(QSyntaxHighlighter):
    given: frozenset[str] = frozenset()
    defined: frozenset[str] = frozenset()

    def highlightBlock(self, text: str) -> None:
        for match in _PARTS.finditer(text):
            tone = match.lastgroup or ""
            if tone == "name":
                is_call = text[match.end() :].lstrip().startswith("(")
                is_word = match[0] in _WORDS and (is_call or match[0] not in self.given | self.defined)
                tone = "accent" if is_word else "warning" if match[0] in self.given else "text"
            self.setFormat(match.start(), len(match[0]), QColor(getattr(colours(), tone)))


def _underline(block: QTextBlock, span: tuple[int, int]) -> QTextEdit.ExtraSelection:
    style, cursor, mark = QTextCharFormat(), QTextCursor(block), QTextEdit.ExtraSelection()
    style.setUnderlineStyle(QTextCharFormat.UnderlineStyle.WaveUnderline)
    style.setUnderlineColor(QColor(colours().danger))
    cursor.setPosition(block.position() + span[0])
    cursor.setPosition(block.position() + span[1], QTextCursor.MoveMode.KeepAnchor)
    mark.format, mark.cursor = style, cursor
    return mark


class _Gutter(QWidget):
    def __init__(self, editor: "EquationEditor") -> None:
        super().__init__(editor)
        self.editor = editor

    def paintEvent(self, event: QPaintEvent) -> None:
        editor, block = self.editor, self.editor.firstVisibleBlock()
        with QPainter(self) as painter:
            while block.isValid():
                top = int(editor.blockBoundingGeometry(block).translated(editor.contentOffset()).top())
                if top > self.height():
                    break
                number = block.blockNumber() + 1
                painter.setPen(QColor(colours().danger if number == editor.error_line else colours().quiet))
                painter.drawText(
                    QRect(0, top, _GUTTER - 6, editor.fontMetrics().height()),
                    Qt.AlignmentFlag.AlignRight,
                    str(number),
                )
                block = block.next()


class EquationEditor(QPlainTextEdit):
    """`edited` comes when typing pauses. Undo belongs to the whole case, not to this editor."""

    edited = Signal(str)
    explained = Signal(str)  # the word at the cursor, or the function around it; empty if there is none

    def __init__(self) -> None:
        super().__init__(undoRedoEnabled=False, tabChangesFocus=True)
        self.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.error_line: int | None = None
        self._given = ""
        self._highlighter, self._gutter = _Highlighter(self.document()), _Gutter(self)
        self.setViewportMargins(_GUTTER, 0, 0, 0)
        self.updateRequest.connect(lambda *_: self._gutter.update())
        self._words = QStringListModel(self)
        self.completer = QCompleter(self._words, self)
        self.completer.setWidget(self)
        self.completer.activated.connect(self._complete)
        self.completer.highlighted.connect(self._explain)
        self.cursorPositionChanged.connect(lambda: self._explain(self._word_here()))
        self._pause = QTimer(self, singleShot=True, interval=400)
        self._pause.timeout.connect(self.flush)
        self.textChanged.connect(self._pause.start)

    def show_text(self, text: str, given: list[str], defined: list[str]) -> None:
        """`given` are the parameters and inputs, `defined` what the equations define."""
        self._words.setStringList(sorted({*given, *defined, *_WORDS}, key=str.casefold))
        if text != self._given:
            position, scroll = self.textCursor().position(), self.verticalScrollBar().value()
            self._given = text
            self.setPlainText(text)
            (cursor := self.textCursor()).setPosition(min(position, len(text)))
            self.setTextCursor(cursor)
            self.verticalScrollBar().setValue(scroll)
        names = frozenset(given), frozenset(defined).intersection(_WORDS)
        if (self._highlighter.given, self._highlighter.defined) != names:
            self._highlighter.given, self._highlighter.defined = names
            self._highlighter.rehighlight()

    def flush(self) -> None:
        if (text := self.toPlainText()) != self._given:
            self._given = text
            self.edited.emit(text)

    def mark_error(self, line: int | None, cause: str = "") -> None:
        """Tint the line, and underline what the cause quotes."""
        self.error_line, marks = line, []
        if line and (block := self.document().findBlockByNumber(line - 1)).isValid():
            style = QTextCharFormat()
            style.setBackground(tinted(colours().danger, 0.18))
            style.setProperty(QTextFormat.Property.FullWidthSelection, True)
            cursor = QTextCursor(block)
            cursor.movePosition(QTextCursor.MoveOperation.EndOfBlock, QTextCursor.MoveMode.KeepAnchor)
            marks.append(mark := QTextEdit.ExtraSelection())
            mark.format, mark.cursor = style, cursor
            quoted = re.search(r"'([^'\[]+)[^']*'|(\w+)\(\)", cause)
            word = re.escape(quoted[1] or quoted[2]) if quoted else ""
            if word and (found := re.search(rf"(?<!\w){word}(?!\w)", block.text())):
                marks.append(_underline(block, found.span()))
        self.setExtraSelections(marks)
        self._gutter.update()

    def _word_here(self) -> str:
        cursor = self.textCursor()
        text, place = cursor.block().text().partition("#")[0], cursor.positionInBlock()
        calls: list[str] = []
        for match in re.finditer(rf"({NAME})?\s*\(|\)|({NAME})", text):
            word = match[1] or match[2] or ""
            if match.start() <= place <= match.start() + len(word) and explanation(word):
                return word
            if match.end() > place:
                break
            calls = calls[:-1] if match[0] == ")" else [*calls, word] if match[0].endswith("(") else calls
        return next((word for word in reversed(calls) if word), "")

    def _explain(self, word: str) -> None:
        self.explained.emit("    ".join(explanation(word) or ()))

    def _stem(self) -> str:
        cursor = self.textCursor()
        before = cursor.block().text()[: cursor.positionInBlock()]
        return match[0] if "#" not in before and (match := re.search(rf"(?<![\w.]){NAME}$", before)) else ""

    def _complete(self, word: str) -> None:
        self.insertPlainText(word[len(self._stem()) :])

    def keyPressEvent(self, event: QKeyEvent) -> None:
        popup = self.completer.popup()
        assert popup is not None
        is_chosen = event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter) and popup.currentIndex().isValid()
        if popup.isVisible() and (is_chosen or event.key() == Qt.Key.Key_Escape):
            event.ignore()  # the completer acts on it
            return
        is_asked = (
            event.key() == Qt.Key.Key_Space and event.modifiers() == Qt.KeyboardModifier.ControlModifier
        )
        if not is_asked:
            super().keyPressEvent(event)
        stem = self._stem()
        self.completer.setCompletionPrefix(stem)
        is_typing = len(stem) >= 2 and bool(event.text()) and stem not in self._words.stringList()
        if (is_asked or is_typing) and self.completer.completionCount():
            self.completer.complete(
                QRect(self.cursorRect().translated(_GUTTER, 0).topLeft(), self.cursorRect().size()).adjusted(
                    0, 0, 200, 0
                )
            )
            self._explain(self.completer.currentCompletion())
        else:
            popup.hide()

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QKeyEvent):
            keys = QKeySequence.StandardKey
            if event.type() == QEvent.Type.ShortcutOverride and (
                event.matches(keys.Undo) or event.matches(keys.Redo)
            ):
                self.flush()
                return False
            popup = self.completer.popup()
            if (
                event.type() == QEvent.Type.KeyPress
                and event.key() == Qt.Key.Key_Tab
                and popup
                and popup.isVisible()
            ):
                self._complete(popup.currentIndex().data() or self.completer.currentCompletion())
                popup.hide()
                return True
        elif event.type() == QEvent.Type.PaletteChange and hasattr(self, "_highlighter"):
            self._highlighter.rehighlight()
        return super().event(event)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self.flush()
        super().focusOutEvent(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._gutter.setGeometry(1, 1, _GUTTER, self.height() - 2)
