"""What must hold of a case's measures."""

from tunewright.base.errors import CaseError, Key
from tunewright.case.checks import require, require_plant
from tunewright.case.datasets import case_tag
from tunewright.case.schema import Case, Column, Measure, Plant
from tunewright.equations.system import check_names
from tunewright.measures.kinds import KINDS
from tunewright.measures.pairing import data_rows, formula_of, judged_sequences
from tunewright.plants.kinds import kind_of
from tunewright.sequences.plan import Plan


def check_measures(case: Case, plans: list[Plan]) -> None:
    for name, measure in case.measures.items():
        key, is_entered = ("measures", name), kind_of(require_plant(case)).is_asked
        if measure.kind == "value":
            if not is_entered:
                raise CaseError(
                    "only a manual plant has measures that are entered as values.", (*key, "kind")
                )
            continue
        if not case.sequences and not is_entered:
            raise CaseError("there is no sequence to measure. Add one.", key)
        if measure.sequence is not None:
            require(measure.sequence, [s.name for s in case.sequences], "a sequence", (*key, "sequence"))
        _check_signal(require_plant(case), measure, key)
        _check_options(measure, key)
        _check_reference(case, measure, (*key, "reference"), plans)


def _check_signal(plant: Plant, measure: Measure, key: Key) -> None:
    signals = [*plant.signals, *plant.inputs]
    if measure.kind == "expression":
        check_names(formula_of(measure, plant, key), [*signals, *plant.parameters, "time"], key)
    elif measure.signal is None:
        raise CaseError("this key is needed, and is missing.", (*key, "signal"))
    elif measure.kind == "sensitivity":
        pids = plant.system.elements("pid") if plant.equations else ()
        require(
            measure.signal,
            [plant.system.label(pid) for pid in pids],
            "the output of a pid()",
            (*key, "signal"),
        )
    else:
        require(measure.signal, signals, "a signal", (*key, "signal"))


def _check_options(measure: Measure, key: Key) -> None:
    kind = KINDS[measure.kind]
    if measure.kind == "huber" and measure.band is None and not isinstance(measure.reference, Column):
        raise CaseError("without data to take the noise from, huber needs this key.", (*key, "band"))
    for option in ("reference", "band", "delay", "price", "formula"):
        if getattr(measure, option) is None:
            if option in kind.needs:
                raise CaseError(f"a measure of kind {measure.kind} needs this key.", (*key, option))
        elif option not in (*kind.needs, *kind.takes):
            raise CaseError(f"a measure of kind {measure.kind} has no use for this key.", (*key, option))


def _check_reference(case: Case, measure: Measure, key: Key, plans: list[Plan]) -> None:
    plant, reference = require_plant(case), measure.reference
    if isinstance(reference, str):
        require(reference, [*plant.signals, *plant.inputs, *plant.parameters], "a signal", key)
    elif isinstance(reference, Column):
        tag = case_tag(case, reference, key)
        if case.data[reference.data].is_live:
            raise CaseError("a measure needs data from a file, not from a server.", key)
        if not any(
            len(data_rows(plans[i], reference.data, tag).values)
            for i in judged_sequences(case, measure, key[:-1])
        ):
            cause = f"no good value of '{reference.column}' falls in the recorded part of the sequence."
            raise CaseError(cause, key)
