"""An FMU's variables, one for each element of an array, and its clock."""

import math
from itertools import product
from typing import Any, NamedTuple

from tunewright.base.errors import CaseError
from tunewright.base.units import SECONDS
from tunewright.plants.interface import Offered

_FLOATS = ("Real", "Float32", "Float64")
_NUMERIC = (
    *_FLOATS,
    "Integer",
    "Enumeration",
    "Boolean",
    *(f"{u}Int{bits}" for u in ("", "U") for bits in (8, 16, 32, 64)),
)
_MOST_ELEMENTS = 100_000  # of one array
_TIME_UNITS = SECONDS | {
    "ms": 1e-3,
    "us": 1e-6,
    "sec": 1,
    "second": 1,
    "minute": 60,
    "hr": 3600,
    "hour": 3600,
    "day": 86400,
}


class Element(NamedTuple):
    declared: Any  # FMPy's description of the whole variable
    place: int  # in it, with the last index running fastest
    size: int
    kind: str  # as the FMU's get and set functions name it

    @property
    def starts(self) -> list[float]:
        """Of the whole variable; empty if it declares none."""
        words = str(self.declared.start).split() if self.declared.start is not None else []
        values = [float({"true": 1, "false": 0}.get(word, word)) for word in words]
        return values * self.size if len(values) == 1 else values

    @property
    def is_whole(self) -> bool:
        return self.kind not in _FLOATS

    def typed(self, name: str, value: float) -> float:
        """Raises ValueError if it cannot hold the value, which C would wrap round in silence."""
        if not self.is_whole:
            return value
        bits = int(self.kind.partition("Int")[2].replace("eger", "32") or 1)
        least, most = (
            (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if self.kind.startswith("Int") else (0, 2**bits - 1)
        )
        if not least <= round(value) <= most:
            raise ValueError(
                f"the FMU's '{name}' holds whole numbers from {least} to {most}, and not {value:g}"
            )
        return round(value)


def variables_of(description: Any) -> dict[str, Element]:
    found, enumeration = {}, "Integer" if description.fmiVersion[0] == "2" else "Int64"
    for each in description.modelVariables:
        shape = each.shape or ()
        if each.type not in _NUMERIC or (size := math.prod(shape)) > _MOST_ELEMENTS:
            continue
        for place, index in enumerate(product(*(range(1, count + 1) for count in shape))):
            element = Element(each, place, size, enumeration if each.type == "Enumeration" else each.type)
            for name in (each.name, *(alias.name for alias in each.aliases)):
                found[name + f"[{','.join(map(str, index))}]" * bool(shape)] = element
    return found


def _unit_of(declared: Any) -> str:
    return str(declared.unit or getattr(declared.declaredType, "unit", None) or "")


def offered(description: Any) -> list[Offered]:
    found = []
    for name, element in variables_of(description).items():
        each, starts = element.declared, element.starts
        role = each.causality if each.causality in ("parameter", "input") else "output"
        start = starts[element.place] if len(starts) == element.size else None
        found += [Offered(name, name, role, _unit_of(each), start, each.description or "")] * (
            each.causality != "independent"
        )
    return found


def clock_seconds(description: Any) -> float:
    """In one unit of the FMU's time. Raises CaseError if that is no time."""
    unit = next(
        (_unit_of(each) for each in description.modelVariables if each.causality == "independent"), ""
    )
    base = next((each.baseUnit for each in description.unitDefinitions if each.name == unit), None)
    powers = [getattr(base, name) for name in ("s", "kg", "m", "A", "K", "mol", "cd", "rad")] if base else []
    if base and powers == [1, 0, 0, 0, 0, 0, 0, 0] and (base.factor != 1 or unit not in _TIME_UNITS):
        return float(base.factor)
    if unit and (any(powers[1:]) or unit not in _TIME_UNITS):
        raise CaseError(
            f"the FMU counts its time in '{unit}', which is not a unit of time that is known here."
        )
    return float(_TIME_UNITS.get(unit, 1))
