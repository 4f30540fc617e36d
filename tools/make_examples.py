"""Regenerate the examples' simulated data, and the examples that are written by rule.

python -m tools.make_examples
"""

import numpy as np

import resources
from tools import standins
from tools.standins import simulate_text, write_table
from tunewright.arrays import Array

FOLDER = resources.FOLDER / "examples"


def run_plant(example: str, blocks: list[str], truth: dict[str, float], seed: int = 0) -> dict[str, Array]:
    """The example's plant, with the true parameters, through another sequence."""
    text = (FOLDER / f"{example}.toml").read_text(encoding="utf-8")
    plant = text[text.index("[plant]") : text.index("[data.")]
    return simulate_text(plant + sequence_text(blocks), truth, seed)


def sequence_text(blocks: list[str]) -> str:
    return f'[[sequence]]\nname = "log"\nblocks = [{", ".join(f"{{ {block} }}" for block in blocks)}]'


def hold(signal: str, value: float, time: float) -> list[str]:
    return [f'do = "set", signal = "{signal}", value = {value}', f'do = "wait", time = {time}']


def oven() -> None:
    rng, truth = np.random.default_rng(1), {"gain": 1.8, "oven_lag": 240, "sensor_lag": 28, "dead_time": 13}
    tests = {
        "steps": [
            *hold("power", 0, 60),
            *hold("power", 60, 700),
            *hold("power", 25, 500),
            *hold("power", 80, 540),
        ],
        "ramp": [
            'do = "ramp", signal = "power", to = 70, time = 600',
            'do = "wait", time = 900',
            *hold("power", 0, 600),
        ],
    }
    for name, blocks in tests.items():
        signals = run_plant("oven-calibration", blocks, truth)
        measured = signals["sensor"] + rng.normal(0, 0.3, len(signals["time"]))
        log = {"time [s]": signals["time"], "power [%]": signals["power"], "temperature [°C]": measured}
        write_table(FOLDER / f"data/oven-{name}-simulated.csv", log, 5)


def column_step_test() -> None:
    plant = """[plant]
sample_time = 10
inputs = { reflux = 45, steam = 60 }
equations = '''
top = 78 + tf(delay(reflux - 45, 40), [-0.5], [300, 1]) + tf(delay(steam - 60, 90), [0.3], [420, 1])
bottom = 112 + tf(delay(reflux - 45, 120), [-0.25], [380, 1]) + tf(delay(steam - 60, 30), [0.7], [260, 1])
'''
"""
    blocks = [
        *hold("reflux", 45, 300),
        *hold("reflux", 50, 1500),
        *hold("steam", 65, 1500),
        *hold("reflux", 45, 1300),
        *hold("steam", 60, 1400),
    ]
    signals, rng = simulate_text(f"{plant}{sequence_text(blocks)}"), np.random.default_rng(2)
    log = {"time [s]": signals["time"], "reflux [%]": signals["reflux"], "steam [%]": signals["steam"]}
    log |= {
        f"{name} [°C]": signals[name] + rng.normal(0, 0.04, len(signals["time"]))
        for name in ("top", "bottom")
    }
    write_table(FOLDER / "data/column-step-test-simulated.csv", log, 5)


def main() -> None:
    oven()
    column_step_test()
    standins.exchangers(FOLDER)
    standins.screening(FOLDER)
    standins.district_heating(FOLDER)


if __name__ == "__main__":
    main()
