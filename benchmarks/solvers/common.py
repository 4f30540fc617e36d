"""What both comparisons with IPOPT share."""

from typing import NamedTuple

QUIET = {"print_time": False, "show_eval_warnings": False}
BROKEN = 1e-4  # of a signal's size


class Solved(NamedTuple):
    """One solver on one problem."""

    is_solved: bool
    cost: float
    excess: float  # over the limits, as a share of the signal's size
    seconds: float
