"""The first page: something to try, or somewhere to go on from."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QRect, QSize, Qt, Signal
from PySide6.QtGui import QFont, QPainter
from PySide6.QtWidgets import (
    QGridLayout,
    QListWidget,
    QListWidgetItem,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QWidget,
)

import resources
from widgets.common.basics import button, column, label, row, tip
from widgets.common.grid import Index, Role
from widgets.common.jobs import JOBS
from widgets.common.theme import colours, tinted

_MARGIN = 6


class _ExampleCard(QStyledItemDelegate):
    """A bold first line, above a description that wraps."""

    def __init__(self, view: QListWidget) -> None:
        super().__init__(view)
        self.view = view

    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        room = QRect(0, 0, self.view.viewport().width() - 2 * _MARGIN, 0)
        text = self.view.fontMetrics().boundingRect(room, Qt.TextFlag.TextWordWrap, index.data())
        return QSize(room.width(), text.height() + 2 * _MARGIN)

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        title, _, description = index.data().partition("\n")
        box, bold = option.rect.adjusted(_MARGIN, _MARGIN, -_MARGIN, 0), QFont(option.font)
        bold.setBold(True)
        painter.save()
        if option.state & (QStyle.StateFlag.State_Selected | QStyle.StateFlag.State_MouseOver):
            painter.fillRect(option.rect, tinted(colours().accent, 0.14))
        painter.setPen(colours().quiet)
        painter.drawText(box, Qt.TextFlag.TextWordWrap, f"\n{description}")
        painter.setFont(bold)
        painter.setPen(colours().text)
        painter.drawText(box, Qt.TextFlag.TextSingleLine, title)
        painter.restore()


class StartPage(QWidget):
    example_wanted = Signal(str)
    workspace_wanted = Signal(object)
    action_wanted = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.examples, self.recent = QListWidget(mouseTracking=True), QListWidget(maximumHeight=84)
        self.examples.setItemDelegate(_ExampleCard(self.examples))
        self.examples.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.examples.setWordWrap(True)  # which makes the list ask for sizes again when its width changes
        self.examples.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        for example in resources.examples():
            item = QListWidgetItem(
                f"{example.name}  ·  {example.engine}\n{example.description}", self.examples
            )
            item.setData(Role.UserRole, example.file)
        for signal in (self.examples.itemClicked, self.examples.itemActivated):
            signal.connect(lambda item: self.example_wanted.emit(item.data(Role.UserRole)))
        for signal in (self.recent.itemClicked, self.recent.itemActivated):
            signal.connect(lambda item: self.workspace_wanted.emit(Path(item.text())))
        self.new_case = button("New case", lambda: self.action_wanted.emit("new"))
        jobs = QGridLayout()
        for place, (key, (title, hint)) in enumerate(JOBS.items()):
            made = button(f"{title}…", partial(self.action_wanted.emit, key), tone="primary" * (place == 0))
            made.setToolTip(tip(hint))
            jobs.addWidget(made, place // 2, place % 2)
        self.buttons = row(
            self.new_case,
            button("Type a loop's model", lambda: self.action_wanted.emit("typed_loop")),
            button("Read a server…", lambda: self.action_wanted.emit("server_loop")),
            button("Open a folder…", lambda: self.action_wanted.emit("open_folder"), "folder"),
            None,
        )
        self.recent_heading = label("Recent workspaces", "heading")
        intro = label(
            "What do you want to do? Or drop the log of a step test here, or pick an example and press Run.",
            "quiet",
        )
        parts = (label("Examples", "heading"), self.examples, self.recent_heading, self.recent)
        self.setLayout(layout := column(label("Tunewright", "title"), intro, jobs, self.buttons, *parts))
        layout.setContentsMargins(10, 8, 4, 4)

    def show_recent(self, folders: list[str]) -> None:
        self.recent.clear()
        for folder in folders:
            QListWidgetItem(folder, self.recent).setToolTip(tip(folder))
        self.recent.setVisible(bool(folders))
        self.recent_heading.setVisible(bool(folders))
