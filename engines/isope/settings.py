"""The settings of the isope engine, and what they ask of a case."""

import math
from typing import Literal

from pydantic import Field

from tunewright.kit.contract import (
    Case,
    CaseError,
    NotNegative,
    Plant,
    Positive,
    Section,
    Settings,
    advanced,
    offers,
    require,
    require_plant,
)
from tunewright.kit.formulas import Node, check_names, parse_formula
from tunewright.kit.plants import check_for_resting, kind_of, require_equations

Method = Literal[
    "regression", "finite_differences", "broyden", "dual", "linear_identification",
    "nonlinear_identification", "neural_network", "two_step",
]  # fmt: skip

_MOST_SAMPLES = 1e6  # of one wait; all of them are kept, and more is likely a slip of the unit


class Limit(Section):
    min: float | None = Field(None, description="The lowest value allowed.")
    max: float | None = Field(None, description="The highest value allowed.")


class IsopeSettings(Settings):
    maximise: str | None = Field(
        None, description="A signal or an expression of the model.", json_schema_extra=offers("signals")
    )
    minimise: str | None = Field(
        None, description="The same, for a cost.", json_schema_extra=offers("signals")
    )
    measured: list[str] = Field(
        [], description="The signals read from the plant.", json_schema_extra=offers("signals")
    )
    adapt: list[str] = Field(
        [],
        description="The model's parameters that are fitted to the readings.",
        json_schema_extra=offers("parameters"),
    )
    settle: Positive | None = Field(
        None, description="The time to wait after each change; until the readings are steady if empty."
    )
    derivatives: Method = Field(
        "regression", description="How the plant's slopes are found. regression copes best with noise."
    )
    approve: bool = Field(False, description="Ask before each change of set-points.")
    compare: bool = Field(False, description="Also run the paper's methods, on a simulated plant.")
    limits: dict[str, Limit] = Field(
        {}, description="Limits on measured signals.", json_schema_extra=offers("signals")
    )
    largest_move: dict[str, Positive] = Field(
        {},
        description="The most that a set-point may change at once, in its own unit.",
        json_schema_extra=offers("parameters+inputs"),
    )
    noise: dict[str, NotNegative] = Field(
        {},
        description="Standard deviations: added to a simulated plant's samples, or those of manual readings.",
        json_schema_extra=offers("signals"),
    )
    most_changes: int | None = advanced(None, "Stop after so many; 12 × (variables + 1) if empty.", ge=1)
    tolerance: float = advanced(
        0.001, "Stop when the gain left is below this share of the objective's change so far.", gt=0, lt=1
    )
    relaxation: float = advanced(1.0, "The share of each computed move that is made.", gt=0, le=1)
    probe: float = advanced(0.1, "The size of a probing move, as a share of the range.", gt=0, le=0.5)
    curvature: bool = advanced(True, "Correct the model's curvature as well as its slopes.")
    training_moves: int | None = advanced(None, "For the neural network; 10 a variable if empty.", ge=3)
    longest_wait: Positive | None = advanced(
        None, "The longest wait for steady readings; 5,000 samples if empty."
    )

    @property
    def goal(self) -> str:
        """The key that holds the objective."""
        return "maximise" if self.maximise else "minimise"

    @property
    def objective(self) -> Node:
        """As a formula. Raises CaseError if it is not one."""
        return parse_formula(self.maximise or self.minimise or "", ("engine", self.goal))


def model_of(case: Case) -> Plant:
    """The case's [model]. Raises CaseError unless it has one, written as equations."""
    if case.model is None:
        raise CaseError("this engine needs a model of the plant, however rough.", ("model",))
    check_for_resting(require_equations(case.model, "the model of this engine"))
    return case.model


def check_settings(case: Case, settings: IsopeSettings) -> None:
    """Raise CaseError, with the place, if the engine cannot run this case."""
    plant, model = require_plant(case), model_of(case)
    _check_plants(case, plant, model)
    if bool(settings.maximise) == bool(settings.minimise):
        raise CaseError("give either maximise or minimise.", ("engine", "maximise"))
    check_names(settings.objective, [*model.signals, *model.values], ("engine", settings.goal))
    _check_variables(case, plant, model)
    _check_named(case, settings, plant, model)
    _check_limits(settings)
    _check_suits_plant(settings, plant)


def _check_plants(case: Case, plant: Plant, model: Plant) -> None:
    kind = kind_of(plant)
    if not (kind.steps_by_sample or kind.is_real):
        cause = (
            "this engine needs a plant that keeps running between changes: equations, fmu, opcua or manual."
        )
        raise CaseError(cause, ("plant", "kind"))
    for each in (plant, model):
        if each.calibration:
            raise CaseError("this engine cannot use a calibration.", (each.role, "calibration"))
    if case.controller:
        raise CaseError("this engine cannot run with an MPC in the loop.", ("controller",))


def _check_named(case: Case, settings: IsopeSettings, plant: Plant, model: Plant) -> None:
    if not settings.measured:
        raise CaseError("name at least one signal that is read from the plant.", ("engine", "measured"))
    for key, known, what in (
        ("measured", model.signals, "a signal of the model"),
        ("measured", plant.signals or settings.measured, "a signal of the plant"),
        ("adapt", [n for n in model.parameters if n not in case.variables], "a free parameter of the model"),
        ("limits", settings.measured, "a measured signal"),
        ("noise", settings.measured, "a measured signal"),
        ("largest_move", case.variables, "a variable"),
    ):
        names = list(getattr(settings, key))
        for name in names:
            require(name, known, what, ("engine", key))
            if names.count(name) > 1:
                raise CaseError(f"'{name}' is named twice.", ("engine", key))


def _check_limits(settings: IsopeSettings) -> None:
    for name, limit in settings.limits.items():
        if limit.min is None and limit.max is None:
            raise CaseError("give a min, a max or both.", ("engine", "limits", name))
        if limit.min is not None and limit.max is not None and limit.min >= limit.max:
            raise CaseError("min must be below max.", ("engine", "limits", name))


def _check_suits_plant(settings: IsopeSettings, plant: Plant) -> None:
    kind = kind_of(plant)
    for key in ("settle", "longest_wait"):
        if not kind.is_asked and (getattr(settings, key) or 0) > _MOST_SAMPLES * plant.sample_time:
            raise CaseError(
                "this is over a million samples. Shorten it or raise sample_time.", ("engine", key)
            )
    if settings.compare and kind.is_real:
        raise CaseError("methods can be compared only on a simulated plant.", ("engine", "compare"))
    if settings.noise and kind.is_live:
        raise CaseError("the noise of a live plant is measured, not given.", ("engine", "noise"))
    if kind.is_asked and settings.derivatives.endswith("identification"):
        cause = "identification needs the transients, which a manual plant does not give."
        raise CaseError(cause, ("engine", "derivatives"))


def _check_variables(case: Case, plant: Plant, model: Plant) -> None:
    if not any(variable.min < variable.max for variable in case.variables.values()):
        raise CaseError("there is no set-point to move. Make at least one input a variable.", ("variables",))
    for name, variable in case.variables.items():
        key = ("variables", name)
        for each in (plant, model):
            require(name, each.values, f"an input or a parameter of the {each.role}", key)
        if not math.isfinite(variable.max - variable.min):
            raise CaseError("a set-point needs both a min and a max.", key)
        if variable.integer:
            raise CaseError("this engine cannot move an integer variable.", (*key, "integer"))
