"""What must hold between a case's [controller], its plant and its model."""

import math
from collections.abc import Mapping

from tunewright.base.errors import CaseError, Key
from tunewright.base.sections import Section
from tunewright.case.checks import require, require_plant
from tunewright.case.controller import AUTO, Controller
from tunewright.case.estimates import FilterSettings
from tunewright.case.schema import Case, Plant
from tunewright.plants.elements import check_for_filtering, check_for_planning
from tunewright.plants.kinds import require_equations

_WORDS = ("kind", "states", "correction")  # the keys whose text is a choice, and not a parameter's name
_LEAST = {"horizon": 1, "moves": 1} | dict.fromkeys(("min", "max", "target", "reference"), -math.inf)
_WHOLE = 1e-6  # sample times are typed with few digits, so their ratio is whole only to this


def check_controller(case: Case) -> None:
    if (controller := case.controller) is None:
        return
    key: Key = ("controller",)
    plant, model = (
        require_equations(each, "an MPC") for each in (require_plant(case), case.model or require_plant(case))
    )
    if plant.calibration or model.calibration:
        raise CaseError("an MPC cannot use a calibrated plant or model.", key)
    if not controller.manipulate or not (controller.track or controller.limit):
        raise CaseError("it needs an input to manipulate, and a signal to track.", key)
    signals = [name for name in plant.signals if name in model.signals]
    inputs = [name for name in plant.inputs if name in model.inputs]
    rows = _named_rows(controller, signals, inputs, " of both the plant and the model" if case.model else "")
    _check_sample_time(_numbers(controller, key, plant, model), plant, model)
    for place, row in rows:
        _check_bounds(_numbers(row, place, plant, model), place, plant)
    for name in controller.measured or ():
        require(name, inputs, "an input", (*key, "measured"))
    check_for_planning(model, controller.manipulate)
    if controller.states == "ukf":
        _check_filter(controller.filter, signals, model)


def _named_rows(
    controller: Controller, signals: list[str], inputs: list[str], of: str
) -> list[tuple[Key, Section]]:
    rows: list[tuple[Key, Section]] = []
    for table, known, what in (
        ("track", signals, "a signal"),
        ("limit", signals, "a signal"),
        ("manipulate", inputs, "an input"),
    ):
        for name, row in getattr(controller, table).items():
            require(name, known, what + of, place := ("controller", table, name))
            rows.append((place, row))
    return rows


def _numbers(table: Section, place: Key, plant: Plant, model: Plant) -> dict[str, float]:
    """The table's numbers, with the parameters that it names looked up."""
    parameters, numbers = model.parameters | plant.parameters, {}
    for name, value in table:
        if (name, value) == ("move_weight", AUTO) and AUTO not in parameters:
            continue
        if isinstance(value, str) and name not in _WORDS:
            known, what = (plant.values, "an input") if name == "reference" else (parameters, "a parameter")
            require(value, known, what, (*place, name))
            value = parameters.get(value)
        if type(value) in (int, float):
            numbers[name] = value
            if value < (least := _LEAST.get(name, 0)):
                raise CaseError(f"must be at least {least}, not {value:g}.", (*place, name))
    return numbers


def _check_bounds(numbers: Mapping[str, float], place: Key, plant: Plant) -> None:
    lowest, highest = numbers.get("min", -math.inf), numbers.get("max", math.inf)
    if lowest > highest:
        raise CaseError("the bounds are crossed: min is above max.", place)
    if place[1] == "manipulate" and not lowest <= plant.inputs[str(place[-1])] <= highest:
        raise CaseError("the input starts outside these bounds.", place)


def _check_sample_time(numbers: Mapping[str, float], plant: Plant, model: Plant) -> None:
    ratios = [numbers.get("sample_time", plant.sample_time) / each.sample_time for each in (plant, model)]
    if any(abs(ratio - round(ratio)) > _WHOLE or round(ratio) < 1 for ratio in ratios):
        raise CaseError(
            "must be a whole number of the plant's samples, and of the model's.",
            ("controller", "sample_time"),
        )


def _check_filter(settings: FilterSettings | None, signals: list[str], model: Plant) -> None:
    key = ("controller", "filter")
    if not (settings and settings.measurements):
        raise CaseError("states from the ukf need a filter with measurements.", key)
    for name in settings.measurements:
        require(name, signals, "a signal", (*key, "measurements", name))
    check_for_filtering(model, settings.estimate)
    for name in settings.estimate:
        known = [*model.system.rates, *model.values]
        require(name, known, "a state, a parameter or an input", (*key, "estimate", name))
