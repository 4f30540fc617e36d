"""Find the first moment in a step at which a watched value leaves its bounds, even if it is back by the end.

Each is looked at in five places, which are uneven so that no period can hide between them. The step is good only if
the quartic through them shows that the value moves one way, or stays clear of its bounds.
"""

from tunewright.plants.compiled.adaptive.history import TERMS, reading_time
from tunewright.plants.compiled.adaptive.linear import copy
from tunewright.plants.compiled.adaptive.run import INFINITY, Run
from tunewright.plants.compiled.adaptive.stepping import go_to
from tunewright.plants.compiled.records import Floats

_ROOT_HALF = 0.5**0.5
_NOISE = 1e-12  # of a value's size and the states'; movements below this are rounding
_ROUGH = 0.05  # its highest two terms over the two before; above this the quartic does not show its shape
_HISTORY_TOLERANCE = 1e-6  # the highest term of a delay's input, over its size
_EXACTNESS, _CLOCK_ROUNDING = 1e-13, 1e-15  # of a sample, and of the time
_SECANT_STEPS, _MOST_STEPS = 10, 200


def shortest_time(s: Run) -> float:
    return _EXACTNESS * s.sample_time + _CLOCK_ROUNDING * abs(s.now)


def note_watched(s: Run, values: Floats) -> None:
    """As they were last evaluated."""
    switches, delays = len(s.modes), len(s.fed)
    copy(values, s.guards, switches)
    for d in range(delays):
        values[switches + d], values[switches + delays + d] = reading_time(s, d), s.fed[d]
    for j in range(len(s.sizes)):
        s.sizes[j] = max(s.sizes[j], abs(values[j]))
    for a in range(s.sliding):
        values[s.sliders[a]] = s.duties[a]


def is_outside(s: Run, j: int, value: float) -> bool:
    return value < s.lower[j] or s.upper[j] <= value < INFINITY


def any_outside(s: Run, values: Floats) -> bool:
    found = False
    for j in range(len(s.lower)):
        found = found or is_outside(s, j, values[j])
    return found


def _place(point: int) -> float:
    return 0.5 + (point - 2) * (_ROOT_HALF / 2 if point % 2 else 0.25)


def _fit(s: Run, j: int) -> Floats:
    count, c = len(s.sizes), s.terms[TERMS * j :]
    first = s.seen[j]  # taken off, so that a value that is held comes back exactly
    early, middle = s.seen[count + j] - first, s.seen[2 * count + j] - first
    late, half = s.seen[3 * count + j] - first, (s.seen[4 * count + j] - first) / 2
    c[0], c[4] = first + (half + early + middle + late) / 4, (half - early + middle - late) / 4
    c[1], c[3] = (half + _ROOT_HALF * (late - early)) / 2, (half - _ROOT_HALF * (late - early)) / 2
    c[2] = (half - middle) / 2
    return c


def _is_understood(s: Run, j: int) -> bool:
    c, noise = _fit(s, j), _NOISE * (s.sizes[j] + s.largest)
    if j >= len(s.modes) + len(s.fed):
        s.is_smooth = s.is_smooth and not 16 * abs(c[4]) > _HISTORY_TOLERANCE * s.sizes[j] + noise
        return not abs(c[4]) > _HISTORY_TOLERANCE * s.sizes[j] + noise
    shape, roughness = abs(c[1]) + abs(c[2]), abs(c[3]) + abs(c[4])
    if not shape + roughness > noise or (s.lower[j] == -INFINITY and s.upper[j] == INFINITY):
        return True
    if j < len(s.modes) and s.is_clocked[j] and roughness > _ROUGH * shape + noise:
        return False
    is_one_way = abs(c[1]) >= 4 * abs(c[2]) + 9 * abs(c[3]) + 16 * abs(c[4]) - noise
    reach = shape + 4 * roughness
    return is_one_way or (s.lower[j] < c[0] - reach and c[0] + reach < s.upper[j])


def survey(s: Run, h: float) -> int:
    """1 if the step's path is understood, 0 if it is not, and -1 if the model is undefined on it."""
    count = len(s.sizes)
    for point in range(1, TERMS):
        if not go_to(s, h, _place(point)):
            return -1
        note_watched(s, s.seen[point * count :])
    is_understood = True
    for j in range(count):
        is_understood = _is_understood(s, j) and is_understood
    return is_understood


def _secant(s: Run, inside: Floats, outside: Floats, lean: float) -> float:
    """How far from one to the other the first value leaves its bounds. `lean` weighs the inside."""
    soonest = 1.0
    for j in range(len(s.lower)):
        if is_outside(s, j, outside[j]):
            bound = s.lower[j] if outside[j] < s.lower[j] else s.upper[j]
            share = lean * (inside[j] - bound) / (lean * (inside[j] - bound) + bound - outside[j])
            soonest = min(soonest, share if 0 <= share <= 1 else 0.5)
    return soonest


def first_crossing(s: Run, h: float) -> float:
    """The share of the surveyed step just past which something switches, or more than 1. By the Illinois method."""
    count, point = len(s.sizes), 1
    while point < TERMS and not any_outside(s, s.seen[point * count :]):
        point += 1
    if point == TERMS:
        return 2.0
    inside, outside = s.seen[(point - 1) * count :], s.seen[point * count :]
    low, high, margin, lean, was_outside = _place(point - 1), _place(point), shortest_time(s) / h, 1.0, -1
    for trial in range(_MOST_STEPS):
        if high - low <= 2 * margin:
            break
        share = 0.5 if trial > _SECANT_STEPS and trial % 2 else _secant(s, inside, outside, lean)
        share = min(max(low + share * (high - low), low + margin), high - margin)
        is_defined = go_to(s, h, share)
        note_watched(s, s.trial)
        has_left = is_defined and any_outside(s, s.trial)
        copy(outside if has_left else inside, s.trial, count)
        low, high = low if has_left else share, share if has_left else high
        lean = 1.0 if has_left != was_outside else lean / 2 if has_left else lean * 2
        was_outside = has_left
    return high
