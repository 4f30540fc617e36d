"""PID settings, and those that a plant's equations have."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from tunewright.base.units import SECONDS
from tunewright.case.schema import Plant
from tunewright.equations.evaluate import evaluate
from tunewright.equations.settings import constant_values


class Pid(NamedTuple):
    """Standard form, in engineering units and seconds. With no integral action, `ti` is infinite."""

    kp: float
    ti: float
    td: float


def controllers(plant: Plant, values: Mapping[str, float]) -> dict[str, Pid]:
    """The plant's controllers whose settings are constants."""
    system = plant.system
    known = constant_values(system, plant.parameters | dict(values))
    found, seconds = {}, SECONDS[plant.time_unit]
    for name, node in system.elements("pid").items():
        if all(system.constants.issuperset(arg.names()) for arg in node.args[2:5]):
            kp, ti, td = (float(evaluate(arg, known)) for arg in node.args[2:5])
            found[system.label(name)] = Pid(kp, ti * seconds if ti > 0 else math.inf, td * seconds)
    return found
