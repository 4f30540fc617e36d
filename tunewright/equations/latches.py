"""The elements that remember between switches: hysteresis, analysers and valves.

Each gives its output and what it will remember next. The simulator stores the latter after every step and switch.
While `is_priming`, before time 0, each takes up its starting position.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca

_ON_TIME = 1e-8  # of a sample; a reading that is due on one must not miss it by rounding
_STANDSTILL = 1.5  # samples without a move after which a valve sticks; a controller moves it once in each
_ROUNDING = 1e-12


class Surroundings(NamedTuple):
    time: Any
    sample_time: float
    is_priming: Any
    side: Callable[[str, Any], Any]  # the sign of a value, held until its change has been located
    floor: Callable[[str, Any], Any]  # likewise


Outcome = tuple[Any, list[Any]]


def hysteresis(around: Surroundings, kept: list[Any], x: Any, low: Any, high: Any, start: Any) -> Outcome:
    was = ca.if_else(around.is_priming, start, kept[0])
    is_on = ca.if_else(
        around.side("high", x - high) > 0, 1, ca.if_else(around.side("low", x - low) < 0, 0, was)
    )
    return is_on, [is_on]


def sampled(around: Surroundings, kept: list[Any], x: Any, period: Any) -> Outcome:
    value, taken = kept
    due = 1 + around.floor("due", (around.time + _ON_TIME * around.sample_time) / period)
    value = ca.if_else(due != taken, x, value)
    return value, [value, ca.if_else(around.is_priming, 0, due)]


def backlash(around: Surroundings, kept: list[Any], u: Any, width: Any) -> Outcome:
    position = ca.if_else(around.is_priming, u, ca.fmin(ca.fmax(kept[0], u - width / 2), u + width / 2))
    return position, [position]


def stiction(around: Surroundings, kept: list[Any], u: Any, band: Any, jump: Any) -> Outcome:
    """The two-parameter model of Choudhury, Thornhill and Shah (2005), in continuous time."""
    position, direction, last, moved_at = kept
    dragging, breaking = (band - jump) / 2, (band + jump) / 2
    followed = u - direction * dragging
    position = ca.if_else(direction * (followed - position) > 0, followed, position)
    slip = (around.side("up", u - position - breaking) > 0) - (
        around.side("down", u - position + breaking) < 0
    )
    position = ca.if_else(around.is_priming, u, ca.if_else(slip != 0, u - slip * dragging, position))
    advance, noise = direction * (u - last), _ROUNDING * (ca.fabs(u) + band)
    moved_at = ca.if_else(ca.logic_or(advance > noise, slip != 0), around.time, moved_at)
    has_stopped = ca.logic_or(advance < -noise, around.time - moved_at > _STANDSTILL * around.sample_time)
    direction = ca.if_else(
        around.is_priming, 0, ca.if_else(slip != 0, slip, ca.if_else(has_stopped, 0, direction))
    )
    return position, [position, direction, u, moved_at]


# Each with the number of values that it remembers. The first of them is its output.
LATCHES: dict[str, tuple[Callable[..., Outcome], int]] = {
    "hysteresis": (hysteresis, 1),
    "sampled": (sampled, 2),
    "backlash": (backlash, 1),
    "stiction": (stiction, 4),
}
