"""Compare the filter with laboratory values that it was not given."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, stdtrit

from engines.ukf.details import LaboratoryCheck
from engines.ukf.laboratory_rows import laboratory_rows
from engines.ukf.settings import UkfSettings
from tunewright.kit.contract import TINY, Array, Concern, Finding
from tunewright.kit.plants import Stream

DISAGREES = Concern(
    "ukf_laboratory_disagrees",
    "caution",
    "Check that the laboratory's times are those of sampling, and its unit; then mend the model, or raise the drifts.",
)
NO_BETTER = Concern(
    "ukf_laboratory_no_better", "caution", "Keep to the laboratory's values until the model does better."
)
NO_STD = Concern(
    "ukf_laboratory_no_std",
    "note",
    "On the Engine page, give the laboratory's std, so that the bands can be judged.",
)
FEW_VALUES = Concern(
    "ukf_laboratory_few", "note", "Compare it with more laboratory values before you rely on it."
)

BAND = 1.96  # standard deviations that hold 95 %
_FEWEST = 5  # values whose bias and scatter mean anything
_CHANCE = 0.005  # that a sound soft sensor fails a test
_FAR, _USUALLY_FAR = 2.6, 0.05  # a sound one has 1 % this far off; its errors come in runs, so 5 % is allowed
_GROSS = 4  # standard deviations; if the typical value is this far off, a few values are proof enough
_CLEARLY_WORSE = 1.2  # times the RMS error of holding the last value


class Comparison(NamedTuple):
    """The laboratory's values of one signal, and the filter's at the same times."""

    signal: str
    time: Array
    values: Array
    errors: Array  # the filter's value less the laboratory's
    spreads: Array  # the filter's standard deviations
    std: float | None  # the laboratory's

    @property
    def distances(self) -> Array:
        """In standard deviations of the two together."""
        return np.abs(self.errors) / (np.hypot(self.spreads, self.std or 0) + TINY)

    @property
    def figures(self) -> LaboratoryCheck:
        several = len(self.errors) > 1
        return LaboratoryCheck(
            count=len(self.errors),
            bias=float(self.errors.mean()),
            scatter=float(self.errors.std(ddof=1)) if several else None,
            inside=float(np.mean(self.distances <= BAND)),
            rms=_rms(self.errors[1:]) if several else None,
            rms_holding=_rms(np.diff(self.values)) if several else None,
        )

    @property
    def beats_holding(self) -> bool:
        return len(self.errors) > 1 and _rms(self.errors[1:]) < _rms(np.diff(self.values))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def compare(
    stream: Stream, settings: UkfSettings, name: str, means: Array, spreads: Array
) -> Comparison | None:
    """`means` and `spreads` hold a value a sample. None if the run was stopped before the first value."""
    time, values = laboratory_rows(stream.case, stream.plan, name, settings)
    samples = stream.time[: len(means)]
    mean, spread = (np.interp(time, samples, each) for each in (means, spreads))
    kept = (time <= samples[-1] + stream.plan.sample_time / 2) & np.isfinite(mean + spread)
    if not kept.any():
        return None
    return Comparison(
        name, time[kept], values[kept], (mean - values)[kept], spread[kept], settings.laboratory[name].std
    )


def judge_laboratory(each: Comparison) -> list[Finding]:
    """With no `std`, scatter alone may be the laboratory's, and is not held against a sensor that is of use."""
    count, figures = len(each.errors), each.figures
    outside = f"{round(count * (1 - figures['inside']))} of its {count} values lie outside the 95% band"
    disagrees = f"'{each.signal}' disagrees with the laboratory"
    if _is_biased(each):
        side = "high" if figures["bias"] > 0 else "low"
        return [
            DISAGREES(
                f"{disagrees}: it reads {abs(figures['bias']):.3g} too {side} on average, and {outside}."
            )
        ]
    findings = []
    far = int(np.count_nonzero(each.distances > _FAR))
    if (far > 1 and bdtrc(far - 1, count, _USUALLY_FAR) < _CHANCE) or np.median(each.distances) > _GROSS:
        if each.std is None and each.beats_holding:
            findings.append(NO_STD(f"'{each.signal}': {outside}, which may be the laboratory's own scatter."))
        else:
            findings.append(DISAGREES(f"{disagrees}: {outside}."))
    if count < _FEWEST:
        findings.append(FEW_VALUES(f"'{each.signal}' has too few laboratory values to judge by: {count}."))
    elif _is_worse_than_holding(each):
        text = f"Holding the last laboratory value of '{each.signal}' does better than the filter"
        findings.append(
            NO_BETTER(f"{text}: an RMS error of {figures['rms_holding']:.3g} against {figures['rms']:.3g}.")
        )
    return findings


def _is_biased(each: Comparison) -> bool:
    """The filter's error may be the same at every value, so it does not average out as the scatter does."""
    if (count := len(each.errors)) < 2:
        return False
    chance = stdtrit(count - 1, 1 - _CHANCE) * each.errors.std(ddof=1) / np.sqrt(count)
    return bool(abs(each.errors.mean()) > np.hypot(chance, _FAR * np.median(each.spreads)))


def _is_worse_than_holding(each: Comparison) -> bool:
    own, holding = each.errors[1:], np.diff(each.values)
    losses = np.abs(own) - np.abs(holding)
    chance = stdtrit(len(losses) - 1, 1 - _CHANCE) * losses.std(ddof=1) / np.sqrt(len(losses))
    return bool(_rms(own) > _CLEARLY_WORSE * _rms(holding) and losses.mean() > chance)
