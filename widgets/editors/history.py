"""Read a stretch of a server's history into a data file."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from PySide6.QtCore import QDateTime
from PySide6.QtWidgets import QDateTimeEdit, QDialog, QWidget

from tunewright.base.cancelling import CancelFlag
from tunewright.case.edits import put, unused_name
from tunewright.data.connection import Connection
from widgets.common.background import Background
from widgets.common.basics import Notice, button, column, label, row
from widgets.common.data_views import ReadingBar
from widgets.common.form import Form
from widgets.editors.picker import VariablePicker, nodes_in, server_browser, server_in

_USUAL_HOURS = 2


class HistoryDialog(QDialog):
    """Once it is accepted, `path` is the new file, in `folder`."""

    def __init__(self, parent: QWidget, folder: Path, table: Mapping[str, Any]) -> None:
        super().__init__(parent, windowTitle="Read a server's history")
        self.folder, self.table, self.path = folder, {**table, "tags": nodes_in(table)}, Path()
        self.form = Form(Connection, lambda _: [], set(Connection.model_fields) - {"speed"})
        self.form.show_values(self.table)
        self.form.edited.connect(lambda key, value: put(self.table, (key,), value))
        self.tags, self.notice, self.reader = label(), Notice(), Background(self)
        self.reader.done.connect(self._take)
        self.reader.failed.connect(lambda error: self.notice.say(str(error)))
        now = QDateTime.currentDateTime()
        self.ends = [
            QDateTimeEdit(each, displayFormat="yyyy-MM-dd HH:mm:ss", calendarPopup=True)
            for each in (now.addSecs(-3600 * _USUAL_HOURS), now.addSecs(1))
        ]
        period = row(
            label("From", wrap=False),
            self.ends[0],
            label("to", wrap=False),
            self.ends[1],
            label("local time", "quiet"),
        )
        choosing = row(button("Choose tags…", self._browse), self.tags)
        choosing.setStretch(1, 1)
        buttons = row(None, button("Read", self._read, tone="primary"), button("Cancel", self.reject))
        self.setLayout(
            layout := column(self.form, choosing, period, ReadingBar(self.reader), self.notice, None, buttons)
        )
        layout.setContentsMargins(12, 12, 12, 12)
        self.setMinimumWidth(560)
        self.finished.connect(self.reader.cancel)
        self._list()

    def _list(self) -> None:
        self.tags.setText(", ".join(self.table["tags"]) or "None yet.")

    def _browse(self) -> None:
        chosen = {address: (name, "outputs") for name, address in self.table["tags"].items()}
        fetch = server_browser(self, self.table, self.folder)
        if fetch and (picker := VariablePicker(self, fetch, chosen, ("outputs",))).exec():
            self.table["tags"] = {name: address for address, (name, _) in picker.chosen.items()}
            self._list()

    def _read(self) -> None:
        if not (settings := server_in(self, self.table)):
            return
        start, end = (datetime.fromtimestamp(each.dateTime().toSecsSinceEpoch(), UTC) for each in self.ends)
        name = unused_name(
            f"history {start.astimezone():%Y-%m-%d %H%M}", {path.stem for path in self.folder.iterdir()}
        )
        tags, path = dict(self.table["tags"]), self.folder / f"{name}.csv"

        def read(cancel: CancelFlag) -> Path:
            from tunewright.plants.opcua.archive import save_history

            return save_history(settings, tags, (start, end), path, cancel)

        self.notice.say("")
        self.reader.start(read)

    def _take(self, path: Path) -> None:
        self.path = path
        self.accept()
