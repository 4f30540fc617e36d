"""Find the roots of the implicit equations by damped Newton steps, from the last ones.

The blocks of one level are sought side by side, each at its own pace. Only at a switch or a sample are other guesses
tried, if a block has no root nearby or has been thrown onto another branch.
"""

from tunewright.plants.compiled.adaptive.linear import copy
from tunewright.plants.compiled.adaptive.run import INFINITY, NEWTON, Run
from tunewright.plants.compiled.records import Floats

_CONVERGED, _CLOSE_ENOUGH = (
    1e-11,
    1e-6,
)  # Newton's step over the root; the second where rounding allows no better
_ROOT_FLOOR = 1e-4  # of its largest size so far; for a root that has come to zero
_NUDGE = 1e-8  # off a point with no slope
_MOST_STEPS, _LEAST_SHARE = 400, 1e-30
_GUESSES, _GUESS_RATIO = 56, 3.0  # 1, 1/3, 3, 1/9, …, and then the same below zero
# What the search of a block keeps.
_LEAST, _SHORTEST, _SHARE, _STEPS, _GUESS, _STATE, _HAS_OTHER, _IS_HOME, SEARCH = range(9)
_SEEKING, _FOUND, _LOST = range(3)


def _take(s: Run, b: int, target: Floats, source: Floats) -> None:
    for place in range(s.block_ends[b], s.block_ends[b + 1]):
        target[s.members[place]] = source[s.members[place]]


def _begin(search: Floats) -> None:
    search[_LEAST], search[_SHORTEST], search[_SHARE], search[_STEPS] = INFINITY, INFINITY, 1.0, 0.0
    search[_IS_HOME] = 0.0


def _step(s: Run, b: int, search: Floats) -> int:
    """Judge where the block stands, and move it. A step is halved until the residuals or the next step are smaller."""
    misfit, size = 0.0, 0.0
    for place in range(s.block_ends[b], s.block_ends[b + 1]):
        i = s.members[place]
        misfit += abs(s.residuals[i])
        size += abs(s.correction[i]) / (abs(s.roots[i]) + _ROOT_FLOOR * s.root_sizes[i] + 1e-100)
    is_home = s.branches[b] == s.last_branches[b]
    if s.is_deciding and search[_IS_HOME] > 0 and search[_GUESS] == 0 and not is_home:
        misfit, size = INFINITY, INFINITY  # the step has leapt a pole or a fold
    if misfit == 0 or (size <= _CONVERGED and misfit < INFINITY):
        return _FOUND
    search[_STEPS] += 1
    is_closer = size < search[_SHORTEST] / 2 and search[_SHORTEST] < 1
    if size < INFINITY and (misfit < search[_LEAST] * (1 - search[_SHARE] / 8) or is_closer):
        search[_LEAST], search[_SHORTEST], search[_SHARE], search[_IS_HOME] = misfit, size, 1.0, is_home
        _take(s, b, s.best_roots, s.roots)
        _take(s, b, s.direction, s.correction)
    elif search[_SHORTEST] < _CLOSE_ENOUGH:
        _take(s, b, s.roots, s.best_roots)
        return _FOUND
    else:
        search[_SHARE] /= 2
    is_stuck = search[_LEAST] == INFINITY
    for place in range(s.block_ends[b], s.block_ends[b + 1]):
        i = s.members[place]
        nudged = s.roots[i] + _NUDGE * (abs(s.roots[i]) + s.root_sizes[i] + _ROOT_FLOOR)
        s.roots[i] = nudged if is_stuck else s.best_roots[i] + search[_SHARE] * s.direction[i]
    is_hopeless = search[_STEPS] > (1 if is_stuck else _MOST_STEPS) or search[_SHARE] < _LEAST_SHARE
    return _LOST if is_hopeless else _SEEKING


def _guess_again(s: Run, b: int, search: Floats) -> int:
    if not s.is_deciding or search[_GUESS] >= _GUESSES:
        _take(s, b, s.roots, s.other_roots if search[_HAS_OTHER] > 0 else s.first_roots)
        return _FOUND if search[_HAS_OTHER] > 0 else _LOST
    guess, count = 1.0, 0
    while count < search[_GUESS]:
        count += 1
        guess = -1.0 if count % (_GUESSES // 2) == 0 else 1 / guess / (_GUESS_RATIO if count % 2 else 1.0)
    for place in range(s.block_ends[b], s.block_ends[b + 1]):
        s.roots[s.members[place]] = guess * (1 + 1e-3 * (place - s.block_ends[b]))
    search[_GUESS] += 1
    _begin(search)
    return _SEEKING


def _advance(s: Run, b: int, search: Floats) -> int:
    if s.last_branches[b] == 0:  # the first guess chooses the branch
        s.last_branches[b] = s.branches[b]
    state = _step(s, b, search)
    if state == _FOUND and s.is_deciding and s.branches[b] != s.last_branches[b]:
        if search[_HAS_OTHER] == 0:
            _take(s, b, s.other_roots, s.roots)
        search[_HAS_OTHER], state = 1.0, _LOST
    return _guess_again(s, b, search) if state == _LOST else state


def _find_level(s: Run, first: int, last: int) -> bool:
    is_seeking = True
    while is_seeking:
        s.model(s.work, NEWTON)
        is_seeking = False
        for b in range(first, last):
            search = s.searches[b * SEARCH :]
            if search[_STATE] == _SEEKING:
                search[_STATE] = _advance(s, b, search)
                is_seeking = is_seeking or search[_STATE] == _SEEKING
                if search[_STATE] == _LOST:
                    s.lost_block = b + 1
                    return False
    for b in range(first, last):
        # A fallback on another branch was not the last to be evaluated, so its branch is read at the next search.
        s.last_branches[b] = 0.0 if s.searches[b * SEARCH + _GUESS] >= _GUESSES else s.branches[b]
    return True


def find_roots(s: Run) -> bool:
    first, s.lost_block = 0, 0
    copy(s.first_roots, s.roots, len(s.roots))
    for b in range(len(s.levels_of)):
        search = s.searches[b * SEARCH :]
        _begin(search)
        search[_GUESS], search[_STATE], search[_HAS_OTHER] = 0.0, _SEEKING, 0.0
    for last in range(1, len(s.levels_of) + 1):
        if last == len(s.levels_of) or s.levels_of[last] != s.levels_of[first]:
            if not _find_level(s, first, last):
                copy(s.roots, s.first_roots, len(s.roots))
                return False
            first = last
    for i in range(len(s.roots)):
        s.root_sizes[i] = max(s.root_sizes[i], abs(s.roots[i]))
    return True
