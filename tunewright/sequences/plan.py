"""A sequence, laid out on the time axis."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tunewright.base.arrays import Array, Indices, Mask
from tunewright.base.errors import Key
from tunewright.base.findings import Finding
from tunewright.case.blocks import Block
from tunewright.data.dataset import Tag

SAME_TIME = 1e-7  # of a sample; a row and a sample this close are at one time
_THE_END = 1 + 1e-12  # the last row may lie past the last sample by rounding


class Placed(NamedTuple):
    """One pass of a block."""

    key: Key
    block: Block
    begin: float
    end: float


class Replayed(NamedTuple):
    data: str
    begin: float
    end: float
    shift: float  # sequence time minus data time
    tags: dict[str, Tag]  # by input

    def values_at(self, name: str, time: Array) -> Array:
        """The last good value at or before each of these times of the sequence."""
        tag = self.tags[name]
        good = ~np.isnan(tag.values)
        return tag.values[good][np.maximum(tag.time[good].searchsorted(time - self.shift, "right") - 1, 0)]


class Period(NamedTuple):
    """A stretch of a sequence that a data set's rows fall in."""

    begin: float
    end: float
    shift: float  # sequence time minus data time


class Moments(NamedTuple):
    """The samples, and the times between them at which the data has rows."""

    time: Array
    ticks: Mask  # which of them are samples
    slack: Array  # how much later than each a row may be, and still count as at it


@dataclass(eq=False)
class Plan:
    sample_time: float
    time: Array = field(default_factory=lambda: np.zeros(1))
    blocks: list[Placed] = field(default_factory=list)
    replays: dict[int, Replayed] = field(default_factory=dict)  # by place in `blocks`
    record: float = 0.0
    findings: list[Finding] = field(default_factory=list)
    slack: float = 0.0
    dated: dict[str, list[Period]] = field(
        default_factory=dict
    )  # of data that is not replayed, by its time stamps
    moments: Moments | None = None  # if the plant is computed between the samples too

    def periods(self, data: str) -> list[Period]:
        """Data that is neither replayed, nor dated like some that is, keeps its own clock."""
        replayed = [Period(r.begin, r.end, r.shift) for r in self.replays.values() if r.data == data]
        return replayed or self.dated.get(data) or [Period(0.0, self.time[-1] * _THE_END, 0.0)]

    @cached_property
    def first_rows(self) -> dict[str, float]:
        """The first value of each input that is replayed from time 0."""
        return {
            name: float(replay.values_at(name, np.array([self.slack]))[0])
            for replay in self.replays.values()
            if replay.begin == 0
            for name in replay.tags
        }

    def sample(self, time: float) -> int:
        """The sample at which something due at `time` takes effect."""
        return min(int(self.time.searchsorted(time - self.slack)), len(self.time) - 1)

    @property
    def settles(self) -> list[Placed]:
        return [placed for placed in self.blocks if placed.block.do == "settle"]

    def places_in(self, longest: "Plan") -> Indices:
        """Where each sample lies in the plan whose settle blocks all ran to their limits."""
        places = np.arange(len(self.time))
        for own, full in zip(self.settles, longest.settles, strict=True):
            saved = (full.end - full.begin) - (own.end - own.begin)
            places[self.sample(own.end) :] += round(saved / self.sample_time)
        return np.minimum(places, len(longest.time) - 1)
