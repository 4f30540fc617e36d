"""The first page: something to try, or somewhere to go on from."""

from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QWidget

import resources
from widgets.basics import button, column, label, row, tip
from widgets.grid import Role


class StartPage(QWidget):
    example_wanted = Signal(str)
    workspace_wanted = Signal(object)
    action_wanted = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.examples, self.recent = QListWidget(wordWrap=True, spacing=3), QListWidget(maximumHeight=84)
        for example in resources.examples():
            item = QListWidgetItem(
                f"{example.name}  ·  {example.engine}\n{example.description}", self.examples
            )
            item.setData(Role.UserRole, example.file)
        for signal in (self.examples.itemClicked, self.examples.itemActivated):
            signal.connect(lambda item: self.example_wanted.emit(item.data(Role.UserRole)))
        for signal in (self.recent.itemClicked, self.recent.itemActivated):
            signal.connect(lambda item: self.workspace_wanted.emit(Path(item.text())))
        self.new_case = button("New case", lambda: self.action_wanted.emit("new"), tone="primary")
        self.buttons = row(
            self.new_case,
            button("New case from a step test…", lambda: self.action_wanted.emit("step_test")),
            button("Open a folder…", lambda: self.action_wanted.emit("open_folder"), "folder"),
            None,
        )
        self.recent_heading = label("Recent workspaces", "heading")
        intro = label(
            "Tune controllers and models against simulations and plant data. Pick an example and press Run.",
            "quiet",
        )
        parts = (label("Examples", "heading"), self.examples, self.recent_heading, self.recent)
        self.setLayout(layout := column(label("Tunewright", "title"), intro, self.buttons, *parts))
        layout.setContentsMargins(10, 8, 4, 4)

    def show_recent(self, folders: list[str]) -> None:
        self.recent.clear()
        for folder in folders:
            QListWidgetItem(folder, self.recent).setToolTip(tip(folder))
        self.recent.setVisible(bool(folders))
        self.recent_heading.setVisible(bool(folders))
