"""A lane per input, drawing what a sequence does to it, with handles to drag its events."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from PySide6.QtCore import Signal

from tunewright.base.charts import PENS, Chart, Series
from tunewright.case import blocks
from tunewright.case.schema import Case
from tunewright.engine.trends import time_label
from tunewright.sequences.inputs import input_table
from tunewright.sequences.planning import plan_sequence
from widgets.common.trends.pane import pg
from widgets.common.trends.stack import ChartStack
from widgets.editors.block_list import Place

_SLIP = 4  # pixels that a hand strays across a drag

_MOST_LANES, _MOST_HANDLES = 12, 80


class Handle(NamedTuple):
    """Dragging it up by an amount adds that to the block's `key`, whose value is `size`."""

    place: Place
    signal: str
    x: float
    y: float
    key: str
    size: float
    duration: float | None = None  # at the end of a ramp, where dragging sideways changes this


def lay_out(case: Case, index: int) -> tuple[list[Chart], list[Handle]]:
    assert case.plant is not None
    plan, inputs = plan_sequence(case, index), case.plant.inputs
    start = {name: case.sequences[index].parameters.get(name, value) for name, value in inputs.items()}
    drive = dict(zip(inputs, input_table(plan, start, (0, index))[1:], strict=True))
    handles: dict[tuple[Place, bool], Handle] = {}
    for key, block, begin, _ in plan.blocks:
        place = tuple(part for part in key[2:] if isinstance(part, int))
        if isinstance(block, blocks.Set):
            handles.setdefault(
                (place, False), Handle(place, block.signal, begin, block.value, "value", block.value)
            )
        elif isinstance(block, blocks.Ramp | blocks.Noise | blocks.Wave):
            level = float(drive[block.signal][plan.sample(begin)])
            name = {"ramp": "", "noise": "std"}.get(block.do, "amplitude")
            size = getattr(block, name, 0.0)
            handles.setdefault((place, False), Handle(place, block.signal, begin, level + size, name, size))
            if isinstance(block, blocks.Ramp):
                end = Handle(place, block.signal, begin + block.time, block.to, "to", block.to, block.time)
                handles.setdefault((place, True), end)
    used = {handle.signal for handle in handles.values()}
    lanes = sorted(inputs, key=lambda name: not (name in used or np.ptp(drive[name])))[:_MOST_LANES]
    shades = [(plan.record, float(plan.time[-1]), "recorded")]
    marks = [(placed.begin, "settle, at its longest") for placed in plan.settles]
    charts = []
    for name in lanes:
        series = Series(name, np.append(0, plan.time), np.append(start[name], drive[name]), style="steps")
        charts.append(
            Chart(name, [series], "", case.units.get(name, ""), time_label(case), False, marks, shades)
        )
    return charts, list(handles.values())[:_MOST_HANDLES]


class Timeline(ChartStack):
    chosen = Signal(object)
    dragged = Signal(object, float, object)  # the block's place, how much later, and its new values

    def __init__(self) -> None:
        super().__init__()
        self.targets: dict[Any, Handle] = {}
        self._handles: Sequence[Handle] = []
        self._sample_time = 1.0
        self._current: Place | None = None
        self.drawn.connect(self._place_handles)

    def show_lanes(self, charts: list[Chart], handles: list[Handle], sample_time: float) -> None:
        self._handles, self._sample_time = handles, sample_time
        self.show_charts(charts)

    def _place_handles(self) -> None:
        for target in self.targets:
            target.getViewBox().removeItem(target)
        self.targets = {}
        panes = {pane.chart.title: pane for pane in self.panes[: len(self.charts)]}
        for handle in self._handles:
            if pane := panes.get(handle.signal):
                target = pg.TargetItem(
                    (handle.x, handle.y), size=12, symbol="o", pen=PENS[0], hoverBrush=PENS[4]
                )
                target.setToolTip("Drag sideways to change the time, or up and down to change the size.")
                target.sigPositionChangeFinished.connect(partial(self._drop, pane))
                pane.box.addItem(target, ignoreBounds=True)
                self.targets[target] = handle
        self.highlight(self._current)

    def highlight(self, place: Place | None) -> None:
        self._current = place
        for target, handle in self.targets.items():
            target.setBrush(PENS[1] if handle.place == place else "#ffffff")

    def _drop(self, pane: Any, target: Any) -> None:
        """Times snap to samples and sizes to round numbers. A few pixels across the drag do not count."""
        handle, (pixel_x, pixel_y) = self.targets[target], pane.box.viewPixelSize()
        dx, dy = target.pos().x() - handle.x, target.pos().y() - handle.y
        grain = self._sample_time * max(1, round(10 ** np.ceil(np.log10(pixel_x)) / self._sample_time))
        later = round((handle.x + dx) / grain) * grain - handle.x if abs(dx) > _SLIP * pixel_x else 0.0
        values: dict[str, float] = {}
        if handle.key and abs(dy) > _SLIP * pixel_y:
            size = round(handle.size + dy, -int(np.floor(np.log10(2 * pixel_y))))
            values[handle.key] = max(size, 0.0) if handle.key == "std" else size
        if handle.duration is not None and later:
            values["time"], later = float(f"{max(handle.duration + later, 0):.12g}"), 0.0
        target.setPos(handle.x, handle.y)
        self.chosen.emit(handle.place)
        self.dragged.emit(handle.place, later, values)
