"""What the File menu does."""

import re
from pathlib import Path
from typing import Any

from PySide6.QtCore import QMarginsF, QObject, QSizeF, QStandardPaths, Signal
from PySide6.QtGui import QFont, QPageSize, QPdfWriter, QTextDocument
from PySide6.QtWidgets import QFileDialog

import resources
from app.frame import Frame
from app.loop_case import is_loop_case, loop_case
from app.open_case import OpenCase
from app.workspace import discard
from tunewright.base.errors import CaseError
from tunewright.base.writing import write_text
from tunewright.case.log_file import LogFile
from tunewright.case.rewriting import fresh_text, rewrite
from tunewright.case.schema import FORMAT, relative_path
from tunewright.data.source import Source
from tunewright.loops.margins import USUAL_SENSITIVITY
from tunewright.plants.kinds import kind_for_file
from widgets.common.background import Background
from widgets.common.basics import ask, ask_name, file_to_open, file_to_write
from widgets.common.tree import START, Node
from widgets.editors.data import DataPage
from widgets.editors.history import HistoryDialog
from widgets.editors.plant import PlantPage


def examples_folder() -> Path:
    """The user's own copy of the examples, which can be edited and can keep runs."""
    documents = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation)
    folder = Path(documents, "Tunewright examples")
    resources.copy_examples(folder)
    return folder


