"""A calibration's trends, charts and tables."""

import numpy as np

from engines.fir.choosing import BARE
from engines.fir.conclusion import WORDS, change_in_words
from engines.fir.filters import OutputFit
from engines.fir.records import Record
from tunewright.kit.cases import time_label
from tunewright.kit.contract import TINY, Array, Case, Chart, Series, Table

_FREQUENCIES = np.geomspace(0.002, 0.5, 200)  # cycles a step, up to the Nyquist frequency


def signals(fits: dict[str, OutputFit]) -> dict[str, Array]:
    """Each output over the training sequence, with and without its filters."""
    found: dict[str, Array] = {}
    for name, fit in fits.items():
        training = fit.training
        found |= {"time": training.time, name: fit.predictions["PMFIR"][0], f"{name}.model": training.model}
    return found


def charts(case: Case, fits: dict[str, OutputFit], step: float) -> list[Chart]:
    """Of every output. `step` is the filters' sample time."""
    found = []
    for name, fit in fits.items():
        label = "PMFIR" if fit.recommended == BARE else fit.recommended
        fitted, tested = fit.predictions[label]
        found += [
            _trend(case, name, fit.training, fitted, label, "Training"),
            _trend(case, name, fit.test, tested, label, "Test"),
            *_responses(f"{name} from the model", fit.pmfir.model, step, case.time_unit, is_minor=False),
        ]
        for source, taps in fit.pmfir.inputs.items():
            found += _responses(f"{name} from {source}", [0.0, *taps], step, case.time_unit, is_minor=True)
        found += _recursion(case, name, fit, step)
    found[:2] = found[1], found[0]  # the test is the page that opens
    return found


def _trend(case: Case, name: str, record: Record, calibrated: Array, label: str, page: str) -> Chart:
    span = slice(record.rows[0], record.rows[-1] + 1)
    series = [
        Series("measured", record.time[span], record.measured[span], "reference", "points"),
        Series("model", record.time[span], record.model[span], "before"),
        Series(f"calibrated ({label})", record.time[span], calibrated[span]),
    ]
    return Chart(name, series, page, case.units.get(name, ""), time_label(case))


def _responses(title: str, taps: list[float], step: float, time_unit: str, is_minor: bool) -> list[Chart]:
    """One filter's step response and Bode plot."""
    steps, frequency = np.append(np.cumsum(taps), sum(taps)), _FREQUENCIES / step
    rise = Series(title, np.arange(len(steps)) * step, steps, style="steps")
    response = np.exp(-2j * np.pi * np.outer(frequency * step, np.arange(len(taps)))) @ taps
    gain = Series("", np.log10(frequency), 20 * np.log10(np.abs(response) + TINY))
    phase = Series("", np.log10(frequency), np.degrees(np.unwrap(np.angle(response))))
    label = f"log10 of the frequency [1/{time_unit}]"
    return [
        Chart(title, [rise], "Step responses", x_label=f"time [{time_unit}]"),
        Chart(f"{title}: gain", [gain], "Bode", "dB", label, is_minor=is_minor),
        Chart(f"{title}: phase", [phase], "Bode", "°", label, is_minor=is_minor),
    ]


def _recursion(case: Case, name: str, fit: OutputFit, step: float) -> list[Chart]:
    if not fit.history:
        return []
    rows, *paths = np.array(fit.history).T
    return [
        Chart(f"{name}: {what}", [Series("", rows * step, path)], "Recursion", x_label=time_label(case))
        for what, path in zip(("gain", "offset"), paths, strict=True)
    ]


def recommendation_table(fits: dict[str, OutputFit]) -> Table:
    """What to use for each output, and what that does to its error on the test data."""
    rows = []
    for name, fit in fits.items():
        before, after = (fit.errors[label]["test"] for label in (BARE, fit.recommended))
        rows.append([name, WORDS[fit.recommended], change_in_words(before, after)])
    note = "The simplest that is not clearly worse on the test data. The network is only a yardstick: a case cannot use it."
    return Table("Recommended", ["Output", "Use", "Its error is then"], rows, note)


def error_table(fits: dict[str, OutputFit]) -> Table:
    """Two rows for each output, and a column for each prediction."""
    rows = []
    for name, fit in fits.items():
        rows.append([name, "training", *(each["training"] for each in fit.errors.values())])
        rows.append([name, "test", *(each["test"] for each in fit.errors.values())])
    labels = next(iter(fits.values())).errors
    note = "Affine is a gain and an offset. CFIR filters the model's output; PMFIR adds filters on the inputs (EFIR)."
    return Table("RMS errors", ["Output", "Data", *labels], rows, note)


def filter_table(fits: dict[str, OutputFit]) -> Table:
    """The filters' lengths, and the calibration filter at rest."""
    rows = [
        [
            name,
            len(fit.cfir.model),
            max(map(len, fit.pmfir.inputs.values()), default=0),
            f"{sum(fit.cfir.model):.4g} × model {'−' if fit.cfir.offset < 0 else '+'} {abs(fit.cfir.offset):.4g}",
        ]
        for name, fit in fits.items()
    ]
    return Table(
        "The full filters (PMFIR)", ["Output", "CFIR length", "EFIR length", "In the steady state"], rows
    )
