"""The paper's table 2: its six methods bare, and this engine's beside them, from one start and one seed."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from engines.isope.details import MethodOutcome
from engines.isope.loop import most_changes, run_method
from engines.isope.model import SteadyModel
from engines.isope.paper.iteration import Ending, run_bare
from engines.isope.paper.slopes import BARE
from engines.isope.problem import Problem
from engines.isope.process import Process
from engines.isope.survey import Survey
from tunewright.kit.contract import Cancelled, RunError

METHODS = (*BARE, "two_step", "regression")
GAINS = (1.0, 0.6, 0.3, 0.1, 0.03)  # the paper leaves K to be tuned; the last two are those of its table 1
_NOT_MET = "; a limit is not met"


@dataclass(frozen=True)
class Attempt:
    """One method's run. If it failed, `stopped` says why, and the lists are empty."""

    stopped: str
    outcome: MethodOutcome
    setpoints: list[float] = field(default_factory=list)
    objectives: list[float] = field(default_factory=list)  # of each visit after the training
    gain: float | None = None


def compare(chosen: Survey, stopped: str) -> dict[str, Attempt]:
    """By method. After a Stop, it gives those that had ended."""
    context, attempts = chosen.process.context, {}
    problem = Problem(SteadyModel(chosen.process.case, chosen.settings))
    with suppress(Cancelled):
        for k, method in enumerate(METHODS):
            context.progress(k, len(METHODS), "methods")
            try:
                if method in BARE:
                    attempts[method] = _bare(chosen, problem, method)
                elif method == chosen.settings.derivatives:
                    attempts[method] = summed_up(chosen, stopped)
                else:
                    attempts[method] = _aided(chosen, method)
            except RunError as error:
                failed = MethodOutcome(objective=None, setpoint_changes=None, training_moves=None)
                attempts[method] = Attempt(str(error), failed)
    return attempts


def _bare(chosen: Survey, problem: Problem, method: str) -> Attempt:
    """At the user's relaxation, or else at the gain that suits it: smaller ones are tried while that helps."""
    case, context = chosen.process.case, chosen.process.context
    settings = chosen.settings.model_copy(update={"approve": False})
    most = most_changes(case, settings, context)
    gains = (settings.relaxation,) if settings.relaxation < 1 else GAINS
    best: Ending | None = None
    for gain in gains:
        try:
            ending = run_bare(Process(case, settings, context.aside()), problem, method, gain, most)
        except RunError:
            if best is None and gain == gains[-1]:
                raise
            continue
        if best is None or _is_better(ending, best, chosen):
            best = ending
        elif _has_gained(best) and (_has_settled(best) or _is_creeping(ending)):
            break
    assert best
    rig = best.rig
    return Attempt(
        best.stopped + _NOT_MET * bool(best.excess),
        MethodOutcome(
            objective=best.objective, setpoint_changes=rig.changes, training_moves=rig.training_moves
        ),
        list(rig.model.setpoints(best.x).values()),
        rig.objectives[rig.training_moves :],
        best.gain,
    )


def _has_gained(ending: Ending) -> bool:
    return not ending.excess and ending.rig.model.sign * (ending.objective - ending.rig.objectives[0]) < 0


def _has_settled(ending: Ending) -> bool:
    return ending.stopped.startswith("no further")


def _is_creeping(ending: Ending) -> bool:
    """Whether it ran out of changes while still improving, so that a smaller gain could only do worse."""
    rig = ending.rig
    return (
        not _has_settled(ending)
        and int(np.argmin(rig.model.sign * np.array(rig.objectives))) >= len(rig.points) - 1 - rig.n
    )


def _is_better(new: Ending, old: Ending, chosen: Survey) -> bool:
    """By the limits, then by the objective, and by the count of changes where those are as good as equal."""
    if new.excess != old.excess:
        return new.excess < old.excess
    gained = chosen.model.sign * (old.objective - new.objective)
    return gained > 0 if abs(gained) > chosen.least_gain else new.rig.changes < old.rig.changes


def _aided(chosen: Survey, method: str) -> Attempt:
    case, context = chosen.process.case, chosen.process.context
    settings = chosen.settings.model_copy(update={"derivatives": method, "approve": False})
    # A context of its own keeps another method's findings out of this result.
    return summed_up(*run_method(case, settings, context.aside(), lambda _: context.checkpoint()))


def summed_up(survey: Survey, stopped: str) -> Attempt:
    """A run of this engine's own iteration."""
    readings = survey.best_readings()
    return Attempt(
        stopped + _NOT_MET * bool(survey.passed_limits(readings)),
        MethodOutcome(
            objective=survey.model.objective(survey.x, readings),
            setpoint_changes=survey.changes,
            training_moves=survey.training_moves,
        ),
        list(survey.model.setpoints(survey.x).values()),
        [visit.objective for visit in survey.visits[survey.training_moves :]],
        survey.settings.relaxation,
    )
