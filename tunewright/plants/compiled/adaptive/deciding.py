"""At a sample or a switch: decide each switch's side, which of them slide, and what the latches remember."""

from math import floor

from tunewright.equations.modes import FREE
from tunewright.plants.compiled.adaptive.evaluating import evaluate
from tunewright.plants.compiled.adaptive.run import INFINITY, Run
from tunewright.plants.compiled.adaptive.watching import is_outside, note_watched

_ABOVE_ZERO = 1e-300
_LEAST_JUMP = 1e-9  # of a guard's size and the states'; a smaller one does not knock it off its slide
_LATCH_PASSES = 20
BLIND_STEP = 1 / 4096  # of a sample; a switch that is quicker than this for long is decided once a step
_BURST = 64


def free_modes(s: Run) -> None:
    """All but those that slide, which stand at their lower side."""
    for j in range(len(s.modes)):
        s.modes[j] = FREE
    for a in range(s.sliding):
        s.modes[s.sliders[a]] = s.levels[s.sliders[a]] - 1


def _least_fit(s: Run) -> int:
    """The slider that most plainly cannot go on sliding, or -1."""
    worst, excess = -1, -INFINITY
    for a in range(s.sliding):
        j, duty = s.sliders[a], s.duties[a]
        if abs(s.guards[j] - s.levels[j]) > s.gaps[j] + _LEAST_JUMP * (s.sizes[j] + s.largest):
            return a
        if not 0 <= duty < 1 and abs(duty - 0.5) >= excess:
            worst, excess = a, abs(duty - 0.5)
    return worst


def decide(s: Run) -> bool:
    """Leaves the model evaluated, with the modes free."""
    s.is_deciding = 1
    while True:
        free_modes(s)
        is_defined = evaluate(s)
        unfit = _least_fit(s) if is_defined else s.sliding - 1
        if unfit < 0:
            s.is_deciding = 0
            return is_defined
        s.sliding -= 1
        s.sliders[unfit] = s.sliders[s.sliding]


def commit(s: Run) -> bool:
    """Whether any latch changed."""
    has_changed = False
    for i in range(len(s.latches)):
        has_changed = has_changed or s.latches[i] != s.kept[i]
        s.latches[i] = s.kept[i]
    return has_changed


def settle(s: Run) -> bool:
    for _ in range(_LATCH_PASSES):
        if not decide(s):
            return False
        if not commit(s):
            break
    return True


def _bound(s: Run, j: int, lower: float, upper: float) -> None:
    s.lower[j], s.upper[j] = lower, upper


def freeze(s: Run) -> None:
    """Fix the modes for the coming steps, with the bounds within which they hold."""
    for j in range(len(s.modes)):
        guard = s.guards[j]
        if s.is_floor[j]:
            s.modes[j] = floor(guard)
            _bound(s, j, s.modes[j], s.modes[j] + 1)
        else:
            s.modes[j] = (guard > 0) - (guard < 0)
            lower = _ABOVE_ZERO if guard > 0 else -INFINITY if guard < 0 else 0.0
            _bound(s, j, lower, INFINITY if guard > 0 else 0.0 if guard < 0 else _ABOVE_ZERO)
        if s.is_blind and s.is_fed_back[j]:
            _bound(s, j, -INFINITY, INFINITY)
    for a in range(s.sliding):  # a switch that follows a sliding one may be on either side in turn
        for i in range(s.follower_ends[s.sliders[a]], s.follower_ends[s.sliders[a] + 1]):
            s.modes[s.followers[i]] = FREE
            _bound(s, s.followers[i], -INFINITY, INFINITY)
    for a in range(s.sliding):
        s.modes[s.sliders[a]] = s.levels[s.sliders[a]] - 1
        _bound(s, s.sliders[a], 0.0, 1.0)
    for d in range(len(s.fed)):
        if s.is_varying[d]:
            _bound(s, len(s.modes) + d, s.span_starts[d], s.span_ends[d])


def note_crossings(s: Run) -> None:
    """Which switches have just been reached, before anything has changed."""
    note_watched(s, s.trial)
    for j in range(len(s.modes)):
        s.has_crossed[j] = is_outside(s, j, s.trial[j])
        if s.has_crossed[j] and s.is_fed_back[j]:
            s.burst_counts[j] += 1
        if s.burst_counts[j] >= _BURST:
            if s.now - s.burst_starts[j] < _BURST * BLIND_STEP * s.sample_time:
                s.is_blind, s.blind_switch = 1, j + 1
            s.burst_counts[j], s.burst_starts[j] = 0, s.now
    for a in range(s.sliding):
        s.has_crossed[s.sliders[a]] = 0
    for j in range(len(s.modes)):
        if s.has_crossed[j]:
            s.levels[j] = floor(s.guards[j] + 0.5) if s.is_floor[j] else 0.0
            s.gaps[j] = abs(s.guards[j] - s.levels[j])


def note_resting(s: Run) -> None:
    """Before time 0: the switches on which the states stand count as just reached."""
    for j in range(len(s.modes)):
        s.levels[j] = floor(s.guards[j] + 0.5) if s.is_floor[j] else 0.0
        s.gaps[j] = abs(s.guards[j] - s.levels[j])
        s.has_crossed[j] = s.gaps[j] <= _LEAST_JUMP * s.largest


def try_sliding(s: Run) -> bool:
    """A switch that has just been reached slides if both its sides lead back to it."""
    for j in range(len(s.modes)):
        if s.has_crossed[j] and s.can_slide[j] and s.sliding < len(s.sliders):
            s.sliders[s.sliding] = j
            s.sliding += 1
            if not decide(s):
                return False
    return True
