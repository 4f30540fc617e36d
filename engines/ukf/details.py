"""What the filter's results hold, beside the common fields."""

from typing import TypedDict


class LaboratoryCheck(TypedDict):
    """The filter less the laboratory, in the signal's unit. What needs two values is None with one."""

    count: int
    bias: float
    scatter: float | None  # the standard deviation about the bias
    inside: float  # the share of the values within the 95 % band, widened by the laboratory's std
    rms: float | None  # from the second value on
    rms_holding: float | None  # of holding each laboratory value until the next


class UkfDetails(TypedDict):
    """The details of a run of the filter."""

    estimates: dict[str, float]  # at the last sample, each in its own unit
    verdict: dict[str, str]  # how the noise settings fit each measured signal; `engine_verdict` in JSON
    noise: dict[str, float]  # the std used for each measured signal, given or fitted, in that signal's unit
    laboratory: dict[str, LaboratoryCheck]  # by signal
