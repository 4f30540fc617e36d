"""PID settings in the forms and units that control systems ask for. `docs/pid.md` cites each vendor's source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pydantic import Field

from tunewright.base.errors import CaseError
from tunewright.base.sections import Section
from tunewright.base.units import SECONDS
from tunewright.equations.words import DERIVATIVE_FILTER
from tunewright.loops.pid import Pid

_DIGITS = 3  # as one would type them
_MINUTE = SECONDS["min"]

Law = Literal["standard", "parallel", "series"]


@dataclass(frozen=True)
class Faceplate:
    """How a system wants its three numbers. An integral term is a time, unless it repeats or the law is parallel."""

    law: Law
    labels: tuple[str, str, str]
    integral_unit: float = 1.0  # in seconds
    derivative_unit: float = 1.0
    is_band: bool = False
    repeats: bool = False
    scales: tuple[bool, bool] = (
        True,
        True,
    )  # whether the measurement and the output count in % of their spans
    derivative_filter: float = DERIVATIVE_FILTER
    has_derivative: bool = True
    actions: tuple[str, str] = ("reverse", "direct")  # for a plant's gain above zero, and below

    def _scale(self, spans: tuple[float, float]) -> float:
        if min(spans) <= 0:
            raise CaseError("A span must be above zero.")
        measured, moved = (
            span / 100 if is_scaled else 1 for span, is_scaled in zip(spans, self.scales, strict=True)
        )
        return measured / moved

    def numbers(self, pid: Pid, spans: tuple[float, float]) -> list[float]:
        """Raises CaseError if the settings have no such form."""
        gain, ti, td = abs(pid.kp) * self._scale(spans), pid.ti, pid.td
        if td and not self.has_derivative:
            raise CaseError(
                "Only PI settings are given for this system, as the form of its derivative is not known."
            )
        if self.law == "series":
            if ti < 4 * td:
                raise CaseError(
                    f"There is no series form of these settings: it needs Ti ≥ 4 Td, and Ti is {ti / td:.3g} Td."
                )
            share = (1 + math.sqrt(1 - 4 * td / ti)) / 2
            gain, ti, td = gain * share, ti * share, td / share
        ti, td = ti / self.integral_unit, td / self.derivative_unit
        if self.law == "parallel":
            return [gain, gain / ti, gain * td]
        if self.is_band and not gain:
            raise CaseError("There is no proportional band for a gain of zero.")
        return [100 / gain if self.is_band else gain, 1 / ti if self.repeats else ti, td]

    def pid(self, numbers: Sequence[float], spans: tuple[float, float], sign: float) -> Pid:
        """The reverse of `numbers`, for a plant whose gain has that sign. An integral term of 0 is none."""
        first, second, third = (*map(abs, numbers), 0.0, 0.0)[:3]
        gain = 100 / first if self.is_band else first
        if self.law == "parallel":
            second, third = second / gain, third / gain
        is_rate = self.repeats or self.law == "parallel"
        ti = self.integral_unit * (1 / second if is_rate else second) if second else math.inf
        td = self.derivative_unit * third
        factor = 1 + td / ti if self.law == "series" else 1
        return Pid(math.copysign(gain * factor / self._scale(spans), sign), ti * factor, td / factor)

    def action(self, pid: Pid) -> str:
        return self.actions[pid.kp < 0]


_BY_ERROR = ("reverse: E = SP − PV", "direct: E = PV − SP")
_DELTAV = ("GAIN", "RESET, s", "RATE, s")
_DEPENDENT = Faceplate("standard", ("Kc", "Ti, min", "Td, min"), _MINUTE, _MINUTE, actions=_BY_ERROR)

VENDORS = {
    "Rockwell PIDE, independent": Faceplate(
        "parallel", ("PGain", "IGain, 1/min", "DGain, min"), _MINUTE, _MINUTE, actions=_BY_ERROR
    ),
    "Rockwell PIDE, dependent": replace(_DEPENDENT, labels=("PGain", "IGain, min", "DGain, min")),
    "Rockwell PID, independent": Faceplate("parallel", ("Kp", "Ki, 1/s", "Kd, s"), actions=_BY_ERROR),
    "Rockwell PID, dependent": _DEPENDENT,
    "Siemens PID_Compact": Faceplate(
        "standard",
        ("Gain", "Ti, s", "Td, s"),
        scales=(False, True),
        derivative_filter=5,
        actions=("reverse: logic not inverted", "direct: invert control logic"),
    ),
    "DeltaV, standard": Faceplate("standard", _DELTAV, derivative_filter=8),
    "DeltaV, series": Faceplate("series", _DELTAV, derivative_filter=8),
    "Honeywell UDC, PI only": Faceplate(
        "standard", ("GAIN", "RSET MIN", "RATE MIN"), _MINUTE, _MINUTE, has_derivative=False
    ),
    "Yokogawa CENTUM": Faceplate("standard", ("P, %", "I, s", "D, s"), is_band=True),
    "ABB Symphony, code 19": Faceplate(
        "parallel", ("KP, with K = 1", "KI, 1/min", "KD, min"), _MINUTE, _MINUTE
    ),
}
GENERIC_KEYS = ("form", "proportional", "integral")


class Convention(Section):
    system: Literal[
        "generic",
        "Rockwell PIDE, independent",
        "Rockwell PIDE, dependent",
        "Rockwell PID, independent",
        "Rockwell PID, dependent",
        "Siemens PID_Compact",
        "DeltaV, standard",
        "DeltaV, series",
        "Honeywell UDC, PI only",
        "Yokogawa CENTUM",
        "ABB Symphony, code 19",
    ] = Field(
        "generic",
        title="Control system",
        description="For one that is not listed, choose generic and its form.",
    )
    form: Law = Field(
        "standard",
        description="Standard is also called ISA or ideal; parallel, independent gains; and series, interacting.",
    )
    proportional: Literal["gain", "proportional band"] = Field(
        "gain", description="A band is 100 over the gain."
    )
    integral: Literal["seconds", "minutes", "repeats per minute"] = Field(
        "seconds", description="The derivative is in the same unit of time."
    )

    @property
    def is_generic(self) -> bool:
        return self.system not in VENDORS

    def faceplate(self) -> Faceplate:
        """Raises CaseError for a generic form that does not exist."""
        if not self.is_generic:
            return VENDORS[self.system]
        is_band, repeats = self.proportional != "gain", self.integral == "repeats per minute"
        unit = "s" if self.integral == "seconds" else "min"
        labels = (
            "Band, %" if is_band else "Gain",
            "Reset, repeats/min" if repeats else f"Ti, {unit}",
            f"Td, {unit}",
        )
        if self.form == "parallel":
            if is_band or repeats:
                raise CaseError(
                    "The parallel form has no proportional band and no repeats per minute, as its terms are separate gains."
                )
            labels = ("Gain", f"Ki, 1/{unit}", f"Kd, {unit}")
        return Faceplate(self.form, labels, SECONDS[unit], SECONDS[unit], is_band, repeats)


def as_typed(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")


def convert(pid: Pid, convention: Convention, spans: tuple[float, float] = (1, 1)) -> dict[str, float | str]:
    """`spans` are those of the measurement and of the output, by which a DCS scales the gain."""
    plate = convention.faceplate()
    numbers: list[float | str] = [
        each if math.isfinite(each) else "off" for each in plate.numbers(pid, spans)
    ]
    return {"Action": plate.action(pid)} | dict(zip(plate.labels, numbers, strict=True))
