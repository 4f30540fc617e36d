"""A case as it is being edited, which need not be valid."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from tunewright.base.errors import CaseError
from tunewright.case.datasets import case_data
from tunewright.case.edits import Content, list_at, put, table_at
from tunewright.case.files import parse_toml
from tunewright.case.links import own_part, sources_of, with_links
from tunewright.case.names import defined_names
from tunewright.case.rewriting import rewrite
from tunewright.case.schema import Case, relative_path
from tunewright.runs.checking import from_text, prepare
from widgets.common.background import Background


class Draft(QObject):
    """The text is the truth. `content` follows it at once; `case` and `error` follow on `checked`."""

    changed = Signal()
    checked = Signal()

    def __init__(self, path: Path, text: str, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.path, self.text = path, text
        self.content: Content = {}  # with any linked plant filled in
        self.written: Content = {}
        self.parked: dict[str, Content] = {}  # by engine, its settings from when another was chosen
        self.is_toml = True
        self.case: Case | None = None
        self.error: CaseError | None = None  # with a case as well, if it simulates but its engine cannot run
        self.columns: dict[str, list[str]] = {}
        self.checker = Background(self)
        self.checker.done.connect(self._take_check)
        self.checker.failed.connect(self._take_failure)
        self.set_text(text)

    def set_text(self, text: str) -> None:
        self.text, path = text, self.path
        try:
            self.written, self.is_toml = parse_toml(text, path), True
        except CaseError:
            self.written, self.is_toml = {}, False
        self.content = self._linked()
        self.checker.start(lambda _: _check(text, path))
        self.changed.emit()

    def _linked(self) -> Content:
        try:
            return with_links(self.written, self.path)
        except CaseError:  # the check will say so
            return self.written

    def follow_sources(self) -> None:
        """After a case that this one takes its plant from may have changed."""
        if sources_of(self.written, self.path) and (self.error or self._linked() != self.content):
            self.set_text(self.text)

    def _take_check(self, found: tuple[Case | None, CaseError | None, dict[str, list[str]]]) -> None:
        self.case, self.error = found[:2]
        self.columns |= found[2]
        self.checked.emit()

    def _take_failure(self, error: Exception) -> None:
        self._take_check((None, CaseError(str(error)), {}))

    def commit(self, text: str, what: str, merges: bool = False) -> None:
        """Every edit ends here; the application makes it undoable."""
        self.set_text(text)

    @contextmanager
    def editing(self, what: str, merges: bool = False) -> Iterator[Content]:
        """Change the content that this yields. With `merges`, successive edits undo as one."""
        content = copy.deepcopy(self.content)
        yield content
        if self.is_toml and repr(content) != repr(self.content):
            self.commit(rewrite(self.text, own_part(content, self.written, self.path)), what, merges)

    def correct_reading(self, data: str, keys: dict[str, Any]) -> None:
        with self.editing("correct the reading") as content:
            for key, value in keys.items():
                put(content, ("data", data, key), value)

    def put(self, key: tuple[str, ...], value: Any, merges: bool = False) -> None:
        with self.editing(f"edit {key[-1].replace('_', ' ')}", merges) as content:
            put(content, key, value)

    def table(self, *key: str) -> Content:
        return table_at(self.content, *key)

    def relative(self, path: Path) -> str:
        return relative_path(path, self.path.parent)

    def _defined(self, plants: list[Content]) -> dict[str, bool]:
        """Each signal, and whether it is a state. Those of a sound case are named stage by stage."""
        defined = {name: is_state for plant in plants for name, is_state in defined_names(plant).items()}
        for plant in (self.case.plant, self.case.model) if self.case else ():
            if plant and plant.equations:
                defined = {
                    name: each
                    for name, each in defined.items()
                    if plant.system.stages_of(name) in ([], [name])
                }
                defined |= {name: name in plant.system.rates for name in plant.system.signals}
        return defined

    def names(self, kind: str) -> list[str]:
        """What a field can be set to. Several kinds may be given, joined by +."""
        plants = [table_at(self.content, role) for role in ("plant", "model")]
        defined = self._defined(plants)
        known = {
            "parameters": [name for plant in plants for name in table_at(plant, "parameters")],
            "inputs": [name for plant in plants for name in table_at(plant, "inputs")],
            "states": [name for name, is_state in defined.items() if is_state],
            "signals": [
                *defined,
                *(str(n) for p in plants if isinstance(p.get("outputs"), list) for n in p["outputs"]),
            ],
            "data": list(table_at(self.content, "data")),
            "sequences": [str(sequence.get("name", "")) for sequence in list_at(self.content, "sequence")],
            "measures": list(table_at(self.content, "measures")),
        }
        known["tags"] = [tag for data in known["data"] for tag in self.columns.get(data, [])]
        known["columns"] = [f"{data}: {tag}" for data in known["data"] for tag in self.columns.get(data, [])]
        return list(dict.fromkeys(name for part in kind.split("+") for name in known.get(part, [])))


def _check(text: str, path: Path) -> tuple[Case | None, CaseError | None, dict[str, list[str]]]:
    case, columns = None, {}
    try:
        case = from_text(text, path)
        columns = {name: list(case_data(case, name).tags) for name in case.data}
        prepare(case)
    except CaseError as error:
        return case, error, columns
    return case, None, columns
