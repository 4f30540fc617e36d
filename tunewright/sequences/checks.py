"""What must hold of a case's sequences."""

from tunewright.base import limits
from tunewright.base.errors import CaseError
from tunewright.case.checks import check_not_a_count, check_start, require, require_plant
from tunewright.case.schema import Case
from tunewright.sequences.plan import Plan
from tunewright.sequences.planning import plan_sequence


def check_sequences(case: Case) -> list[Plan]:
    seen, plans = set(), []
    for index, sequence in enumerate(case.sequences):
        plant, key = require_plant(case), ("sequence", index)
        if sequence.name in seen:
            raise CaseError(f"another sequence is already called '{sequence.name}'.", (*key, "name"))
        seen.add(sequence.name)
        check_start(plant, sequence.start, (*key, "start"))
        for name in sequence.parameters:
            require(name, plant.values, "a parameter", (*key, "parameters", name))
            check_not_a_count(case, name, (*key, "parameters", name))
        plans.append(plan_sequence(case, index))
        values = len(plans[-1].time) * (len(plant.signals) + len(plant.inputs))
        if values > limits.SIGNAL_VALUES:
            cause = f"samples × signals is {values:,}, over the limit of {limits.SIGNAL_VALUES:,}."
            raise CaseError(f"{cause} Shorten the sequence or raise sample_time.", key)
    return plans
