"""The controller's plans and limits, on the trends and on a page of their own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from engines.mpc.limits import Limit
from tunewright.kit.cases import Controller, time_label
from tunewright.kit.contract import Array, Case, Chart, Series


class Intent(NamedTuple):
    """What the controller planned at one of the plant's samples."""

    sample: int
    outputs: Array  # step × signal, from one step ahead
    inputs: Array  # move × input
    references: Array  # step × tracked signal


class Drawing:
    def __init__(
        self, case: Case, signals: Mapping[str, Array], limits: Sequence[Limit], ratio: int, weights: Array
    ) -> None:
        assert case.plant and case.controller
        self.case, self.signals, self.limits, self.ratio = case, signals, limits, ratio
        self.settings: Controller = case.controller
        self.outputs, self.inputs = (
            [*self.settings.track, *self.settings.limit],
            list(self.settings.manipulate),
        )
        self.names = list(dict.fromkeys([*self.outputs, *self.inputs]))
        self.weights = dict(zip(self.inputs, weights, strict=True))
        self.sample_time = case.plant.sample_time
        self.time = np.arange(len(signals[self.inputs[0]])) * self.sample_time

    def ahead(self, name: str, intent: Intent) -> Series:
        steps = np.arange(len(intent.outputs) + 1)
        x = (intent.sample + steps * self.ratio) * self.sample_time
        if name in self.inputs:
            y = intent.inputs[np.minimum(steps, len(intent.inputs) - 1), self.inputs.index(name)]
            return Series(f"planned moves (weight {self.weights[name]:.3g})", x, y, "predicted", "steps")
        y = np.append(self.signals[name][intent.sample], intent.outputs[:, self.outputs.index(name)])
        return Series("predicted horizon", x, y, "predicted")

    def limit_lines(self, name: str, shown: slice, end: float) -> list[Series]:
        """The levels, and dots where each binds, whose name gives the share of the whole sequence."""
        own, time = [each for each in self.limits if each.signal == name], self.time[shown]
        levels = [y for each in own if each.side != "rate" for y in (each.value, each.value, np.nan)]
        drawn = (
            [Series("limits", [time[0], end, end] * (len(levels) // 3), levels, "limit")] if levels else []
        )
        for each in own:
            if (is_active := each.is_active[shown]).any():
                is_rate = each.side == "rate"
                y = self.signals[name][shown][is_active] if is_rate else np.full(is_active.sum(), each.value)
                label = f"{each.side} active {100 * each.share:.3g}%"
                drawn.append(Series(label, time[is_active], y, "other" if is_rate else "limit", "points"))
        return drawn

    def overlays(self, intents: Sequence[Intent]) -> dict[str, list[Series]]:
        """By signal: some earlier plans, and the last, which runs on beyond the end. They are one line, broken by NaN."""
        drawn = {}
        for name in self.names:
            plans = [self.ahead(name, intent) for intent in intents]
            drawn[name] = self.limit_lines(name, slice(None), plans[-1].x[-1] if plans else self.time[-1])
            if plans:
                x = np.concatenate([np.append(each.x, each.x[-1]) for each in plans])
                y = np.concatenate([np.append(each.y, np.nan) for each in plans])
                drawn[name].append(Series(plans[0].name, x, y, "predicted", plans[0].style))
        return drawn

    def plan_page(self, intent: Intent, page: str) -> list[Chart]:
        """One moment: the past, the plan, and what came of it."""
        k, reach, units = intent.sample, len(intent.outputs) * self.ratio, self.case.units
        past, later = slice(max(0, k - reach), k + 1), slice(k, k + reach + 1)
        charts = []
        for name in self.names:
            plan, values = self.ahead(name, intent), self.signals[name]
            series = [
                Series("what followed", self.time[later], values[later], "before", plan.style),
                Series("so far", self.time[past], values[past], "now", plan.style),
                *self.limit_lines(name, slice(past.start, later.stop), plan.x[-1]),
                plan,
            ]
            if name in self.settings.track:
                wanted = intent.references[:, self.outputs.index(name)]
                series.insert(
                    0, Series("reference", plan.x, np.append(wanted[0], wanted), "reference", "steps")
                )
            chart = Chart(f"{name} ahead", series, page, units.get(name, ""), time_label(self.case))
            chart.marks, chart.shades = [(plan.x[0], "now")], [(plan.x[0], plan.x[-1], "")]
            charts.append(chart)
        return charts
