"""The model's results at one time and state: with its delays read, its roots found, and its sliding switches averaged."""

from tunewright.equations.modes import LENIENT
from tunewright.plants.compiled.adaptive.history import read_delay
from tunewright.plants.compiled.adaptive.linear import are_finite, copy, factorise, substitute
from tunewright.plants.compiled.adaptive.rooting import find_roots
from tunewright.plants.compiled.adaptive.run import MEASURE, MOVE, RATE, SAME_TIME, Run

CANNOT_SLIDE = -1e9


def _compute(s: Run) -> bool:
    """With the modes as they stand."""
    for _ in range(2 if s.varying else 1):  # a length may depend on a root, or on another delay
        if s.varying:
            s.model(s.work, MEASURE)
        for d in range(len(s.fed)):
            read_delay(s, d)
        if len(s.roots) and not find_roots(s):
            return False
    slack = SAME_TIME * s.sample_time
    for d in range(len(s.fed) if s.varying else 0):
        if s.is_varying[d] and not -slack <= s.lengths[d] <= s.longest[d] + slack:
            return False
    s.model(s.work, RATE)
    s.evaluations += 1
    return are_finite(s.results, len(s.rates) + len(s.fed))


def flip(s: Run, j: int, sides: int) -> None:
    s.modes[j] += sides if s.is_floor[j] else 2 * sides


def _find_duties(s: Run) -> None:
    """Filippov's: the shares of the time on each upper side that keep every sliding guard where it is."""
    count, size, turning = s.sliding, len(s.results), len(s.rates) + len(s.fed) + len(s.guards)
    for a in range(count):
        j = s.sliders[a]
        is_drawn = s.flipped[a * size + turning + j] < 0
        for b in range(count):
            s.coupling[a * count + b] = s.flipped[b * size + turning + j] if is_drawn else 1.0 * (a == b)
        s.duties[a] = (-s.turning[j] - (s.guards[j] - s.levels[j]) / s.sample_time) if is_drawn else 0.0
    factorise(s.coupling, s.coupling_pivots, count)
    substitute(s.coupling, s.coupling_pivots, count, s.duties)
    for a in range(count):
        if not (abs(s.duties[a]) < -CANNOT_SLIDE and s.flipped[a * size + turning + s.sliders[a]] < 0):
            s.duties[a] = CANNOT_SLIDE


def _average(s: Run) -> bool:
    size = len(s.results)
    for a in range(s.sliding):
        flip(s, s.sliders[a], 1)
        is_defined = _compute(s)
        flip(s, s.sliders[a], -1)
        if not is_defined:
            return False
        copy(s.flipped[a * size :], s.results, size)
    if not _compute(s):
        return False
    for a in range(s.sliding):
        for i in range(size):
            s.flipped[a * size + i] -= s.results[i]
    _find_duties(s)
    for a in range(s.sliding):
        for i in range(size if s.duties[a] != CANNOT_SLIDE else 0):
            s.results[i] += s.duties[a] * s.flipped[a * size + i]
    return True


def evaluate(s: Run) -> bool:
    """False if it is undefined. Just past a switch, a root of a negative number is forgiven, as in
    where(h > 0, sqrt(h), 0); each sample checks that nothing else was."""
    for leniency in range(2):
        s.flags[LENIENT] = leniency
        if _average(s) if s.sliding else _compute(s):
            return True
    return False


def move_controllers(s: Run) -> None:
    """They see the mean of a signal that chatters."""
    count = len(s.memory)
    s.model(s.work, MOVE)
    copy(s.spare_memory, s.moved, count)
    copy(s.spare_memory[count:], s.moved, count)
    for a in range(s.sliding):
        flip(s, s.sliders[a], 1)
        s.model(s.work, MOVE)
        flip(s, s.sliders[a], -1)
        for i in range(count - len(s.roots)):
            s.spare_memory[i] += s.duties[a] * (s.moved[i] - s.spare_memory[count + i])
    copy(s.memory, s.spare_memory, count - len(s.roots))
