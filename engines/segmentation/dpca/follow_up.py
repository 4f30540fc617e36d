"""The step after finding changes: leave out the segments that the user ticks."""

from collections.abc import Mapping, Sequence
from typing import Any

from engines.segmentation.bands import LEFT_OUT, period_of, row_times, stamp_of
from tunewright.kit.cases import Dataset, case_data
from tunewright.kit.contract import Case, CaseError, Column, Offer

HINT = "The ticked segments become excluded periods on the Data page, and the case's description lists them."


def can_rank(case: Case, name: str) -> bool:
    """Whether the case has a model to calibrate on the data set `name`."""
    references = [measure.reference for measure in case.measures.values()]
    return bool(case.variables) and any(isinstance(each, Column) and each.data == name for each in references)


def action(case: Case, name: str) -> str:
    return "Leave out the ticked" + " and rank the rest" * can_rank(case, name)


def rows_in_use(data: Dataset, segments: Sequence[Mapping[str, Any]]) -> list[int]:
    """Of each segment, those that the case does not leave out already."""
    chosen = data.is_chosen(row_times(data))
    return [int(chosen[each["first"] : each["last"] + 1].sum()) for each in segments]


def _record(data: Dataset, name: str, dropped: Sequence[Mapping[str, Any]], kept: int) -> str:
    times, parts = row_times(data), []
    for each in dropped:
        begin, end = (stamp_of(data, times[min(each[key], len(times) - 1)]) for key in ("first", "last"))
        why = f"suspect: {each['reason']}" if each.get("state") == "suspect" else "your choice"
        parts.append(f"rows {each['first']} to {each['last']} (time {begin} to {end}; {why})")
    return f"{LEFT_OUT} '{name}': {', '.join(parts)}. {kept:,} of {len(times):,} rows are kept."


def leave_out_offer(
    case: Case, name: str, segments: Sequence[Mapping[str, Any]], ticked: Sequence[int]
) -> Offer:
    """Exclude the `ticked` segments of the data set `name`, and rank the rest if there is a model to calibrate.

    Raises:
        CaseError: If no row would be left, or there is nothing to do.
    """
    data, ranks = case_data(case, name), can_rank(case, name)
    times, counts = row_times(data), rows_in_use(data, segments)
    dropped = [segments[i] for i in sorted(ticked) if counts[i]]
    if not (kept := sum(count for i, count in enumerate(counts) if i not in ticked)):
        raise CaseError("That would leave no rows. Keep at least one segment.")
    if not (dropped or ranks):
        raise CaseError("They are left out already." if ticked else "Tick the segments to leave out.")
    spans: list[list[int]] = []
    for each in dropped:
        if spans and spans[-1][1] + 1 == each["first"]:
            spans[-1][1] = each["last"]
        else:
            spans.append([each["first"], each["last"]])
    changes: list[tuple[Sequence[str | int], Any]] = [
        (("data", name, "exclude", ""), period_of(data, times, first, min(last, len(times) - 1)))
        for first, last in spans
    ]
    if dropped:
        changes.append(
            (("description",), f"{case.description}\n{_record(data, name, dropped, kept)}".strip())
        )
    if not ranks:
        return Offer("Leave out the ticked periods", changes, is_in_view=True)
    label = (
        "Leave out the ticked periods and rank the rest" if dropped else "Rank the periods for calibration"
    )
    return Offer(
        label, [*changes, (("engine",), {"name": "fisher", "data": name})], runs=True, is_in_view=True
    )


def proposed_offers(
    case: Case, name: str, segments: Sequence[Mapping[str, Any]], ticked: Sequence[int]
) -> list[Offer]:
    """What the button does if the user changes no tick; nothing if it would refuse."""
    try:
        return [leave_out_offer(case, name, segments, ticked)]
    except CaseError:
        return []
