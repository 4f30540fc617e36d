"""How long a settle block takes.

Steady is where every signal stays, from then on, within the tolerance of its value at the block's limit. Looking
ahead like this is not fooled by the calm of a dead time or the turn of an oscillation. The look ends early once
nothing could move that far any more.
"""

import math
from collections.abc import Mapping

import numpy as np

from tunewright.base.arrays import ROUNDING, Array
from tunewright.case import blocks
from tunewright.case.schema import Plant
from tunewright.equations.evaluate import evaluate
from tunewright.equations.settings import constant_values
from tunewright.sequences.plan import Placed, Plan

LONGER = 4  # each look over the one before
_FIRST_LOOK = 256  # samples
_UNKNOWN_PLANT = 1 / 16  # of the limit, in the first look at a plant whose dead times cannot be read
_STEADY_BY = 0.9  # of the limit; the last tenth always looks steady, being compared with its own end
_NEGLIGIBLE = 0.01  # of the tolerance
_SOLVER_NOISE = 1e-7  # of a signal's size
_LONGEST_RUN = 11  # periods for which a PRBS may stand still
_WAITS = {"delay": "length", "sampled": "period", "pid": "scan"}


def first_look(plant: Plant, values: Mapping[str, float], plan: Plan, settle: Placed) -> int:
    """In samples: several times as long as the plant or its inputs could stay calm, and then move."""
    calm = _UNKNOWN_PLANT / LONGER * (settle.end - settle.begin)
    if plant.has_own_equations:
        calm = _longest_calm(plant, values)
    for placed in plan.blocks[: plan.blocks.index(settle)]:
        if isinstance(placed.block, blocks.Ramp):
            calm = max(calm, placed.begin + placed.block.time - settle.begin)
        elif isinstance(placed.block, blocks.Wave):
            calm = max(calm, _LONGEST_RUN * placed.block.period)
    limit = round((settle.end - settle.begin) / plan.sample_time)
    return int(min(limit, max(_FIRST_LOOK, LONGER * calm / plan.sample_time)))


def _longest_calm(plant: Plant, values: Mapping[str, float]) -> float:
    system = plant.system
    if "time" in system.sources(system.signals):
        return math.inf
    known, total = constant_values(system, values), 0.0
    for node in system.elements(*_WAITS, "tf").values():
        slot = (
            "den"
            if node.kind == "tf"
            else "longest"
            if node.kind == "delay" and system.is_varying(node)
            else _WAITS[node.kind]
        )
        if node.has(slot) and system.constants.issuperset(node.argument(slot).names()):
            found = evaluate(node.argument(slot), known)
            if node.kind == "tf":  # the sum of its time constants
                found = abs(found[-2] / found[-1]) if len(found) > 1 and found[-1] else 0.0
            total += found
    return total


def stays_put(tail: Array, tolerance: float, limit: int) -> bool:
    """Whether signal × sample is coming to rest, so slowly that even at its last pace it would get nowhere by the limit."""
    quarter = tail.shape[1] // 4
    earlier, last = (np.ptp(part, axis=1) for part in (tail[:, -2 * quarter : -quarter], tail[:, -quarter:]))
    noise, negligible = _SOLVER_NOISE * np.abs(tail).max(axis=1), _NEGLIGIBLE * tolerance
    is_noise = last <= np.minimum(noise, negligible)
    is_dying = last <= earlier / 2
    is_slow = (last <= earlier + noise * _SOLVER_NOISE) & (last * limit / quarter <= negligible)
    return bool((is_slow | (is_noise & (is_dying | (last <= _SOLVER_NOISE * np.ptp(tail, axis=1))))).all())


def settling_time(
    time: Array, tail: Array, tolerance: float, limit: float, sample_time: float
) -> tuple[float, bool]:
    """And whether it was steady within the limit. `time` has the sample after the tail's last too."""
    moving = np.flatnonzero((np.abs(tail - tail[:, -1:]) > tolerance).any(axis=0))
    if not len(moving):
        return 0.0, True
    duration = float(np.ceil((time[moving[-1] + 1] - time[0]) / sample_time - ROUNDING)) * sample_time
    return (duration, True) if duration <= _STEADY_BY * limit else (limit, False)
