"""A folder of cases."""

import copy
import re
import shutil
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QFile, QFileSystemWatcher, QObject, QTimer, Signal

from app.open_case import OpenCase, recovery_copies
from tunewright.base.errors import CaseError
from tunewright.base.writing import write_text
from tunewright.case.edits import unused_name
from tunewright.case.links import FROM, sources_of
from tunewright.case.rewriting import rewrite
from tunewright.runs.listing import runs_folder

_LONGEST_NAME = 120  # leaves room for a run's files within Windows' 260 characters

_NOT_CASES = ("pyproject.toml", "ruff.toml", ".ruff.toml")
_DEVICES = r"(?i)con|prn|aux|nul|com\d|lpt\d"


class Workspace(QObject):
    """Cases stay open, with their edits, when the folder changes to another."""

    listed = Signal()
    case_changed = Signal(object)
    changed_outside = Signal(object, str)  # a case with unsaved edits, and the file's new text
    reported = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.folder = Path()
        self.paths: list[Path] = []
        self.cases: dict[Path, OpenCase] = {}
        self._watcher = QFileSystemWatcher(self)
        self._look = QTimer(self, singleShot=True, interval=200)
        self._look.timeout.connect(self.rescan)
        self._watcher.directoryChanged.connect(lambda _: self._look.start())
        self._watcher.fileChanged.connect(lambda _: self._look.start())
        self._opener = QTimer(self, interval=60)
        self._opener.timeout.connect(self._open_next)
        self._wanted: list[Path] = []
        self._unopened: list[Path] = []

    def open(self, folder: Path, wanted: Path | None = None) -> None:
        """`wanted` is listed even if its name does not end in .toml."""
        self.folder, self._wanted = folder, [wanted] if wanted else []
        self.rescan()

    def rescan(self) -> None:
        files = {
            path
            for path in (*self.folder.glob("*.toml"), *self._wanted)
            if path.is_file() and path.name not in _NOT_CASES
        }
        unsaved = {path for path, case in self.cases.items() if case.is_unsaved}
        paths = sorted(files | unsaved, key=lambda path: path.stem.casefold())
        if watched := self._watcher.files() + self._watcher.directories():
            self._watcher.removePaths(watched)
        self._watcher.addPaths([str(path) for path in (self.folder, *files)])
        if paths != self.paths:
            self.paths, self._unopened = paths, [path for path in paths if path not in self.cases]
            self.listed.emit()
            self._opener.start()
        for case in list(self.cases.values()):
            if (text := case.text_changed_outside()) is None:
                continue
            was_unsaved, case.saved = case.is_unsaved, text
            if was_unsaved:
                self.changed_outside.emit(case, text)
            else:
                case.commit(text, "reload the file")
                self.reported.emit(f"{case.path.name} was changed outside Tunewright, and has been reloaded.")
        self.follow_sources()

    def follow_sources(self) -> None:
        for case in self.cases.values():
            case.follow_sources()

    def users_of(self, path: Path) -> list[OpenCase]:
        """The cases that take their plant or model from this one."""
        opened = (self.cases[each] for each in self.paths if each in self.cases and each != path)
        return [case for case in opened if path.resolve() in sources_of(case.written, case.path).values()]

    def _open_next(self) -> None:
        """One at a time, to mark the invalid ones without slowing the start."""
        if not self._unopened:
            self._opener.stop()
        elif not any(case.checker.is_busy for case in self.cases.values()):
            try:
                self.case(self._unopened.pop(0))
            except CaseError as error:
                self.reported.emit(str(error))

    def close(self, keeps_edits: bool = False) -> None:
        self._opener.stop()
        self._look.stop()
        self._watcher.blockSignals(True)
        for case in self.cases.values():
            case.back_up() if keeps_edits else case.drop_backup()

    def case(self, path: Path) -> OpenCase:
        if path not in self.cases:
            self.cases[path] = case = OpenCase(path, self)
            for signal in (case.changed, case.checked):
                signal.connect(lambda: self.case_changed.emit(case))
            if (text := recovery_copies().get(path, case.text)) != case.text:
                case.commit(text, "recover unsaved edits")
                self.reported.emit(
                    f"Unsaved edits of {path.name} were recovered. Undo goes back to the saved file."
                )
        return self.cases[path]

    def free_name(self, stem: str) -> str:
        return unused_name(stem, {path.stem for path in self.folder.iterdir()})

    def _new_path(self, name: str) -> Path:
        if (
            re.search(r'[<>:"/\\|?*\x00-\x1f]', name)
            or name.startswith(".")
            or re.fullmatch(_DEVICES, name)
            or len(name) > _LONGEST_NAME
        ):
            raise CaseError(f"'{name}' cannot be a file's name. Leave out < > : \" / \\ | ? and *.")
        path = self.folder / f"{name}.toml"
        if path.exists() or runs_folder(path).exists():
            raise CaseError(f"There is already a case called '{name}'.")
        return path

    def create(self, name: str, text: str) -> Path:
        write_text(path := self._new_path(name), text)
        self._forget(path)
        self.rescan()
        return path

    def rename(self, path: Path, name: str) -> Path:
        case, target = self.case(path), self._new_path(name)
        for other in self.paths:
            with suppress(CaseError):
                self.case(other)
        users = self.users_of(path)
        if runs_folder(path).exists():
            runs_folder(path).rename(runs_folder(target))
        if path.exists():
            path.rename(target)
        case.drop_backup()
        self.cases[target], case.path = self.cases.pop(path), target
        case.set_text(case.text)
        for user in users:
            self._relink(user, path, target)
        self.rescan()
        return target

    def _relink(self, user: OpenCase, old: Path, new: Path) -> None:
        was_saved, content = not user.is_unsaved, copy.deepcopy(user.written)
        for role, source in sources_of(content, user.path).items():
            if source == old.resolve():
                content[role][FROM] = user.relative(new)
        user.commit(rewrite(user.text, content), "follow a renamed case")
        if was_saved:
            user.save()

    def delete(self, path: Path) -> None:
        discard(runs_folder(path))
        discard(path)
        self._forget(path)
        self.rescan()

    def _forget(self, path: Path) -> None:
        if case := self.cases.pop(path, None):
            case.drop_backup()


def discard(path: Path) -> None:
    """To the bin, where the system has one."""
    if path.exists() and not QFile(str(path)).moveToTrash():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
