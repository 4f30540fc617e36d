"""Small cases for tests, written as dictionaries."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import tunewright

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "resources" / "examples"


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip("the reference cases and data are not beside this checkout")
    return path


def example(name, folder):
    shutil.copytree(EXAMPLES / "data", folder / "data", dirs_exist_ok=True)
    for extra in EXAMPLES.glob("*.py"):
        shutil.copy(extra, folder)
    return Path(shutil.copy(EXAMPLES / f"{name}.toml", folder))


def step(signal, value):
    return {"do": "set", "signal": signal, "value": value}


def wait(time):
    return {"do": "wait", "time": time}


REPLAY = {"do": "replay", "data": "log"}


def against(column, signal=None, kind="mse", **more):
    return {"kind": kind, "signal": signal or column, "reference": {"data": "log", "column": column}, **more}


def write_case(folder, equations, blocks=(), *, log=None, file="case.toml", **keys):
    """Keys of [plant] and top-level tables may be mixed in `keys`; `log` becomes the data set 'log'."""
    tables = ("variables", "measures", "engine", "sequence", "model", "controller", "data", "name")
    content = {"format": 1} | {key: keys.pop(key) for key in tables if key in keys}
    keys = {key.removesuffix("_"): value for key, value in keys.items()}  # file_ is the plant's file
    if equations or keys:
        content["plant"] = ({"equations": equations} if equations else {}) | keys
    if blocks:
        content["sequence"] = [{"name": "test", "blocks": list(blocks)}]
    if log is not None:
        table = np.column_stack(list(log.values()))
        np.savetxt(folder / "log.csv", table, "%.17g", ",", header=",".join(log), comments="")
        content.setdefault("data", {})["log"] = {"file": "log.csv"}
    path = folder / file
    path.write_text(tomlkit.dumps(content), encoding="utf-8")
    return path


def simulate(folder, equations, blocks, **keys):
    return tunewright.simulate(write_case(folder, equations, blocks, **keys))


def pi_loop(folder, **keys):
    """A PI loop on a lag with dead time, ready to tune."""
    case = {
        "sample_time": 0.25,
        "parameters": {"Kp": 0.2, "Ti": 10.0, "K": 2.0},
        "inputs": {"r": 0.0, "d": 0.0},
        "variables": {"Kp": {"min": 0.01, "max": 10}, "Ti": {"min": 0.5, "max": 100}},
        "measures": {"error": {"kind": "ise", "signal": "y", "reference": "r"}},
    }
    blocks = keys.pop("blocks", [step("r", 1), wait(60)])
    equations = "y = tf(delay(u, 1) + d, [K], [5, 1])\nu = pid(r, y, kp=Kp, ti=Ti)"
    return write_case(folder, equations, blocks, **(case | keys))
