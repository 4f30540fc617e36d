"""How a segment differs from the baseline, and whether that is a reason to leave it out.

A baseline only vouches for the range that it covered. Relations that fail within that range point to a
fault; beyond it they may fail in a sound plant, so nothing is held against such a segment.
"""

from collections.abc import Sequence

import numpy as np

from engines.segmentation.dpca.baseline import Baseline, is_usable
from engines.segmentation.dpca.details import JudgedSegment, State
from engines.segmentation.dpca.pca import RIDGE, covariance_of, fill_gaps
from tunewright.kit.contract import Array, Mask

_OUTSIDE, _AT_HOME = 2.0, 1.3  # a tag's root mean square, in the baseline's standard deviations
_TIED = 0.5  # of what a tag's own past leaves unexplained; the other tags must bring it below this
_BROKEN = 2.0  # times the baseline's error in predicting a tag
_MEDIAN_TO_SIGMA = 1.4826
_MOST_ROWS = 500  # of a segment, evenly spread, that are looked at
_NAMED = 3  # tags


class Relations:
    """Each tag's regression on the rest of its lagged row, in the baseline."""

    def __init__(self, baseline: Baseline, tags: Sequence[str]) -> None:
        self.baseline, self.tags = baseline, tags
        (count, columns), n = baseline.rows.shape, baseline.tags
        covariance = covariance_of(baseline.rows) + RIDGE * np.eye(columns)
        self.mean, self.precision = baseline.rows.mean(0), np.linalg.inv(covariance)
        own = self.precision.diagonal()[-n:]
        self.weights = self.precision[:, -n:] / own
        # New rows are predicted worse than the fitted ones, the more so in a short baseline.
        self.error = count / max(count - columns, 1) / np.sqrt(own)
        alone = np.array([1 / np.linalg.inv(covariance[i::n, i::n])[-1, -1] for i in range(n)])
        self.is_tied = self.error**2 < _TIED * alone

    def _names(self, chosen: Mask, size: Array) -> str:
        ranked = [self.tags[i] for i in np.argsort(-size, kind="stable") if chosen[i]]
        return ", ".join(ranked[:_NAMED]) + (f" and {len(ranked) - _NAMED} more" * (len(ranked) > _NAMED))

    def _rows(self, values: Array) -> Array:
        rows = self.baseline.lagged(self.baseline.scaled(values))
        rows = rows[is_usable(rows)]
        rows = rows[:: 1 + len(rows) // _MOST_ROWS].copy()
        fill_gaps(rows, self.mean, self.precision, self.baseline.rng)
        return rows - self.mean

    def state(self, values: Array) -> tuple[State, str]:
        """Of a segment that is unlike the baseline, with the reason in words."""
        if not len(rows := self._rows(values)):
            return "different", "too short to tell how"
        now = rows[:, -len(self.tags) :]
        size, level = np.sqrt((now**2).mean(0)), now.mean(0)
        errors = _MEDIAN_TO_SIGMA * np.median(np.abs(rows @ self.weights), axis=0) / self.error
        outside, broken = size > _OUTSIDE, self.is_tied & (errors > _BROKEN)
        if broken.any() and not outside.any():
            return "suspect", f"{self._names(broken, errors)} no longer in step with the other tags"
        if (outside & broken).any() and (size > _AT_HOME).sum() == 1:
            return "suspect", f"{self._names(outside, size)} moved alone, without the tags it goes with"
        if outside.any():
            shifted = outside & (np.abs(level) > now.std(0))
            kinds = {
                "higher": shifted & (level > 0),
                "lower": shifted & (level < 0),
                "livelier": outside & ~shifted,
            }
            moves = "; ".join(
                f"{word}: {self._names(kind, size)}" for word, kind in kinds.items() if kind.any()
            )
            return "other operating point" if shifted.any() else "larger moves", moves
        return "different", "often over the limits, but no tag is far from its usual range"


def explain(segments: Sequence[JudgedSegment], values: Array, relations: Relations) -> None:
    """Say of each segment that is unlike the baseline how it is. `values` has every row."""
    for each in segments:
        if each["faulty"]:
            each["state"], each["reason"] = relations.state(values[each["first"] : each["last"] + 1])
