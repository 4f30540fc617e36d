"""Weights that the user changes while a search runs. Each change is stored, and a resumed run makes it again."""

from collections.abc import Callable

from tunewright.engine.journal import Journal
from tunewright.engine.steering import Steering
from tunewright.engine.trials import Trials
from tunewright.measures.evaluation import Evaluation


class LiveWeights:
    def __init__(
        self, steering: Steering, journal: Journal | None, log: Callable[[str], None], since: int
    ) -> None:
        """The decisions before `since` are from before the search began again, and only their last weights hold."""
        self._steering, self._journal, self._log = steering, journal, log
        past = journal.decisions() if journal else []
        earlier = [each["weights"] for each in past[:since] if each["kind"] == "live weights"]
        self.carried: dict[str, float] = earlier[-1] if earlier else {}
        self._past = {1: self.carried} if earlier else {}
        self._past |= {
            each["iteration"]: each["weights"] for each in past[since:] if each["kind"] == "live weights"
        }

    def after(self, iteration: int, trials: Trials, standing: Evaluation) -> dict[str, float]:
        """The weights with which to go on after this iteration."""
        if iteration in self._past:
            return dict(self._past[iteration])
        weights = trials.weights | self._steering.weights
        if trials.simulations < trials.stored or weights == trials.weights:
            return trials.weights
        self._log("The weights were changed.")
        if self._journal:
            self._journal.add_decision(
                {
                    "kind": "live weights",
                    "said": f"Weights changed after {trials.simulations} simulations",
                    "iteration": iteration,
                    "weights": weights,
                    "parameters": standing.parameters,
                    "measures": standing.measures,
                }
            )
        return weights
