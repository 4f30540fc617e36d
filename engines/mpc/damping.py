"""The move weights that "auto" stands for: the lightest that keep the linearised loop calm on a plant unlike its model."""

from dataclasses import dataclass

import numpy as np

from engines.mpc.objective import Objective
from tunewright.kit.contract import Array

_GAIN_ERROR, _DELAY_ERROR = 0.4, 0.3
_MOST_ECHO = 0.5  # the share of a model error that may come back reversed; at 1 the loop cycles for ever
_FACTORS = np.geomspace(0.01, 100, 11)  # times an input's own effect on the cost
_NEARLY = 1.05
_LEVEL_FACTOR, _LEVEL_ECHO = 5.0, 0.7  # where a signal integrates, the loop must overshoot to undo a load
_DRIFT_SHARES = (1.0, 0.5, 0.25, 0.125)
# A plant that runs away must be caught, so its weight is light, and goes by the first of its response alone.
_UNSTABLE_FACTOR, _FIRST_SAMPLES = 0.3, 3
_PATTERNS = 6  # of errors that differ from one response to the next
_FREQUENCIES = 160
_LIMIT_SHARE = 1e-4  # of a limit's weight, so that the usual one counts as a tracking weight of 1
_GROWING, _RAMPING = 3.0, 1.5  # a response at its end over that halfway; a ramp has 2


@dataclass(frozen=True)
class Correction:
    """For each tracked signal, the shares of a new error that go to its offset and to its drift."""

    offset: Array
    drift: Array
    ramp_drift: float = 0.0  # the drift of a signal that integrates, where states are read


