"""The isope engine's set-point changes and shortfall: python -m benchmarks.isope [CASE.toml [K] | methods NOISE | logbook]

With a case, it prints that case's comparison of the methods, at the relaxation gain K if one is given. `methods`
compares them on random reactors. `logbook` runs manual trials with slips that are corrected later. With nothing,
it runs the default method on the Williams-Otto reactor from random starts, and judges it by a steady state that is
solved here. It does likewise on random reactors whose optimum lies on a narrow ridge.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from scipy.optimize import fsolve, minimize

import tunewright
from benchmarks.common import print_table
from tunewright.base.arrays import Array
from tunewright.base.questions import Question
from tunewright.engine.asking import proposal_in
from tunewright.engine.steering import Steering
from tunewright.runs.listing import read_run
from tunewright.runs.runner import execute

REACTOR = Path(__file__).parents[1] / "resources" / "examples" / "rto-williams-otto.toml"
PROFIT = "profit = (1143.38*xP + 25.92*xE)*(1.8275 + FB) - 76.23*1.8275 - 114.34*FB"
STARTS, RIDGES = 8, 40
COMPARED, BY_HAND = range(100, 105), range(100, 112)  # seeds


def true_reactor(feed: float, temperature: float) -> tuple[float, float]:
    """The profit and xG at steady state."""
    k = np.array([1.6599e6, 7.2117e8, 2.6745e12]) * np.exp(
        -np.array([6666.7, 8333.3, 11111]) / (temperature + 273.15)
    )
    yields = np.array([[-1, 0, 0], [-1, -1, 0], [2, -2, -1], [0, 2, 0], [0, 1, -0.5], [0, 0, 1.5]])
    fed = np.array([1.8275, feed, 0, 0, 0, 0])

    def balance(x: Array) -> Any:
        return fed - fed.sum() * x + 2105 * yields @ (k * [x[0] * x[1], x[1] * x[2], x[2] * x[4]])

    x = fsolve(balance, [0.1, 0.4, 0.02, 0.3, 0.1, 0.1], xtol=1e-11)
    return (1143.38 * x[4] + 25.92 * x[3]) * fed.sum() - 76.23 * 1.8275 - 114.34 * feed, x[5]


def best_profit(limit: float = 1.0) -> float:
    rule = {"type": "ineq", "fun": lambda u: 100 * (limit - true_reactor(*u)[1])}
    return -float(minimize(lambda u: -true_reactor(*u)[0], [5, 85], constraints=rule, method="SLSQP").fun)


def reactor_case(is_mechanistic: bool, is_limited: bool, is_noisy: bool) -> dict[str, Any]:
    case = tomlkit.parse(REACTOR.read_text(encoding="utf-8")).unwrap()
    engine = case["engine"]
    for key, is_kept in (("largest_move", False), ("limits", is_limited), ("noise", is_noisy)):
        if not is_kept:
            del engine[key]
    if not is_mechanistic:
        case["plant"]["equations"] += PROFIT
        case["model"] |= {
            "equations": "profit = top - 10*(FB - 5.5)**2 - 0.1*(T - 80)**2\nxG = waste",
            "parameters": {"top": 100.0, "waste": 0.05},
            "start": {},
        }
        engine |= {"measured": ["profit", "xG"], "adapt": ["top", "waste"]}
        engine |= {"noise": {"profit": 4.0, "xG": 0.0005}} if is_noisy else {}
    return case


def run_case(case: dict[str, Any], seed: int = 0) -> tunewright.Result:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "case.toml").write_text(tomlkit.dumps(case), encoding="utf-8")
        return tunewright.run(path, seed=seed)


def reactor_row(is_mechanistic: bool, is_limited: bool, is_noisy: bool) -> list[object]:
    best, runs = best_profit(0.08 if is_limited else 1.0), []
    for seed, start in enumerate(np.random.default_rng(0).uniform([3, 70], [7, 100], (STARTS, 2))):
        case = reactor_case(is_mechanistic, is_limited, is_noisy)
        case["plant"]["inputs"] = dict(zip(("FB", "T"), start.tolist(), strict=True))
        result = run_case(case, seed)
        profit, waste = true_reactor(*result.parameters.values())
        runs.append([result.setpoint_changes, 100 * (1 - profit / best), waste])
    middle, worst = np.median(runs, axis=0), np.max(runs, axis=0)
    return [
        "two reactions" if is_mechanistic else "a parabola",
        *("yes" if each else "no" for each in (is_limited, is_noisy)),
        f"{middle[0]:g} / {worst[0]:g}",
        f"{middle[1]:.2f} / {worst[1]:.2f}",
        f"{worst[2]:.4f}" if is_limited else "",
    ]


def ridge_case(seed: int, is_mechanistic: bool) -> tuple[dict[str, Any], Any, Any]:
    """A → B → C in a stirred tank with random kinetics. The case, its true profit, and the % of the possible gain left."""
    rng = np.random.default_rng(seed)
    k1, k2, e1, e2, price, *start = rng.uniform(
        [0.5, 0.05, 4000, 8000, 0.38, 0.2, 325], [2, 0.4, 7000, 12000, 0.55, 2.5, 385]
    ).tolist()

    def profit(flow: Any, temperature: Any) -> Any:
        first, second = (k * np.exp(e * (1 / 350 - 1 / temperature)) for k, e in ((k1, e1), (k2, e2)))
        return flow * (first * flow / (flow + first) / (flow + second) - price)

    earned, inputs = f"J = F*(B - {price})", dict(zip("FT", start, strict=True))
    plant = f"""r1 = {k1}*exp({e1}*(1/350 - 1/T))*A
