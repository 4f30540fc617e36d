"""The details of a fir result."""

from typing import Any, TypedDict


class Errors(TypedDict):
    """RMS errors of one prediction, in the output's unit."""

    training: float
    test: float


class FirDetails(TypedDict):
    """The filters, and how well they do."""

    rmse: dict[str, dict[str, Errors]]  # by output, then by model, affine, CFIR, PMFIR and network
    recommended: dict[str, str]  # by output: affine, CFIR or PMFIR; or model, if none clearly beats that
    calibration: dict[str, Any]  # what calibration.json holds; its sample time is in the case's time unit
