"""The window's actions, its menus and the control bar."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QProgressBar, QSizePolicy, QToolBar

from app.frame import Frame
from app.jobs import Job
from tunewright.base.charts import number_text
from tunewright.base.units import duration_text
from widgets.common.basics import label
from widgets.common.theme import icon


def build_actions(
    window: Frame, menus: dict[str, list[Any]], set_theme: Callable[[str], None]
) -> dict[str, QAction]:
    """An entry of a menu is a name, a text, its keys, an icon and what it does; None is a separator."""
    actions = {}
    for title, entries in menus.items():
        menu = window.menuBar().addMenu(title)
        for entry in entries:
            if entry is None:
                menu.addSeparator()
                continue
            name, text, keys, icon_name, do = entry
            actions[name] = action = menu.addAction(text)
            action.setShortcuts(QKeySequence.listFromString(keys) if keys else [])
            action.setToolTip(f"{action.toolTip()} ({keys.partition(';')[0]})" if keys else "")
            if icon_name:
                action.setIcon(icon(icon_name, {"run": "good", "stop": "danger"}.get(name, "text")))
            action.triggered.connect(lambda _=False, do=do: window.perform(do))
        if title == "&View":
            themes = QActionGroup(menu)
            for name in ("system", "light", "dark"):
                actions[name] = action = menu.addAction(f"&{name.capitalize()} theme")
                action.setCheckable(True)
                action.setChecked(name == window.settings.value("theme", "system"))
                action.triggered.connect(lambda _=False, name=name: set_theme(name))
                themes.addAction(action)
    return actions


class ControlBar(QToolBar):
    def __init__(self, actions: dict[str, QAction]) -> None:
        super().__init__("Control bar", movable=False, iconSize=QSize(20, 20), objectName="control bar")
        self._actions = actions
        self.toggleViewAction().setVisible(False)
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        for name in ("save", "undo", "redo"):
            self.addAction(actions[name])
            self.widgetForAction(actions[name]).setProperty(
                "toolButtonStyle", Qt.ToolButtonStyle.ToolButtonIconOnly
            )
        for group in (("run", "pause", "step", "stop"), ("simulate",)):
            self.addSeparator()
            self.addActions([actions[name] for name in group])
        self.addSeparator()
        self.progress = QProgressBar(textVisible=False, maximumWidth=140)
        self.status = label(wrap=False, tone="quiet")
        self.status.setIndent(8)
        self.status.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.status.setMinimumWidth(1)
        self._progress_action = self.addWidget(self.progress)
        self.addWidget(self.status)

    def show_job(self, name: str, job: Job | None) -> None:
        """`name` is the current case's, or empty if there is none."""
        activity = job.activity if job else ""
        for action in ("run", "step"):
            self._actions[action].setEnabled(bool(name) and activity in ("", "paused"))
        self._actions["pause"].setEnabled(activity == "running")
        self._actions["stop"].setEnabled(job is not None)
        self._progress_action.setVisible(job is not None)
        if job is None:
            self.status.setText(name)
            return
        done, most, cost, counted = job.progress
        self.progress.setRange(0, 1000 if most else 0)
        self.progress.setValue(1000 * done // (most or 1))
        parts = [f"{name}: {activity}", f"{done} {counted}"]
        parts += [f"cost {number_text(cost)}"] * (cost is not None)
        parts += [f"at most {duration_text(job.seconds_left)} left"] if job.seconds_left is not None else []
        self.status.setText("  ·  ".join(parts))
