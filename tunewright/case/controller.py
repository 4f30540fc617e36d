"""The form of `[controller]`. Any of its numbers may be the name of a parameter, so that it can be tuned."""

from typing import Any, Literal

from pydantic import Field

from tunewright.base.sections import Section, advanced, offers
from tunewright.case.estimates import FilterSettings

Tunable = float | str
AUTO = "auto"  # as a move weight, unless the case has a parameter of this name


def _tunable(default: Any, description: str) -> Any:
    return Field(default, description=description, json_schema_extra=offers("parameters"))


class Tracked(Section):
    reference: Tunable = Field(description="An input or a number.", json_schema_extra=offers("inputs"))
    weight: Tunable = _tunable(1.0, "On the squared error.")


class Manipulated(Section):
    min: Tunable | None = _tunable(None, "Its lowest value.")
    max: Tunable | None = _tunable(None, "Its highest value.")
    rate: Tunable | None = _tunable(None, "Its largest move in one of the controller's samples.")
    move_weight: Tunable = _tunable(
        0.0, "On each squared move. Enter auto to have it derived from the model."
    )
    weight: Tunable = _tunable(0.0, "On its squared distance from the target.")
    target: Tunable = _tunable(0.0, "The level that the weight pulls it to.")


class Limited(Section):
    min: Tunable | None = _tunable(None, "Its lowest value.")
    max: Tunable | None = _tunable(None, "Its highest value.")
    weight: Tunable = _tunable(1e4, "On the largest excess over the horizon, and on its square.")
    hard: bool = Field(False, description="If it cannot be kept, make a fallback move instead.")


class Controller(Section):
    kind: Literal["mpc"]
    sample_time: Tunable | None = _tunable(None, "A whole number of the plant's samples; one if empty.")
    horizon: Tunable = _tunable(20, "How many of its samples it predicts.")
    moves: Tunable = _tunable(3, "How many moves it plans; no more than the horizon.")
    track: dict[str, Tracked] = Field(
        {}, description="Signals to hold at a reference.", json_schema_extra=offers("signals")
    )
    manipulate: dict[str, Manipulated] = Field(
        {}, description="Inputs that it moves.", json_schema_extra=offers("inputs")
    )
    limit: dict[str, Limited] = Field(
        {}, description="Signals to keep within limits.", json_schema_extra=offers("signals")
    )
    measured: list[str] | None = Field(
        None,
        description="The disturbances it sees; every input if empty.",
        json_schema_extra=offers("inputs"),
    )
    preview: bool = Field(False, description="It knows the coming set-points and measured disturbances.")
    states: Literal["plant", "model", "ukf"] | None = advanced(
        None,
        "Where the model's states come from. If empty: the plant, or with a [model], that model run alongside.",
    )
    correction: Literal["disturbance", "imc", "none"] = advanced(
        "disturbance",
        "How offset is removed: a disturbance estimate, or a correction made only when the model's error is steady.",
    )
    correction_gain: Tunable = advanced(
        0.5, "The share of a new error that the correction takes up each sample."
    )
    trigger: Tunable = advanced(
        0.02, "For imc: the error is steady when it changes by less than this share of itself."
    )
    filter: FilterSettings | None = advanced(None, "For states from the ukf: what it measures and estimates.")
