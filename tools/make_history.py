"""Simulated histories with known changes, for the dpca engine's example, tests and benchmark.

python -m tools.make_history   writes the example's data
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import tomlkit
from scipy.signal import lfilter

from tunewright.base.arrays import Array

EXAMPLE = Path(__file__).parents[1] / "resources" / "examples" / "data" / "cooler-history-simulated.csv"
_SETTLING = 200
EVENTS = ("operating points", "small move", "step test", "sensor offset", "noisy sensor", "stuck sensor")
MESSES = ("constant", "text", "status", "total", "analysis", "gaps", "outage")


def autoregressive(seed: int, changes: bool = True) -> Array:
    """Ku's process, y1 y2 u1 u2: its dynamics change at rows 400 and 800, and its inputs' mean at 600."""
    rng = np.random.default_rng(seed)
    dynamics = np.array(
        [[[0.118, -0.191], [0.847, 0.264]], [[0.38, -0.25], [0.147, 0.264]], [[0.5, -0.5], [0.2, 0.264]]]
    )
    gain, memory, drive = np.array(
        [[[1, 2], [3, -4]], [[0.811, -0.226], [0.477, 0.415]], [[0.193, 0.689], [-0.32, -0.749]]]
    )
    z, u, rows = np.zeros(2), np.zeros(2), []
    for k in range(-_SETTLING, 1000):
        z = dynamics[(k >= 400) + (k >= 800) if changes else 0] @ z + gain @ u
        u = memory @ u + drive @ (rng.standard_normal(2) + np.array([1, -1]) * (changes and k >= 600))
        rows.append([*(z + np.sqrt(0.1) * rng.standard_normal(2)), *u])
    return np.array(rows[_SETTLING:])


def many_tags(seed: int, rows: int, tags: int, borders: Sequence[int] = ()) -> Array:
    """Tags that follow five slow causes. In turn, a border shifts one tag, rewires three, or makes one noisy."""
    rng = np.random.default_rng(seed)
    causes = lfilter([0.6], [1, -0.8], rng.standard_normal((rows + _SETTLING, 5)), axis=0)[_SETTLING:]
    mixing, level, noise = rng.standard_normal((5, tags)) / np.sqrt(5), np.zeros(tags), np.full(tags, 0.3)
    values = rng.standard_normal((rows, tags))
    for i, (first, end) in enumerate(zip([0, *borders], [*borders, rows], strict=True)):
        chosen = rng.choice(tags, 3, replace=False)
        if i % 3 == 1:
            level[chosen[0]] += -3 if level[chosen[0]] else 3
        elif i % 3 == 2:
            mixing[:, chosen] = rng.standard_normal((5, 3)) / np.sqrt(5)
        elif i:
            noise[chosen[0]] = 2.3 - noise[chosen[0]]
        values[first:end] = values[first:end] * noise + causes[first:end] @ mixing + level
    return values


def cooler(seed: int = 0) -> dict[str, Array]:
    """A day of a product cooler. Its tubes are part blocked in minutes 500 to 799; from 1100 a meter reads high."""
    rng, minute = np.random.default_rng(seed), np.arange(1440)

    def wander(size: float) -> Array:
        return size * lfilter([0.44], [1, -0.9], rng.standard_normal(len(minute)))

    def read(values: Array, noise: float) -> Array:
        return values + noise * rng.standard_normal(len(minute))

    feed, inlet, water = 40 + wander(1.5), 90 + wander(1.0), 60 + wander(2.0)
    is_blocked = (minute >= 500) & (minute < 800)
    drop = (inlet - 20) * (1 - np.exp(-np.where(is_blocked, 3.6, 4.2) * water**0.6 / feed))
    drop = drop[0] + lfilter([0.5], [1, -0.5], drop - drop[0])
    return {
        "time": minute.astype(float),
        "feed_flow": read(feed + 4 * (minute >= 1100), 0.2),
        "inlet_temperature": read(inlet, 0.1),
        "outlet_temperature": read(inlet - drop, 0.15),
        "water_flow": read(water, 0.3),
        "water_return": read(20 + 0.5 * feed * drop / water, 0.1),
        "pressure_drop": read(np.where(is_blocked, 0.056, 0.05) * feed**2, 0.8),
    }


def valve_plant(seed: int, event: str) -> Array:
    """1,800 rows of a valve, a feed, and the flow and temperature that follow them nonlinearly.

    One of `EVENTS` begins at row 300. In the first three the plant is sound.
    """
    rng, row = np.random.default_rng(seed), np.arange(-_SETTLING, 1800)
    wander = lfilter([0.6], [1, -0.8], rng.standard_normal((2, len(row))))
    size, after = rng.uniform(0.01, 0.04), row >= 300
    moves = {
        "operating points": rng.uniform(-0.3, 0.3, 8)[row // 300],
        "small move": size * rng.uniform(1, 3),
        "step test": 0.2 * np.sign(np.sin(row / rng.uniform(3, 15))),
    }
    valve, feed = 0.5 + size * wander[0] + after * moves.get(event, 0), 1 + 0.02 * wander[1]
    pole = rng.uniform(0.3, 0.8)
    flow = lfilter([0, 1 - pole], [1, -pole], feed * 20 ** (valve - 0.5))
    heat = lfilter([0, 1 - pole], [1, -pole], feed / (1 + flow))
    values = np.column_stack([valve, feed, flow, heat])[_SETTLING:]
    spread = values[:300].std(0)
    values += rng.uniform(0.03, 0.15) * spread * rng.standard_normal(values.shape)
    if event == "sensor offset":
        values[300:, 2] += rng.uniform(2, 6) * spread[2]
    elif event == "noisy sensor":
        values[300:, 2] += spread[2] * rng.standard_normal(1500)
    elif event == "stuck sensor":
        values[300:, 2] = values[299, 2]
    return values


def write_export(folder: Path, values: Array, messes: Sequence[str], seed: int = 0) -> Path:
    """A dpca case with no settings, on these values as a historian exports them, with some of `MESSES`."""
    rng, rows = np.random.default_rng(seed), len(values)
    row = np.arange(rows)
    cells = np.char.mod("%.3f", 50 + values).astype(object)
    if "gaps" in messes:
        holes = rng.random(cells.shape) < 0.03
        cells[holes] = rng.choice(["", "Bad", "I/O Timeout"], holes.sum())
    if "outage" in messes:
        cells[rows // 30 : rows // 6] = ""
    others = {
        "constant": np.full(rows, 50),
        "text": rng.choice(["", "", "checked", "shift change"], rows),
        "status": np.where(row // 11 % 3, "ON", "OFF"),
        "total": np.cumsum(10 + rng.standard_normal(rows)).round(1),
        "analysis": rng.standard_normal(rows).round(2)[row // 30],
    }
    columns = {
        "Timestamp": [datetime(2026, 1, 5) + timedelta(minutes=i) for i in range(rows)],
        **{f"TI{100 + i}.PV": column for i, column in enumerate(cells.T)},
        **{f"unit_{name}_1": column for name, column in others.items() if name in messes},
    }
    lines = [list(columns), *zip(*columns.values(), strict=True)]
    (folder / "history.csv").write_text(
        "".join(",".join(map(str, line)) + "\n" for line in lines), encoding="utf-8"
    )
    case = {
        "format": 1,
        "data": {"history": {"file": "history.csv"}},
        "engine": {"name": "dpca", "data": "history"},
    }
    (path := folder / "case.toml").write_text(tomlkit.dumps(case), encoding="utf-8")
    return path


def write_history(folder: Path, values: Array, normal: Array | None = None, **settings: object) -> Path:
    """A dpca case on these values, as tags x0, x1 and so on. `normal` becomes its baseline."""
    data = {}
    for name, table in (("normal", normal), ("history", values)):
        if table is not None:
            header = ",".join(["time", *(f"x{i}" for i in range(table.shape[1]))])
            timed = np.column_stack([np.arange(len(table)), table])
            np.savetxt(folder / f"{name}.csv", timed, "%.8g", ",", header=header, comments="")
            data[name] = {"file": f"{name}.csv"}
    engine = {"name": "dpca"} | ({} if normal is None else {"baseline": "normal"}) | settings
    path = folder / "case.toml"
    path.write_text(tomlkit.dumps({"format": 1, "data": data, "engine": engine}), encoding="utf-8")
    return path


if __name__ == "__main__":
    log = cooler()
    np.savetxt(EXAMPLE, np.column_stack(list(log.values())), "%.5g", ",", header=",".join(log), comments="")
