"""ISOPE's modified problems, and its whole runs, by SLSQP and by IPOPT."""

import time
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any
from unittest.mock import patch

import casadi as ca
import numpy as np
import tomlkit

import tunewright
from benchmarks.common import print_table
from benchmarks.isope import REACTOR, reactor_case, ridge_case, run_case
from benchmarks.solvers.common import BROKEN, QUIET, Solved
from engines.isope.problem import _ON_BOUND, _STAY, PENALTY, Correction, Problem
from tunewright.base.arrays import Array

RIDGES, STARTS, AWKWARD = 10, 2, 12  # of each kind
WORSE = 1e-5  # of the cost's size; the default tolerance of a run is a hundred times that


@cache
def modified_ipopt(problem: Problem) -> Any:
    """The modified problem over the set-points, the states and the slacks at once."""
    model, count = problem.model, len(problem.levels)
    n, m = len(model.names), len(problem.sizes)
    x, z, slack = ca.SX.sym("x", n), ca.SX.sym("z", len(model.start)), ca.SX.sym("slack", count)
    given = [ca.SX.sym("p", size) for size in (len(model.written), n, m, m * n, m * n * n, count, m, 1)]
    adapted, centre, offset, slopes, curvature, levels, sizes, cost_size = given
    d = x - centre
    y = model.output(z, x, adapted) + offset + ca.reshape(slopes, n, m).T @ d
    y += ca.reshape(curvature, n * n, m).T @ ca.vec(d @ d.T) / 2
    excess = [
        (problem.sides[k] * y[int(j)] - levels[k]) / sizes[int(j)] - slack[k]
        for k, j in enumerate(problem.limited)
    ]
    cost = model.cost(z, x, adapted, y)[0] / cost_size + PENALTY * ca.sum1(slack) + _STAY * ca.sumsqr(d)
    rules = ca.densify(ca.vertcat(model.balance(z, x, adapted)[0], *excess))
    task = {"x": ca.vertcat(x, z, slack), "p": ca.vertcat(*given), "f": cost, "g": rules}
    options = {"print_level": 0, "sb": "yes", "max_iter": 100, "tol": 1e-9, "mu_init": 1e-3}
    return ca.nlpsol("modified", "ipopt", task, QUIET | {"calc_lam_p": False, "ipopt": options})


def solve_by_ipopt(problem: Problem, c: Correction, reach: Array) -> tuple[Array, float, bool]:
    """Stands in for `Problem.solve`."""
    model, count, solver = problem.model, len(problem.levels), modified_ipopt(problem)
    lower, upper = np.maximum(c.centre - reach, 0), np.minimum(c.centre + reach, 1)
    z, free = model.rest(c.centre), np.full(len(model.start), np.inf)
    given = [model.adapted, c.centre, c.offset, c.slopes.ravel(), c.curvature.ravel()]
    found = solver(
        x0=np.concatenate([c.centre, z, np.zeros(count)]),
        p=np.concatenate([*given, problem.levels - problem.margins, problem.sizes, [problem.cost_size]]),
        lbx=np.concatenate([lower, -free, np.zeros(count)]),
        ubx=np.concatenate([upper, free, np.full(count, np.inf)]),
        lbg=np.concatenate([np.zeros(len(z)), np.full(count, -np.inf)]),
        ubg=0,
    )
    x = np.clip(np.nan_to_num(found["x"].full()[: len(lower), 0]), lower, upper)
    x = np.where(x < _ON_BOUND, 0.0, np.where(x > 1 - _ON_BOUND, 1.0, x))
    gain, is_solved = problem.expected(c.centre, c) - problem.expected(x, c), bool(solver.stats()["success"])
    return (x, gain, is_solved) if gain > 0 else (c.centre, 0.0, is_solved)


def judged(solve: Any, problem: Problem, c: Correction, reach: Array) -> tuple[Solved, Any]:
    began = time.perf_counter()
    x, _, is_solved = answer = solve(problem, c, reach)
    seconds, y = time.perf_counter() - began, problem.model.outputs(x) + c.at(x)
    passed = np.maximum(problem.excess(y) + problem.margins, 0) / problem.sizes[problem.limited]
    cost = problem.model.cost_of(x, y)[0] / problem.cost_size + _STAY * np.sum((x - c.centre) ** 2)
    return Solved(is_solved, cost + PENALTY * passed.sum(), passed.sum(), seconds), answer


def modified_problems(
    case: dict[str, Any], seed: int
) -> tuple[tunewright.Result, list[tuple[Solved, Solved]]]:
    """A run led by IPOPT, and how ours and IPOPT did on each problem that it met."""
    pairs, own = [], Problem.solve

    def both(*given: Any) -> Any:
        theirs, answer = judged(solve_by_ipopt, *given)
        pairs.append((judged(own, *given)[0], theirs))
        return answer

    with patch.object(Problem, "solve", both):
        return run_case(case, seed), pairs


