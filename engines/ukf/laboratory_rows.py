"""Check the laboratory's settings, and put its rows on the sequence's clock."""

from dataclasses import replace

import numpy as np

from engines.ukf.settings import UkfSettings
from tunewright.kit.cases import case_data, case_tag, data_rows
from tunewright.kit.contract import Array, Case, CaseError, Mask, require
from tunewright.kit.plants import Plan, model_of, plan_sequence, sequence_index

_DENSE = 0.25  # of the measurements' rows; no laboratory works this often, so the rows are a historian's
_MOST_CHANGES = 0.5  # of the rows of a column whose values are held


def check_laboratory(case: Case, settings: UkfSettings) -> None:
    """Raise CaseError, with the place, if a comparison cannot be made or would prove nothing."""
    for name, each in settings.laboratory.items():
        key = ("engine", "laboratory", name)
        require(name, [*model_of(case).signals, *settings.estimate], "a signal or an estimate", key)
        tag = case_tag(case, each.source, key)
        if any(
            case.data[one.data].is_live
            for one in (each.source, *(m.source for m in settings.measurements.values()))
        ):
            raise CaseError("laboratory values can be compared only with a run on a file.", key)
        for one in settings.measurements.values():
            if one.data == each.data and case_tag(case, one.source, key).name == tag.name:
                raise CaseError(
                    f"'{tag.name}' is among the measurements, so it is no independent check.", key
                )
        plan = plan_sequence(case, sequence_index(case, settings.sequence))
        if any(one.data == each.data and tag in one.tags.values() for one in plan.replays.values()):
            raise CaseError(f"'{tag.name}' drives an input of the model, so it is no independent check.", key)
        if not len(laboratory_rows(case, plan, name, settings)[0]):
            raise CaseError(f"no good value of '{each.column}' falls within the sequence.", key)


def laboratory_rows(case: Case, plan: Plan, name: str, settings: UkfSettings) -> tuple[Array, Array]:
    """Times and values. A file of its own shares the log's calendar or, if neither has dates, the log's clock."""
    each, key = settings.laboratory[name], ("engine", "laboratory", name)
    logs = [replay.data for replay in plan.replays.values()] or [
        next(iter(settings.measurements.values())).data
    ]
    is_placed = each.data in (*logs, *plan.dated, *(one.data for one in settings.measurements.values()))
    own, log = case_data(case, each.data), case_data(case, logs[0])
    if not is_placed and (own.origin or not log.origin):
        shift = log.moment(own.origin, key) if own.origin else 0.0
        periods = [period._replace(shift=period.shift + shift) for period in plan.periods(logs[0])]
        plan = replace(plan, dated={each.data: periods})
    rows = data_rows(plan, each.data, case_tag(case, each.source, key))
    order = np.argsort(rows.time, kind="stable")
    time, values = rows.time[order], rows.values[order]
    logged = [
        len(data_rows(plan, one.data, case_tag(case, one.source, key)).time)
        for one in settings.measurements.values()
    ]
    is_new = _new_values(values, max(logged))
    return time[is_new], values[is_new]


def _new_values(values: Array, logged: int) -> Mask:
    """A historian repeats a result on every row until the next. A laboratory's own list may repeat one in earnest.

    `logged` is how many rows the most frequent measurement has.
    """
    changes = np.diff(values) != 0
    if len(values) < max(2, _DENSE * logged) or changes.mean() > _MOST_CHANGES:
        return np.ones(len(values), bool)
    return np.append(not changes.any(), changes)  # the first row may hold a result of any age
