"""One output's calibration filter (CFIR), then the extended filter (EFIR) on what is left; together, PMFIR."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engines.fir.choosing import BARE, choose, is_clearly_worse
from engines.fir.details import Errors
from engines.fir.fitting import Regressor, Update
from engines.fir.records import Record
from engines.fir.rivals import affine, neural_network
from engines.fir.settings import FirSettings, Output
from tunewright.kit.contract import Array, CaseError, Context
from tunewright.kit.plants import OutputFilter

_SPARE_ROWS = 10  # beyond one a coefficient; with fewer, any filter fits


@dataclass(frozen=True)
class OutputFit:
    """The filters of one output, and what they and their rivals predict."""

    training: Record
    test: Record
    cfir: OutputFilter
    pmfir: OutputFilter
    history: list[Update]  # of the calibration filter, if it was fitted recursively
    predictions: dict[str, list[Array]]  # by label: on the training record, and on the test record
    usable: dict[str, OutputFilter]  # by label, simplest first: the corrections that a case can apply

    @cached_property
    def errors(self) -> dict[str, Errors]:
        """Of each prediction."""
        return {
            label: Errors(training=_rms_error(self.training, fitted), test=_rms_error(self.test, tested))
            for label, (fitted, tested) in self.predictions.items()
        }

    def _test_errors(self, label: str) -> Array:
        return (self.test.measured - self.predictions[label][1])[self.test.rows]

    @cached_property
    def recommended(self) -> str:
        """The label of a usable correction, or that of the bare model."""
        errors = {label: self._test_errors(label) for label in (BARE, *self.usable)}
        return choose(errors, self.size)

    @property
    def size(self) -> float:
        """Of the largest measurement in the test data."""
        return float(np.nanmax(np.abs(self.test.measured)))

    @property
    def network_wins(self) -> bool:
        """Whether it clearly beats every linear correction."""
        return "network" in self.predictions and all(
            is_clearly_worse(self._test_errors(label), self._test_errors("network"))
            for label in (BARE, *self.usable)
        )


def fit_output(
    name: str, records: tuple[Record, Record], inputs: list[str], settings: FirSettings, context: Context
) -> OutputFit:
    """Fit the filters of the signal `name` to the first record. Raises CaseError if it has too few rows."""
    (training, test), output = records, settings.outputs[name]
    if len(training.rows) < _SPARE_ROWS + (output.order or 0) * (1 + len(inputs)) or not len(test.rows):
        raise CaseError("there are too few rows to fit and to test this output.", ("engine", "outputs", name))
    cfir, history = _calibration_filter(training, output, settings, context)
    pmfir = _extended(cfir, training, output, inputs, settings, context) if inputs else cfir
    usable = {"affine": affine(training), "CFIR": cfir, "PMFIR": pmfir}
    predictions = {BARE: [record.model for record in records]} | {
        label: [each.apply(record.model, record.inputs) for record in records]
        for label, each in usable.items()
    }
    if output.unit_gain:
        del usable["affine"]  # it changes the gain that the user trusts
    if settings.network and inputs:
        predictions["network"] = neural_network(training, test, inputs, context.seed)
    return OutputFit(training, test, cfir, pmfir, history, predictions, usable)


def _calibration_filter(
    training: Record, output: Output, settings: FirSettings, context: Context
) -> tuple[OutputFilter, list[Update]]:
    """From the model's output, now and before, to the measurement."""
    regressor = Regressor(
        [training.model], training.measured, training.rows, 0, settings.regularisation, context.checkpoint
    )
    order = output.order or regressor.best_order(1, settings.longest)
    taps = regressor.fit(order, output.unit_gain, settings.forgetting)
    return OutputFilter(offset=taps.offset, model=taps.coefficients[0].tolist()), taps.history


def _extended(
    cfir: OutputFilter,
    training: Record,
    output: Output,
    inputs: list[str],
    settings: FirSettings,
    context: Context,
) -> OutputFilter:
    """`cfir` with filters on the inputs, if they explain anything. An input acts from the next sample on."""
    left = training.measured - cfir.apply(training.model, {})
    signals = [training.inputs[name] for name in inputs]
    regressor = Regressor(signals, left, training.rows, 1, settings.regularisation, context.checkpoint)
    if not (order := output.order or regressor.best_order(0, settings.longest)):
        return cfir
    taps = regressor.fit(order, forgetting=settings.forgetting)
    efir = dict(zip(inputs, taps.coefficients.tolist(), strict=True))
    return OutputFilter(offset=cfir.offset + taps.offset, model=cfir.model, inputs=efir)


def _rms_error(record: Record, predicted: Array) -> float:
    return float(np.sqrt(np.nanmean((record.measured - predicted) ** 2)))
