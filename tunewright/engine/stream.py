"""Inputs and measurements, a sample at a time, for the engines that run a model beside the plant."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from tunewright.base.arrays import ROUNDING, Array
from tunewright.base.charts import Chart, Series
from tunewright.base.errors import Cancelled, CaseError, Key
from tunewright.base.findings import Concern
from tunewright.base.sections import Positive, advanced, offers
from tunewright.base.units import SECONDS
from tunewright.case import blocks
from tunewright.case.checks import require, require_plant
from tunewright.case.datasets import case_tag
from tunewright.case.schema import Case, Column, Plant
from tunewright.engine.context import Context
from tunewright.engine.contract import Settings
from tunewright.engine.live import live_rows
from tunewright.engine.trends import time_label
from tunewright.measures.pairing import data_rows
from tunewright.plants.interface import Stepper
from tunewright.plants.kinds import kind_of
from tunewright.sequences.inputs import input_table
from tunewright.sequences.planning import plan_sequence

ROWS_OFF_SAMPLES = Concern(
    "rows_between_samples", "note", "Shorten sample_time if the plant moves much within a sample."
)
INPUT_MISSING = Concern(
    "input_missing", "caution", "Check the input's tag, and distrust the estimates from those times."
)
PREDICTION_DIVERGED = Concern(
    "prediction_diverged", "caution", "Shorten the what-if sequence, or check the model's stability."
)

_OFF_THE_SAMPLES = (
    0.15  # of a sample, on average; rows at random times are 0.25 off, and a logger's jitter far less
)
PREDICT_NOW = "Predict ahead now"
_LIVE_ROWS = 100_000  # that a live run keeps
_LONGEST_LEAP = 1024  # samples between two looks at Pause and at the progress


# Takes samples from the first up to the second without their being handed out, and says how many it took.
Leap = Callable[[int, int], int]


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
    if not kind_of(model_of(case)).steps_by_sample:
        raise CaseError(
            "this engine steps a model a sample at a time, which needs equations or an FMU.",
            (model_of(case).role, "kind"),
        )
    if not math.isclose(model_of(case).sample_time, plan.sample_time):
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
        self.plan = plan_sequence(case, index, by_samples=True)
        self.values = self.model.values | {
            name: value for name, value in sequence.parameters.items() if name in self.model.values
        }
        if self.model.start_at == "steady":
            self.values |= {
                name: value for name, value in self.plan.first_rows.items() if name in self.model.inputs
            }
        self.start = self.model.start | (sequence.start if self.model is plant else {})
        self.is_live = any(case.data[column.data].is_live for column in columns)
        self.tag_names = [case_tag(case, column, ()).name for column in columns]
        self.input_names = list(plant.inputs)
        self.stopped = "the data has ended"
        self.rows: deque[Any] = deque(
            maxlen=_LIVE_ROWS if self.is_live else None
        )  # what the engine keeps of each sample
        if not self.is_live:
            self._lay_out(index)
        elif self.model.start_at == "steady":
            with closing(self._live_samples()) as samples:
                self.values |= next(samples).inputs

    def _lay_out(self, index: int) -> None:
        """Put the inputs and the measurements of a replayed sequence on the samples."""
        case, context, plan, columns = self.case, self.context, self.plan, self.columns
        sequence, plant, dt = case.sequences[index], require_plant(case), plan.sample_time
        context.warn(*plan.findings)
        self.time = np.arange(round(plan.time[-1] / dt) + 1) * dt
        drive = input_table(
            plan,
            {name: sequence.parameters.get(name, value) for name, value in plant.inputs.items()},
            (context.seed, index),
        )
        self.inputs = drive[
            1:, np.minimum(plan.time.searchsorted(self.time - ROUNDING * dt), len(plan.time) - 1)
        ].T.copy()
        self.measured, self.counts = np.zeros((2, len(self.time), len(columns)))
        for i, column in enumerate(columns):
            rows = data_rows(plan, column.data, case_tag(case, column, ()))
            samples = np.minimum(np.round(rows.time / dt).astype(int), len(self.time) - 1)
            self.counts[:, i] = np.bincount(samples, minlength=len(self.time))
            self.measured[:, i] = np.bincount(samples, rows.values, len(self.time)) / np.where(
                self.counts[:, i], self.counts[:, i], np.nan
            )
            self.counts[:, i] = np.maximum(self.counts[:, i], 1)
            if np.abs(rows.time / dt - samples).mean() > _OFF_THE_SAMPLES:
                context.warn(
                    ROWS_OFF_SAMPLES(
                        f"The rows of '{column.column}' fall between samples, and count at the nearest. "
                        "A shorter sample_time is more exact."
                    )
                )

    def sample(self, k: int) -> Sample:
        """Of a replayed sequence."""
        inputs = dict(zip(self.input_names, self.inputs[k].tolist(), strict=True))
        return Sample(float(self.time[k]), inputs, self.measured[k], self.counts[k])

    def samples(self, leap: Leap | None = None, most: int | None = None) -> Iterator[Sample]:
        """Bare: no pacing, progress or drawing. Of a file, the first `most`, less those that `leap` takes."""
        if self.is_live:
            yield from self._live_samples()
            return
        k, end = 0, min(len(self.time), most or len(self.time))
        while k < end:
            yield self.sample(k)
            k += 1
            if leap and k < end - 1 and not self.context.is_stepping:
                k += leap(k, min(k + _LONGEST_LEAP, end - 1))

    def _live_samples(self) -> Generator[Sample, None, None]:
        plan, data = self.plan, self.columns[0].data
        if any(column.data != data for column in self.columns):
            raise CaseError("the measurements of a live run must all come from one server.", ("data", data))
        replays = [
            (plan.blocks[i].block, replay.tags) for i, replay in plan.replays.items() if replay.data == data
        ]
        block, driving = replays[0] if replays else (None, {})
        duration = (
            block.end if isinstance(block, blocks.Replay) and isinstance(block.end, float) else math.inf
        )
        inputs = {name: self.values[name] for name in self.model.inputs}
        for now, values in live_rows(
            self.case, data, plan.sample_time, self.context, duration, self.tag_names
        ):
            if missing := [name for name, tag in driving.items() if math.isnan(values[tag.name])]:
                text = f"The input '{missing[0]}' was missing at times, and was held at its last good value."
                self.context.warn(INPUT_MISSING(text))
            inputs = inputs | {name: values[tag.name] for name, tag in driving.items() if name not in missing}
            yield Sample(
                now, inputs, np.array([values[name] for name in self.tag_names]), np.ones(len(self.columns))
            )

    def follow(self, draw: Callable[[], list[Chart]], leap: Leap | None = None) -> Iterator[Sample]:
        """The samples, at the settings' pace, with progress, and with `draw()` shown now and then."""
        context, pace = self.context, self.settings.pace
        total = 0 if self.is_live else len(self.time)
        if self.settings.predict:
            context.switches[PREDICT_NOW] = False
        samples: Any = self.samples(None if pace else leap)
        try:
            for done, sample in enumerate(samples, start=1):
                yield sample
                if pace and not self.is_live:
                    context.sleep(self.plan.sample_time * SECONDS[self.case.time_unit] / pace)
                context.follow(round(sample.time / self.plan.sample_time) + 1 if total else done, total, draw)
        except Cancelled:
            if not self.rows:
                raise
            self.stopped = context.STOPPED
        finally:
            samples.close()
        context.take_stop()

    def wants_prediction(self) -> bool:
        switches = self.context.switches
        if is_wanted := switches.get(PREDICT_NOW, False):
            switches[PREDICT_NOW] = False
        return is_wanted

    def predict_ahead(
        self,
        stepper: Stepper,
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
        case, saved = self.case, stepper.save()
        index, inputs = sequence_index(case, self.settings.predict), require_plant(case).inputs
        drive = input_table(
            plan_sequence(case, index),
            {name: values.get(name, inputs[name]) for name in inputs},
            (self.context.seed, index),
        )
        stepper.set(dict(values) | case.sequences[index].parameters)
        outputs = np.full((drive.shape[1], len(names)), np.nan)

        def plain_step() -> Array | None:
            signals = stepper.observe()[0].copy()
            return signals if stepper.advance() else None

        for k in range(len(outputs)):
            stepper.set(dict(zip(inputs, drive[1:, k].tolist(), strict=True)))
            if (signals := (step or plain_step)()) is None:
                self.context.warn(PREDICTION_DIVERGED("The prediction diverged before its sequence ended."))
                break
            outputs[k] = signals[: len(names)]
        stepper.restore(saved)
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
