"""Each kind of measure, as the error terms it sums. Engines regress those terms, not just their sum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tunewright.base.arrays import ROUNDING, Array
from tunewright.case.schema import Measure
from tunewright.measures import indices, responses
from tunewright.measures.outliers import tamed
from tunewright.measures.pair import Pair

Form = Literal["squares", "root", "absolute", "scalar", "peak"]
Terms = Callable[[list[Pair], Measure], list[Array]]


def total(form: Form, terms: Array) -> float:
    if form == "scalar":
        return float(terms.sum())
    if form == "peak":
        return float(terms.max())
    if form == "absolute":
        return float(np.abs(terms).sum())
    return float(terms @ terms) if form == "squares" else float(np.sqrt(terms @ terms))


@dataclass(frozen=True)
class Kind:
    """`terms` gives an array per sequence, a term per point; or, if not `is_pointwise`, one of any length."""

    meaning: str
    unit: str  # {y} is the signal's and {t} the time's
    form: Form
    terms: Terms
    needs: tuple[str, ...] = ("reference",)
    takes: tuple[str, ...] = ()
    is_pointwise: bool = True


def _mean(power: int, centred: bool = False) -> Terms:
    def terms(pairs: list[Pair], _: Measure) -> list[Array]:
        scale = sum(len(pair.time) for pair in pairs) ** (-1 / power)
        return [(pair.error - (pair.error.mean() if centred else 0)) * scale for pair in pairs]

    return terms


def _huber(pairs: list[Pair], measure: Measure) -> list[Array]:
    assert measure.band is not None
    scale = sum(len(pair.time) for pair in pairs) ** -0.5
    return [tamed(pair.error, measure.band) * scale for pair in pairs]


def _integral(power: int, timed: bool) -> Terms:
    return lambda pairs, _: [p.error * (p.spans * p.time if timed else p.spans) ** (1 / power) for p in pairs]


def _single(value: Callable[[list[Pair], Measure], float]) -> Terms:
    return lambda pairs, measure: [np.array([value(pairs, measure)])]


def _worst(value: Callable[[Pair, Measure], float]) -> Terms:
    return _single(lambda pairs, measure: max(value(pair, measure) for pair in pairs))


def _worst_step(value: Callable[[responses.Response, Measure], float]) -> Terms:
    return _worst(lambda pair, m: max((value(step, m) for step in responses.responses(pair)), default=0.0))


def _duration(pairs: list[Pair]) -> float:
    return sum(float(pair.spans.sum()) for pair in pairs)


def _off_spec(pairs: list[Pair], measure: Measure) -> float:
    assert measure.band is not None
    if duration := sum(float(np.ptp(pair.time)) for pair in pairs):
        return sum(responses.time_outside(pair, measure.band) for pair in pairs) / duration
    return float(np.mean([abs(pair.error[0]) > measure.band for pair in pairs]))


def _lost_income(pairs: list[Pair], measure: Measure) -> float:
    """Dobos (4.8), negative since smaller is better."""
    return (
        -(measure.price or 0)
        * (1 - _off_spec(pairs, measure))
        * sum(float(np.ptp(pair.time)) for pair in pairs)
    )


def _time_mean(pairs: list[Pair], _: Measure) -> float:
    if duration := _duration(pairs):
        return sum(float(pair.signal @ pair.spans) for pair in pairs) / duration
    return float(np.mean([pair.signal[0] for pair in pairs]))


def _harris(pair: Pair, measure: Measure) -> float:
    step = float(np.median(np.diff(pair.time))) if len(pair.time) > 1 else 1.0
    return indices.harris(pair.error, 1 + int((measure.delay or 0) / step + ROUNDING))


def _index(meaning: str, unit: str, terms: Terms, needs: tuple[str, ...] = (), *takes: str) -> Kind:
    return Kind(meaning, unit, "scalar", terms, needs, takes, is_pointwise=False)


KINDS: dict[str, Kind] = {
    "mse": Kind("Mean squared error", "{y}²", "squares", _mean(2)),
    "rmse": Kind("Root mean squared error", "{y}", "root", _mean(2)),
    "mae": Kind("Mean absolute error", "{y}", "absolute", _mean(1)),
    "huber": Kind("Mean squared error that outliers do not pull", "{y}²", "squares", _huber, takes=("band",)),
    "ise": Kind("Integral of the squared error", "{y}²·{t}", "squares", _integral(2, False)),
    "iae": Kind("Integral of the absolute error", "{y}·{t}", "absolute", _integral(1, False)),
    "itse": Kind("Integral of time × squared error", "{y}²·{t}²", "squares", _integral(2, True)),
    "itae": Kind("Integral of time × absolute error", "{y}·{t}²", "absolute", _integral(1, True)),
    "bias": Kind(
        "Size of the mean error",
        "{y}",
        "absolute",
        _single(lambda pairs, _: float(np.concatenate([pair.error for pair in pairs]).mean())),
        is_pointwise=False,
    ),
    "variance": Kind(
        "Variance of the signal or its error", "{y}²", "squares", _mean(2, True), (), ("reference",)
    ),
    "travel": Kind(
        "Total movement",
        "{y}",
        "absolute",
        lambda pairs, _: [np.diff(p.signal, prepend=p.signal[0]) for p in pairs],
        (),
    ),
    "overshoot": _index(
        "Overshoot of the worst step",
        "%",
        _worst_step(lambda step, _: responses.overshoot(step)),
        (),
        "reference",
    ),
    "rise_time": _index(
        "Time from 10% to 90% of a step",
        "{t}",
        _worst_step(lambda step, _: responses.rise_time(step)),
        (),
        "reference",
    ),
    "settling_time": _index(
        "Time to stay within the band (2% of the step)",
        "{t}",
        _worst_step(lambda step, measure: responses.settling_time(step, measure.band)),
        (),
        "reference",
        "band",
    ),
    "decay_ratio": _index(
        "Second overshoot over the first",
        "",
        _worst_step(lambda step, _: responses.decay_ratio(step)),
        (),
        "reference",
    ),
    "off_spec": _index(
        "Fraction of the time outside the band", "", _single(_off_spec), ("reference", "band")
    ),
    "harris": _index("Variance over the minimum possible", "", _worst(_harris), (), "reference", "delay"),
    "oscillation": _index(
        "How sustained an oscillation is, 0 to 1",
        "",
        _worst(lambda p, _: indices.oscillation(p.error)),
        (),
        "reference",
    ),
    "idle": _index(
        "Sluggishness, -1 to 1; the reference is the controller's output",
        "",
        _worst(lambda pair, _: indices.idle(pair.signal, pair.reference)),
        ("reference",),
    ),
    "expression": _index("Mean of a formula, such as money", "", _single(_time_mean), (), "formula"),
    "income": _index(
        "Minus the income earned inside the band", "", _single(_lost_income), ("reference", "band", "price")
    ),
    "value": _index("A number that you enter, for a manual plant", "", _single(_time_mean)),
    "sensitivity": _index(
        "Peak sensitivity Ms of the loop whose controller gives the signal; 1.4 to 2 is robust",
        "",
        _single(lambda pairs, _: max(float(pair.signal[0]) for pair in pairs)),
    ),
}
PLAIN_FITS = (
    "mse",
    "rmse",
    "mae",
    "ise",
    "iae",
    "itse",
    "itae",
)  # each term is its error times a fixed factor
FITTING_KINDS = (*PLAIN_FITS, "huber")
STEP_KINDS = ("overshoot", "rise_time", "settling_time", "decay_ratio")


def unit_of(measure: Measure, units: dict[str, str], time_unit: str) -> str:
    pattern, unit = KINDS[measure.kind].unit, units.get(measure.signal or "", "")
    if measure.target or ("{y}" in pattern and not unit):
        return ""
    return pattern.format(y=f"({unit})" if "/" in unit and pattern != "{y}" else unit, t=time_unit)
