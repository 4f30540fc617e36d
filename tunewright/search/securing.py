"""Make a search's answer one that can go into a plant: stable, robust if asked, and within its limits as typed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from tunewright.base.arrays import TINY, Array
from tunewright.base.charts import Table
from tunewright.base.errors import Cancelled
from tunewright.base.findings import Concern
from tunewright.case.schema import Case
from tunewright.case.tuned import grains
from tunewright.engine.context import Context
from tunewright.engine.results import Offer, Result
from tunewright.engine.trials import BudgetSpent
from tunewright.loops.margins import USUAL_SENSITIVITY
from tunewright.measures.evaluation import Evaluation, Evaluator
from tunewright.search.goal import Goal, Limit, guarded_limits
from tunewright.search.local_model import SHARP, LocalModel, Part
from tunewright.search.refining import LocalSearch, refining_engine
from tunewright.search.space import Space
from tunewright.search.starting import scatter

MADE_ROBUST = Concern(
    "made_robust", "note", "Nothing; but a longer sequence would let the cost itself show the instability."
)
ROUNDING_BREAKS = Concern(
    "rounding_breaks_limit", "caution", "Enter the values with all their digits, or loosen the limit."
)

_DIGITS = 3
_MARGINS = (0.0, 0.5, 1.0, 2.0, 4.0)  # times the most that rounding can do to a limit, by its slopes
_CALMING_SAMPLES, _CALMING_DISTANCES = 12, (0.5, 1.0, 2.0, 4.0)
_MOST_LOOPS_OFFERED = 4  # with more, the robust candidate takes too long to be found unasked
_SIDE_BUDGET, _SIDE_BUDGET_A_VARIABLE = 60, 30
_NEARLY = 1.01  # of the usual limit; a peak within it needs no other candidate


def _refine(context: Context, start: Evaluation, limits: tuple[Limit, ...] | None = None) -> LocalSearch:
    goal = Goal(context.weights, guarded_limits(context.case, start) if limits is None else limits)
    search = refining_engine(context.case).local_search(context, start, goal)
    with suppress(BudgetSpent):
        while not search.iterate():
            pass
    return search


def _robust(context: Context, starts: Sequence[Evaluation]) -> Evaluation | None:
    """The optimum within the limit that the context holds, from the best of these. None if all is unstable."""
    space = Space(context.case)
    with suppress(BudgetSpent):
        tried = context.evaluate([each.parameters for each in starts])
        for distance in _CALMING_DISTANCES:  # an unstable loop has no slopes that lead back
            if any(not each.failure and each.fragility <= 1 for each in tried):
                break
            tried = context.evaluate(
                [space.parameters(point) for point in scatter(context, space, _CALMING_SAMPLES, distance)]
            )
        if not (start := min(tried, key=context.rank)).failure and start.fragility <= 1:
            return _refine(context, start).best
    return None


def secure(context: Context, start: Evaluation, answer: Evaluation) -> Evaluation:
    """The answer, or in its place the nearest that is stable, and within the robustness limit if there is one."""
    evaluator = context.evaluator
    context.extend_budget(_SIDE_BUDGET + _SIDE_BUDGET_A_VARIABLE * len(answer.parameters))
    if not evaluator.robustness and math.inf in evaluator.peaks(answer).values():
        context.hold_robustness(USUAL_SENSITIVITY)
        if robust := _robust(context, [start]):
            text = f"The cheapest settings are unstable, so these are the best with a peak sensitivity of {USUAL_SENSITIVITY}."
            context.warn(MADE_ROBUST(text))
            answer = robust
    elif answer.fragility:
        answer = min(answer, _robust(context, [answer, start]) or answer, key=context.rank)
    if must_hold_as_typed(evaluator) and not context.rank(answer)[0]:
        return _as_typed(context, answer)
    return answer


def rounded(case: Case, parameters: Mapping[str, float]) -> dict[str, float]:
    """A whole number, or a value that rounding would take out of its bounds, stays as it is."""
    short = {name: float(f"{value:.{_DIGITS}g}") for name, value in parameters.items()}
    return dict(parameters) | {
        n: short[n]
        for n, each in case.variables.items()
        if each.min <= short[n] <= each.max and not grains(case)[n]
    }


def _as_typed(context: Context, answer: Evaluation) -> Evaluation:
    """With three digits. Where that breaks a limit, the search goes on with room to spare for it."""
    space, limits, found = Space(context.case), guarded_limits(context.case, answer), answer
    with suppress(BudgetSpent):
        for margin in _MARGINS:
            if margin:
                search = refining_engine(context.case).local_search(
                    context, answer, Goal(context.weights, limits)
                )
                search.refresh(everything=True)
                found = _refine(context, answer, with_rounding_room(limits, space, search.model, margin)).best
            (typed,) = context.evaluate([rounded(context.case, found.parameters)], [answer.seed])
            if not context.rank(typed)[0]:
                return typed
    context.warn(ROUNDING_BREAKS(f"Rounded to {_DIGITS} digits, these values break a limit."))
    return answer


def with_rounding_room(
    limits: Iterable[Limit], space: Space, model: LocalModel, margin: float
) -> tuple[Limit, ...]:
    """Each lowered by `margin` times the most that rounding could do to it, near the model's centre."""
    digits = np.floor(np.log10(np.abs(space.values(model.centre)) + TINY)) + 1 - _DIGITS
    halves = 10**digits / 2 / np.abs(space.slopes(model.centre))
    return tuple(
        each._replace(level=each.level - margin * _most_change(model.parts[each.measure], halves))
        for each in limits
    )