def awkward_case(seed: int) -> dict[str, Any]:
    """Three to five set-points, a wavy objective and two limits. The model's states are ten decades apart in size,
    and by turns it has a root, a kink or a region where it is undefined."""
    rng = np.random.default_rng(seed)
    names = [f"u{i}" for i in range(rng.integers(3, 6))]

    def mix() -> str:
        return " + ".join(f"({rng.normal():.3f})*{name}" for name in names)

    bowl = " + ".join(f"({name} - {rng.uniform(0, 1.1):.3f})**2" for name in names)
    quirk = ("0", "-0.3*sqrt(u0)", "0.5*abs(u0 - u1)", "-0.1*log(1.02 - u0)")[seed % 4]
    first, second, wave = mix(), mix(), mix()
    shared = f"der(a) = 1e6*({first} + u0*u1) - a\nder(b) = 1e-4*({second}) - b - 1e7*b**3\n"
    inputs = {name: round(float(rng.uniform(0.1, 0.9)), 3) for name in names}
    return {
        "format": 1,
        "plant": {
            "equations": f"{shared}J = {bowl} + 0.3*sin(2*({wave})) + a/5e6 + {quirk}",
            "sample_time": 1,
            "inputs": inputs,
        },
        "model": {
            "equations": f"{shared}J = c + 0.7*({bowl}) + 0.2*sin(3*({wave})) + {quirk}",
            "parameters": {"c": 1.0},
            "inputs": inputs,
        },
        "variables": {name: {"min": 0, "max": 1} for name in names},
        "engine": {
            "name": "isope",
            "minimise": "J",
            "measured": ["J", "a", "b"],
            "adapt": ["c"],
            "settle": 40,
        }
        | {"limits": {"a": {"max": 5e5}, "b": {"min": -3e-5}}},
    }


def isope_cases(first: int) -> Iterator[tuple[str, dict[str, Any], int]]:
    for path in sorted(REACTOR.parent.glob("rto-*.toml")):
        for seed in (0, first + 1):
            yield path.stem, tomlkit.parse(path.read_text(encoding="utf-8")).unwrap(), seed
    for seed, kind in enumerate(list(product((True, False), repeat=3)) * STARTS, first):
        case, start = reactor_case(*kind), np.random.default_rng(seed).uniform([3, 70], [7, 100])
        case["plant"]["inputs"] = dict(zip(("FB", "T"), start.tolist(), strict=True))
        yield "Williams-Otto, random starts", case, seed
    for seed, is_mechanistic in product(range(first, first + RIDGES), (True, False)):
        yield "Random tanks", ridge_case(seed, is_mechanistic)[0], seed
    for seed in range(first, first + AWKWARD):
        yield "Awkward plants", awkward_case(seed), seed


def problem_row(name: str, pairs: list[tuple[Solved, Solved]]) -> list[object]:
    ours, theirs = (Solved(*np.array(each).T) for each in zip(*pairs, strict=True))
    loss = ours.cost - theirs.cost
    counts = loss > WORSE, loss < -WORSE, ours.excess > theirs.excess + BROKEN, ours.is_solved == 0
    return [
        name,
        len(pairs),
        *(int(each.sum()) for each in (*counts, theirs.is_solved == 0)),
        f"{loss.max():.1e}",
        f"{1e3 * ours.seconds.mean():.1f} / {1e3 * theirs.seconds.mean():.1f}",
    ]


def run_differences(case: dict[str, Any], ours: Any, theirs: Any) -> list[float]:
    """In set-points as % of the range, in changes, in findings, and the objective lost as % of its size."""
    spans = {name: each["max"] - each["min"] for name, each in case["variables"].items()}
    sign = 1 if "maximise" in case["engine"] else -1
    size = max(abs(theirs.objective), abs(theirs.initial_objective))
    return [
        max(100 * abs(ours.parameters[name] - theirs.parameters[name]) / spans[name] for name in spans),
        ours.setpoint_changes != theirs.setpoint_changes,
        [each.code for each in ours.findings] != [each.code for each in theirs.findings],
        100 * sign * (theirs.objective - ours.objective) / size,
    ]


def isope_tables(first: int) -> None:
    problems: dict[str, list[tuple[Solved, Solved]]] = {}
    runs: dict[str, list[list[float]]] = {}
    for name, case, seed in isope_cases(first):
        theirs, pairs = modified_problems(case, seed)
        problems.setdefault(name, []).extend(pairs)
        runs.setdefault(name, []).append(run_differences(case, run_case(case, seed), theirs))
    header = ["Cases", "Problems", "Worse", "Better", "Further over a limit", "Failed", "IPOPT failed"]
    print_table(
        [*header, "Worst loss", "ms, ours / IPOPT"], [problem_row(*each) for each in problems.items()]
    )
    rows = []
    for name, found in runs.items():
        moved, changes, findings, lost = np.array(found).T
        counts = (int(each.sum()) for each in (moved < 0.1, changes, findings))
        rows.append([name, len(found), *counts, moved.max(), lost.max()])
    header = ["Cases", "Runs", "Same set-points", "Other count of changes", "Other findings"]
    print_table([*header, "Furthest apart, %", "Most objective lost, %"], rows)
