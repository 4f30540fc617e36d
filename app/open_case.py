"""A case open in the window: undo, saving, recovery, and changes made outside."""

import hashlib
import json
import time
from pathlib import Path

from PySide6.QtCore import QObject, QStandardPaths, QTimer
from PySide6.QtGui import QUndoCommand, QUndoStack

from tunewright.base.errors import CaseError
from tunewright.base.writing import write_text
from tunewright.case.files import read_text
from widgets.common.draft import Draft

_MERGE_SECONDS = 3


def own_folder(name: str) -> Path:
    folder = Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.AppLocalDataLocation), name)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def recovery_copies() -> dict[Path, str]:
    """The unsaved text of cases, left behind by a crash."""
    found = {}
    for file in own_folder("recovery").glob("*.json"):
        try:
            content = json.loads(file.read_text(encoding="utf-8"))
            found[Path(content["path"])] = content["text"]
        except (OSError, ValueError, KeyError):
            continue
    return found


class _Edit(QUndoCommand):
    def __init__(self, draft: Draft, text: str, what: str, merges: bool) -> None:
        super().__init__(what)
        self.draft, self.before, self.after = draft, draft.text, text
        self.merges, self.when = merges, time.monotonic()

    def redo(self) -> None:
        self.draft.set_text(self.after)

    def undo(self) -> None:
        self.draft.set_text(self.before)

    def id(self) -> int:
        return 1 if self.merges else -1

    def mergeWith(self, other: QUndoCommand) -> bool:
        if (
            not isinstance(other, _Edit)
            or other.text() != self.text()
            or other.when > self.when + _MERGE_SECONDS
        ):
            return False
        self.after, self.when = other.after, other.when
        return True


class OpenCase(Draft):
    def __init__(self, path: Path, parent: QObject) -> None:
        self.saved = read_text(path)
        super().__init__(path, self.saved, parent)
        self.history = QUndoStack(self)
        self._backup = QTimer(self, singleShot=True, interval=500)
        self._backup.timeout.connect(self.back_up)
        self.changed.connect(self._backup.start)

    @property
    def is_unsaved(self) -> bool:
        return self.text != self.saved

    def commit(self, text: str, what: str, merges: bool = False) -> None:
        if text != self.text:
            self.history.push(_Edit(self, text, what, merges))

    def save(self) -> None:
        write_text(self.path, self.text)
        self.saved = self.text
        self.back_up()
        self.changed.emit()

    def text_changed_outside(self) -> str | None:
        try:
            text = read_text(self.path)
        except CaseError:
            return None
        return text if text != self.saved else None

    @property
    def _recovery_file(self) -> Path:
        return own_folder("recovery") / f"{hashlib.sha256(bytes(self.path)).hexdigest()[:24]}.json"

    def back_up(self) -> None:
        if self.is_unsaved:
            write_text(self._recovery_file, json.dumps({"path": str(self.path), "text": self.text}))
        else:
            self.drop_backup()

    def drop_backup(self) -> None:
        self._backup.stop()
        self._recovery_file.unlink(missing_ok=True)
