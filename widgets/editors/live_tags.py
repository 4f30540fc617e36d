"""A server's tags as they are now, with their quality, before any run."""

import time
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from PySide6.QtCore import QTimer
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QWidget

from tunewright.base.cancelling import CancelFlag
from tunewright.plants.opcua.quality import Reading, tags_table
from widgets.common.background import Background
from widgets.common.basics import Notice, button, column, label, row
from widgets.common.tables import TableView
from widgets.editors.picker import nodes_in, server_in

_EVERY = 0.5  # seconds


class LiveTags(QWidget):
    """It connects only when asked to, since a case from elsewhere may name any server. It never writes."""

    def __init__(self, table: Callable[[], Mapping[str, Any]], folder: Path) -> None:
        super().__init__()
        self._table, self._folder = table, folder
        self._latest: list[tuple[str, dict[str, Reading]]] = []
        self.switch = button("Show live values", self._switch, "run")
        self.status, self.trouble, self.view = label(tone="quiet"), Notice(), TableView(12)
        self.view.hide()
        self.watcher, self._timer = _Watcher(self), QTimer(self, interval=250)
        self.watcher.failed.connect(self._fail)
        self._timer.timeout.connect(self._show)
        self.setLayout(column(top := row(self.switch, self.status), self.trouble, self.view))
        top.setStretch(1, 1)

    def _switch(self) -> None:
        if self._timer.isActive():
            self.stop()
        elif settings := server_in(self, table := self._table()):
            nodes, folder = nodes_in(table), self._folder
            self._latest = latest = list[tuple[str, dict[str, Reading]]]()

            def watch(cancel: CancelFlag) -> None:
                from tunewright.plants.opcua.link import Link

                with closing(Link(settings, folder, nodes)) as link:
                    while not cancel.is_set():
                        latest[:] = [link.read(nodes)]
                        time.sleep(_EVERY)

            self.watcher.start(watch)
            self._timer.start()
            self.switch.setText("Disconnect")
            self.status.setText("Connecting…")
            self.trouble.say("")

    def stop(self) -> None:
        self.watcher.cancel()
        self._timer.stop()
        self.switch.setText("Show live values")
        self.status.setText("")
        self.view.hide()

    def hideEvent(self, event: QHideEvent) -> None:
        self.stop()

    def _fail(self, error: Exception) -> None:
        self.stop()
        self.trouble.say(str(error))

    def _show(self) -> None:
        for state, readings in self._latest:
            self.status.setText(f"The server is {state.lower()}.")
            self.trouble.say(
                "" if state == "Running" else f"The server is {state.lower()}: these values cannot be used."
            )
            self.view.show_table(tags_table(readings))
            self.view.show()


class _Watcher(Background):
    """Its work never ends by itself, so nothing should wait for it."""

    @property
    def is_busy(self) -> bool:
        return False
