"""Choosing among the trade-offs at an optimum."""

import copy
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from tunewright.case.checks import require
from tunewright.case.schema import Case
from tunewright.context import BudgetSpent, Context
from tunewright.control import Control
from tunewright.engine import Result, find_engine
from tunewright.errors import CaseError, RunError
from tunewright.evaluation import Evaluation
from tunewright.local import conflicts
from tunewright.local.goal import WISHED, Goal, Limit, case_limits
from tunewright.local.model import LocalModel
from tunewright.local.step import Region, best_step
from tunewright.space import Space
from tunewright.store import RunStore
from tunewright.trends import signal_charts
from tunewright.views import Chart, Series, Table

WISHES = ("improve", "improve to", "keep", "may worsen to", "free")
Wish = str | tuple[str, float]


class LocalSearch(Protocol):
    """What a decision needs of IRT's search."""

    model: LocalModel
    best: Evaluation

    def aim(self, goal: Goal, start: Evaluation | None = None) -> None: ...
    def iterate(self) -> str | None: ...
    def refresh(self, everything: bool = False) -> None: ...
    def region(self, radius: float) -> Region: ...


@dataclass(frozen=True, eq=False)
class Candidate:
    """Parameter values and their measures: simulated, unless `is_prediction`. `notes` name unmet wishes."""

    parameters: dict[str, float]
    measures: dict[str, float]
    weights: dict[str, float]
    is_prediction: bool = False
    notes: tuple[str, ...] = ()
    charts: list[Chart] = field(default_factory=list, repr=False)

    def beside(self, truth: "Candidate") -> list[Chart]:
        """The truth's charts, with this prediction's curves added."""
        predicted = {(c.page, c.title): [s for s in c.series if s.role == "predicted"] for c in self.charts}
        return [replace(c, series=c.series + predicted.get((c.page, c.title), [])) for c in truth.charts]


