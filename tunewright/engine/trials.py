"""Make a run's evaluations: keep the budget and the best so far, store each, and replay those of a resumed run."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from tunewright.case.schema import Case
from tunewright.engine.journal import Journal, are_alike
from tunewright.measures.evaluation import Evaluation, Evaluator, weighted_cost
from tunewright.plants.kinds import kind_of

Values = Mapping[str, float]
_SAME_VALUES = 1e-11  # rounding that differs between processors, and is far below the finest probe


_FRAGILE = 100  # so that any other limit gives way to robustness


class BudgetSpent(Exception):
    """No simulation is left."""


class Trials:
    """`counted` hears of each evaluation, and may raise to end the work."""

    def __init__(
        self,
        case: Case,
        budget: int,
        evaluator: Callable[[], Evaluator],
        journal: Journal | None,
        counted: Callable[[], None],
    ) -> None:
        self.case, self.budget, self.weights = case, budget, case.weights
        self._evaluator, self._journal, self._counted = evaluator, journal, counted
        self.simulations = self.failed = self.kept_back = 0
        self.first: Evaluation | None = None
        self.best: Evaluation | None = None
        self.last_failure, self.work = "", 0.0
        self.stored = journal.last_evaluation() if journal else 0
        self._is_asked = case.plant is not None and kind_of(case.plant).is_asked
        self._taken_over: dict[tuple[Any, ...], Evaluation] = {}

    @property
    def remaining(self) -> int:
        return max(0, self.budget - self.kept_back - self.simulations)

    def rank(self, evaluation: Evaluation) -> tuple[float, float]:
        if evaluation.failure:
            return math.inf, math.inf
        limited = ((evaluation.measures[name], each.limit) for name, each in self.case.measures.items())
        excess = sum(
            max(0.0, value - limit) / (abs(limit) or 1) for value, limit in limited if limit is not None
        )
        return excess + _FRAGILE * evaluation.fragility, weighted_cost(evaluation.measures, self.weights)

    def evaluate(self, sets: Sequence[Values], seeds: Sequence[int]) -> list[Evaluation]:
        if self._leaves_the_stored_path(sets, seeds):
            self._take_over()
        known = [self._taken_over.pop(_key(*each), None) for each in zip(sets, seeds, strict=True)]
        new = [i for i, evaluation in enumerate(known) if evaluation is None]
        allowed = new[: self.remaining]
        made = iter(self._make([sets[i] for i in allowed], [seeds[i] for i in allowed]))
        if len(allowed) < len(new):
            raise BudgetSpent
        return [evaluation or next(made) for evaluation in known]

    def take_in(self, proposals: Sequence[Values], seed: int) -> None:
        """Count the logbook's trials before a search begins again. It is spared any of them that it asks for."""
        for values in proposals:
            (evaluation,) = self._make([values], [seed])
            self._taken_over[_key(evaluation.parameters, seed)] = evaluation

    def _row(self, number: int) -> dict[str, Any] | None:
        if self._is_asked:
            return None  # an engineer's trials are asked for again, and come from the logbook
        return self._journal.evaluation(number) if self._journal and number <= self.stored else None

    def _leaves_the_stored_path(self, sets: Sequence[Values], seeds: Sequence[int]) -> bool:
        rows = (self._row(self.simulations + 1 + i) for i in range(min(len(sets), self.remaining)))
        return any(
            row and not (row["seed"] == seed and are_alike(row["parameters"], values, _SAME_VALUES))
            for row, values, seed in zip(rows, sets, seeds, strict=False)
        )

    def _take_over(self) -> None:
        """Another version or processor searched another way. Count all that it tried, and go on from there."""
        assert self._journal
        # Where this ended is stored, so that resuming again follows the same path.
        detours = self._journal.get("detours", {})
        last = detours.setdefault(str(self.simulations), self.stored)
        self._journal.set(detours=detours)
        for number in range(self.simulations + 1, last + 1):
            if row := self._row(number):
                (evaluation,) = self._make([row["parameters"]], [row["seed"]])
                self._taken_over[_key(row["parameters"], row["seed"])] = evaluation
            self.simulations = number

    def _make(self, sets: Sequence[Values], seeds: Sequence[int]) -> list[Evaluation]:
        first, evaluator = self.simulations + 1, self._evaluator()
        stored = [self._restore(first + i, *each) for i, each in enumerate(zip(sets, seeds, strict=True))]
        new = [i for i, evaluation in enumerate(stored) if evaluation is None]

        def keep(i: int, evaluation: Evaluation) -> None:
            if self._journal:
                self._journal.add_evaluation(first + new[i], evaluation, evaluator.pack(evaluation))
                if self._is_asked and first + new[i] <= self.stored:
                    self._journal.amend_evaluation(first + new[i], evaluation)

        with closing(evaluator.evaluate([sets[i] for i in new], [seeds[i] for i in new], keep)) as made:  # type: ignore[type-var]
            return [self._count(evaluation or next(made)) for evaluation in stored]

    def _restore(self, number: int, values: Values, seed: int) -> Evaluation | None:
        """From the run that is being resumed. None if it has to be made, or is quicker made than stored."""
        if not (row := self._row(number)):
            return None
        if row["failure"]:
            return Evaluation(dict(values), seed, failure=row["failure"])
        return self._evaluator().unpack(values, seed, row["signals"]) if row["signals"] else None

    def _count(self, evaluation: Evaluation) -> Evaluation:
        self.simulations += 1
        self.work += evaluation.work
        self.first = self.first or evaluation
        if evaluation.failure:
            self.failed, self.last_failure = self.failed + 1, evaluation.failure
        else:
            evaluation = replace(evaluation, cost=weighted_cost(evaluation.measures, self.weights))
            if self.best is None or self.rank(evaluation) < self.rank(self.best):
                self.best = evaluation
        self._counted()
        return evaluation


def _key(values: Values, seed: int) -> tuple[Any, ...]:
    return seed, *sorted(values.items())
