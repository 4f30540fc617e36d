"""Find the inputs that a replay leaves constant, though its data has a column of their name."""

from collections.abc import Iterator

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.findings import Concern, Finding
from tunewright.case import blocks
from tunewright.case.datasets import case_data
from tunewright.case.edits import list_at, table_at
from tunewright.case.schema import Case, Plant, Sequence
from tunewright.sequences.plan import Plan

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
    for replay in plan.replays.values():
        data, driving = case_data(case, replay.data), {tag.name for tag in replay.tags.values()}
        for name, value in plant.inputs.items():
            if name in meant or name in replay.tags or not (tag := data.find(name)) or tag.name in driving:
                continue
            time = tag.time + replay.shift
            values = tag.values[(time >= replay.begin) & (time <= replay.end) & ~np.isnan(tag.values)]
            if len(values) and not _stays_at(values, value) and _is_used(case, name):
                low, high = values.min(), values.max()
                seen = f"runs from {low:.4g} to {high:.4g}" if high > low else f"is {low:.4g}"
                yield INPUT_NOT_REPLAYED(
                    f"the input '{name}' is left constant, though the column '{tag.name}' of '{replay.data}' {seen}."
                )


def _decided_elsewhere(case: Case) -> set[str]:
    """What is tuned, manipulated or estimated. The engine's table may not have been checked yet."""
    names = {*case.variables, *table_at(case.engine, "estimate")}
    names |= {str(loop.get("adjust")) for loop in list_at(case.engine, "loops")}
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
