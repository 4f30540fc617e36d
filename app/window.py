"""The main window: its menus, and the page for each node of the tree."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent

import tunewright
from app.control_bar import ControlBar, build_actions
from app.file_actions import FileActions
from app.frame import Frame
from app.guides.actions import JobActions
from app.help_actions import HelpActions
from app.loop_case import is_loop_case
from app.open_case import OpenCase
from app.plugin_actions import PluginActions
from app.run_actions import RunActions
from tunewright.case.links import sources_of
from tunewright.loops.job import LoopJob, TypedModel
from tunewright.plants.kinds import kind_of
from widgets.common.background import end_background_work
from widgets.common.basics import ask
from widgets.common.fields import fields_of
from widgets.common.jobs import JOBS
from widgets.common.page import Page
from widgets.common.theme import apply_theme
from widgets.common.tree import PARTS, START, Node
from widgets.common.wording import error_text
from widgets.editors.controller import ControllerPage, ModelPage
from widgets.editors.data import DataPage
from widgets.editors.engine import EnginePage
from widgets.editors.overview import OverviewPage
from widgets.editors.plant import PlantPage
from widgets.editors.sequences import SequencesPage
from widgets.editors.targets import MeasuresPage, VariablesPage
from widgets.results.live import LivePage
from widgets.results.run_page import RunPage
from widgets.results.runs import RunsPage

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


def _problem_text(case: OpenCase) -> str:
    """A loop's page calls its fields by their titles, and the user has seen no keys."""
    if (error := case.error) and is_loop_case(case.content) and error.key[:1] == ("engine",):
        field = fields_of(TypedModel if "model" in error.key[:-1] else LoopJob).get(str(error.key[-1]))
        return f"{field.title}: {error.cause}" if field else error_text(error, case.content)
    return error_text(error, case.content)


def _is_bare_model(case: OpenCase) -> bool:
    """It has nothing to tune, as other cases take their plant from it. Run still says what it lacks."""
    is_bare = not {"variables", "measures", "sequence"} & case.content.keys()
    return is_bare and case.error is not None and case.error.key == ("variables",)


