"""Judge a fit to data by what it leaves unexplained, and draw that."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.charts import Chart, Series
from tunewright.base.findings import Concern, Finding
from tunewright.case.schema import Column
from tunewright.engine.trends import time_label
from tunewright.measures.evaluation import Evaluator
from tunewright.plants.interface import Trace

_SHOWN = 5  # charts, until the user picks more

POOR_FIT = Concern(
    "poor_calibration",
    "caution",
    "Look at the Residuals trends. Try other start values, wider bounds, or another model.",
)

FAR_START = Concern(
    "starts_far_from_data",
    "caution",
    'If the plant was running, start the model at its steady state (start_at = "steady"). Otherwise give start values.',
)

_AT_THE_START = 2  # rows' spacings after time 0
_FIRST_ROWS = 2
_FAR_IN_NOISE, _FAR_IN_RANGE = 5, 0.1  # standard deviations; and of the data's range
_FEWEST_ROWS = 8  # to tell noise from a pattern
_UNEXPLAINED = 0.05  # of the data's variance, beyond its noise
_WHITE = 1.3  # the same ratio, for a residual with no pattern left
_ABOVE_NOISE = 2  # the residual's variance over the noise's; below this it is noise, however large


class Residual(NamedTuple):
    measure: str
    sequence: int
    time: Array
    data: Array
    misses: Array  # the data less the model


def residuals(evaluator: Evaluator, traces: Sequence[Trace]) -> list[Residual]:
    """Of the measures that are fitted or kept for validation, once for each column."""
    found: dict[Any, Residual] = {}
    for name, gauge in evaluator.gauges.items():
        column, measure = gauge.measure.reference, gauge.measure
        if (
            isinstance(column, Column)
            and gauge.kind.is_pointwise
            and measure.kind != "variance"
            and (measure.weight or column.validation)
        ):
            for i in gauge.sequences if traces else ():
                pair = gauge.pair(traces[i])
                found.setdefault(
                    (i, measure.signal, column),
                    Residual(name, i, gauge.rows(traces[i].plan).time, pair.reference, pair.error),
                )
    return list(found.values())


def _noise(each: Residual) -> float:
    """Its variance, from second differences, which a smooth signal hardly touches."""
    return min(float(np.mean(np.diff(values, 2) ** 2) / 6) for values in (each.data, each.misses))


def leaves_only_noise(evaluator: Evaluator, traces: Sequence[Trace]) -> bool:
    """Whether it is a fit that no other could much improve on."""
    found = residuals(evaluator, traces)
    return bool(found) and all(
        len(each.data) >= _FEWEST_ROWS and np.mean(each.misses**2) < _WHITE * _noise(each) for each in found
    )


def poor_fits(evaluator: Evaluator, traces: Sequence[Trace]) -> list[Finding]:
    found = []
    for each in residuals(evaluator, traces):
        if len(each.data) >= _FEWEST_ROWS and (spread := float(np.var(each.data))):
            left, noise = float(np.mean(each.misses**2)), _noise(each)
            if left > _ABOVE_NOISE * noise and left - noise > _UNEXPLAINED * spread:
                text = f"The fit of '{each.measure}' is poor: it explains {max(0, 1 - left / spread):.0%} of the data's variance"
                found.append(
                    POOR_FIT(f"{text}, where the noise would allow {max(0, 1 - noise / spread):.0%}.")
                )
    return found


def far_starts(evaluator: Evaluator, traces: Sequence[Trace]) -> list[Finding]:
    """Where the data's first rows are far from a model that starts at given values."""
    plant, found = evaluator.plant, {}
    if not plant.has_own_equations or plant.start_at == "steady" or plant.is_static:
        return []
    for each in residuals(evaluator, traces):
        if len(each.data) < _FEWEST_ROWS or each.time[0] > _AT_THE_START * np.median(np.diff(each.time)):
            continue
        misses = each.misses[:_FIRST_ROWS] * np.sign(each.misses[0])  # several, since one may be a spike
        allowed = max(_FAR_IN_NOISE * np.sqrt(_noise(each)), _FAR_IN_RANGE * float(np.ptp(each.data)))
        if misses[0] > allowed and misses.min() > allowed / 2:
            signal = evaluator.case.measures[each.measure].signal
            found[signal] = FAR_START(
                f"The data of '{signal}' begins at {each.data[0]:.4g}, but the model starts at "
                f"{each.data[0] - each.misses[0]:.4g}. A fit will bend the parameters to make up for that."
            )
    return list(found.values())[:_SHOWN]


def residual_charts(evaluator: Evaluator, traces: Sequence[Trace]) -> list[Chart]:
    case, charts = evaluator.case, []
    for k, each in enumerate(residuals(evaluator, traces)):
        series = [
            Series("", each.time[[0, -1]], [0, 0], "before"),
            Series("data less model", each.time, each.misses, style="points"),
        ]
        title = each.measure + f", {case.sequences[each.sequence].name}" * (len(traces) > 1)
        unit = case.units.get(case.measures[each.measure].signal or "", "")
        charts.append(Chart(title, series, "Residuals", unit, time_label(case), is_minor=k >= _SHOWN))
    return charts
