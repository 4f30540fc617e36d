"""Our MPC against do-mpc on the van der Vusse reactor: horizon 20, input bounds only."""

import tempfile
import time
import warnings
from pathlib import Path

import casadi as ca
import numpy as np

import tunewright
from benchmarks.common import print_table, seconds
from tunewright.case.rewriting import fresh_text

STEP, SAMPLES, MOVE_WEIGHTS = 0.005, 100, np.array([0.01, 1e-7])
START, FIRST_MOVE, WANTED = (
    {"cA": 2.1402, "cB": 1.0903, "T": 114.191, "TK": 112.907},
    [14.19, -1113.5],
    (0.95, 108),
)
REACTOR = """
k1 = 1.287e12*exp(-9758.3/(T + 273.15))
k3 = 9.043e9*exp(-8560/(T + 273.15))
der(cA) = F*(5.1 - cA) - k1*cA - k3*cA^2
der(cB) = -F*cB + k1*cA - k1*cB
der(T) = F*(T0 - T) - (4.2*k1*cA - 11*k1*cB - 41.85*k3*cA^2)/(0.9342*3.01) + 4032*0.215*(TK - T)/(0.9342*3.01*10)
der(TK) = (QK + 4032*0.215*(T - TK))/10
"""


def rates(x: ca.SX, u: ca.SX) -> ca.SX:
    from tunewright.case.schema import Plant
    from tunewright.equations.graph import build_graph

    graph = build_graph(Plant(equations=REACTOR, inputs={"F": 0.0, "QK": 0.0, "T0": 0.0}).system, STEP)
    return graph.rate(0, x, ca.vertcat(u, 104.9), [], [], [], [])[0]


def closed_loop_cost(states: np.ndarray, inputs: np.ndarray) -> float:
    moves = np.diff(inputs, axis=0, prepend=[FIRST_MOVE])
    return float(
        np.sum(100 * (states[:, 1] - WANTED[0]) ** 2 + 0.1 * (states[:, 2] - WANTED[1]) ** 2)
        + np.sum(MOVE_WEIGHTS * moves**2)
    )


def ours(folder: Path) -> tuple[float, float]:
    """The time includes simulating the plant; do-mpc's does not."""
    bounds = {
        "F": {"min": 3, "max": 35, "move_weight": 0.01},
        "QK": {"min": -9000, "max": 0, "move_weight": 1e-7},
    }
    track = {"cB": {"reference": WANTED[0], "weight": 100}, "T": {"reference": WANTED[1], "weight": 0.1}}
    inputs = {"F": FIRST_MOVE[0], "QK": FIRST_MOVE[1], "T0": 104.9}
    content = {
        "plant": {"sample_time": STEP, "equations": REACTOR, "inputs": inputs, "start": START},
        "controller": {"kind": "mpc", "horizon": 20, "moves": 20, "track": track, "manipulate": bounds},
        "sequence": [{"name": "change", "blocks": [{"do": "wait", "time": STEP * (SAMPLES - 1)}]}],
    }
    (folder / "case.toml").write_text(fresh_text(content))
    case = tunewright.load(folder / "case.toml")
    signals = tunewright.simulate(case).signals
    cost = closed_loop_cost(
        *(np.column_stack([signals[name] for name in names]) for names in (START, ("F", "QK")))
    )
    return seconds(lambda: tunewright.simulate(case)) / SAMPLES, cost


def theirs() -> tuple[float, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc

    model = do_mpc.model.Model("continuous")
    x, u = model.set_variable("_x", "x", (4, 1)), model.set_variable("_u", "u", (2, 1))
    model.set_rhs("x", rates(x, u))
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = 20, STEP
    mpc.settings.supress_ipopt_output()
    error = 100 * (model.x["x"][1] - WANTED[0]) ** 2 + 0.1 * (model.x["x"][2] - WANTED[1]) ** 2
    mpc.set_objective(mterm=error, lterm=error)
    mpc.set_rterm(u=MOVE_WEIGHTS * np.array([1, 100]) ** 2)  # its move weights act on scaled inputs
    mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = np.array([1, 1, 100, 100]), np.array([1, 100])
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = np.array([3, -9000]), np.array([35, 0])
    mpc.setup()
    mpc.x0, mpc.u0 = (state := np.array(list(START.values()))), np.array(FIRST_MOVE)
    mpc.set_initial_guess()
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 2)
    plant = ca.integrator("plant", "cvodes", {"x": x, "p": u, "ode": rates(x, u)}, 0, STEP, {"reltol": 1e-9})
    states, inputs, took = [], [], 0.0
    for _ in range(SAMPLES):
        began = time.perf_counter()
        inputs.append(mpc.make_step(state).ravel())
        took += time.perf_counter() - began
        states.append(state)
        state = plant(x0=state, p=inputs[-1])["xf"].full().ravel()
    return took / SAMPLES, closed_loop_cost(np.array(states), np.array(inputs))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (our_time, our_cost), (their_time, their_cost) = ours(Path(folder)), theirs()
    row = [
        1e3 * our_time,
        1e3 * their_time,
        f"{their_time / our_time:.1f}×",
        f"{our_cost:.4f}",
        f"{their_cost:.4f}",
    ]
    print_table(
        ["Tunewright, ms a step", "do-mpc, ms a step", "Ratio", "Our closed-loop cost", "do-mpc's"], [row]
    )
