"""The step after ranking: a case that calibrates on the best periods."""

import copy
import json
import tomllib
from collections.abc import Collection, Sequence

from engines.segmentation.bands import LEFT_OUT
from engines.segmentation.fisher.details import FisherDetails, RankedSegment
from tunewright.kit.cases import Content, list_at, tables_in, unused_name
from tunewright.kit.contract import CaseError, Offer

CALIBRATE = "Calibrate on these"
CALIBRATE_HINT = "Make a calibration case from the selected rows. Select several with Ctrl."


def calibration_offer(text: str, details: FisherDetails, chosen: Sequence[int], check: int | None) -> Offer:
    """An IRT case that fits the `chosen` segments of a `fisher` run and reports its error on `check`.

    `text` is the case of that run. Each sequence starts as its first segment's `lead_in` says.

    Raises:
        CaseError: If none is chosen, a segment has no rows, or `check` is among the chosen.
    """
    segments, name = details["segments"], details["data"]
    _check_selection(segments, chosen, check)
    content: Content = json.loads(json.dumps(tomllib.loads(text), default=str))  # dates become text
    listed = list_at(content, "sequence")
    original = next(sequence for sequence in listed if sequence["name"] == details["sequence"])
    # Other replays of this data would be cut short by the periods set here.
    kept = [each for each in listed if each is not original and not _replays(each, name)]
    names = [each["name"] for each in kept]
    fit, held = unused_name("calibration", names), unused_name("validation", names)
    fitted, source = [segments[i] for i in sorted(chosen)], content["data"][name]
    made = [_replaying(original, fit, name, fitted)]
    source["use"] = [segment["period"] for segment in fitted]
    if check is not None:
        made.append(_replaying(original, held, name, [segments[check]]))
        source["validation"] = [*source.get("validation", ()), segments[check]["period"]]
    dropped = {each["name"] for each in listed} - set(names)
    measures = _measures(content["measures"], details, fit, None if check is None else held, dropped)
    numbers = ", ".join(str(i + 1) for i in sorted(chosen))
    content |= {
        "name": f"{content.get('name') or 'Calibration'} on the best periods",
        "description": f"Fits segment{'s' * (len(chosen) > 1)} {numbers} of '{name}'"
        + ("." if check is None else f", and checks the fit on segment {check + 1}.")
        + _exclusions(content.get("description", ""), details),
        "sequence": [*made, *kept],
        "measures": measures,
        "engine": {"name": "irt"},
    }
    return Offer(CALIBRATE, new_case=content, is_in_view=True)


def _exclusions(description: str, details: FisherDetails) -> str:
    """What is excluded now, and the reasons that were recorded for it."""
    spans = [f"{each['first']} to {each['last']}" for each in details["segments"] if each["faulty"]]
    recorded = [f"\n{line}" for line in description.splitlines() if line.startswith(LEFT_OUT)]
    return f" Rows {', '.join(spans)} are excluded.{''.join(recorded)}" if spans else ""


def _check_selection(segments: Sequence[RankedSegment], chosen: Sequence[int], check: int | None) -> None:
    if not chosen:
        raise CaseError("Select the segments to calibrate on.")
    if unused := [i for i in chosen if not segments[i]["used"]]:
        raise CaseError(f"Segment {unused[0] + 1} has no rows to calibrate on.")
    if check in chosen:
        raise CaseError("The segment kept for validation cannot be calibrated on too.")
    if check is not None and not segments[check]["used"]:
        raise CaseError(f"Segment {check + 1} has no rows to validate on.")


def _replays(part: Content | list[Content], data: str) -> list[Content]:
    return [table for table in tables_in(part) if table.get("data") == data]


def _replaying(original: Content, title: str, data: str, segments: Sequence[RankedSegment]) -> Content:
    """The sequence `original`, from the lead-in of the first of `segments` to the end of the last."""
    sequence: Content = copy.deepcopy(original | segments[0]["lead_in"] | {"name": title})
    replays = _replays(sequence["blocks"], data)
    if len(replays) == 1 and replays[0] in sequence["blocks"]:
        replays[0]["to"] = segments[-1]["to"]
    return sequence


def _measures(
    given: Content, details: FisherDetails, fit: str, held: str | None, dropped: Collection[str]
) -> Content:
    """The fitted measures move to the sequence `fit`, each with a twin on `held`.

    Any other stays, unless it needs this data or one of the `dropped` sequences.
    """
    measures = {}
    for key, measure in given.items():
        reference = measure.get("reference")
        if key in details["fitted"]:
            measures[key] = measure | {"sequence": fit}
            if held is not None:
                twin = {field: value for field, value in measure.items() if field != "limit"}
                twin |= {"sequence": held, "reference": reference | {"validation": True}, "weight": 0}
                measures[unused_name(f"{key}_validation", given, "_")] = twin
        elif measure.get("sequence") not in dropped and not (
            isinstance(reference, dict) and reference["data"] == details["data"]
        ):
            measures[key] = measure
    return measures
