"""The dpca engine on simulated histories: speed and memory, and borders beside those of ruptures.

python -m benchmarks.segmentation [scale] [ruptures] [seeds] [thesis] [ordinary] [states]
python -m benchmarks.segmentation eastman FOLDER   which holds d00_te.dat and d01_te.dat of the Tennessee Eastman plant
"""

import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import tunewright
from benchmarks.common import print_table
from engines.segmentation.dpca.pca import lagged
from tools.make_history import (
    EVENTS,
    MESSES,
    autoregressive,
    many_tags,
    valve_plant,
    write_export,
    write_history,
)
from tunewright.base.arrays import Array

YEAR, WITHIN = 525_600, 35
LATE = 100  # rows after a change within which the thesis's slower algorithms still count as finding it
THESIS, ONLINE = {"method": "thesis"}, {"mode": "online"}


def score(found: Sequence[int], true: Sequence[int]) -> tuple[int, int, list[int]]:
    """True borders with one found near them, found borders left over, and the distances of the former."""
    distances = [min((abs(row - border) for row in found), default=WITHIN + 1) for border in true]
    near = [distance for distance in distances if distance <= WITHIN]
    return len(near), len(found) - len(near), near


def timed_run(path: Path) -> tuple[list[int], float, float]:
    """Borders, seconds and the process's peak megabytes, which only Linux is asked for."""
    began = time.perf_counter()
    borders = tunewright.run(path).boundaries
    took, status = time.perf_counter() - began, Path("/proc/self/status")
    peak = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3 if status.exists() else np.nan
    return borders, took, peak


