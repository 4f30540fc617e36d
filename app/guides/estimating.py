"""Fit a model to a log, build a soft sensor on it, or keep it true to the plant."""

import numpy as np

from app.guides.controllers import around
from app.guides.model import Model
from app.guides.recipe import INPUT, MAX, MIN, PARAMETER, SIGNAL, Marks, Recipe, bounds_of, tick
from app.guides.replays import COLUMN, LOG, Replay, guess_columns
from tunewright.base.arrays import TINY
from tunewright.base.errors import CaseError
from tunewright.case.edits import Content
from tunewright.data.dataset import Dataset
from tunewright.loops.model_case import short
from widgets.common.fields import Field
from widgets.common.grid import Row

_UNKNOWNS = (INPUT, PARAMETER)
_BOUNDS = dict.fromkeys((MIN, MAX), _UNKNOWNS)
_MOST_FITTED, _MOST_STATES = 12, 20
_MOST_ROWS_TO_FIT_NOISE = 5000
_START_DOUBT = 0.05  # of a state's size
_REACH = 20  # times its doubt, that a tracked value with no bounds of its own may move


def _compared(model: Model, columns: dict[str, Row]) -> list[str]:
    return [name for name in model.signals if name in columns] or model.outputs


def _guess_fit(model: Model, data: Dataset | None) -> dict[str, Row]:
    columns = guess_columns(model, data)
    fitted = [name for name in model.parameters if model.affects(name, _compared(model, columns))]
    return columns | {name: {"find": True} for name in fitted if len(fitted) <= _MOST_FITTED}


def _guess_unknowns(model: Model, data: Dataset | None) -> dict[str, Row]:
    """The inputs that are not logged, or else a parameter; no more of them than there are measurements."""
    columns = guess_columns(model, data)
    compared = _compared(model, columns)
    unknown = [name for name in model.plant.inputs if name not in columns and model.affects(name, compared)]
    unknown = unknown or [name for name in model.parameters if model.affects(name, compared)][:1]
    return columns | {name: {"find": True} for name in unknown[: len(compared)] if columns}


def _unknowns(marks: Marks, replay: Replay, lack: str) -> dict[str, Row]:
    found = marks.needing("find", lack)
    if both := [name for name in found if name in replay.driven]:
        raise CaseError(f"'{both[0]}' has a Column, so it is known. Clear that, or untick it.")
    return found


def _write_fit(marks: Marks) -> Content:
    replay, values = Replay(marks), marks.model.plant.values
    rows = _unknowns(marks, replay, "Tick at least one parameter to fit.")
    variables, system = {}, marks.model.system
    lengths = (
        {name for node in system.elements("delay").values() for name in node.args[1].names()}
        if system
        else ()
    )
    for (name, row), doubt in zip(rows.items(), replay.doubts(list(rows)), strict=True):
        is_offset = (
            name.endswith(("level", "offset", "bias")) or name in marks.model.plant.inputs or not values[name]
        )
        usual = (
            {"min": 0.0, "max": short(max(replay.duration / 4, 2 * values[name]))}
            if name in lengths
            else {}
            if is_offset
            else around(values[name])
        )
        variables[name] = (
            usual
            | bounds_of(row, values[name])
            | ({"spread": short(doubt)} if is_offset and name not in lengths else {})
        )
    measures = {
        f"{name} fit": {
            "kind": "huber",
            "signal": name,
            "reference": replay.reference(name),
            "target": short(noise),
        }
        for name, noise in zip(replay.measured, replay.noises, strict=True)
    }
    return replay.content | {"variables": variables, "measures": measures, "engine": {"name": "irt"}}


def _state_doubts(replay: Replay) -> Content:
    model = replay.model
    states = list(model.system.rates) if model.system and model.plant.has_own_equations else []
    signals = model.simulate(replay.content)[0].signals if 0 < len(states) <= _MOST_STATES else {}
    sizes = {
        name: max(float(np.ptp(signals[name])) / 2, _START_DOUBT * abs(signals[name][0]))
        for name in states
        if signals
    }
    return {name: {"std": short(size)} for name, size in sizes.items() if size}


