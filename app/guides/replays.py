"""What the jobs with a log share: which column is which, and how far the model is from it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from app.guides.model import Model
from app.guides.recipe import INPUT, SIGNAL, Marks
from tunewright.base.arrays import TINY, Array
from tunewright.base.errors import CaseError, suggest
from tunewright.case.edits import Content
from tunewright.case.names import name_for
from tunewright.data.dataset import Dataset
from tunewright.loops.model_case import short
from tunewright.measures.outliers import noise_deviation
from tunewright.measures.pairing import data_rows
from widgets.common.fields import Field
from widgets.common.grid import Row

COLUMN = Field("column", "Column", (str,), "The log's column that holds it.", offers="tags")
LOG = "log"
_NUDGE = 0.01  # of a value, or in its unit if it is zero


def guess_columns(model: Model, data: Dataset | None) -> dict[str, Row]:
    columns = {name_for(tag).casefold(): tag for tag in data.tags} if data else {}
    exact = {tag: tag for tag in columns.values()}
    names = [*model.signals, *model.plant.inputs]
    folded = [name.casefold() for name in names]
    return {
        name: {"column": column}
        for name, plain in zip(names, folded, strict=True)
        if (column := exact.get(name) or (columns.get(plain) if folded.count(plain) == 1 else None))
    }


class Replay:
    """The model, driven by the log."""

    def __init__(self, marks: Marks, by_samples: bool = False) -> None:
        """`by_samples` is for an engine that steps the model, whose samples must be no further apart than the rows."""
        self.model, self.data = marks.model, marks.log.data
        for row in marks.rows:
            for column in filter(None, (row.get("column"), row.get("laboratory"))):
                if column not in self.data.tags:
                    raise CaseError(f"The log has no column '{column}'.{suggest(column, self.data.tags)}")
        lack = "Choose the Column of at least one signal, for the model to be compared with."
        self.measured = {name: row["column"] for name, row in marks.needing("column", lack, SIGNAL).items()}
        self.driven = {name: row["column"] for name, row in marks.having("column", INPUT).items()}
        self.duration = self.data.end - self.data.start
        self.content: Content = {
            "data": {LOG: marks.log.file.table(self.model.folder)},
            "sequence": [{"name": LOG, "blocks": [{"do": "replay", "data": LOG, "inputs": self.driven}]}],
        }
        self.content["plant"] = self._nearer_start()
        spacing = min(float(np.median(np.diff(self.data.tags[each].time))) for each in self.measured.values())
        if (
            by_samples
            and spacing < self.model.plant.sample_time
            and not (self.model.system and self.model.system.elements("pid"))
        ):
            self.content["plant"] = self.content["plant"] | {"sample_time": short(spacing, 6)}

    def _nearer_start(self) -> Content:
        """At rest, unless the model was written to start where the log does, as a batch is."""
        steady, given = self.model.at_rest(self.content), self.model.link
        if steady == given or not self.model.plant.start:
            return steady
        misses = [
            sum(abs(each[0]) / (np.ptp(each) + TINY) for each in self.misses({"plant": plant}))
            for plant in (steady, given)
        ]
        return given if misses[1] < misses[0] else steady

    def reference(self, name: str) -> Content:
        return {"data": LOG, "column": self.measured[name]}

    def misses(self, changes: Content) -> list[Array]:
        """For each measured signal, the log less the model."""
        trace = self.model.simulate(self.content | changes)[0]
        rows = (data_rows(trace.plan, LOG, self.data.tags[column]) for column in self.measured.values())
        return [
            each.values - np.interp(each.time, trace.plan.time, trace.signals[name])
            for name, each in zip(self.measured, rows, strict=True)
        ]

    @cached_property
    def residuals(self) -> list[Array]:
        return self.misses({})

    @cached_property
    def noises(self) -> Array:
        """From the log or from what the model leaves of it, whichever is calmer."""
        columns = (self.data.tags[column].values for column in self.measured.values())
        return np.array(
            [
                min(
                    noise_deviation([values[~np.isnan(values)]]),
                    max(noise_deviation([left]), 1e-3 * float(np.nanstd(values)) or np.inf),
                )
                for values, left in zip(columns, self.residuals, strict=True)
            ]
        )

    def effects(self, names: Sequence[str]) -> Array:
        """signal × name: the usual change of the signal, in its noise, for each unit of that parameter or input."""
        found = np.zeros((len(self.measured), len(names)))
        for j, name in enumerate(names):
            now = self.model.plant.values[name]
            nudge, sequence = _NUDGE * (abs(now) or 1), self.content["sequence"][0]
            moved = self.misses({"sequence": [sequence | {"parameters": {name: now + nudge}}]})
            for i, change in enumerate(
                before - after for before, after in zip(self.residuals, moved, strict=True)
            ):
                found[i, j] = np.copysign(np.sqrt(np.mean(change**2)), change.mean()) / nudge / self.noises[i]
            if not found[:, j].any():
                raise CaseError(
                    f"'{name}' has no effect on the measured signals in this log, so it cannot be found from them."
                )
        return found

    def doubts(self, names: Sequence[str]) -> Array:
        """How far each would have to be off, to explain by itself what the model misses."""
        effects, misses = (
            np.abs(self.effects(names)),
            np.array([np.sqrt(np.mean(each**2)) for each in self.residuals]) / self.noises,
        )
        return np.maximum(misses, 1) @ effects / (effects**2).sum(axis=0)
