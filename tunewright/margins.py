"""How much more gain and dead time each PID loop survives, with the other loops closed.

The plant is linearised where a sequence ends. Dead times are exact; sampling is a zero-order hold.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from tunewright.arrays import Array
from tunewright.equations.graph import ARGUMENTS, DERIVATIVE_FILTER, PID_MEMORY, Graph
from tunewright.simulation.implicit import SYMBOLIC

_FREQUENCIES = 700
UNSTABLE = 1000.0  # stands for the sensitivity of a loop that has no margin at all


class Margin(NamedTuple):
    gain: float  # the factor by which the process gain may grow
    delay: float  # the dead time that may be added
    sensitivity: float  # the peak of |1 / (1 + L)|


@lru_cache(maxsize=16)
def _linearisation(graph: Graph) -> Any:
    """Slopes of (rates, delay inputs, set-points, measurements) by (states, delay outputs, controller outputs)."""
    given = {name: ca.SX.sym(name, graph.size(name)) for name in ARGUMENTS}
    arguments = [given[name] if name != "through" else ca.SX.zeros(given[name].shape) for name in ARGUMENTS]
    loops = graph.loops(*arguments)
    effects = ca.vertcat(*graph.rate(*arguments), loops[:, 0], loops[:, 1])
    causes = ca.vertcat(given["states"], given["past"], given["memory"][::PID_MEMORY])
    return ca.Function("linear", list(given.values()), [ca.jacobian(effects, causes), loops[:, 2:]])


def _response(a: Array, b: Array, s: Array) -> Array:
    """(sI - a)⁻¹ b at each s."""
    if len(a) <= 24:
        return np.linalg.solve(s[:, None, None] * np.eye(len(a)) - a, b[None])
    from scipy.linalg import schur, solve_triangular

    triangle, basis = schur(a, "complex")
    pushed = basis.conj().T @ b
    return basis @ np.array(
        [solve_triangular(each * np.eye(len(a)) - triangle, pushed, check_finite=False) for each in s]
    )


def loop_margins(
    graph: Graph, final: Mapping[str, Array], lengths: Array, duration: float
) -> dict[str, Margin]:
    """By controller, for those that close a loop. `final` holds the graph's arguments; `lengths` are times."""
    system, dt = graph.system, graph.sample_time
    if not (pids := list(system.elements("pid"))):
        return {}
    # A delay shorter than a step has its value split between `past` and `through`; at rest it is its input.
    with SYMBOLIC:
        point = dict(final) | {"through": 0 * final["through"]}
        point["past"] = (
            final["past"] + final["through"] * graph.rate(*(final[n] for n in ARGUMENTS))[1].full().ravel()
        )
        slopes, settings = (m.full() for m in _linearisation(graph)(*(point[name] for name in ARGUMENTS)))
    if not np.isfinite(slopes).all():
        return {}
    n, delays = graph.size("states"), len(lengths)
    # Just right of the axis, which passes integrators by and ignores growth too slow to show.
    shift = 1e-3 / max(duration, dt)
    omega = np.append(0, np.geomspace(shift / 10, np.pi / dt, _FREQUENCIES))
    s = shift + 1j * omega
    plant = slopes[n:, :n] @ _response(slopes[:n, :n], slopes[:n, n:], s) + slopes[n:, n:]
    fed, setpoints, measured = np.split(plant, [delays, delays + len(pids)], axis=1)
    kp, ti, td = settings.T
    z = np.exp(s * dt)[:, None]
    hold = (1 - 1 / z) / (s[:, None] * dt)
    proportional = hold * kp * (1 + np.divide(dt, ti, out=0 * ti, where=ti > 0) / (z - 1))
    derivative = hold * kp * td * (1 - 1 / z) / (dt + td / DERIVATIVE_FILTER * (1 - 1 / z))
    controllers = proportional[..., None] * setpoints - (proportional + derivative)[..., None] * measured
    closing = np.eye(delays + len(pids)) - np.concatenate(
        [np.exp(-s[:, None] * lengths)[..., None] * fed, controllers], 1
    )
    turns = np.unwrap(np.angle(np.linalg.slogdet(closing)[0]))
    unstable_poles = np.count_nonzero(np.linalg.eigvals(slopes[:n, :n]).real > shift)
    is_stable = unstable_poles - (turns[-1] - turns[0]) / np.pi < 0.5
    sensitivities = np.linalg.inv(closing).diagonal(axis1=1, axis2=2)[:, delays:]
    return {
        system.label(pid): _margin(omega[1:], sensitivity[1:]) if is_stable else Margin(0.0, 0.0, UNSTABLE)
        for pid, sensitivity in zip(pids, sensitivities.T, strict=True)
        if np.abs(sensitivity - 1).max() > 1e-9
    }


def _margin(omega: Array, sensitivity: Array) -> Margin:
    loop = 1 / sensitivity - 1
    size, phase = np.log(np.abs(loop) + 1e-300), np.unwrap(np.angle(loop))

    def where_zero(values: Array, of: Array) -> Array:
        i = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
        return of[i] + (of[i + 1] - of[i]) * values[i] / (values[i] - values[i + 1])

    at_half_turn = where_zero(np.cos(phase / 2), size)
    gains = np.exp(-np.append(at_half_turn, size[-1]))
    delays = np.mod(where_zero(size, phase) + np.pi, 2 * np.pi) / where_zero(size, omega)
    peak = min(float(np.abs(sensitivity).max()), UNSTABLE)
    return Margin(
        float(gains[gains > 1].min(initial=np.inf)), float(delays.min(initial=np.inf)), max(peak, 1.0)
    )
