"""What the engines that cut a history into segments share with each other and with the window.

A border is the first row of a segment. A segment is a dict with `first` and `last` (rows, both included),
`faulty` and `tags`. An engine gives `boundaries`, `segments` and `data` in its details, takes the setting
`borders` in place of its search, and calls `add_bands`; the window then lets the user edit the borders.
"""

import copy
import json
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tunewright.arrays import Array
from tunewright.case.edits import Content, list_at, tables_in, unused_name
from tunewright.case.schema import Case, Column
from tunewright.data.dataset import Dataset
from tunewright.data.sources import case_data
from tunewright.engine import Offer
from tunewright.errors import CaseError
from tunewright.views import Chart

Segment = Mapping[str, Any]
TABLE = "Segments"  # the title of the table that has a row for each segment, in their order
CALIBRATE = "Calibrate on these"
_SOUND_PENS, _FAULTY_PEN = (2, 5), 1


def row_times(data: Dataset) -> Array:
    """The time of each row. Tags with clocks of their own have a row wherever any has a value."""
    first, *others = (tag.time for tag in data.tags.values())
    differing = [time for time in others if time is not first and not np.array_equal(time, first)]
    return np.unique(np.concatenate([first, *differing])) if differing else first


def add_bands(charts: Sequence[Chart], segments: Sequence[Segment], x: Array) -> None:
    """Give the charts a coloured band for each segment, and borders that can be dragged.

    `x` is where each row of the data lies on their x axis. Faulty segments are red. A segment's `label`,
    if it has one, is written on its band; one that begins with "not " makes it grey.
    """
    shades, pens = [], {}
    for i, segment in enumerate(segments):
        text = segment.get("label") or f"{i + 1}{' faulty' if segment['faulty'] else ''}"
        shades.append((float(x[segment["first"]]), float(x[min(segment["last"] + 1, len(x) - 1)]), text))
        if not text.startswith("not "):
            pens[text] = _FAULTY_PEN if segment["faulty"] else _SOUND_PENS[i % len(_SOUND_PENS)]
    for i, chart in enumerate(charts):
        chart.shades, chart.shade_pens, chart.has_borders = list(shades), pens, True
        chart.marks = [(begin, "") for begin, _, _ in shades[1:]]
        chart.row_x = None if i else np.asarray(x, float)


def period_of(data: Dataset, times: Array, first: int, last: int) -> list[float | str]:
    """The rows as a case writes a period. It ends between rows, so that rounding cannot lose one."""
    before = times[first] - times[first - 1] if first else 0.0
    after = times[last + 1] - times[last] if last + 1 < len(times) else before
    ends = (times[first] - before / 2, times[last] + after / 2)
    return [data.stamp(float(f"{end:.14g}")) for end in ends]


def drop_faulty_offers(case: Case, name: str, segments: Sequence[Segment]) -> list[Offer]:
    """The step after finding faults in the data set `name`: exclude them, and rank the rest with `fisher`.

    A case with no model to calibrate on this data is only offered the exclusion.
    """
    data = case_data(case, name)
    times = row_times(data)
    spans: list[list[int]] = []
    for segment in segments:
        if segment["faulty"] and spans and spans[-1][1] + 1 == segment["first"]:
            spans[-1][1] = segment["last"]
        elif segment["faulty"]:
            spans.append([segment["first"], segment["last"]])
    changes: list[tuple[Sequence[str | int], Any]] = [
        (("data", name, "exclude", ""), period_of(data, times, first, min(last, len(times) - 1)))
        for first, last in spans
    ]
    if all(segment["faulty"] for segment in segments):
        return []
    references = [measure.reference for measure in case.measures.values()]
    if not case.variables or not any(isinstance(each, Column) and each.data == name for each in references):
        return [Offer("Exclude the faulty periods", changes)] if changes else []
    label = "Drop the faulty periods and rank the rest" if changes else "Rank the periods for calibration"
    return [Offer(label, [*changes, (("engine",), {"name": "fisher", "data": name})], runs=True)]


def calibration_offer(
    text: str, details: Mapping[str, Any], chosen: Sequence[int], check: int | None
) -> Offer:
    """An IRT case that fits the `chosen` segments of a `fisher` run and reports its error on `check`.

    `text` is the case of that run. Each sequence starts as its first segment's `lead_in` says.
    """
    segments, name, own = details["segments"], details["data"], details["sequence"]
    if not chosen:
        raise CaseError("Select the segments to calibrate on.")
    if unused := [i for i in chosen if not segments[i]["used"]]:
        raise CaseError(f"Segment {unused[0] + 1} has no rows to calibrate on.")
    if check in chosen:
        raise CaseError("The segment kept for validation cannot be calibrated on too.")
    content: Content = json.loads(json.dumps(tomllib.loads(text), default=str))  # dates become text
    listed = list_at(content, "sequence")
    original = next(sequence for sequence in listed if sequence["name"] == own)
    # Other replays of this data would be cut short by the periods set here.
    kept = [
        each
        for each in listed
        if each is not original and not any(table.get("data") == name for table in tables_in(each))
    ]
    dropped = {each["name"] for each in listed} - {each["name"] for each in kept}

    def replaying(title: str, numbers: Sequence[int]) -> Content:
        sequence = copy.deepcopy(original | segments[min(numbers)]["lead_in"] | {"name": title})
        replays = [table for table in tables_in(sequence["blocks"]) if table.get("data") == name]
        if len(replays) == 1 and replays[0] in sequence["blocks"]:
            replays[0]["to"] = segments[max(numbers)]["to"]
        return sequence

    fit = unused_name("calibration", [each["name"] for each in kept])
    held = unused_name("validation", [each["name"] for each in kept])
    content["sequence"] = [
        replaying(fit, chosen),
        *([] if check is None else [replaying(held, [check])]),
        *kept,
    ]
    source, measures = content["data"][name], {}
    source["use"] = [segments[i]["period"] for i in sorted(chosen)]
    if check is not None:
        source["validation"] = [*source.get("validation", ()), segments[check]["period"]]
    for key, measure in content["measures"].items():
        reference = measure.get("reference")
        if key in details["fitted"]:
            measures[key] = measure | {"sequence": fit}
            if check is not None:
                measures[unused_name(f"{key}_validation", content["measures"], "_")] = {
                    field: value for field, value in measure.items() if field != "limit"
                } | {"sequence": held, "reference": reference | {"validation": True}, "weight": 0}
        elif measure.get("sequence") not in dropped and not (
            isinstance(reference, dict) and reference["data"] == name
        ):
            measures[key] = measure
    numbers = ", ".join(str(i + 1) for i in sorted(chosen))
    content |= {
        "name": f"{content.get('name') or 'Calibration'} on the best periods",
        "description": f"Fits segment{'s' * (len(chosen) > 1)} {numbers} of '{name}'"
        + ("." if check is None else f", and checks the fit on segment {check + 1}."),
        "measures": measures,
        "engine": {"name": "irt"},
    }
    return Offer(CALIBRATE, new_case=content)
