"""A run's charts and tables."""

import numpy as np

from engines.isope.comparison import Attempt
from engines.isope.details import IsopeDetails
from engines.isope.model import NoSteadyState
from engines.isope.paper.slopes import BARE
from engines.isope.survey import Survey
from tunewright.kit.cases import time_label
from tunewright.kit.contract import Array, Chart, Series, Table

_GRID = 17  # points a side; each costs a steady state of the model
_CONTOURS = (
    0.02,
    0.08,
    0.18,
    0.32,
    0.5,
    0.7,
    0.88,
)  # shares of the area within each; evenly spaced on a bowl


def signals(survey: Survey) -> dict[str, Array]:
    """Every sample that was read, with the set-points then."""
    visits, model = survey.visits, survey.model
    counts = [len(visit.reading.times) for visit in visits]
    setpoints = np.repeat(model.lower + model.span * np.array([visit.x for visit in visits]), counts, axis=0)
    samples = np.vstack([visit.reading.samples for visit in visits])
    return (
        {"time": np.concatenate([visit.reading.times for visit in visits])}
        | dict(zip(model.names, setpoints.T, strict=True))
        | dict(zip(survey.settings.measured, samples.T, strict=True))
    )


def trends(survey: Survey) -> list[Chart]:
    """The objective, the set-points, the measurements and the modifiers over time."""
    case, settings, table = survey.process.case, survey.settings, signals(survey)
    is_counted = survey.process.kind.is_asked and not settings.settle
    axis, time = "reading" if is_counted else time_label(case), table["time"]
    ends = [visit.reading.times[-1] for visit in survey.visits]

    objective = settings.maximise or settings.minimise or ""
    units = case.units | {"Objective": (unit := case.units.get(objective, ""))}
    for name in survey.model.names:
        units[f"Modifier of {name}"] = f"{unit} per {units[name]}".strip() if name in units else unit

    def chart(title: str, series: list[Series], page: str = "Trends") -> Chart:
        return Chart(title, series, page, units.get(title, ""), axis)

    objectives = [visit.objective for visit in survey.visits]
    charts = [chart("Objective", [Series(objective, ends, objectives)])]
    charts += [chart(name, [Series(name, time, table[name], style="steps")]) for name in survey.model.names]
    for j, name in enumerate(settings.measured):
        readings = [visit.reading.values[j] for visit in survey.visits]
        series = [Series(name, time, table[name]), Series("reading", ends, readings, "reference", "points")]
        for side, level in settings.limits.get(name, ()):
            if level is not None:
                series.append(Series(side, time[[0, -1]], [level, level], "limit"))
        charts.append(chart(name, series, "Measurements"))
    if survey.modifiers:
        when, modifiers, adapted = (np.array(each) for each in zip(*survey.modifiers, strict=True))
        titles = [*(f"Modifier of {name}" for name in survey.model.names), *settings.adapt]
        for title, values in zip(titles, [*modifiers.T, *adapted.T], strict=True):
            charts.append(chart(title, [Series(title, when, values, style="steps")], "Modifiers"))
    return charts


def contour(grid: Array, heights: Array, level: float) -> Array:
    """The pieces of one contour over a square grid, as rows of x and y with a gap after each piece."""
    rows: list[Array] = []
    for i, j in np.ndindex(len(grid) - 1, len(grid) - 1):
        for corner in ((i + 1, j), (i, j + 1)):
            triangle, cuts = [(i, j), corner, (i + 1, j + 1)], []
            for a, b in zip(triangle, triangle[1:] + triangle[:1], strict=True):
                if heights[a] < level <= heights[b] or heights[b] < level <= heights[a]:
                    share = (level - heights[a]) / (heights[b] - heights[a])
                    cuts.append(grid[list(a)] + share * (grid[list(b)] - grid[list(a)]))
            if len(cuts) == 2:
                rows += [*cuts, np.full(2, np.nan)]
    return np.array(rows).reshape(-1, 2)


