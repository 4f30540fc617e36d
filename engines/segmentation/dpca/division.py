"""A history divided at its borders, as either mode finds it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.segmentation.dpca.baseline import Baseline
from engines.segmentation.dpca.details import JudgedSegment
from engines.segmentation.dpca.pca import Pca
from tunewright.kit.contract import Array

_NAMED = 10  # tags for each border
# A segment is faulty if more of its rows cross a limit than these allow.
_BURSTS = 0.15  # of the rows: neighbours are alike, so chance crossings come in bursts
_CHANCES = 3  # times 1 - confidence: there are two limits, and one more for a margin
_MOST_TOLERATED = 0.9  # so that a segment can still be faulty at a low confidence


class Border(NamedTuple):
    row: int
    similarity: float  # Krzanowski's, of the stretches on either side
    shares: Array  # of each tag in the change
    noticed: int | None = None  # online: the row by which it was known


@dataclass(eq=False)
class Division:
    baseline: Baseline
    borders: list[Border]
    statistics: Array  # T², Q and the forgetting factor of the latest rows
    tallies: Array  # for each segment: its usable rows, and those over a limit
    rows: int
    first: int = 0

    @property
    def pca(self) -> Pca:
        return self.baseline.pca

    @property
    def boundaries(self) -> list[int]:
        return [border.row for border in self.borders]

    @property
    def usable(self) -> float:
        """The rows that could be judged."""
        return float(self.tallies[:, 0].sum())

    def segments(self, tags: list[str], confidence: float) -> list[JudgedSegment]:
        found: list[JudgedSegment] = []
        ends = [*self.boundaries, self.rows]
        tolerated = min(_BURSTS + _CHANCES * (1 - confidence), _MOST_TOLERATED)
        for border, end, (usable, over) in zip([None, *self.borders], ends, self.tallies, strict=True):
            ranked = np.argsort(-border.shares, kind="stable")[:_NAMED].tolist() if border else []
            shares = {tags[i]: float(border.shares[i]) for i in ranked if border and border.shares[i] > 0}
            is_unlike = bool(over > tolerated * usable)
            found.append(
                {
                    "first": border.row if border else self.first,
                    "last": end - 1,
                    "faulty": is_unlike,
                    "state": "different" if is_unlike else "normal" if usable else "no data",
                    "reason": f"{'unlike' if is_unlike else 'like'} the baseline" if usable else "",
                    "tags": list(shares),
                    "shares": list(shares.values()),
                    "over_limit": float(over / usable) if usable else None,
                    "similarity": border.similarity if border else None,
                    "noticed": border.noticed if border else None,
                }
            )
        return found
