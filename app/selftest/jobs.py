"""A small job for each engine and each solver, whose answer is known without Tunewright."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomlkit

from tunewright.engine.results import Result

GAIN, LAG, STEP, ROWS, FAULT_ROW = 2.0, 5.0, 0.5, 600, 300


class Job(NamedTuple):
    case: dict[str, Any]
    read: Callable[[Result], float]
    expected: float
    tolerance: float

    def write(self, folder: Path) -> Path:
        """The case file, with the data and the Python plant that jobs use beside it."""
        noise = np.random.default_rng(0).normal(size=(ROWS, 5))
        u = np.where(np.arange(ROWS) < FAULT_ROW, 1.0, 1.0 + np.arange(ROWS) // 30 % 2)
        y = np.full(ROWS, GAIN)
        for k in range(1, ROWS):
            y[k] = GAIN * u[k - 1] + (y[k - 1] - GAIN * u[k - 1]) * np.exp(-STEP / LAG)
        tags = noise[:, :1] + 0.2 * noise[:, 1:]
        tags[FAULT_ROW:, 0] += 4
        time = STEP * np.arange(ROWS)
        for name, header, columns in (("log", "time,u,y", [u, y]), ("history", "time,a,b,c,d", [tags])):
            table = np.column_stack([time, *columns])
            np.savetxt(folder / f"{name}.csv", table, "%.12g", ",", header=header, comments="")
        (folder / "plant.py").write_text(_PYTHON_PLANT, encoding="utf-8")
        (folder / "case.toml").write_text(tomlkit.dumps({"format": 1} | self.case), encoding="utf-8")
        return folder / "case.toml"


_PYTHON_PLANT = """
import numpy as np

def simulate(time, inputs, parameters, seed):
    return {"y": parameters["K"] * (1 - np.exp(-time / parameters["T"]))}
"""
_MEASURED = {"data": "log", "column": "y"}
_LAG = {"equations": "der(y) = (K*u - y)/T", "sample_time": STEP, "inputs": {"u": 1.0}}
_TRUE = {"parameters": {"K": GAIN, "T": LAG}}
_WAIT = {"sequence": [{"name": "step", "blocks": [{"do": "wait", "time": 10}]}]}
_AFTER_WAIT = GAIN * (1 - np.exp(-10 / LAG))


def _calibration(gain: float = 1.2, **engine: Any) -> dict[str, Any]:
    return {
        "plant": _LAG | {"parameters": {"K": gain, "T": LAG}, "start": {"y": GAIN}},
        "data": {"log": {"file": "log.csv"}},
        "sequence": [{"name": "log", "blocks": [{"do": "replay", "data": "log"}]}],
        "variables": {"K": {"min": 0.5, "max": 4}, "T": {"min": 1, "max": 9}},
        "measures": {"fit": {"kind": "mse", "signal": "y", "reference": _MEASURED}},
        "engine": engine,
    }


def _last(signal: str) -> Callable[[Result], float]:
    return lambda result: float(result.signals[signal][-1])


def _nearest_border(result: Result) -> float:
    return float(min(result.boundaries, key=lambda row: abs(row - FAULT_ROW), default=0))


_FILTER: dict[str, Any] = {
    "measurements": {"y": _MEASURED | {"std": 0.01}},
    "estimate": {"y": {"std": 0.1}, "K": {"std": 1.0, "drift": 0.001}},
}
_OPTIMISATION = {
    "plant": {"equations": "der(y) = 5 - (u - 3)**2 - y", "inputs": {"u": 1.0}},
    "model": {"equations": "y = offset - (u - 2)**2", "parameters": {"offset": 0.0}, "inputs": {"u": 1.0}},
    "variables": {"u": {"min": 0, "max": 5}},
    "engine": {"name": "isope", "maximise": "y", "measured": ["y"], "adapt": ["offset"], "settle": 30},
}
_MPC = {"kind": "mpc", "track": {"y": {"reference": 3.0}}, "manipulate": {"u": {"min": 0, "max": 5}}}

ENGINE_JOBS = {
    "irt": Job(_calibration(name="irt"), lambda result: result.parameters["K"], GAIN, 1e-3),
    "pid": Job(
        {"data": {"log": {"file": "log.csv"}}, "engine": {"name": "pid", "pv": "y", "op": "u"}},
        lambda result: result.model["gain"],
        GAIN,
        1e-2,
    ),
    "simplex": Job(_calibration(name="simplex"), lambda result: result.parameters["K"], GAIN, 1e-2),
    "ukf": Job(_calibration(name="ukf", **_FILTER), _last("K"), GAIN, 1e-2),
    "tracking": Job(
        _calibration(name="tracking", loops=[{"adjust": "K", "signal": "y", "reference": _MEASURED}]),
        _last("K"),
        GAIN,
        2e-2,
    ),
    # The log ends at 3.895; the uncalibrated model, at 2.3.
    "fir": Job(_calibration(name="fir", outputs={"y": _MEASURED}, network=False), _last("y"), 3.895, 0.05),
    "dpca": Job(
        {
            "data": {"history": {"file": "history.csv"}},
            "engine": {"name": "dpca", "data": "history", "baseline": 150},
        },
        _nearest_border,
        FAULT_ROW,
        20,
    ),
    # Nothing tells of the lag until the input begins to move.
    "fisher": Job(_calibration(GAIN, name="fisher"), _nearest_border, FAULT_ROW, 60),
    "isope": Job(_OPTIMISATION, lambda result: result.parameters["u"], 3, 0.05),
}
SIMULATION_JOBS = {
    "compiled simulator": Job({"plant": _LAG | _TRUE} | _WAIT, _last("y"), _AFTER_WAIT, 1e-5),
    "stiff solver": Job(
        {"plant": _LAG | {"parameters": {"K": GAIN, "T": 1e-7}}} | _WAIT, _last("y"), GAIN, 1e-5
    ),
    "switch finder": Job(
        {"plant": {"equations": "der(y) = 3.2 < time < 3.5"}} | _WAIT, _last("y"), 0.3, 1e-9
    ),
    "mpc": Job({"plant": _LAG | _TRUE, "controller": _MPC} | _WAIT, _last("y"), 3, 1e-2),
    "worker process": Job(
        {"plant": {"kind": "python", "file": "plant.py", "outputs": ["y"], "timeout": 60} | _TRUE} | _WAIT,
        _last("y"),
        _AFTER_WAIT,
        1e-9,
    ),
}
