"""Work the window with clicks and keys, as a user would. For tests, pictures and benchmarks."""

import gc
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import QEvent, QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QApplication,
    QComboBox,
    QFileDialog,
    QMenu,
    QMessageBox,
    QTabBar,
    QWidget,
)

from app.launch import make_window
from widgets.common.background import Background
from widgets.common.tables import TableStack
from widgets.common.tree import Node
from widgets.common.trends.stack import ChartStack

LEFT, PLAIN, CONTROL = (
    Qt.MouseButton.LeftButton,
    Qt.KeyboardModifier.NoModifier,
    Qt.KeyboardModifier.ControlModifier,
)


def pump(seconds: float = 0.0) -> None:
    end = time.monotonic() + seconds
    while True:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        if time.monotonic() >= end:
            return
        time.sleep(0.002)  # unlike QTest.qWait, this lets worker threads run


class Driver:
    def __init__(self, path: Path | None = None) -> None:
        self.asked: list[str] = []
        self._answers: list[str | Path | Callable[[Any], None]] = []
        self._watch = QTimer(interval=20)
        self._watch.timeout.connect(self._answer_dialog)
        self._watch.start()
        self.window = make_window(path)
        self.window.resize(1366, 768)
        self.settle()

    def dispose(self) -> None:
        self._watch.stop()
        self.window.shut_down()
        self.window.hide()
        self.window.deleteLater()
        pump()
        gc.collect()

    @property
    def page(self) -> Any:
        return self.window.page

    @property
    def case(self) -> Any:
        return self.window.case

    @property
    def log(self) -> str:
        return self.window.messages.toPlainText()

    def answer(self, *answers: str | Path | Callable[[Any], None]) -> None:
        """For the next dialogs: a button's text, text to type, a file, or a function of the dialog."""
        self._answers += answers

    def _answer_dialog(self) -> None:
        dialog = QApplication.activeModalWidget()
        if dialog is None or dialog.property("is_answered"):
            return
        dialog.setProperty("is_answered", True)
        self.asked.append(dialog.text() if isinstance(dialog, QMessageBox) else dialog.windowTitle())
        answer = self._answers.pop(0) if self._answers else None
        if answer is None:
            QTest.keyClick(dialog, Qt.Key.Key_Escape)
        elif callable(answer):
            QTimer.singleShot(0, lambda: answer(dialog))
        elif isinstance(dialog, QMessageBox):
            QTest.mouseClick(next(button for button in dialog.buttons() if button.text() == answer), LEFT)
        else:
            field = (
                dialog.findChild(QWidget, "fileNameEdit")
                if isinstance(dialog, QFileDialog)
                else dialog.focusWidget()
            )
            field.selectAll()
            field.insert(str(answer))
            QTest.keyClick(field, Qt.Key.Key_Return)

    def until(self, condition: Callable[[], object], seconds: float = 60) -> None:
        end = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > end:
                raise TimeoutError(f"still waiting; the log says:\n{self.log}")
            pump(0.005)

    def settle(self) -> None:
        """Until nothing is being checked, simulated, read or drawn."""

        def is_idle() -> bool:
            pump(0.002)
            busy = [
                background.is_busy
                for background in (
                    *self.window.findChildren(Background),
                    *self.window.findChildren(TableStack),
                )
            ]
            return not any(busy + [stack.is_drawing for stack in self.window.findChildren(ChartStack)])

        self.until(lambda: is_idle() and is_idle())
        if (
            not self.window.isActiveWindow()
            and not QApplication.activeModalWidget()
            and self.window.isVisible()
        ):
            self.window.activateWindow()
            pump(0.02)

    def go(self, part: str, run: Path | None = None) -> Any:
        tree = self.window.tree
        item = tree.items[Node(self.case.path, part, run)]
        tree.view.scrollToItem(item)
        QTest.mouseClick(tree.view.viewport(), LEFT, PLAIN, tree.view.visualItemRect(item).center())
        self.settle()
        return self.page

    def find(self, text: str, within: QWidget | None = None) -> QAbstractButton:
        for button in (within or self.window).findChildren(QAbstractButton):
            if button.isVisible() and text in (button.text().replace("&", "").strip(), button.toolTip()):
                return button
        raise LookupError(f"no button '{text}'")

    def click(self, text: str, within: QWidget | None = None) -> None:
        button = self.find(text, within)
        assert button.isEnabled(), f"'{text}' is disabled"
        button.setFocus()
        QTest.mouseClick(button, LEFT, PLAIN, QPoint(8, button.height() // 2))
        self.settle()

    def pick(self, button_text: str, entry: str) -> None:
        """From the menu of a button."""
        menu: QMenu = self.find(button_text).menu()
        menu.popup(self.window.geometry().center())
        action = next(action for action in menu.actions() if action.text() == entry)
        QTest.mouseClick(menu, LEFT, PLAIN, menu.actionGeometry(action).center())
        self.settle()

    def choose(self, box: QComboBox, text: str) -> None:
        box.setCurrentIndex(index := box.findText(text, Qt.MatchFlag.MatchContains))
        assert index >= 0, f"no choice '{text}'"
        box.activated.emit(index)
        box.textActivated.emit(box.currentText())
        self.settle()

    def tab(self, text: str) -> None:
        for bar in self.window.findChildren(QTabBar):
            for i in range(bar.count() if bar.isVisible() else 0):
                if bar.tabText(i) == text:
                    QTest.mouseClick(bar, LEFT, PLAIN, bar.tabRect(i).center())
                    bar.setCurrentIndex(i)  # it may be scrolled out of sight
                    self.settle()
                    return
        raise LookupError(f"no tab '{text}'")

    def key(self, key: Qt.Key, modifier: Qt.KeyboardModifier = PLAIN) -> None:
        QTest.keyClick(QApplication.focusWidget() or self.window, key, modifier)
        self.settle()

    def type(self, field: QWidget, text: str) -> None:
        """Replace a field's text, ending each line with Return."""
        QTest.mouseClick(field.viewport() if hasattr(field, "viewport") else field, LEFT)
        field.setFocus()
        QTest.keyClick(field, Qt.Key.Key_A, CONTROL)
        QTest.keyClick(field, Qt.Key.Key_Backspace)
        for line in text.split("\n"):
            QTest.keyClicks(field, line)
            QTest.keyClick(field, Qt.Key.Key_Return)
        self.settle()

    def select(
        self, view: QAbstractItemView, row: int, column: int, modifier: Qt.KeyboardModifier = PLAIN
    ) -> None:
        view.scrollTo(index := view.model().index(row, column))
        view.setFocus()
        box = view.visualRect(index)
        QTest.mouseClick(view.viewport(), LEFT, modifier, QPoint(box.left() + 10, box.center().y()))
        self.settle()

    def enter(self, view: QAbstractItemView, text: str) -> None:
        """Type over the current cell."""
        QTest.keyClick(view, Qt.Key.Key_F2)
        editor = view.indexWidget(view.currentIndex())
        QTest.keyClick(editor, Qt.Key.Key_Backspace)
        QTest.keyClicks(editor, text)
        QTest.keyClick(editor, Qt.Key.Key_Return)
        self.settle()

    def fill(self, view: QAbstractItemView, row: int, *texts: str | None) -> None:
        """Type along a row; None skips a cell."""
        for column, text in enumerate(texts):
            if text is not None:
                self.select(view, row, column)
                self.enter(view, text)

    def drag(self, widget: QWidget, start: QPoint, end: QPoint) -> None:
        QTest.mouseMove(widget, start)
        pump(0.03)
        QTest.mousePress(widget, LEFT, PLAIN, start)
        for step in range(1, 5):
            QTest.mouseMove(widget, start + (end - start) * (step / 4))
            pump(0.02)
        QTest.mouseRelease(widget, LEFT, PLAIN, end)
        self.settle()

    def run(self, seconds: float = 120) -> Any:
        """Press Run, wait for the end, and give the page of the run."""
        self.click("Run", self.window.bar)
        self.until(lambda: not self.window.runs.jobs.by_case, seconds)
        self.settle()
        return self.page

    def picture(self, path: Path | str) -> None:
        self.settle()
        pump(0.1)
        self.window.grab().save(str(path))
