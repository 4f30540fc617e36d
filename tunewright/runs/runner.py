"""Run a case, or simulate it once. The window and the command line both come through here."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from tunewright.base.cancelling import CancelFlag
from tunewright.base.csv_files import write_csv
from tunewright.base.errors import CaseError, RunError
from tunewright.base.findings import Concern
from tunewright.case.checks import require, require_plant
from tunewright.case.findings import case_findings
from tunewright.case.schema import Case
from tunewright.engine.contract import Engine
from tunewright.engine.events import Event
from tunewright.engine.fits import far_starts
from tunewright.engine.hosting import HostingContext
from tunewright.engine.results import Result
from tunewright.engine.steering import Steering
from tunewright.engine.trends import signal_charts, signal_table
from tunewright.measures.evaluation import Evaluator
from tunewright.plants.interface import Access
from tunewright.plants.kinds import kind_of
from tunewright.runs.checking import load, prepare
from tunewright.runs.signals import calling_on_signals
from tunewright.runs.store import RunStore

_USUAL_BUDGET, _BUDGET_A_VARIABLE = 500, 100  # simulations; several times what a search needs to converge
_TOO_LARGE = 2**63  # for SQLite

CaseOrPath = Case | str | os.PathLike[str]

OLD_SIGNALS = Concern(
    "signals_not_saved", "caution", "Do not use that file. Close it, and resume the run to write it again."
)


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
    """Run the case's engine, and give its result.

    Args:
        case: A loaded case, or the path of its file.
        seed: Of the noise and the sampling; 0, or the stored run's, if None.
        budget: The most simulations; the case's own if None.
        workers: Simulations side by side; one a core if None.
        out: The folder in which to store the run.
        resume: Go on with the run in `out`.
        cluster: The address of a Dask scheduler to send simulations to.
        arm: Allow writing to an OPC UA plant.
        answer: A run on a manual plant stops with a `proposal`. Resume it with the outcome: the measured
            numbers by name, or the file logged in that cycle.

    Raises:
        CaseError: For bad input.
        RunError: If the run gives no answer.
    """
    case = case if isinstance(case, Case) else load(case)
    given = (
        None
        if answer is None
        else {"numbers": dict(answer)}
        if isinstance(answer, Mapping)
        else {"file": os.fspath(answer)}
    )
    steering = Steering()
    # A signal must not end the program before a real plant has its values back.
    with calling_on_signals(steering.stop) if arm else nullcontext():
        folder = None if out is None else Path(out)
        options: dict[str, Any] = {
            "seed": seed,
            "budget": budget,
            "workers": workers,
            "cluster": cluster,
            "arm": arm,
        }
        return execute(case, out=folder, resume=resume, answer=given, steering=steering, **options)


def _check_counts(seed: int | None, budget: int | None, workers: int | None) -> None:
    for name, value, least in (("seed", seed, 0), ("budget", budget, 1), ("workers", workers, 1)):
        if value is not None and not least <= value < _TOO_LARGE:
            raise CaseError(f"must be at least {least}, and not absurd; it is {value}.", (name,))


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
    steering: Steering | None = None,
    listener: Callable[[Event], None] | None = None,
) -> Result:
    """`run`, for the window and the command line, which steer it and listen to it."""
    _check_counts(seed, budget, workers)
    if (resume or answer) and not out:
        raise CaseError("a run can be resumed or answered only from its folder; give that too.", ("out",))
    engine, settings = prepare(case)
    budget = budget or getattr(settings, "budget", None)
    usual = _USUAL_BUDGET + _BUDGET_A_VARIABLE * len(case.variables)
    with ExitStack() as stack:
        store = stack.enter_context(RunStore.begin(out, case, seed, budget or usual, resume)) if out else None
        is_usual = not budget and (
            not store or (store.get("budget") == usual and not store.get("is_budget_given"))
        )
        if store:
            store.set(is_budget_given=not is_usual)
            seed, budget = store.get("seed"), budget or store.get("budget")
            store.set(budget=budget)
        # The matrices are small, and one thread keeps results the same on any number of cores.
        stack.enter_context(threadpool_limits(1, "blas"))
        context = HostingContext(case, seed or 0, budget or usual, workers, steering, listener, store)
        context.access.cluster, context.access.is_armed = cluster, arm
        context.give_answer(answer)
        if is_usual:
            context.allow_more_budget()
        context.warn(
            *case_findings(case, case.variables if engine.searches else (), not engine.judges_columns)
        )
        return _run_and_store(context, engine, settings, store)


def _run_and_store(context: HostingContext, engine: Engine, settings: Any, store: RunStore | None) -> Result:
    try:
        result = context.run(engine, settings)
    except Exception as error:
        if store:
            store.fail(str(error))
        raise
    if store:
        store.finish(result)
        try:
            write_csv(store.folder / "signals.csv", result.signals)
        except CaseError as error:  # the run itself is stored, and its answer must not be lost over a copy
            result.inherit(OLD_SIGNALS(f"The trends were not saved. {error}"))
    return result


def simulate(case: CaseOrPath, parameters: Mapping[str, float] | None = None, *, seed: int = 0) -> Result:
    """Simulate every sequence once, and give the signals and the measures.

    Args:
        case: A loaded case, or the path of its file.
        parameters: Values in place of the case's own, for parameters or inputs, in the case's units.
        seed: Of the noise.

    Raises:
        CaseError: For bad input, or a real plant.
        RunError: If the simulation fails.
    """
    return simulate_once(case if isinstance(case, Case) else load(case), parameters or {}, seed, CancelFlag())


def simulate_once(case: Case, parameters: Mapping[str, float], seed: int, cancel: CancelFlag) -> Result:
    for name in parameters:
        require(name, require_plant(case).values, "a parameter or an input", ())
    if kind_of(require_plant(case)).is_real:
        raise CaseError("a real plant cannot be simulated.", ("plant", "kind"))
    with closing(Evaluator(case, access=Access(cancel))) as evaluator:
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
        findings=[
            *case_findings(case, parameters),
            *(each for trace in traces for each in trace.plan.findings),
            *evaluation.findings,
            *far_starts(evaluator, traces),
        ],
        signals=signal_table(traces),
        charts=signal_charts(evaluator, traces),
        tables=[table for trace in traces for table in trace.tables],
    )
