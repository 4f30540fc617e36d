"""Lay a sequence's blocks out on the time axis."""

import math
from collections.abc import Iterable

import numpy as np

from tunewright.base import limits
from tunewright.base.arrays import ROUNDING, Array
from tunewright.base.errors import CaseError, Key, suggest
from tunewright.base.findings import Concern
from tunewright.case import blocks
from tunewright.case.blocks import Block
from tunewright.case.datasets import case_data, case_tag
from tunewright.case.schema import Case, Column, Plant
from tunewright.data.dataset import Tag
from tunewright.data.health import LONG_GAP
from tunewright.sequences.plan import SAME_TIME, Moments, Period, Placed, Plan, Replayed
from tunewright.sequences.unmapped import unmapped_inputs

BETWEEN_SAMPLES = Concern(
    "block_between_samples", "note", "Choose a sample_time that divides the block's time, if that matters."
)
NOTHING_REPLAYED = Concern(
    "nothing_replayed", "caution", "Say in the replay block which column drives each input."
)
CLOCK_SHIFTED = Concern(
    "replay_clock_shifted", "note", "Nothing, unless the model's time must be the data's own."
)
INPUT_HELD = Concern("input_held_through_gap", "caution", "Check that the input really stood still there.")
ROWS_SKIPPED = Concern(
    "rows_skipped", "caution", "Shorten sample_time to the spacing of the rows, or resample the data."
)

_ON_A_SAMPLE = (
    5e-3  # of a sample or the rows' spacing; a row this near a sample is there but for rounded stamps
)
_SETTLE_SAMPLES = 5000  # the longest settle block, where it gives no limit
_JITTER = (
    0.1  # of a sample; a logger's jitter must not cost a whole one, so what is due this late counts as on it
)


def plan_sequence(case: Case, index: int, settled: Iterable[float] = (), by_samples: bool = False) -> Plan:
    """`settled` holds how long the first settle blocks take; the others run to their limits.

    `by_samples` is for an engine that steps the model itself, and so cannot stop between two samples.
    """
    assert case.plant is not None
    return _Planner(case, case.plant, settled, by_samples).lay_out(index)


