"""The "auto" move weights and the finding of a cycle, on simulated plants that differ from their models.

`python -m benchmarks.mpc_weights [FIRST_SEED] [COUNT]`
"""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tunewright
from benchmarks.common import print_table
from tunewright.case.rewriting import fresh_text

Content = dict[str, Any]
# Prett and Morari's heavy-oil fractionator: two end points and the bottoms reflux temperature, by three moves and two duties.
GAINS = np.array(
    [[4.05, 1.77, 5.88, 1.2, 1.44], [5.39, 5.72, 6.9, 1.52, 1.83], [4.38, 4.42, 7.2, 1.14, 1.26]]
)
DOUBTS = np.array(
    [[2.11, 0.39, 0.59, 0.12, 0.16], [3.29, 0.57, 0.89, 0.13, 0.13], [3.11, 0.73, 1.33, 0.18, 0.18]]
)
LAGS = np.array([[50, 60, 50, 45, 40], [50, 60, 40, 25, 20], [33, 44, 19, 27, 32]])
DELAYS = np.array([[27, 28, 27, 27, 27], [18, 14, 15, 15, 15], [20, 22, 0, 0, 0]])
VARIANTS = [
    ((0, 0, 0, 0, 0), (0.5, 0.5)),
    ((-1, -1, -1, 1, 1), (-0.5, -0.5)),
    ((1, -1, 1, 1, 1), (-0.5, -0.5)),
    ((1, 1, 1, 1, 1), (0.5, -0.5)),
    ((-1, 1, 0, 0, 0), (-0.5, -0.5)),
]
WEIGHTS: tuple[float | str, ...] = (0, "auto")
EXCITING = {
    "noise": {"do": "noise", "std": 0.05},
    "slow noise": {"do": "noise", "std": 0.3, "tau": 10},
    "sine": {"do": "sine", "amplitude": 0.5, "period": 37},
    "PRBS": {"do": "prbs", "amplitude": 0.5, "period": 11},
}


def shell(variant: int, weight: float | str, tracked: int = 2) -> Content:
    """With two end points tracked, the temperature has its lower limit; with three it is tracked too."""
    errors, upsets = VARIANTS[variant]
    names = ["u0", "u1", "u2", "d0", "d1"]

    def side(gains: np.ndarray) -> Content:
        terms = [
            [f"tf({f'delay({n}, {DELAYS[i, j]})' if DELAYS[i, j] else n}, [{gains[i, j]:g}], [{LAGS[i, j]}, 1])"
             for j, n in enumerate(names)]
            for i in range(3)
        ]  # fmt: skip
        equations = "\n".join(f"y{i} = {' + '.join(row)}" for i, row in enumerate(terms))
        return {"equations": equations, "inputs": dict.fromkeys(names, 0.0)}

    blocks = [{"do": "set", "signal": f"d{i}", "value": value} for i, value in enumerate(upsets)]
    moved = {"min": -0.5, "max": 0.5, "rate": 0.25, "move_weight": weight}
    return {
        "plant": {"time_unit": "min", "sample_time": 5} | side(GAINS + DOUBTS * errors),
        "model": side(GAINS),
        "controller": {
            "kind": "mpc",
            "measured": [],
            "track": {f"y{i}": {"reference": 0} for i in range(tracked)},
            "manipulate": dict.fromkeys(names[:3], moved),
            "limit": {"y2": {"min": -0.5}} if tracked < 3 else {},
        },
        "sequence": [{"name": "upset", "blocks": [*blocks, {"do": "wait", "time": 2000}]}],
    }


def generated(seed: int, weight: float | str, length: int = 500, more: Sequence[Content] = ()) -> Content:
    """1×1 to 3×3 with lags, dead times, some inverse responses and levels, in units up to six decades apart.

    Each gain is off by up to 40% and each dead time by up to 30%; for half the seeds by all of that.
    """
    rng, n = np.random.default_rng(seed), 1 + seed % 3
    while True:
        gains = rng.uniform(-0.7, 0.7, (n, n)) * (1 - np.eye(n)) + np.diag(rng.choice([-1, 1], n))
        errors = rng.uniform(-1, 1, (2, n, n))
        errors = np.sign(errors) if seed % 2 else errors
        real = gains * (1 + 0.4 * errors[0])
        if (
            np.linalg.eigvals(real @ np.linalg.inv(gains)).real.min() > 0.2
        ):  # else no such controller can work
            break
    lags, second, delays = (
        np.exp(rng.uniform(0.7, 3.4, (n, n))),
        rng.uniform(0.3, 3, (n, n)),
        rng.uniform(0.5, 10, (n, n)),
    )
    zeros, is_level = -rng.uniform(1, 3, (n, n)) * (rng.random((n, n)) < 0.15), n == 1 and rng.random() < 0.25
    u, y = 10 ** rng.uniform(-3, 3, (2, n))

    def side(gains: np.ndarray, delays: np.ndarray) -> Content:
        lines = []
        for i in range(n):
            terms = []
            for j in range(n):
                a, b = lags[i, j], second[i, j]
                below = f"[{a * b}, {a}, 0]" if is_level else f"[{a * b}, {a + b}, 1]"
                terms.append(
                    f"({gains[i, j]})*tf(delay(u{j}/{u[j]} - 4, {delays[i, j]}), [{zeros[i, j]}, 1], {below})"
                )
            lines.append(f"y{i} = {y[i]}*(7 + {' + '.join(terms)} + tf(d, [1], [3, 1]) + error)")
        inputs = {f"u{j}": 4 * u[j] for j in range(n)} | {f"r{i}": 7 * y[i] for i in range(n)}
        inputs = {name: float(value) for name, value in inputs.items()} | {"d": 0.0, "error": 0.0}
        return {"equations": "\n".join(lines), "inputs": inputs, "start_at": "steady"}

    blocks = [
        {"do": "set", "signal": "r0", "value": float(8 * y[0])},
        {"do": "set", "signal": "d", "value": -0.3},
    ]
    return {
        "plant": side(real, delays * (1 + 0.3 * errors[1])),
        "model": side(gains, delays),
        "controller": {
            "kind": "mpc",
            "measured": [],
            "track": {f"y{i}": {"reference": f"r{i}", "weight": float(y[i] ** -2)} for i in range(n)},
            "manipulate": {
                f"u{j}": {"min": float(-6 * u[j]), "max": float(14 * u[j]), "move_weight": weight}
                for j in range(n)
            },
        },
        "sequence": [{"name": "step", "blocks": [*blocks, *more, {"do": "wait", "time": length}]}],
    }


