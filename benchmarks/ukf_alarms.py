"""Missed and false alarms of the UKF, on simulated tanks whose leak is known.

python -m benchmarks.ukf_alarms [first seed] [cases of each kind]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import tunewright
from benchmarks.common import print_table
from tunewright.case.rewriting import fresh_text

SOUND = ("right", "right, leak wanders", "right, under control")
FAULTS = (
    "input not mapped",
    "input not in the model",
    "wrong gain",
    "missing lag",
    "missing dead time",
    "drift",
)
EQUATIONS = "der(h) = (feed + side - (outlet + leak)*sqrt(max(h, 0.01)))/area\nloss = leak*sqrt(max(h, 0.01))"
OLD_CHECKS = {
    "ukf_too_sure",
    "ukf_lags",
    "ukf_unobservable",
    "ukf_tangled",
}  # of size and of neighbours alone


def moving(rng: np.random.Generator, count: int) -> np.ndarray:
    """Between -1 and 1: steps, a wave, or a slow random course."""
    span, shape = int(rng.integers(25, 120)), rng.integers(3)
    if shape == 0:
        return np.repeat(rng.uniform(-1, 1, count // span + 1), span)[:count]
    if shape == 1:
        return np.sin(np.arange(count) * 2 / span + rng.uniform(0, 6))
    course = lfilter([1], [1, 1 / span - 1], rng.normal(size=count))
    return course / np.abs(course).max()


def lagged(values: np.ndarray, lag: float) -> np.ndarray:
    return values[0] + lfilter([1 / lag], [1, 1 / lag - 1], values - values[0])


def tank(
    rng: np.random.Generator, kind: str, area: float, noise: float, drift: float
) -> dict[str, np.ndarray]:
    """The truth, integrated here and not by Tunewright."""
    count = int(rng.integers(400, 2000))
    feed, side = (
        1 + rng.uniform(0.1, 0.3) * moving(rng, count),
        0.2 + rng.uniform(0.02, 0.1) * moving(rng, count),
    )
    side += rng.uniform(-0.1, 0.1)
    leak = np.full(count, 0.3)
    if kind == "drift":
        leak += rng.choice([-1, 1]) * rng.uniform(0.02, 0.15) * np.linspace(0, 1, count)
    elif kind == "right, leak wanders":
        leak += np.cumsum(drift * rng.normal(size=count))
    acting = {
        "wrong gain": feed * (1 + rng.choice([-1, 1]) * rng.uniform(0.05, 0.3)),
        "missing lag": lagged(feed, rng.uniform(2, 10)),
        "missing dead time": np.append(np.full(late := int(rng.integers(2, 10)), feed[0]), feed[:-late]),
    }.get(kind, feed)
    level, errors, h = (
        np.zeros(count),
        noise * lfilter([1], [1, -rng.uniform(0, 0.2)], rng.normal(size=count)),
        1.5,
    )
    for k in range(count):
        level[k] = h
        if kind == "right, under control":
            feed[k] += 0.5 * (1.5 - h - errors[k])
        for _ in range(2):
            flow, out = float(acting[k] + side[k]), float(0.7 + leak[k])
            half = h + (flow - out * h**0.5) / area / 4
            h += (flow - out * half**0.5) / area / 2
    return {"feed": feed, "side": side, "leak": leak, "h": level, "errors": errors}


def write_case(folder: Path, seed: int, kind: str) -> tuple[Path, np.ndarray]:
    """With gaps, spikes, noisy flow meters, other readings of the level, and columns that have nothing to do with it."""
    rng = np.random.default_rng([seed, (SOUND + FAULTS).index(kind)])
    area, noise = rng.uniform(8, 40), 10 ** rng.uniform(-2.2, -1.3)
    drift = (
        10 ** rng.uniform(-3.3, -2.3)
        * (kind == "right, leak wanders" or rng.random() < 0.6)
        * (kind != "drift")
    )
    true = tank(rng, kind, area, noise, drift)
    count = len(level := true["h"] + true["errors"])
    level[rng.random(count) < 0.003] += 30 * noise
    level[rng.random(count) < rng.choice([0, 0.05, 0.5])] = np.nan
    log = {"time": np.arange(count), "level": level, "feed": true["feed"] + 0.003 * rng.normal(size=count)}
    log["FI7" if kind == "input not in the model" else "side"] = true["side"] + 0.002 * rng.normal(size=count)
    log["pressure"] = 9.81 * (true["h"] + noise * rng.uniform(0.2, 2) * rng.normal(size=count))
    log["downstream"] = lagged(70 * np.sqrt(true["h"]), 5) + 0.2 * rng.normal(size=count)
    log |= {f"other{i}": 50 + 5 * moving(rng, count) for i in range(4)}
    rows, lab_std = (
        np.sort(rng.choice(count, int(rng.integers(8, 30)), replace=False)),
        rng.uniform(0.003, 0.015),
    )
    loss = (true["leak"] * np.sqrt(true["h"]))[rows] + lab_std * rng.normal(size=len(rows))
    for name, table in (("log", log), ("lab", {"time": rows, "loss": loss})):
        np.savetxt(
            folder / f"{name}.csv",
            np.column_stack([*table.values()]),
            "%.6g",
            ",",
            header=",".join(table),
            comments="",
        )
    mapped = ["feed"] if kind.startswith("input") else ["feed", "side"]
    case = {
        "plant": {
            "equations": EQUATIONS,
            "sample_time": 1.0,
            "parameters": {"leak": 0.2, "outlet": 0.7, "area": area},
            "inputs": {"feed": 1.0, "side": 0.2},
            "start": {"h": 1.4},
        },
        "data": {name: {"file": f"{name}.csv"} for name in ("log", "lab")},
        "sequence": [
            {"name": "log", "blocks": [{"do": "replay", "data": "log", "inputs": {n: n for n in mapped}}]}
        ],
        "engine": {
            "name": "ukf",
            "measurements": {"h": {"data": "log", "column": "level", "std": noise * rng.uniform(0.9, 1.3)}},
            "estimate": {
                "h": {"std": 0.2, "drift": 10 ** rng.uniform(-3.3, -2.3)},
                "leak": {"std": 0.2, "drift": drift},
            },
            "laboratory": {
                "loss": {"data": "lab", "column": "loss"} | ({"std": lab_std} if seed % 2 else {})
            },
        },
    }
    (folder / "case.toml").write_text(fresh_text(case), encoding="utf-8")
    return folder / "case.toml", true["leak"]


def tally(folder: Path, kind: str, seeds: range) -> list[object]:
    """An estimate is wrong if, over the second half, its RMS error is above its 95% band and above 5% of the leak."""
    counts, worst = Counter[str](), 0.0
    for seed in seeds:
        path, leak = write_case(folder, seed, kind)
        result, late = tunewright.run(path), slice(len(leak) // 2, None)
        error = float(np.std((result.signals["leak"] - leak)[late], mean=0))
        is_wrong = error > max(1.96 * result.signals["leak.std"][late].mean(), 0.05 * 0.3)
        codes = {each.code for each in result.findings if each.severity != "note"}
        alone = {code for code in codes if "laboratory" not in code}
        culprit = {"input not mapped": "'side'", "input not in the model": "'FI7'"}.get(kind, "'feed'")
        counts.update(
            alarms=int(bool(alone)),
            named=int(any(culprit in each.message for each in result.findings)),
            laboratory=int(codes != alone),
            wrong=int(is_wrong),
            old=int(is_wrong and not codes & OLD_CHECKS),
            silent=int(is_wrong and not alone),
            silent_with_laboratory=int(is_wrong and not codes),
        )
        worst = max(worst, error / 0.3 * (is_wrong and not alone))
    named = counts["named"] if kind in FAULTS[:-1] else ""
    rest = [counts[key] for key in ("laboratory", "wrong", "old", "silent", "silent_with_laboratory")]
    return [kind, counts["alarms"], named, *rest, f"{worst:.0%}" if worst else ""]


if __name__ == "__main__":
    first, cases = map(int, sys.argv[1:] or (1000, 40))
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            [
                *(
                    f"Model ({cases} cases each)",
                    "Alarms",
                    "Column named",
                    "Laboratory alarms",
                    "Wrong estimates",
                ),
                *("Pass size and lag tests", "Get `good`", "With laboratory", "Worst error that gets `good`"),
            ],
            [tally(Path(scratch), kind, range(first, first + cases)) for kind in SOUND + FAULTS],
        )
