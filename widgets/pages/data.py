"""The data sets of a case."""

import re
from pathlib import Path

from tunewright.case.base import validate
from tunewright.case.edits import put, unused_name
from tunewright.case.schema import Source
from tunewright.data.dataset import Dataset
from tunewright.data.sources import open_data
from tunewright.views import Chart, Series, Table
from widgets.background import Background
from widgets.basics import Choice, button, file_to_open, row, tool
from widgets.draft import Draft
from widgets.form import Form
from widgets.pages.page import Page
from widgets.tables import TableView


def add_data(draft: Draft, path: Path) -> str:
    name = unused_name(re.sub(r"\W+", "_", path.stem).strip("_") or "log", draft.names("data"), "_")
    with draft.editing("add data") as content:
        put(content, ("data", name), {"file": draft.relative(path)})
    return name


class DataPage(Page):
    title = "Data"
    purpose = "Logged plant data, to replay as inputs and to compare with. The files are never changed."

    def build(self) -> None:
        self.choice = Choice()
        self.choice.activated.connect(self.refresh)
        remove = tool(
            "delete", "Remove the data set", lambda: self.draft.put(("data", self.choice.currentText()), None)
        )
        self.body.addLayout(row(self.choice, button("Add a file…", self._add, "add"), remove))
        self.form, self.tags = Form(Source, self.draft.names), TableView(None)
        self.form.edited.connect(
            lambda key, value: self.draft.put(("data", self.choice.currentText(), key), value)
        )
        self.body.addWidget(self.form)
        self.body.addWidget(self.tags, 1)
        self.reader = Background(self)
        self.reader.done.connect(self._show)

    def _add(self) -> None:
        if path := file_to_open(self, "Add data", self.draft.path.parent):
            add_data(self.draft, path)

    def refresh(self) -> None:
        self.choice.offer(self.draft.names("data"))
        content, folder = self.draft.table("data", self.choice.currentText()), self.draft.path.parent
        self.form.show_values(content)
        if content:
            self.reader.start(lambda _: open_data(folder / content["file"], validate(Source, content)))

    def _show(self, data: Dataset) -> None:
        rows = [[name, *tag.summary().values()] for name, tag in data.tags.items()]
        self.tags.show_table(Table("", ["Tag", "Unit", "Good", "Missing", "Min", "Max", "Mean"], rows))
        charts = [
            Chart(name, [Series(name, tag.time, tag.values)], unit=tag.unit)
            for name, tag in data.tags.items()
        ]
        self.charts_ready.emit(charts, self.choice.currentText())
