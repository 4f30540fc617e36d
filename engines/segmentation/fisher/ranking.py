"""Judge each segment by its information, and propose what to calibrate on."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engines.segmentation.bands import period_of
from engines.segmentation.fisher.details import RankedSegment, Role, Worth
from engines.segmentation.fisher.history import History
from engines.segmentation.fisher.information import choose, criteria, root_of
from tunewright.kit.contract import Array, Context, RunError

INFORMED = 0.2  # a variable counts as known if its standard error is below this share of its size


class Ranking(NamedTuple):
    """Segments are counted from 0."""

    segments: list[RankedSegment]
    order: list[int]  # those in use, the most informative first
    chosen: list[int]
    validation: int | None
    uncertainty: Array  # of each variable over its size, after a fit on the chosen


def _worth(history: History, first: int, last: int) -> Worth:
    """Empty if there are not two rows to judge."""
    own, names = history.within(first, last), history.model.names
    if not len(own) or last <= first:
        return {}
    found = criteria(history.slopes[own])
    uncertainty = dict(zip(names, found.uncertainty.tolist(), strict=True))
    return Worth(
        bits=found.bits,
        d=found.d,
        e=found.e,
        condition=found.condition,
        uncertainty=uncertainty,
        informs=[name for name in sorted(names, key=uncertainty.__getitem__) if uncertainty[name] < INFORMED],
        period=period_of(history.data, history.times, first, last),
        lead_in=history.lead_in(first, int(history.rows[own].max())),
    )


def _segment(
    history: History, number: int, span: tuple[int, int], worth: Worth, place: int | None, proposed: Role
) -> RankedSegment:
    first, last = span
    is_faulty = bool(history.excluded[first : last + 1].all())
    role: Role = proposed if worth else "faulty" if is_faulty else "not used"
    return {
        "first": first,
        "last": last,
        "faulty": is_faulty,
        "tags": [],
        "from": history.stamp(history.times[first]),
        "to": history.stamp(history.times[last]),
        "used": bool(worth),
        **worth,
        "rank": place,
        "role": role,
        "label": f"{number + 1} {'left out' if is_faulty else role}".strip() if worth or is_faulty else role,
    }


def rank(history: History, borders: Sequence[int], context: Context) -> Ranking:
    """Of the segments that these rows open. Raises RunError if none of them can be judged."""
    spans = [(first, end - 1) for first, end in pairwise([0, *borders, len(history.times)])]
    worths = []
    for span in spans:
        worths.append(_worth(history, *span))
        context.progress(len(worths), len(spans), "segments")
    roots = {i: root_of(history.slopes[history.within(*span)]) for i, span in enumerate(spans) if worths[i]}
    if not roots:
        raise RunError("No segment has two rows to judge. Use more of the data, or fewer borders.")
    order = sorted(roots, key=lambda i: -worths[i]["bits"])
    chosen, check = choose(roots)
    segments = []
    for i, (span, worth) in enumerate(zip(spans, worths, strict=True)):
        proposed: Role = "calibrate" if i in chosen else "validate" if i == check else ""
        segments.append(_segment(history, i, span, worth, order.index(i) + 1 if worth else None, proposed))
    return Ranking(
        segments, order, chosen, check, criteria(np.vstack([roots[i] for i in chosen])).uncertainty
    )