def model_contours(survey: Survey) -> list[Series]:
    """Of the fitted model's own objective over the first two set-points, the others being at their best."""
    model, grid, heights = survey.model, np.linspace(0, 1, _GRID), np.full((_GRID, _GRID), np.nan)
    for i, j in np.ndindex(_GRID, _GRID):
        x = np.array([grid[i], grid[j], *survey.x[2:]])
        try:
            heights[i, j] = model.cost_of(x, model.outputs(x))[0]
        except NoSteadyState:
            continue
    if not np.isfinite(heights).any():
        return []
    levels = np.nanquantile(heights, _CONTOURS)
    lines = model.lower[:2] + model.span[:2] * np.vstack([contour(grid, heights, each) for each in levels])
    best = (
        model.lower[:2] + model.span[:2] * grid[list(np.unravel_index(np.nanargmin(heights), heights.shape))]
    )
    return [
        Series("the model", lines[:, 0], lines[:, 1], "before"),
        Series("its best, limits aside", best[:1], best[1:], "predicted", "points"),
    ]


def path(survey: Survey, contours: list[Series]) -> Chart:
    """The visits in the first two set-points, over the model's `contours`."""
    model = survey.model
    x, y = (model.lower + model.span * np.array([visit.x for visit in survey.visits])).T[:2]
    series = [
        *contours,
        Series("path", x, y),
        Series("visited", x, y, style="points"),
        Series("best", [x[survey.centre]], [y[survey.centre]], "limit", "points"),
    ]
    units, (across, up) = survey.process.case.units, model.names[:2]
    return Chart(
        up, series, "Path", units.get(up, ""), f"{across} [{units[across]}]" if across in units else across
    )


def change_table(survey: Survey) -> Table:
    """A row for each visit."""
    rows = [
        [k, v.purpose, *survey.model.setpoints(v.x).values(), *v.reading.values.tolist(), v.objective]
        for k, v in enumerate(survey.visits)
    ]
    columns = ["Change", "Purpose", *survey.model.names, *survey.settings.measured, "Objective"]
    return Table("Set-point changes", columns, rows)


def plant_table(survey: Survey, details: IsopeDetails) -> Table:
    """The objective, the readings and the adapted parameters, before and after."""
    readings, first = details["readings"], survey.visits[0].reading.values
    rows = [
        ["Objective", details["initial_objective"], details["objective"]],
        *([name, float(before), readings[name]] for name, before in zip(readings, first, strict=True)),
        *(
            [f"{name} (model)", survey.model.values[name], value]
            for name, value in details["adapted"].items()
        ),
    ]
    note = f"{survey.changes} set-point changes, probing moves included"
    note += f", and {survey.training_moves} training moves." if survey.training_moves else "."
    return Table("The plant", ["", "Before", "After"], rows, note)


def comparison_table(attempts: dict[str, Attempt], setpoints: list[str], noise: float) -> Table:
    """A row for each method, with a column for each of the `setpoints`. `noise` is that of a reading's objective."""
    blank = [None] * len(setpoints)
    rows: list[list[object]] = [
        [method, _form(method), *each.outcome.values(), each.gain, *(each.setpoints or blank), each.stopped]
        for method, each in attempts.items()
    ]
    columns = ["Method", "Form", "Objective", "Changes", "Training moves", "Gain K", *setpoints, "Stopped"]
    note = (
        "The paper's methods run bare, and end where their last move left the plant. Unless Relaxation is set, each "
        "has the best of several gains K, and the runs that found it are not counted. Changes include every probing "
        "move, but not the test signal that identification adds."
    )
    if noise:
        note += f" Each objective is from readings, and uncertain by about {noise:.2g}: closer rows cannot be ranked."
    return Table("Methods compared", columns, rows, note)


def _form(method: str) -> str:
    return "the paper's" if method in BARE else "no modifier" if method == "two_step" else "improved"


def comparison_chart(attempts: dict[str, Attempt]) -> Chart:
    """The objective from change to change, for each method that gave an answer."""
    curves = [
        Series(method, np.arange(len(each.objectives)), each.objectives, "other")
        for method, each in attempts.items()
        if each.objectives
    ]
    return Chart("Objective", curves, "Comparison", x_label="set-point changes")
