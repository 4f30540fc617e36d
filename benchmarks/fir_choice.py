"""How good the FIR engine's recommendation is, on simulated plants whose fault is known.

python -m benchmarks.fir_choice [first seed] [cases of each kind]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import tunewright
from benchmarks.common import print_table
from benchmarks.ukf_alarms import lagged, moving
from tunewright.case.rewriting import fresh_text

KINDS = ("nothing", "gain and offset", "a lag", "an input's effect")
CHOICES = ("model", "affine", "CFIR", "PMFIR")
POOR = 1.25  # times the RMS error of the best choice


def trial(folder: Path, seed: int, kind: str) -> tuple[str, float, float, bool]:
    """The choice; its RMS error on a long fresh log, over the best choice's and the bare model's; and any caution."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    count, fresh = int(rng.integers(200, 1500)), 3000
    u, v = (moving(rng, count + fresh) for _ in range(2))
    y = {
        "gain and offset": rng.uniform(0.7, 1.3) * u + rng.uniform(-0.3, 0.3),
        "a lag": lagged(u, rng.uniform(3, 12)),
        "an input's effect": u + rng.uniform(0.1, 0.4) * lagged(v, 3),
    }.get(kind, u)
    noise = lagged(np.append(0, rng.normal(size=len(u) - 1)), rng.uniform(1, 6))
    y = y + rng.uniform(0.02, 0.1) * noise / noise.std()
    y[rng.random(len(y)) < 0.05] = np.nan
    for name, rows in (("log", slice(count)), ("fresh", slice(count, None))):
        table = np.column_stack([np.arange(len(u[rows])), u[rows], v[rows], y[rows]])
        np.savetxt(folder / f"{name}.csv", table, "%.6g", ",", header="time,u,v,y", comments="")

    def run(**more: str) -> tunewright.Result:
        case = {
            "plant": {"equations": "y = u + 0*v", "inputs": {"u": 0.0, "v": 0.0}},
            "data": {name: {"file": f"{name}.csv"} for name in ("log", "fresh")},
            "sequence": [
                {"name": name, "blocks": [{"do": "replay", "data": name}]} for name in ("log", "fresh")
            ],
            "engine": {
                "name": "fir",
                "network": False,
                "outputs": {"y": {"data": "log", "column": "y"}},
                **more,
            },
        }
        (folder / "case.toml").write_text(fresh_text(case), encoding="utf-8")
        return tunewright.run(folder / "case.toml")

    # With a test sequence all of the log is fitted, so these errors are those of filters with more data behind them.
    result, errors = run(), {k: each["test"] for k, each in run(test="fresh").rmse["y"].items()}
    choice = result.recommended["y"]
    own = errors[choice]
    return choice, own / min(errors.values()), own / errors["model"], result.verdict != "good"


if __name__ == "__main__":
    first, cases = map(int, sys.argv[1:] or (1000, 25))
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for kind in KINDS:
            choices, best, bare, doubted = zip(
                *(trial(Path(scratch), first + i, kind) for i in range(cases)), strict=True
            )
            ratios, is_doubted = np.array(best), np.array(doubted)
            is_poor = ratios > POOR
            rows.append(
                [
                    kind,
                    *(Counter(choices)[each] for each in CHOICES),
                    float(np.median(best)),
                    max(best),
                    max(bare),
                    int(is_poor.sum()),
                    int((is_poor & ~is_doubted).sum()),
                    float(ratios[~is_doubted].max(initial=1)),
                    int((is_doubted & ~is_poor).sum()),
                ]
            )
    print_table(
        [
            "The model lacks",
            *CHOICES,
            "Over the best: median",
            "Worst",
            "Over the bare model: worst",
            "Poor choices",
            "Get `good`",
            "Worst that gets `good`",
            "Cautions on sound choices",
        ],
        rows,
    )