def auto_weights(objective: Objective, responses: Array, correction: Correction) -> tuple[Array, float]:
    """All the move weights, and the share of its drift gain that the correction may keep.

    `responses` is sample × signal × input, from one sample after a unit step.
    """
    o, tracked, share = objective, len(objective.track_weights), 1.0
    sizes = np.abs(responses[:, :tracked])
    end, half = sizes.max(axis=0), sizes[: len(sizes) // 2 + 1].max(axis=0)
    scale = _effects(o, responses, _dead_times(responses[: 3 * o.horizon]), o.horizon)
    if not (o.track_weights @ end).any():
        factor = 1.0
    elif len(responses) < 2 * o.horizon or (end > _GROWING * half).any():
        scale, factor = (
            _effects(o, responses, np.argmax(responses != 0, axis=0), _FIRST_SAMPLES),
            _UNSTABLE_FACTOR,
        )
    else:
        drift = np.maximum(correction.drift, correction.ramp_drift * (end > _RAMPING * half).any(axis=1))
        # A heavy weight makes a level swing slowly, so there it is the correction's drift that must give way.
        factors, allowed = (
            (_FACTORS[_FACTORS < _LEVEL_FACTOR], _LEVEL_ECHO) if drift.any() else (_FACTORS, _MOST_ECHO)
        )
        for share in _DRIFT_SHARES if drift.any() else (1.0,):
            loop = _Loop(o, responses[:, :tracked], scale, Correction(correction.offset, share * drift))
            factor, is_calm = _lightest(loop, factors, allowed)
            if is_calm:
                break
    return np.where(o.is_auto, factor * scale, o.move_weights), share


def _effects(o: Objective, responses: Array, delays: Array, samples: int) -> Array:
    """What a unit step of each input costs. A response counts from its dead time, or a late one would seem cheap."""
    window, tracked = (
        np.minimum(delays + np.arange(samples)[:, None, None], len(responses) - 1),
        len(o.track_weights),
    )
    squares = (np.take_along_axis(responses, window, 0) ** 2).sum(axis=0)
    tracking = o.track_weights @ squares[:tracked]
    return np.where(tracking > 0, tracking, _LIMIT_SHARE * o.limit_weights @ squares[tracked:])


def _dead_times(responses: Array) -> Array:
    """The samples until each response gathers half its greatest pace, which counts small lags too."""
    pace = np.abs(np.diff(responses, axis=0, prepend=0))
    return np.argmax(pace >= pace.max(axis=0) / 2, axis=0)


def _lightest(loop: "_Loop", factors: Array, allowed: float) -> tuple[float, bool]:
    """And whether it is calm; if none is, nearly the calmest. Interpolated, so that a search sees it change smoothly."""
    echoes: list[float] = []
    for factor in factors:
        echoes.append(loop.echo(factor))
        if echoes[-1] <= allowed:
            break
    if np.isinf(min(echoes)):
        return 1.0, False
    if not (is_calm := echoes[-1] <= allowed):
        allowed = _NEARLY * min(echoes)
    i = next(i for i, echo in enumerate(echoes) if echo <= allowed)
    if i == 0 or np.isinf(echoes[i - 1]):
        return float(factors[i]), is_calm
    share = (allowed - echoes[i]) / (echoes[i - 1] - echoes[i])
    return float(factors[i] * (factors[i - 1] / factors[i]) ** share), is_calm


class _Loop:
    """The controller without its limits, by frequency. Signals and inputs are scaled by their cost, so units drop out."""

    def __init__(self, o: Objective, responses: Array, scale: Array, correction: Correction) -> None:
        scale = np.where(scale > 0, scale, 1.0)
        steps = responses * np.sqrt(o.track_weights)[:, None] / np.sqrt(scale)
        (length, _, self.inputs), horizon = steps.shape, o.horizon
        self.is_auto, self.given = np.tile(o.is_auto, o.moves), np.tile(o.move_weights / scale, o.moves)
        padded = np.concatenate([np.zeros((o.moves, *steps.shape[1:])), steps])
        self.effect = np.hstack(
            [padded[o.moves - j : o.moves - j + horizon].reshape(-1, self.inputs) for j in range(o.moves)]
        )
        sums = np.kron(np.tri(o.moves), np.eye(self.inputs))
        held = np.outer(np.append(np.ones(o.moves - 1), horizon - o.moves + 1), o.level_weights / scale)
        self.pull = sums.T @ (held.reshape(-1, 1) * sums)
        # Just outside the unit circle, where an integrator is finite too.
        omega = np.append(0, np.geomspace(0.05 / length, np.pi, _FREQUENCIES))
        s = 0.5 / length + 1j * omega
        back = np.exp(-s)[:, None, None]
        self.difference = 1 - back
        pulses = np.diff(steps, axis=0, prepend=0)
        powers = np.exp(-np.outer(s, np.arange(1, length + 1)))
        bends = np.diff(pulses, axis=0, prepend=0)  # beyond its end, a response keeps its last slope
        model = np.tensordot(powers, bends, 1) / self.difference
        # What the inputs so far do to each step of the horizon.
        free, ahead = [], model
        for k in range(horizon):
            ahead = ahead / back - pulses[k]
            free.append(ahead + steps[k] * back)
        self.free, self.back = np.concatenate(free, axis=1), back
        lag, gain, drift = self.difference[:, 0], correction.offset, correction.drift
        offset = back[:, 0] * drift / lag**2 + gain / lag
        coming = offset[:, None] + np.arange(1, horizon + 1)[:, None] * (drift / lag)[:, None]
        self.expected = (coming / (1 - gain + offset)[:, None])[::2]
        self.errors = _model_errors(model, omega, _dead_times(steps[: 3 * horizon]) + 1)[:, ::2]

    def echo(self, factor: float) -> float:
        """How much of a model error comes back reversed, at the worst frequency and for the worst error."""
        n, weights = self.inputs, np.where(self.is_auto, factor, self.given)
        inverse = np.linalg.pinv(self.effect.T @ self.effect + self.pull + np.diag(weights), hermitian=True)[
            :n
        ]
        law = inverse @ self.effect.T
        own = self.difference * np.eye(n) + law @ self.free + self.back * (inverse @ self.pull[:, :n])
        turns = np.unwrap(np.angle(np.linalg.det(own)))
        if abs(turns[-1] - turns[0]) > np.pi / 2:  # unstable even on its own model
            return np.inf
        feedback = np.einsum("jki,fki->fji", law.reshape(n, *self.expected.shape[1:]), self.expected)
        return float(-np.linalg.eigvals(np.linalg.solve(own[::2], feedback) @ self.errors).real.min())


def _model_errors(model: Array, omega: Array, delays: Array) -> Array:
    """plant − model, as case × frequency × signal × input."""
    shape = model.shape[1:]
    signs = [(np.full(shape, gain), np.full(shape, delay)) for gain in (1, -1) for delay in (1, -1)]
    rng = np.random.default_rng(0)
    for _ in range(_PATTERNS // 2 if model[0].size > 1 else 0):
        gains, late = rng.choice([-1.0, 1.0], (2, *shape))
        # Errors that could reverse the plant's steady response are beyond any weight, so they are cut down.
        reach = np.abs(np.linalg.eigvals(np.linalg.pinv(model[0]) @ (gains * model[0]))).max()
        signs += [(side * gains / max(1, reach), side * late) for side in (1, -1)]
    phase = -1j * _DELAY_ERROR * omega[:, None, None] * delays
    return np.array([model * ((1 + _GAIN_ERROR * gain) * np.exp(phase * late) - 1) for gain, late in signs])
