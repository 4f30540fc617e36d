"""MPC steps on which the SQP fails, rescued by SLSQP and by IPOPT."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import casadi as ca
import numpy as np
import tomlkit

import tunewright
from benchmarks.common import print_table
from benchmarks.mpc import REACTOR as VAN_DER_VUSSE
from benchmarks.solvers.common import BROKEN, QUIET, Solved
from engines.mpc.episode import Episode
from engines.mpc.planner import Planner
from tunewright.base.arrays import Array

STEPS = 60  # of each kind


class Plant(NamedTuple):
    equations: str
    sample_time: float
    states: dict[str, tuple[float, float]]  # the range that each is drawn from
    inputs: dict[str, tuple[float, float]]
    tracked: str
    limited: list[str]


PLANTS = {
    "Igniting reactor": Plant(
        "k = 7.2e10*exp(-8750/T)\nder(c) = 1 - c - k*c\nder(T) = 350 - T + 209*k*c + 2.09*(Tc - T)",
        0.05,
        {"c": (0.3, 0.9), "T": (320, 355)},
        {"Tc": (270, 320)},
        "c",
        ["T"],
    ),
    "Van der Vusse": Plant(
        VAN_DER_VUSSE.replace("T0", "104.9"),
        0.005,
        {"cA": (1, 3.5), "cB": (0.6, 1.2), "T": (100, 120), "TK": (95, 120)},
        {"F": (3, 35), "QK": (-9000, 0)},
        "cB",
        ["cB", "T"],
    ),
    "Runaway": Plant("der(y) = (y*y - u)/4", 1, {"y": (-0.5, 1.5)}, {"u": (0, 4)}, "y", ["y"]),
    "Emptying tanks": Plant(
        "der(a) = (u - sqrt(a))/4\nder(b) = (sqrt(a) - v*sqrt(b))/4",
        1,
        {"a": (0.1, 2), "b": (0.1, 2)},
        {"u": (0, 2), "v": (0, 2)},
        "b",
        ["a", "b"],
    ),
    "Titration": Plant(
        "der(x) = (u*u*u - 0.3 - x)/4\npH = 7 + 4*tanh(8*x)",
        1,
        {"x": (-0.3, 0.3)},
        {"u": (0, 1)},
        "pH",
        ["pH"],
    ),
}


class NumericFunction(ca.Callback):
    """Values and slopes from Python, as a CasADi function; with `is_slopes`, its Jacobian."""

    def __init__(
        self,
        outcomes: Callable[[Array], tuple[Array, Array]],
        inputs: int,
        outputs: int,
        is_slopes: bool = False,
    ) -> None:
        super().__init__()
        self.outcomes, self.shape, self.is_slopes = outcomes, (outputs, inputs), is_slopes
        self._kept: list[NumericFunction] = []  # CasADi does not keep them alive
        self.construct("model", {})

    def get_n_in(self) -> int:
        return 1 + self.is_slopes

    def get_sparsity_in(self, i: int) -> Any:
        return ca.Sparsity.dense(self.shape[1 - i])

    def get_sparsity_out(self, _: int) -> Any:
        return ca.Sparsity.dense(self.shape[0], self.shape[1] if self.is_slopes else 1)

    def eval(self, arguments: list[Any]) -> list[Array]:
        return [self.outcomes(arguments[0].full().ravel())[self.is_slopes]]

    def has_jacobian(self) -> bool:
        return not self.is_slopes

    def get_jacobian(self, *_: Any) -> Any:
        self._kept.append(NumericFunction(self.outcomes, self.shape[1], self.shape[0], is_slopes=True))
        return self._kept[-1]


def plan_by_ipopt(planner: Planner, last: Array, references: Array) -> Array | None:
    """Stands in for `Planner.by_slsqp`."""
    p, o, n, slacks = planner, planner.objective, planner.size, len(planner.objective.floors)
    plan = p.feasible(np.tile(last, (o.moves, 1)), last)

    def outcomes(x: Array) -> tuple[Array, Array]:
        residuals, jacobian, limited, slopes = p.linearise(
            (x * p.spans).reshape(plan.shape), last, references
        )
        return np.append(residuals @ residuals, limited), np.vstack([2 * residuals @ jacobian, slopes])

    if not np.isfinite(outcomes(plan.ravel() / p.spans)[1]).all():
        return None
    model = NumericFunction(outcomes, n, 1 + len(p.limited))
    x, slack = ca.MX.sym("x", n), ca.MX.sym("slack", slacks)
    found, marks = model(x), ca.DM(np.eye(slacks)[p.limited]) @ slack
    rows = ca.vertcat(ca.DM(p.differences) @ x, *([found[1:] + marks, found[1:] - marks] if slacks else []))
    task = {"x": ca.vertcat(x, slack), "f": found[0] + ca.dot(o.limit_weights, slack + slack**2), "g": rows}
    options = {"print_level": 0, "sb": "yes", "max_iter": 60, "tol": 1e-6, "acceptable_tol": 1e-3}
    options["hessian_approximation"] = "limited-memory"
    solver = ca.nlpsol("moves", "ipopt", task, QUIET | {"ipopt": options})
    before, free = np.append(last, np.zeros(n - len(last))), np.full(len(p.limited), np.inf)
    answer = solver(
        x0=np.append(plan.ravel() / p.spans, np.zeros(slacks)),
        lbx=np.append(p.lower / p.spans, np.zeros(slacks)),
        ubx=np.append(p.upper / p.spans, np.where(o.is_hard, 0, np.inf)),
        lbg=np.concatenate([(before - p.rates) / p.spans, o.floors[p.limited], -free]),
        ubg=np.concatenate([(before + p.rates) / p.spans, free, o.ceilings[p.limited]]),
    )
    return (answer["x"].full()[:n, 0] * p.spans).reshape(plan.shape) if solver.stats()["success"] else None


def episode_of(plant: Plant, horizon: int, moves: int) -> Episode:
    """The controller on the compiled model, as a short simulation leaves it."""
    controller = {"kind": "mpc", "horizon": horizon, "moves": moves, "correction": "none"}
    case = {
        "format": 1,
        "plant": {
            "equations": plant.equations,
            "sample_time": plant.sample_time,
            "inputs": {name: sum(ends) / 2 for name, ends in plant.inputs.items()},
            "start": {name: sum(ends) / 2 for name, ends in plant.states.items()},
        },
        "controller": controller
        | {
            "track": {plant.tracked: {"reference": 0.5}},
            "manipulate": {name: {"min": low, "max": high} for name, (low, high) in plant.inputs.items()},
            "limit": {name: {"max": 1e3} for name in plant.limited},
        },
        "sequence": [{"name": "wait", "blocks": [{"do": "wait", "time": plant.sample_time}]}],
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(Episode, "run", autospec=True, side_effect=Episode.run) as run,
    ):
        (path := Path(folder) / "case.toml").write_text(tomlkit.dumps(case), encoding="utf-8")
        tunewright.simulate(path)
    return run.call_args.args[0]


def drawn_step(plant: Plant, episode: Episode, rng: Any) -> tuple[Planner, Array, Array] | None:
    """A random state, tuning and last plan. The limits lie close around what some plan does, most of them outside it."""
    o, belief, count = episode.objective, episode.belief, len(plant.limited)
    belief.present.put("states", rng.uniform(*np.array(list(plant.states.values())).T))
    belief.expect(0, {})

    def inputs(*shape: int) -> Array:
        return o.lower + o.spans * np.clip(rng.uniform(-0.1, 1.1, (*shape, len(o.spans))), 0, 1)

    o, last = replace(o, rates=o.spans * rng.choice([0.1, 0.3, np.inf])), inputs()
    witness = Planner(o, belief.predict, episode.rig.solvers).feasible(inputs(o.moves), last)
    outputs = belief.predict(witness[None])[0]
    if not np.isfinite(outputs).all():
        return None
    ranges = np.ptp(outputs, axis=0) + 1e-3
    room, sides = ranges[1:] * rng.uniform(-0.05, 0.3, (2, count)), rng.integers(3, size=count)
    o = replace(
        o,
        track_weights=np.array([10 ** rng.uniform(-2, 3)]),
        move_weights=10 ** rng.uniform(-3, 1, len(last)) / o.spans**2,
        floors=np.where(sides == 0, -np.inf, outputs[:, 1:].min(axis=0) - room[0]),
        ceilings=np.where(sides == 1, np.inf, outputs[:, 1:].max(axis=0) + room[1]),
        is_hard=rng.random(count) < 0.7,
    )
    planner = Planner(o, belief.predict, episode.rig.solvers)
    planner.plan = inputs(o.moves) if rng.random() < 0.7 else None
    return planner, last, np.full((o.horizon, 1), outputs[-1, 0] + ranges[0] * rng.normal())


def failed_steps(
    plant: Plant, seed: int, count: int, is_qp_broken: bool
) -> Iterator[tuple[Planner, Array, Array]]:
    """Steps on which `Planner.move` calls its fallback. Each holds only until the next is drawn."""
    rng, episodes = (
        np.random.default_rng([seed, is_qp_broken]),
        [episode_of(plant, *shape) for shape in ((10, 3), (20, 6))],
    )
    while count:
        if (step := drawn_step(plant, episodes[count % 2], rng)) is None:
            continue
        with (
            patch.object(Planner, "by_slsqp", return_value=None) as fallback,
            patch.object(Planner, "step", (lambda *_: None) if is_qp_broken else Planner.step),
        ):
            step[0].move(*step[1:], True)
        if fallback.called:
            count -= 1
            yield step


def rescued(solve: Any, planner: Planner, last: Array, references: Array) -> Solved:
    """The plan is judged as it would be applied, by a prediction of its own."""
    began, o = time.perf_counter(), planner.objective
    with np.errstate(all="ignore"):
        plan = solve(planner, last, references)
        seconds = time.perf_counter() - began
        if plan is None:
            return Solved(False, np.nan, 0.0, seconds)
        residuals, _, limited, _ = planner.linearise(planner.feasible(plan, last), last, references)
    excess = planner.excesses(limited) / np.abs(limited).reshape(o.horizon, -1).max(axis=0)
    return Solved(True, planner.cost(residuals, limited), excess[o.is_hard].max(initial=0), seconds)


def rescues(plant: Plant, seed: int, count: int, is_qp_broken: bool) -> list[tuple[Solved, Solved]]:
    """How ours and IPOPT did on each step."""
    return [
        (rescued(Planner.by_slsqp, *step), rescued(plan_by_ipopt, *step))
        for step in failed_steps(plant, seed, count, is_qp_broken)
    ]


def rescue_row(name: str, pairs: list[tuple[Solved, Solved]]) -> list[object]:
    ours, theirs = (Solved(*np.array(each).T) for each in zip(*pairs, strict=True))
    own, other = ours.is_solved > 0, theirs.is_solved > 0
    ratios = (ours.cost / theirs.cost)[own & other]
    counts = other, own & other, own & ~other, ~(ours.excess <= BROKEN), ratios > 1.01, ratios < 0.99
    return [
        name,
        len(pairs),
        *(int(each.sum()) for each in counts),
        f"{np.median(ratios):.3f} / {ratios.max():.3f}" if len(ratios) else "",
        f"{1e3 * ours.seconds.mean():.0f} / {1e3 * theirs.seconds.mean():.0f}",
    ]


def mpc_table(first: int) -> None:
    found = {
        name + ", no QP" * is_qp_broken: rescues(plant, seed, STEPS, is_qp_broken)
        for is_qp_broken in (False, True)
        for seed, (name, plant) in enumerate(PLANTS.items(), first)
    }
    found["All"] = [pair for pairs in found.values() for pair in pairs]
    header = ["Plant", "Steps", "IPOPT rescues", "Of those, ours", "Ours alone", "Ours over a hard limit"]
    header += ["1% dearer", "1% cheaper", "Cost ratio, median / worst", "ms, ours / IPOPT"]
    print_table(header, [rescue_row(*each) for each in found.items()])
