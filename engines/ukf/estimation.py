"""One run of the filter over a stream."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from engines.ukf.columns import input_columns, unused_columns
from engines.ukf.conclusion import conclude
from engines.ukf.details import UkfDetails
from engines.ukf.findings import NO_PREDICTION, NOT_SMOOTHED, judge_noise, judge_observability
from engines.ukf.laboratory import Comparison, compare, judge_laboratory
from engines.ukf.likelihood import fit_noise
from engines.ukf.patterns import WANDERS, Innovations, judge_patterns
from engines.ukf.report import (
    estimate_charts,
    final_table,
    laboratory_tables,
    measurement_charts,
    noise_fitting,
    noise_table,
)
from engines.ukf.settings import UkfSettings
from engines.ukf.sweep import Record, Sweep
from tunewright.kit.contract import Array, Case, Chart, Context, Finding, Result, RunError
from tunewright.kit.plants import Stream, sequence_index

_MOST_SMOOTHED = 100_000_000  # numbers that the smoother keeps, which is 800 MB


class Estimation:
    """Fit the noise if asked to, filter, smooth, and judge."""

    def __init__(self, case: Case, settings: UkfSettings, context: Context) -> None:
        self.case, self.settings, self.context = case, settings, context
        self.stream = Stream(
            case, settings, context, [each.source for each in settings.measurements.values()]
        )
        self.smoothed: tuple[Array, Array] | None = None

    def run(self) -> Result:
        """Raises RunError if the model diverges, or the estimates become undefined."""
        if self.settings.fit_noise:
            self.settings = fit_noise(self.stream, self.settings)
        with closing(Sweep(self.stream, self.settings, self.stream.rows)) as sweep:
            self._follow(sweep)
            record = self._record()
            predictions = self._predict(sweep, float(record.time[-1]))
        if not np.isfinite(record.means[:, : len(self.settings.estimate)]).all():
            raise RunError("The estimates became undefined. Check the model, and give the estimates bounds.")
        return self._result(sweep, record, predictions)

    def _follow(self, sweep: Sweep) -> None:
        """Filter the stream, and smooth it if asked to."""
        stream, ukf = self.stream, sweep.filter
        ukf.links = [] if self.settings.smooth and not stream.is_live else None
        for sample in stream.follow(lambda: self._charts(self._record()), sweep.leap):
            sweep.take(sample)
            if ukf.links and len(ukf.links) * 2 * ukf.root.size > _MOST_SMOOTHED:
                ukf.links = None
                self.context.warn(
                    NOT_SMOOTHED("The data is too long to smooth, so the estimates are those of the filter.")
                )
            if stream.wants_prediction():
                self.context.show(self._predict(sweep, sample.time))
        if ukf.links is not None:
            (means, spreads), places = ukf.smoothed(), list(ukf.places.values())
            self.smoothed = means[: len(stream.rows), places], spreads[: len(stream.rows), places]

    def _record(self) -> Record:
        return Record.of(self.stream.rows, len(self.settings.measurements))

    def _predict(self, sweep: Sweep, now: float) -> list[Chart]:
        settings, ukf = self.settings, sweep.filter
        if not settings.predict:
            return []
        what_if = self.case.sequences[sequence_index(self.case, settings.predict)]
        try:
            step = ukf.look_ahead(sweep.last, what_if.parameters)
        except RunError as error:
            self.context.warn(NO_PREDICTION(f"There is no prediction ahead: {error}."))
            return []
        values = sweep.last | ukf.estimates()
        return self.stream.predict_ahead(ukf.stepper, list(settings.measurements), now, values, step)

    def _charts(self, record: Record, compared: Sequence[Comparison] = ()) -> list[Chart]:
        charts = estimate_charts(self.case, self.settings, record, self.smoothed, compared)
        return charts + measurement_charts(self.case, self.settings, record)

    def _calibrate(self, sweep: Sweep, record: Record) -> None:
        """The laboratory sees a watched signal as its calibration corrects it."""
        if not (calibration := sweep.calibration) or not self.settings.watched:
            return
        stream, stride = self.stream, calibration.stride(self.stream.model)
        inputs = {name: np.full(len(record.time), value) for name, value in stream.values.items()}
        inputs |= dict(zip(stream.input_names, stream.inputs[: len(record.time)].T, strict=True))
        for name in calibration.outputs.keys() & self.settings.watched:
            i, each = self.settings.reported.index(name), calibration.outputs[name]
            record.means[:, i] = each.apply(record.means[:, i], inputs, stride)
            record.spreads[:, i] *= abs(sum(each.model))

    def _patterns(self, sweep: Sweep, record: Record) -> list[Finding]:
        """A live run keeps no columns, so only its wandering is judged."""
        stream, settings, findings = self.stream, self.settings, []
        inputs = {} if stream.is_live else input_columns(stream, settings, len(record.time))
        others = {} if stream.is_live else unused_columns(stream, settings, record)
        # A drifting estimate always trails a smooth change a little, but a fixed one has no such excuse.
        has_fixed = any(not settings.estimate[name].drift for name in sweep.filter.unknowns)
        for i, (name, scaled) in enumerate(zip(settings.measurements, record.innovations.T, strict=True)):
            if len(used := np.flatnonzero(record.is_used[:, i])):
                doubt = 1 - float(np.mean((sweep.noise[i] / record.deviations[used, i]) ** 2))
                findings += judge_patterns(
                    Innovations(name, used, scaled[used], doubt, 0.0 if has_fixed else doubt), inputs, others
                )
        return findings

    def _result(self, sweep: Sweep, record: Record, predictions: list[Chart]) -> Result:
        settings, stream, ukf = self.settings, self.stream, sweep.filter
        self._calibrate(sweep, record)
        trends = dict(zip(settings.reported, zip(record.means.T, record.spreads.T, strict=True), strict=True))
        compared = [
            each for name in settings.laboratory if (each := compare(stream, settings, name, *trends[name]))
        ]
        fits = list(map(judge_noise, settings.measurements, record.innovations.T, record.is_used.T))
        patterns = self._patterns(sweep, record)
        self.context.warn(
            *(finding for each in compared for finding in judge_laboratory(each)),
            *(finding for finding in patterns if finding.code != WANDERS.code),
            *(finding for fit in fits for finding in fit.findings),
            # Where the noise settings are at fault, that is the cause of any wandering.
            *(finding for finding in patterns if not any(fit.is_doubtful for fit in fits)),
            *judge_observability(ukf, settings.estimate, float(record.time[-1])),
        )
        if self.smoothed:
            trends |= zip(
                settings.estimate, zip(*(each.T for each in self.smoothed), strict=True), strict=True
            )
        signals = {"time": record.time}
        for name, (means, spreads) in trends.items():
            signals |= {name: means, f"{name}.std": spreads}
        details = UkfDetails(
            estimates={name: float(signals[name][-1]) for name in settings.estimate},
            verdict={fit.signal: fit.said for fit in fits},
            noise={name: each.std for name, each in settings.measurements.items()},
            laboratory={each.signal: each.figures for each in compared},
        )
        tables, offers = noise_fitting(settings, stream.is_live)
        final = final_table(settings, record.means, record.spreads)
        return Result(
            stream.stopped,
            ukf.estimates(),
            initial_parameters={name: stream.values[name] for name in ukf.unknowns},
            details=dict(details),
            signals=signals,
            charts=self._charts(record, compared) + predictions,
            tables=[*laboratory_tables(compared), noise_table(fits), *tables, final],
            offers=offers,
            conclusion=conclude(self.case, settings, record, compared, self.context.findings),
        )
