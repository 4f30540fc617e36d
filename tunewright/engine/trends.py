"""Charts of simulated sequences."""

from collections.abc import Mapping, Sequence

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.charts import Chart, Series, Style
from tunewright.case import blocks
from tunewright.case.schema import Case, Plant
from tunewright.engine.envelopes import envelope
from tunewright.measures.evaluation import Evaluator
from tunewright.measures.kinds import unit_of
from tunewright.plants.interface import Trace
from tunewright.sequences.plan import Plan

_LOG_RANGE = 20  # a history that spans this factor is drawn on a log scale
_HISTORIES_SHOWN = 5  # of each page, until the user picks more

_MOST_MARKS = 60


def time_label(case: Case) -> str:
    return f"time [{case.time_unit}]"


def _major(plant: Plant, trace: Trace, references: Mapping[str, list[Series]]) -> list[str]:
    serving = {series.name for listed in references.values() for series in listed}
    held = plant.held
    moving = [n for n in plant.inputs if np.ptp(trace.signals[n]) and n not in serving]
    controls = [name for name in plant.signals if name in held and np.ptp(trace.signals.get(name, 0))]
    others = sorted(
        [*(() if references else plant.signals), *trace.overlays, *controls, *moving],
        key=lambda name: "[" in name,
    )
    return list(dict.fromkeys([*references, *others]))[:6]


def signal_charts(evaluator: Evaluator, now: Sequence[Trace], before: Sequence[Trace] = ()) -> list[Chart]:
    """A page per sequence. Judged signals and what drives them come first; the rest are minor."""
    case, plant = evaluator.case, evaluator.plant
    charts, units, held = [], case.units, plant.held
    for index, trace in enumerate(now):
        time, references = trace.plan.time, _references(evaluator, index, trace)
        major = _major(plant, trace, references)
        marks = event_marks(trace.plan) + trace.marks
        shades = [(0.0, trace.plan.record, "not recorded")] if trace.plan.record else []
        for name in dict.fromkeys([*major, *plant.signals, *plant.inputs]):
            if name not in trace.signals:
                continue
            style: Style = "steps" if name in held else "line"
            limits, grips = envelope(evaluator, index, trace, name)
            series = [*references.get(name, []), *limits, *trace.overlays.get(name, [])]
            if (
                before
                and name in before[index].signals
                and (name not in plant.inputs or name in trace.overlays)
            ):
                series.append(
                    Series("before", before[index].plan.time, before[index].signals[name], "before", style)
                )
            series.append(Series("now" if before else name, time, trace.signals[name], "now", style))
            page, unit = case.sequences[index].name, units.get(name, "")
            charts.append(
                Chart(
                    name,
                    series,
                    page,
                    unit,
                    time_label(case),
                    False,
                    marks,
                    shades,
                    name not in major,
                    grips=grips,
                )
            )
    return charts + [chart for trace in now for chart in trace.charts]


def _references(evaluator: Evaluator, index: int, trace: Trace) -> dict[str, list[Series]]:
    found: dict[str, dict[str, Series]] = {}
    for gauge in evaluator.gauges.values():
        if index not in gauge.sequences or gauge.formula or gauge.names[0] not in trace.signals:
            continue
        listed, reference, time = (
            found.setdefault(gauge.names[0], {}),
            gauge.measure.reference,
            trace.plan.time,
        )
        if gauge.tag:
            rows = gauge.rows(trace.plan)
            listed[gauge.tag.name] = Series(
                f"{gauge.tag.name} (data)", rows.time, rows.values, "reference", "points"
            )
        elif isinstance(reference, str | float) and gauge.measure.kind != "idle":
            name = reference if isinstance(reference, str) else "reference"
            values = (
                trace.signals.get(name, trace.values.get(name, np.nan))
                if isinstance(reference, str)
                else reference
            )
            style: Style = "steps" if name in gauge.held else "line"
            listed[name] = Series(name, time, values + np.zeros(len(time)), "reference", style)
    return {name: list(listed.values()) for name, listed in found.items()}


def event_marks(plan: Plan) -> list[tuple[float, str]]:
    texts: dict[float, list[str]] = {}
    for placed in plan.blocks:
        match placed.block:
            case blocks.Set(signal=signal, value=value):
                text = f"{signal} = {value:g}"
            case blocks.Ramp(signal=signal, to=value):
                text = f"{signal} → {value:g}"
            case blocks.Noise() | blocks.Wave():
                text = f"{placed.block.do} on {placed.block.signal}"
            case _:
                continue
        texts.setdefault(placed.begin, []).append(text)
    return [(time, ", ".join(listed)) for time, listed in texts.items()][:_MOST_MARKS]


def signal_table(traces: Sequence[Trace]) -> dict[str, Array]:
    """The sequences end to end, each from time 0; several get a last column that numbers them."""
    if not traces:
        return {}
    table = {"time": np.concatenate([trace.plan.time for trace in traces])}
    for name in traces[0].signals:
        table[name] = np.concatenate([t.signals.get(name, np.full(len(t.plan.time), np.nan)) for t in traces])
    if len(traces) > 1:
        label = "sequence number" if "sequence" in table else "sequence"
        table[label] = np.repeat(np.arange(1.0, len(traces) + 1), [len(trace.plan.time) for trace in traces])
    return table


def history_charts(
    case: Case, history: Mapping[tuple[str, str], Sequence[float]], x: Sequence[float]
) -> list[Chart]:
    """`history` holds a list per (page, name); the first is the cost."""

    charts, counts, starts = [], dict.fromkeys(("Cost", "Measures", "Variables"), 0), case.start_values
    for (page, name), values in history.items():
        series = [Series(name, x, values, style="steps")]
        counts[page] += 1
        if page == "Variables":
            unit, log = (
                case.units.get(name, ""),
                starts[name] > 0 and case.variables[name].is_logarithmic(starts[name]),
            )
        else:
            unit = unit_of(case.measures[name], case.units, case.time_unit) if page == "Measures" else ""
            log = 0 < _LOG_RANGE * min(values) < max(values)
            if page == "Measures" and (limit := case.measures[name].limit) is not None:
                series.append(Series("limit", [x[0], x[-1]], [limit, limit], "limit"))
                log = log and limit > 0
        shown = "Variables" if page == "Variables" else "Cost and measures"
        charts.append(
            Chart(name, series, shown, unit, "simulations", log, is_minor=counts[page] > _HISTORIES_SHOWN)
        )
    return charts
