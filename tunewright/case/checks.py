"""What must hold between the tables of a case."""

import math
import re
from collections.abc import Collection, Mapping

from tunewright import limits
from tunewright.case.schema import Case, Column, Measure, Plant, Variable
from tunewright.data.sources import case_data, case_tag
from tunewright.engine import find_engine
from tunewright.equations.syntax import NAME, RESERVED, parse_formula
from tunewright.equations.system import check_names
from tunewright.errors import CaseError, Key, suggest
from tunewright.measures.kinds import KINDS
from tunewright.measures.pairing import data_rows, formula_of, judged_sequences
from tunewright.sequence import Plan, plan_sequence


def check_case(case: Case) -> None:
    for plant in (case.plant, case.model):
        if plant:
            _check_plant(plant)
    if case.plant and case.model and case.plant.time_unit != case.model.time_unit:
        raise CaseError("the model must use the plant's time unit.", ("model", "time_unit"))
    for name in case.data:
        case_data(case, name)
    plans = _check_sequences(case)
    for name, variable in case.variables.items():
        _check_variable(case, name, variable)
    for name, measure in case.measures.items():
        _check_measure(case, measure, ("measures", name), plans)
    find_engine(case.engine_name).read_settings(case)


def require(name: str, known: Collection[str], what: str, key: Key) -> None:
    if name not in known:
        raise CaseError(f"'{name}' is not {what}.{suggest(name, known)}", key)


def require_plant(case: Case) -> Plant:
    if case.plant is None:
        raise CaseError("the case has no plant, and this needs one.", ("plant",))
    return case.plant


def _check_plant(plant: Plant) -> None:
    for table in ("parameters", "inputs"):
        for name in getattr(plant, table):
            if not re.fullmatch(NAME, name):
                cause = "a name is letters, digits and _, and does not begin with a digit."
                raise CaseError(cause, (plant.role, table, name))
            if name in RESERVED:
                raise CaseError(f"'{name}' is a reserved word.", (plant.role, table, name))
    if both := [name for name in plant.inputs if name in plant.parameters]:
        raise CaseError(f"'{both[0]}' is both a parameter and an input.", (plant.role, "inputs", both[0]))
    names = {*plant.signals, *plant.values}
    _check_start(plant, plant.start, (plant.role, "start"))
    for name in plant.units:
        require(name, names, f"a name in the {plant.role}", (plant.role, "units", name))


def _check_start(plant: Plant, start: Mapping[str, float | str], key: Key) -> None:
    for name, value in start.items():
        require(name, plant.system.rates, "a state (a name with a der() equation)", (*key, name))
        if isinstance(value, str):
            check_names(parse_formula(value, (*key, name)), plant.values, (*key, name))


def _check_sequences(case: Case) -> list[Plan]:
    seen, plans = set(), []
    for index, sequence in enumerate(case.sequences):
        plant, key = require_plant(case), ("sequence", index)
        if sequence.name in seen:
            raise CaseError(f"another sequence is already called '{sequence.name}'.", (*key, "name"))
        seen.add(sequence.name)
        _check_start(plant, sequence.start, (*key, "start"))
        for name in sequence.parameters:
            require(name, plant.values, "a parameter", (*key, "parameters", name))
        plans.append(plan_sequence(case, index))
        values = len(plans[-1].time) * (len(plant.signals) + len(plant.inputs))
        if values > limits.SIGNAL_VALUES:
            cause = f"samples × signals is {values:,}, over the limit of {limits.SIGNAL_VALUES:,}."
            raise CaseError(f"{cause} Shorten the sequence or raise sample_time.", key)
    return plans


def _check_variable(case: Case, name: str, variable: Variable) -> None:
    key = ("variables", name)
    values = (case.model.values if case.model else {}) | require_plant(case).values
    require(name, values, "a parameter or an input", key)
    start = values[name]
    if not variable.min <= start <= variable.max:
        raise CaseError(f"the start value {start:g} is outside {variable.min:g} to {variable.max:g}.", key)
    if variable.integer and start != round(start):
        raise CaseError(f"the start value {start:g} of an integer variable is not whole.", key)
    crosses_zero = any(math.isfinite(bound) and bound * start < 0 for bound in (variable.min, variable.max))
    if variable.scale == "log" and (start == 0 or crosses_zero):
        raise CaseError("a log scale needs a start value and bounds on one side of zero.", (*key, "scale"))


def _check_measure(case: Case, measure: Measure, key: Key, plans: list[Plan]) -> None:
    plant, kind, reference = require_plant(case), KINDS[measure.kind], measure.reference
    signals = [*plant.signals, *plant.inputs]
    if not case.sequences:
        raise CaseError("there is no sequence to measure. Add one.", key)
    if measure.sequence is not None:
        require(measure.sequence, [s.name for s in case.sequences], "a sequence", (*key, "sequence"))
    if measure.kind == "expression":
        check_names(formula_of(measure, key), [*signals, *plant.parameters, "time"], key)
    elif measure.signal is None:
        raise CaseError("this key is needed, and is missing.", (*key, "signal"))
    elif measure.kind == "sensitivity":
        loops = (
            [plant.system.label(pid) for pid in plant.system.elements("pid")]
            if plant.kind == "equations"
            else []
        )
        require(measure.signal, loops, "the output of a pid()", (*key, "signal"))
    else:
        require(measure.signal, signals, "a signal", (*key, "signal"))
    for option in ("reference", "band", "delay", "formula"):
        if getattr(measure, option) is None:
            if option in kind.needs:
                raise CaseError(f"a measure of kind {measure.kind} needs this key.", (*key, option))
        elif option not in (*kind.needs, *kind.takes):
            raise CaseError(f"a measure of kind {measure.kind} has no use for this key.", (*key, option))
    if isinstance(reference, str):
        require(reference, [*signals, *plant.parameters], "a signal", (*key, "reference"))
    elif isinstance(reference, Column):
        tag = case_tag(case, reference, (*key, "reference"))
        if not any(
            len(data_rows(plans[i], reference.data, tag).values) for i in judged_sequences(case, measure)
        ):
            cause = f"no good value of '{reference.column}' falls in the recorded part of the sequence."
            raise CaseError(cause, (*key, "reference"))
