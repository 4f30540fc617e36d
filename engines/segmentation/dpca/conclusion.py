"""A result of `dpca` in three sentences."""

from collections.abc import Sequence

from engines.segmentation.bands import counted, numbered
from engines.segmentation.dpca.details import JudgedSegment
from engines.segmentation.dpca.history import Plan

_LISTED = 4  # borders


def _when(plan: Plan, row: int) -> str:
    if plan.is_live or plan.data.origin is None:
        return f"row {row}"
    return str(plan.data.stamp(plan.times[row])).replace("T", " ")


def _found(plan: Plan, segments: Sequence[JudgedSegment], tags: int) -> str:
    scope = f"{counted(segments[-1]['last'] + 1 - segments[0]['first'], 'row')} of {counted(tags, 'tag')}"
    if plan.settings.borders is not None:
        return f"Your borders cut {scope} into {counted(len(segments), 'segment')}."
    if not (later := segments[1:]):
        return f"No change was found in {scope}."
    places = [
        _when(plan, s["first"]) + (f" (most in {s['tags'][0]})" if s["tags"] else "") for s in later[:_LISTED]
    ]
    where = f"the first {_LISTED} " * (len(later) > _LISTED) + f"at {', '.join(places)}"
    if plan.settings.method == "thesis":
        return f"The thesis's algorithm puts {counted(len(later), 'border')} in {scope}, {where}."
    return f"Found {counted(len(later), 'change')} in {scope}, {where}."


def conclude(
    plan: Plan, segments: Sequence[JudgedSegment], tags: int, baseline: str, is_doubtful: bool
) -> str:
    """`baseline` says in words what was taken for normal."""
    suspect = [i for i, each in enumerate(segments) if each["state"] == "suspect"]
    other = [i for i, each in enumerate(segments) if each["faulty"] and i not in suspect]
    parts = []
    if suspect:
        parts.append(f"a fault is suspected in {numbered(suspect)}")
    if other:
        parts.append(
            f"the plant ran differently in {numbered(other)}, which may be another operating point or a fault"
            if segments[1:]
            else "later rows often lie outside its range, so it may be too short"
        )
    judged = f"Taking {baseline} as normal, {', and '.join(parts) or 'no segment is out of the ordinary'}"
    if plan.is_live or not (parts or segments[1:]):
        step = (
            "Look at the trends of the tags that changed."
            if segments[1:]
            else "Nothing calls for action, though a slight or brief change can go unseen."
        )
    else:
        step = "Check the borders against the plant's logbook, and tick any segment that should be left out."
        step += " A slow drift also shows as a row of changes." * (len(segments) > 2)
    return (
        f"{_found(plan, segments, tags)} {judged}{'; the cautions make this uncertain' * is_doubtful}. {step}"
    )
