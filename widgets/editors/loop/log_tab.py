"""The log: its file, the roles of its columns, and the periods that count."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tunewright.base.units import SECONDS
from tunewright.case.edits import put
from tunewright.data.dataset import Dataset, Tag
from tunewright.loops.job import LoopJob
from tunewright.loops.tags import guess_roles
from widgets.common.basics import button, file_to_open, label, panel, row
from widgets.common.data_views import data_charts
from widgets.common.draft import Draft
from widgets.common.fields import value_text
from widgets.common.reading import FoldedReading
from widgets.common.trends.selector import PeriodSelector
from widgets.editors.loop.tab import LoopTab

_ROLES = ("pv", "op", "sp", "mode")


class LogTab(LoopTab):
    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        self.data: Dataset | None = None
        self.file, self.periods, self.selector = (
            label(),
            label(tone="quiet"),
            PeriodSelector(starts_empty=True),
        )
        self.selector.setMinimumHeight(170)
        self.whole = button("Use all", self._use_all)
        self.marks = [
            button("Use this period", partial(self._mark, "use")),
            button("Leave it out", partial(self._mark, "exclude")),
        ]
        self.selector.band_drawn.connect(partial(self._offer_marks, True))
        self._offer_marks(False)
        self.of_log = panel(
            self.form(*_ROLES, "op_before", "time_unit"),
            label("Tests are found by themselves. To choose, drag across this trend.", "quiet"),
            self.selector,
            row(
                *self.marks,
                self.whole,
                None,
            ),
            self.periods,
        )
        top = row(self.file, button("Choose a log…", self._choose, "data"))
        top.setStretch(0, 1)
        self.reading = FoldedReading()
        self.reading.view.corrected.connect(lambda keys: self.draft.correct_reading(self._name, keys))
        self.lay_out(top, self.reading, self.of_log, None)

    @property
    def _name(self) -> str:
        return str(self.draft.table("engine").get("data") or next(iter(self.draft.names("data")), "log"))

    def _choose(self) -> None:
        if path := file_to_open(self, "The log of the test", self.draft.path.parent):
            self.take_file(path)

    def take_file(self, path: Path) -> None:
        """Its columns get their roles once it has been read."""
        with self.draft.editing("choose the log") as content:
            put(content, ("data", self._name), {"file": self.draft.relative(path)})
            for key in (*_ROLES, "op_before", "time_unit", "model"):
                put(content, ("engine", key), None)

    def take(self, key: str, value: Any) -> None:
        """Another loop's measurement brings that loop's other columns with it."""
        found = guess_roles(self.data, value, by_name=True) if key == "pv" and value and self.data else {}
        if "op" in found and found["op"] != self.draft.table("engine").get("op"):
            self.change("choose the loop", False, **dict.fromkeys(_ROLES) | found)
        else:
            super().take(key, value)

    def refresh(self) -> None:
        super().refresh()
        source = self.draft.table("data", self._name)
        self.file.setText(
            Path(str(source["file"])).name
            if "file" in source
            else "Drop the log of a test here, or type a model on the next tab."
        )
        self.of_log.setVisible(bool(source))
        if "file" in source:
            unit = str(self.draft.table("engine").get("time_unit"))
            self.reading.view.show_file(
                self.draft.path.parent / str(source["file"]), source, unit if unit in SECONDS else "s"
            )
        listed = [
            (words, source[kind])
            for kind, words in (("use", "Used"), ("exclude", "Left out"))
            if isinstance(source.get(kind), list)
        ]
        self.periods.setText(
            " ".join(f"{words}: {'; '.join(map(_period_text, periods))}." for words, periods in listed)
        )
        self.whole.setEnabled(bool(listed))

    def show_data(self, data: Dataset | None, job: LoopJob, cleaned: Tag | None = None) -> None:
        is_new, self.data = data is not self.data, data
        if not data:
            return
        self.forms[0].show_only([*_ROLES, "op_before", *["time_unit"] * (data.origin is None)])
        # A corrected reading may have other names.
        if is_new and not any(data.find(getattr(job, key) or "") for key in _ROLES):
            self.change("guess the roles", False, **dict.fromkeys(_ROLES) | guess_roles(data))
        shown = cleaned or data.find(job.pv or "") or next(iter(data.tags.values()))
        self.selector.show_charts(data_charts(replace(data, tags={shown.name: shown}), job.time_unit))

    def _offer_marks(self, has_band: bool) -> None:
        self.selector.band.setVisible(has_band)
        for each in self.marks:
            each.setEnabled(has_band)

    def _mark(self, kind: str) -> None:
        if self.data:
            self._offer_marks(False)
            period = [self.data.stamp(float(f"{edge:.7g}")) for edge in self.selector.period]
            self.draft.put(
                ("data", self._name, kind), [*self.draft.table("data", self._name).get(kind, ()), period]
            )

    def _use_all(self) -> None:
        with self.draft.editing("use all of the log") as content:
            for kind in ("use", "exclude"):
                put(content, ("data", self._name, kind), None)


def _period_text(period: Any) -> str:
    ends = period if isinstance(period, list) else [period]
    return " to ".join(value_text(each).replace("T", " ")[:19] for each in ends)