def _write_sensor(marks: Marks) -> Content:
    replay, values = Replay(marks, by_samples=True), marks.model.plant.values
    rows = _unknowns(
        marks,
        replay,
        "Tick what the model does not know: an input that is not logged, or a parameter that drifts.",
    )
    estimate = _state_doubts(replay)
    for (name, row), doubt in zip(rows.items(), replay.doubts(list(rows)), strict=True):
        keeps_sign = {"min": 0.0} if values[name] > 0 and name in marks.model.parameters else {}
        estimate[name] = (
            {"std": short(2 * doubt), "drift": short(doubt / np.sqrt(replay.duration))}
            | keeps_sign
            | bounds_of(row, values[name])
        )
    engine = {
        "name": "ukf",
        "measurements": {
            name: replay.reference(name) | {"std": short(noise)}
            for name, noise in zip(replay.measured, replay.noises, strict=True)
        },
        "estimate": estimate,
        "fit_noise": max(map(len, replay.residuals)) <= _MOST_ROWS_TO_FIT_NOISE,
    }
    laboratory = {
        name: {"data": LOG, "column": row["laboratory"]} for name, row in marks.having("laboratory").items()
    }
    return replay.content | {"engine": engine | ({"laboratory": laboratory} if laboratory else {})}


def _write_tracking(marks: Marks) -> Content:
    from scipy.optimize import linear_sum_assignment

    replay, values = Replay(marks, by_samples=True), marks.model.plant.values
    rows = _unknowns(marks, replay, "Tick what is to follow the plant, such as a fouling factor.")
    if len(rows) > len(replay.measured):
        raise CaseError(
            "Each value that is adjusted needs a measured signal of its own. Tick fewer, or choose more columns."
        )
    names, signals = list(rows), list(replay.measured)
    effects, doubts, loops = np.abs(replay.effects(names)), replay.doubts(names), []
    for i, j in zip(*linear_sum_assignment(-np.log(effects + TINY)), strict=True):
        now, reach = values[names[j]], _REACH * doubts[j]
        usual = (
            around(now)
            if now and names[j] in marks.model.parameters
            else {"min": short(now - reach), "max": short(now + reach)}
        )
        loop = {"adjust": names[j], "signal": signals[i], "reference": replay.reference(signals[i])}
        loops.append(loop | usual | bounds_of(rows[names[j]], now))
    return replay.content | {"engine": {"name": "tracking", "loops": loops}}


FIT = Recipe(
    "Choose the log's column for each input and signal that it holds, and tick the parameters to fit.",
    {COLUMN: (INPUT, SIGNAL), tick("find", "Fit", "Find this value from the log."): _UNKNOWNS, **_BOUNDS},
    _guess_fit,
    _write_fit,
    needs_log=True,
)
SENSOR = Recipe(
    "Choose the log's column for what is measured, and tick what is unknown. A laboratory column is only compared with.",
    {
        COLUMN: (INPUT, SIGNAL),
        tick("find", "Estimate", "It is not measured, and may drift."): _UNKNOWNS,
        Field("laboratory", "Laboratory", (str,), "Values to check the estimate by.", offers="tags"): (
            SIGNAL,
            *_UNKNOWNS,
        ),
        **_BOUNDS,
    },
    _guess_unknowns,
    _write_sensor,
    needs_log=True,
)
TRACKING = Recipe(
    "Choose the log's column for what is measured, and tick what is to be adjusted until the model follows it.",
    {
        COLUMN: (INPUT, SIGNAL),
        tick("find", "Adjust", "It changes slowly, and is not measured."): _UNKNOWNS,
        **_BOUNDS,
    },
    _guess_unknowns,
    _write_tracking,
    needs_log=True,
)