def simulated(content: Content, folder: Path) -> tunewright.Result:
    (folder / "case.toml").write_text(fresh_text(content))
    return tunewright.simulate(folder / "case.toml")


def is_reported(result: tunewright.Result) -> bool:
    return any(finding.code == "mpc_cycles" for finding in result.findings)


def ending(content: Content, result: tunewright.Result) -> tuple[float, float, float]:
    """Over the last fifth, the largest swing back and the largest error; and the whole IAE. A set-point step is 1."""
    errors = np.array(
        [
            (result.signals[name] - result.signals.get(each["reference"], 0)) * each.get("weight", 1) ** 0.5
            for name, each in content["controller"]["track"].items()
        ]
    )
    late = errors[:, -errors.shape[1] // 5 :]
    back = np.minimum(*((np.maximum.accumulate(x, axis=1) - x).max(axis=1) for x in (late, -late)))
    return float(back.max()), float(np.abs(late).max()), float(np.abs(errors).sum())


def on_shell(folder: Path) -> None:
    rows = []
    for tracked in (2, 3):
        for weight in (0, 2, "auto"):
            runs = [
                (each := shell(i, weight, tracked), simulated(each, folder)) for i in range(len(VARIANTS))
            ]
            swing, error, iae = np.transpose([ending(*run) for run in runs])
            rows.append(
                [
                    tracked,
                    weight,
                    int((swing > 0.005).sum()),
                    sum(is_reported(r) for _, r in runs),
                    error.max(),
                    iae.mean(),
                ]
            )
    print_table(["Tracked", "Move weight", "Cycle, of 5", "Reported", "Worst late error", "Mean IAE"], rows)


class Trial(NamedTuple):
    """The truth is a long quiet run: it cycles if it still swings by 2% of the step, and is calm below 0.2%."""

    seed: int
    weight: float | str
    swing: float
    error: float
    iae: float
    is_silent: bool  # the long run's verdict is good
    said: dict[str, bool]  # whether a cycle was reported, by the kind of run

    @property
    def cycles(self) -> bool:
        return self.swing > 0.02

    @property
    def is_calm(self) -> bool:
        return self.swing < 0.002

    @property
    def is_off(self) -> bool:
        return self.error > 0.01

    def faults(self) -> list[str]:
        return [
            *["off its set-point, silently"] * (self.is_off and self.is_silent),
            *(f"missed: {kind}" for kind, said in self.said.items() if self.cycles and not said),
            *(f"false alarm: {kind}" for kind, said in self.said.items() if self.is_calm and said),
        ]


def trial(seed: int, weight: float | str, folder: Path) -> Trial:
    result = simulated(content := generated(seed, weight), folder)
    kind = list(EXCITING)[seed // 3 % len(EXCITING)]
    block = EXCITING[kind] | {"signal": "error" if kind == "noise" else "d"}
    said = {"long": is_reported(result)} | {
        name: is_reported(simulated(generated(seed, weight, 150, more), folder))
        for name, more in (("quiet", []), (kind, [block]))
    }
    found = Trial(seed, weight, *ending(content, result), result.verdict == "good", said)
    print(found, file=sys.stderr)  # a seed takes about ten seconds
    return found


def print_trials(trials: Sequence[Trial]) -> None:
    rows: list[list[object]] = []
    for weight in WEIGHTS:
        own = [each for each in trials if each.weight == weight]
        flags = [(t.cycles, t.cycles and t.is_silent, t.is_off, t.is_off and t.is_silent) for t in own]
        worst, middle = max(t.error for t in own), float(np.median([t.iae for t in own]))
        rows.append([weight, len(own), *np.sum(flags, axis=0), worst, middle])
    late = ["Late error over 1%", "Silently", "Worst", "Median IAE"]
    print_table(["Move weight", "Plants", "Cycle", "Silently", *late], rows)
    alarms = {kind: np.zeros(4, int) for kind in ("long", "quiet", *EXCITING)}
    for t in trials:
        for kind, said in t.said.items():
            alarms[kind] += [t.cycles, t.cycles and said, t.is_calm, t.is_calm and said]
    print_table(["Run", "Cycling", "Reported", "Calm", "Reported"], [[n, *c] for n, c in alarms.items()])
    print_table(
        ["Seed", "Move weight", "Late swing", "Late error", "What went wrong"],
        [[t.seed, t.weight, t.swing, t.error, "; ".join(t.faults())] for t in trials if t.faults()],
    )


if __name__ == "__main__":
    first, count = (int(each) for each in (*sys.argv[1:], *("1000", "60")[len(sys.argv) - 1 :]))
    with tempfile.TemporaryDirectory() as scratch:
        on_shell(Path(scratch))
        seeds = range(first, first + count)
        print_trials([trial(seed, weight, Path(scratch)) for seed in seeds for weight in WEIGHTS])
