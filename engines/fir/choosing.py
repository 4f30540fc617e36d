"""Which correction to recommend: the simplest that is not clearly worse than another on the test data."""

import numpy as np

from tunewright.kit.contract import Array

BARE = "model"
CLEARLY_WORSE = 1.05  # times the RMS error; filters that have nothing to mend lose less than this by chance
ROUND_OFF = 1e-9  # of the measurements
_STRETCHES = 10  # of the test data; errors run together within one, but hardly from one to the next
_STANDARD_ERRORS = 1.5  # that chance may account for
_FAR_WORSE, _FEW_ROWS = (
    1.25,
    2,
)  # this ratio, and this over the root of the rows' count, counts even in one stretch


def is_clearly_worse(errors: Array, rival: Array) -> bool:
    """Both hold the errors in the same rows, in the order of time."""
    own, other = np.mean(errors**2), np.mean(rival**2)
    if own > (_FAR_WORSE + _FEW_ROWS / np.sqrt(len(errors))) ** 2 * other:
        return True
    if own <= CLEARLY_WORSE**2 * other or len(errors) < 2:
        return False
    losses = np.array(
        [part.mean() for part in np.array_split(errors**2 - rival**2, min(_STRETCHES, len(errors)))]
    )
    return bool(losses.mean() > _STANDARD_ERRORS * losses.std(ddof=1) / np.sqrt(len(losses)))


def choose(errors: dict[str, Array], size: float) -> str:
    """`errors` runs from the bare model to the most elaborate. Errors that are round-off of `size` count as none."""
    floored = {label: np.hypot(each, ROUND_OFF * size) for label, each in errors.items()}
    bare = np.mean(floored[BARE] ** 2)
    # Uneven errors are seldom clearly worse than anything, even when they exceed those of no correction.
    return next(
        label
        for label, own in floored.items()
        if not np.mean(own**2) > bare and not any(is_clearly_worse(own, rival) for rival in floored.values())
    )
