"""How well the data of a calibration fixes its variables, from the slopes at the optimum."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from tunewright.kit.cases import FITTING_KINDS
from tunewright.kit.contract import TINY, Array, Case, Column, Mask
from tunewright.kit.searches import Evaluator, LocalModel, Space, influence

UPPER_END = 0.975  # the quantile at which a two-sided 95% interval ends
_CLEAR_LAG = 2.0  # standard errors of the residuals' first autocorrelation
_HIDDEN_NOISE = 3.0  # from the intervals' coverage in benchmarks/fits.py
_LEAST_FREEDOM = 4  # degrees of freedom, however slow the noise
_BROAD = 0.1  # of the range between the bounds
_NO_SLOPE = 1e-9  # of the steepest variable's; scaling less up to 1 would make rounding look like information
_HIDDEN_SHARE = 1e-4  # of a variable; with more in combinations that the data cannot see, it has no interval


@dataclass
class Uncertainty:
    """With no more data points than unknowns, all but the first three are empty."""

    values: dict[str, float]  # each variable at the optimum, in its own unit
    rank: int  # the combinations of the variables that the data fixes
    hidden: list[str]  # the variables that it cannot tell apart
    intervals: dict[str, list[float] | None] = field(default_factory=dict)  # 95%; None for the hidden
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)  # of those not hidden
    standard_errors: dict[str, float | None] = field(default_factory=dict)  # for independent residuals
    widening: dict[str, float | None] = field(
        default_factory=dict
    )  # of the interval, over what they would give
    vague: list[str] = field(default_factory=list)  # those whose interval is too wide to say much


def fitted_measures(case: Case, weights: Mapping[str, float]) -> dict[str, float]:
    """The weighted measures with their weights, if all sum an error against data: then it is a calibration."""
    weighted = {name: weight for name, weight in weights.items() if weight}
    measures = [case.measures[name] for name in weighted]
    is_fit = all(isinstance(each.reference, Column) and each.kind in FITTING_KINDS for each in measures)
    return weighted if is_fit else {}


def uncertainty(
    space: Space, model: LocalModel, evaluator: Evaluator, weights: Mapping[str, float], accuracy: float
) -> Uncertainty:
    """What the data says of each variable.

    Args:
        space: The variables.
        model: The residuals and their slopes at the optimum.
        evaluator: What measured them.
        weights: Those of the fitted measures.
        accuracy: The relative error of the slopes. A combination with less effect than this is not seen.
    """
    names, values = space.names, space.values(model.centre)
    columns = _columns(model, evaluator, weights)
    slopes = np.vstack([part for column in columns for part in column.stiff_slopes])
    sizes = np.linalg.norm(slopes, axis=0)
    sizes[sizes <= _NO_SLOPE * sizes.max()] = np.inf
    _, strengths, axes = np.linalg.svd(slopes / sizes, full_matrices=False)
    count = sum(len(column.noise) for column in columns)
    rank = int(np.count_nonzero(strengths > accuracy * strengths[0]))
    is_hidden = 1 - (axes[:rank] ** 2).sum(axis=0) > max(_HIDDEN_SHARE, accuracy)
    found = Uncertainty(dict(zip(names, values.tolist(), strict=True)), rank, _chosen(names, is_hidden))
    if count <= rank:
        return found

    # The sandwich: how far each row's noise moves each variable.
    root = axes[:rank].T / strengths[:rank] / sizes[:, None]
    moves = [root @ (root.T @ column.pulls.T) * np.sqrt(count / (count - rank)) for column in columns]
    errors = np.linalg.norm(np.hstack(moves), axis=1)
    inflations = [_inflation(column.noise, rank) for column in columns]
    spread = np.hstack([each * np.sqrt(inflation) for each, inflation in zip(moves, inflations, strict=True)])
    freedom = max(
        1.0, sum(len(column.noise) / each for column, each in zip(columns, inflations, strict=True)) - rank
    )
    covariance, per_unit = spread @ spread.T, np.abs(space.slopes(model.centre))
    deviations = np.sqrt(np.diag(covariance))
    half = stats.t.ppf(UPPER_END, max(freedom, min(count - rank, _LEAST_FREEDOM))) * deviations
    ends = np.sort([space.unbounded_values(model.centre + sign * half) for sign in (-1, 1)], axis=0)
    found.intervals = {name: None if is_hidden[i] else ends[:, i].tolist() for i, name in enumerate(names)}
    correlations = covariance / np.maximum(np.outer(deviations, deviations), TINY)
    shown = np.flatnonzero(~is_hidden)
    found.correlations = {names[i]: {names[j]: float(correlations[i, j]) for j in shown} for i in shown}
    found.standard_errors = {
        name: None if is_hidden[i] else float(errors[i] * per_unit[i]) for i, name in enumerate(names)
    }
    found.widening = {
        name: None if is_hidden[i] else float(deviations[i] / (errors[i] + TINY))
        for i, name in enumerate(names)
    }
    # Wider than the value itself is not enough where the value may rightly be zero. It must then be wide beside the
    # bounds, or with none, beside one of its own units. Start values play no part.
    width, is_signed = space.maximum - space.minimum, (space.minimum <= 0) & (space.maximum >= 0)
    is_broad = half * per_unit > np.where(np.isfinite(width), _BROAD * width, 1)
    found.vague = _chosen(names, (half * per_unit > np.abs(values)) & (is_broad | ~is_signed) & ~is_hidden)
    return found


@dataclass
class _Column:
    """The measures of one column of data. They share its noise, so together they are no surer than one."""

    noise: Array  # in the rows that count
    pulls: Array  # row × variable: what one standard deviation of the row's noise adds to the cost's slope
    stiff_slopes: list[Array]  # their squares add up to the cost's curvature


def _columns(model: LocalModel, evaluator: Evaluator, weights: Mapping[str, float]) -> list[_Column]:
    columns: dict[tuple[Any, ...], _Column] = {}
    for name, weight in weights.items():
        part, gauge = model.parts[name], evaluator.gauges[name]
        factors = gauge.factors()
        lever, noise, stiffness = influence(gauge, part.terms, factors, len(model.centre))
        noise = noise[factors > 0]
        pulls = part.slopes * (weight * lever * np.sqrt(np.mean(noise**2)))[:, None]
        key = (gauge.measure.signal, gauge.measure.reference, *gauge.sequences)
        column = columns.setdefault(key, _Column(noise, 0 * pulls, []))
        column.pulls = column.pulls + pulls
        column.stiff_slopes.append(part.slopes * np.sqrt(weight * stiffness)[:, None])
    return list(columns.values())


def _inflation(noise: Array, unknowns: int) -> float:
    """How many neighbouring rows are worth one independent row."""
    count, energy = len(noise), float(noise @ noise) + TINY
    lag = float(noise[1:] @ noise[:-1]) / energy
    if lag * np.sqrt(count) < _CLEAR_LAG:
        return max(1.0, (1 + lag) / (1 - lag))
    # Geyer's sum of the autocorrelations, for noise that is partly white and partly slow.
    spectrum = np.abs(np.fft.rfft(noise, 2 * count)) ** 2
    pairs = (np.fft.irfft(spectrum)[: count - count % 2] / energy).reshape(-1, 2).sum(axis=1)
    summed = 2 * float(pairs[: int(np.argmax(np.append(pairs, 0) <= 0))].sum()) - 1
    lag = min(lag, 1 - 2 / (count + 2))
    found = max(summed, (1 + lag) / (1 - lag))
    # The fit has taken up the slowest part of the noise, and so hidden it.
    return min(found * (1 + _HIDDEN_NOISE * unknowns * found / count), count)


def _chosen(names: list[str], flags: Mask) -> list[str]:
    return [name for name, flag in zip(names, flags, strict=True) if flag]
