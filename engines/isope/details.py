"""The details of an isope result."""

from typing import NotRequired, TypedDict


class MethodOutcome(TypedDict):
    """What one method reached in a comparison; all None if its run failed."""

    objective: float | None  # in the objective's unit
    setpoint_changes: int | None
    training_moves: int | None


class IsopeDetails(TypedDict):
    """The set-points themselves are the result's `parameters`."""

    objective: float  # from the readings at the best set-points, in the objective's unit
    initial_objective: float  # the same, where the plant stood at first
    setpoint_changes: int  # probes and checks included, training moves not
    training_moves: int  # of the neural network
    derivatives: str  # the method that found the plant's slopes
    readings: dict[str, float]  # at the best set-points, in each signal's unit
    adapted: dict[str, float]  # the model's parameters as last fitted, in their own units
    path: list[dict[str, float]]  # the set-points of every visit from the start, in their own units
    comparison: NotRequired[dict[str, MethodOutcome]]  # with `compare`; the paper's six run bare
