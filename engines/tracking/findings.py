"""Whether the tracked values can be believed, in plain words."""

from collections.abc import Sequence

import numpy as np

from engines.tracking.settings import Loop
from tunewright.kit.contract import Array, Concern, Finding, Indices

WRONG_SIGN = Concern(
    "tracking_wrong_sign", "caution", "Reverse the gain, or clear kp and ti so that a relay test finds them."
)
OTHER_PAIRING = Concern(
    "tracking_other_pairing", "caution", "Swap the loops' signals as suggested, and compare the errors."
)
AT_LIMIT = Concern(
    "tracking_at_limit",
    "caution",
    "Widen the bounds, or look for a fault that the value makes up for. A soft sensor follows a gain better.",
)
NOT_FOLLOWING = Concern(
    "tracking_not_following",
    "stop",
    "Check that the loop is in automatic, then its pairing, sign and bounds.",
)
# Against a measurement that never moves, the least error is too large; that is no ground to refuse.
FLAT_MEASUREMENT = Concern(
    "tracking_flat_measurement",
    "caution",
    "The measurement never changes: check the instrument, and judge the error from the trend.",
)

LAGS = Concern(
    "tracking_lags",
    "caution",
    "Check that this is the value that changes in the plant. To follow a gain or a lag, build a soft sensor instead.",
)

# An error that is this many times the noise, and this share of the measurement's spread, is more than a loop's usual lag.
_TIMES_THE_NOISE, _OF_THE_SPREAD = 4, 0.2
_MOST_AT_LIMIT = 0.1  # of the time; noise may touch a limit now and then
_MOST_ERROR = 1.5  # of the measurement's standard deviation; its mean alone would score 1


def judge_sign(loop: Loop, gain: float | None, effect: float) -> list[Finding]:
    """`effect` is that of the loop's unknown on its signal."""
    if gain and gain * effect < 0:
        sign = "positive" if effect > 0 else "negative"
        return [
            WRONG_SIGN(f"The gain of the loop on '{loop.adjust}' has the wrong sign: it should be {sign}.")
        ]
    return []


def judge_pairing(loops: Sequence[Loop], best: Indices) -> list[Finding]:
    """`best` holds, for each loop's signal, the loop whose unknown suits it best."""
    if (best == np.arange(len(loops))).all():
        return []
    pairs = "; ".join(f"{loops[j].adjust} with {loop.signal}" for loop, j in zip(loops, best, strict=True))
    return [OTHER_PAIRING(f"The model suggests another pairing: {pairs}.")]


def late_error(simulated: Array, measured: Array) -> float:
    """The RMS over the second half, when the loop has caught up; NaN if nothing was measured then."""
    errors = _late(measured - simulated)
    return np.nan if np.isnan(errors).all() else float(np.sqrt(np.nanmean(errors**2)))


def judge_loop(loop: Loop, values: Array, measured: Array, error: float) -> list[Finding]:
    """From the trends of its unknown and its measurement, and its `late_error`."""
    findings, bounds = [], [bound for bound in (loop.min, loop.max) if bound is not None]
    if (limited := np.isin(_late(values), bounds).mean()) > _MOST_AT_LIMIT:
        findings.append(
            AT_LIMIT(f"'{loop.adjust}' was at a limit {limited:.0%} of the time, when it is no estimate.")
        )
    if error > np.nanstd(measured) * _MOST_ERROR:
        concern = NOT_FOLLOWING if np.nanmax(measured) > np.nanmin(measured) else FLAT_MEASUREMENT
        findings.append(
            concern(f"'{loop.signal}' does not follow its measurement, so '{loop.adjust}' cannot be trusted.")
        )
    elif not findings and error > max(
        _TIMES_THE_NOISE * _noise(measured), _OF_THE_SPREAD * np.nanstd(measured)
    ):
        findings.append(
            LAGS(f"'{loop.signal}' stays {error:.3g} from its measurement, far more than its noise.")
        )
    return findings


def _noise(measured: Array) -> float:
    """From second differences, in which a smooth change leaves little."""
    bends = np.diff(measured[~np.isnan(measured)], 2)
    return float(np.sqrt(np.mean(bends**2) / 6)) if len(bends) else np.inf


def _late(trend: Array) -> Array:
    return trend[len(trend) // 2 :]
