"""One IRT run, from the start values to the result."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from engines.irt.classic import ClassicSearch
from engines.irt.details import Examination, IrtDetails
from engines.irt.exploring import MOST_SIMULATIONS, Explorer
from engines.irt.findings import RUGGED, judge_calibration, judge_effects, without_effect
from engines.irt.noisy import NoisySearch
from engines.irt.polling import leave_instability, look_further
from engines.irt.report import (
    conflict_charts,
    influence_table,
    jackknife_table,
    optima_table,
    prospect_chart,
    sample_charts,
    uncertainty_tables,
)
from engines.irt.search import Search
from engines.irt.settings import IrtSettings
from engines.irt.trust import TrustSearch
from engines.irt.uncertainty import fitted_measures, uncertainty
from tunewright.kit.contract import Array, BudgetSpent, Cancelled, Case, Context, Evaluation, Result, Table
from tunewright.kit.searches import (
    Goal,
    Space,
    case_limits,
    checks_needed,
    confirm,
    conflicts,
    first_evaluation,
    guarded_limits,
    leaves_only_noise,
    offer_robust,
    poor_fits,
    secure,
)

_ROUGH_ITERATIONS = 40
_BEFORE_EXPLORING = 1e-4  # the tolerance of the first search, until it is known to be the one worth finishing

_CHEAP_TOLERANCE = 1e-6
_BLIND_TOLERANCE = 1e-4  # a measure with no error signal shows too little curvature to foretell a gain
_DEAR_TOLERANCE = 0.025  # of the cost; no model is truer, and a simulation may take minutes
_RARE = 0.15  # of the starts; an optimum that fewer reach may well have a better rival that none did
_MANY_OPTIMA = 3

_SAME_COST = 1e-9  # relative; a repeat that differs less differs by rounding, not by noise
_FINEST_PROBE = 1e-6  # for the slopes at the answer; a finer one would show mostly rounding
_FINE_ENOUGH = 10  # times the finest probe; slopes from such probes are not taken again
_NEAR = 2  # probes; slopes taken this close to the answer serve as its own
# The slopes' relative error, in probe sizes. A foreign plant's probes are wide, and ten of them would hide real effects.
_EXACT_SLOPE_ERROR, _FOREIGN_SLOPE_ERROR = 10, 2


class Tuning:
    """Searches from each start, confirms the best answer, and examines it."""

    def __init__(self, case: Case, settings: IrtSettings, context: Context) -> None:
        self.case, self.settings, self.context, self.space = case, settings, context, Space(case)
        self.searches: list[Search] = []
        self.cosines: list[tuple[int, Array]] = []
        self.reasons: dict[Search, str] = {}
        self.prospects: list[tuple[int, float]] = []
        self.explorer: Explorer | None = None
        self.tolerance = settings.tolerance or self.usual_tolerance()
        self.is_noisy = False
        self.has_called_stalemate = False

    def usual_tolerance(self) -> float:
        """On a slow plant, the gain that no longer matters, if the local model can foretell it."""
        evaluator = self.context.evaluator
        gauges = [each for each in evaluator.gauges.values() if each.measure.weight]
        if evaluator.is_cheap:
            return _CHEAP_TOLERANCE
        if not gauges or any(each.kind.form == "scalar" for each in gauges):
            return _BLIND_TOLERANCE
        rows = sum(
            len(each.rows(evaluator.plans[i]).time) for each in gauges if each.tag for i in each.sequences
        )
        # A fit is read for its values, which are within their standard errors once this share is left.
        return min(_DEAR_TOLERANCE, len(self.space) / rows) if rows else _DEAR_TOLERANCE

    def run(self) -> Result:
        context, space = self.context, self.space
        start = first_evaluation(context, space)
        first = context.first if context.trials_made and context.first and context.first.measures else start
        self.start, context.weights = start, self.weights(first)
        context.iteration(start)
        if not len(space):
            return context.result("the bounds leave no variable room to move")
        try:
            stopped = self.find_optimum(start)
        except Cancelled:
            if not self.searches:
                raise
            return context.result(context.STOPPED, min((s.best for s in self.searches), key=context.rank))
        if not self.searches:
            return context.result(stopped)
        search = self.explorer.optima[0].search if self.explorer else self.searches[0]
        answer, tables = confirm(context, start, secure(context, start, search.best))
        found, more = self.examine(search, answer)
        result = context.result(stopped, answer)
        result.details |= IrtDetails(weights=result.weights, on_bound=result.on_bound, **found)
        result.tables += tables + more
        offer_robust(context, start, answer, result)
        return result

    def find_optimum(self, start: Evaluation) -> str:
        """Search from the user's values, then from others, and finish the best. Gives why that search ended."""
        context, settings, evaluator = self.context, self.settings, self.context.evaluator
        with context.keeping_back(checks_needed(context)):
            try:
                self.is_noisy = not self.start_repeats()
                is_quick = (
                    evaluator.is_cheap
                    and evaluator.is_exact
                    and settings.method == "default"
                    and not self.is_noisy
                )
                explores = (settings.starts or 1 + is_quick) > 1
                *_, best = self.descend(start, _BEFORE_EXPLORING if explores else None)
                if explores:
                    best = self.explore(best, is_quick)
            except BudgetSpent:
                return context.budget_spent()
        return self.reasons.get(best, "converged")

    def explore(self, first: Search, is_quick: bool) -> Search:
        """Gives the best search, finished. Starts that were not asked for take only what that leaves of the budget."""
        context, spare = self.context, self.context.remaining
        context.extend_budget(MOST_SIMULATIONS * is_quick)
        self.explorer = Explorer(first, self.settings.starts, self.descend)
        if self.settings.starts:
            self.explorer.explore(self.is_satisfying)
        else:
            with context.keeping_back(min(spare, context.remaining * 2 // 3)), suppress(BudgetSpent):
                self.explorer.explore(self.is_satisfying)
        if isinstance(best := self.explorer.optima[0].search, TrustSearch) and (
            best.tolerance > self.tolerance or best not in self.reasons
        ):
            best.tolerance, best.gains = self.tolerance, []
            list(self.follow(best))
        return best

    def is_satisfying(self, answer: Evaluation) -> bool:
        evaluator = self.context.evaluator
        return not self.context.rank(answer)[0] and not (
            evaluator.is_fit and poor_fits(evaluator, evaluator.traces_of(answer))
        )

    def weights(self, start: Evaluation) -> dict[str, float]:
        weights = dict(self.context.weights)
        for name, gauge in self.context.evaluator.gauges.items():
            size = abs(start.measures[name]) if self.settings.weighting == "start" else 0.0
            if self.settings.weighting == "variance" and gauge.tag:  # (3.43)
                deviation = float(np.nanstd(gauge.tag.values)) / (gauge.measure.target or 1)
                size = deviation ** (2 if gauge.kind.form == "squares" else 1)
            weights[name] /= size or 1
        return weights

    def start_repeats(self) -> bool:
        context, start, evaluator = self.context, self.start, self.context.evaluator
        if not evaluator.has_noise or (evaluator.is_repeatable and self.settings.same_noise):
            return True
        seeds = [start.seed] if self.settings.same_noise else context.fresh_seeds(1)
        (again,) = context.evaluate([start.parameters], seeds)
        if again.failure or abs(again.cost - start.cost) <= _SAME_COST * abs(start.cost):
            return True
        context.log("The same values give different results, so the search averages over the noise.")
        return False

    def descend(self, start: Evaluation, tolerance: float | None = None) -> Iterator[Search]:
        """A new search, after each of its iterations."""
        context, settings = self.context, self.settings
        search: Search
        plain = Goal(context.weights, case_limits(self.case, self.start.measures))
        if settings.method != "default":
            search = ClassicSearch(context, self.space, start, plain, settings)
        elif self.is_noisy:
            search = NoisySearch(context, self.space, replace(start, guards={}), plain)
        else:
            goal = Goal(context.weights, guarded_limits(self.case, self.start))
            search = TrustSearch(context, self.space, start, goal, max(self.tolerance, tolerance or 0))
            if (
                not context.evaluator.is_cheap
                and not context.evaluator.is_fit
                and self.tolerance >= _DEAR_TOLERANCE
            ):
                search.probe_widely()
        self.searches.append(search)
        is_rough = tolerance and isinstance(
            search, TrustSearch
        )  # it must not crawl until the budget is spent
        return islice(self.follow(search), _ROUGH_ITERATIONS if is_rough else None)

    def follow(self, search: Search) -> Iterator[Search]:
        context, is_first = self.context, search is self.searches[0]
        while isinstance(search, TrustSearch) and leave_instability(search):
            pass
        while True:
            stopped = search.iterate()
            if isinstance(search, TrustSearch) and stopped and look_further(search):
                stopped = None
            if is_first:
                self.watch_conflicts(search)
                self.show_prospect(search)
            if is_first or search.best is context.best:
                context.iteration(min((each.best for each in self.searches), key=context.rank))
            yield search
            if context.weights != search.goal.weights:
                search.aim(Goal(context.weights, search.goal.limits))
            elif stopped:
                self.reasons[search] = stopped
                return

    def show_prospect(self, search: Search) -> None:
        """On a slow plant the user watches, and may want to stop sooner."""
        if (
            isinstance(search, TrustSearch)
            and not self.context.evaluator.is_cheap
            and 0 < search.prospect < math.inf
        ):
            self.prospects.append((self.context.simulations, search.prospect))
            self.context.show([prospect_chart(self.prospects, self.tolerance)])
            self.context.log(f"The last step was expected to gain {100 * search.prospect:.2g}% of the cost.")

    def examine_starts(self, found: Examination) -> list[Table]:
        if not self.explorer or self.explorer.starts < 2:
            return []
        optima, starts = self.explorer.optima, self.explorer.starts
        found["starts"], found["starts_agreed"] = starts, optima[0].starts
        found["optima"] = [
            {
                "cost": each.rank[1],
                "starts": each.starts,
                "within_limits": not each.rank[0],
                "parameters": each.search.best.parameters,
            }
            for each in optima
        ]
        evaluator = self.context.evaluator
        is_rare = len(optima) >= _MANY_OPTIMA and optima[0].starts < _RARE * starts
        if is_rare and not leaves_only_noise(evaluator, evaluator.traces_of(optima[0].search.best)):
            self.context.warn(
                RUGGED(
                    f"Only {optima[0].starts} of {starts} starts reached the best of {len(optima)} optima: there may be a better one."
                )
            )
        return [optima_table(found["optima"])]

    def watch_conflicts(self, search: Search) -> None:
        matters = [
            bool(self.context.weights[name]) or each.limit is not None
            for name, each in self.case.measures.items()
        ]
        if sum(matters) < 2:
            return
        gradients = search.gradients()
        self.cosines.append((self.context.simulations, conflicts.cosines(gradients).astype(np.float32)))
        if not self.has_called_stalemate and conflicts.is_stalemate(
            gradients[matters], *search.region(1)[:2]
        ):
            self.has_called_stalemate = True
            self.context.log("No direction improves every measure any more: from here on the weights decide.")

    def examine(self, search: Search, answer: Evaluation) -> tuple[Examination, list[Table]]:
        """Raise the answer's findings, keep its charts, and give its details and tables."""
        context, space, names = self.context, self.space, list(self.case.measures)
        found = Examination()
        tables = self.examine_starts(found)
        gradients, validation = search.gradients(), np.zeros(0)
        if isinstance(search, ClassicSearch) and len(search.x):
            validation = search.regression.cross_validate(*search.prepared())
            per_unit = space.slopes(search.centre)[:, None]
            halves = search.regression.jackknife(*search.prepared(), search.latent) / np.abs(per_unit)
            tables.append(jackknife_table(space.names, names, search.slopes / per_unit, halves))
            found["outliers"], found["region_shrinks"] = search.outliers, search.shrinks
        if probed := None if self.is_noisy else self.probe_answer(search, answer):
            gradients = probed.gradients()
            found["no_effect"] = without_effect(probed.model, space, search.goal.measures)
            context.warn(*judge_effects(found["no_effect"]))
        tables += self.examine_calibration(probed, found)
        if gradients.any():
            tables.append(
                influence_table(space.names, names, gradients * np.sign(space.slopes(search.centre)))
            )
            if len(names) > 1:
                tables.append(conflicts.conflict_table(names, gradients))
        context.keep(conflict_charts(names, self.cosines) + sample_charts(search.forecasts, validation))
        return found, tables

    def examine_calibration(self, probed: TrustSearch | None, found: Examination) -> list[Table]:
        """If the case is a calibration, add to `found` how well its data fixes the variables."""
        context = self.context
        if not (fitted := fitted_measures(self.case, context.weights)):
            return []
        if probed is None:
            context.warn(*judge_calibration(None))
            return []
        error = _EXACT_SLOPE_ERROR if context.evaluator.is_exact else _FOREIGN_SLOPE_ERROR
        fit = uncertainty(
            self.space, probed.model, context.evaluator, fitted, error * probed.probe_sizes.max()
        )
        context.warn(*judge_calibration(fit))
        found["identifiable"] = fit.rank
        if fit.intervals:
            found["intervals"], found["correlations"] = fit.intervals, fit.correlations
            found["standard_errors"], found["widening"] = fit.standard_errors, fit.widening
        return uncertainty_tables(fit)

    def probe_answer(self, search: Search, answer: Evaluation) -> TrustSearch | None:
        """A search whose slopes are those at the answer, as exact as the plant allows."""
        if self.context.trials_made and isinstance(search, TrustSearch) and np.isinf(search.staleness).any():
            return None  # it began again with too few trials left to find any slopes
        if not isinstance(search, TrustSearch) or search.current.guards.keys() != answer.guards.keys():
            search = TrustSearch(self.context, self.space, answer, search.goal, self.tolerance)
        elif not self.context.evaluator.is_cheap and not self.context.evaluator.is_fit:
            return (
                search  # its last slopes show what has no effect, and finer ones would cost a simulation each
            )
        finest = max(search.probe_range[0], _FINEST_PROBE)
        is_near = (
            np.abs((self.space.point(answer.parameters) - search.centre) / search.reach).max()
            <= _NEAR * search.probe_sizes.max()
        )
        if is_near and not search.staleness.any() and search.probe_sizes.max() <= _FINE_ENOUGH * finest:
            search.probe_sizes[:] = np.maximum(search.probe_sizes, finest)
            return search
        if self.context.remaining < len(self.space):
            return None
        search.move_to(answer)
        search.probe_range = finest, finest
        try:
            search.probe(np.arange(len(self.space)))
        except BudgetSpent:
            return None
        return search
