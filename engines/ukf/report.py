"""The filter's charts, tables and offers."""

from collections.abc import Sequence

import numpy as np

from engines.ukf.findings import NoiseFit
from engines.ukf.laboratory import BAND, Comparison
from engines.ukf.settings import UkfSettings
from engines.ukf.sweep import Record
from tunewright.kit.cases import time_label
from tunewright.kit.contract import Array, Case, Chart, Offer, Series, Table

_MAJOR_CHARTS = 6  # of estimates; more would crowd the page, and are shown on request
_FIT_NOISE = ("engine", "fit_noise")


def estimate_charts(
    case: Case,
    settings: UkfSettings,
    record: Record,
    smoothed: tuple[Array, Array] | None,
    compared: Sequence[Comparison],
) -> list[Chart]:
    """Each in its band; those that the laboratory checks come first. `smoothed` holds the smoother's means and spreads."""
    time, charts = record.time, list[Chart]()
    for name in dict.fromkeys([*settings.laboratory, *settings.estimate]):
        i, better = settings.reported.index(name), smoothed if name in settings.estimate else None
        mean, spread = (each[:, i] for each in better or (record.means, record.spreads))
        series = [Series("95%", time, mean - BAND * spread, style="band", upper=mean + BAND * spread)]
        series += [Series("filtered", time, record.means[:, i], "before")] if better else []
        series.append(Series("smoothed" if better else "estimate", time, mean))
        series += [
            Series("laboratory", each.time, each.values, "reference", "points")
            for each in compared
            if each.signal == name
        ]
        unit, is_minor = case.units.get(name, ""), len(charts) >= _MAJOR_CHARTS
        charts.append(Chart(name, series, "Estimates", unit, time_label(case), is_minor=is_minor))
    return charts


def measurement_charts(case: Case, settings: UkfSettings, record: Record) -> list[Chart]:
    """Each measured signal beside its prediction, and its innovations."""
    time, innovations, label, charts = record.time, record.innovations, time_label(case), []
    for i, name in enumerate(settings.measurements):
        measured = record.measured[:, i]
        series = [
            Series("measured", time, measured, "reference", "points"),
            Series("left out", time, np.where(record.is_used[:, i], np.nan, measured), "limit", "points"),
            Series("predicted", time, record.predicted[:, i]),
        ]
        charts.append(Chart(name, series, "Measurements", case.units.get(name, ""), label))
        series = [
            Series("95%", time[[0, -1]], [-BAND] * 2, "before", "band", [BAND] * 2),
            Series(name, time, innovations[:, i], style="points"),
        ]
        charts.append(Chart(name, series, "Innovations", "standard deviations", label))
    return charts


def noise_table(fits: Sequence[NoiseFit]) -> Table:
    """How the noise settings fit each measured signal."""
    rows = [[fit.signal, fit.size, fit.correlation, fit.left_out, fit.said] for fit in fits]
    note = "Size is the RMS of the scaled innovations, and should be 1; their correlation should be 0."
    return Table(
        "Do the noise settings fit?", ["Signal", "Size", "Correlation", "Left out", "Verdict"], rows, note
    )


def laboratory_tables(compared: Sequence[Comparison]) -> list[Table]:
    """One, if there are laboratory values."""
    rows = []
    for each in compared:
        figures = each.figures
        bias, scatter, rms, held = (
            value and float(f"{value:.3g}")
            for value in (figures["bias"], figures["scatter"], figures["rms"], figures["rms_holding"])
        )
        beats = None if held is None else f"{'yes' if each.beats_holding else 'no'} ({held:g})"
        rows.append([each.signal, figures["count"], bias, scatter, f"{figures['inside']:.0%}", rms, beats])
    columns = ["Signal", "Values", "Bias", "Scatter", "In band", "RMS error", "Beats holding"]
    note = (
        "Errors are the filter's value, before any smoothing, less the laboratory's. About 95% should be in the band. "
        "In brackets is the RMS error of holding each laboratory value until the next. "
        "A value that a historian repeats on every row counts once."
    )
    return [Table("Against the laboratory", columns, rows, note)] if rows else []


def final_table(settings: UkfSettings, means: Array, spreads: Array) -> Table:
    """The last row of `means` and `spreads`."""
    rows = list(zip(settings.reported, means[-1].tolist(), spreads[-1].tolist(), strict=True))
    return Table("At the end", ["Name", "Estimate", "Standard deviation"], rows)


def noise_fitting(settings: UkfSettings, is_live: bool) -> tuple[list[Table], list[Offer]]:
    """The fitted noise with an offer to keep it; or, where it could be fitted, an offer to do so."""
    if not settings.fit_noise:
        offer = Offer("Fit the noise settings to the data", [(_FIT_NOISE, True)], runs=True)
        return [], [] if is_live else [offer]
    fitted = [(("engine", "measurements", n, "std"), e.std) for n, e in settings.measurements.items()]
    fitted += [(("engine", "estimate", n, "drift"), e.drift) for n, e in settings.estimate.items() if e.drift]
    fitted = [(key, float(f"{value:.3g}")) for key, value in fitted]
    rows = [[*key[2:], value] for key, value in fitted]
    return (
        [Table("Noise fitted by likelihood", ["Name", "Setting", "Value"], rows)],
        [Offer("Keep the fitted noise settings", [*fitted, (_FIT_NOISE, None)])],
    )
