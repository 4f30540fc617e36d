"""What a solver is given, and what it gives back."""

import ctypes
from dataclasses import dataclass

from tunewright.arrays import Array
from tunewright.errors import Cancelled


class CancelFlag:
    """A flag that compiled code can watch."""

    def __init__(self) -> None:
        self._value = ctypes.c_int64(0)
        self.address = ctypes.addressof(self._value)

    def set(self) -> None:
        self._value.value = 1

    def clear(self) -> None:
        self._value.value = 0

    def is_set(self) -> bool:
        return bool(self._value.value)

    def check(self) -> None:
        if self.is_set():
            raise Cancelled


@dataclass(frozen=True)
class Job:
    parameters: Array
    start: Array
    drive: Array  # (1 + inputs) × samples; row 0 is time
    lengths: tuple[float, ...]  # of the delays, in samples
    before: Array

    @property
    def samples(self) -> int:
        return int(self.drive.shape[1])


@dataclass(frozen=True)
class Solution:
    signals: Array | None  # chosen signal × sample
    failure: str = ""
    substeps: int = 0  # 0 when CVODES gave it
