"""The UKF against filterpy, and the FIR calibration on the reactor of Ikonen and Selek's section 5.

python -m benchmarks.estimators [--shared FOLDER]
"""

import argparse
import math
import tempfile
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.optimize import fsolve

import tunewright
from benchmarks.common import print_table, seconds
from tools import reactor
from tunewright.case.rewriting import fresh_text


def write(folder: Path, plant: dict, files: tuple[str, ...], engine: dict) -> Path:
    (folder / "case.toml").write_text(
        fresh_text({"plant": plant, **reactor.replaying(*files), "engine": engine}), encoding="utf-8"
    )
    return folder / "case.toml"


def rates(
    x: np.ndarray, flow: float, cooling: float, parameters: dict[str, float] = reactor.NOMINAL
) -> np.ndarray:
    a, b, t, jacket, feed = x
    k10, k30, ab, bc, ad = parameters.values()
    k1, k3 = k10 * math.exp(-9758.3 / (t + 273.15)), k30 * math.exp(-8560 / (t + 273.15))
    heat = flow * (feed - t) - (ab * k1 * a + bc * k1 * b + ad * k3 * a * a) / 2.8119 + 30.829 * (jacket - t)
    return np.array(
        [
            flow * (5.1 - a) - k1 * a - k3 * a * a,
            k1 * (a - b) - flow * b,
            heat,
            (cooling + 866.88 * (t - jacket)) / 10,
            0,
        ]
    )


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def against_filterpy(log_file: Path) -> list[object]:
    """On the reference case. filterpy gets two RK4 steps a sample, far fewer than we take."""
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    log, case = (
        np.genfromtxt(log_file, delimiter=",", names=True),
        tunewright.load(log_file.parents[2] / "cases/reactor-ukf.toml"),
    )

    def advance(x: np.ndarray, dt: float, row: np.ndarray) -> np.ndarray:
        for h in (dt / 2,) * 2:
            slopes = [0 * x]
            for share in (0, 0.5, 0.5, 1):
                slopes.append(rates(x + share * h * slopes[-1], row["F"], row["QK"]))
            x = x + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        return x

    def theirs() -> np.ndarray:
        ukf = UnscentedKalmanFilter(
            5, 2, 0.005, lambda x: x[1:3], advance, MerweScaledSigmaPoints(5, 1.0, 2.0, 0.0)
        )
        ukf.x, ukf.P = np.array([2.0, 1, 110, 110, 100]), np.diag([0.3, 0.1, 5, 5, 5]) ** 2
        ukf.Q, ukf.R, found = 0.005 * np.diag([0.01, 0.01, 1, 1, 2]) ** 2, np.diag([0.01, 1]) ** 2, [100.0]
        for before, row in pairwise(log):
            ukf.predict(row=before)
            ukf.update([row["cB"], row["T"]])
            found.append(ukf.x[4])
        return np.array(found)

    errors = [
        np.std((each - log["true_T0"])[100:], mean=0)
        for each in (tunewright.run(case).signals["T0"], theirs())
    ]
    rounds = [[cpu_seconds(each) for each in (lambda: tunewright.run(case), theirs)] for _ in range(5)]
    ours, other = np.min(rounds, axis=0) / len(log)
    return [1e6 * ours, 1e6 * other, f"{other / ours:.1f}×", *map(float, errors)]


def static_plant() -> dict:
    """Case 1's steady state, as polynomials fitted over the inputs' ranges."""
    grid = [(flow, cooling) for flow in np.linspace(3, 35, 15) for cooling in np.linspace(-9000, 0, 15)]
    steady = np.array(
        [fsolve(lambda x, u=u: rates([*x, 104.9], *u, reactor.CASE_1)[:4], [3, 0.8, 95, 92]) for u in grid]
    )
    powers = [(i, j) for i in range(5) for j in range(5 - i)]
    basis = np.array([[(3 / flow) ** i * (cooling / 9000) ** j for i, j in powers] for flow, cooling in grid])
    lines = [
        f"{name} = "
        + " + ".join(
            f"{c:.9g}*(3/F)^{i}*(QK/9000)^{j}"
            for c, (i, j) in zip(np.linalg.lstsq(basis, values)[0], powers, strict=True)
        )
        for name, values in (("cB", steady[:, 1]), ("T", steady[:, 2]))
    ]
    return {
        "time_unit": "h",
        "sample_time": reactor.STEP,
        "equations": "\n".join(lines),
        "inputs": {"F": 14.19, "QK": -1113.5},
    }


def section_5(folder: Path) -> None:
    for name, days in (("two days", 2), ("two months", 60), ("a year", 365), ("test", 180), ("steps", 4)):
        reactor.write_log(folder / f"{name}.csv", days, days, feed_steps=name == "steps")
    plants = {
        "case 1": reactor.plant(reactor.CASE_1),
        "case 2": reactor.plant(reactor.CASE_2),
        "case 1, static": static_plant(),
    }
    rows = []
    for model, data in (
        ("case 1", "two months"),
        ("case 1", "two days"),
        ("case 2", "two months"),
        ("case 1, static", "two months"),
    ):
        path = write(folder, plants[model], (f"{data}.csv", "test.csv"), reactor.fir_engine(test="other"))
        for name, errors in tunewright.run(path, out=folder / f"{model} {data}").rmse.items():
            rows.append([model, data, name, *(each["test"] for each in errors.values())])
    print_table(["Model", "Training", "Output", "Model alone", "Affine", "CFIR", "PMFIR", "Network"], rows)
    truth, rows = np.genfromtxt(folder / "steps.csv", delimiter=",", names=True)["true_T0"], []
    for label, more in (
        ("uncalibrated", {}),
        ("calibrated", {"calibration": "case 1 two months/calibration.json"}),
    ):
        found = tunewright.run(
            write(folder, plants["case 1"] | more, ("steps.csv",), reactor.ukf_engine())
        ).signals["T0"]
        rows.append([label, float(np.std(found[: len(truth)] - truth, mean=0))])
    print_table(["UKF on case 1", "RMS error of the feed temperature, K"], rows)
    path, began = write(folder, plants["case 1"], ("a year.csv",), reactor.fir_engine()), time.perf_counter()
    tunewright.run(path)
    took = time.perf_counter() - began
    print_table(
        ["A year of data, s", "In simulations of that year"],
        [[took, took / seconds(lambda: tunewright.simulate(path), 1)]],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    if (reference := parser.parse_args().shared.resolve() / "data/made/reactor.csv").exists():
        print_table(
            ["Tunewright, µs a step", "filterpy, µs a step", "Ratio", "Our RMS error, K", "filterpy's"],
            [against_filterpy(reference)],
        )
    else:
        print(f"No comparison with filterpy: {reference} is missing. Name its folder with --shared.\n")
    with tempfile.TemporaryDirectory() as scratch:
        section_5(Path(scratch))
