"""The main window: the tree, the selected node's page beside the trends, and the log."""

import html
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QSettings, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QIcon
from PySide6.QtWidgets import QLineEdit, QMainWindow, QPlainTextEdit, QSplitter, QStackedWidget, QWidget

import resources
import tunewright
from app.control_bar import ControlBar, build_actions
from app.file_actions import FileActions
from app.open_case import OpenCase
from app.run_actions import RunActions
from app.workspace import Workspace
from tunewright.errors import CaseError, RunError
from tunewright.views import Chart
from widgets.background import Background, end_background_work
from widgets.basics import Notice, ask, panel
from widgets.equation_editor import EquationEditor
from widgets.pages.controller import ControllerPage, ModelPage
from widgets.pages.data import DataPage
from widgets.pages.engine import EnginePage
from widgets.pages.live import LivePage
from widgets.pages.overview import OverviewPage
from widgets.pages.page import Page
from widgets.pages.plant import PlantPage
from widgets.pages.runs import RunPage, RunsPage
from widgets.pages.sequences import SequencesPage
from widgets.pages.start import StartPage
from widgets.pages.targets import MeasuresPage, VariablesPage
from widgets.steptest.guide import StepTestGuide
from widgets.theme import apply_theme, colours
from widgets.tree import PARTS, START, Node, WorkspaceTree
from widgets.trends.view import TrendView

