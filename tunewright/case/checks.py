"""What must hold between the tables of a case."""

import math
import re
from collections.abc import Collection, Mapping

from tunewright.base.errors import CaseError, Key, suggest
from tunewright.case.schema import Case, Plant, Variable
from tunewright.equations.settings import unsound_setting
from tunewright.equations.stages import family_of, parse_formula
from tunewright.equations.starts import STAGE_INDICES
from tunewright.equations.syntax import STAGE_NAME
from tunewright.equations.system import check_names
from tunewright.equations.words import RESERVED


def require(name: str, known: Collection[str], what: str, key: Key) -> None:
    if name not in known:
        raise CaseError(f"'{name}' is not {what}.{suggest(name, known)}", key)


def require_plant(case: Case) -> Plant:
    if case.plant is None:
        raise CaseError("the case has no plant, and this needs one.", ("plant",))
    return case.plant


def check_value_names(plant: Plant) -> None:
    for table in ("parameters", "inputs"):
        for name in getattr(plant, table):
            if not re.fullmatch(STAGE_NAME, name):
                cause = "a name is letters, digits and _, and does not begin with a digit."
                raise CaseError(cause, (plant.role, table, name))
            if name in RESERVED:
                raise CaseError(f"'{name}' is a reserved word.", (plant.role, table, name))
    if both := [name for name in plant.inputs if name in plant.parameters]:
        raise CaseError(f"'{both[0]}' is both a parameter and an input.", (plant.role, "inputs", both[0]))


def check_start_and_units(plant: Plant) -> None:
    names = {*plant.signals, *map(family_of, plant.signals), *plant.values}
    check_start(plant, plant.start, (plant.role, "start"))
    if plant.equations and (unsound := unsound_setting(plant.system, plant.parameters)):
        raise CaseError(f"{unsound[0]}.", (plant.role, "equations"), unsound[1])
    for name in plant.units:
        require(name, names, f"a name in the {plant.role}", (plant.role, "units", name))


def check_start(plant: Plant, start: Mapping[str, float | str], key: Key) -> None:
    takers = list(plant.system.rates) if plant.equations else []
    if plant.equations and (plant.start_at == "steady" or plant.system.elements("root")):
        takers = list(plant.signals)  # as first guesses
    known = dict.fromkeys([*map(family_of, takers), *takers])
    for name, value in start.items():
        require(name, known, "a state (a name with a der() equation)", (*key, name))
        if isinstance(value, str):
            indices = (
                STAGE_INDICES[: plant.system.stages_of(name)[0].count(",") + 1]
                if "[" in plant.system.stages_of(name)[0]
                else ()
            )
            check_names(parse_formula(value, (*key, name)), [*plant.values, *indices], (*key, name))


def check_not_a_count(case: Case, name: str, key: Key) -> None:
    if any(plant and plant.equations and name in plant.system.sizes for plant in (case.plant, case.model)):
        raise CaseError(f"'{name}' counts stages, so it can be changed only in the plant's parameters.", key)


def check_variables(case: Case) -> None:
    for name, variable in case.variables.items():
        _check_variable(case, name, variable)


def _check_variable(case: Case, name: str, variable: Variable) -> None:
    key = ("variables", name)
    values = (case.model.values if case.model else {}) | require_plant(case).values
    require(name, values, "a parameter or an input", key)
    check_not_a_count(case, name, key)
    start = values[name]
    if not variable.min <= start <= variable.max:
        raise CaseError(f"the start value {start:g} is outside {variable.min:g} to {variable.max:g}.", key)
    if variable.integer and start != round(start):
        raise CaseError(f"the start value {start:g} of an integer variable is not whole.", key)
    crosses_zero = any(math.isfinite(bound) and bound * start < 0 for bound in (variable.min, variable.max))
    if variable.scale == "log" and (start == 0 or crosses_zero):
        raise CaseError("a log scale needs a start value and bounds on one side of zero.", (*key, "scale"))
