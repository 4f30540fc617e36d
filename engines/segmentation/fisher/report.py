"""The trends and tables of a ranking, and of its test signal."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from engines.segmentation.bands import TABLE, Band, add_bands
from engines.segmentation.fisher.details import ProposedWave, RankedSegment
from engines.segmentation.fisher.excitation import Sweep
from engines.segmentation.fisher.history import History
from engines.segmentation.fisher.sensitivities import Model
from tunewright.kit.contract import Array, Chart, Series, Table

_SHOWN = 4  # trends of signals and inputs; the user can pick the other inputs
_UNKNOWN = 10  # a standard error of so many times the value says nothing

Criterion = Literal["bits", "d", "e", "condition"]
_CRITERIA: dict[Criterion, str] = {"bits": "Information", "d": "D", "e": "E", "condition": "Condition number"}


def method_text(model: Model) -> str:
    """How the sensitivities have been worked out so far."""
    if model.inexact:
        return f"finite differences, as {model.inexact}"
    if model.timing:
        return f"the sensitivity equations, and finite differences for what sets a dead time ({', '.join(model.timing)})"
    return "the sensitivity equations"


def sensitivity_table(history: History) -> dict[str, Array]:
    """Each plain derivative, at the rows of the data."""
    table, model = {"time": history.times}, history.model
    for i, signal in enumerate(history.signals):
        own = history.owners == i
        for name, size, slopes in zip(model.names, model.sizes, history.slopes[own].T, strict=True):
            column = table[f"d({signal})/d({name})"] = np.full(len(history.times), np.nan)
            column[history.rows[own]] = slopes * history.noise[i] / size
    return table


def segment_charts(history: History, segments: Sequence[RankedSegment]) -> list[Chart]:
    case, times = history.model.case, history.times
    axis, charts, beneath = f"time [{case.time_unit}]", [], []
    for i, (signal, tag) in enumerate(zip(history.signals, history.tags, strict=True)):
        own, whole = history.owners == i, history.data.tags[tag.name]
        rows = history.rows[own]
        lines = np.full((1 + len(history.model.names), len(times)), np.nan)
        lines[0, rows], lines[1:, rows] = history.fitted[own], history.slopes[own].T
        has = ~(np.isnan(lines[0]) & history.data.is_chosen(times))  # gaps only where rows are left out
        series = [
            Series("logged", whole.time, whole.values, "reference"),
            Series("model", times[has], lines[0, has]),
        ]
        charts.append(Chart(signal, series, TABLE, case.units.get(signal, tag.unit), axis))
        slopes = [
            Series(n, times[has], y[has], "other")
            for n, y in zip(history.model.names, lines[1:], strict=True)
        ]
        beneath.append(Chart(f"Sensitivity of {signal}", slopes, "Sensitivities", "× noise", axis))
    inputs = {name: tag for replay in history.replays.values() for name, tag in replay.tags.items()}
    for name, tag in inputs.items():
        series = [Series(name, tag.time, tag.values, style="steps")]
        charts.append(
            Chart(name, series, TABLE, case.units.get(name, tag.unit), axis, is_minor=len(charts) >= _SHOWN)
        )
    x = [times[row] for segment in segments for row in (segment["first"], segment["last"])]
    bits = np.repeat([segment.get("bits", np.nan) for segment in segments], 2)
    charts += [Chart("Information", [Series("Information", x, bits)], TABLE, "bits", axis), *beneath]
    bands = [
        Band(s["first"], s["last"], s["label"], s["faulty"], is_grey=not (s["used"] or s["faulty"]))
        for s in segments
    ]
    add_bands(charts, bands, times)
    return charts


def segment_tables(history: History, segments: Sequence[RankedSegment], method: str) -> list[Table]:
    def rounded(value: float | None) -> float | None:
        return None if value is None else float(f"{value:.3g}")

    rows = [
        [
            i + 1,
            "left out" if each["faulty"] else each["role"],
            each["rank"],
            rounded(each.get("bits")),
            ", ".join(each.get("informs", ())),
            each["from"],
            each["to"],
            each["last"] - each["first"] + 1,
            *map(rounded, (each.get("d"), each.get("e"), each.get("condition"))),
        ]
        for i, each in enumerate(segments)
    ]
    names = history.model.names
    errors = [
        [
            i + 1,
            *(
                rounded(100 * share) if share < _UNKNOWN else "unknown"
                for share in each["uncertainty"].values()
            ),
        ]
        for i, each in enumerate(segments)
        if each["used"]
    ]
    noise = ", ".join(
        f"{name} {value:.3g}" for name, value in zip(history.signals, history.noise, strict=True)
    )
    return [
        Table(
            TABLE,
            ["Segment", "Proposed", "Rank", "Bits", "Informs", "From", "To", "Rows", "D", "E", "Condition"],
            rows,
            "Each bit of information halves the room left for the variables. Higher D and E are better, and a lower condition number.",
        ),
        Table(
            "Uncertainty after a fit on one segment [% of the value]",
            ["Segment", *names],
            errors,
            f"One standard error, if the model is right and the noise is white ({noise}). "
            f"Worked out at the case's present values, by {method}.",
        ),
    ]


def sweep_charts(sweep: Sweep, best: ProposedWave, time_unit: str) -> list[Chart]:
    """Each criterion by the period of the square wave, with a line for each input."""
    place = sweep.periods.index

    def line(moved: str, key: Criterion) -> Series:
        own = [wave for wave in sweep.waves if wave["input"] == moved and np.isfinite(wave[key])]
        return Series(moved, [place(wave["period"]) for wave in own], [wave[key] for wave in own], "other")

    return [
        Chart(
            title,
            [line(moved, key) for moved in sweep.inputs],
            "Test signal",
            "bits" if key == "bits" else "",
            f"period of the square wave [{time_unit}]",
            log=key != "bits",
            marks=[(place(best["period"]), "proposed")],
            x_ticks=[f"{period:.3g}" for period in sweep.periods],
        )
        for key, title in _CRITERIA.items()
    ]


def wave_table(best: ProposedWave, time_unit: str) -> Table:
    return Table(
        "The most informative test signal",
        ["Input", "Low", "High", f"Period [{time_unit}]", f"Length [{time_unit}]", "Information [bits]"],
        [
            [
                best["input"],
                best["low"],
                best["high"],
                best["period"],
                best["duration"],
                round(best["bits"], 1),
            ]
        ],
        "A square wave between logged levels, as long as the best segment, that keeps the model's measured "
        "signals near their logged range.",
    )
