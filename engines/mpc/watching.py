"""Decide whether the controller cycles, by carrying a finished episode on where its trends cannot tell."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from engines.mpc.cycles import Cycle, cycles_in, least_swing, quiet_stretches, turning_points
from tunewright.kit.contract import Array, RunError

_LOOKS = 6  # each of a period or more
_SUSPECT = 5  # times the least swing; turns this large, late in a sequence, are worth a further look
_OWN_SHARE = 0.1  # of a cycle; if this much stays with the controller in manual, the plant makes it
_SAME_PERIOD = 0.2


class CarryOn(Protocol):
    def __call__(self, samples: int, is_manual: bool) -> dict[str, Array]:
        """The signals over at least that many more samples, with the sequence's inputs held."""


class Cycling(NamedTuple):
    cycles: list[Cycle]
    is_beyond: bool = False  # it was established after the sequence's end


def watch(signals: Mapping[str, Array], inputs: Array, horizon: int, carry_on: CarryOn) -> Cycling:
    """`signals` are the controller's own, `inputs` all the others, and `horizon` is in the plant's samples."""
    least = {name: least_swing(values) for name, values in signals.items()}
    last, *earlier = quiet_stretches(inputs)
    found = Cycling(cycles_in(signals, least, last))
    if not found.cycles:
        found = Cycling(next(filter(None, (cycles_in(signals, least, each) for each in earlier)), []))
    if not found.cycles:
        found = Cycling(_beyond(signals, least, last, horizon, carry_on), True)
    return Cycling([]) if found.cycles and _is_plants_own(found.cycles, carry_on) else found


def _beyond(
    signals: Mapping[str, Array], least: Mapping[str, float], last: slice, horizon: int, carry_on: CarryOn
) -> list[Cycle]:
    """Noise, a test signal or an early end hides whether the swings are the loop's own. Left alone, it shows."""
    periods = []
    for name, values in signals.items():
        turns = turning_points(values, _SUSPECT * least[name])[-5:]
        if len(turns) > 1 and last.stop - turns[-1] <= 2 * (longest := int(np.diff(turns).max())):
            periods.append(2 * longest)
    if not periods:
        return []
    length, quiet = max(min(max(periods), 8 * horizon), 2 * horizon), {n: x[last] for n, x in signals.items()}
    with suppress(RunError):
        for _ in range(_LOOKS):
            more = carry_on(length, False)
            quiet = {name: np.append(values, more[name]) for name, values in quiet.items()}
            if not any(turning_points(x[-3 * length // 2 :], least[name]) for name, x in quiet.items()):
                return []
    return cycles_in(quiet, least, slice(None))


def _is_plants_own(cycles: list[Cycle], carry_on: CarryOn) -> bool:
    """Such as a wave written in its equations, or an inner loop with a sticking valve."""
    try:
        manual = carry_on(round(2 * _LOOKS * max(cycle.period for cycle in cycles)), True)
    except RunError:
        return False
    sizes = {cycle.signal: cycle.size for cycle in cycles}
    late = {name: values[len(values) // 2 :] for name, values in manual.items()}
    least = {
        name: max(_OWN_SHARE * sizes.get(name, 0), least_swing(values)) for name, values in manual.items()
    }
    own = cycles_in(late, least, slice(None))
    return any(abs(each.period / cycle.period - 1) < _SAME_PERIOD for each in own for cycle in cycles)
