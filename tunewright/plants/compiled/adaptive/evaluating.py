"""The model's results at one time and state: with its delays read, its roots found, and its sliding switches averaged."""

from tunewright.equations.modes import LENIENT
from tunewright.plants.compiled.adaptive.history import read_delay
from tunewright.plants.compiled.adaptive.linear import are_finite, copy, factorise, substitute
from tunewright.plants.compiled.adaptive.run import INFINITY, MEASURE, MOVE, NEWTON, RATE, SAME_TIME, Run

CANNOT_SLIDE = -1e9
_CONVERGED, _CLOSE_ENOUGH = (
    1e-11,
    1e-6,
)  # Newton's step over the root; the second where rounding allows no better
_ROOT_FLOOR = 1e-4  # of its largest size so far; for a root that has come to zero
_NEWTON_STEPS, _LEAST_SHARE = 300, 1e-12
_GUESSES, _GUESS_RATIO = 48, 3.0  # from 3**-11 to 3**12, with either sign


def _newton_size(s: Run) -> float:
    size = 0.0
    for i in range(len(s.roots)):
        size += abs(s.correction[i]) / (abs(s.roots[i]) + _ROOT_FLOOR * s.root_sizes[i] + 1e-290)
    return size


def _converge(s: Run) -> bool:
    """Newton's method, with a step halved until the residuals or the next step are smaller."""
    count, least, shortest, share = len(s.roots), INFINITY, INFINITY, 1.0
    for _ in range(_NEWTON_STEPS):
        s.model(s.work, NEWTON)
        misfit, size = 0.0, _newton_size(s)
        for i in range(count):
            misfit += abs(s.residuals[i])
        if misfit == 0 or (size <= _CONVERGED and misfit < INFINITY):
            return True
        is_better = misfit < least * (1 - share / 8) or (size < shortest / 2 and shortest < 1)
        if is_better and are_finite(s.correction, count):
            least, shortest, share = misfit, size, 1.0
            copy(s.best_roots, s.roots, count)
            copy(s.direction, s.correction, count)
        elif least == INFINITY or share < _LEAST_SHARE or shortest < _CLOSE_ENOUGH:
            break
        else:
            share /= 2
        for i in range(count):
            s.roots[i] = s.best_roots[i] + share * s.direction[i]
    copy(s.roots, s.best_roots, count)
    return shortest < _CLOSE_ENOUGH


def _find_roots(s: Run) -> bool:
    """From the last ones. Only at a switch are other guesses tried: within a step that would change branch."""
    count, large, small = len(s.roots), 1.0, 1.0
    copy(s.first_roots, s.roots, count)
    is_found = _converge(s)
    for trial in range(_GUESSES * s.is_deciding):
        if is_found:
            break
        if trial % 2:
            small /= _GUESS_RATIO
        for i in range(count):
            s.roots[i] = (
                (small if trial % 2 else large) * (1 + 1e-3 * i) * (1 if 2 * trial < _GUESSES else -1)
            )
        large *= _GUESS_RATIO if trial % 2 else 1.0
        if 2 * (trial + 1) == _GUESSES:
            large, small = 1.0, 1.0
        is_found = _converge(s)
    for i in range(count):
        s.roots[i] = s.roots[i] if is_found else s.first_roots[i]
        s.root_sizes[i] = max(s.root_sizes[i], abs(s.roots[i]))
    s.has_no_root = not is_found
    return is_found


def _compute(s: Run) -> bool:
    """With the modes as they stand."""
    for _ in range(2 if s.varying else 1):  # a length may depend on a root, or on another delay
        if s.varying:
            s.model(s.work, MEASURE)
        for d in range(len(s.fed)):
            read_delay(s, d)
        if len(s.roots) and not _find_roots(s):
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
