"""Patterns in the innovations, which show a wrong model even where their size is right.

A sound filter's innovations cannot be foretold from anything that came before them.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from tunewright.kit.contract import TINY, Array, Concern, Finding, Indices

FOLLOWS_INPUT = Concern(
    "ukf_follows_input",
    "caution",
    "On the Plant page, check the gain, lag and dead time from that input; or estimate them too, on the Engine page.",
)
FOLLOWS_COLUMN = Concern(
    "ukf_follows_column",
    "caution",
    "If it acts on the plant, make it an input on the Plant page, and replay it on the Sequences page.",
)
WANDERS = Concern(
    "ukf_wanders",
    "caution",
    "On the Engine page, give a drift, or a larger one, to whatever may be changing in the plant.",
)

_FEWEST = 40  # innovations
_MOST_ROWS = 5000  # of a regression; more are thinned, since only shares of a few per cent count
_CLIPPED = 4  # times the innovations' size, so that one upset cannot make a pattern
_CHANCE = 2e-4  # that a sound filter fails a test; there are several tests for each signal
_FEW_COLUMNS = 4  # with more unused ones, each test is stricter in proportion
_RIVAL = 0.5  # of the best share; an input and an unused column this close are both named
_LEAST_SHARE = 0.01  # of the innovations' variance; less is lost among the small errors of any model
_WINDOWS = 2 ** np.arange(10)  # samples over which a column is averaged, to stand for any lag or dead time
_STRETCHES = 16  # whose means show how slowly the errors move
_FEWEST_WINDOWS = 5  # that must fit into the data
_MOST_WANDER = 2.5  # times the variance that a long mean should have; mildly coloured noise stays below
_ECHO = 0.5  # of what a column's past explains; if its future adds this much, it is an effect and no cause
_OWN_LAGS = 8  # earlier innovations, beyond which a column must still explain the least share
_RIDGE = 1e-9  # windows of a slow column nearly repeat each other


class Innovations(NamedTuple):
    """Those of one measured signal that were used."""

    signal: str
    samples: Indices
    scaled: Array
    doubt: float  # the share of their variance that is the filter's own uncertainty, and not noise
    harmless: float  # the square of a lasting mean that the bands allow for


def judge_patterns(
    each: Innovations, inputs: Mapping[str, Array], others: Mapping[str, Array]
) -> list[Finding]:
    """The replayed `inputs` and the `others`, which are unused, hold a value a sample by the column's name."""
    if len(each.scaled) < _FEWEST:
        return []
    limit = _CLIPPED * np.sqrt(np.mean(each.scaled**2))
    each = each._replace(scaled=np.clip(each.scaled, -limit, limit))
    chance = _CHANCE * min(1, _FEW_COLUMNS / max(len(others), 1))
    own, column = max(((_foretold(each, v, _CHANCE, False), n) for n, v in inputs.items()), default=(0, ""))
    other, unused = max(((_foretold(each, v, chance, True), n) for n, v in others.items()), default=(0, ""))
    findings, said = [], "of the variance of the filter's errors follows the column"
    if own > _RIVAL * other:
        text = f"{each.signal}: {own:.0%} {said} '{column}', so the model answers that input wrongly."
        findings.append(FOLLOWS_INPUT(text))
    if other > _RIVAL * own:
        text = f"{each.signal}: {other:.0%} {said} '{unused}', which the model does not use."
        findings.insert(int(own > other), FOLLOWS_COLUMN(text))
    if findings:
        return findings
    if length := max(_wandering(each.scaled, each.harmless), default=0):
        text = f"{each.signal}: the filter's errors keep to one side for {length} measurements at a time."
        return [WANDERS(f"{text} The estimates are less sure than their bands say.")]
    return []


