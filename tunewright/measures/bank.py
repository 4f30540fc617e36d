"""All the plain fits to data of one sequence, worked out at once. A large calibration has hundreds."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from tunewright.base.arrays import Array
from tunewright.measures.kinds import PLAIN_FITS
from tunewright.measures.pairing import Gauge, places_of
from tunewright.plants.interface import Trace
from tunewright.sequences.plan import Plan


class FitBank:
    """Holds for the sequence's `plan`; one whose settle blocks ended sooner has other rows."""

    def __init__(self, gauges: Mapping[str, Gauge], index: int, plan: Plan) -> None:
        own = {
            name: each
            for name, each in gauges.items()
            if each.tag and each.sequences == [index] and each.measure.kind in PLAIN_FITS
        }
        self.plan, self._signals = plan, list(dict.fromkeys(each.names[0] for each in own.values()))
        self.forms = {name: each.kind.form for name, each in own.items()}
        parts = [self._prepared(gauge) for gauge in own.values()] or [np.zeros((4, 0))]
        places, self._shares, self._values, self._factors = np.concatenate(parts, axis=1)
        self._places = places.astype(int)
        self._ends = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()

    def _prepared(self, gauge: Gauge) -> Array:
        """For each row: the sample before it, its share of the way to the next, its value, and its factor."""
        plan, rows = self.plan, gauge.rows(self.plan)
        time, slack = (plan.moments.time, plan.moments.slack) if plan.moments else (plan.time, plan.slack)
        count, place = len(time), places_of(rows.time, time, slack, gauge.is_held)
        return np.array(
            [
                self._signals.index(gauge.names[0]) * count + place // 1,
                place % 1,
                rows.values,
                gauge.factors(),
            ]
        )

    def judge(self, trace: Trace) -> tuple[dict[str, Array], dict[str, float]]:
        """The terms and the value of each of its measures."""
        if trace.plan is not self.plan or not self.forms or (self.plan.moments and not trace.fine):
            return {}, {}
        signals = np.concatenate([trace.for_data()[2][name] for name in self._signals])
        before = signals[self._places]
        terms = (
            self._values - before - self._shares * (signals[self._places + (self._shares > 0)] - before)
        ) * self._factors
        squares, sizes = (
            np.add.reduceat(each, self._ends[:-1]).tolist() for each in (terms**2, np.abs(terms))
        )
        totals = {
            name: size if form == "absolute" else square if form == "squares" else math.sqrt(square)
            for (name, form), square, size in zip(self.forms.items(), squares, sizes, strict=True)
        }
        return {
            name: terms[first:end]
            for name, (first, end) in zip(self.forms, pairwise(self._ends), strict=True)
        }, totals