class FileActions(QObject):
    run_wanted = Signal(bool)  # of the case just made; and whether to go on to its trade-offs
    model_made = Signal(str, object, object)  # a job, the content of the model's case, and its log

    def __init__(self, window: Frame) -> None:
        super().__init__(window)
        self.window, self.workspace = window, window.workspace
        self.workspace.changed_outside.connect(self._changed_outside)
        self.reporter = Background(self)
        self.reporter.done.connect(lambda made: window.perform(lambda: self._write_report(*made)))
        self.reporter.failed.connect(lambda error: window.log(str(error), True))

    def create(self, suggestion: str, text: str | None = None, part: str = "Plant") -> None:
        if name := ask_name(self.window, "Name of the case", self.workspace.free_name(suggestion)):
            blank = {
                "format": FORMAT,
                "name": name,
                "plant": {"time_unit": "s", "sample_time": 1, "start_at": "steady", "equations": ""},
                "engine": {"robustness": USUAL_SENSITIVITY},
            }
            self.window.tree.select(Node(self.workspace.create(name, text or fresh_text(blank)), part))

    def new(self) -> None:
        self.create("new case")

    def new_loop(self, path: Path | None = None) -> None:
        """From the log at `path`, or with none from a model that is typed in."""
        file = relative_path(path, self.workspace.folder) if path else None
        self.open_made_case(loop_case(path.stem if path else "new loop", file))

    def new_loop_from_log(self) -> None:
        if path := file_to_open(self.window, "The log of the test", self.workspace.folder):
            self.new_loop(path)

    def new_loop_from_server(self) -> None:
        if (dialog := HistoryDialog(self.window, self.workspace.folder, {})).exec():
            self.new_loop(dialog.path)

    def new_from_step_test(self) -> None:
        if path := file_to_open(self.window, "The logged step test", self.workspace.folder):
            self.guide(path, Source(file=path.name))

    def guide(self, path: Path, source: Source, time_unit: str = "s", job: str = "") -> None:
        """With a `job`, the model goes on to that in place of loops."""
        from widgets.editors.step_test import StepTestGuide  # it loads scipy

        guide = StepTestGuide(path, source, time_unit, job)
        guide.model_made.connect(
            lambda job, made: self.window.perform(
                lambda: self.model_made.emit(job, made, LogFile(path, guide.source.for_another_case()))
            )
        )
        guide.finished.connect(lambda content: self.window.perform(lambda: self._tune_loops(content)))
        self.window.show_guide(guide)

    def _tune_loops(self, content: dict[str, Any]) -> None:
        self.open_made_case(content)
        self.run_wanted.emit(True)

    def open_made_case(self, content: dict[str, Any]) -> Path:
        name = self.workspace.free_name(re.sub(r"[^\w -]", "_", content["name"])[:80])
        self.window.tree.select(Node(path := self.workspace.create(name, fresh_text(content)), "Case"))
        return path

    def duplicate(self) -> None:
        if (case := self.window.case) and (
            name := ask_name(self.window, "Name of the copy", self.workspace.free_name(case.path.stem))
        ):
            text = rewrite(case.text, case.written | {"name": name}) if case.is_toml else case.text
            self.window.tree.select(Node(self.workspace.create(name, text), "Case"))

    def open_example(self, file: str) -> None:
        self.window.perform(lambda: self.window.open_path(examples_folder() / file))

    def open_case(self) -> None:
        if path := file_to_open(self.window, "Open a case", self.workspace.folder, "Cases (*.toml)"):
            self.window.open_path(path)

    def open_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(
            self.window, "Open a folder of cases", str(self.workspace.folder)
        ):
            self.window.open_path(Path(name))

    def take_dropped(self, path: Path) -> None:
        case = self.window.case
        if path.is_dir() or path.suffix.lower() == ".toml":
            self.window.open_path(path)
        elif not kind_for_file(path) and (
            not case or is_loop_case(case.content) or self.window.tree.node == START
        ):
            self.new_loop(path)
        elif not case or is_loop_case(case.content):
            raise CaseError("Open or make a case with a plant first; the file then becomes that plant.")
        elif kind_for_file(path):
            self.window.tree.select(Node(case.path, "Plant"))
            if isinstance(self.window.page, PlantPage):
                self.window.page.take_file(path)
        else:
            self.window.tree.select(Node(case.path, "Data"))
            if isinstance(self.window.page, DataPage):
                self.window.page.take_file(path)

    def save(self, case: OpenCase | None = None) -> bool:
        if not (case := case or self.window.case):
            return False
        question = f"{case.path.name} was changed outside Tunewright. Overwrite those changes?"
        if (
            case.text_changed_outside() is not None
            and ask(self.window, question, "Overwrite", "Cancel") != "Overwrite"
        ):
            return False
        case.save()
        self.workspace.follow_sources()
        self.window.log(f"Saved {case.path.name}.")
        return True

    def save_all(self) -> bool:
        return all(self.save(case) for case in list(self.workspace.cases.values()) if case.is_unsaved)

    def may_close(self) -> bool:
        names = [case.path.stem for case in self.workspace.cases.values() if case.is_unsaved]
        answer = (
            ask(self.window, f"Save the changes to {', '.join(names)}?", "Save", "Discard", "Cancel")
            if names
            else "Discard"
        )
        return answer == "Discard" or (answer == "Save" and self.save_all())

    def _changed_outside(self, case: OpenCase, text: str) -> None:
        question = f"{case.path.name} was changed outside Tunewright, and you have unsaved edits to it."
        if ask(self.window, question, "Load the file", "Keep my edits") == "Load the file":
            case.commit(text, "reload the file")

    def _idle_case(self) -> OpenCase | None:
        case = self.window.case
        if case and case.path in self.window.jobs.by_case:
            raise CaseError("Stop the case's run first.")
        return case

    def rename(self) -> None:
        if (case := self._idle_case()) and (
            name := ask_name(self.window, "New name", case.path.stem)
        ) not in ("", case.path.stem):
            self.window.tree.select(Node(self.workspace.rename(case.path, name), "Case"))

    def delete(self) -> None:
        case, run = self._idle_case(), self.window.tree.node.run
        if case is None:
            return
        what = f"run {run.name} of {case.path.stem}" if run else f"the case {case.path.stem} and all its runs"
        users = [] if run else [each.path.stem for each in self.workspace.users_of(case.path)]
        warning = f" These take their plant from it, and will no longer run: {', '.join(users)}." * bool(
            users
        )
        if ask(self.window, f"Delete {what}?{warning}", "Delete", "Cancel") != "Delete":
            return
        self.window.tree.select(Node(case.path, "Case"))
        if run:
            discard(run)
            self.window.tree.list_runs(case.path)
        else:
            self.workspace.delete(case.path)

    def report(self, folder: Path, kind: str) -> None:
        suggestion = self.workspace.folder / f"{folder.parent.stem} run {folder.name}.{kind}"
        if target := file_to_write(self.window, suggestion):
            self.start_report(folder, target)

    def start_report(self, folder: Path, target: Path) -> None:
        def compose(_: object) -> tuple[str, Path]:
            from tunewright.reporting.report import report_html

            return report_html(folder, 620 if target.suffix.lower() == ".pdf" else 860), target

        self.window.log("Writing the report…")
        self.reporter.start(compose)

    def _write_report(self, html: str, target: Path) -> None:
        if target.suffix.lower() == ".pdf":
            write_text(target, "")  # Qt would not say why it cannot write there
            writer = QPdfWriter(str(target))
            writer.setPageSize(QPageSize.PageSizeId.A4)
            writer.setPageMargins(QMarginsF(14, 14, 14, 14))  # millimetres
            writer.setResolution(96)
            document = QTextDocument(defaultFont=QFont(self.window.font().family(), 9))
            document.setHtml(html)
            document.setPageSize(QSizeF(writer.width(), writer.height()))
            document.print_(writer)
        else:
            write_text(target, html)
        self.window.log(f"Wrote {target}")
