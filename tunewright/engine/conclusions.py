"""Judge a parameter set that is offered as an answer, whichever search or decision found it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tunewright.base.charts import Table
from tunewright.base.findings import Concern, Finding, as_findings
from tunewright.case.schema import Case
from tunewright.engine.fits import POOR_FIT, far_starts, poor_fits
from tunewright.engine.views import PidSettings, TradeOffs, View
from tunewright.loops.margins import Margin, margin_of
from tunewright.loops.pid import controllers
from tunewright.measures.evaluation import Evaluation, Evaluator
from tunewright.plants.interface import Trace
from tunewright.plants.kinds import kind_of

RUNS_AWAY = Concern(
    "runs_away", "caution", "Lengthen the sequence, and see in the trend whether the error settles."
)
LIMIT_NOT_MET = Concern(
    "limit_not_met",
    "caution",
    "Loosen it, or a limit that it conflicts with, such as the robustness; or widen a bound that was reached.",
)
ON_BOUND = Concern(
    "on_bound", "caution", "Widen the bound and run again, unless the plant really allows no more."
)
HORIZON_ON_BOUND = Concern(
    "horizon_on_bound", "note", "Widen its range on the Variables page, to try beyond it."
)
UNSTABLE = Concern(
    "unstable", "stop", "Start from settings that are stable, set the robustness limit, and run again."
)
LITTLE_MARGIN = Concern(
    "little_margin",
    "caution",
    "Set the robustness limit to 1.6 and run again, unless you are very sure of the model.",
)

# These hold of one parameter set, as do a simulation's own findings. All others are handed on to another set.
OF_ONE_ANSWER = frozenset(
    each.code for each in (RUNS_AWAY, LIMIT_NOT_MET, ON_BOUND, UNSTABLE, LITTLE_MARGIN, POOR_FIT)
)

_NEARLY = 1.005  # of the robustness limit; it would print as the limit itself
_LEAST_GAIN_MARGIN, _MOST_SENSITIVITY = 1.6, 2.6  # well past the 2 and 2 that textbooks allow


def on_bound(case: Case, answer: Evaluation) -> list[str]:
    """The variables that had room to move, and ended on a bound."""
    return [
        n for n, v in case.variables.items() if v.min < v.max and answer.parameters.get(n) in (v.min, v.max)
    ]


def judge_answer(
    evaluator: Evaluator, answer: Evaluation, traces: Sequence[Trace]
) -> tuple[list[Finding], list[Table]]:
    """The findings of an answer, and the table of its loops' margins. `traces` are the answer's."""
    case, findings = (
        evaluator.case,
        as_findings(*answer.findings, *(each for trace in traces for each in trace.findings)),
    )
    findings += [
        RUNS_AWAY(
            f"The error of '{name}' keeps growing to the end of the sequence: the plant may be unstable."
        )
        for name in evaluator.running_away(answer)
    ]
    findings += [
        LIMIT_NOT_MET(
            f"The limit on '{name}' is not met: {answer.measures[name]:.5g} is above {measure.limit:g}."
        )
        for name, measure in case.measures.items()
        if measure.limit is not None and answer.measures[name] > measure.limit
    ]
    horizons = (case.controller.horizon, case.controller.moves) if case.controller else ()
    if longest := [name for name in on_bound(case, answer) if name in horizons]:
        findings.append(HORIZON_ON_BOUND(f"Left on a bound: {', '.join(longest)}."))
    if bounded := [name for name in on_bound(case, answer) if name not in horizons]:
        findings.append(ON_BOUND(f"Left on a bound: {', '.join(bounded)}. The best value may lie beyond it."))
    own = [table for trace in traces for table in trace.tables]
    if evaluator.is_fit:  # it tunes no controller
        return findings + far_starts(evaluator, traces) + poor_fits(evaluator, traces), own
    more, tables = _judge_margins(traces, case.time_unit, evaluator.robustness)
    return findings + more, tables + own


def _judge_margins(
    traces: Sequence[Trace], unit: str, limit: float | None
) -> tuple[list[Finding], list[Table]]:
    """By the least margin of each loop over the sequences."""
    margins: dict[str, list[Margin]] = {}
    for trace in traces:
        for loop, response in trace.loops().items():
            margins.setdefault(loop, []).append(margin_of(response))
    findings, rows = [], list[list[Any]]()
    for loop, listed in margins.items():
        gain, delay = min(each.gain for each in listed), min(each.delay for each in listed)
        peak, least = max(each.sensitivity for each in listed), max(each.least_gain for each in listed)
        if not gain:
            rows.append([loop, *["unstable"] * 4])
            findings.append(
                UNSTABLE("The tuned loops are unstable where a sequence ends. Do not use these values.")
            )
            continue
        rows.append(
            [
                loop,
                gain if gain < math.inf else "no limit",
                delay if delay < math.inf else "no limit",
                peak,
                least or "no limit",
            ]
        )
        if limit and peak > _NEARLY * limit:
            findings.append(
                LIMIT_NOT_MET(
                    f"The robustness limit is not met: the loop of {loop} has a peak sensitivity of {peak:.3g}, above {limit:g}."
                )
            )
        elif (gain < _LEAST_GAIN_MARGIN or peak > _MOST_SENSITIVITY) and not limit:
            findings.append(
                LITTLE_MARGIN(
                    f"The loop of {loop} has little margin: {_margin_words(peak, gain, least, delay, unit)}."
                )
            )
    note = "Each loop stays stable up to these changes of the process, one loop at a time, at the end of each sequence."
    columns = ["Loop", "Gain, times", f"Added dead time, {unit}", "Peak sensitivity", "Least gain, times"]
    return findings, [Table("Robustness", columns, rows, note)] if rows else []


def _margin_words(peak: float, gain: float, least: float, delay: float, unit: str) -> str:
    ways = [f"the process gain rises by {gain - 1:.0%}"] if gain < math.inf else []
    ways += [f"the process gain falls by {1 - least:.0%}"] if least else []
    ways += [f"the dead time grows by {delay:.2g} {unit}"] if delay < math.inf else []
    return (
        f"it amplifies some upsets {peak:.3g} times"
        + f", and turns unstable if {', or if '.join(ways)}" * bool(ways)
    )


def search_views(case: Case, parameters: Mapping[str, float]) -> list[View]:
    """The views that a search's answer to this case has."""
    views: list[View] = []
    if plant := case.plant:
        if len(case.measures) > 1 and not kind_of(plant).is_real:
            views.append(TradeOffs())
        if plant.equations and controllers(plant, parameters):
            views.append(PidSettings())
    return views