def must_hold_as_typed(evaluator: Evaluator) -> bool:
    """Whether the case has limits on a step response or on robustness, which rounding could break."""
    has_envelope = any(evaluator.case.measures[name].kind != "sensitivity" for name in evaluator.guarded)
    return bool(has_envelope or evaluator.robustness) and not evaluator.is_real


def _most_change(part: Part, moves: Array) -> float:
    """Of a limited quantity, as each variable moves that far either way."""
    if part.form != "peak":
        return float(np.abs(part.smooth(0 * moves, SHARP)[1]) @ moves)
    return float((part.terms + np.abs(part.slopes) @ moves).max() - part.terms.max())


def offer_robust(context: Context, start: Evaluation, answer: Evaluation, result: Result) -> None:
    """Beside an answer that is stable but not robust, of a case that sets no limit, put the best that is."""
    evaluator = context.evaluator
    has_own_limit = any(evaluator.case.measures[name].kind == "sensitivity" for name in evaluator.guarded)
    peak = 0 if evaluator.robustness or has_own_limit else max(evaluator.peaks(answer).values(), default=0)
    if not _NEARLY * USUAL_SENSITIVITY < peak < math.inf:
        return
    result.offers.append(
        Offer(
            f"Tune again with a peak sensitivity of {USUAL_SENSITIVITY}",
            [(("engine", "robustness"), USUAL_SENSITIVITY)],
            runs=True,
        )
    )
    if len(evaluator.loop_names) > _MOST_LOOPS_OFFERED:
        return
    with closing(context.aside()) as side, suppress(Cancelled):
        side.weights, side.budget = (
            context.weights,
            _SIDE_BUDGET + _SIDE_BUDGET_A_VARIABLE * len(answer.parameters),
        )
        side.hold_robustness(USUAL_SENSITIVITY)
        if robust := _robust(side, [answer, start]):
            result.details["robust"] = {
                "parameters": robust.parameters,
                "measures": robust.measures,
                "cost": robust.cost,
            }
            rows: list[list[Any]] = [
                ["peak sensitivity", peak, max(side.evaluator.peaks(robust).values())],
                ["cost", result.cost, robust.cost],
            ]
            rows += [[name, value, robust.parameters[name]] for name, value in answer.parameters.items()]
            note = "The answer is the cheapest on this model. The robust one costs more, and forgives more error in the model."
            result.tables.append(Table("A robust candidate", ["", "The answer", "Robust"], rows, note))
