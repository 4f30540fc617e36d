"""What a run of `dpca` may have to say of its data and its answer."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from engines.segmentation.bands import Segment
from engines.segmentation.dpca.baseline import Baseline
from engines.segmentation.dpca.division import Division
from engines.segmentation.dpca.history import Plan, logged_rows
from engines.segmentation.dpca.screening import COUNTER, HELD
from tunewright.kit.contract import Array, Concern, Finding, Mask

NOT_IN_BASELINE = Concern(
    "dpca_tags_not_in_baseline",
    "caution",
    "A fault in them goes unseen: export the baseline with them, or list the tags to watch.",
)
CLOCKS_DIFFER = Concern(
    "dpca_clocks_differ", "caution", "Resample at about the interval of the slowest tag that matters."
)
TAGS_LEFT_OUT = Concern(
    "dpca_tags_left_out", "note", "If one of them matters, choose a baseline in which it was logged."
)
TAGS_PATCHY = Concern(
    "dpca_tags_patchy", "caution", "Look at their trends yourself, or export them again without the gaps."
)
TOO_FEW_LAGS = Concern(
    "dpca_too_few_lags", "caution", "Run again with more lags, and trust the borders that both runs find."
)
TAGS_UNFIT = Concern(
    "dpca_tags_unfit", "note", "To watch one all the same, list the tags on the Engine page."
)
NO_LAGS = Concern(
    "dpca_no_lags", "caution", "Choose the tags that matter on the Engine page, or export a longer history."
)
LONG_BASELINE = Concern(
    "dpca_long_baseline", "caution", "Choose fewer tags on the Engine page, or export a longer history."
)
BORDERS_UNSUPPORTED = Concern(
    "dpca_borders_unsupported",
    "caution",
    "On the Engine page, ask for fewer segments, raise Max cost, or set Method to evidence.",
)
FEWER_SEGMENTS = Concern(
    "dpca_fewer_segments", "note", "Lower `shortest` if you need more, or split a segment by hand."
)
ROWS_UNJUDGED = Concern(
    "dpca_rows_unjudged", "caution", "Leave out the tags that are mostly missing, or exclude the outages."
)
NOTHING_NORMAL = Concern(
    "dpca_nothing_normal", "caution", "Take the baseline from a quiet period at the same operating point."
)
BORDERS_FORGOTTEN = Concern(
    "dpca_borders_forgotten", "note", "Export that period from the historian to look at it again."
)

_OWN_CLOCK = 0.8  # a tag with values at a smaller share of the rows is interpolated enough to look smoother
_NEARLY_ALL = 0.9  # of a tag's values, or of the rows; a few gaps are in every log
_MOST_LISTED = 12  # names in one sentence


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def _among(names: Sequence[str], chosen: Mask) -> str:
    return _listed(list(compress(names, chosen)))


def of_data(plan: Plan) -> Iterator[Finding]:
    """What can be seen before any value is read."""
    if plan.unknown:
        yield NOT_IN_BASELINE(f"Left out, since the baseline lacks them: {_listed(plan.unknown)}.")
    for why in dict.fromkeys(plan.unfit.values()):
        concern = TAGS_UNFIT if why in (COUNTER, HELD) else TAGS_LEFT_OUT
        yield concern(
            f"Left out, as {why}: {_listed([tag for tag, its in plan.unfit.items() if its == why])}."
        )
    if plan.lags != plan.settings.lags:
        yield NO_LAGS(
            f"{len(plan.tags)} tags in {len(plan.times):,} rows are too many to follow their dynamics, so only "
            "levels and correlations are compared. A slow swing may pass for a change."
        )
    if plan.settings.baseline is None and not plan.is_live and 2 * plan.leading > len(plan.times):
        yield LONG_BASELINE(
            f"Learning normal operation takes {plan.leading} of the {len(plan.times)} rows, "
            "so a fault among those counts as normal."
        )
    if any(len(plan.data.tags[tag].time) < _OWN_CLOCK * len(plan.times) for tag in plan.tags):
        yield CLOCKS_DIFFER(
            "The tags have different clocks, and were interpolated between their values. "
            "Set the data's resample for borders that can be trusted."
        )


def of_tags(names: Sequence[str], kept: Mask, history: Array | None) -> Iterator[Finding]:
    """`history` has a column for each of `names`, and is None for a server."""
    if not kept.all():
        yield TAGS_LEFT_OUT(
            f"Left out, as constant, or mostly missing in the baseline: {_among(names, ~kept)}."
        )
    if history is not None:
        is_known = np.isfinite(history)
        if (patchy := kept & (is_known[logged_rows(history)].mean(0) < _NEARLY_ALL)).any():
            yield TAGS_PATCHY(
                f"Often missing, so a change in them may be found late or not at all: {_among(names, patchy)}."
            )


def of_lags(baseline: Baseline, tags: Sequence[str]) -> Iterator[Finding]:
    """Whether the lags are enough to predict each tag in normal operation."""
    if (lags := baseline.lags) and (swinging := baseline.lacks_lags()).any():
        yield TOO_FEW_LAGS(
            f"Some borders may be false: {_among(tags, swinging)} swing or bend more than "
            f"lags = {lags} can follow. Try lags = {lags + 1}."
        )


def of_support(boundaries: Sequence[int], margins: Array) -> Iterator[Finding]:
    """The thesis's algorithms test no border, so the other method's test is given as a second opinion."""
    if weak := [str(row) for row, margin in zip(boundaries, margins, strict=True) if margin <= 0]:
        yield BORDERS_UNSUPPORTED(
            f"These borders may be false, as the data on their two sides do not clearly differ: row {_listed(weak)}."
        )


def of_answer(plan: Plan, found: Division, segments: Sequence[Segment]) -> Iterator[Finding]:
    """Of the `segments` of `found`."""
    asked, rows = plan.settings.segments, found.rows - found.first
    if plan.settings.borders is None and asked and len(segments) < asked:
        yield FEWER_SEGMENTS(f"The data has room for only {len(segments)} of the {asked} segments asked for.")
    if found.usable < _NEARLY_ALL * rows and not plan.data.periods:
        yield ROWS_UNJUDGED(
            f"Only {found.usable:.0f} of {rows} rows had most of their values and were judged."
        )
    if all(each["faulty"] for each in segments):
        yield NOTHING_NORMAL(
            "No segment is like the baseline. Check that the baseline is normal operation, and long enough."
        )
    if found.first:
        yield BORDERS_FORGOTTEN(f"The borders before row {found.first} are no longer kept; the log has them.")
