"""Tune controllers on a model: those that it has, or new ones."""

import numpy as np

from app.guides.loops import LOOP_COLUMNS, Loops, guess_loops, step_size, step_tests
from app.guides.model import Model
from app.guides.recipe import INPUT, MAX, MIN, PARAMETER, Marks, Recipe, bounds_of, tick
from tunewright.base.errors import CaseError
from tunewright.case.edits import Content, unused_name
from tunewright.case.links import EXTRA
from tunewright.case.names import name_for
from tunewright.equations.syntax import Node
from tunewright.equations.system import System
from tunewright.loops.margins import USUAL_SENSITIVITY
from tunewright.loops.model_case import short
from widgets.common.grid import Row

_WIDEST = 30  # the factor by which a setting may leave its start
_LEAST_RELATIVE_GAIN = 1e-6
_ENGINE = {"name": "irt", "robustness": USUAL_SENSITIVITY}


def _own_loops(model: Model) -> dict[str, Node]:
    return model.system.elements("pid") if model.system else {}


def _guess(model: Model, _: object) -> dict[str, Row]:
    if not (system := model.system) or not (pids := _own_loops(model).values()):
        return guess_loops(model)
    settings = system.sources(name for pid in pids for arg in pid.args[2:5] for name in arg.names())
    setpoints = {name for pid in pids for name in pid.args[0].names()}
    upsets = [
        name for name in model.plant.inputs if name not in setpoints and model.affects(name, system.signals)
    ]
    found: dict[str, Row] = {
        name: {"tune": True} for name in model.parameters if name in settings and model.plant.values[name]
    }
    return found | {name: {"upset": True} for name in upsets[:4]}


def around(value: float) -> Content:
    """Bounds that keep the value's sign."""
    return (
        dict(zip(("min", "max"), sorted((short(value / _WIDEST), short(value * _WIDEST))), strict=True))
        if value
        else {}
    )


def _write(marks: Marks) -> Content:
    is_new = marks.having("move") or marks.having("hold") or not _own_loops(marks.model)
    content = _new_loops(marks) if is_new else _present_loops(marks)
    tuned = {
        name: around(marks.model.plant.values[name]) | bounds_of(row, marks.model.plant.values[name])
        for name, row in marks.having("tune").items()
    }
    return content | {"variables": content.get("variables", {}) | tuned, "engine": _ENGINE}


def _new_loops(marks: Marks) -> Content:
    """Paired by the relative gains, and started by the SIMC rule."""
    from scipy.optimize import linear_sum_assignment

    loops, model = Loops(marks), marks.model
    if len(loops.held) != len(loops.moved):
        raise CaseError("Each PID loop takes one input and one signal. Tick as many to move as to control.")
    relative = loops.gains * np.linalg.pinv(loops.gains).T
    lines, parameters, loads, pause = (
        ["# The controllers"],
        dict[str, float](),
        dict[str, float](),
        loops.settling,
    )
    taken = {*model.plant.values, *model.plant.signals}
    for i, j in zip(
        *linear_sum_assignment(np.abs(np.log(np.maximum(relative, _LEAST_RELATIVE_GAIN)))), strict=True
    ):
        y, u, response = list(loops.held)[i], list(loops.moved)[j], loops.responses[i][j]
        delay = max(response.dead_time + loops.dt / 2, response.lag / 10, loops.dt)
        lag = max(response.lag, loops.dt)
        kp = (1 if response.integrates else lag) / response.gain / (3 * delay) / max(1, relative[i, j])
        ti = 12 * delay if response.integrates else min(lag, 12 * delay)
        gain, reset, load = (
            unused_name(each, taken, "_") for each in (f"Kp_{name_for(y)}", f"Ti_{name_for(y)}", f"{u}_load")
        )
        parameters |= {gain: short(kp), reset: short(ti)}
        limits = "".join(
            f", {'lo' if key == 'min' else 'hi'}={value:g}"
            for key, value in bounds_of(loops.moved[u]).items()
        )
        lines.append(
            f"{u} = pid({loops.setpoints[y]}, {y}, kp={gain}, ti={reset}, bias={loops.now[u]:.12g}{limits})"
        )
        if not loops.upset_steps:  # else set-points alone would be tuned for, and upsets left to linger
            lines[-1], loads[load] = f"{lines[-1]} + {load}", short(loops.steps[j] / 2)
        pause = max(pause, 8 * ti, 16 * delay)
    inputs = loops.setpoint_inputs() | dict.fromkeys(loads, 0.0)
    return {
        "plant": model.resting
        | {
            EXTRA: "\n".join(lines) + "\n",
            "parameters": parameters,
            "inputs": inputs,
            "units": loops.units() | dict.fromkeys(list(parameters)[1::2], model.plant.time_unit),
        },
        "sequence": loops.sequences(pause, loads),
        "variables": {name: around(value) for name, value in parameters.items()},
        "measures": loops.measures(pause),
    }


