"""The window's parts, and what the menus' actions may do with them."""

import html
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSettings, QSize, Qt, Signal
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QLineEdit, QMainWindow, QPlainTextEdit, QSplitter, QStackedWidget, QWidget

import resources
from app.jobs import Jobs
from app.loop_case import is_loop_case
from app.open_case import OpenCase
from app.plant_alarm import PlantAlarm
from app.workspace import Workspace
from tunewright.base.charts import Chart
from tunewright.base.errors import CaseError, RunError
from widgets.common.background import Background
from widgets.common.basics import Notice, ask, column, panel
from widgets.common.start import StartPage
from widgets.common.theme import apply_theme, colours
from widgets.common.tree import PARTS, START, Node, WorkspaceTree
from widgets.common.trends.view import TrendView
from widgets.common.wording import error_text
from widgets.editors.equation_editor import EquationEditor

_MOST_RECENT = 6


class Frame(QMainWindow):
    """The tree, the selected node's page beside the trends, and the log."""

    state_changed = Signal(object)  # of a case: its text, its error or its run
    job_advanced = Signal(str, object)  # the name and the run of the case that is shown
    engines_changed = Signal()
    charts_replaced = Signal()  # by a page's own

    def __init__(self) -> None:
        super().__init__(acceptDrops=True)
        self.settings = QSettings()
        self.case: OpenCase | None = None
        self.page: QWidget | None = None
        self.workspace, self.jobs = Workspace(self), Jobs(self)
        apply_theme(str(self.settings.value("theme", "system")))
        self.setWindowIcon(QIcon(str(resources.FOLDER / "icons/tunewright.svg")))
        self.tree, self.start, self.trends = WorkspaceTree(self.jobs.is_under_way), StartPage(), TrendView()
        self.problem, self.pages = Notice(), QStackedWidget()
        self.pages.addWidget(self.start)
        self.messages = QPlainTextEdit(readOnly=True, maximumBlockCount=2000, accessibleName="Log")
        self.messages.setMinimumHeight(36)
        self._lay_out()

    def _lay_out(self) -> None:
        across, down = QSplitter(childrenCollapsible=False), QSplitter(Qt.Orientation.Vertical)
        for widget, stretch in ((self.tree, 0), (panel(self.pages, self.problem), 1), (self.trends, 1)):
            across.addWidget(widget)
            across.setStretchFactor(across.count() - 1, stretch)
        down.addWidget(across)
        down.addWidget(self.messages)
        down.setStretchFactor(0, 1)
        self.alarm = PlantAlarm()
        self.setCentralWidget(whole := QWidget())
        whole.setLayout(layout := column(self.alarm, down))
        layout.setStretch(1, 1)
        self.resize(self.screen().availableSize().boundedTo(QSize(1500, 900)))
        across.setSizes([210, 580, 570])
        down.setSizes([700, 64])
        self._splitters = {"across": across, "down": down}
        if geometry := self.settings.value("geometry"):
            self.restoreGeometry(geometry)
        for name, splitter in self._splitters.items():
            if state := self.settings.value(name):
                splitter.restoreState(state)

    def perform(self, do: Callable[[], Any]) -> None:
        """Finish what is being typed, act, and explain a refusal."""
        self._finish_typing()
        try:
            do()
        except (CaseError, RunError, OSError) as error:
            self.log(text := error_text(error, self.case.content if self.case else {}), True)
            ask(self, text)

    def is_typing(self) -> bool:
        focused = self.focusWidget()
        return isinstance(focused, QLineEdit) and focused.isModified() and self.pages.isAncestorOf(focused)

    def _finish_typing(self) -> None:
        if isinstance(focused := self.focusWidget(), EquationEditor):
            focused.flush()
        elif (
            focused
            and self.pages.isAncestorOf(focused)
            and (self.is_typing() or focused.inherits("QComboBox"))
        ):
            focused.clearFocus()

    def open_path(self, path: Path, shows_start: bool = False) -> None:
        path = path.resolve()
        if not path.exists():
            raise CaseError("there is no such file or folder.", file=str(path))
        folder = path if path.is_dir() else path.parent
        self.workspace.open(folder, None if path.is_dir() else path)
        self.trends.folder = folder
        before: Any = self.settings.value("recent", [], list)
        recent = list(dict.fromkeys([str(folder), *before]))[:_MOST_RECENT]
        self.settings.setValue("recent", recent)
        self.start.show_recent([name for name in recent[1:] if Path(name).is_dir()])
        self.setWindowTitle(f"{folder.name}[*] – Tunewright")
        first = path if path.is_file() else next(iter(self.workspace.paths), None)
        self.tree.select(Node(first, "Case") if first else START)
        if shows_start:
            self.show_start()

    def show_start(self) -> None:
        self.tree.select(START)

    def _set_page(self, page: QWidget | None) -> None:
        if self.page:
            for background in self.page.findChildren(Background):
                background.cancel()
            self.pages.removeWidget(self.page)
            self.page.deleteLater()
        self.page = page
        if page:
            self.pages.setCurrentIndex(self.pages.addWidget(page))

    def show_guide(self, guide: Any) -> None:
        self.show_start()
        guide.charts_ready.connect(self._show_page_charts)
        self._set_page(guide)

    def _show_page_charts(self, charts: Sequence[Chart], title: str) -> None:
        if self.sender() is self.page:
            self.charts_replaced.emit()
            self.show_charts(charts, title)

    def show_charts(self, charts: Sequence[Chart], title: str) -> None:
        self.trends.show_charts(charts, title, self.case)

    def show_error(self, case: OpenCase) -> None:
        """Say why a case cannot run, and go to the page that can mend it."""
        self.log(error_text(case.error, case.content), True)
        table = case.error.key[0] if case.error and case.error.key else ""
        part = next((part for part, key in PARTS.items() if key == table), "Case")
        self.tree.select(Node(case.path, "Case" if is_loop_case(case.content) and part != "Data" else part))

    def log(self, text: str, is_warning: bool = False) -> None:
        style = f"white-space:pre-wrap;{f'color:{colours().warning}' if is_warning else ''}"
        self.messages.appendHtml(
            f'<span style="{style}">{time.strftime("%H:%M:%S")}  {html.escape(text)}</span>'
        )
        self.messages.verticalScrollBar().setValue(self.messages.verticalScrollBar().maximum())
