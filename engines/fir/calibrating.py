"""A whole run: simulate the model, fit the filters of each output, and save them."""

import numpy as np

from engines.fir.choosing import BARE
from engines.fir.conclusion import conclude
from engines.fir.details import FirDetails
from engines.fir.filters import OutputFit, fit_output
from engines.fir.findings import WORSE_ON_TEST, judge, judge_choice
from engines.fir.records import filter_step, split
from engines.fir.report import charts, error_table, filter_table, recommendation_table, signals
from engines.fir.settings import FirSettings
from tunewright.kit.cases import write_text
from tunewright.kit.contract import Case, Context, Finding, Offer, Result, RunError, require_plant
from tunewright.kit.plants import Calibration, Trace, sequence_index

_SETTING, _USE = ("plant", "calibration"), "Use the recommended calibration in the case"


def calibrate(case: Case, settings: FirSettings, context: Context) -> Result:
    """Fit and test the filters. A stored run also saves them, and offers them to the case.

    Raises:
        RunError: If the model cannot be simulated.
        CaseError: If an output has too few rows of data.
    """
    traces, step = _simulate(case, settings, context), filter_step(case, settings)
    inputs = settings.inputs
    if inputs is None:
        inputs = [name for name in require_plant(case).inputs if np.ptp(traces[0].signals[name])]
    fits: dict[str, OutputFit] = {}
    for name, output in settings.outputs.items():
        context.progress(len(fits), len(settings.outputs), "outputs")
        fits[name] = fit_output(name, split(case, traces, name, output, step), inputs, settings, context)
        fit = fits[name]
        context.warn(*judge(name, fit.errors), *judge_choice(name, fit.errors, fit.recommended, fit.size))
    calibration = Calibration(sample_time=step, outputs={name: fit.pmfir for name, fit in fits.items()})
    details = FirDetails(
        rmse={name: fit.errors for name, fit in fits.items()},
        recommended={name: fit.recommended for name, fit in fits.items()},
        calibration=calibration.model_dump(),
    )
    # That the full filters fail says nothing against a simpler choice.
    is_full = any(fit.recommended == "PMFIR" and judge(name, fit.errors) for name, fit in fits.items())
    findings = [each for each in context.findings if is_full or each.code != WORSE_ON_TEST.code]
    return Result(
        "the filters are fitted",
        details=dict(details),
        signals=signals(fits),
        charts=charts(case, fits, step),
        tables=[recommendation_table(fits), error_table(fits), filter_table(fits)],
        offers=_offers(case, fits, calibration, findings, context),
        conclusion=conclude(case, fits, findings),
    )


def _simulate(case: Case, settings: FirSettings, context: Context) -> list[Trace]:
    """The training sequence, and the test sequence if there is one."""
    tracer = context.evaluator.tracer
    tracer.calibration = None  # a new calibration replaces an old one, and does not build on it
    indices = [sequence_index(case, settings.sequence)]
    if settings.test:
        indices.append(sequence_index(case, settings.test))
    traces = [tracer.run(index, [{}], [context.seed], list(settings.outputs))[0] for index in indices]
    if failure := next((trace.failure for trace in traces if trace.failure), None):
        raise RunError(f"The model cannot be simulated: {failure}.")
    return traces


def _offers(
    case: Case, fits: dict[str, OutputFit], full: Calibration, findings: list[Finding], context: Context
) -> list[Offer]:
    """Write the calibrations beside a stored run. The first offer is the recommended one, which has these `findings`."""
    if not (folder := context.folder):
        return []

    def saved(label: str, file: str, calibration: Calibration) -> Offer:
        write_text(folder / file, calibration.model_dump_json(indent=1))
        return Offer(label, [(_SETTING, case.relative(folder / file))])

    chosen = {name: fit.usable[fit.recommended] for name, fit in fits.items() if fit.recommended != BARE}
    label = _USE if chosen == full.outputs else "Use the full filters (PMFIR) instead"
    whole = saved(label, "calibration.json", full.with_findings(context.findings))
    if not chosen:
        return (
            [Offer("Remove the case's calibration", [(_SETTING, None)])]
            if require_plant(case).calibration
            else []
        )
    if chosen == full.outputs:
        return [whole]
    simpler = Calibration(sample_time=full.sample_time, outputs=chosen).with_findings(findings)
    return [saved(_USE, "recommended.json", simpler), whole]
