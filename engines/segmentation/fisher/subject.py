"""What is to be ranked: which data, along which sequence, for which variables."""

from typing import NamedTuple

from engines.segmentation.bands import row_times
from engines.segmentation.fisher.settings import FisherSettings
from tunewright.kit.cases import FITTING_KINDS, case_data, judged_sequences
from tunewright.kit.contract import Case, CaseError, Column, require, require_plant
from tunewright.kit.plants import kind_of


class Subject(NamedTuple):
    data: str
    sequence: int
    measures: list[str]
    variables: list[str]
    left_out: list[str]  # weighted measures against other data, or in other sequences


class _Fit(NamedTuple):
    measure: str
    data: str
    sequence: int


def _fits(case: Case) -> list[_Fit]:
    """Each weighted measure against a column, once for each sequence that it judges."""
    return [
        _Fit(name, measure.reference.data, index)
        for name, measure in case.measures.items()
        if isinstance(measure.reference, Column)
        and measure.kind in FITTING_KINDS
        and measure.weight
        and not measure.reference.validation
        for index in judged_sequences(case, measure)
    ]


def subject_of(case: Case, settings: FisherSettings) -> Subject:
    """Raises CaseError if the case fits no column, or has no variable to learn about."""
    from tunewright.kit.searches import Space  # it loads scipy, which listing the engines must not

    names = [sequence.name for sequence in case.sequences]
    if settings.data is not None:
        require(settings.data, case.data, "a data set", ("engine", "data"))
    if settings.sequence is not None:
        require(settings.sequence, names, "a sequence", ("engine", "sequence"))
    fits = _fits(case)
    wanted = [
        fit
        for fit in fits
        if settings.data in (None, fit.data) and settings.sequence in (None, names[fit.sequence])
    ]
    if not wanted:
        raise CaseError(
            "nothing says which columns the model should match. Add a measure such as rmse, with a weight "
            f"above 0 and a column of {f'{settings.data!r}' if settings.data else 'the data'} as its reference.",
            ("measures",),
        )
    _, data, index = wanted[0]
    held = case.sequences[index].parameters
    variables = [n for n in Space(case).names if not case.variables[n].integer and n not in held]
    if not variables:
        raise CaseError(
            "there is no parameter to learn about. Make at least one a variable that is free and not whole.",
            ("variables",),
        )
    own = [fit for fit in fits if (fit.data, fit.sequence) == (data, index)]
    others = [f"'{fit.measure}' in '{names[fit.sequence]}'" for fit in fits if fit not in own]
    return Subject(data, index, [fit.measure for fit in own], variables, others)


def check_case(case: Case, settings: FisherSettings) -> None:
    """Raises CaseError unless the history can be ranked with these settings."""
    if kind_of(require_plant(case)).is_real:
        raise CaseError("this needs a model that can be simulated, not a real plant.", ("plant", "kind"))
    subject = subject_of(case, settings)
    signals = [case.measures[name].signal or "" for name in subject.measures]
    for name in settings.noise:
        require(name, signals, "a signal that is measured against the data", ("engine", "noise", name))
    rows = len(row_times(case_data(case, subject.data)))
    for border in settings.borders or ():
        if not 0 < border < rows:
            raise CaseError(
                f"a border must be a row from 1 to {rows - 1}, not {border}.", ("engine", "borders")
            )
