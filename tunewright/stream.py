"""Inputs and measurements, a sample at a time, for the engines that run a model beside the plant."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import Field

from tunewright.arrays import Array
from tunewright.case.base import Positive, advanced, offers
from tunewright.case.checks import require, require_plant
from tunewright.case.schema import SECONDS, Case, Column, Plant
from tunewright.copies import Copies
from tunewright.data.sources import case_tag
from tunewright.drive import build_drive
from tunewright.engine import Settings
from tunewright.errors import Cancelled, CaseError, Key
from tunewright.measures.pairing import data_rows
from tunewright.sequence import plan_sequence
from tunewright.trends import time_label
from tunewright.views import Chart, Series

if TYPE_CHECKING:
    from tunewright.context import Context

PREDICT_NOW = "Predict ahead now"
_LIVE_ROWS = 100_000  # that a live run keeps


class StreamSettings(Settings):
    sequence: str | None = Field(
        None,
        description="The sequence that replays the data; the first if empty.",
        json_schema_extra=offers("sequences"),
    )
    predict: str | None = Field(
        None,
        description="A what-if sequence to run ahead from the estimate.",
        json_schema_extra=offers("sequences"),
    )
    pace: Positive | None = advanced(
        None, "Replay this many times faster than real time; at full speed if empty."
    )


class Sample(NamedTuple):
    time: float
    inputs: dict[str, float]
    measured: Array  # NaN where there is none; the mean where there are several
    counts: Array  # how many values each mean is of; at least 1


def model_of(case: Case) -> Plant:
    return case.model or require_plant(case)


def sequence_index(case: Case, name: str | None, key: Key = ("engine", "sequence")) -> int:
    names = [sequence.name for sequence in case.sequences]
    if not names:
        raise CaseError("there is no sequence. Add one that replays the data.", ("sequence",))
    require(name or names[0], names, "a sequence", key)
    return names.index(name or names[0])


def check_stream(case: Case, settings: StreamSettings, columns: Mapping[Key, Column]) -> None:
    plan = plan_sequence(case, sequence_index(case, settings.sequence))
    if settings.predict:
        sequence_index(case, settings.predict, ("engine", "predict"))
    if model_of(case).kind not in ("equations", "fmu"):
        raise CaseError(
            "this engine steps a model a sample at a time, which needs equations or an FMU.",
            (model_of(case).role, "kind"),
        )
    if abs(model_of(case).sample_time / plan.sample_time - 1) > 1e-9:
        raise CaseError("the model must have the plant's sample_time.", ("model", "sample_time"))
    for key, column in columns.items():
        tag = case_tag(case, column, key)
        if not case.data[column.data].is_live and not len(data_rows(plan, column.data, tag).time):
            raise CaseError(f"no good value of '{column.column}' falls within the sequence.", key)


class Stream:
    """A replayed sequence, or a live source. Iterating ends early, without an error, when the user stops the run."""

    def __init__(
        self, case: Case, settings: StreamSettings, context: "Context", columns: Sequence[Column]
    ) -> None:
        self.case, self.settings, self.context, self.columns = case, settings, context, columns
        self.model, index = model_of(case), sequence_index(case, settings.sequence)
        sequence, plant = case.sequences[index], require_plant(case)
        self.plan = plan = plan_sequence(case, index)
        self.values = self.model.values | {
            name: value for name, value in sequence.parameters.items() if name in self.model.values
        }
        self.start = self.model.start | (sequence.start if self.model is plant else {})
        self.is_live = any(case.data[column.data].is_live for column in columns)
        self.tag_names = [case_tag(case, column, ()).name for column in columns]
        self.stopped = "the data has ended"
        self.rows: deque[Any] = deque(
            maxlen=_LIVE_ROWS if self.is_live else None
        )  # what the engine keeps of each sample
        if self.is_live:
            return
        context.warn(*plan.warnings)
        dt = plan.sample_time
        self._time = np.arange(round(plan.time[-1] / dt) + 1) * dt
        drive = build_drive(
            plan,
            {name: sequence.parameters.get(name, value) for name, value in plant.inputs.items()},
            (context.seed, index),
        )
        self._drive = drive[
            1:, np.minimum(plan.time.searchsorted(self._time - 1e-6 * dt), len(plan.time) - 1)
        ].T
        self._measured, self._counts = np.zeros((2, len(self._time), len(columns)))
        for i, column in enumerate(columns):
            rows = data_rows(plan, column.data, case_tag(case, column, ()))
            samples = np.minimum(np.round(rows.time / dt).astype(int), len(self._time) - 1)
            self._counts[:, i] = np.bincount(samples, minlength=len(self._time))
            self._measured[:, i] = np.bincount(samples, rows.values, len(self._time)) / np.where(
                self._counts[:, i], self._counts[:, i], np.nan
            )
            self._counts[:, i] = np.maximum(self._counts[:, i], 1)
            if np.abs(rows.time / dt - samples).mean() > 0.15:
                context.warn(
                    f"The rows of '{column.column}' fall between samples, and count at the nearest. A shorter sample_time is more exact."
                )

    def samples(self) -> Iterator[Sample]:
        """Bare: no pacing, progress or drawing."""
        if self.is_live:
            from tunewright.foreign.live import live_samples

            yield from map(Sample._make, live_samples(self))
            return
        names = list(require_plant(self.case).inputs)
        for k, now in enumerate(self._time.tolist()):
            yield Sample(
                now,
                dict(zip(names, self._drive[k].tolist(), strict=True)),
                self._measured[k],
                self._counts[k],
            )

    def follow(self, draw: Callable[[], list[Chart]]) -> Iterator[Sample]:
        context, control, pace = self.context, self.context.control, self.settings.pace
        total, next_report, next_draw, done = 0 if self.is_live else len(self._time), 0.0, 0.0, 0
        if self.settings.predict:
            control.switches[PREDICT_NOW] = False
        samples: Any = self.samples()
        try:
            for done, sample in enumerate(samples, start=1):
                yield sample
                if pace and not self.is_live:
                    context.sleep(self.plan.sample_time * SECONDS[self.case.time_unit] / pace)
                if (now := time.monotonic()) > next_report or control.is_stepping:
                    if context.listener and (now > next_draw or control.is_stepping):
                        context.show(draw())
                        next_draw = time.monotonic() + max(0.25, 5 * (time.monotonic() - now))
                    context.progress(done, total, "samples")
                    next_report = now + 0.03
        except Cancelled:
            if not self.rows:
                raise
            self.stopped = context.STOPPED
        finally:
            samples.close()
        control.cancel.clear()

    def wants_prediction(self) -> bool:
        switches = self.context.control.switches
        if is_wanted := switches.get(PREDICT_NOW, False):
            switches[PREDICT_NOW] = False
        return is_wanted

    def predict_ahead(
        self,
        copies: Copies,
        names: Sequence[str],
        now: float,
        values: Mapping[str, float],
        step: Callable[[], Array | None] | None = None,
    ) -> list[Chart]:
        """The what-if sequence from the first copy's state, with `values` kept until a block changes them.

        `step` gives the first copy's signals and moves on a sample, or gives None if that diverged.
        """
        if not self.settings.predict:
            return []
        case, saved = self.case, copies.save()
        index, inputs = sequence_index(case, self.settings.predict), require_plant(case).inputs
        drive = build_drive(
            plan_sequence(case, index),
            {name: values.get(name, inputs[name]) for name in inputs},
            (self.context.seed, index),
        )
        copies.set(dict(values) | case.sequences[index].parameters)
        outputs = np.full((drive.shape[1], len(names)), np.nan)

        def plain_step() -> Array | None:
            signals = copies.observe()[0].copy()
            return signals if copies.advance() else None

        for k in range(len(outputs)):
            copies.set(dict(zip(inputs, drive[1:, k].tolist(), strict=True)))
            if (signals := (step or plain_step)()) is None:
                self.context.warn("The prediction diverged before its sequence ended.")
                break
            outputs[k] = signals[: len(names)]
        copies.restore(saved)
        return [
            Chart(
                name,
                [Series("predicted", now + drive[0], outputs[:, i], "predicted")],
                "Prediction",
                case.units.get(name, ""),
                time_label(case),
            )
            for i, name in enumerate(names)
        ]
