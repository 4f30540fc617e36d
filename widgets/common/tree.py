"""The workspace as a tree: each case with its parts and its runs."""

from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QLineEdit, QTreeWidget, QTreeWidgetItem, QWidget

from tunewright.runs.listing import read_run, run_folders
from widgets.common.basics import column, tip
from widgets.common.grid import Role
from widgets.common.theme import icon

PARTS = {
    "Plant": "plant",
    "Model": "model",
    "Controller": "controller",
    "Data": "data",
    "Sequences": "sequence",
    "Variables": "variables",
    "Measures": "measures",
    "Engine": "engine",
    "Runs": "runs",
}


class Node(NamedTuple):
    """`part` is Start, Case, one of PARTS, or Run with the run's folder."""

    case: Path | None
    part: str
    run: Path | None = None


START = Node(None, "Start")


class WorkspaceTree(QWidget):
    chosen = Signal(object)

    def __init__(self, is_under_way: Callable[[Path], bool]) -> None:
        super().__init__()
        self.items: dict[Node, QTreeWidgetItem] = {}
        self._is_under_way = is_under_way
        self.filter = QLineEdit(placeholderText="Filter cases", clearButtonEnabled=True)
        self.filter.textChanged.connect(self._filter)
        self.view = QTreeWidget(headerHidden=True, indentation=14)
        self.view.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.view.currentItemChanged.connect(self._choose)
        self.view.itemClicked.connect(self._click)
        self.view.itemExpanded.connect(self._expand)
        self.setLayout(layout := column(self.filter, self.view))
        layout.setContentsMargins(6, 6, 0, 4)
        self.show_cases([])

    @property
    def node(self) -> Node:
        item = self.view.currentItem()
        return next((node for node, each in self.items.items() if each is item), START)

    def _choose(self) -> None:
        node = self.node
        if node.case and node.part == "Runs":
            self.list_runs(node.case)
        self.items[node].setExpanded(True)
        self.chosen.emit(node)

    def _click(self) -> None:
        """A guide is shown under the start node, and a click on it leads back."""
        if self.node == START:
            self._choose()

    def _expand(self, item: QTreeWidgetItem) -> None:
        for node, each in list(self.items.items()):
            if each is item and node.part == "Runs" and node.case and not item.childCount():
                self.list_runs(node.case)

    def _add(self, parent: QTreeWidgetItem, node: Node, text: str, icon_name: str) -> QTreeWidgetItem:
        self.items[node] = item = QTreeWidgetItem(parent, [text])
        item.setIcon(0, icon(icon_name))
        return item

    def show_cases(self, paths: list[Path]) -> None:
        current, opened = self.node, [node for node, item in self.items.items() if item.isExpanded()]
        self.view.blockSignals(True)
        self.items = {}
        self.view.clear()
        self._add(self.view.invisibleRootItem(), START, "Start", "home")
        for path in paths:
            case = self._add(self.view.invisibleRootItem(), Node(path, "Case"), path.stem, "case")
            for part, key in PARTS.items():
                parent = self.items[Node(path, "Plant")] if part in ("Model", "Controller") else case
                self._add(parent, Node(path, part), part, key)
            if Node(path, "Runs") in opened:
                self.list_runs(path)
            elif run_folders(path):
                self.items[Node(path, "Runs")].setChildIndicatorPolicy(
                    QTreeWidgetItem.ChildIndicatorPolicy.ShowIndicator
                )
        for node in opened:
            if node in self.items:
                self.items[node].setExpanded(True)
        self.view.setCurrentItem(self.items.get(current, self.items[START]))
        self.view.blockSignals(False)
        self._filter()

    def list_runs(self, path: Path) -> None:
        parent, folders = self.items[Node(path, "Runs")], run_folders(path)
        for node in [
            node for node in self.items if node.case == path and node.run and node.run not in folders
        ]:
            parent.removeChild(self.items.pop(node))
        for position, folder in enumerate(folders):
            node = Node(path, "Run", folder)
            if node not in self.items:
                self.items[node] = QTreeWidgetItem()
                parent.insertChild(position, self.items[node])
            if self._is_under_way(folder):
                self.items[node].setText(0, f"{folder.name}: under way")
                self.items[node].setIcon(0, icon("run", "good"))
                continue
            run = read_run(folder, whole=False)
            self.items[node].setText(0, f"{folder.name}: {run.facts.get('note') or run.outcome}")
            self.items[node].setToolTip(
                0, tip(f"{run.name}: {run.outcome}\n{run.facts.get('note') or ''}".strip())
            )
            self.items[node].setIcon(0, icon("done" if run.facts.get("summary") else "warning"))

    def mark(self, path: Path, is_unsaved: bool, error: str, error_table: str, activity: str) -> None:
        """`activity` is running, paused, queued or empty."""
        if not (item := self.items.get(Node(path, "Case"))):
            return
        item.setText(0, "● " * is_unsaved + path.stem + (f" ({activity})" if activity else ""))
        item.setIcon(
            0, icon("run", "good") if activity else icon("warning", "danger") if error else icon("case")
        )
        item.setToolTip(0, tip("\n".join(filter(None, [path.name, "Not saved" * is_unsaved, error]))))
        item.setData(0, Role.AccessibleDescriptionRole, "invalid" if error else activity)
        for part, key in PARTS.items():
            self.items[Node(path, part)].setIcon(
                0, icon("warning", "danger") if key == error_table else icon(key)
            )

    def show_links(self, sources: Mapping[Path, Mapping[str, Path]]) -> None:
        """`sources` has, by case and role, the case that its plant or model is taken from."""
        for path, own in sources.items():
            users = [
                other.stem
                for other, theirs in sources.items()
                if theirs and other != path and path.resolve() in theirs.values()
            ]
            for part in ("Plant", "Model") if Node(path, "Plant") in self.items else ():
                links = [f"from {own[part.lower()].stem}"] if part.lower() in own else []
                links += [f"used by {', '.join(users)}"] * bool(users and part == "Plant")
                self.items[Node(path, part)].setText(0, text := ", ".join([part, *links]))
                self.items[Node(path, part)].setToolTip(0, tip(text) if links else "")

    def show_parts(self, path: Path, parts: Container[str]) -> None:
        """A case hides the parts that it has no use for."""
        for part in PARTS:
            if item := self.items.get(Node(path, part)):
                item.setHidden(part not in parts)

    def select(self, node: Node) -> None:
        if node.run and node.case:
            self.list_runs(node.case)
        if item := self.items.get(node):
            if item is self.view.currentItem():
                self.chosen.emit(node)
            self.view.setCurrentItem(item)

    def _filter(self) -> None:
        for node, item in self.items.items():
            if node.part == "Case" and node.case:
                item.setHidden(self.filter.text().casefold() not in node.case.stem.casefold())
