"""Design an MPC on a model."""

import numpy as np

from app.guides.loops import LOOP_COLUMNS, Loops, guess_loops
from app.guides.model import Model
from app.guides.recipe import INPUT, MAX, MIN, SIGNAL, Marks, Recipe, bounds_of, tick
from tunewright.case.edits import Content, unused_name
from tunewright.loops.model_case import short
from tunewright.plants.kinds import require_equations

_USUAL_HORIZON, _LONGEST_HORIZON = 30, 80  # the controller's samples, to cover the slowest response
_SAMPLES_A_RISE = 3  # of the quickest
_MOVES, _MOST_MOVES = 4, 10
_LIMIT_WEIGHT = 1e3  # beside a tracking error of the same size
_GAIN_ERROR = 1.25
_BUDGET = 24


def _gains(model: Model) -> list[str]:
    """The parameters that are a transfer function's gain."""
    numerators = (node.args[1].args[-1] for node in model.plant.system.elements("tf").values())
    return [node.name for node in numerators if node.name in model.parameters]


def _timing(loops: Loops) -> tuple[float, int]:
    """The controller's sample time and its horizon."""
    rises = [each.dead_time + each.lag for row in loops.responses for each in row if each.gain]
    wanted = max(
        min(loops.settling / _USUAL_HORIZON, min(rises) / _SAMPLES_A_RISE), loops.settling / _LONGEST_HORIZON
    )
    period = max(1, round(wanted / loops.dt)) * loops.dt
    return float(f"{period:.12g}"), int(
        np.clip(np.ceil(loops.settling / period), _MOST_MOVES, _LONGEST_HORIZON)
    )


def _limits(marks: Marks, loops: Loops) -> Content:
    rows = {row["name"]: row for row in marks.rows if row["kind"] == SIGNAL and bounds_of(row)}
    if not rows:
        return {}
    steps = dict(zip(loops.moved, loops.steps.tolist(), strict=True))
    levels, responses = marks.model.respond(steps, list(rows))
    scales = np.abs([[each.gain for each in row] for row in responses]) @ loops.steps
    return {
        name: bounds_of(row, level) | {"weight": short(_LIMIT_WEIGHT / min(scale or 1, (scale or 1) ** 2))}
        for (name, row), level, scale in zip(rows.items(), levels, scales, strict=True)
    }


def _write(marks: Marks) -> Content:
    model = marks.model
    require_equations(model.plant, "an MPC")
    loops = Loops(marks)
    period, horizon = _timing(loops)
    steps, moves = (
        unused_name(each, {*model.plant.values, *model.plant.signals}, "_") for each in ("horizon", "moves")
    )
    pause = 1.5 * max(loops.settling, horizon * period)
    sequences = loops.sequences(pause)
    if gains := _gains(model):  # the controller's own model stays as it is
        stronger = {name: short(_GAIN_ERROR * model.plant.parameters[name]) for name in gains}
        sequences.append(sequences[0] | {"name": "a plant with higher gains", "parameters": stronger})
    controller = {
        "kind": "mpc",
        "sample_time": period,
        "horizon": steps,
        "moves": moves,
        "measured": list(marks.having("seen")),
        "track": {
            name: {"reference": loops.setpoints[name], "weight": short(scale**-2)}
            for name, scale in zip(loops.held, loops.scales, strict=True)
        },
        "manipulate": {name: bounds_of(row) | {"move_weight": "auto"} for name, row in loops.moved.items()},
    }
    own = {
        "parameters": {steps: horizon, moves: _MOVES},
        "inputs": loops.setpoint_inputs(),
        "units": loops.units(),
    }
    return {
        "plant": model.resting | own,
        "model": model.resting,
        "controller": controller | ({"limit": limits} if (limits := _limits(marks, loops)) else {}),
        "sequence": sequences,
        "variables": {
            steps: {"min": max(_MOST_MOVES, horizon * 2 // 3), "max": horizon * 3 // 2, "integer": True},
            moves: {"min": 2, "max": _MOST_MOVES, "integer": True},
        },
        "measures": loops.measures(pause),
        "engine": {"name": "simplex", "budget": _BUDGET},
    }


MPC = Recipe(
    "Tick what it controls and what it moves. Give a Min or a Max to any input or signal that must stay within limits.",
    {
        **LOOP_COLUMNS,
        tick("seen", "Measured", "The controller sees this upset, and acts on it at once."): (INPUT,),
    }
    | dict.fromkeys((MIN, MAX), (INPUT, SIGNAL)),
    lambda model, _: guess_loops(model),
    _write,
)
