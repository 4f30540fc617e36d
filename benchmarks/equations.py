"""Switches and implicit equations against scipy, the growth with stages, and the coverage of the fits' intervals.

python -m benchmarks.equations [switches|stages|coverage] [FIRST_SEED]
"""

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import resources
import tunewright
from benchmarks.common import print_table, seconds
from tools.fit_cases import NOISES, TRUTH, write_fit
from tools.switching_cases import FAMILIES
from tunewright.measures.evaluation import Evaluator
from tunewright.measures.kinds import FITTING_KINDS

CASES, FITS = 40, 100


def switches(first: int, _: Path) -> None:
    rows = []
    for name, family in FAMILIES.items():
        errors = np.array([family(seed).error() for seed in range(first, first + CASES)])
        rows.append(
            [
                name,
                CASES,
                int(np.isinf(errors).sum()),
                float(np.median(errors)),
                float(errors.max()),
                first + int(errors.argmax()),
            ]
        )
    print_table(["Family", "Cases", "Failed", "Median error", "Worst", "Its seed"], rows)


def _column(folder: Path, trays: int, more: str) -> Path:
    text = (resources.FOLDER / "examples" / "column.toml").read_text(encoding="utf-8")
    text = text.replace("N = 40", f"N = {trays}").replace("feed_tray = 21", f"feed_tray = {trays // 2 + 1}")
    (path := folder / "column.toml").write_text(text.replace("# Trays\n", more), encoding="utf-8")
    return path


def _measure_column(folder: Path, trays: int, more: str) -> list[float]:
    tunewright.simulate(_column(folder, 33, more))  # loads the libraries, and the integrator
    path, before = _column(folder, trays, more), time.process_time()
    tunewright.simulate(path)
    first, memory = time.process_time() - before, psutil.Process().memory_info().rss / 1e6
    evaluator, gains = Evaluator(tunewright.load(path)), iter(np.linspace(10, 11, 99))
    return [first, memory, 1e3 * seconds(lambda: list(evaluator.evaluate([{"Kp_top": next(gains)}], [0])))]


def stages(_: int, folder: Path) -> None:
    rows = []
    for name, more in (("smooth", ""), ("with a switch", "alarm = x[1] > 0.5\n")):
        for trays in (40, 220, 400):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                rows.append([name, trays, *pool.apply(_measure_column, (folder, trays, more))])
    print_table(["Column", "Trays", "First simulation, s", "The process, MB", "Each further one, ms"], rows)


def coverage(first: int, folder: Path) -> None:
    def covered(kind: str, noise: str) -> str:
        hits = []
        for seed in range(first, first + FITS):
            intervals = tunewright.run(
                write_fit(folder, seed, (kind,), noise), out=folder / f"{kind}{noise}{seed}"
            ).details["intervals"]
            hits += [low <= TRUTH[name] <= high for name, (low, high) in intervals.items()]
        return f"{np.mean(hits):.0%}"

    print_table(
        ["Measure", *NOISES], [[kind, *(covered(kind, noise) for noise in NOISES)] for kind in FITTING_KINDS]
    )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (switches, stages, coverage)}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:2] or parts:
            parts[part](int(sys.argv[2]) if sys.argv[2:] else 9000, Path(scratch))
