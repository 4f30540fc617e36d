"""What the control jobs share: which inputs hold which signals, and a test of them."""

import re
from collections.abc import Mapping

import numpy as np

from app.guides.model import Model, step, wait
from app.guides.recipe import INPUT, SIGNAL, Marks, bounds_of, tick, usual_range
from tunewright.base.errors import CaseError
from tunewright.case.edits import Content, unused_name
from tunewright.loops.model_case import short
from widgets.common.grid import Row

MOVE = tick("move", "Move", "A controller moves this input.")
HOLD = tick("hold", "Control", "This signal is held at a set-point.")
UPSET = tick("upset", "Upset", "This input is a disturbance, to be tested against.")
LOOP_COLUMNS = {HOLD: (SIGNAL,), MOVE: (INPUT,), UPSET: (INPUT,)}

_UPSET_NAME = re.compile(r"(?i)load|dist|upset|feed|amb|leak|noise|^d\d*$|_?in$")
_MOST_GUESSED = 4
_STEP_OF_RANGE, _STEP_OF_VALUE = 0.05, 0.05
_SINGULAR = 1e4  # condition number of the scaled gains


def guess_loops(model: Model) -> dict[str, Row]:
    held = model.outputs[:_MOST_GUESSED]
    inputs = [name for name in model.plant.inputs if model.affects(name, held)]
    moved = ([name for name in inputs if not _UPSET_NAME.search(name)] or inputs)[: len(held)]
    upsets = [name for name in inputs if name not in moved and _UPSET_NAME.search(name)][:_MOST_GUESSED]
    found: dict[str, Row] = {name: {"hold": True} for name in held[: len(moved)]}
    return (
        found
        | {name: {"move": True} | usual_range(model, name) for name in moved}
        | {name: {"upset": True} for name in upsets}
    )


def step_size(row: Row, now: float) -> float:
    """A modest one, toward the side with more room."""
    bounds = bounds_of(row, now)
    size = (
        _STEP_OF_RANGE * (bounds["max"] - bounds["min"])
        if len(bounds) == 2
        else _STEP_OF_VALUE * abs(now) or 1.0
    )
    above, below = bounds.get("max", np.inf) - now, now - bounds.get("min", -np.inf)
    return min(size, above / 2) if above >= below else -min(size, below / 2)


class Loops:
    """The marked inputs and signals, as the model's step responses show them. Arrays are signal × input."""

    def __init__(self, marks: Marks) -> None:
        self.model, self.dt = marks.model, marks.model.plant.sample_time
        self.held = marks.needing("hold", "Tick at least one signal to control.")
        self.moved = marks.needing("move", "Tick at least one input to move.")
        self.upsets = {name: row for name, row in marks.having("upset").items() if name not in self.moved}
        self.now = self.model.plant.inputs
        steps = {name: step_size(row, self.now[name]) for name, row in (self.moved | self.upsets).items()}
        self.levels, responses = self.model.respond(steps, list(self.held))
        self.responses = [row[: len(self.moved)] for row in responses]
        self.settling = max(20 * self.dt, *(each.settling for row in self.responses for each in row))
        gains = np.array(
            [[each.gain * (self.settling / 4) ** each.integrates for each in row] for row in responses]
        )
        self.gains, self.steps = gains[:, : len(self.moved)], np.abs(list(steps.values()))[: len(self.moved)]
        for name, effects in [
            *zip(self.held, self.gains, strict=True),
            *zip(self.moved, self.gains.T, strict=True),
        ]:
            if not effects.any():
                other = (
                    "none of the moved inputs has a lasting effect on it"
                    if name in self.held
                    else "it has no lasting effect on a controlled signal"
                )
                raise CaseError(f"'{name}' cannot be used: in the model, {other}.")
        self.scales = np.abs(self.gains) @ self.steps  # what the inputs' steps can do to each signal
        scaled = self.gains * self.steps / self.scales[:, None]
        if np.linalg.cond(scaled) > _SINGULAR:
            raise CaseError(
                "The moved inputs act too much alike to hold these signals apart. Control fewer of them."
            )
        inverse = np.abs(np.linalg.pinv(scaled))
        self.sizes = self.scales / inverse.max(
            axis=0
        )  # set-point steps that need no more than the inputs' steps
        needs = np.linalg.pinv(scaled) @ (gains[:, len(self.moved) :] / self.scales[:, None])
        self.upset_steps = {
            name: float(
                np.sign(steps[name])
                * min(
                    1 / (np.abs(need).max() or np.inf) or np.inf,
                    abs(steps[name]) if self.now[name] else np.inf,
                )
            )
            for name, need in zip(self.upsets, needs.T, strict=True)
            if need.any()
        }
        taken = {*self.model.plant.values, *self.model.plant.signals}
        self.setpoints = {
            name: unused_name(re.sub(r"\W+", "_", name).strip("_") + "_sp", taken, "_") for name in self.held
        }

    def setpoint_inputs(self) -> dict[str, float]:
        return {
            self.setpoints[name]: short(level, 8) for name, level in zip(self.held, self.levels, strict=True)
        }

    def units(self) -> dict[str, str]:
        units = self.model.plant.units
        return {self.setpoints[name]: units[name] for name in self.held if name in units}

    def _toward_room(self, name: str, level: float, size: float) -> float:
        bounds = bounds_of(self.held[name], level)
        above, below = bounds.get("max", np.inf) - level, level - bounds.get("min", -np.inf)
        return min(size, above / 2) if above >= below else -min(size, below / 2)

    def sequences(self, pause: float, loads: Mapping[str, float] = {}) -> list[Content]:
        """`loads` are steps of further inputs, which rest at zero."""
        moves = {
            self.setpoints[name]: level + self._toward_room(name, level, size)
            for name, level, size in zip(self.held, self.levels, self.sizes, strict=True)
        }
        upsets = {name: self.now[name] + size for name, size in self.upset_steps.items()} | dict(loads)
        return step_tests({"set-points": moves, "upsets": upsets}, pause, self.dt)

    def measures(self, pause: float) -> Content:
        errors = {
            f"{name} error": {
                "kind": "iae",
                "signal": name,
                "reference": self.setpoints[name],
                "target": short(size * pause / 4),
            }
            for name, size in zip(self.held, self.sizes, strict=True)
        }
        return errors | {
            f"{name} movement": {"kind": "travel", "signal": name, "target": short(4 * size), "weight": 0.1}
            for name, size in zip(self.moved, self.steps, strict=True)
        }


def step_tests(tests: Mapping[str, Mapping[str, float]], pause: float, sample_time: float) -> list[Content]:
    """A sequence for each that has steps, with a pause after each step."""
    samples = int(np.ceil(pause / sample_time))
    first, rest = wait(max(1, samples // 20) * sample_time), wait(samples * sample_time)
    return [
        {
            "name": title,
            "blocks": [first, *(block for each in steps.items() for block in (step(*each), rest))],
        }
        for title, steps in tests.items()
        if steps
    ]
