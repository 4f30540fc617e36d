"""Seeded systems with switches and implicit equations, each with its answer from scipy's solver and event location."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from tunewright.case.schema import Plant
from tunewright.plants.compiled.solver import Solver

SAMPLES = 31


class Problem(NamedTuple):
    equations: str
    start: dict[str, float]
    sample_time: float
    truth: np.ndarray  # state × sample, in the order of `start`

    def error(self) -> float:
        """The worst, as a share of a state's range; infinite if the simulation fails."""
        solver = Solver(Plant(equations=self.equations, sample_time=self.sample_time, start=self.start))
        job = solver.job({}, self.start, self.sample_time * np.arange(SAMPLES)[None])
        found = solver.solve([job], list(self.start))[0].signals
        if found is None:
            return np.inf
        return float((np.abs(found - self.truth).max(axis=1) / np.ptp(self.truth, axis=1)).max())


def _follow(
    start: Any, dt: float, mode: Any, rates: Callable, exits: Callable, method: str = "DOP853"
) -> np.ndarray:
    """`exits(mode)` lists a function that falls through zero, and one that gives the next mode."""
    times, found, now, x = dt * np.arange(SAMPLES), [], 0.0, np.array(start, float)
    while len(found) < SAMPLES:
        events, choices = zip(*exits(mode), strict=True) if exits(mode) else ((), ())
        for event in events:
            event.terminal, event.direction = True, -1
        piece = solve_ivp(
            rates(mode),
            (now, times[-1]),
            x,
            method,
            None,
            True,
            list(events),
            rtol=1e-11,
            atol=1e-12,
            max_step=dt / 40,
        )
        now, x = piece.t[-1], piece.y[:, -1]
        found += [piece.sol(time) for time in times[len(found) :] if time <= now]
        if piece.status == 1:
            mode = next(choose for choose, hits in zip(choices, piece.t_events, strict=True) if len(hits))(
                now, x
            )
    return np.array(found).T


def _sum(factors: Any, names: list[str]) -> str:
    return " + ".join(f"{factor}*{name}" for factor, name in zip(factors, names, strict=True))


def relay(seed: int, stiffness: float = 0.0) -> Problem:
    """A forced linear plant with a relay, which crosses its surface, slides along it, and leaves it."""
    rng = np.random.default_rng(seed)
    a = (rng.normal(size=(3, 3)) * 0.4 - np.eye(3) * rng.uniform(0.8, 1.5, 3)).round(3)
    c, force, start = (rng.normal(size=3).round(3) for _ in range(3))
    b = (-c * rng.uniform(0.3, 1.5) * rng.choice([1, 1, 1, -0.3]) + 0.2 * rng.normal(size=3)).round(3)
    level, pace, dt = (
        round(rng.normal() * 0.2, 3),
        round(rng.uniform(0.3, 1.5), 3),
        rng.choice([0.3, 1.0, 2.5]),
    )
    if stiffness:  # the last state follows the first at once
        a[2], b[2], c[2], force[2] = [stiffness, 0, -stiffness], 0, 0, 0
    names = ["x1", "x2", "x3"]
    lines = [f"u = where({_sum(c, names)} > {level}, 1, -1)"]
    lines += [
        f"der({n}) = {_sum(a[i], names)} + {b[i]}*u + {force[i]}*sin({pace}*time)"
        for i, n in enumerate(names)
    ]

    def free(t: float, x: Any) -> Any:
        return a @ x + force * np.sin(pace * t)

    def needed(t: float, x: Any) -> float:
        return -(c @ free(t, x)) / (c @ b)

    def exits(mode: int) -> list:
        if mode == 0:
            return [
                (lambda t, x: 1 - needed(t, x), lambda t, x: 1),
                (lambda t, x: 1 + needed(t, x), lambda t, x: -1),
            ]
        return [
            (
                lambda t, x: mode * (c @ x - level) + 1e-11,
                lambda t, x: 0 if c @ b < 0 and abs(needed(t, x)) < 1 else -mode,
            )
        ]

    def rates(mode: int) -> Callable:
        return lambda t, x: free(t, x) + b * (mode or needed(t, x))

    truth = _follow(
        start, dt, 1 if c @ start > level else -1, rates, exits, "Radau" if stiffness else "DOP853"
    )
    return Problem("\n".join(lines), dict(zip(names, start.tolist(), strict=True)), float(dt), truth)