class MainWindow(Frame):
    def __init__(self) -> None:
        super().__init__()
        self.files = FileActions(self)
        self.runs = RunActions(self, self.files)
        self.guides = JobActions(self, self.files)
        self.plugins, self.help = PluginActions(self), HelpActions(self)
        self.commands = build_actions(self, self._menus(), self.set_theme)
        self.bar = ControlBar(self.commands)
        self.addToolBar(self.bar)
        self._connect()
        self.show_state(None)

    def _menus(self) -> dict[str, list[Any]]:
        files, runs = self.files, self.runs
        return {
            "&File": [
                ("new", "&New case…", "Ctrl+N", "add", files.new),
                ("loop", "Tune a loop from a &log…", "Ctrl+L", "controller", files.new_loop_from_log),
                ("server_loop", "Tune a loop from a server's &history…", "", "", files.new_loop_from_server),
                ("typed_loop", "Tune a loop on a typed &model", "", "", files.new_loop),
                ("step_test", "Tune in&teracting loops…", "Ctrl+T", "sequence", files.new_from_step_test),
                ("open", "&Open a case…", "Ctrl+O", "case", files.open_case),
                ("open_folder", "Open a &folder…", "Ctrl+Shift+O", "folder", files.open_folder),
                None,
                ("save", "&Save", "Ctrl+S", "save", files.save),
                ("save_all", "Save &all", "Ctrl+Shift+S", "", files.save_all),
                ("duplicate", "&Duplicate the case…", "Ctrl+D", "duplicate", files.duplicate),
                ("rename", "&Rename the case…", "", "", files.rename),
                ("delete", "D&elete…", "", "delete", files.delete),
                None,
                ("plugins", "&Plug-ins…", "", "", self.plugins.review),
                ("quit", "&Quit", "Ctrl+Q", "", self.close),
            ],
            "&Edit": [
                ("undo", "&Undo", "Ctrl+Z", "undo", self.undo),
                ("redo", "&Redo", "Ctrl+Y; Ctrl+Shift+Z", "redo", self.redo),
            ],
            "&Run": [
                ("run", "&Run", "F5", "run", runs.run),
                ("pause", "&Pause", "F7", "pause", runs.pause),
                ("step", "One &iteration", "F8", "step", runs.step),
                ("stop", "S&top", "Shift+F5", "stop", runs.stop),
                ("simulate", "&Simulate", "F6", "simulate", runs.simulate),
                None,
                ("options", "Run &options…", "", "", runs.edit_options),
            ],
            "&View": [("start", "&Start page", "Ctrl+Home", "home", self.show_start), None],
            "&Help": [
                ("help", "&Help for this page", "F1", "", self.help.show_for_page),
                ("manual", "&Manual", "", "", self.help.show_contents),
                None,
                ("about", "&About Tunewright", "", "", self.about),
            ],
        }

    def _connect(self) -> None:
        self.tree.chosen.connect(lambda node: self.perform(lambda: self._show_node(node)))
        self.tree.view.addActions([self.commands[name] for name in ("new", "duplicate", "rename", "delete")])
        self.state_changed.connect(self.show_state)
        self.engines_changed.connect(self._take_engines)
        self.job_advanced.connect(lambda name, job: self.bar.show_job(name, job))
        self.charts_replaced.connect(self.runs.simulator.cancel)
        self.files.run_wanted.connect(self.runs.run)
        self.workspace.listed.connect(self._list_cases)
        self.workspace.case_changed.connect(self.show_state)
        self.workspace.reported.connect(lambda text: self.log(text, True))
        self.trends.reported.connect(self.log)
        self.trends.stack.limit_dragged.connect(self._take_limit)
        self.start.example_wanted.connect(self.files.open_example)
        self.start.workspace_wanted.connect(lambda path: self.perform(lambda: self.open_path(path)))
        self.start.action_wanted.connect(self._start_action)

    def _start_action(self, name: str) -> None:
        self.perform(partial(self.guides.start, name)) if name in JOBS else self.commands[name].trigger()

    def _take_limit(self, measure: str, limit: float) -> None:
        if self.case and self.case.table("measures", measure):
            self.case.put(("measures", measure, "limit"), limit)
            self.log(f"The limit of '{measure}' is now {limit:g}. Press Run to tune within it.")
            if isinstance(self.page, RunPage):  # a stored run keeps the limits that it had
                self.tree.select(Node(self.case.path, "Measures"))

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

    @property
    def _has_own_trends(self) -> bool:
        return getattr(self.page, "has_own_trends", False)

    def _show_node(self, node: Node) -> None:
        case = self.workspace.case(node.case) if node.case else self.case
        had_own_trends = case is not self.case or self._has_own_trends or isinstance(self.page, RunsPage)
        if case is not self.case:
            self._take_case(case)
        self._set_page(
            self._make_page(case, node if case.is_toml else Node(case.path, "Case"))
            if case and node != START
            else None
        )
        self._show_problem()
        if had_own_trends or isinstance(self.page, LivePage):
            self._preview()

    def _make_page(self, case: OpenCase, node: Node) -> Page:
        if (job := self.runs.job) and job.folder == node.run:
            live = LivePage(case)
            live.follow(f"Run {job.folder.name}", job.case, job.steering)
            return live
        page = (
            self._loop_page(case)
            if node.part == "Case" and is_loop_case(case.content)
            else _PAGES[node.part](case)
        )
        page.charts_ready.connect(self._show_page_charts)
        page.use_wanted.connect(lambda job: self.perform(partial(self.guides.use, job)))
        if isinstance(page, OverviewPage):
            page.node_wanted.connect(lambda part: self.tree.select(Node(case.path, part)))
        elif isinstance(page, DataPage):
            page.step_test_wanted.connect(self.files.guide)
        elif isinstance(page, RunsPage):
            page.run_wanted.connect(lambda folder: self.tree.select(Node(case.path, "Run", folder)))
        elif isinstance(page, RunPage) and node.run:
            page.report_wanted.connect(self.files.report)
            page.resume_wanted.connect(lambda folder: self.runs.start(case, resumed=folder))
            page.offer_taken.connect(
                lambda offer, run: self.perform(lambda: self.runs.take_offer(offer, run))
            )
            page.rerun_wanted.connect(lambda values, seed: self.runs.preview(case, True, values, seed))
            page.noted.connect(lambda: self.tree.list_runs(case.path))
            page.show_run(node.run)
        return page

    def _loop_page(self, case: OpenCase) -> Page:
        from widgets.editors.loop.page import LoopPage  # it loads scipy

        page = LoopPage(case)
        page.report_wanted.connect(lambda: self.perform(self.runs.run_and_report))
        page.model_made.connect(lambda *made: self.perform(partial(self.guides.use_content, *made)))
        return page

    def _preview(self) -> None:
        if job := self.runs.job:
            self.show_charts(job.charts, f"Run {job.folder.name}, live")
        elif (
            self.case
            and not self.case.checker.is_busy
            and not self._has_own_trends
            and not isinstance(self.page, RunsPage | RunPage)
        ):
            if (case := self.case.case) and not self.trends.charts:
                can_simulate = case.sequences and case.plant and not kind_of(case.plant).is_real
                self.show_charts([], f"Press {'Simulate' if can_simulate else 'Run'} to see the trends")
            self.runs.preview(self.case)

    def show_state(self, case: OpenCase | None) -> None:
        """Bring the markers, the control bar and the error in line with a case."""
        if case:
            job, error = self.runs.jobs.by_case.get(case.path), None if _is_bare_model(case) else case.error
            table = str(error.key[0]) if error and error.key else ""
            self.tree.mark(
                case.path,
                case.is_unsaved,
                error_text(error, case.content),
                table,
                job.activity if job else "",
            )
            self.tree.show_parts(case.path, ("Data", "Runs") if is_loop_case(case.content) else PARTS)
            self.tree.show_links(
                {path: sources_of(each.written, path) for path, each in self.workspace.cases.items()}
            )
        self.alarm.show_state(self.case, list(self.jobs.by_case.values()))
        if case is not self.case:
            return
        self.bar.show_job(case.path.stem if case else "", self.runs.job)
        self._show_problem()
        for name in ("save", "duplicate", "rename", "delete", "simulate", "undo", "redo"):
            self.commands[name].setEnabled(case is not None)
        if case and is_loop_case(case.content):
            self.commands["simulate"].setEnabled(False)
        if case and self.windowTitle():
            self.setWindowModified(case.is_unsaved)
            QTimer.singleShot(0, self, self._show_history)

    def _show_problem(self) -> None:
        """Not beneath the start page or a guide, which are about no case."""
        case = self.case if isinstance(self.page, Page) else None
        self.problem.say(
            _problem_text(case)
            if case and not (_is_bare_model(case) and self.tree.node.part != "Variables")
            else ""
        )

    def _show_history(self) -> None:
        if self.case:
            history = self.case.history
            self.commands["undo"].setText(f"&Undo {history.undoText()}")
            self.commands["redo"].setText(f"&Redo {history.redoText()}")
            self.commands["redo"].setEnabled(history.canRedo())

    def undo(self) -> None:
        if self.case:
            self.case.history.undo()

    def redo(self) -> None:
        if self.case:
            self.case.history.redo()

    def set_theme(self, name: str) -> None:
        self.settings.setValue("theme", name)
        apply_theme(name)

    def _take_engines(self) -> None:
        for page in self.findChildren(EnginePage):
            page.list_engines()
            page.refresh()
        if self.case:
            self.case.set_text(self.case.text)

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

    def shut_down(self, is_attended: bool = True) -> None:
        """Unattended, as when the session ends, it asks nothing and keeps the unsaved edits for recovery."""
        self.workspace.close(keeps_edits=not is_attended)
        for job in self.runs.jobs.close():
            print(f"{job.path.stem}: {job.error}", file=sys.stderr)
            if is_attended:
                ask(self, f"{job.path.stem}: {job.error}")
        end_background_work(self)
        self.settings.setValue("geometry", self.saveGeometry())
        for name, splitter in self._splitters.items():
            self.settings.setValue(name, splitter.saveState())
        self.settings.sync()
