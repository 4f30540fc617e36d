"""Start a job: from the start page, or with the model of the case that is shown."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject

from app.file_actions import FileActions
from app.frame import Frame
from tunewright.base.errors import CaseError
from tunewright.case.edits import Content, table_at
from tunewright.case.log_file import LogFile
from tunewright.case.schema import FORMAT
from widgets.common.basics import file_to_open


class JobActions(QObject):
    def __init__(self, window: Frame, files: FileActions) -> None:
        super().__init__(window)
        self.window, self.files, self.workspace = window, files, window.workspace
        files.model_made.connect(self.use_content)

    def start(self, job: str, model: Path | None = None, log: LogFile | None = None) -> None:
        if job == "loop":
            self.start("controllers", model) if model else self.files.new_loop_from_log()
        elif job == "changes":
            self._find_changes(log)
        else:
            self._guide(job, model, log)

    def use(self, job: str) -> None:
        """With the model of the case that is shown, and with its log if it has one."""
        if not (case := self.window.case):
            return
        if not case.case or not case.case.plant:
            raise case.error or CaseError("This case has no plant yet.")
        logs = [LogFile.of(each, case.path.parent) for each in case.case.data.values() if not each.is_live]
        self.start(job, case.path, next(iter(logs), None))

    def use_content(self, job: str, content: Content, log: LogFile | None) -> None:
        """With a model that has just been identified, which becomes a case of its own."""
        if job == "changes":
            self._find_changes(log)
        else:
            self.start(job, self.files.open_made_case(content), log)

    def _find_changes(self, log: LogFile | None) -> None:
        if log := log or self._choose("The history"):
            data = {"history": log.table(self.workspace.folder)}
            self._run(
                {
                    "format": FORMAT,
                    "name": f"{log.path.stem} changes",
                    "data": data,
                    "engine": {"name": "dpca", "data": "history"},
                }
            )

    def _run(self, content: Content) -> None:
        self.files.open_made_case(content)
        self.files.run_wanted.emit(False)

    def _guide(self, job: str, model: Path | None, log: LogFile | None) -> None:
        from app.guides.page import JobGuide  # these load scipy
        from app.guides.recipes import RECIPES

        guide = JobGuide(job, RECIPES[job], self.workspace.folder, self._models(), self._save)
        guide.finished.connect(lambda content: self.window.perform(partial(self._run, content)))
        guide.step_test_wanted.connect(
            lambda: self.window.perform(partial(self._identify, job, guide.log_file))
        )
        guide.typing_wanted.connect(lambda: self.window.perform(self._type_model))
        self.window.show_guide(guide)
        if model or log:
            guide.take(model, log)

    def _models(self) -> list[Path]:
        plants = {path: table_at(self.workspace.case(path).content, "plant") for path in self.workspace.paths}
        return [
            path
            for path, plant in plants.items()
            if plant.get("equations") or plant.get("file") or plant.get("command")
        ]

    def _save(self, path: Path) -> None:
        """A case that takes its plant from this one reads the file."""
        if (case := self.workspace.case(path)).is_unsaved:
            self.window.perform(partial(self.files.save, case))

    def _identify(self, job: str, log: LogFile | None) -> None:
        if log := log or self._choose("The logged step test"):
            self.files.guide(log.path, log.source, job=job)

    def _choose(self, title: str) -> LogFile | None:
        path = file_to_open(self.window, title, self.workspace.folder)
        return LogFile(path, {}) if path else None

    def _type_model(self) -> None:
        self.files.create("my model")
        self.window.log(
            "Type the equations and give the parameters their values. Then press Use for… on this page."
        )
