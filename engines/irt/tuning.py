"""One IRT run, from the start values to the result."""

from engines.irt.settings import IrtSettings
from engines.irt.start import first_evaluation
from engines.irt.trust import TrustSearch
from tunewright.case.schema import Case
from tunewright.context import Context
from tunewright.engine import Result
from tunewright.local.goal import Goal, case_limits
from tunewright.space import Space


def tune(case: Case, settings: IrtSettings, context: Context) -> Result:
    space = Space(case)
    start = first_evaluation(context, space)
    context.iteration(start)
    if not len(space):
        return context.result("the bounds leave no variable room to move")
    search = TrustSearch(
        context, space, start, Goal(case.weights, case_limits(case, start.measures)), settings.tolerance
    )
    while not (stopped := search.iterate()):
        context.iteration(search.best)
    return context.result(stopped, search.best)