_PAGES: dict[str, type[Page]] = {
    "Case": OverviewPage,
    "Plant": PlantPage,
    "Model": ModelPage,
    "Controller": ControllerPage,
    "Data": DataPage,
    "Sequences": SequencesPage,
    "Variables": VariablesPage,
    "Measures": MeasuresPage,
    "Engine": EnginePage,
    "Runs": RunsPage,
    "Run": RunPage,
}
_MOST_RECENT = 6


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__(acceptDrops=True)
        self.settings = QSettings()
        self.case: OpenCase | None = None
        self.page: QWidget | None = None
        self.workspace = Workspace(self)
        self.files, self.runs = FileActions(self), RunActions(self)
        self.commands = build_actions(self)
        self.set_theme(str(self.settings.value("theme", "system")))
        self.setWindowIcon(QIcon(str(resources.FOLDER / "icons/tunewright.svg")))
        self.bar = ControlBar(self.commands)
        self.addToolBar(self.bar)
        self.tree, self.start, self.trends = (
            WorkspaceTree(self.runs.jobs.is_under_way),
            StartPage(),
            TrendView(),
        )
        self.problem, self.pages = Notice(), QStackedWidget()
        self.pages.addWidget(self.start)
        self.messages = QPlainTextEdit(readOnly=True, maximumBlockCount=2000, accessibleName="Log")
        self.messages.setMinimumHeight(36)
        self._lay_out()
        self._connect()
        self.show_state(None)

    def _lay_out(self) -> None:
        across, down = QSplitter(childrenCollapsible=False), QSplitter(Qt.Orientation.Vertical)
        for widget, stretch in ((self.tree, 0), (panel(self.pages, self.problem), 1), (self.trends, 1)):
            across.addWidget(widget)
            across.setStretchFactor(across.count() - 1, stretch)
        down.addWidget(across)
        down.addWidget(self.messages)
        down.setStretchFactor(0, 1)
        self.setCentralWidget(down)
        self.resize(self.screen().availableSize().boundedTo(QSize(1500, 900)))
        across.setSizes([210, 580, 570])
        down.setSizes([700, 64])
        self._splitters = {"across": across, "down": down}
        if geometry := self.settings.value("geometry"):
            self.restoreGeometry(geometry)
        for name, splitter in self._splitters.items():
            if state := self.settings.value(name):
                splitter.restoreState(state)

    def _connect(self) -> None:
        self.tree.chosen.connect(lambda node: self.perform(lambda: self._show_node(node)))
        self.tree.view.addActions([self.commands[name] for name in ("new", "duplicate", "rename", "delete")])
        self.workspace.listed.connect(self._list_cases)
        self.workspace.case_changed.connect(self.show_state)
        self.workspace.reported.connect(lambda text: self.log(text, True))
        self.trends.reported.connect(self.log)
        self.start.example_wanted.connect(self.files.open_example)
        self.start.workspace_wanted.connect(lambda path: self.perform(lambda: self.open_path(path)))
        self.start.action_wanted.connect(lambda name: self.commands[name].trigger())

    def perform(self, do: Callable[[], Any]) -> None:
        """Finish what is being typed, act, and explain a refusal."""
        self._finish_typing()
        try:
            do()
        except (CaseError, RunError, OSError) as error:
            self.log(str(error), True)
            ask(self, str(error))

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

    def _list_cases(self) -> None:
        self.tree.show_cases(self.workspace.paths)
        if self.case and self.case.path not in self.workspace.paths:
            self._take_case(None)
            self._show_node(START)
        for case in self.workspace.cases.values():
            self.show_state(case)

    def _take_case(self, case: OpenCase | None) -> None:
        if self.case:
            self.case.checked.disconnect(self._preview)
        self.case = case
        self.runs.simulator.cancel()
        self.show_charts([], "")
        if case:
            case.checked.connect(self._preview)
        self.show_state(case)

    def _show_node(self, node: Node) -> None:
        case = self.workspace.case(node.case) if node.case else self.case
        had_own_trends = case is not self.case or isinstance(self.page, DataPage | RunsPage | StepTestGuide)
        if case is not self.case:
            self._take_case(case)
        self._set_page(
            self._make_page(case, node if case.is_toml else Node(case.path, "Case"))
            if case and node != START
            else None
        )
        if had_own_trends or isinstance(self.page, LivePage):
            self._preview()

    def _set_page(self, page: QWidget | None) -> None:
        if self.page:
            for background in self.page.findChildren(Background):
                background.cancel()
            self.pages.removeWidget(self.page)
            self.page.deleteLater()
        self.page = page
        if page:
            self.pages.setCurrentIndex(self.pages.addWidget(page))

    def show_guide(self, guide: StepTestGuide) -> None:
        self.show_start()
        guide.charts_ready.connect(self._show_page_charts)
        self._set_page(guide)

    def _make_page(self, case: OpenCase, node: Node) -> Page:
        if (job := self.runs.job) and job.folder == node.run:
            live = LivePage(case)
            live.follow(f"Run {job.folder.name}", job.case, job.control)
            return live
        page = _PAGES[node.part](case)
        page.charts_ready.connect(self._show_page_charts)
        if isinstance(page, OverviewPage):
            page.node_wanted.connect(lambda part: self.tree.select(Node(case.path, part)))
        elif isinstance(page, DataPage):
            page.step_test_wanted.connect(self.files.guide)
        elif isinstance(page, RunsPage):
            page.run_wanted.connect(lambda folder: self.tree.select(Node(case.path, "Run", folder)))
        elif isinstance(page, RunPage) and node.run:
            page.report_wanted.connect(self.files.report)
            page.resume_wanted.connect(lambda folder: self.runs.start(case, resumed=folder))
            page.offer_taken.connect(lambda offer: self.perform(lambda: self.runs.take_offer(offer)))
            page.rerun_wanted.connect(lambda values, seed: self.runs.preview(case, True, values, seed))
            page.noted.connect(lambda: self.tree.list_runs(case.path))
            page.show_run(node.run)
        return page

    def _show_page_charts(self, charts: Sequence[Chart], title: str) -> None:
        if self.sender() is self.page:
            self.runs.simulator.cancel()
            self.show_charts(charts, title)

    def _preview(self) -> None:
        if job := self.runs.job:
            self.show_charts(job.charts, f"Run {job.folder.name}, live")
        elif (
            self.case
            and not self.case.checker.is_busy
            and not isinstance(self.page, DataPage | RunsPage | RunPage | StepTestGuide)
        ):
            if (case := self.case.case) and not self.trends.charts:
                can_simulate = case.sequences and case.plant and not case.plant.is_real
                self.show_charts([], f"Press {'Simulate' if can_simulate else 'Run'} to see the trends")
            self.runs.preview(self.case)

    def show_charts(self, charts: Sequence[Chart], title: str) -> None:
        self.trends.show_charts(charts, title, self.case)

    def show_state(self, case: OpenCase | None) -> None:
        """Bring the markers, the control bar and the error in line with a case."""
        if case:
            job, error = self.runs.jobs.by_case.get(case.path), case.error
            table = str(error.key[0]) if error and error.key else ""
            self.tree.mark(case.path, case.is_unsaved, str(error or ""), table, job.activity if job else "")
        if case is not self.case:
            return
        self.bar.show_job(case.path.stem if case else "", self.runs.job)
        self.problem.say(str(case.error or "") if case else "")
        for name in ("save", "duplicate", "rename", "delete", "simulate", "undo", "redo"):
            self.commands[name].setEnabled(case is not None)
        if case and self.windowTitle():
            self.setWindowModified(case.is_unsaved)
            QTimer.singleShot(0, self, self._show_history)

    def _show_history(self) -> None:
        if self.case:
            history = self.case.history
            self.commands["undo"].setText(f"&Undo {history.undoText()}")
            self.commands["redo"].setText(f"&Redo {history.redoText()}")
            self.commands["redo"].setEnabled(history.canRedo())

    def show_error(self, case: OpenCase) -> None:
        """Say why a case cannot run, and go to the page that can mend it."""
        self.log(str(case.error), True)
        table = case.error.key[0] if case.error and case.error.key else ""
        self.tree.select(Node(case.path, next((part for part, key in PARTS.items() if key == table), "Case")))

    def undo(self) -> None:
        if self.case:
            self.case.history.undo()

    def redo(self) -> None:
        if self.case:
            self.case.history.redo()

    def log(self, text: str, is_warning: bool = False) -> None:
        style = f"white-space:pre-wrap;{f'color:{colours().warning}' if is_warning else ''}"
        self.messages.appendHtml(
            f'<span style="{style}">{time.strftime("%H:%M:%S")}  {html.escape(text)}</span>'
        )
        self.messages.verticalScrollBar().setValue(self.messages.verticalScrollBar().maximum())

    def set_theme(self, name: str) -> None:
        name = name if name in ("light", "dark") else "system"
        self.settings.setValue("theme", name)
        self.commands[name].setChecked(True)
        apply_theme(name)

    def about(self) -> None:
        ask(self, f"Tunewright {tunewright.__version__}\nA workbench for tuning controllers and models.")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(any(url.isLocalFile() for url in event.mimeData().urls()))

    def dropEvent(self, event: QDropEvent) -> None:
        for url in event.mimeData().urls():
            if url.isLocalFile():
                self.perform(partial(self.files.take_dropped, Path(url.toLocalFile())))

    def closeEvent(self, event: QCloseEvent) -> None:
        event.ignore()
        question = "A run is under way. Stop it and quit? What it has found so far is kept."
        if not self.runs.jobs.by_case or ask(self, question, "Stop and quit", "Cancel") == "Stop and quit":
            self.perform(lambda: event.setAccepted(self.files.may_close()))
        if event.isAccepted():
            self.shut_down()

    def shut_down(self) -> None:
        self.workspace.close()
        self.runs.jobs.close()
        end_background_work(self)
        self.settings.setValue("geometry", self.saveGeometry())
        for name, splitter in self._splitters.items():
            self.settings.setValue(name, splitter.saveState())
        self.settings.sync()