class _Planner:
    def __init__(self, case: Case, plant: Plant, settled: Iterable[float], by_samples: bool) -> None:
        self.case, self.plant, self.settled = case, plant, iter(settled)
        self.plan, self.now, self.settles = Plan(plant.sample_time), 0.0, 0
        is_plain = plant.has_own_equations and not case.controller
        self.has_recorded, self.is_static = False, is_plain and plant.is_static and not plant.calibration
        self.takes_any_time = self.is_static or (is_plain and not by_samples)

    def lay_out(self, index: int) -> Plan:
        plan, dt, key = self.plan, self.plant.sample_time, ("sequence", index, "blocks")
        sequence = self.case.sequences[index]
        _count_blocks(sequence.blocks, key, 0)
        self.place(sequence.blocks, key)
        plan.slack = _JITTER * dt
        plan.time = np.arange(math.ceil(self.now / dt - ROUNDING) + 1) * dt
        self.date_other_data()
        if self.takes_any_time:
            self.add_data_times()
        if self.has_recorded and self.now > 0 and plan.record >= self.now:
            raise CaseError("no time passes after 'record', so there is nothing to measure.", key)
        plan.findings += unmapped_inputs(self.case, self.plant, sequence, plan)
        plan.findings = [each.within(f"Sequence '{sequence.name}'") for each in dict.fromkeys(plan.findings)]
        return plan

    def date_other_data(self) -> None:
        """Two files with time stamps share a calendar, though each counts its time from its own first row."""
        for name, source in self.case.data.items() if self.plan.replays and len(self.case.data) > 1 else ():
            if source.is_live or (data := case_data(self.case, name)).origin is None:
                continue
            for replay in self.plan.replays.values():
                if replay.data != name and (replayed := case_data(self.case, replay.data)).origin is not None:
                    shift = replay.shift + replayed.moment(data.origin, ())
                    if data.start + shift <= replay.end and data.end + shift >= replay.begin:
                        self.plan.dated.setdefault(name, []).append(Period(replay.begin, replay.end, shift))

    def row_times(self) -> list[Array]:
        """Of each column that drives an input, or that may be compared with this sequence."""
        plan = self.plan
        used = [
            (tag, Period(r.begin, r.end, r.shift)) for r in plan.replays.values() for tag in r.tags.values()
        ]
        sources = {replay.data for replay in plan.replays.values()} | plan.dated.keys()
        for name, measure in self.case.measures.items():
            column = measure.reference
            if isinstance(column, Column) and (
                column.data in sources or not replaying(self.case, column.data)
            ):
                tag = case_tag(self.case, column, ("measures", name, "reference"))
                used += [(tag, period) for period in plan.periods(column.data)]
        shifted = {(id(tag.time), period): (tag.time + period.shift, period) for tag, period in used}
        return [time[(time >= period.begin) & (time <= period.end)] for time, period in shifted.values()]

    def add_data_times(self) -> None:
        """Equations are computed at the data's own times, so that nothing is interpolated or moved."""
        plan, dt = self.plan, self.plant.sample_time
        if not (columns := self.row_times()):
            return
        rows = np.unique(np.concatenate(columns))
        near = SAME_TIME * dt
        spacing = min([dt, *(float(np.median(np.diff(each))) for each in columns if len(each) > 1)])
        is_between = np.abs(rows - np.round(rows / dt) * dt) > (
            near if self.is_static else _ON_A_SAMPLE * spacing
        )
        between = rows[is_between & (np.diff(rows, prepend=-np.inf) > near)]
        time = np.sort(np.concatenate([plan.time, between]))
        if self.is_static:
            plan.time, plan.slack = time, near
        elif len(between):
            ticks = np.isin(time, plan.time)
            # A controller would lose a whole sample to a set-point that its logger stamped a moment late.
            late = spacing * (_JITTER if self.plant.system.elements("pid") else _ON_A_SAMPLE)
            plan.moments = Moments(time, ticks, np.where(ticks, late, near))

    def place(self, listed: list[Block], parent: Key) -> None:
        for position, block in enumerate(listed):
            key, begin, dt = (*parent, position), self.now, self.plant.sample_time
            match block:
                case blocks.Repeat():
                    for _ in range(block.times):
                        self.place(block.blocks, (*key, "blocks"))
                    continue
                case blocks.Wait():
                    self.advance(block.time, (*key, "time"))
                case blocks.Settle():
                    self.settles += 1
                    if self.settles > limits.SETTLE_BLOCKS:
                        raise CaseError(f"more than the limit of {limits.SETTLE_BLOCKS} settle blocks.", key)
                    longest = float(np.ceil(block.limit / dt - ROUNDING)) if block.limit else _SETTLE_SAMPLES
                    self.advance(next(self.settled, longest * dt), (*key, "limit"))
                case blocks.Record():
                    if not self.has_recorded:
                        self.plan.record, self.has_recorded = self.now, True
                case blocks.Replay():
                    self.replay(block, key)
                case _:
                    self.check_input(block.signal, (*key, "signal"))
                    if abs(begin / dt - round(begin / dt)) > _JITTER:
                        self.plan.findings.append(
                            BETWEEN_SAMPLES("a block falls between two samples and acts at the next.")
                        )
                    if (
                        isinstance(block, blocks.Wave)
                        and block.period < (2 if block.do == "sine" else 1) * dt
                    ):
                        raise CaseError(f"this is too short for a sample_time of {dt:g}.", (*key, "period"))
            self.plan.blocks.append(Placed(key, block, begin, self.now))

    def advance(self, duration: float, key: Key) -> None:
        self.now += duration
        if (samples := self.now / self.plant.sample_time) > limits.SAMPLES:
            cause = f"the sequence would take {samples:.3g} samples, over the limit of {limits.SAMPLES:,}."
            raise CaseError(f"{cause} Shorten it or raise sample_time.", key)

    def check_input(self, name: str, key: Key) -> None:
        if self.case.controller and name in self.case.controller.manipulate:
            raise CaseError(f"'{name}' is moved by the controller, so a sequence cannot move it too.", key)
        if name in self.plant.inputs:
            return
        if name in self.plant.signals:
            hint = f" To disturb it, add an input to its equation, as in {name} = … + disturbance."
        elif name in self.plant.parameters:
            hint = " It is a parameter; move it to the inputs to change it with time."
        else:
            hint = suggest(name, self.plant.inputs)
        raise CaseError(f"'{name}' is not an input.{hint}", key)

    def replay(self, block: blocks.Replay, key: Key) -> None:
        data, findings = case_data(self.case, block.data, (*key, "data")), self.plan.findings
        if block.inputs is None:
            moved = self.case.controller.manipulate if self.case.controller else {}
            tags = {name: tag for name in self.plant.inputs if name not in moved and (tag := data.find(name))}
            if self.plant.inputs and not tags:
                findings.append(
                    NOTHING_REPLAYED(
                        f"no column of '{block.data}' is named like an input, so it drives none."
                    )
                )
        else:
            for name in block.inputs:
                self.check_input(name, (*key, "inputs", name))
            tags = {name: data.tag(column, (*key, "inputs", name)) for name, column in block.inputs.items()}
        first = data.span[0] if block.start is None else data.moment(block.start, (*key, "from"))
        last = data.span[1] if block.end is None else min(data.moment(block.end, (*key, "to")), data.end)
        if last < max(first, data.start):
            span = f"{data.stamp(data.start)} to {data.stamp(data.end)}"
            raise CaseError(f"no data lies between 'from' and 'to'; it runs from {span}.", key)
        if block.start is None and data.origin is None and first != 0 and "use" not in data.periods:
            findings.append(
                CLOCK_SHIFTED(
                    f"'{block.data}' begins at time {first:g}, and its first row is replayed at once. "
                    "To keep the data's own clock, give the replay from = 0."
                )
            )
        for name, tag in tags.items():
            self.check_replayed(name, tag, first, last, key)
        begin = self.now
        self.advance(last - first, key)
        self.plan.replays[len(self.plan.blocks)] = Replayed(block.data, begin, self.now, begin - first, tags)

    def check_replayed(self, name: str, tag: Tag, first: float, last: float, key: Key) -> None:
        good = ~np.isnan(tag.values) & (tag.time <= last)
        if not good.any():
            raise CaseError(f"the column '{tag.name}' has no good value to drive '{name}' with.", key)
        time = tag.time[good & (tag.time >= first)]
        usual = float(np.median(np.diff(tag.time))) if len(tag.time) > 1 else math.inf
        gaps, unit = np.diff(np.concatenate([[first], time, [last]])), self.plant.time_unit
        if gaps.max() > LONG_GAP * usual:
            self.plan.findings.append(
                INPUT_HELD(
                    f"'{tag.name}' has a gap of {gaps.max():g} {unit}, through which the input '{name}' is held at "
                    "its last value. Replay the periods before and after it separately."
                )
            )
        if usual < (1 - _JITTER) * self.plant.sample_time and not self.takes_any_time:
            self.plan.findings.append(
                ROWS_SKIPPED(
                    f"the rows of '{tag.name}' are {usual:g} {unit} apart, closer than sample_time, so some are skipped."
                )
            )


def replaying(case: Case, data: str | None = None) -> list[int]:
    """The sequences that replay this data set, or any."""

    def replays(listed: list[Block]) -> bool:
        return any(
            replays(block.blocks)
            if isinstance(block, blocks.Repeat)
            else isinstance(block, blocks.Replay) and data in (None, block.data)
            for block in listed
        )

    return [index for index, sequence in enumerate(case.sequences) if replays(sequence.blocks)]


def _count_blocks(listed: list[Block], key: Key, depth: int) -> int:
    if depth > limits.BLOCK_NESTING:
        raise CaseError(f"repeats are nested deeper than the limit of {limits.BLOCK_NESTING}.", key)
    count = len(listed)
    for position, block in enumerate(listed):
        if isinstance(block, blocks.Repeat):
            count += block.times * max(1, _count_blocks(block.blocks, (*key, position, "blocks"), depth + 1))
        if count > limits.BLOCKS:
            raise CaseError(
                f"the sequence has more than the limit of {limits.BLOCKS:,} blocks.", (*key, position)
            )
    return count
