"""What must hold between the tables of a case."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from tunewright import limits
from tunewright.calibration import load_calibration
from tunewright.case.controller import Controller
from tunewright.case.schema import Case, Column, Measure, Plant, Variable
from tunewright.data.sources import case_data, case_tag
from tunewright.engine import find_engine
from tunewright.equations.syntax import NAME, RESERVED, parse_formula
from tunewright.equations.system import check_names
from tunewright.errors import CaseError, Key, suggest
from tunewright.foreign.checks import check_kind
from tunewright.measures.kinds import KINDS
from tunewright.measures.pairing import data_rows, formula_of, judged_sequences
from tunewright.sequence import Plan, plan_sequence


def check_case(case: Case) -> None:
    for plant in (case.plant, case.model):
        if plant:
            check_kind(case, plant)
            _check_plant(plant)
            load_calibration(case, plant)
    if case.plant and case.model and case.plant.time_unit != case.model.time_unit:
        raise CaseError("the model must use the plant's time unit.", ("model", "time_unit"))
    if case.controller:
        _check_controller(case, case.controller)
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


def require_equations(plant: Plant, what: str) -> Plant:
    if plant.kind != "equations":
        raise CaseError(f"{what} needs equations, and this is of kind {plant.kind}.", (plant.role, "kind"))
    return plant


def _check_controller(case: Case, controller: Controller) -> None:
    key: Key = ("controller",)
    plant, model = (
        require_equations(each, "an MPC") for each in (require_plant(case), case.model or require_plant(case))
    )
    if plant.calibration or model.calibration:
        raise CaseError("an MPC cannot use a calibrated plant or model.", key)
    signals, inputs = (
        [name for name in getattr(plant, kind) if name in getattr(model, kind)]
        for kind in ("signals", "inputs")
    )
    if not controller.manipulate or not (controller.track or controller.limit):
        raise CaseError("it needs an input to manipulate, and a signal to track.", key)
    parameters = model.parameters | plant.parameters
    tables: list[tuple[Key, Any]] = [(key, controller)]
    for table, known, what in (
        ("track", signals, "a signal"),
        ("limit", signals, "a signal"),
        ("manipulate", inputs, "an input"),
    ):
        for name, item in getattr(controller, table).items():
            require(
                name,
                known,
                f"{what} of both the plant and the model" if case.model else what,
                (*key, table, name),
            )
            tables.append(((*key, table, name), item))
    for place, item in tables:
        numbers = {}
        for name, value in item:
            if isinstance(value, str) and name not in ("kind", "states", "correction"):
                require(
                    value,
                    plant.values if name == "reference" else parameters,
                    "an input" if name == "reference" else "a parameter",
                    (*place, name),
                )
                value = parameters.get(value)
            if type(value) in (int, float):
                numbers[name] = value
                least = (
                    1
                    if name in ("horizon", "moves")
                    else -math.inf
                    if name in ("min", "max", "target", "reference")
                    else 0
                )
                if value < least:
                    raise CaseError(f"must be at least {least}, not {value:g}.", (*place, name))
        if numbers.get("min", -math.inf) > numbers.get("max", math.inf):
            raise CaseError("the bounds are crossed: min is above max.", place)
        if "manipulate" in place and not numbers.get("min", -math.inf) <= plant.inputs[
            str(place[-1])
        ] <= numbers.get("max", math.inf):
            raise CaseError("the input starts outside these bounds.", place)
        ratios = [numbers.get("sample_time", plant.sample_time) / each.sample_time for each in (plant, model)]
        if item is controller and any(abs(ratio - round(ratio)) > 1e-6 or ratio < 0.5 for ratio in ratios):
            raise CaseError(
                "must be a whole number of the plant's samples, and of the model's.", (*key, "sample_time")
            )
    for name in controller.measured or ():
        require(name, inputs, "an input", (*key, "measured"))
    if controller.states == "ukf":
        if not (controller.filter and controller.filter.measurements):
            raise CaseError("states from the ukf need a filter with measurements.", (*key, "filter"))
        for name in controller.filter.measurements:
            require(name, signals, "a signal", (*key, "filter", "measurements", name))
        for name in controller.filter.estimate:
            require(
                name,
                [*model.system.rates, *model.values],
                "a state, a parameter or an input",
                (*key, "filter", "estimate", name),
            )


def _check_start(plant: Plant, start: Mapping[str, float | str], key: Key) -> None:
    for name, value in start.items():
        require(
            name,
            plant.system.rates if plant.kind == "equations" else (),
            "a state (a name with a der() equation)",
            (*key, name),
        )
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
    if measure.kind == "value":
        if plant.kind != "manual":
            raise CaseError("only a manual plant has measures that are entered as values.", (*key, "kind"))
        return
    if not case.sequences and plant.kind != "manual":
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
    for option in ("reference", "band", "delay", "price", "formula"):
        if getattr(measure, option) is None:
            if option in kind.needs:
                raise CaseError(f"a measure of kind {measure.kind} needs this key.", (*key, option))
        elif option not in (*kind.needs, *kind.takes):
            raise CaseError(f"a measure of kind {measure.kind} has no use for this key.", (*key, option))
    if isinstance(reference, str):
        require(reference, [*signals, *plant.parameters], "a signal", (*key, "reference"))
    elif isinstance(reference, Column):
        tag = case_tag(case, reference, (*key, "reference"))
        if case.data[reference.data].is_live:
            raise CaseError("a measure needs data from a file, not from a server.", (*key, "reference"))
        if not any(
            len(data_rows(plans[i], reference.data, tag).values) for i in judged_sequences(case, measure)
        ):
            cause = f"no good value of '{reference.column}' falls in the recorded part of the sequence."
            raise CaseError(cause, (*key, "reference"))
