"""Run a case, or simulate it once. The window and the command line both come through here."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from threadpoolctl import threadpool_limits

from tunewright.cancelling import CancelFlag
from tunewright.case.checks import require, require_plant
from tunewright.case.loading import load
from tunewright.case.schema import Case
from tunewright.context import BudgetSpent, Context
from tunewright.control import Control, Event
from tunewright.data.sources import data_warnings
from tunewright.engine import Result, prepare
from tunewright.errors import Cancelled, CaseError, RunError
from tunewright.evaluation import Evaluator
from tunewright.export import write_csv
from tunewright.store import RunStore
from tunewright.trends import signal_charts, signal_table
from tunewright.views import merge_charts

CaseOrPath = Case | str | os.PathLike[str]


def run(
    case: CaseOrPath,
    *,
    seed: int = 0,
    budget: int | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Run the case's engine. `budget` caps the simulations; the folder `out` gets the stored run.

    Raises CaseError for bad input, and RunError if the run gives no answer.
    """
    case = case if isinstance(case, Case) else load(case)
    return execute(case, seed=seed, budget=budget, workers=workers, out=None if out is None else Path(out))


def default_budget(case: Case) -> int:
    return 500 + 100 * len(case.variables)


def execute(
    case: Case,
    *,
    seed: int = 0,
    budget: int | None = None,
    workers: int | None = None,
    out: Path | None = None,
    control: Control | None = None,
    listener: Callable[[Event], None] | None = None,
) -> Result:
    for name, value, least in (("seed", seed, 0), ("budget", budget, 1), ("workers", workers, 1)):
        if value is not None and value < least:
            raise CaseError(f"must be at least {least}, not {value}.", (name,))
    engine, settings = prepare(case)
    budget = budget or getattr(settings, "budget", None) or default_budget(case)
    with ExitStack() as stack:
        store = stack.enter_context(RunStore.create(out, case, seed, budget)) if out else None
        # The matrices are small, and one thread keeps results the same on any number of cores.
        stack.enter_context(threadpool_limits(1, "blas"))
        context = Context(case, seed, budget, workers, control, listener, store)
        context.warn(*data_warnings(case))
        try:
            try:
                result = engine.run(case, settings, context)
            except BudgetSpent:
                result = context.result(context.budget_spent())
            except Cancelled:
                result = context.result(context.STOPPED) if context.best else Result(context.STOPPED)
        except Exception as error:
            if store:
                store.fail(str(error))
            raise
        result.simulations, result.failed = context.simulations or result.simulations, context.failed
        result.warnings = list(dict.fromkeys(context.warnings + result.warnings))
        result.charts = merge_charts(context.charts, result.charts)
        if store and out:
            store.finish(result)
            write_csv(out / "signals.csv", result.signals)
    return result


def simulate(case: CaseOrPath, parameters: Mapping[str, float] | None = None, *, seed: int = 0) -> Result:
    """Simulate every sequence once, with `parameters` in place of the case's own values."""
    return simulate_once(case if isinstance(case, Case) else load(case), parameters or {}, seed, CancelFlag())


def simulate_once(case: Case, parameters: Mapping[str, float], seed: int, cancel: CancelFlag) -> Result:
    for name in parameters:
        require(name, require_plant(case).values, "a parameter or an input", ())
    evaluator = Evaluator(case, cancel=cancel)
    traces = evaluator.traces(parameters, seed)
    evaluation = evaluator.judge(parameters, seed, dict(enumerate(traces)))
    if evaluation.failure:
        raise RunError(f"The simulation failed: {evaluation.failure}.")
    return Result(
        "simulated once",
        case.start_values | dict(parameters),
        evaluation.measures,
        evaluation.cost,
        simulations=1,
        warnings=[
            *data_warnings(case),
            *(text for trace in traces for text in trace.plan.warnings),
            *evaluation.warnings,
        ],
        signals=signal_table(traces),
        charts=signal_charts(evaluator, traces),
    )
