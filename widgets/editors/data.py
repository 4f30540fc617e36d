"""The import page: how each data file is read, and which periods of it count."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QPlainTextEdit, QTabWidget

from tunewright.base.findings import Finding, finding_text, worst_first
from tunewright.base.sections import validate
from tunewright.base.units import SECONDS
from tunewright.case.edits import put, rename_mentions, table_at, unused_name
from tunewright.data.connection import Connection
from tunewright.data.dataset import Dataset
from tunewright.data.health import all_findings
from tunewright.data.opening import open_data
from tunewright.data.source import Source
from tunewright.reporting.tables import tag_table
from widgets.common.background import Background
from widgets.common.basics import Choice, ask_name, button, file_to_open, label, panel, row, scrolling, tool
from widgets.common.data_views import PERIOD_NAMES, ReadingBar, data_charts
from widgets.common.draft import Draft
from widgets.common.fields import Field
from widgets.common.form import Form
from widgets.common.grid import Row
from widgets.common.page import Page
from widgets.common.reading import ReadingView
from widgets.common.tables import TableView
from widgets.common.trends.selector import PeriodSelector
from widgets.common.wording import error_text, plain_text
from widgets.editors.history import HistoryDialog
from widgets.editors.live_tags import LiveTags
from widgets.editors.picker import VariablePicker, server_browser

_READING, _TAGS, _SETTINGS, _PERIODS = range(4)  # the tabs
_PREPARATION = ("resample", "filter")


def add_data(draft: Draft, path: Path) -> str:
    name = unused_name(re.sub(r"\W+", "_", path.stem).strip("_") or "log", draft.names("data"), "_")
    with draft.editing("add data") as content:
        put(content, ("data", name), {"file": draft.relative(path)})
    return name


class DataPage(Page):
    title = "Data"
    purpose = "Logged plant data, to replay as inputs and to compare with. The files are never changed."
    has_own_trends = True
    step_test_wanted = Signal(object, object, str)

    def build(self) -> None:
        self.data: Dataset | None = None
        self._read: Any = None
        self.choice = Choice()
        self.choice.activated.connect(self.refresh)
        remove = tool(
            "delete", "Remove the data set", lambda: self.draft.put(("data", self.choice.currentText()), None)
        )
        bar = row(
            self.choice,
            button("Add a file…", self._add, "add"),
            button("Add a server", self._add_server, "add"),
            button("Rename…", self._rename),
            remove,
        )
        bar.setStretch(0, 1)
        self._build_reading()
        self._build_tabs()
        self.body.addLayout(bar)
        self.body.addWidget(ReadingBar(self.reader, self.draft.checker))
        self.body.addWidget(self.tabs, 1)

    def _build_reading(self) -> None:
        self.reader, self.reading = Background(self), ReadingView()
        self.reading.corrected.connect(
            lambda keys: self.draft.correct_reading(self.choice.currentText(), keys)
        )
        self.reader.done.connect(self._show)
        self.reader.failed.connect(self._fail)
        self.summary, self.tags, self.warnings = (
            label(),
            TableView(None),
            QPlainTextEdit(readOnly=True, maximumHeight=120),
        )
        keys = set(Source.model_fields) - {*PERIOD_NAMES, *_PREPARATION}
        self.form, self.preparing = (
            Form(Source, self.draft.names, keys),
            Form(Source, self.draft.names, _PREPARATION, helps=False),
        )
        for form in (self.form, self.preparing):
            form.edited.connect(
                lambda key, value: self.draft.put(("data", self.choice.currentText(), key), value)
            )
            form.refused.connect(self.refusal.say)
        self.browse = button("Browse its tags…", self._browse)
        self.history = button("Read its history…", self._read_history)
        self.live = LiveTags(
            lambda: self.draft.table("data", self.choice.currentText()), self.draft.path.parent
        )
        self.choice.activated.connect(self.live.stop)
        self.detected = label(tone="quiet")

    def _build_tabs(self) -> None:
        self.tag, self.selector = Choice(), PeriodSelector()
        self.tag.activated.connect(self._show_tag)
        fields = [
            Field("kind", "Period", (), options=tuple(PERIOD_NAMES)),
            Field("from", "From", (float, str)),
            Field("to", "To", (float, str)),
        ]
        self.periods = self.grid(fields, self._take_periods, "Add a period…", named=False)
        self.periods.setMaximumHeight(110)
        marks = zip(PERIOD_NAMES, ("Use", "Exclude", "Keep for validation"), strict=True)
        buttons = row(self.tag, *(button(text, partial(self._mark, kind)) for kind, text in marks))
        self.tabs = QTabWidget()
        self.tabs.addTab(panel(self.reading), "Reading")
        self.tabs.addTab(
            panel(
                self.summary,
                self.tags,
                self.warnings,
                row(button("Tune loops from this step test…", self._step_test), None),
            ),
            "Tags",
        )
        self.tabs.addTab(
            scrolling(panel(self.detected, row(self.browse, self.history, None), self.live, self.form, None)),
            "Settings",
        )
        self.tabs.addTab(
            panel(
                label("Drag across the trend, then say what that period is for.", "quiet"),
                self.selector,
                buttons,
                self.periods,
                self.preparing,
            ),
            "Periods",
        )

    def _add(self) -> None:
        if path := file_to_open(self, "Add data", self.draft.path.parent):
            self.take_file(path)

    def take_file(self, path: Path) -> None:
        name = add_data(self.draft, path)
        self.choice.offer(self.draft.names("data"), name)
        self.tabs.setCurrentIndex(_READING)
        self.refresh()

    def _add_server(self) -> None:
        name = unused_name("live", self.draft.names("data"), "_")
        self.draft.put(("data", name), {"address": "opc.tcp://127.0.0.1:4840"})
        self.choice.setCurrentText(name)
        self.refresh()

    def _browse(self) -> None:
        key = ("data", self.choice.currentText())
        chosen = {address: (name, "outputs") for name, address in self.draft.table(*key, "tags").items()}
        fetch = server_browser(self, self.draft.table(*key), self.draft.path.parent)
        if fetch and (picker := VariablePicker(self, fetch, chosen, ("outputs",))).exec():
            self.draft.put((*key, "tags"), {name: address for address, (name, _) in picker.chosen.items()})

    def _read_history(self) -> None:
        dialog = HistoryDialog(
            self, self.draft.path.parent, self.draft.table("data", self.choice.currentText())
        )
        if dialog.exec():
            self.take_file(dialog.path)

    def _rename(self) -> None:
        old = self.choice.currentText()
        if (
            old
            and (new := ask_name(self, "Name of the data set", old))
            and new not in self.draft.names("data")
        ):
            with self.draft.editing("rename data") as content:
                content["data"][new] = content["data"].pop(old)
                for key in ("data", "baseline"):
                    rename_mentions(content, key, old, new)
            self.choice.setCurrentText(new)
            self.refresh()

    @property
    def _time_unit(self) -> str:
        unit = str(self.draft.table("plant").get("time_unit"))
        return unit if unit in SECONDS else "s"

    def refresh(self) -> None:
        self.choice.offer(self.draft.names("data"))
        name, unit = self.choice.currentText(), self._time_unit
        content = self.draft.table("data", name)
        self.tabs.setEnabled(bool(content))
        is_live, of_servers = "address" in content, {*Connection.model_fields, "tags", "stale_after"}
        self.form.show_only(
            of_servers | {"sample_time"} if is_live else set(Source.model_fields) - of_servers
        )
        for widget in (self.browse, self.history, self.live, self.detected):
            widget.setVisible(is_live != (widget is self.detected))
        for index in (_READING, _TAGS, _PERIODS):
            self.tabs.setTabVisible(index, not is_live)
        for form in (self.form, self.preparing):
            form.show_values(content)
        listed = [
            (kind, p)
            for kind in PERIOD_NAMES
            if isinstance(content.get(kind), list)
            for p in content[kind]
            if isinstance(p, list)
        ]
        self.periods.show_rows(
            [{"kind": kind} | dict(zip(("from", "to"), period, strict=False)) for kind, period in listed]
        )
        if content and not is_live and self._read != (content, unit):
            self._read, path = (content, unit), self.draft.path.parent / str(content.get("file", ""))

            def read(_: object) -> tuple[Dataset, Any, list[Finding], list[Any]]:
                data = open_data(path, validate(Source, content, ("data", name)), ("data", name), unit)
                return data, tag_table(data), all_findings(data), data_charts(data, unit)

            self.reader.start(read)
            self.reading.show_file(path, content, unit)

    def _fail(self, error: Exception) -> None:
        self.data = None
        self.summary.setText(text := error_text(error, self.draft.content))
        self.detected.setText(text)
        is_of_periods = any(kind in getattr(error, "key", ()) for kind in PERIOD_NAMES)
        if is_of_periods or self.tabs.currentIndex() != _SETTINGS:
            self.tabs.setCurrentIndex(_PERIODS if is_of_periods else _READING)

    def _show(self, found: tuple[Dataset, Any, list[Finding], list[Any]]) -> None:
        self.data, table, findings, self._charts = found
        data = found[0]
        self.draft.columns[self.choice.currentText()] = list(data.tags)
        self.summary.setText(
            f"{len(data.tags)} tags, from {data.stamp(data.start)} to {data.stamp(data.end)}"
        )
        self.detected.setText(
            "Read as: "
            + "; ".join(f"{key} {value}".replace("_", " ") for key, value in data.detected.items() if value)
        )
        self.tags.show_table(table)
        self.warnings.setPlainText(
            "\n".join(f"• {plain_text(finding_text(each))}" for each in worst_first(findings))
        )
        self.warnings.setVisible(bool(findings))
        self.tag.offer(list(data.tags))
        self._show_tag()
        self.charts_ready.emit(self._charts, self.choice.currentText())

    def _show_tag(self) -> None:
        self.selector.show_charts([replace(self._charts[self.tag.currentIndex()], is_minor=False)])

    def _mark(self, kind: str) -> None:
        if self.data:
            begin, end = (self.data.stamp(float(f"{edge:.6g}")) for edge in self.selector.period)
            self._take_periods([*self.periods.rows, {"kind": kind, "from": begin, "to": end}])

    def _take_periods(self, rows: list[Row]) -> None:
        name = self.choice.currentText()
        first, last = (
            (self.data.stamp(self.data.start), self.data.stamp(self.data.end)) if self.data else (0, 0)
        )
        with self.draft.editing("choose periods") as content:
            for kind in PERIOD_NAMES:
                periods = [
                    [each.get("from", first), each.get("to", last)]
                    for each in rows
                    if each.get("kind", "use") == kind
                ]
                put(content, ("data", name, kind), periods or None)
            # Data kept for validation gets a measure to show it, beside each that fits this data.
            measures = table_at(content, "measures")
            for title, measure in list(measures.items()) if "validation" in content["data"][name] else ():
                reference = table_at(measure, "reference")
                if reference.get("data") == name and not reference.get("validation"):
                    measures.setdefault(
                        f"{title} (validation)",
                        measure | {"reference": reference | {"validation": True}, "weight": 0},
                    )

    def _step_test(self) -> None:
        if self.data:
            source = validate(Source, self.draft.table("data", self.choice.currentText()))
            self.step_test_wanted.emit(self.draft.path.parent / source.file, source, self._time_unit)
