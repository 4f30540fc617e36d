"""A variable that sets one of the controller's numbers takes on that number's type and range."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from tunewright.case.controller import Controller
from tunewright.case.schema import Case


class Range(NamedTuple):
    least: float = 0.0
    most: float = math.inf
    grain: float = 0.0  # its values are multiples of this, unless it is 0


def narrow_variables(case: Case) -> None:
    """In place, once the case is checked. A start value becomes the one that the controller would make of it."""
    for name, allowed in _ranges(case):
        variable, start = case.variables[name], case.start_values[name]
        grain = allowed.grain or float(variable.integer)
        start = min(max(on_grain(start, grain), allowed.least), allowed.most)
        narrowed = {
            "min": min(max(variable.min, allowed.least), start),
            "max": max(min(variable.max, allowed.most), start),
            "integer": variable.integer or allowed.grain == 1,
        }
        case.variables[name] = variable.model_copy(update=narrowed)
        if start != case.start_values[name]:
            for plant in filter(None, (case.plant, case.model)):
                if name in plant.parameters:
                    plant.parameters[name] = start


def on_grain(value: float, grain: float) -> float:
    """The nearest multiple, as it would be typed: 0.3, and not 0.30000000000000004."""
    return float(f"{round(value / grain) * grain:.15g}") if grain else value


def grains(case: Case) -> dict[str, float]:
    """For each variable, what its values are multiples of; 0 if they may be anything."""
    found = {name: float(variable.integer) for name, variable in case.variables.items()}
    for name, allowed in _ranges(case):
        if allowed.grain:
            found[name] = _common(found[name] or allowed.grain, allowed.grain)
    return found


def ceilings(case: Case) -> dict[str, str]:
    """The variables that may not exceed another variable."""
    moves, horizon = (case.controller.moves, case.controller.horizon) if case.controller else (0, 0)
    return {str(moves): str(horizon)} if moves in case.variables and horizon in case.variables else {}


def _common(one: float, other: float) -> float:
    """Their least common multiple."""
    return one * Fraction(other / one).limit_denominator(1000).numerator


def _ranges(case: Case) -> Iterator[tuple[str, Range]]:
    if case.controller:
        for given, allowed in _fields(case, case.controller):
            if isinstance(given, str) and given in case.variables:
                yield given, allowed


def _fields(case: Case, controller: Controller) -> Iterator[tuple[float | str | None, Range]]:
    assert case.plant
    model = case.model or case.plant
    values = model.values | case.plant.values

    def extreme(given: float | str | None, end: str) -> float:
        """The least or the most that a field can be."""
        if isinstance(given, str):
            return getattr(case.variables[given], end) if given in case.variables else values[given]
        return given if given is not None else math.inf if end == "max" else -math.inf

    period = _common(case.plant.sample_time, model.sample_time)
    yield controller.sample_time, Range(period, grain=period)
    yield controller.horizon, Range(1.0, grain=1.0)
    longest = extreme(controller.horizon, "max")
    yield controller.moves, Range(1.0, float(round(longest)) if longest < math.inf else longest, 1.0)
    yield controller.correction_gain, Range(0.0, 1.0)
    yield controller.trigger, Range()
    for tracked in controller.track.values():
        yield tracked.weight, Range()
    for limited in controller.limit.values():
        yield limited.weight, Range()
        yield limited.min, Range(-math.inf, extreme(limited.max, "max"))
        yield limited.max, Range(extreme(limited.min, "min"))
    for name, moved in controller.manipulate.items():
        yield from ((given, Range()) for given in (moved.rate, moved.move_weight, moved.weight))
        yield moved.min, Range(-math.inf, extreme(name, "max"))
        yield moved.max, Range(extreme(name, "min"))
