"""The values that a tag can really hold, within its limits."""

import math
from dataclasses import dataclass

import numpy as np

from tunewright.base.errors import RunError
from tunewright.case.schema import OuterTag

_WHOLE = {"Boolean": (0, 1), "SByte": (-128, 127), "Byte": (0, 255)} | {
    f"{'U' * is_plain}Int{bits}": (0, 2**bits - 1) if is_plain else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    for bits in (16, 32, 64)
    for is_plain in (False, True)
}


@dataclass(frozen=True)
class Writable:
    """`kind` is its type on the server."""

    name: str
    kind: str
    low: float
    high: float
    step: float

    @classmethod
    def of(cls, name: str, kind: str, tag: OuterTag) -> "Writable":
        assert tag.min is not None and tag.max is not None
        if kind not in (*_WHOLE, "Float", "Double"):
            raise RunError(
                f"'{name}' is of the type {kind} on the server, which is no number. Nothing was written."
            )
        if kind in _WHOLE and (tag.step or 1) < 1:
            raise RunError(
                f"'{name}' holds whole numbers, so it cannot move by steps of {tag.step:g}. Nothing was written."
            )
        least, most = _WHOLE.get(kind, (-math.inf, math.inf))
        return cls(name, kind, max(tag.min, least), min(tag.max, most), tag.step or math.inf)

    @property
    def is_whole(self) -> bool:
        return self.kind in _WHOLE

    def allows(self, value: float) -> bool:
        return self.low <= value <= self.high

    def nearest(self, wanted: float, low: float = -math.inf, high: float = math.inf) -> float:
        """That it can hold, within its limits and these."""
        low, high = max(low, self.low), min(high, self.high)
        if self.is_whole:
            return float(min(max(round(wanted), math.ceil(low)), math.floor(high)))
        value = min(max(wanted, low), high)
        if self.kind == "Float":
            single = np.float32(value)
            if not low <= float(single) <= high:
                single = np.nextafter(single, np.float32(math.inf if float(single) < low else -math.inf))
            return float(single)
        return value

    def toward(self, now: float, wanted: float) -> float:
        """One step."""
        value = self.nearest(wanted, now - self.step, now + self.step)
        return value if abs(value - now) <= self.step or self.kind != "Double" else math.nextafter(value, now)
