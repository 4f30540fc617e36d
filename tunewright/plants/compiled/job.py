"""What a solver is given, and what it gives back."""

from dataclasses import dataclass, field

import numpy as np

from tunewright.base.arrays import Array, Mask
from tunewright.base.findings import Finding


def _nothing() -> Array:
    return np.zeros(0)


@dataclass(frozen=True)
class Job:
    parameters: Array
    start: Array
    drive: Array  # (1 + inputs) × samples; row 0 is time
    lengths: tuple[float, ...]  # of the delays, in samples, and cut to the length of the drive
    before: Array
    memory: Array = field(default_factory=_nothing)  # empty for all zeros
    first_inputs: Array = field(default_factory=_nothing)  # before time 0
    longest: Array = field(default_factory=_nothing)  # that each delay may be, as a time
    is_at_rest: bool = False
    ticks: Mask | None = None  # where the drive has points between the samples: which points are samples

    @property
    def samples(self) -> int:
        return int(self.drive.shape[1])


@dataclass(frozen=True)
class Solution:
    signals: Array | None  # chosen signal × sample
    failure: str = ""
    final: dict[str, Array] = field(default_factory=dict)  # the graph's arguments at the last sample
    effort: float = 1.0  # in marches with one step a sample
    jumps: Array | None = None  # what the switches after each sample add to the signals' means until the next
    findings: tuple[Finding, ...] = ()
