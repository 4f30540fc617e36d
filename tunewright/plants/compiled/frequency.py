"""Each PID loop by frequency, with the other loops closed.

The plant is linearised where a sequence ends. Dead times are exact; sampling is a zero-order hold.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from tunewright.base.arrays import Array
from tunewright.equations.building import PID_MEMORY
from tunewright.equations.graph import ARGUMENTS, LOOP_SIGNALS, Graph
from tunewright.plants.compiled.implicit import SYMBOLIC
from tunewright.plants.interface import LoopResponse

_FREQUENCIES = 700
_FEW_STATES = 24  # up to here dense solves are quicker
_ENTRIES_AT_ONCE = 200_000
_UNSEEN_GROWTH = 1e-3  # over a whole sequence; slower growth does not count as instability
_OPEN_LOOP = 1e-9  # a sensitivity this near 1 everywhere belongs to a controller that closes no loop


@lru_cache(maxsize=16)
def _linearisation(graph: Graph) -> Any:
    """Slopes of (rates, delay inputs, the controllers' signals) by (states, delay outputs, controller outputs)."""
    given = {name: ca.SX.sym(name, graph.size(name)) for name in ARGUMENTS}
    arguments = [given[name] if name != "through" else ca.SX.zeros(given[name].shape) for name in ARGUMENTS]
    signals, settings = graph.loops(*arguments)
    effects = ca.vertcat(*graph.rate(*arguments), ca.vec(signals))
    causes = ca.vertcat(
        given["states"], given["past"], given["memory"][: PID_MEMORY * signals.shape[0] : PID_MEMORY]
    )
    return ca.Function(
        "linear", list(given.values()), [ca.jacobian(effects, causes), settings, graph.lengths(*arguments)]
    )


def _response(a: Array, b: Array, s: Array) -> Array:
    """(sI - a)⁻¹ b at each s."""
    if len(a) <= _FEW_STATES:
        return np.linalg.solve(s[:, None, None] * np.eye(len(a)) - a, b[None])
    from scipy import sparse
    from scipy.sparse.linalg import splu

    # Many frequencies as one sparse system, whose cost grows only as the number of stages does.
    found, matrix = [], sparse.csc_array(a)
    for part in np.array_split(s, min(len(s), 1 + len(s) * (matrix.nnz + len(a)) // _ENTRIES_AT_ONCE)):
        joined = sparse.diags_array(np.repeat(part, len(a))) - sparse.kron(
            sparse.eye_array(len(part)), matrix
        )
        found.append(splu(joined.tocsc()).solve(np.tile(b, (len(part), 1)).astype(complex)))
    return np.concatenate(found).reshape(len(s), *b.shape)


def _slopes_at(graph: Graph, final: Mapping[str, Array]) -> list[Array]:
    """The linearisation, the controllers' settings, and the lengths of the delays."""
    # A delay shorter than a step has its value split between `past` and `through`; at rest it is its input.
    with SYMBOLIC:
        fed = graph.rate(*(final[name] for name in ARGUMENTS))[1].full().ravel()
        point = dict(final) | {
            "through": 0 * final["through"],
            "past": final["past"] + final["through"] * fed,
        }
        return [each.full() for each in _linearisation(graph)(*(point[name] for name in ARGUMENTS))]


def _pid_responses(settings: Array, s: Array) -> list[Array]:
    """From each of LOOP_SIGNALS to the output of each sampled controller with its hold, as s × controller."""
    kp, ti, td, b, c, n, scan = settings.T
    z = np.exp(s[:, None] * scan)
    hold, reset = (1 - 1 / z) / (s[:, None] * scan), np.divide(scan, ti, out=0 * ti, where=ti > 0)
    integral, derivative = reset / (z - 1), td * (1 - 1 / z) / (scan + td / n * (1 - 1 / z))
    gains = (
        kp * (b + integral + c * derivative),
        -kp * (1 + integral + derivative),
        1,
        np.minimum(reset, 1) / (z - 1),
    )
    return [hold * gain for gain in gains]


def loop_responses(graph: Graph, final: Mapping[str, Array], duration: float) -> dict[str, LoopResponse]:
    """By controller, for those that close a loop. `final` holds the graph's arguments."""
    system, dt = graph.system, graph.sample_time
    if not (pids := list(system.elements("pid"))):
        return {}
    slopes, settings, lengths = _slopes_at(graph, final)
    lengths = np.minimum(lengths.ravel(), duration + 2 * dt)  # a longer delay never arrives
    if not np.isfinite(slopes).all():
        return {}
    n, delays = graph.size("states"), len(lengths)
    shift = _UNSEEN_GROWTH / max(duration, dt)  # just right of the axis, which also passes integrators by
    omega = np.append(0, np.geomspace(shift / 10, np.pi / dt, _FREQUENCIES))
    s = shift + 1j * omega
    plant = slopes[n:, :n] @ _response(slopes[:n, :n], slopes[:n, n:], s) + slopes[n:, n:]
    fed, signals = plant[:, :delays], np.split(plant[:, delays:], len(LOOP_SIGNALS), axis=1)
    controllers = sum(
        gain[..., None] * each for gain, each in zip(_pid_responses(settings, s), signals, strict=True)
    )
    closing = np.eye(delays + len(pids)) - np.concatenate(
        [np.exp(-s[:, None] * lengths)[..., None] * fed, controllers], 1
    )

    # Nyquist: each unstable pole of the plant must be undone by half a turn.
    turns = np.unwrap(np.angle(np.linalg.slogdet(closing)[0]))
    unstable_poles = np.count_nonzero(np.linalg.eigvals(slopes[:n, :n]).real > shift)
    is_stable = bool(np.round(unstable_poles - (turns[-1] - turns[0]) / np.pi) <= 0)
    sensitivities = np.linalg.inv(closing).diagonal(axis1=1, axis2=2)[:, delays:]
    return {
        system.label(pid): LoopResponse(omega[1:], sensitivity[1:], is_stable)
        for pid, sensitivity in zip(pids, sensitivities.T, strict=True)
        if np.abs(sensitivity - 1).max() > _OPEN_LOOP
    }
