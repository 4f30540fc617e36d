"""The time loop: from point to point of the drive, and between them from switch to switch.

A step is a sample halved some number of times. Nearby parameter sets therefore take the same steps, and their results
differ smoothly.
"""

from tunewright.equations.modes import FREE, LENIENT, PRIMING
from tunewright.plants.compiled.adaptive.deciding import (
    BLIND_STEP,
    commit,
    decide,
    freeze,
    note_crossings,
    note_resting,
    settle,
    try_sliding,
)
from tunewright.plants.compiled.adaptive.evaluating import evaluate, move_controllers
from tunewright.plants.compiled.adaptive.history import (
    close_segment,
    next_arrival,
    note_jumps,
    open_segment,
    readable_step,
)
from tunewright.plants.compiled.adaptive.linear import are_finite, copy
from tunewright.plants.compiled.adaptive.run import (
    HISTORY_FULL,
    INFINITY,
    MEASURE,
    RAN_AWAY,
    RATE,
    SAME_TIME,
    SETUP,
    SOUND,
    STALLED,
    STOPPED,
    UNDEFINED,
    Run,
)
from tunewright.plants.compiled.adaptive.stepping import attempt, begin_here, go_to
from tunewright.plants.compiled.adaptive.watching import first_crossing, note_watched, shortest_time, survey
from tunewright.plants.compiled.kernel import DIVERGED

_LONG_AGO = -1e300
_ROOMY = 1 / 64  # of the allowed error; a step twice as long would still pass
_STRETCH = 1.01  # a step may be this much longer, to land on its goal
_MOST_ATTEMPTS = 2_000_000  # between two points
_PATIENCE = 100  # steps within a sample, after which the other method is tried
_STIFF_SAMPLES = 200  # after which the explicit method is tried again
_FINEST_SURVEY, _MOST_REFINEMENTS = 2.0**-20, 400  # of a sample; and between two switches
_HARMLESS = 1e-9  # the change of a state in a step that cannot be made shorter
_REJECTED = -1


def _prime(s: Run) -> bool:
    """Before time 0, with the first inputs: the valves and latches take up their positions."""
    s.time[0], s.flags[PRIMING] = s.now, 1.0
    if len(s.fed):
        open_segment(s, _LONG_AGO)
        open_segment(s, s.now)
    if len(s.latches) and settle(s) and len(s.memory) > len(s.roots) and not s.is_at_rest:
        copy(s.spare_memory[2 * len(s.memory) :], s.memory, len(s.memory))
        move_controllers(s)
        settle(s)
        copy(s.memory, s.spare_memory[2 * len(s.memory) :], len(s.memory))
    if s.is_at_rest and len(s.sliders) and decide(s):
        begin_here(s)
        note_resting(s)
        try_sliding(s)
    s.flags[PRIMING], s.is_started = 0.0, 1
    return are_finite(s.latches, len(s.latches))


def _resume(s: Run, is_corner: bool) -> None:
    note_jumps(s, is_corner)
    freeze(s)
    begin_here(s)
    note_watched(s, s.seen)
    s.refinements = 0


def _is_truly_defined(s: Run) -> bool:
    """Without leniency, and with each switch on the side that its guard gives."""
    s.flags[LENIENT] = 0.0
    for j in range(len(s.modes)):
        s.modes[j] = FREE
    s.model(s.work, RATE)
    return are_finite(s.results, len(s.rates) + len(s.fed))


def _record(s: Run) -> None:
    size = len(s.results)
    for j in range(len(s.chosen)):
        s.out[j * s.points + s.point] = s.signals[s.chosen[j]]
        for a in range(s.sliding):
            s.swings[j] = max(s.swings[j], abs(s.flipped[(a + 1) * size - len(s.signals) + s.chosen[j]]))


def _visit(s: Run, end: float) -> bool:
    """A point of the drive: the inputs change, the controllers move, and the signals are stored."""
    s.time[0], s.is_blind = s.now, 0
    for i in range(len(s.inputs)):
        s.inputs[i] = s.drive[(i + 1) * s.points + s.point]
    if len(s.memory) > len(s.roots) and (not len(s.ticks) or s.ticks[s.point]):
        s.window = end - s.now
        is_defined = decide(s)
        s.window = 0.0
        if not is_defined:
            return False
        move_controllers(s)
    if not settle(s):
        return False
    if s.flags[LENIENT] != 0 and not (_is_truly_defined(s) and decide(s)):
        return False
    _resume(s, True)
    if len(s.fed) > s.varying:
        s.window = end - s.now
        evaluate(s)
        s.window = 0.0
    _record(s)
    return True


