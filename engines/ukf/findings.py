"""Whether a filter's estimates can be believed, in plain words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from engines.ukf.filter import Filter
from tunewright.kit.cases import Estimated
from tunewright.kit.contract import TINY, Array, Concern, Finding, Mask

_FIT_THE_NOISE = "Fit the noise settings to a file of logged data"
# A rare laboratory value is normal, and bands that are too wide mislead nobody; so these two are notes.
FEW_VALUES = Concern(
    "ukf_few_values", "note", "Run on a longer log before you rely on the width of the bands."
)
TOO_CAUTIOUS = Concern("ukf_too_cautious", "note", f"{_FIT_THE_NOISE}, if you want narrower bands.")
TOO_SURE = Concern("ukf_too_sure", "caution", f"{_FIT_THE_NOISE}, and run again.")
LAGS = Concern(
    "ukf_lags", "caution", "Look in the innovations for an upset that the model lacks, and estimate it too."
)
UNOBSERVABLE = Concern(
    "ukf_unobservable", "caution", "Measure a signal that it affects, or take it out of the estimates."
)
TANGLED = Concern(
    "ukf_tangled", "caution", "Fix one of them at a known value, or add a measurement that separates them."
)
NO_PREDICTION = Concern(
    "ukf_no_prediction", "note", "Shorten the what-if's dead time, or estimate it with a max that covers it."
)
NOT_SMOOTHED = Concern("ukf_not_smoothed", "note", "Replay a shorter span, if you need it smoothed.")

_FEWEST_VALUES = 10  # whose size and correlation mean anything
_STANDARD_ERRORS = 3  # allowed on top of each limit, so that chance seldom raises a finding
_LEAST_SIZE, _MOST_SIZE = 0.7, 1.3  # of the scaled innovations; within 30 %, the bands still serve
_MOST_CORRELATION = 0.3  # from one innovation to the next; below it, under a tenth of their variance is lag
_MOST_LEFT_OUT = 0.1  # of those used; more are no longer lone outliers
_LEAST_LEARNT = 1e-3  # of a spread, in the best update; less takes under a millionth off the variance
_UNTAUGHT = 0.85  # a direction that keeps this share of the spread it would have with no data is unknown
_LEAST_PART = 0.05  # that an unknown must have in such directions, to be named


class NoiseFit(NamedTuple):
    """How the noise settings fit one measured signal."""

    signal: str
    size: float  # the RMS of its scaled innovations
    correlation: float  # of each with the next
    left_out: int
    said: str
    concern: Concern | None  # None if they fit

    @property
    def is_doubtful(self) -> bool:
        return self.concern in (TOO_SURE, LAGS)

    @property
    def findings(self) -> list[Finding]:
        return [self.concern(f"{self.signal}: {self.said}")] if self.concern else []


def judge_noise(signal: str, scaled: Array, is_used: Mask) -> NoiseFit:
    """With the right settings, the `scaled` innovations have a size of 1 and are independent."""
    kept, left_out = scaled[is_used], int(np.count_nonzero(~is_used & ~np.isnan(scaled)))
    size = float(np.sqrt(np.mean(kept**2))) if len(kept) else np.nan
    correlation = float(kept[1:] @ kept[:-1] / max(kept @ kept, TINY))
    doubt = _STANDARD_ERRORS / np.sqrt(max(len(kept), 1))
    concern: Concern | None
    if len(kept) < _FEWEST_VALUES:
        concern, said = FEW_VALUES, "There are too few values to judge by."
    elif size > _MOST_SIZE + doubt or left_out > _MOST_LEFT_OUT * len(kept):
        concern = TOO_SURE
        said = "The filter is too sure of itself: raise this std, or the drifts. Its bands are too narrow."
    elif correlation > _MOST_CORRELATION + doubt:
        concern, said = LAGS, "The estimate lags the data: raise the drifts, or mend the model."
    elif size < _LEAST_SIZE - doubt / 2:
        concern, said = TOO_CAUTIOUS, "The settings are too cautious: lower this std, or the drifts."
    else:
        concern, said = None, "The noise settings fit the data."
    return NoiseFit(signal, size, correlation, left_out, said, concern)


def judge_observability(ukf: Filter, estimate: Mapping[str, Estimated], duration: float) -> list[Finding]:
    """What the measurements cannot determine."""
    findings = []
    if unseen := [name for name in estimate if ukf.learnt[ukf.places[name]] < _LEAST_LEARNT]:
        findings.append(
            UNOBSERVABLE(
                f"The measurements say nothing of {', '.join(unseen)}: it is not observable, and its estimate is only your guess."
            )
        )
    seen = {name: estimate[name] for name in ukf.unknowns if name not in unseen}
    if tangled := _tangled(ukf, seen, duration):
        findings.append(
            TANGLED(
                f"The measurements cannot tell {', '.join(tangled)} apart: they are not observable one by one."
            )
        )
    return findings


def _tangled(ukf: Filter, unknowns: Mapping[str, Estimated], duration: float) -> list[str]:
    """Those of which some combination is as uncertain as it would be with no measurements."""
    if len(unknowns) < 2:
        return []
    untaught = np.array([np.hypot(each.std, each.drift * np.sqrt(duration)) for each in unknowns.values()])
    root = ukf.root[:, [ukf.places[name] for name in unknowns]]
    _, sizes, axes = np.linalg.svd(root / untaught, full_matrices=False)
    parts = (axes[sizes > _UNTAUGHT] ** 2).sum(axis=0)
    return [name for name, part in zip(unknowns, parts, strict=True) if part > _LEAST_PART]
