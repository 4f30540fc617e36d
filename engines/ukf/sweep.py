"""One sweep of the filter along a stream, and the record that it leaves."""

from collections.abc import Iterable, MutableSequence
from typing import NamedTuple, Self

import numpy as np

from engines.ukf.calibrated import BackCalculation
from engines.ukf.filter import Filter
from engines.ukf.settings import UkfSettings
from engines.ukf.sprint import Sprint, can_sprint
from tunewright.kit.contract import Array, Mask
from tunewright.kit.plants import Sample, Stream, load_calibration, open_stepper


class Record(NamedTuple):
    """A row a sample. `means` and `spreads` have a column an estimate, and then one a watched signal."""

    time: Array
    misfit: Array  # this and the next are those of an Innovation
    volume: Array
    measured: Array  # this and the next three have a column a measured signal
    predicted: Array
    deviations: Array  # of the measurements about the prediction
    is_used: Mask
    means: Array
    spreads: Array

    @classmethod
    def of(cls, rows: Iterable[Array], signals: int) -> Self:
        """From rows, and blocks of rows, that hold these fields in this order."""
        table = np.vstack(list(rows))
        measured, predicted, deviations, used = np.split(table[:, 3 : 3 + 4 * signals], 4, axis=1)
        means, spreads = np.split(table[:, 3 + 4 * signals :], 2, axis=1)
        return cls(
            table[:, 0], table[:, 1], table[:, 2], measured, predicted, deviations, used > 0, means, spreads
        )

    @property
    def innovations(self) -> Array:
        """In standard deviations."""
        return (self.measured - self.predicted) / self.deviations


class Sweep:
    """A filter with given noise settings. It adds the samples that it takes to `rows`, for a Record."""

    def __init__(self, stream: Stream, settings: UkfSettings, rows: MutableSequence[Array]) -> None:
        self.stream, self.rows = stream, rows
        names, cancel, model = list(settings.measurements), stream.context.access.cancel, stream.model
        self.filter = Filter(
            model, stream.values, stream.start, names, settings.estimate, cancel, settings.watched
        )
        self.noise, self.gate = np.array([each.std for each in settings.measurements.values()]), settings.gate
        self.back, self.last = None, dict[str, float]()
        self.has_begun = False
        self.calibration = calibration = load_calibration(stream.case, model)
        if calibration:
            stream.context.warn(*calibration.findings)
            uncorrected = open_stepper(model, stream.values, stream.start, 1, names, cancel)
            self.back = BackCalculation(calibration, calibration.stride(model), names, uncorrected)
            self.noise = self.noise / np.abs(self.back.divisors)
        is_plain = not stream.is_live and not calibration and can_sprint(self.filter)
        self._sprint = Sprint(self.filter, stream, self.noise, self.gate) if is_plain else None

    def leap(self, first: int, last: int) -> int:
        """Take what machine code can of these samples, and say how many. The smoother's links need `take`."""
        if not self._sprint or self.filter.links is not None:
            return 0
        self.rows.append(taken := self._sprint.take(first, last))
        self.last = self.stream.sample(first + len(taken) - 1).inputs
        self.stream.context.access.cancel.check()
        return len(taken)

    def take(self, sample: Sample) -> None:
        """Move on to `sample`. Its measurements are recorded with any calibration undone."""
        if self.has_begun:
            if self.back:
                self.filter.load(self.last)
                self.back.advance(self.last, self.filter.stepper.observe()[0])
            self.filter.advance(self.last)
        self.last, self.has_begun = sample.inputs, True
        measured = self.back.convert(sample.inputs, sample.measured) if self.back else sample.measured
        found = self.filter.update(sample.inputs, measured, self.noise / np.sqrt(sample.counts), self.gate)
        numbers = sample.time, found.misfit, found.volume
        self.rows.append(np.concatenate([numbers, measured, *found[:3], *self.filter.report(sample.inputs)]))

    def close(self) -> None:
        self.filter.stepper.close()
        if self.back:
            self.back.uncorrected.close()
