"""Run a case, or simulate it once. The window and the command line both come through here."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from tunewright.backends import Setting
from tunewright.cancelling import CancelFlag
from tunewright.case.checks import require, require_plant
from tunewright.case.loading import load
from tunewright.case.schema import Case
from tunewright.context import BudgetSpent, Context, Waiting
from tunewright.control import Control, Event
from tunewright.data.sources import data_warnings
from tunewright.engine import Engine, Result, prepare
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
    seed: int | None = None,
    budget: int | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    cluster: str | None = None,
    arm: bool = False,
    answer: Mapping[str, float] | str | os.PathLike[str] | None = None,
) -> Result:
    """Run the case's engine. `budget` caps the simulations; the folder `out` gets the stored run.

    With `resume`, the run in `out` goes on. A run on a manual plant stops with a `proposal`; resume it with
    the `answer`: the measured numbers, or the file logged in that cycle. `cluster` is the address of a Dask
    scheduler. Without `arm`, nothing is written to an OPC UA plant.

    Raises CaseError for bad input, and RunError if the run gives no answer.
    """
    case = case if isinstance(case, Case) else load(case)
    given = (
        None
        if answer is None
        else {"numbers": dict(answer)}
        if isinstance(answer, Mapping)
        else {"file": os.fspath(answer)}
    )
    return execute(
        case,
        seed=seed,
        budget=budget,
        workers=workers,
        out=None if out is None else Path(out),
        resume=resume,
        cluster=cluster,
        arm=arm,
        answer=given,
    )


def execute(
    case: Case,
    *,
    seed: int | None = None,
    budget: int | None = None,
    workers: int | None = None,
    out: Path | None = None,
    resume: bool = False,
    cluster: str | None = None,
    arm: bool = False,
    answer: dict[str, Any] | None = None,
    control: Control | None = None,
    listener: Callable[[Event], None] | None = None,
) -> Result:
    for name, value, least in (("seed", seed, 0), ("budget", budget, 1), ("workers", workers, 1)):
        if value is not None and not least <= value < 2**63:
            raise CaseError(f"must be at least {least}, and not absurd; it is {value}.", (name,))
    if (resume or answer) and not out:
        raise CaseError("a run can be resumed or answered only from its folder; give that too.", ("out",))
    engine, settings = prepare(case)
    budget = budget or getattr(settings, "budget", None)
    usual = 500 + 100 * len(case.variables)
    with ExitStack() as stack:
        store = stack.enter_context(RunStore.begin(out, case, seed, budget or usual, resume)) if out else None
        if store:
            seed, budget = store.get("seed"), budget or store.get("budget")
            store.set(budget=budget)
        # The matrices are small, and one thread keeps results the same on any number of cores.
        stack.enter_context(threadpool_limits(1, "blas"))
        context = Context(case, seed or 0, budget or usual, workers, control, listener, store)
        context.given_answer, context.setting.cluster, context.setting.is_armed = answer, cluster, arm
        context.warn(*data_warnings(case))
        try:
            with closing(context):  # before the result is stored, so that a failure to restore a plant is too
                result = _until_it_stops(engine, settings, context)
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


def _until_it_stops(engine: Engine, settings: Any, context: Context) -> Result:
    try:
        return engine.run(context.case, settings, context)
    except BudgetSpent:
        return context.result(context.budget_spent())
    except Cancelled:
        return context.result(context.STOPPED) if context.best else Result(context.STOPPED)
    except Waiting as waiting:
        question, stopped = waiting.question, "waiting for an answer from the plant"
        result = context.result(stopped) if context.best else Result(stopped)
        if question.table:
            result.details["proposal"] = {row[0]: row[1] for row in question.table.rows}
            result.tables.insert(0, replace(question.table, title=question.text))
        result.details["asked_for"] = list(question.numbers)
        if not context.store:
            context.warn("To answer later, the run must be stored: give it a folder with --out.")
        return result


def simulate(case: CaseOrPath, parameters: Mapping[str, float] | None = None, *, seed: int = 0) -> Result:
    """Simulate every sequence once, with `parameters` in place of the case's own values."""
    return simulate_once(case if isinstance(case, Case) else load(case), parameters or {}, seed, CancelFlag())


def simulate_once(case: Case, parameters: Mapping[str, float], seed: int, cancel: CancelFlag) -> Result:
    for name in parameters:
        require(name, require_plant(case).values, "a parameter or an input", ())
    if require_plant(case).is_real:
        raise CaseError("a real plant cannot be simulated.", ("plant", "kind"))
    with closing(Evaluator(case, setting=Setting(cancel))) as evaluator:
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
