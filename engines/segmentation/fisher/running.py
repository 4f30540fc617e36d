"""A run: cut the history, rank its segments, and look for a test signal."""

from engines.segmentation.bands import TABLE
from engines.segmentation.fisher.borders import find_borders
from engines.segmentation.fisher.conclusion import conclude
from engines.segmentation.fisher.details import FisherDetails
from engines.segmentation.fisher.excitation import sweep_periods
from engines.segmentation.fisher.findings import no_test_signal, of_ranking
from engines.segmentation.fisher.follow_up import CALIBRATE, CALIBRATE_HINT, calibration_offer
from engines.segmentation.fisher.history import History
from engines.segmentation.fisher.ranking import rank
from engines.segmentation.fisher.report import (
    method_text,
    segment_charts,
    segment_tables,
    sensitivity_table,
    sweep_charts,
    wave_table,
)
from engines.segmentation.fisher.settings import FisherSettings
from engines.segmentation.fisher.subject import subject_of
from tunewright.kit.cases import Segments
from tunewright.kit.contract import Case, Context, Offer, Result, RunError


def run(case: Case, settings: FisherSettings, context: Context) -> Result:
    subject = subject_of(case, settings)
    history = History(case, subject, settings, context)
    model = history.model
    if not history.slopes.any():
        raise RunError(f"No variable has any effect on {', '.join(model.signals)} along this history.")
    # Taken now, since the trial sequences that follow may fall back on differences.
    method, is_exact = method_text(model), not (model.inexact or model.timing)
    borders, walls = find_borders(history, settings, context)
    ranking = rank(history, borders, context)
    context.warn(*of_ranking(history, subject, ranking))
    segments, best = ranking.segments, ranking.order[0]
    details = FisherDetails(
        data=subject.data,
        sequence=history.sequence.name,
        fitted=subject.measures,
        boundaries=borders,
        fixed_boundaries=walls,
        segments=segments,
        ranking=ranking.order,
        chosen=ranking.chosen,
        validation=ranking.validation,
        noise=dict(zip(history.signals, history.noise.tolist(), strict=True)),
        sensitivities="exact" if is_exact else "finite differences",
    )
    charts, tables = segment_charts(history, segments), segment_tables(history, segments, method)
    offers = [calibration_offer(case.text, details, ranking.chosen, ranking.validation)]
    if model.has_equations if settings.test_signal is None else settings.test_signal:
        duration = float(history.times[segments[best]["last"]] - history.times[segments[best]["first"]])
        sweep = sweep_periods(history, duration)
        if wave := sweep.best:
            details["test_signal"] = wave
            charts += sweep_charts(sweep, wave, case.time_unit)
            tables.append(wave_table(wave, case.time_unit))
            offers.append(Offer("Add the test signal as a sequence", [(("sequence", ""), wave["sequence"])]))
        else:
            context.warn(no_test_signal(bool(sweep.inputs)))
    return Result(
        f"found {len(segments)} segment{'s' * (len(segments) > 1)}; segment {best + 1} says most about the variables",
        simulations=model.simulations,
        details=dict(details),
        signals=sensitivity_table(history),
        charts=charts,
        tables=tables,
        offers=offers,
        views=[_view(details)],
        conclusion=conclude(history, ranking),
    )


def _view(details: FisherDetails) -> Segments:
    return Segments(
        TABLE,
        details["data"],
        [[segment["first"], segment["last"]] for segment in details["segments"]],
        CALIBRATE,
        CALIBRATE_HINT,
        makes_case=True,
        selected=details["chosen"],
        usable=sorted(details["ranking"]),
        validation=details["validation"],
        fixed=details["fixed_boundaries"],
    )
