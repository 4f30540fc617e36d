"""Find the inputs that a replay leaves constant, though its data has a column of their name."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.findings import Concern, Finding
from tunewright.case import blocks
from tunewright.case.datasets import case_data
from tunewright.case.edits import list_at, table_at
from tunewright.case.schema import Case, Plant, Sequence
from tunewright.sequences.plan import Period, Plan, Replayed

INPUT_NOT_REPLAYED = Concern(
    "input_not_replayed", "caution", "On the Sequences page, add it to the inputs of the replay block."
)

_SAME_VALUE = 1e-3  # of the input's value; about what rounding it to three digits does
_MOST_NOISE = 0.02  # of the input's value; a column that only scatters about it by less stays at it
_ONLY_NOISE = 1.1  # times the scatter from row to row; more has a slow part, or an offset


def unmapped_inputs(case: Case, plant: Plant, sequence: Sequence, plan: Plan) -> Iterator[Finding]:
    """Of a sequence that has been laid out."""
    if not plan.replays:
        return
    meant = _decided_elsewhere(case) | sequence.parameters.keys()
    meant |= {
        each.block.signal
        for each in plan.blocks
        if isinstance(each.block, blocks.Set | blocks.Ramp | blocks.Wave)
    }
    inputs = (case.model.inputs if case.model else {}) | plant.inputs
    for replay in plan.replays.values():
        driving = {tag.name for tag in replay.tags.values()}
        for name, value in inputs.items():
            if name in meant or name in replay.tags or not (found := _column(case, plan, replay, name)):
                continue
            data, column, values = found
            if (data == replay.data and column in driving) or _stays_at(values, value):
                continue
            if _is_used(case, name):
                low, high = values.min(), values.max()
                seen = f"runs from {low:.4g} to {high:.4g}" if high > low else f"is {low:.4g}"
                finding = INPUT_NOT_REPLAYED(
                    f"the input '{name}' is left constant, though the column '{column}' of '{data}' {seen}."
                )
                first = [f"Join that column to the file of '{replay.data}'."] * (data != replay.data)
                first += [f"On the Plant page, make '{name}' an input too."] * (name not in plant.inputs)
                yield replace(finding, remedy=" ".join([*first, finding.remedy]))


def _column(case: Case, plan: Plan, replay: Replayed, name: str) -> tuple[str, str, Array] | None:
    """The data set, the column of this name, and its good values during the replay. The replayed set comes first."""
    periods = {data: plan.periods(data) for data in [*plan.dated, *_measured_sets(case)]}
    periods.pop(replay.data, None)
    for data, spans in {replay.data: [Period(replay.begin, replay.end, replay.shift)], **periods}.items():
        if case.data[data].is_live and data != replay.data:
            continue
        if not (tag := case_data(case, data).find(name)):
            continue
        during = np.zeros(len(tag.time), bool)
        for begin, end, shift in spans:
            during |= (tag.time + shift >= max(begin, replay.begin)) & (
                tag.time + shift <= min(end, replay.end)
            )
        if len(values := tag.values[during & ~np.isnan(tag.values)]):
            return data, tag.name, values
    return None


def _measured_sets(case: Case) -> list[str]:
    """Those that an estimator reads beside the replay. The engine's table may not have been checked yet."""
    columns = [*table_at(case.engine, "measurements").values()]
    columns += [loop.get("reference") for loop in list_at(case.engine, "loops")]
    named = [each.get("data") for each in columns if isinstance(each, Mapping)]
    return [name for name in case.data if name in named]


def _decided_elsewhere(case: Case) -> set[str]:
    """What is tuned, manipulated or estimated. The engine's table may not have been checked yet."""
    names = set(table_at(case.engine, "estimate"))
    names |= {str(loop["adjust"]) for loop in list_at(case.engine, "loops") if "adjust" in loop}
    names = names or set(case.variables)  # an estimator leaves the variables where they are
    if controller := case.controller:
        names |= {*controller.manipulate, *(controller.filter.estimate if controller.filter else ())}
    return names


def _stays_at(values: Array, value: float) -> bool:
    distance = np.sqrt(np.mean((values - value) ** 2))
    scatter = np.sqrt(np.mean(np.diff(values) ** 2) / 2) if len(values) > 1 else 0.0
    return bool(
        distance
        <= max(
            _SAME_VALUE * abs(value),
            min(_MOST_NOISE * abs(value), (_ONLY_NOISE + 2 / np.sqrt(len(values))) * scatter),
        )
    )


def _is_used(case: Case, name: str) -> bool:
    return any(
        not each.has_own_equations or name in each.system.sources([*each.system.signals, *each.system.rates])
        for each in (case.plant, case.model)
        if each
    )