der(A) = F*(1 - A) - r1
der(B) = r1 - F*B - {k2}*exp({e2}*(1/350 - 1/T))*B
{earned}"""
    one_reaction = f"der(B) = c*exp(3000*(1/350 - 1/T))*(1 - B) - F*B\n{earned}"
    model = one_reaction if is_mechanistic else "J = c - 0.1*(F - 1)**2 - 1e-4*(T - 350)**2"
    case = {
        "format": 1,
        "plant": {"equations": plant, "sample_time": 0.5, "inputs": inputs},
        "model": {"equations": model, "parameters": {"c": 1.0}, "inputs": inputs},
        "variables": {"F": {"min": 0.1, "max": 3}, "T": {"min": 320, "max": 390}},
        "engine": {"name": "isope", "maximise": "J", "measured": ["J"], "adapt": ["c"], "settle": 150},
    }
    best = profit(*np.meshgrid(np.linspace(0.1, 3, 600), np.linspace(320, 390, 600))).max()
    return case, profit, lambda *x: 100 * float(best - profit(*x)) / max(best - profit(*start), 0.05)


def ridge_run(seed: int, is_mechanistic: bool) -> tuple[int, float]:
    case, _, left = ridge_case(seed, is_mechanistic)
    result = run_case(case)
    return result.setpoint_changes, left(*result.parameters.values())


def spread(values: Any, form: str = "g") -> str:
    return f"{np.median(values):{form}} / {np.max(values):{form}}"


def method_rows(noise: float) -> list[list[object]]:
    found: dict[str, list[tuple[int, float]]] = {}
    for seed in COMPARED:
        case, _, left = ridge_case(seed, is_mechanistic=True)
        case["engine"] |= {"compare": True, "noise": {"J": noise}}
        table = run_case(case, seed).tables[0]
        for row in (dict(zip(table.columns, each, strict=True)) for each in table.rows):
            runs = found.setdefault(row["Method"], [])
            runs += [(row["Changes"], left(row["F"], row["T"]))] if row["Changes"] is not None else []
    return [
        [
            method,
            noise,
            spread([n for n, _ in runs]),
            spread([gap for _, gap in runs], ".1f"),
            len(COMPARED) - len(runs),
        ]
        for method, runs in found.items()
    ]


def by_hand(seed: int, engine: str, is_messy: bool) -> tuple[float, int]:
    """The % of the gain left, and how many outcomes ended up with settings other than their own.

    A messy person rounds every setting, and types one early result wrong, which is corrected three trials later.
    """
    case, profit, left = ridge_case(seed, is_mechanistic=False)
    case["plant"] = {"kind": "manual", "inputs": case["plant"]["inputs"], "outputs": ["J"]}
    sign = 1 if engine == "isope" else -1
    if engine != "isope":
        del case["model"]
        case |= {"engine": {"name": engine, "budget": 36}, "measures": {"J": {"kind": "value"}}}
    slip, made = int(np.random.default_rng(seed).integers(1, 6)), list[dict[str, float]]()
    to_correct = [slip] * is_messy

    def answer(question: Question) -> dict[str, Any]:
        if to_correct and len(made) == slip + 3:
            return {"corrects": to_correct.pop(), "numbers": {"J": sign * profit(*made[slip - 1].values())}}
        flow, temperature = proposal_in(question).values()
        made.append(
            {"F": round(flow, 2), "T": round(2 * temperature) / 2} if is_messy else proposal_in(question)
        )
        return {
            "settings": made[-1],
            "numbers": {"J": sign * (profit(*made[-1].values()) + (len(made) in to_correct))},
        }

    steering = Steering()
    steering.is_attended, steering.ask = True, answer  # type: ignore[method-assign]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "case.toml").write_text(tomlkit.dumps(case), encoding="utf-8")
        result = execute(tunewright.load(path), out=Path(folder) / "run", steering=steering)
        trials = read_run(Path(folder) / "run").logbook
    astray = sum(
        each["settings"] != used or each["numbers"]["J"] != sign * profit(*used.values())
        for each, used in zip(trials, made, strict=True)
    )
    return left(*result.parameters.values()), astray


def logbook_row(engine: str) -> list[object]:
    tidy, messy = (np.array([by_hand(seed, engine, each) for seed in BY_HAND]) for each in (False, True))
    return [engine, spread(tidy[:, 0], ".1f"), spread(messy[:, 0], ".1f"), int(messy[:, 1].sum())]


def ridge_row(is_mechanistic: bool) -> list[object]:
    changes, left = np.array([ridge_run(seed, is_mechanistic) for seed in range(RIDGES)]).T
    return [
        "one reaction" if is_mechanistic else "a parabola",
        f"{np.median(changes):g} / {changes.max():g}",
        f"{np.median(left):.2f} / {left.max():.2f}",
        int((left > 1).sum()),
    ]


def main() -> None:
    if sys.argv[1:2] == ["methods"]:
        print_table(["Method", "Noise", "Changes", "Gain left, %", "Failed"], method_rows(float(sys.argv[2])))
    elif sys.argv[1:] == ["logbook"]:
        header = ["Engine", "Gain left, %: tidy", "Messy", "Outcomes astray"]
        print_table(header, [logbook_row(engine) for engine in ("simplex", "irt", "isope")])
    elif len(sys.argv) > 1:
        case = tomlkit.parse(Path(sys.argv[1]).read_text(encoding="utf-8")).unwrap()
        case["engine"] |= {"compare": True} | ({"relaxation": float(sys.argv[2])} if sys.argv[2:] else {})
        table = run_case(case).tables[0]
        print_table(
            table.columns, [[f"{c:.6g}" if isinstance(c, float) else c for c in r] for r in table.rows]
        )
    else:
        header = ["Model", "Limit", "Noise", "Changes", "Profit lost, %", "Highest final xG"]
        print_table(
            header, [reactor_row(*each) for each in product((True, False), (False, True), (False, True))]
        )
        print_table(
            ["Model", "Changes", "Gain left, %", "Runs that left over 1%"],
            [ridge_row(True), ridge_row(False)],
        )


if __name__ == "__main__":
    main()
