"""What is known of one loop's plant: from its log, from a typed model, or both."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.cancelling import report_progress
from tunewright.base.findings import Concern, Finding
from tunewright.case.schema import Case
from tunewright.data.concerns import STUCK
from tunewright.data.dataset import Dataset
from tunewright.data.health import tag_findings
from tunewright.loops.identifying import concerns
from tunewright.loops.identifying.doubts import Names
from tunewright.loops.identifying.identification import Identification, Tags, identify
from tunewright.loops.identifying.log import noise_of
from tunewright.loops.job import INTEGRATES, LoopJob
from tunewright.loops.margins import USUAL_SENSITIVITY
from tunewright.loops.model import ProcessModel
from tunewright.loops.tuning.loop import Loop
from tunewright.loops.tuning.optimal import Tuner

COLUMN_UNREAD = Concern("column_unread", "note", "Nothing, if the test was found all the same.")
MODEL_TYPED = Concern("model_typed", "note", "Nothing, if you trust the model within its uncertainty.")

_REMEMBERED = 3  # logs; a week of rows takes some 30 MB
_IDENTIFYING_KEYS = ("pv", "op", "sp", "mode", "op_before", "time_unit", "behaviour")
_SLOWED, _HOPELESS = 1.6, 5  # the load error when safe on all models, over that on the best alone


@dataclass(frozen=True, eq=False)
class Logged:
    """A loop's log, and what was found in it."""

    data: Dataset
    tags: Tags
    found: Identification


_recent: dict[tuple[Any, ...], Logged] = {}


def read_log(case: Case, job: LoopJob, report: Callable[[float], None] = report_progress) -> Logged | None:
    """This is the slow step, so the last few are remembered. None if the case has no log."""
    if not (data := job.log_of(case)):
        return None
    roles, key = job.roles(data), (data, *(getattr(job, each) for each in _IDENTIFYING_KEYS))
    report(0)
    if known := _recent.get(key):
        return known
    unread = [roles.pop(key) for key in ("sp", "mode") if key in roles and np.isnan(roles[key].values).all()]
    tags = Tags(roles["pv"], [roles["op"]], [job.op_before], roles.get("sp"), roles.get("mode"))
    found = identify(data, tags, INTEGRATES.get(job.behaviour), report)
    if not found.is_refused:
        found.findings += _price_of_doubt(found)
    found.findings += [
        COLUMN_UNREAD(f"'{tag.name}' has no numbers, nor words that are known, so it is not used.")
        for tag in unread
    ]
    # An output or a set-point that stands still is no fault, and a frozen measurement was left out.
    found.findings += [
        each for tag in roles.values() for each in tag_findings(tag, data) if each.code != STUCK.code
    ]
    for old in list(_recent)[: 1 - _REMEMBERED]:
        _recent.pop(old, None)
    return _recent.setdefault(key, Logged(data, tags, found))


def _price_of_doubt(found: Identification) -> list[Finding]:
    models, loop = [each.model for each in found.allowed[0]], Loop(found.log.step)
    safe, bold = (Tuner(each, loop).tune(USUAL_SENSITIVITY, False) for each in (models, models[:1]))
    price = loop.load_error(models[0], safe) / loop.load_error(models[0], bold) if safe and bold else math.inf
    if price < _SLOWED:
        return []
    better = found.doubts[0].better_test(2)
    if price > _HOPELESS:
        return [
            concerns.TOO_UNCERTAIN(
                f"The log allows models so unlike each other that no useful settings are safe on all. {better}"
            )
        ]
    text = f"The log leaves the model uncertain, so settings that are safe leave {price:.1f} times the error after a load. {better}"
    return [concerns.UNCERTAIN(text)]


def _imbalance(model: ProcessModel, source: Array, output: Array, step: float) -> float:
    """The median of what the model leaves of the measurement, taking the log to begin at rest."""
    count = len(source)
    spectra = [
        np.fft.rfft(each, 2 * count)
        for each in (np.diff(source, prepend=source[0]), model.step(np.arange(count) * step))
    ]
    return float(
        np.nanmedian(output - np.fft.irfft(spectra[0] * spectra[1])[:count]) - model.gain * source[0]
    )


class Study:
    """`models` are those that settings must be safe on, the best first; there are none if the log is refused.

    Attributes:
        fitted: The models that the log allows, which are others if a model is typed.
        noise: The standard deviation of the measurement's noise in one scan; 0 if it is not known.
        levels: The measurement and the output at the operating point.
        imbalance: What the measurement would settle at with that output, less its own level there.
        move: A usual move of the output.
    """

    def __init__(self, job: LoopJob, logged: Logged | None) -> None:
        self.logged, found = logged, logged.found if logged else None
        self.findings = list(found.findings) if found else []
        self.fitted = [each.model for each in found.allowed[0]] if found and not found.is_refused else []
        self.models, self.is_typed = self.fitted, job.model is not None
        if job.model:
            self.models = _within(job.model.model(), job.model.uncertainty / 100)
            text = f"The settings are for the typed model, give or take {job.model.uncertainty:g}%."
            self.findings = [MODEL_TYPED(text), *(each for each in self.findings if each.severity == "note")]
        self.names = logged.tags.names(0) if logged else Names("PV", "", "OP", "")
        self.noise, self.levels, self.move = 0.0, (0.0, 0.0), 1.0
        self.step: float | None = None
        self.imbalance = 0.0
        if found:
            self._take_log(found)

    def _take_log(self, found: Identification) -> None:
        log, rows = (
            found.log,
            slice(found.stretches[0].start, found.stretches[-1].stop) if found.stretches else slice(None),
        )
        self.step, self.noise = log.step, noise_of(log.output[rows])
        self.levels = float(np.nanmedian(log.output[rows])), float(np.median(log.inputs[0, rows]))
        if self.models and not self.models[0].integrates:
            self.imbalance = _imbalance(
                self.models[0],
                log.inputs[0, rows] - self.levels[1],
                log.output[rows] - self.levels[0],
                log.step,
            )
        self.move = found.doubts[0].moved if found.doubts else 1.0

    def loop(self, job: LoopJob) -> Loop:
        scan = job.scan_time or self.step or min(1.0, self.models[0].response_time / 20 or 1.0)
        slack = max(0.0, (self.step or 0) - scan) / 2 * (not self.is_typed)
        return Loop(scan, job.filter, slack, job.faceplate().derivative_filter)

    def limits(self, job: LoopJob) -> tuple[float, float]:
        """Of the output."""
        low, high = (
            (0.0, 100.0)
            if self.names.source_unit == "%" and 0 <= self.levels[1] <= 100
            else (-math.inf, math.inf)
        )
        return low if job.op_min is None else job.op_min, high if job.op_max is None else job.op_max

    def operating_output(self, job: LoopJob) -> float:
        """The log's, unless that is at a limit or there is none; then the middle of the range."""
        (low, high), level = self.limits(job), self.levels[1]
        if low < level < high and self.logged:
            return level
        return (
            (low + high) / 2
            if math.isfinite(high - low)
            else min(max(level, low + self.move), high - self.move)
        )


def _within(model: ProcessModel, share: float) -> list[ProcessModel]:
    factors = (1 + share, 1 / (1 + share))
    return [
        model,
        *(
            replace(model, gain=model.gain * a, dead_time=model.dead_time * b)
            for a in factors
            for b in factors
        ),
    ]
