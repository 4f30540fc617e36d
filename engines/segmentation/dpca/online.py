"""Sliding-window segmentation, a sample at a time, in constant memory."""

from collections import deque

import numpy as np

from engines.segmentation.dpca.baseline import Baseline, is_usable
from engines.segmentation.dpca.division import Border, Division
from engines.segmentation.dpca.evidence import Judge, moments
from tunewright.kit.contract import Array

_ALERT, _CALM = 4, 24  # rows between tests, while the forgetting factor dips and while it does not
_CONFIRM = 8  # rows that must follow a border before it is announced
_ALIKE = 0.99  # a Krzanowski similarity above which two subspaces are the same
_FADING = 0.9  # a surprising row is remembered for about ten rows
_ALARMED = 1.5  # of the fading count, which a lone surprising row does not reach
_REACH = 4  # times the shortest segment: how far back a border can still be put
_TRIED_TAILS = (
    5  # lengths of the latest rows that are tested, as a strong change shows soon and a mild one late
)
_ROWS_A_BORDER = 10  # rows kept for each border kept; they are at least so far apart


class SlidingWindow:
    """Holds the open segment as moments, and its latest rows, among which a border can still be put."""

    def __init__(self, judge: Judge, columns: int, shortest: int, by_similarity: bool) -> None:
        self.judge, self.shortest, self.by_similarity = judge, shortest, by_similarity
        self.settled = np.zeros((columns + 1, columns + 1))
        self.recent: list[Array] = []
        self.numbers: list[int] = []
        self._taken, self._last_change = 0, -np.inf
        self._alarm = 0.0  # a fading count of surprising rows

    def take(self, number: int, row: Array, is_surprising: bool) -> Border | None:
        self.recent.append(row)
        self.numbers.append(number)
        self._taken += 1
        self._alarm = _FADING * self._alarm + is_surprising
        if self._taken % (_ALERT if self._alarm > _ALARMED else _CALM):
            return None
        if (extra := len(self.recent) - _REACH * self.shortest) > 0:
            self.settled = self.settled + moments(np.array(self.recent[:extra]))
            del self.recent[:extra], self.numbers[:extra]
        return self._test(np.array(self.recent))

    def _test(self, rows: Array) -> Border | None:
        low = max(0, _CONFIRM - int(self.settled[0, 0]))
        high = len(rows) - _CONFIRM
        if high <= low:
            return None
        whole = self.settled + moments(rows)
        lengths = np.unique(np.geomspace(_CONFIRM, len(rows) - low, _TRIED_TAILS).astype(int))
        tails = np.array([moments(rows[-length:]) for length in lengths])
        if self.judge.margin(whole - tails, tails).max() <= 0:
            return None
        cut, _ = self.judge.place(self.settled + moments(rows[:low]), rows[low:high], moments(rows[high:]))
        cut += low
        if cut == high:  # the best place may be later still
            return None
        right = moments(rows[cut:])
        left = whole - right
        alike = float(self.judge.similarity(left, right))
        if self.by_similarity and alike > _ALIKE:
            return None
        border = Border(self.numbers[cut], alike, self.judge.contributions(left, right), self.numbers[-1])
        position = self._taken - len(rows) + cut
        is_new = position - self._last_change >= self.shortest
        self.settled, self._last_change = np.zeros_like(whole), position
        del self.recent[:cut], self.numbers[:cut]
        return border if is_new else None


class Watcher:
    """Raw samples in, borders out. It keeps the last `keep` rows for the trends, and a tenth as many borders."""

    def __init__(self, baseline: Baseline, window: SlidingWindow, keep: int | None) -> None:
        self.baseline, self.window, self.recursive = baseline, window, baseline.recursive()
        self._latest = deque([np.full(baseline.tags, np.nan)] * (baseline.lags + 3), baseline.lags + 3)
        self.statistics: deque[Array] = deque(maxlen=keep)
        self.count = 0  # rows judged
        self._tally = np.zeros(2)  # rows that were usable, and that were over a limit
        self._tallies: deque[tuple[int, Array]] = deque(maxlen=_REACH * window.shortest + _CALM)
        self._borders: deque[tuple[Border, Array]] = deque(maxlen=keep and keep // _ROWS_A_BORDER)
        self._opening = (0, self._tally)  # of the oldest segment that is kept
        self._is_primed = False

    def take(self, values: Array) -> Border | None:
        """Judges the sample before this one, which can now be told from a spike."""
        self._latest.append(self.baseline.scaled(values[None])[0])
        if not self._is_primed:
            self._is_primed = True
            return None
        row, number = self.baseline.lagged(np.array(self._latest))[-2:-1], self.count
        self.count += 1
        if not is_usable(row)[0]:
            self.statistics.append(np.full(3, np.nan))
            return None
        factor, found = self.recursive.take(row), self.baseline.pca.statistics(row)[0]
        self.statistics.append(np.append(found, factor))
        self._tallies.append((number, self._tally))
        self._tally = self._tally + np.array([1, (found > self.baseline.pca.limits).any()])
        if border := self.window.take(number, row[0], factor[0] < self.recursive.highest):
            if len(self._borders) == self._borders.maxlen:
                self._opening = (self._borders[0][0].row, self._borders[0][1])
            self._borders.append((border, dict(self._tallies)[border.row]))
        return border

    def division(self) -> Division:
        tallies = np.diff([self._opening[1], *(tally for _, tally in self._borders), self._tally], axis=0)
        borders, statistics = [border for border, _ in self._borders], np.reshape(self.statistics, (-1, 3))
        return Division(self.baseline, borders, statistics, tallies, self.count, self._opening[0])
