"""Columns of an ordinary export that are no measurement of the plant's present state."""

import numpy as np

from tunewright.kit.contract import Array

NO_NUMBERS, CONSTANT = "text or empty", "constant"
COUNTER, HELD = "counters or totals", "updated too seldom"

_FEWEST_COUNTS = 30  # moves, nearly all one way; fewer may be the steps of a setpoint
_ONE_WAY = 0.98  # of the moves; a total is reset now and then
_THROUGHOUT = 0.8  # of the history; a ramp within it is a change, and a tag's updates may skip a few turns
_LONG_HOLD = 10  # rows; an analyser that holds its value for fewer is learnt from the baseline
_FEWEST_UPDATES = 5  # different values, at even intervals; a switch has fewer


def unfit(values: Array) -> str:
    """Why a tag should not be watched unless the user names it; empty if it should."""
    rows = np.flatnonzero(np.isfinite(values))
    if not rows.size:
        return NO_NUMBERS
    steps = np.diff(values[rows])
    moves, span = rows[1:][steps != 0], rows[-1] - rows[0]
    if not moves.size:
        return CONSTANT
    is_one_way = max((steps > 0).sum(), (steps < 0).sum()) >= _ONE_WAY * len(moves)
    if len(moves) >= _FEWEST_COUNTS and is_one_way and moves[-1] - moves[0] >= _THROUGHOUT * span:
        return COUNTER
    if len(np.unique(values[moves])) >= _FEWEST_UPDATES:
        holds = np.diff(moves)
        usual = np.median(holds)
        is_even = (np.abs(holds - usual) <= 1).mean() >= _THROUGHOUT
        if usual >= _LONG_HOLD and is_even and (len(moves) + 1) * usual >= _THROUGHOUT * span:
            return HELD
    return ""
