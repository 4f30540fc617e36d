"""A loop's sensitivity by frequency, from a simulated test. An FMU has no equations to linearise."""

import numpy as np

from tunewright.base.arrays import Array
from tunewright.plants.interface import LoopResponse

_FREQUENCIES = 300
_OPEN_LOOP, _DIED_AWAY = 1e-9, 0.02  # of the step
_SUSTAINED = 0.95  # a cycle's swing over that half the test earlier


def measured_response(answer: Array, sample_time: float) -> LoopResponse | None:
    """`answer` is the measurement after a unit step was added to it. None if the controller closes no loop."""
    count = len(answer)
    omega = np.geomspace(2 * np.pi / count, np.pi, _FREQUENCIES)
    if not np.isfinite(answer).all():
        return LoopResponse(omega / sample_time, np.ones(_FREQUENCIES, complex), False)
    if np.abs(answer - 1).max() < _OPEN_LOOP:
        return None
    _, earlier, _, last = np.array_split(answer, 4)
    turns = np.count_nonzero(np.diff(np.sign(np.diff(last)[np.diff(last) != 0])))
    is_lasting = np.ptp(last) > max(_DIED_AWAY, np.ptp(earlier) * (_SUSTAINED if turns else 1))
    fading = (
        np.sin(np.pi / 2 * np.minimum(4 * (1 - np.arange(count) / count), 1)) ** 2
    )  # so that the test's end leaves no ripple
    pulse = np.diff(answer, prepend=0) * fading
    sensitivity = np.array([np.exp(-1j * each * np.arange(count)) @ pulse for each in omega])
    return LoopResponse(omega / sample_time, sensitivity, not is_lasting)
