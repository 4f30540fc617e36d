"""What running a plant in worker processes costs and gains."""

import tempfile
from contextlib import closing
from pathlib import Path

import psutil

import tunewright
from benchmarks.common import print_table, seconds
from tests.fmus import build_fmu
from tests.tunewright.plants.test_hosted import fmu_case, helpers, python_plant
from tunewright.engine.context import Context
from tunewright.runs.store import RunStore


def seconds_each(path: Path, workers: int, count: int) -> float:
    """With every evaluation stored, as in a real run."""
    case, sets = tunewright.load(path), [{"K": 2.0, "T": 3.0}] * count
    with (
        RunStore.begin(Path(tempfile.mkdtemp(dir=path.parent)), case, 0, 1) as store,
        closing(Context(case, workers=workers, journal=store)) as context,
    ):
        context.evaluate(sets[:4])
        return seconds(lambda: context.evaluate(sets), 3) / count


def megabytes_over_runs(path: Path) -> list[float]:
    with closing(Context(tunewright.load(path), workers=1)) as context:
        sizes = []
        for _ in range(4):
            context.evaluate([{"K": 2.0, "T": 3.0}] * 500)
            sizes.append(sum(process.memory_info().rss for process in (psutil.Process(), *helpers())) / 1e6)
        return sizes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        overhead = seconds_each(python_plant(folder), 1, 300)
        one, two = (
            seconds_each(python_plant(folder, "sum(i * i for i in range(1_000_000))"), workers, 16)
            for workers in (1, 2)
        )
        print_table(
            ["Overhead an evaluation, ms", "A CPU-bound plant, ms", "Speed-up on two workers"],
            [[1e3 * overhead, 1e3 * one, one / two]],
        )
        build_fmu(folder)
        print_table(
            [f"MB after {runs} FMU runs" for runs in (500, 1000, 1500, 2000)],
            [megabytes_over_runs(fmu_case(folder))],
        )