def _first_signal(system: System, node: Node, known: tuple[str, ...]) -> str:
    """The named signal behind an expression, such as y in delay(y, 2)."""
    pending = node.names()
    for name in pending:
        if name in known:
            return name
        pending += system.formulas[name].args[0].names() if "#" in name else []
    return ""


def _references(model: Model) -> dict[str, str | float]:
    """What each controlled signal is held at."""
    plant = model.plant
    system, references = plant.system, dict[str, str | float]()
    for pid in _own_loops(model).values():
        wanted, y = pid.args[0], _first_signal(system, pid.args[1], plant.signals)
        if y and "pid" not in {
            name.split("#")[0] for name in system.sources(wanted.names())
        }:  # no inner loop of a cascade
            references[y] = (
                wanted.value
                if wanted.kind == "number"
                else _first_signal(system, wanted, (*plant.values, *plant.signals))
            )
    return references


def _pause(model: Model, steps: dict[str, float], references: list[str]) -> float:
    plant = model.plant
    _, responses = model.respond(steps, references)
    times = [each.settling for row in responses for each in row if not each.integrates]
    resets = [
        plant.values[n]
        for pid in _own_loops(model).values()
        for n in pid.args[3].names()
        if n in plant.values
    ]
    return max(50 * plant.sample_time, *(1.5 * each for each in times), *(6 * each for each in resets))


def _present_loops(marks: Marks) -> Content:
    model, plant = marks.model, marks.model.plant
    marks.needing(
        "tune", "Tick the settings to tune. A setting that is a plain number must first be made a parameter."
    )
    references = _references(model)
    rows = {row["name"]: row for row in marks.rows}
    setpoints = [name for name in plant.inputs if name in references.values()]
    steps = {
        name: step_size(rows[name], plant.inputs[name])
        for name in dict.fromkeys([*setpoints, *marks.having("upset")])
    }
    if not steps or not references:
        raise CaseError(
            "Nothing would disturb these loops. Make a set-point an input of the model, or tick an upset."
        )
    pause = _pause(model, steps, list(references))
    tests = {"set-points": setpoints, "upsets": [name for name in steps if name not in setpoints]}
    tried = {
        title: {name: plant.inputs[name] + steps[name] for name in names} for title, names in tests.items()
    }
    measures: Content = {
        f"{y} error": {"kind": "iae", "signal": y, "reference": each} for y, each in references.items()
    }
    outputs = [label for pid in _own_loops(model) if (label := plant.system.label(pid)) in plant.signals]
    measures |= {f"{u} movement": {"kind": "travel", "signal": u, "weight": 0.1} for u in outputs}
    content = {
        "plant": model.resting,
        "sequence": step_tests(tried, pause, plant.sample_time),
        "measures": measures,
    }
    for name, value in model.measure(content).items():  # each then counts as 1 at the present settings
        measures[name] |= {"target": short(value)} if value else {}
    return content


CONTROLLERS = Recipe(
    "Tick what each new loop controls and moves; they are paired for you. For loops that the model has, tick their settings.",
    {**LOOP_COLUMNS, tick("tune", "Tune", "A setting of a controller that the model has."): (PARAMETER,)}
    | dict.fromkeys((MIN, MAX), (INPUT, PARAMETER)),
    _guess,
    _write,
)
