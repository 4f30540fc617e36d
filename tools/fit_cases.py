"""Simulated step tests of a lag with a known gain and time constant, under several kinds of noise."""

from pathlib import Path

import numpy as np
import tomlkit
from scipy.signal import lfilter

TRUTH = {"K": 2.0, "T": 12.0}
NOISES = ("white", "outliers", "slow", "mixed")
_SIZE = 0.15


def _noise(rng: np.random.Generator, kind: str, rows: int) -> np.ndarray:
    white, slow = rng.normal(size=rows), lfilter([0.6], [1, -0.8], rng.normal(size=rows + 50))[50:]
    spikes = (rng.random(rows) < 0.05) * rng.normal(size=rows) * 15
    return (
        _SIZE
        * {"white": white, "outliers": white + spikes, "slow": slow, "mixed": 0.7 * (white + slow)}[kind]
    )


def write_fit(
    folder: Path, seed: int, kinds: tuple[str, ...], noise: str, rows: int = 200, sample_time: float = 1.0
) -> Path:
    rng = np.random.default_rng(seed)
    u = 40 + np.repeat(np.append(0, rng.uniform(-3, 3, 7)), rows // 8)
    pole = np.exp(-1 / TRUTH["T"])
    y = TRUTH["K"] * (40 + lfilter([0, 1 - pole], [1, -pole], u - 40)) + _noise(rng, noise, len(u))
    np.savetxt(
        folder / "log.csv",
        np.column_stack([np.arange(len(u)), u, y]),
        "%.10g",
        ",",
        header="time,u,y",
        comments="",
    )
    plant = {"equations": "y = tf(u, [K], [T, 1])", "start_at": "steady", "sample_time": sample_time}
    case = {
        "format": 1,
        "plant": plant | {"parameters": {"K": 1.5, "T": 8.0}, "inputs": {"u": 0.0}},
        "data": {"log": {"file": "log.csv"}},
        "engine": {"starts": 1},
        "sequence": [{"name": "test", "blocks": [{"do": "replay", "data": "log"}]}],
        "variables": {"K": {"min": 0.5, "max": 4}, "T": {"min": 5, "max": 40}},
        "measures": {
            kind: {"kind": kind, "signal": "y", "reference": {"data": "log", "column": "y"}} for kind in kinds
        },
    }
    (folder / "fit.toml").write_text(tomlkit.dumps(case), encoding="utf-8")
    return folder / "fit.toml"
