"""Put the study of a loop together as a result."""

from engines.pid.details import MarginDetails, ModelDetails, PidDetails, SettingsDetails
from tunewright.kit.contract import Case, Context, Result
from tunewright.kit.loops import (
    Advisor,
    Judged,
    Study,
    advise,
    close_ups,
    fit_charts,
    intervals,
    log_table,
    model_table,
    read_log,
)
from tunewright.kit.roles import LoopJob


def tune_loop(case: Case, job: LoopJob, context: Context) -> Result:
    logged = read_log(case, job, lambda share: context.progress(round(100 * share), 100, "per cent"))
    study, details = (
        Study(job, logged),
        PidDetails(
            model=None,
            settings=None,
            margins=None,
            present=None,
            present_margins=None,
            entered=None,
            output_noise=None,
            periods=[],
        ),
    )
    result = Result("the log cannot tell", findings=study.findings)
    if logged:
        log = logged.found.log
        details["periods"] = [[log.time(each[0]), log.time(each[-1])] for each in logged.found.stretches]
        charts = fit_charts(logged, study.models[0] if study.is_typed else None)
        result.tables, result.charts = [log_table(logged)], charts + close_ups(logged, charts)
    if study.models:
        _advise(result, details, job, study)
    result.details = dict(details)
    result.inherit()
    result.conclusion = _conclusion(result, details)
    return result


def _conclusion(result: Result, details: PidDetails) -> str:
    model, entered, margins = details["model"], details["entered"], details["margins"]
    if not (model and entered and margins) or result.verdict == "refused":
        return "No settings are given, since none could be shown to be safe. The findings say what test or change would help."
    settings = ", ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in entered.items()
    )
    return (
        f"The process has a gain of {model['gain']:.3g} and a dead time of {model['dead_time']:.3g} s, and the settings are: {settings}. "
        f"The peak sensitivity is {margins['sensitivity']:.2f}, and {margins['worst_sensitivity']:.2f} on the worst model allowed. "
        f"Next: {'read the cautions, then ' * (result.verdict == 'caution')}enter them, and watch a small set-point step."
    )


def _advise(result: Result, details: PidDetails, job: LoopJob, study: Study) -> None:
    advisor, model = Advisor(job, study), study.models[0]
    present, proposed, result.findings, settings, behaviour, rules, charts = advise(advisor, job)
    result.tables = [settings, behaviour, model_table(study), *result.tables, rules]
    result.charts += charts
    details["model"] = ModelDetails(
        form=model.form,
        gain=model.gain,
        dead_time=model.dead_time,
        lags=list(model.lags),
        zero=model.zero,
        damping=model.damping,
        intervals=intervals(study.logged.found.allowed[0]) if study.logged and not study.is_typed else {},
    )
    if present:
        details["present"], details["present_margins"] = _settings(present), _margins(present)
    result.stopped = "no safe settings"
    if proposed and proposed.margin.gain:
        result.stopped = "settings judged" if job.chosen else "settings found"
        details["settings"], details["margins"] = _settings(proposed), _margins(proposed)
        details["entered"] = {
            "Action": advisor.plate.action(proposed.pid),
            **dict(zip(advisor.plate.labels, proposed.numbers, strict=True)),
        }
        details["output_noise"] = proposed.noise if study.logged else None


def _settings(judged: Judged) -> SettingsDetails:
    return SettingsDetails(kp=judged.pid.kp, ti=judged.pid.ti, td=judged.pid.td)


def _margins(judged: Judged) -> MarginDetails:
    gain, delay, sensitivity, phase, _ = judged.margin
    return MarginDetails(
        gain=gain, phase=phase, delay=delay, sensitivity=sensitivity, worst_sensitivity=judged.worst_peak
    )
