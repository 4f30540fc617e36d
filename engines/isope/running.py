"""A whole run: one method on the plant, the others beside it if asked, and the result."""

import numpy as np

from engines.isope.comparison import compare, summed_up
from engines.isope.conclusion import conclude
from engines.isope.details import IsopeDetails
from engines.isope.findings import SEQUENCES_UNUSED, judge
from engines.isope.loop import most_changes, run_method
from engines.isope.paper.slopes import BARE
from engines.isope.report import (
    change_table,
    comparison_chart,
    comparison_table,
    model_contours,
    path,
    plant_table,
    signals,
    trends,
)
from engines.isope.settings import IsopeSettings
from engines.isope.survey import Survey
from tunewright.kit.contract import Array, Case, Context, Offer, Result, Series

_COMPARE = ("engine", "compare")


def optimise(case: Case, settings: IsopeSettings, context: Context) -> Result:
    """Lead the plant to its optimum. Raises RunError if the plant or the model fails on the way."""
    contours: list[Series] = []

    def draw(survey: Survey) -> None:
        if survey.n > 1 and not contours:
            contours.extend(model_contours(survey))
        context.show(trends(survey) + ([path(survey, contours)] if survey.n > 1 else []))

    def follow(survey: Survey) -> None:
        if context.is_watched:
            draw(survey)
        context.progress(survey.changes, most_changes(case, settings, context), "set-point changes")

    if case.sequences:
        context.warn(
            SEQUENCES_UNUSED(
                "This engine does not play the case's sequences: other inputs keep their values."
            )
        )
    survey, stopped = run_method(case, settings, context, follow)
    contours.clear()  # drawn again for the model as last fitted
    draw(survey)
    return _result(survey, stopped)


def _result(survey: Survey, stopped: str) -> Result:
    readings, process = survey.best_readings(), survey.process
    details = _details(survey, readings)
    tables, charts, offers = [plant_table(survey, details), change_table(survey)], [], []
    if survey.settings.compare and stopped != process.context.STOPPED:
        attempts = compare(survey, stopped)
        details["comparison"] = {method: each.outcome for method, each in attempts.items()}
        if (method := survey.settings.derivatives) in BARE:
            attempts[f"{method} (this run)"] = summed_up(survey, stopped)
        tables.insert(0, comparison_table(attempts, survey.model.names, _noise(survey, readings)))
        charts.append(comparison_chart(attempts))
        offers.append(Offer("Stop comparing", [(_COMPARE, False)]))
    elif not process.kind.is_real:
        offers.append(Offer("Compare", [(_COMPARE, True)], runs=True))
    findings, context = judge(survey, readings), process.context
    conclusion = conclude(survey, details, [*findings, *context.findings], stopped == context.STOPPED)
    return Result(
        stopped,
        process.start | survey.model.setpoints(survey.x),
        initial_parameters=process.start,
        details=dict(details),
        signals=signals(survey),
        charts=charts,
        tables=tables,
        offers=offers,
        findings=findings,
        conclusion="" if process.is_waiting else conclusion,
    )


def _noise(survey: Survey, readings: Array) -> float:
    """Of a reading's objective. A wait too short to show any scatter gives a reading with the noise of one sample."""
    added = float(np.linalg.norm(survey.model.cost_of(survey.x, readings)[1] * survey.process.noise))
    return (survey.noise or added) if added else 0.0


def _details(survey: Survey, readings: Array) -> IsopeDetails:
    model, settings = survey.model, survey.settings
    return IsopeDetails(
        objective=model.objective(survey.x, readings),
        initial_objective=survey.visits[0].objective,
        setpoint_changes=survey.changes,
        training_moves=survey.training_moves,
        derivatives=settings.derivatives,
        readings=dict(zip(settings.measured, readings.tolist(), strict=True)),
        adapted=dict(zip(settings.adapt, model.adapted.tolist(), strict=True)),
        path=[model.setpoints(visit.x) for visit in survey.visits],
    )