def _wandering(scaled: Array, harmless: float) -> Iterator[int]:
    """The lengths of stretch whose means are too far from zero."""
    variance, colour = max(float(np.mean(scaled**2)), 1), _colour(scaled)
    for count in (2 ** np.arange(int(np.log2(len(scaled))) - 2)).tolist():
        length = len(scaled) // count
        limit = max(_MOST_WANDER, colour * chdtri(count, _CHANCE) / count, 1 + harmless * length)
        if _slow_variance(scaled, count) > limit * variance:
            yield length


def _slow_variance(errors: Array, count: int) -> float:
    """The variance that independent errors would need, for the means of `count` stretches to scatter as these do."""
    length = len(errors) // count
    return float(np.mean(errors[: count * length].reshape(count, length).sum(axis=1) ** 2)) / length


def _colour(errors: Array) -> float:
    """How much the correlation of neighbours raises the variance of a long mean."""
    correlation = float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors + TINY), 0, 0.9))
    return (1 + correlation) / (1 - correlation)


def _foretold(each: Innovations, column: Array, risk: float, may_be_effect: bool) -> float:
    """The share of the innovations' variance that the column's past explains; 0 unless that is clear."""
    stride = 1 + len(each.samples) // _MOST_ROWS
    samples, errors = each.samples[::stride], each.scaled[::stride] - each.scaled[::stride].mean()
    windows = _WINDOWS[len(column) // _FEWEST_WINDOWS >= _WINDOWS]
    sums = np.cumsum(np.pad(column - column.mean(), (windows[-1] + 1, windows[-1]), "edge"))
    # Not the present value, which a controller may have worked out from this very measurement.
    before = samples[:, None] + windows[-1]
    past = (sums[before] - sums[before - windows]) / windows
    left = _unexplained(past, errors)
    explained, free = errors @ errors - left @ left, len(errors) - len(windows) - 1
    chance = left @ left / free * _colour(left)
    if may_be_effect:  # among many columns, one will happen to resemble any slow error
        chance = max(chance, _slow_variance(left, _STRETCHES) * len(errors) / free)
    share = (explained - len(windows) * chance) / max(errors @ errors, len(errors))
    is_clear = explained > chance * chdtri(len(windows), risk) * len(errors) / free
    is_clear = (
        is_clear or _best_single(past, errors) > chance * chdtri(1, risk / len(windows)) * len(errors) / free
    )
    if not is_clear or share < _LEAST_SHARE:
        return 0.0
    # A controller's output carries the earlier innovations, so it foretells whatever they do of coloured noise.
    earlier = np.column_stack(
        [np.pad(each.scaled, (lag, 0))[:-lag:stride] for lag in range(1, _OWN_LAGS + 1)]
    )
    alone, both = (_unexplained(terms, errors) for terms in (earlier, np.hstack([earlier, past])))
    beyond = alone @ alone - both @ both - len(windows) * (both @ both) / free
    if beyond < _LEAST_SHARE * max(errors @ errors, len(errors)):
        return 0.0
    # Another reading of the plant knows what the filter is unsure of. It also goes on to echo each innovation.
    if may_be_effect and share < each.doubt:
        coming = (sums[before + windows] - sums[before]) / windows
        still = _unexplained(np.hstack([past, coming]), errors)
        if left @ left - still @ still - len(windows) * chance > _ECHO * (explained - len(windows) * chance):
            return 0.0
    return float(share)


def _best_single(past: Array, errors: Array) -> float:
    """The most that one window, or the difference of two, explains. A plain fault shows sooner in this."""
    past = past - past.mean(axis=0)
    gram, pull = past.T @ past, past.T @ errors
    sizes = gram.diagonal() + _RIDGE * gram.trace() + TINY
    pairs = (pull[:, None] - pull) ** 2 / (sizes[:, None] + sizes - 2 * gram)
    return float(max(pairs.max(), (pull**2 / sizes).max()))


def _unexplained(terms: Array, errors: Array) -> Array:
    terms = terms - terms.mean(axis=0)
    gram = terms.T @ terms
    gram += (_RIDGE * gram.trace() + TINY) * np.eye(len(gram))
    return errors - terms @ np.linalg.solve(gram, terms.T @ errors)