def _switch(s: Run, end: float, is_located: bool) -> bool:
    """`is_located` unless only a delayed jump arrives, which the samples already share."""
    for j in range(len(s.chosen)):
        s.before[j] = s.signals[s.chosen[j]]
    note_crossings(s)
    if not (settle(s) and try_sliding(s)):
        return False
    remaining = (end - s.now) / (end - s.drive[s.point])
    for j in range(len(s.shares) // s.points if is_located else 0):
        s.shares[j * s.points + s.point] += remaining * (s.signals[s.chosen[j]] - s.before[j])
    _resume(s, is_located and not s.is_blind)
    return True


def _shorten(s: Run, h: float, error: float) -> int:
    while s.step > h / 1.5:
        s.step /= 2
    while 32 < error < INFINITY and s.step > h / 100:
        s.step, error = s.step / 2, error / 32
    return _REJECTED


def _try_step(s: Run, h: float) -> int:
    """SOUND leaves the model evaluated at the step's end."""
    error, is_shortest = attempt(s, h), h <= 2 * shortest_time(s)
    if error > 1 and not is_shortest:
        return _shorten(s, h, error)
    if error == INFINITY:
        return UNDEFINED
    for i in range(len(s.states) if error > 1 else 0):
        if not abs(s.states[i] - s.origin[i]) <= _HARMLESS * (1 + abs(s.origin[i])):
            return STALLED
    s.is_smooth = error < _ROOMY
    clarity = survey(s, h) if len(s.sizes) else 1 if not s.is_stiff or evaluate(s) else -1
    if clarity < 0:
        return UNDEFINED if is_shortest else _shorten(s, h, 0.0)
    if clarity == 0 and h > _FINEST_SURVEY * s.sample_time and s.refinements < _MOST_REFINEMENTS:
        s.refinements += 1
        return _shorten(s, h, 0.0)
    if s.is_smooth and h > s.step / 1.5 and s.step < s.longest_step:
        s.step *= 2
    return SOUND


def _take_step(s: Run, h: float, goal: float, end: float) -> int:
    """Go as far as the first switch, and make it. The step ends at `goal`."""
    share, slack = first_crossing(s, h) if len(s.sizes) else 2.0, SAME_TIME * s.sample_time
    is_switch = share <= 1 and s.now + share * h < end - slack
    if share <= 1 and not go_to(s, h, share if is_switch else 1.0):
        return UNDEFINED
    is_arrival = goal < end and goal >= next_arrival(s) and not (is_switch and s.time[0] < goal - slack)
    s.now = s.time[0] if is_switch else goal
    if len(s.fed) and not close_segment(s, h):
        return HISTORY_FULL
    for a in range(s.sliding):
        s.gaps[s.sliders[a]] = abs(s.guards[s.sliders[a]] - s.levels[s.sliders[a]])
    commit(s)
    if is_switch or is_arrival or (s.is_blind and s.now < end):
        return SOUND if _switch(s, end, is_switch or not is_arrival) else UNDEFINED
    begin_here(s)
    note_watched(s, s.seen)
    return SOUND if s.largest < DIVERGED else RAN_AWAY


def _cross(s: Run, end: float) -> int:
    """To the next point of the drive."""
    strain, patience, slack = 0, _PATIENCE, SAME_TIME * s.sample_time
    s.stiff_samples = s.stiff_samples + 1 if s.is_stiff else 0
    s.is_stiff = s.is_stiff and s.stiff_samples < _STIFF_SAMPLES
    for _ in range(_MOST_ATTEMPTS):
        if s.now >= end or s.cancel[0]:
            return STOPPED if s.cancel[0] else SOUND
        goal = next_arrival(s) if next_arrival(s) < end - slack else end
        h = min(min(s.step, readable_step(s)), BLIND_STEP * s.sample_time if s.is_blind else INFINITY)
        if s.now + _STRETCH * h < goal:
            goal = s.now + h
        h, refinements = goal - s.now, s.refinements
        status = _try_step(s, h)
        # The explicit method's steps keep failing where the model is stiff; the implicit one's merely stay short.
        strain += (1 if s.is_stiff else 8 * (status == _REJECTED)) * (refinements == s.refinements)
        status = _take_step(s, h, goal, end) if status == SOUND else status
        if status > SOUND:
            return status
        if strain > patience and len(s.states):
            s.is_stiff, strain, patience = not s.is_stiff, 0, 2 * patience
    return STALLED


def march(s: Run) -> None:
    s.model(s.work, SETUP)
    s.model(s.work, MEASURE)
    s.status, s.point, s.now, s.jacobian_time = UNDEFINED, 0, s.drive[0], -INFINITY
    if not s.is_started and not _prime(s):
        return
    for k in range(s.points):
        s.point, s.now = k, s.drive[k]
        for j in range(len(s.shares) // s.points):
            s.shares[j * s.points + k] = 0.0
        end = s.drive[k + 1] if k + 1 < s.points else s.now + s.sample_time
        s.status = SOUND if _visit(s, end) else UNDEFINED
        if s.status == SOUND and k < s.steps:
            s.status = _cross(s, end)
        if s.status != SOUND or k >= s.steps:
            return
