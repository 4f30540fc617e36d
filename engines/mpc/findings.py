"""What the controller says of a sequence that it has run."""

from collections.abc import Sequence

import numpy as np

from engines.mpc.limits import Limit
from engines.mpc.offsets import is_stranded
from engines.mpc.watching import Cycling
from tunewright.kit.contract import Array, Case, Concern, Finding

FALLBACK_MOVES = Concern(
    "mpc_fallback_moves",
    "caution",
    "Look at the times marked in the trends, and soften a hard limit or allow larger moves there.",
)
# No stop: the model is judged only where it starts, and may be stable where it goes on to work.
UNSTABLE_MODEL = Concern(
    "mpc_unstable_model", "caution", "Set the controller's states to plant or ukf, and tune it again."
)
CYCLES = Concern(
    "mpc_cycles",
    "caution",
    "On the Controller page, set each move weight to auto, or raise it tenfold. If it still cycles, "
    "lengthen the horizon, lower the weight of a limit that it rides, or correct the model.",
)
LIMIT_BROKEN = Concern(
    "mpc_limit_broken",
    "caution",
    "See in the trends what held the controller back. On the Controller page, widen an input's min, max or rate, "
    "raise the limit's weight, or leave a margin: an upset that acts within the dead time cannot be stopped.",
)
LIMIT_GRAZED = Concern(
    "mpc_limit_grazed", "note", "If even this much matters, move the limit inwards on the Controller page."
)
SEES_NOTHING = Concern(
    "mpc_sees_no_effect",
    "caution",
    "On the Controller page, lengthen the horizon or the sample time to well beyond the dead time. "
    "If the input has no effect where the model starts, enter a number as its move weight.",
)
OFFSET = Concern(
    "mpc_offset",
    "caution",
    "See in the trends whether an input stays at its min or max. If at the wrong end, correct the sign of the model's gain. "
    "Otherwise widen that range or raise the signal's weight on the Controller page, or choose a reference within reach.",
)
ROUNDED = Concern("mpc_rounded", "note", "Enter the value that was simulated.")


def judge_limits(case: Case, limits: Sequence[Limit], sample_time: float) -> list[Finding]:
    findings = []
    for each in limits:
        if not len(broken := np.flatnonzero(each.excess)):
            continue
        worst, unit = int(each.excess.argmax()), f" {case.units.get(each.signal, '')}".rstrip()
        excess = each.excess[worst]
        reached = each.value + (excess if each.side == "max" else -excess)
        findings.append(
            (LIMIT_GRAZED if each.is_grazed else LIMIT_BROKEN)(
                f"'{each.signal}' breaks its {'hard ' * each.is_hard}{each.side} of {each.value:g}{unit} "
                f"by {excess:.3g}{unit}: it reaches {reached:.5g} at {worst * sample_time:g} {case.time_unit}, "
                f"and is beyond the limit for {len(broken) * sample_time:g} {case.time_unit} in all."
                + " It starts beyond it." * int(broken[0] == 0)
                + " It is still beyond it at the end." * int(broken[-1] == len(each.excess) - 1)
            )
        )
    return findings


def judge_cycling(case: Case, cycling: Cycling, sample_time: float) -> list[Finding]:
    if not cycling.cycles:
        return []
    swings = ", ".join(
        f"'{each.signal}' by {each.size:.3g} {case.units.get(each.signal, '')}".rstrip()
        for each in cycling.cycles
    )
    first = cycling.cycles[0]
    message = (
        f"The controller cycles: '{first.signal}' has a period of about {first.period * sample_time:.4g} "
        f"{case.time_unit}. From peak to peak it swings {swings}."
    )
    return [
        CYCLES(
            message
            + " This was measured by running on past the end, with the inputs held." * cycling.is_beyond
        )
    ]


def judge_offset(case: Case, name: str, values: Array, reference: Array, horizon: int) -> list[Finding]:
    if not is_stranded(values, reference, horizon):
        return []
    unit = f" {case.units.get(name, '')}".rstrip()
    return [
        OFFSET(
            f"'{name}' ends at {values[-1]:.4g}{unit}, far from its reference of {reference[-1]:.4g}{unit}, "
            "and is not coming closer."
        )
    ]


def judge_episode(fallbacks: int, unstable: Sequence[str]) -> list[Finding]:
    """From the count of fallback moves, and the signals whose model runs away with nothing to correct it."""
    findings = []
    if fallbacks:
        findings.append(
            FALLBACK_MOVES(
                f"The controller found no plan within its limits at {fallbacks} samples, and made fallback moves."
            )
        )
    return findings + [
        UNSTABLE_MODEL(
            f"The model of '{name}' is unstable, and drifts away from the plant. Take its states from the plant or a UKF."
        )
        for name in unstable
    ]