def scale(folder: Path) -> None:
    table = []
    for rows, tags, changes in ((15_000, 22, 5), (YEAR // 4, 20, 12), (YEAR // 2, 20, 24), (YEAR, 20, 48)):
        true = np.linspace(0, rows, changes + 2).astype(int)[1:-1].tolist()
        path = write_history(folder, many_tags(0, rows, tags, true), baseline=2000)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # a fresh process, for its peak memory
            found, took, peak = pool.submit(timed_run, path).result()
        hits, extra, _ = score(found, true)
        table.append([f"{rows:,}", 2 * tags, took, 1e6 * took / rows, peak, f"{hits} of {changes}", extra])
    print_table(["Rows", "Lagged columns", "Seconds", "µs a row", "Peak MB", "Found", "Extra"], table)


def by_dpca(folder: Path, mode: str, values: Array, baseline: int, _count: int) -> tuple[list[int], float]:
    return timed_run(write_history(folder, values, baseline=baseline, mode=mode))[:2]


def by_ruptures(search: str, model: str, values: Array, baseline: int, count: int) -> tuple[list[int], float]:
    """It gets the same scaled, lagged matrix, and is told how many borders there are."""
    import ruptures

    began = time.perf_counter()
    rows = lagged((values - values[:baseline].mean(0)) / values[:baseline].std(0), 1)[1:]
    method = getattr(ruptures, search)(model=model, min_size=max(20, 2 * rows.shape[1]), jump=5)
    ends = method.fit(rows).predict(n_bkps=count)
    return [end + 1 for end in ends[:-1]], time.perf_counter() - began


def beside_ruptures(folder: Path) -> None:
    true = [2511, 4987, 7533, 10_042, 12_468]
    histories = {
        "Autoregressive, 10 seeds": ([autoregressive(seed) for seed in range(10)], 100, [400, 800]),
        "15,000 by 44": ([many_tags(1, 15_000, 22, true)], 2000, true),
    }
    methods: dict[str, Callable[[Array, int, int], tuple[list[int], float]]] = {
        f"dpca, {mode}": partial(by_dpca, folder, mode) for mode in ("offline", "online")
    }
    for search, model in (("BottomUp", "l2"), ("BottomUp", "normal"), ("Binseg", "normal")):
        methods[f"ruptures {search}, {model}"] = partial(by_ruptures, search, model)
    table = []
    for title, (sets, baseline, borders) in histories.items():
        for name, method in methods.items():
            runs = [method(values, baseline, len(borders)) for values in sets]
            hits, extras, distances = zip(*(score(found, borders) for found, _ in runs), strict=True)
            near = [distance for each in distances for distance in each]
            error, took = float(np.mean(near)) if near else "", float(np.median([run[1] for run in runs]))
            table.append(
                [title, name, f"{sum(hits)} of {len(sets) * len(borders)}", sum(extras), error, took]
            )
    print_table(["Data", "Method", "Found", "Extra", "Mean error, rows", "Seconds a run"], table)


def seeds(folder: Path, count: int = 20) -> None:
    table = []
    for mode in ("offline", "online"):
        right = quiet = 0
        for seed in range(100, 100 + count):
            found = by_dpca(folder, mode, autoregressive(seed), 100, 2)[0]
            right += len(found) <= 4 and all(
                any(0 <= row - at <= WITHIN for row in found) for at in (400, 800)
            )
            quiet += not by_dpca(folder, mode, autoregressive(seed, changes=False), 100, 0)[0]
        table.append([mode, f"{right} of {count}", f"{quiet} of {count}"])
    print_table(["Mode", "Both changes within 35 rows after", "Stationary: no border"], table)


def compared(segments: int, costs: Sequence[float]) -> dict[str, dict[str, object]]:
    return {
        "evidence, offline": {},
        "evidence, online": ONLINE,
        f"2.1, told {segments} segments": THESIS | {"segments": segments},
        "2.1, 10 segments": THESIS,
        **{f"2.2, max_cost {cost}": THESIS | ONLINE | {"max_cost": cost} for cost in costs},
    }


def errors_of(found: Sequence[int], true: Sequence[int]) -> list[int]:
    nearest = [min((row - at for row in found), key=abs, default=LATE + 1) for at in true]
    return [error for error in nearest if -WITHIN <= error <= LATE]


def eastman(folder: Path, source: Path) -> None:
    normal, fault = (np.loadtxt(source / f"d0{i}_te.dat") for i in (0, 1))
    table = []
    for name, settings in compared(2, (0.001, 0.005, 0.02)).items():
        found = tunewright.run(write_history(folder, fault, normal, **settings)).boundaries
        quiet = tunewright.run(write_history(folder, normal[480:], normal[:480], **settings)).boundaries
        errors = errors_of(found, [160])
        listed = ", ".join(map(str, found))
        table.append([name, listed, errors[0] if errors else "missed", len(found) - len(errors), len(quiet)])
    print_table(["Method", "Borders, fault 1", "Error, rows", "Other borders", "False, normal run"], table)


def thesis(folder: Path, count: int = 10) -> None:
    table = []
    for name, settings in compared(3, (0.001, 0.002)).items():
        errors, others, false = [], 0, 0
        for seed in range(100, 100 + count):
            found, quiet = (
                tunewright.run(
                    write_history(folder, autoregressive(seed, changes), baseline=100, **settings)
                ).boundaries
                for changes in (True, False)
            )
            near = errors_of(found, [400, 800])
            errors, others, false = errors + near, others + len(found) - len(near), false + len(quiet)
        sizes = [float(np.median(np.abs(errors))), max(map(abs, errors))] if errors else ["", ""]
        table.append([name, f"{len(errors)} of {2 * count}", *sizes, others, false])
    print_table(["Method", "Found", "Median error", "Worst", "Other borders", "False, stationary"], table)


def ordinary(folder: Path, count: int = 20) -> None:
    """Exports with a random half of the kinds of mess, and no settings. Every other one has a change."""
    table = []
    for rows, runs in ((300, 2 * count), (3000, count), (30_000, count // 5)):
        found = false = silent = suspect = 0
        for seed in range(100, 100 + runs):
            rng = np.random.default_rng([seed, rows])
            true = [int(rows * rng.uniform(0.5, 0.85))] * (seed % 2)
            values = many_tags(seed, rows, int(rng.integers(3, 25)), true)
            result = tunewright.run(
                write_export(folder, values, [m for m in MESSES if rng.random() < 0.5], seed)
            )
            hits, extra, _ = score(result.boundaries, true)
            found, false = found + hits, false + extra
            silent += bool(extra or hits < len(true)) and result.verdict == "good"
            suspect += not true and any(each["state"] == "suspect" for each in result.segments)
        table.append([f"{rows:,}", runs, f"{found} of {runs // 2}", false, silent, suspect])
    print_table(
        ["Rows", "Runs", "Found", "False borders", "Wrong, verdict good", "Sound, yet suspect"], table
    )


def states(folder: Path, count: int = 20) -> None:
    table = []
    for event in EVENTS:
        shares = []
        for seed in range(100, 100 + count):
            segments = tunewright.run(write_history(folder, valve_plant(seed, event))).segments
            ticked = [(each["first"], each["last"] + 1) for each in segments if each["state"] == "suspect"]
            shares.append(sum(end - first for first, end in ticked))
        table.append([event, f"{np.count_nonzero(shares)} of {count}", max(shares)])
    print_table(["From row 300 of 1,800", "Runs with a segment ticked", "Most rows ticked"], table)


if __name__ == "__main__":
    parts = {
        "scale": scale,
        "ruptures": beside_ruptures,
        "seeds": seeds,
        "thesis": thesis,
        "ordinary": ordinary,
        "states": states,
    }
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        if sys.argv[1:2] == ["eastman"]:
            eastman(Path(scratch), Path(sys.argv[2]))
        else:
            for part in sys.argv[1:] or parts:
                parts[part](Path(scratch))
