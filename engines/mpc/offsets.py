"""Find a tracked signal that ends far from its reference, and is not on its way there."""

import numpy as np

from engines.mpc.cycles import least_swing, quiet_stretches
from tunewright.kit.contract import Array

_FAR = 20  # times the least swing, so a fifth of all that they span; weights trade smaller offsets on purpose
_LEAST_KEPT = 0.95  # of the error, from the third quarter of the stretch to the last
_LEAST_HORIZONS = 2  # in less, a dead time or an inverse response looks the same


def is_stranded(values: Array, reference: Array, horizon: int) -> bool:
    """Over the time for which the reference last stood still or ramped. `horizon` is in samples."""
    errors = (values - reference)[next(quiet_stretches(reference[None]))]
    if len(errors) < max(_LEAST_HORIZONS * horizon, 4):
        return False
    late = errors[len(errors) // 2 :] * np.sign(errors[-1])
    before, last = np.array_split(late, 2)
    is_far = late.min() > _FAR * least_swing(np.append(values, reference))
    return bool(is_far and last.mean() > _LEAST_KEPT * before.mean())
