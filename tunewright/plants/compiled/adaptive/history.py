"""What fed the delays, as a quartic for each step.

A segment is its start and width, then for each delay its five Chebyshev terms, the jump at its start, and whether that
start is a break. The last segment is the step under way. A delay reads only within the span between two breaks, and
moves on to the next span at a switch, so that no step straddles a delayed jump.
"""

from tunewright.plants.compiled.adaptive.linear import copy
from tunewright.plants.compiled.adaptive.run import INFINITY, SAME_TIME, Run
from tunewright.plants.compiled.records import Floats

TERMS = 5
_JUMP, _BREAK, _EACH = 5, 6, 7
_LEAST_JUMP = 1e-10  # of the largest value so far
_SHORTEST_STEP = 1 / 32  # of a sample, that a short delay may ask for


def stride(delays: int) -> int:
    return 2 + _EACH * delays


def _start(s: Run, segment: int) -> float:
    return s.history[segment * stride(len(s.fed))]


def _entry(s: Run, segment: int, d: int) -> Floats:
    return s.history[segment * stride(len(s.fed)) + 2 + _EACH * d :]


def open_segment(s: Run, start: float) -> None:
    """From `start` on, each delay's input stays at `last_fed`."""
    first = s.segments * stride(len(s.fed))
    for i in range(stride(len(s.fed))):
        s.history[first + i] = 0.0
    s.history[first], s.history[first + 1] = start, 1.0
    for d in range(len(s.fed)):
        entry = _entry(s, s.segments, d)
        entry[0] = s.last_fed[d]
    s.segments += 1


def close_segment(s: Run, width: float) -> bool:
    """Store the step that has just ended, and begin the next. False if there is no room."""
    size = stride(len(s.fed))
    s.history[(s.segments - 1) * size + 1] = width
    for d in range(len(s.fed)):
        copy(_entry(s, s.segments - 1, d), s.terms[TERMS * (len(s.modes) + len(s.fed) + d) :], TERMS)
    if (s.segments + 1) * size > len(s.history):
        _forget(s)
        if 2 * s.segments * size > len(s.history):
            return False
    copy(s.last_fed, s.fed, len(s.fed))
    open_segment(s, s.now)
    return True


def _forget(s: Run) -> None:
    oldest, dropped, size = s.now, 0, stride(len(s.fed))
    for d in range(len(s.fed)):
        oldest = min(oldest, s.now - max(s.longest[d], s.lengths[d]) - s.sample_time)
    while dropped + 1 < s.segments and _start(s, dropped + 1) <= oldest:
        dropped += 1
    s.segments -= dropped
    copy(s.history, s.history[dropped * size :], s.segments * size)
    for d in range(len(s.fed)):
        s.cursors[d] = max(s.cursors[d] - dropped, 0)


def note_jumps(s: Run, is_corner: bool) -> None:
    """After anything has switched. At a corner, an input that moves may change its slope."""
    for d in range(len(s.fed)):
        entry, jump = _entry(s, s.segments - 1, d), s.fed[d] - s.last_fed[d]
        has_jumped = abs(jump) > _LEAST_JUMP * s.sizes[len(s.modes) + len(s.fed) + d]
        entry[0], entry[_JUMP] = s.fed[d], jump
        if has_jumped or (is_corner and not s.is_held[d] and not s.is_varying[d]):
            entry[_BREAK] = 1.0
            s.span_ends[d] = min(s.span_ends[d], _start(s, s.segments - 1))


def reading_time(s: Run, d: int) -> float:
    """A little ahead, so that a jump which is due on a sample does not miss it by rounding."""
    return s.time[0] - s.lengths[d] + SAME_TIME * s.sample_time


def _seek(s: Run, d: int, when: float) -> int:
    """The segment of this time, or the nearest in the delay's span."""
    i, when = s.cursors[d], max(when, s.span_starts[d])
    while i + 1 < s.segments and _start(s, i + 1) <= when and _start(s, i + 1) < s.span_ends[d]:
        i += 1
    while i > 0 and _start(s, i) > when:
        i -= 1
    s.cursors[d] = i
    return i


def _find_span(s: Run, d: int) -> None:
    s.span_starts[d], s.span_ends[d] = -INFINITY, INFINITY
    first = _seek(s, d, reading_time(s, d))
    for i in range(first + 1, s.segments):
        if _entry(s, i, d)[_BREAK] != 0:
            s.span_ends[d] = _start(s, i)
            break
    while first > 0 and _entry(s, first, d)[_BREAK] == 0:
        first -= 1
    s.span_starts[d] = _start(s, first)


def read_delay(s: Run, d: int) -> None:
    if s.is_deciding and not s.span_starts[d] <= reading_time(s, d) < s.span_ends[d]:
        _find_span(s, d)
    when = s.time[0] - s.lengths[d]
    i = _seek(s, d, when)
    c, start, through, slope = _entry(s, i, d), _start(s, i), 0.0, 0.0
    value = c[0]
    if s.lengths[d] <= SAME_TIME * s.sample_time and not s.is_recycle[d]:
        through = 1.0
    elif i + 1 < s.segments:
        width = s.history[i * stride(len(s.fed)) + 1]
        x = max(min(2 * (when - start) / width - 1, 1.0), -1.0)
        linear, square = c[1] - 3 * c[3], 2 * c[2] - 8 * c[4]
        value += c[4] - c[2] + x * (linear + x * (square + x * (4 * c[3] + x * 8 * c[4])))
        slope = (linear + x * (2 * square + x * (12 * c[3] + x * 32 * c[4]))) * 2 / width
    elif when > start and not s.is_recycle[d]:
        through = (when - start) / (s.time[0] - start)  # between the step's start and the input now
    s.past[d], s.through[d], s.past_slopes[d] = (1 - through) * value, through, slope
    if s.window > 0 and not s.is_varying[d]:
        while i + 1 < s.segments and _start(s, i + 1) < when + s.window:
            i += 1
            s.past[d] += _entry(s, i, d)[_JUMP] * min(1 - (_start(s, i) - when) / s.window, 1.0)


def next_arrival(s: Run) -> float:
    """When the next break comes out of a delay of fixed length."""
    soonest = INFINITY
    for d in range(len(s.fed)):
        if not s.is_varying[d] and s.span_ends[d] + s.lengths[d] > s.now + SAME_TIME * s.sample_time / 2:
            soonest = min(soonest, s.span_ends[d] + s.lengths[d])
    return soonest


def readable_step(s: Run) -> float:
    """A step should not be so long that a delay reads within it."""
    longest = INFINITY
    for d in range(len(s.fed)):
        if (s.is_recycle[d] or not s.is_held[d]) and (s.lengths[d] > 0 or s.is_varying[d]):
            longest = min(longest, max(s.lengths[d], _SHORTEST_STEP * s.sample_time))
    return longest
