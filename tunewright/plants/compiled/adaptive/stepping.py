"""One Runge-Kutta step with the modes fixed: explicit, or implicit while the model is stiff."""

from tunewright.plants.compiled.adaptive.evaluating import evaluate
from tunewright.plants.compiled.adaptive.linear import copy, factorise, substitute
from tunewright.plants.compiled.adaptive.run import INFINITY, Run
from tunewright.plants.compiled.adaptive.tableaus import (
    DENSE,
    DIAGONAL,
    ERROR,
    IMPLICIT_STAGES,
    PLACE,
    ROW,
    STAGES,
)
from tunewright.plants.compiled.records import Floats

_TOLERANCE = 1e-8  # of a state's scale, in a step
_CROSS_SHARE = (
    1e-3  # the scale is the smaller of a state's size and its range, but at least this of the other
)
_SHARED_FLOOR = 1e-7  # of the largest state; for one that moves only by rounding, or has not yet begun to
_NEWTON_STEPS, _NEWTON_TOLERANCE = 10, 1e-2  # the latter of the allowed error
_NUDGE = 1e-7
UNCONVERGED = 1e3  # stands for the error of a step whose stages could not be solved for


def _row(s: Run, stage: int) -> Floats:
    return s.tableaus[(s.is_stiff * STAGES + stage) * ROW :]


def _stage_count(s: Run) -> int:
    return IMPLICIT_STAGES if s.is_stiff else STAGES


def _slopes(s: Run, stage: int) -> Floats:
    """The implicit method leaves the first place to the rates at the step's start."""
    return s.stages[(stage + s.is_stiff) * len(s.states) :]


def _add(s: Run, target: Floats, stage: int, factor: float) -> None:
    slopes = _slopes(s, stage)
    for i in range(len(s.states)):
        target[i] += factor * slopes[i]


def _set_allowed(s: Run) -> None:
    largest = s.largest
    for i in range(len(s.states)):
        largest = max(largest, abs(s.states[i]))
    for i in range(len(s.states)):
        size = max(abs(s.origin[i]), abs(s.states[i]))
        span = max(s.highest[i], s.states[i]) - min(s.lowest[i], s.states[i])
        scale = min(size + _CROSS_SHARE * span, span + _CROSS_SHARE * size) + _SHARED_FLOOR * largest
        s.allowed[i] = _TOLERANCE * scale + 1e-290


def _in_allowed(s: Run, values: Floats) -> float:
    worst = 0.0
    for i in range(len(s.states)):
        if not abs(values[i]) < INFINITY:
            return UNCONVERGED
        worst = max(worst, abs(values[i]) / s.allowed[i])
    return worst


def _find_jacobian(s: Run) -> None:
    """By differences, so that it covers roots and sliding too. It only steers Newton's method."""
    n = len(s.states)
    s.time[0], s.jacobian_time, s.factored_step = s.now, s.now, 0.0
    copy(s.states, s.origin, n)
    for j in range(n):
        nudge = _NUDGE * (abs(s.origin[j]) + _CROSS_SHARE * (s.highest[j] - s.lowest[j]) + _NUDGE * s.largest)
        nudge = nudge if nudge > 0 else _NUDGE
        s.states[j] += nudge
        is_defined = evaluate(s)
        s.states[j] = s.origin[j]
        for i in range(n):
            s.jacobian[i * n + j] = (s.rates[i] - s.stages[i]) / nudge if is_defined else 0.0


def _prepare_implicit(s: Run, h: float) -> None:
    n = len(s.states)
    if s.jacobian_time == -INFINITY:
        _find_jacobian(s)
    if abs(h - s.factored_step) > h / 10:
        for i in range(n * n):
            s.factors[i] = -h * DIAGONAL * s.jacobian[i]
        for i in range(n):
            s.factors[i * n + i] += 1
        factorise(s.factors, s.pivots, n)
        s.factored_step = h
    copy(s.states, s.origin, n)


def _solve_stage(s: Run, reach: float, slopes: Floats) -> float:
    """states = base + reach × rates(states), from the last stage's states. 0, or the error to report."""
    n = len(s.states)
    for _ in range(_NEWTON_STEPS):
        if not evaluate(s):
            return INFINITY
        for i in range(n):
            s.change[i] = s.base[i] + reach * s.rates[i] - s.states[i]
        substitute(s.factors, s.pivots, n, s.change)
        for i in range(n):
            s.states[i] += s.change[i]
            slopes[i] = (s.states[i] - s.base[i]) / reach
        _set_allowed(s)
        if _in_allowed(s, s.change) <= _NEWTON_TOLERANCE:
            return 0.0
    return UNCONVERGED


def attempt(s: Run, h: float) -> float:
    """The step's error over that allowed; infinite where the model is undefined."""
    n = len(s.states)
    if s.is_stiff:
        _prepare_implicit(s, h)
    for stage in range(1 - s.is_stiff if n else STAGES - 1, _stage_count(s)):
        row = _row(s, stage)
        copy(s.base, s.origin, n)
        for earlier in range(stage):
            _add(s, s.base, earlier, h * row[earlier])
        s.time[0] = s.now + h * row[PLACE]
        if s.is_stiff:
            error = _solve_stage(s, h * DIAGONAL, _slopes(s, stage))
            if error > 0:
                s.jacobian_time = s.now if s.jacobian_time == s.now else -INFINITY
                return error
        else:
            copy(s.states, s.base, n)
            if not evaluate(s):
                return INFINITY
            copy(_slopes(s, stage), s.rates, n)
    for i in range(n):
        s.change[i] = 0.0
    for stage in range(_stage_count(s)):
        _add(s, s.change, stage, h * _row(s, stage)[ERROR])
    _set_allowed(s)
    return _in_allowed(s, s.change)


def go_to(s: Run, h: float, share: float) -> bool:
    """Evaluate the model this share of the way through the step just attempted."""
    copy(s.states, s.origin, len(s.states))
    for stage in range(_stage_count(s)):
        p = _row(s, stage)[DENSE:]
        _add(s, s.states, stage, h * share * (p[0] + share * (p[1] + share * (p[2] + share * p[3]))))
    s.time[0] = s.now + share * h
    return evaluate(s)


def begin_here(s: Run) -> None:
    """The next step starts from the point that was last evaluated."""
    for i in range(len(s.states)):
        s.origin[i], s.stages[i] = s.states[i], s.rates[i]
        s.lowest[i], s.highest[i] = min(s.lowest[i], s.states[i]), max(s.highest[i], s.states[i])
        s.largest = max(s.largest, abs(s.states[i]))
