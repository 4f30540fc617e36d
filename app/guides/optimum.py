"""Find the best set-points with a model, or the best settings by trials alone."""

from typing import Literal

from pydantic import Field as Setting

from app.guides.model import Model
from app.guides.recipe import INPUT, MAX, MIN, SIGNAL, Marks, Recipe, bounds_of, tick, usual_range
from tunewright.base.errors import CaseError
from tunewright.base.sections import Section, offers, validate
from tunewright.case.edits import Content
from tunewright.case.names import name_for
from tunewright.equations.stages import parse_formula
from tunewright.equations.system import check_names
from tunewright.loops.model_case import short
from widgets.common.fields import Field
from widgets.common.grid import Row

_USUAL_REACH = 0.3  # of a set-point, either way
_MOST_GUESSED = 4
_TRIALS_A_SETTING = 10
_ON_THE_MODEL = "the model"


class Goal(Section):
    aim: Literal["maximise", "minimise"] = "maximise"
    objective: str = Setting(
        "",
        title="What",
        description="A signal, or a formula such as 30*product - 2*steam.",
        json_schema_extra=offers("signals"),
    )
    where: Literal["the model", "the real plant, with readings that I enter"] = Setting(
        "the model", title="Try them on"
    )


class Outcome(Section):
    outcome: str = Setting(
        "cost",
        title="To make smaller",
        description="What you enter after each trial. For a yield, enter the loss.",
    )


def _guess(model: Model, _: object) -> dict[str, Row]:
    found = {}
    for name, now in list(model.plant.inputs.items())[:_MOST_GUESSED]:
        low, high = sorted(short(now * (1 + side * _USUAL_REACH)) for side in (-1, 1))
        if now:
            found[name] = {"move": True} | (usual_range(model, name) or {"min": low, "max": high})
    return found


def _ranges(rows: dict[str, Row]) -> Content:
    ranges = {name: bounds_of(row, row["now"]) for name, row in rows.items()}
    if open_ended := [name for name, bounds in ranges.items() if len(bounds) < 2]:
        raise CaseError(f"Give '{open_ended[0]}' a Min and a Max, between which it is safe to try.")
    return ranges


def _write_setpoints(marks: Marks) -> Content:
    model, plant, goal = marks.model, marks.model.plant, validate(Goal, marks.options)
    moved = marks.needing("move", "Tick at least one input to move.")
    if not goal.objective:
        raise CaseError(f"Say what to {goal.aim}.")
    objective = parse_formula(goal.objective, ())
    check_names(objective, [*plant.signals, *plant.values], ())
    limits = {
        row["name"]: bounds for row in marks.rows if row["kind"] == SIGNAL and (bounds := bounds_of(row))
    }
    measured = [*marks.having("read")] or [name for name in objective.names() if name in plant.signals]
    engine = {
        "name": "isope",
        goal.aim: goal.objective,
        "measured": list(dict.fromkeys([*measured, *limits])),
    }
    if not engine["measured"]:
        raise CaseError(
            "The objective depends on no signal of the model. Tick the signals that are read from the plant."
        )
    guessed = _guess(model, None)
    for name in (
        name for name, row in moved.items() if goal.where != _ON_THE_MODEL and not usual_range(model, name)
    ):
        if bounds_of(moved[name]) == bounds_of(guessed.get(name, {})):
            raise CaseError(
                f"The Min and Max of '{name}' are only a guess. Enter the range that is safe on the real plant."
            )
    real = {
        "kind": "manual",
        "time_unit": plant.time_unit,
        "inputs": {name: plant.inputs[name] for name in moved},
    }
    return {
        "plant": model.resting if goal.where == _ON_THE_MODEL else real,
        "model": model.link,
        "variables": _ranges(moved),
        "engine": engine | ({"limits": limits} if limits else {}),
    }


def _write_trials(marks: Marks) -> Content:
    rows: dict[str, Row] = {}
    for row in marks.rows:
        if row.get("now") is None:
            raise CaseError(f"Give '{row['name']}' the value that it has now.")
        rows[name_for(row["name"], rows)] = row
    if not rows:
        raise CaseError("Add at least one setting to try.")
    units = {name: row["unit"] for name, row in rows.items() if row.get("unit")}
    return {
        "plant": {
            "kind": "manual",
            "parameters": {name: float(row["now"]) for name, row in rows.items()},
            "units": units,
        },
        "variables": _ranges(rows),
        "measures": {validate(Outcome, marks.options).outcome: {"kind": "value"}},
        "engine": {"name": "simplex", "budget": _TRIALS_A_SETTING * len(rows)},
    }


SETPOINTS = Recipe(
    "Tick the inputs to move, with the range that is safe. Give a signal a Min or a Max to keep it within them.",
    {
        tick("move", "Move", "A set-point to optimise."): (INPUT,),
        tick(
            "read", "Measured", "It is read from the plant. If none is ticked, those in the objective are."
        ): (SIGNAL,),
        **dict.fromkeys((MIN, MAX), (INPUT, SIGNAL)),
    },
    _guess,
    _write_setpoints,
    options=Goal,
    defaults=lambda model: {"objective": model.outputs[-1]},
)
TRIALS = Recipe(
    "List the settings to try, each with its present value and the range that is safe.",
    dict.fromkeys((Field("now", "Now"), MIN, MAX, Field("unit", "Unit", (str,))), ()),
    lambda *_: {},
    _write_trials,
    needs_model=False,
    options=Outcome,
)
