"""The value of every input at every sample of a planned sequence."""

import zlib
from collections.abc import Mapping
from functools import cache

import numpy as np

from tunewright.base.arrays import Array
from tunewright.case import blocks
from tunewright.sequences.plan import SAME_TIME, Moments, Placed, Plan

_ON_TIME = 1e-9  # of a period; a switch that is due on a sample must not miss it by rounding

# x¹¹ + x² + 1. Stored cases depend on this very signal, so the tap is stated.
_PRBS_BITS, _PRBS_TAP = 11, 2


def input_table(
    plan: Plan, inputs: Mapping[str, float], seed: tuple[int, ...], moments: Moments | None = None
) -> Array:
    """Time in row 0, then a row per input. `inputs` holds their values before any block.

    With `moments`, it is at those. Only a replayed input changes between the samples.
    """
    moves: dict[str, list[int]] = {name: [] for name in inputs}
    additions: dict[str, list[Placed]] = {name: [] for name in inputs}
    for number, placed in enumerate(plan.blocks):
        if isinstance(placed.block, blocks.Set | blocks.Ramp):
            moves[placed.block.signal].append(number)
        elif isinstance(placed.block, blocks.Noise | blocks.Wave):
            additions[placed.block.signal].append(placed)
        elif number in plan.replays:
            for name in plan.replays[number].tags:
                moves[name].append(number)
    time, held = (moments.time, np.cumsum(moments.ticks) - 1) if moments else (plan.time, slice(None))
    drive = np.empty((1 + len(inputs), len(time)))
    drive[0] = time
    for row, (name, value) in zip(drive[1:], inputs.items(), strict=True):
        sampled = np.full(len(plan.time), float(value))
        _move(sampled, name, plan, moves[name])
        row[:] = sampled[held]
        if moments:
            _replay_between(row, name, plan, moves[name], moments)
        if additions[name]:
            _add(added := np.zeros(len(plan.time)), name, plan, additions[name], seed)
            row += added[held]
    return drive


def _replay_between(row: Array, name: str, plan: Plan, numbers: list[int], moments: Moments) -> None:
    """From each replay's beginning until the next block that moves the input."""
    begins = [
        plan.blocks[n].begin if n in plan.replays else plan.time[plan.sample(plan.blocks[n].begin)]
        for n in numbers
    ]
    firsts = moments.time.searchsorted(np.array(begins) - SAME_TIME * plan.sample_time).tolist()
    for number, first, last in zip(numbers, firsts, [*firsts[1:], len(row)], strict=False):
        if replay := plan.replays.get(number):
            due = (moments.time + moments.slack)[first:last]
            row[first:last] = replay.values_at(
                name, np.minimum(due, replay.end + SAME_TIME * plan.sample_time)
            )


def is_random(plan: Plan) -> bool:
    return any(isinstance(placed.block, blocks.Noise) and placed.block.std for placed in plan.blocks)


def _move(row: Array, name: str, plan: Plan, numbers: list[int]) -> None:
    firsts = [plan.sample(plan.blocks[number].begin) for number in numbers]
    for number, first, last in zip(numbers, firsts, [*firsts[1:], len(row)], strict=False):
        # One sample past its turn, so that the next block finds the value to start from.
        span = slice(first, last + 1)
        block, time = plan.blocks[number].block, plan.time[span]
        if isinstance(block, blocks.Set):
            row[span] = block.value
        elif isinstance(block, blocks.Ramp):
            share = np.minimum((time - time[0]) / block.time, 1) if block.time else 1
            row[span] = row[first] + (block.to - row[first]) * share
        else:
            replay = plan.replays[number]
            row[span] = replay.values_at(
                name, np.minimum(time + plan.slack, replay.end + SAME_TIME * plan.sample_time)
            )


def _add(row: Array, name: str, plan: Plan, additions: list[Placed], seed: tuple[int, ...]) -> None:
    """A block ends the earlier one of its kind, except that waves of different periods add up."""
    running: dict[tuple[str, float], tuple[blocks.Noise | blocks.Wave, int]] = {}
    stream = zlib.crc32(name.encode())

    def end(label: tuple[str, float], last: int) -> None:
        block, first = running.pop(label)
        elapsed = plan.time[first:last] - plan.time[first]
        if isinstance(block, blocks.Noise):
            white = np.random.default_rng([*seed, stream, first]).standard_normal(last - first)
            row[first:last] += block.std * _filtered(white, block.tau / plan.sample_time)
        elif block.do == "sine":
            row[first:last] += block.amplitude * np.sin(2 * np.pi * elapsed / block.period)
        else:
            bits = _maximum_length_sequence()
            row[first:last] += (
                block.amplitude * bits[((elapsed / block.period + _ON_TIME).astype(int) + stream) % len(bits)]
            )

    for placed in additions:
        block, first = placed.block, plan.sample(placed.begin)
        assert isinstance(block, blocks.Noise | blocks.Wave)
        label = (str(block.do), getattr(block, "period", 0.0))
        ends_all = isinstance(block, blocks.Wave) and block.amplitude == 0
        for other in [other for other in running if other == label or (ends_all and other[0] == block.do)]:
            end(other, first)
        running[label] = block, first
    for label in list(running):
        end(label, len(row))


def _filtered(white: Array, samples: float) -> Array:
    """First-order noise that keeps a standard deviation of 1."""
    if not samples or not len(white):
        return white
    from scipy.signal import lfilter  # slow to import

    pole = np.exp(-1 / samples)
    white[1:] *= np.sqrt(1 - pole**2)
    return lfilter([1], [1, -pole], white)


@cache
def _maximum_length_sequence() -> Array:
    from scipy.signal import max_len_seq

    return 2.0 * max_len_seq(_PRBS_BITS, taps=[_PRBS_TAP])[0] - 1
