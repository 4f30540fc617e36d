"""One run of the filter over a stream."""

from contextlib import closing

import numpy as np

from engines.ukf.details import UkfDetails
from engines.ukf.findings import NO_PREDICTION, NOT_SMOOTHED, judge_noise, judge_observability
from engines.ukf.likelihood import fit_noise
from engines.ukf.report import estimate_charts, final_table, measurement_charts, noise_fitting, noise_table
from engines.ukf.settings import UkfSettings
from engines.ukf.sweep import Record, Sweep
from tunewright.kit.contract import Array, Case, Chart, Context, Result, RunError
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

    def _charts(self, record: Record) -> list[Chart]:
        charts = estimate_charts(self.case, self.settings, record, self.smoothed)
        return charts + measurement_charts(self.case, self.settings, record)

    def _result(self, sweep: Sweep, record: Record, predictions: list[Chart]) -> Result:
        settings, stream, ukf = self.settings, self.stream, sweep.filter
        fits = list(map(judge_noise, settings.measurements, record.innovations.T, record.is_used.T))
        self.context.warn(
            *(finding for fit in fits for finding in fit.findings),
            *judge_observability(ukf, settings.estimate, float(record.time[-1])),
        )
        means, spreads = self.smoothed or (record.means, record.spreads)
        signals = {"time": record.time}
        for i, name in enumerate(settings.estimate):
            signals |= {name: means[:, i], f"{name}.std": spreads[:, i]}
        details = UkfDetails(
            estimates=dict(zip(settings.estimate, means[-1].tolist(), strict=True)),
            verdict={fit.signal: fit.said for fit in fits},
            noise={name: each.std for name, each in settings.measurements.items()},
        )
        tables, offers = noise_fitting(settings, stream.is_live)
        return Result(
            stream.stopped,
            ukf.estimates(),
            initial_parameters={name: stream.values[name] for name in ukf.unknowns},
            details=dict(details),
            signals=signals,
            charts=self._charts(record) + predictions,
            tables=[noise_table(fits), *tables, final_table(settings, means, spreads)],
            offers=offers,
        )