class Decision:
    """Goes on from a search's result. With `out`, the folder of its stored run, each decision is stored there.

    `current` is where it stands, and `pinned` holds the candidates kept for comparison.
    """

    def __init__(
        self,
        case: Case,
        result: Result,
        *,
        seed: int = 0,
        out: str | os.PathLike[str] | None = None,
        _control: Control | None = None,
    ) -> None:
        self._case, self._space, self._folder = case, Space(case), None if out is None else Path(out)
        if not len(self._space) or not case.measures or set(result.parameters) != set(case.variables):
            raise CaseError(
                "there is nothing to decide: this is not the result of tuning this case's variables."
            )
        if case.plant and case.plant.is_real:
            raise CaseError("decisions need a plant that can be simulated.")
        self._context = context = Context(case, seed, control=_control)
        self._threads = ThreadpoolController()
        self._before = context.evaluator.traces(case.start_values, seed)
        context.evaluator.watch(signal_charts(context.evaluator, self._before))
        start = self._simulate(result.parameters)
        self._limits = case_limits(case, start.measures)
        weights = dict(result.details.get("weights", case.weights))
        irt: Any = find_engine("irt")
        self._search: LocalSearch = irt.local_search(context, start, Goal(weights, self._limits))
        is_same = all(
            math.isclose(start.measures[n], v, rel_tol=1e-4, abs_tol=1e-9) for n, v in result.measures.items()
        )
        notes = (
            ()
            if is_same
            else ("The measures differ from the run's: the noise is another, or a file has changed.",)
        )
        self.pinned: dict[str, Candidate] = {}
        self._stand(start, weights, notes)
        for past in self._stored():
            if past["kind"] == "pin":
                self.pinned[past["name"]] = Candidate(past["parameters"], past["measures"], past["weights"])

    def close(self) -> None:
        """End the worker processes of a plant that has any."""
        self._context.close()

    def _stored(self) -> list[dict[str, Any]]:
        if not self._folder:
            return []
        with RunStore.open(self._folder) as store:
            return store.decisions()

    def _record(self, kind: str, said: str, **more: Any) -> None:
        if self._folder:
            now = self.current
            with RunStore.open(self._folder) as store:
                facts = {"parameters": now.parameters, "measures": now.measures, "weights": now.weights}
                store.add_decision({"kind": kind, "said": said, "notes": now.notes, **facts, **more})

    def _simulate(self, parameters: Mapping[str, float]) -> Evaluation:
        self._context.budget = self._context.simulations + 1
        (evaluation,) = self._context.evaluate([parameters])
        if evaluation.failure:
            raise RunError(f"The simulation failed: {evaluation.failure}.")
        return evaluation

    def _candidate(
        self, evaluation: Evaluation, weights: Mapping[str, float], notes: tuple[str, ...] = ()
    ) -> Candidate:
        evaluator = self._context.evaluator
        charts = signal_charts(evaluator, evaluator.traces_of(evaluation), self._before)
        return Candidate(evaluation.parameters, evaluation.measures, dict(weights), False, notes, charts)

    def _stand(
        self, evaluation: Evaluation, weights: Mapping[str, float], notes: tuple[str, ...] = ()
    ) -> Candidate:
        self._context.budget = self._context.simulations + 4 * len(self._space)
        self._search.aim(Goal(dict(weights), self._limits), evaluation)
        self._search.refresh(everything=True)
        self._standing, self.current = evaluation, self._candidate(evaluation, weights, notes)
        # A copy, so that predictions can go on while another thread searches.
        region = self._search.region(min(1.5, 0.4 * math.sqrt(len(self._space))))
        self._snapshot = copy.deepcopy(self._search.model), region, self.current
        return self.current

    def _pursue(self, goal: Goal, start: Evaluation) -> Evaluation:
        self._context.budget = self._context.simulations + 60 + 12 * len(self._space)
        self._search.aim(goal, start)
        try:
            with self._threads.limit(limits=1, user_api="blas"):
                while not self._search.iterate():
                    pass
        except BudgetSpent:
            pass
        return self._search.best

    def _weights(self, changes: Mapping[str, float]) -> dict[str, float]:
        for name, weight in changes.items():
            require(name, self._case.measures, "a measure", ())
            if not 0 <= weight < math.inf:
                raise CaseError(f"the weight of '{name}' must be 0 or more.")
        return self.current.weights | dict(changes)

    def predict(self, weights: Mapping[str, float]) -> Candidate:
        """Where these weights would lead, by the local model alone. Nothing is simulated, and nothing moves."""
        model, region, now = self._snapshot
        goal = Goal(self._weights(weights), self._limits)
        with self._threads.limit(limits=1, user_api="blas"):
            point = self._space.snap(model.centre + best_step(model, goal, region).change)
            step, charts = point - model.centre, []
            for chart in now.charts:
                if part := model.signals.get((chart.page, chart.title)):
                    drawn = chart.series[-1]
                    values = (part.terms + part.slopes @ step)[: len(drawn.x)]
                    chart = replace(
                        chart,
                        series=[
                            *chart.series,
                            Series("predicted", drawn.x, values, "predicted", drawn.style),
                        ],
                    )
                charts.append(chart)
            return Candidate(
                self._space.parameters(point), model.predict(step), goal.weights, True, (), charts
            )

    def search(self, weights: Mapping[str, float]) -> Candidate:
        """Go on from here with these weights, and stand at what is found."""
        goal = Goal(self._weights(weights), self._limits)
        changed = ", ".join(
            f"{name} {w:.3g}" for name, w in goal.weights.items() if w != self.current.weights[name]
        )
        found = self._pursue(goal, self._standing)
        self._stand(found, goal.weights, _unmet(goal.limits, found.measures))
        self._record("weights", f"Weights: {changed or 'as before'}")
        return self.current

    def wish(self, wishes: Mapping[str, Wish]) -> Candidate:
        """Per measure: "improve", ("improve to", level), "keep", ("may worsen to", level) or "free".

        A measure left out is free. What is kept or allowed is firm; improvements give way to it.
        """
        now = self.current.measures
        said = {
            name: (wish, now.get(name, 0.0)) if isinstance(wish, str) else wish
            for name, wish in wishes.items()
        }
        weights, limits = dict.fromkeys(now, 0.0), list(self._limits)
        for name, (wish, level) in said.items():
            require(name, now, "a measure", ())
            require(wish, WISHES, "a wish", ())
            if wish.endswith(" to") and isinstance(wishes[name], str):
                raise CaseError(f"'{wish}' needs a level for '{name}'.")
            scale = max(abs(now[name]), abs(level)) or 1.0
            # Small weights on the rest, so that nothing is given up for no gain.
            weights[name] = {"improve": 1.0, "free": 0.0}.get(wish, 0.05) / scale
            if wish != "free":
                limits.append(Limit(name, max(level, now[name]) if wish == "improve to" else level, scale))
            if wish == "improve to":
                limits.append(Limit(name, level, scale, WISHED))
        if not any(wish.startswith("improve") for wish, _ in said.values()):
            raise CaseError("choose at least one measure to improve.")
        for name, weight in self.current.weights.items():
            if weight and not weights[name]:
                weights[name] = 0.005 / (abs(now[name]) or 1.0)
        found = self._pursue(Goal(weights, tuple(limits)), self._standing)
        stuck = tuple(
            f"{name} cannot be improved unless something else is allowed to get worse."
            for name, (wish, _) in said.items()
            if wish == "improve" and found.measures[name] > now[name] - 2e-3 * abs(now[name])
        )
        self._stand(found, self.current.weights, _unmet(limits, found.measures) + stuck)
        texts = (
            f"{name}: {wish} {level:.4g}" if wish.endswith(" to") else f"{name}: {wish}"
            for name, (wish, level) in said.items()
        )
        self._record("wishes", "; ".join(texts))
        return self.current

    def trade_off(self, first: str, second: str, points: int = 9) -> list[Candidate]:
        """Simulated points from the least `first` to the least `second`. The other measures keep their weights."""
        weights, now = self._weights(dict.fromkeys((first, second), 0.0)), self.current.measures
        if first == second or points < 2:
            raise CaseError("a trade-off needs two different measures and at least two points.")
        size = Goal(self.current.weights).size(now) or 1.0
        usual = {
            name: self.current.weights[name] or 0.1 * size / (abs(now[name]) or 1) for name in (first, second)
        }
        ends = [
            self._pursue(Goal(weights | {a: 10 * usual[a], b: usual[b] / 10}, self._limits), self._standing)
            for a, b in ((first, second), (second, first))
        ]
        high, low = (end.measures[second] for end in ends)
        found = [ends[1]]
        levels = np.geomspace(low, high, points) if min(low, high) > 0 else np.linspace(low, high, points)
        for level in levels[1:-1].tolist():
            limit = Limit(second, level, abs(level) or 1.0, WISHED)
            goal = Goal(
                weights | {first: 10 * usual[first], second: usual[second] / 10}, (*self._limits, limit)
            )
            found.append(self._pursue(goal, found[-1]))
        self._record("trade-off", f"Traced {first} against {second}")
        curve = sorted([*found, ends[0]], key=lambda evaluation: evaluation.measures[first])
        return [self._candidate(evaluation, self.current.weights) for evaluation in curve]

    def conflicts(self) -> Table:
        """The cosines between the measures' slopes."""
        model = self._snapshot[0]
        return conflicts.conflict_table(list(model.parts), model.gradients())

    def exchange_rates(self) -> Table:
        model, region, now = self._snapshot
        with self._threads.limit(limits=1, user_api="blas"):
            return conflicts.exchange_rates(model, Goal(now.weights, self._limits), region)

    @property
    def is_time_to_decide(self) -> bool:
        """Whether no direction improves every weighted measure."""
        model, region, now = self._snapshot
        matters = [
            bool(weight) or self._case.measures[name].limit is not None
            for name, weight in now.weights.items()
        ]
        return conflicts.is_stalemate(model.gradients()[matters], region.lower, region.upper)

    def pin(self, name: str = "") -> str:
        """Keep the current candidate for comparison, and give its name."""
        name = name or f"Candidate {len(self.pinned) + 1}"
        self.pinned[name] = self.current
        self._record("pin", f"Pinned as {name}", name=name)
        return name

    def go_to(self, candidate: Candidate) -> Candidate:
        """Stand at any candidate. It is simulated, so a prediction becomes the truth."""
        self._stand(self._simulate(candidate.parameters), candidate.weights)
        self._record("go to", "Went to another candidate")
        return self.current

    def accept(self) -> Candidate:
        """Make the current candidate the run's chosen answer."""
        self._record("accept", "Accepted")
        if self._folder:
            now = self.current
            warnings = [*now.notes]
            tables = self._context.margin_tables(self._standing, warnings.append)
            with RunStore.open(self._folder) as store:
                first = store.get("result")
                cost, initial = (
                    Goal(now.weights).cost(m) if m else None for m in (now.measures, first.initial_measures)
                )
                changes: dict[str, Any] = {
                    "parameters": now.parameters,
                    "measures": now.measures,
                    "charts": now.charts,
                }
                changes |= {
                    "cost": cost,
                    "initial_cost": initial,
                    "tables": tables,
                    "warnings": warnings,
                    "signals": {},
                }
                store.set(
                    accepted=replace(
                        first, stopped="accepted in a decision", details={"weights": now.weights}, **changes
                    )
                )
        return self.current


def _unmet(limits: Any, measures: Mapping[str, float]) -> tuple[str, ...]:
    return tuple(
        f"{limit.measure} cannot be brought to {limit.level:.4g}; the nearest is {measures[limit.measure]:.4g}."
        for limit in limits
        if limit.excess(measures) > 1e-9
    )
