"""Fit the noise settings to a file, by the likelihood of the innovations."""

from contextlib import closing

import numpy as np

from engines.ukf.settings import UkfSettings
from engines.ukf.sweep import Record, Sweep
from tunewright.kit.contract import TINY, Array, RunError
from tunewright.kit.plants import Stream

_FITTED_SAMPLES = 2000  # enough to fix a standard deviation to a few per cent
_GRADIENTS = 16  # that the search may take; each costs a sweep a setting, and one more
_FURTHEST = 9  # natural logarithms from a given setting, which is about four decades
_NUDGE = 1e-4  # of a logarithm, for the slopes; well above the simulator's error
_TOLERANCE = 1e-4  # a smaller relative gain is far within the likelihood's own scatter
_DIVERGED = 1e12  # the unlikeliness of settings that fail; finite, so that the search can back away


def fit_noise(stream: Stream, settings: UkfSettings) -> UkfSettings:
    """The settings with the likeliest std of each measurement, and the likeliest of each drift that is not 0."""
    from scipy.optimize import minimize

    count = len(settings.measurements) + sum(each.drift > 0 for each in settings.estimate.values())
    tried, most = 0, _GRADIENTS * (count + 1)

    def cost(logarithms: Array) -> float:
        nonlocal tried
        tried += 1
        stream.context.progress(min(tried, most), most, "trials of the noise")
        return np.arcsinh(_unlikeliness(stream, _scaled(settings, logarithms)))

    options = {"maxfun": most, "eps": _NUDGE, "ftol": _TOLERANCE}
    bounds = [(-_FURTHEST, _FURTHEST)] * count
    best = minimize(cost, np.zeros(count), method="L-BFGS-B", bounds=bounds, options=options)
    return _scaled(settings, best.x)


def _scaled(settings: UkfSettings, logarithms: Array) -> UkfSettings:
    factors = iter(np.exp(logarithms).tolist())
    measurements = {
        name: each.model_copy(update={"std": each.std * next(factors)})
        for name, each in settings.measurements.items()
    }
    estimate = {
        name: each.model_copy(update={"drift": each.drift * next(factors)}) if each.drift else each
        for name, each in settings.estimate.items()
    }
    return settings.model_copy(update={"measurements": measurements, "estimate": estimate})


def _unlikeliness(stream: Stream, settings: UkfSettings) -> float:
    """With no gate, since settings that leave measurements out would pay nothing for them."""
    rows: list[Array] = []
    with closing(
        Sweep(stream, settings.model_copy(update={"gate": np.inf, "laboratory": {}}), rows)
    ) as sweep:
        try:
            for sample in stream.samples(sweep.leap, _FITTED_SAMPLES):
                sweep.take(sample)
        except RunError:
            return _DIVERGED
    record = Record.of(rows, len(settings.measurements))
    return float(np.mean(record.misfit / 2 + np.log(record.volume + TINY)))
