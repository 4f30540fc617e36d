"""How the noise in each row of a fit pulls on its answer, for any of the fitting measures."""

from typing import NamedTuple

import numpy as np

from tunewright.base.arrays import TINY, Array
from tunewright.measures.outliers import untamed
from tunewright.measures.pairing import Gauge

_NEAR_ZERO = 1.0  # times the number of rows to the power 2/3: how many errors give the density at zero


class Influence(NamedTuple):
    """A measure's slope is Σ lever × noise × a term's slope, and its curvature Σ stiffness × that slope squared."""

    lever: Array
    noise: Array  # alike in every row, if the errors are
    stiffness: Array


def influence(gauge: Gauge, terms: Array, factors: Array, unknowns: int) -> Influence:
    """A row whose factor is zero has no say, and its error cannot be told."""
    has_say, form = factors > 0, gauge.kind.form
    errors = np.divide(terms, factors, out=np.zeros(len(terms)), where=has_say)
    if gauge.measure.kind == "huber":
        band = gauge.measure.band or np.inf
        errors, slopes = untamed(errors, band)
        inside = min(1.0, 2 * band * _density_at_zero(errors[has_say], unknowns, band))
        return Influence(2 * factors / slopes, np.clip(errors, -band, band), 2 * inside / slopes**2)
    if form == "absolute":
        stiffness = np.divide(
            2 * _density_at_zero(errors[has_say], unknowns), factors, out=0 * factors, where=has_say
        )
        return Influence(1.0 * has_say, np.sign(errors), stiffness)
    scale = 2.0 if form == "squares" else 1 / (np.linalg.norm(terms) + TINY)
    return Influence(scale * factors, errors, np.full(len(terms), scale))


def _density_at_zero(errors: Array, unknowns: int, band: float = 0.0) -> float:
    """From the errors nearest zero, or all within the band. The fit itself draws one for each unknown to zero."""
    sizes = np.sort(np.abs(errors))[min(unknowns, len(errors) - 1) :]
    count = max(int(_NEAR_ZERO * len(sizes) ** (2 / 3)), 1)
    # Rounded data has many errors that are equal, which say nothing of how they are spread.
    count = min(max(count, 2 * int(np.count_nonzero(sizes <= sizes[-1] * 1e-9))), len(sizes))
    if band > sizes[count - 1]:
        return float(np.count_nonzero(sizes <= band) / len(sizes) / (2 * band))
    return max(count - 1, 0.5) / len(sizes) / (2 * float(sizes[count - 1]) + 1e-150)
