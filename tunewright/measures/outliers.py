"""Huber's measure: squares for ordinary errors, and no more than their size for outliers."""

from collections.abc import Sequence

import numpy as np

from tunewright.base.arrays import TINY, Array

_BAND = 1.345  # standard deviations; with Gaussian noise it then loses 5% beside least squares
_MEDIAN_TO_DEVIATION = 1.4826 / 6**0.5  # from the median size of second differences
_LEAST_NOISE = 1e-3  # of the data's range, where it shows no noise


def outlier_band(columns: Sequence[Array]) -> float:
    """From the noise of the data itself, so that it is the same for every parameter set."""
    return _BAND * noise_deviation(columns)


def noise_deviation(columns: Sequence[Array]) -> float:
    """Spikes and steps do not add to it. It is never zero."""
    bends = np.concatenate([np.abs(np.diff(values, 2)) for values in columns])
    noise = _MEDIAN_TO_DEVIATION * float(np.median(bends)) if len(bends) else 0.0
    low, high = np.percentile(np.concatenate(columns), [5, 95])
    return max(noise, _LEAST_NOISE * float(high - low or abs(high) or 1))


def tamed(errors: Array, band: float) -> Array:
    """Values whose squares are e² within the band, and 2 band |e| - band² beyond it."""
    inside = np.minimum(np.abs(errors), band)
    return np.copysign(np.sqrt(inside * (2 * np.abs(errors) - inside)), errors)


def untamed(values: Array, band: float) -> tuple[Array, Array]:
    """The errors that give these, and the slope of each value by its error."""
    is_outlier = np.abs(values) > band
    errors = np.where(is_outlier, np.copysign((values**2 + band**2) / (2 * band), values), values)
    return errors, np.where(is_outlier, band / (np.abs(values) + TINY), 1.0)
