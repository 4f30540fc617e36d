"""Whole runs at plant scale, and how quickly a decision answers."""

import tempfile
import time
from pathlib import Path

import resources
import tunewright
from benchmarks.common import peak_megabytes, print_table, seconds
from tools.standins import screening


def whole_run(path: Path) -> list[object]:
    began = time.perf_counter()
    result = tunewright.run(path)
    took, once = time.perf_counter() - began, seconds(lambda: tunewright.simulate(path))
    memory = peak_megabytes(lambda: tunewright.run(path))
    return [
        path.stem,
        len(result.parameters),
        len(result.measures),
        result.simulations,
        took,
        took / once,
        memory,
    ]


def deciding(path: Path) -> list[object]:
    case = tunewright.load(path)
    decision, name = tunewright.Decision(case, tunewright.run(case)), next(iter(case.measures))
    searches = [seconds(lambda w=weight: decision.search({name: w}), 1) for weight in (4, 0.25, 1)]
    return [path.stem, 1e3 * seconds(lambda: decision.predict({name: 3})), max(searches)]


if __name__ == "__main__":
    paths = [
        resources.FOLDER / f"examples/{name}.toml" for name in ("digester", "heat-exchangers", "screening")
    ]
    with tempfile.TemporaryDirectory() as folder:
        rows = [whole_run(path) for path in (*paths, screening(Path(folder), lines=12))]
    print_table(
        ["Case", "Variables", "Measures", "Simulations", "Seconds", "In single simulations", "MB"], rows
    )
    print_table(["Case", "Prediction, ms", "Search after a release, s"], [deciding(path) for path in paths])