def stiff_relay(seed: int) -> Problem:
    return relay(seed, 10.0 ** (4 + seed % 4))


def thermostat(seed: int) -> Problem:
    """Hysteresis on a lagging sensor, which may cycle many times in a sample."""
    rng = np.random.default_rng(seed)
    lag, sensor, half, dt = (
        round(10 ** rng.uniform(*span), 3) for span in ((0.3, 1.3), (-1, 0), (-1.5, 0), (-0.5, 0.7))
    )
    equations = f"on = 1 - hysteresis(m, 20 - {half}, 20 + {half})\n{lag}*der(T) = 35*on + 5 - T\nder(m) = (T - m)/{sensor}"
    truth = _follow(
        [15, 15],
        dt,
        1,
        lambda on: lambda t, x: [(35 * on + 5 - x[0]) / lag, (x[0] - x[1]) / sensor],
        lambda on: [(lambda t, x: half + (20 - x[1] if on else x[1] - 20), lambda t, x: 1 - on)],
    )
    return Problem(equations, {"T": 15.0, "m": 15.0}, dt, truth)


def pulses(seed: int) -> Problem:
    """Doses far shorter than a sample, written in one of five ways. The answer is in closed form."""
    rng = np.random.default_rng(seed)
    dt = float(rng.choice([1, 10, 120]))
    period = dt * float(rng.choice([0.125, 0.25, 0.5, 1, 2, round(rng.uniform(0.1, 7), 3)]))
    width, middle = period * round(10 ** rng.uniform(-2, -0.5), 4), period * round(rng.uniform(0.2, 0.8), 3)
    way = seed % 5
    condition = (
        f"mod(time - {middle - width / 2}, {period}) < {width}",
        f"cos(2*pi*(time - {middle})/{period}) > {np.cos(np.pi * width / period)}",
        f"abs(time - {middle} - {period}*floor(time/{period})) < {width / 2}",
        f"time > {middle - width / 2} and not time > {middle + width / 2}",
        f"max(0, 1 - abs(time - {middle})/{width}) > 0.5",
    )[way]
    begins = middle - width / 2 + period * np.arange(int(SAMPLES * dt / period) + 1 if way < 3 else 1)
    times, lag = dt * np.arange(SAMPLES)[:, None], 9 * dt
    left = [np.exp(-np.maximum(times - edges, 0) / lag) for edges in (begins + width, begins)]
    return Problem(
        f"{lag}*der(y) + y = where({condition}, 1, 0)", {"y": 0.0}, dt, (left[0] - left[1]).sum(axis=1)[None]
    )


def implicit(seed: int) -> Problem:
    """Two tanks that meet in a junction, whose pressure only an equation gives, and which a check valve drains."""
    rng = np.random.default_rng(seed)
    k1, k2, k3, back, pace = rng.uniform(0.3, 2, 5).round(3)
    equations = f"""
        F1 = {k1}*(h1 - p)
        F2 + F2^3 = {k2}*(h2 - p)
        out = where(p > {back}, {k3}*(p - {back})^1.5, 0)
        F1 + F2 = out
        2*der(h1) = 1.2*sin({pace}*time/3) + 0.2 - F1
        der(h2) + F2 = 0.1
    """

    def flows(x: Any, p: float) -> tuple[float, float]:
        return k1 * (x[0] - p), brentq(lambda f: f + f**3 - k2 * (x[1] - p), -1e2, 1e2, xtol=1e-14)

    def rates(t: float, x: Any) -> list[float]:
        first, second = flows(
            x, brentq(lambda p: sum(flows(x, p)) - k3 * max(p - back, 0) ** 1.5, -50, 50, xtol=1e-14)
        )
        return [(1.2 * np.sin(pace * t / 3) + 0.2 - first) / 2, 0.1 - second]

    start = rng.uniform(0, 3, 2).round(3)
    truth = solve_ivp(rates, (0, SAMPLES - 1), start, "DOP853", np.arange(SAMPLES), rtol=1e-10, atol=1e-11).y
    return Problem(equations, {"h1": float(start[0]), "h2": float(start[1])}, 1.0, truth)


FAMILIES = {each.__name__: each for each in (relay, stiff_relay, thermostat, pulses, implicit)}
