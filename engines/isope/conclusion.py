"""A run in a few sentences."""

from collections.abc import Mapping, Sequence

import numpy as np

from engines.isope.survey import Survey
from tunewright.kit.contract import Array, Finding


def _where(survey: Survey, x: Array) -> str:
    units = survey.process.case.units
    return ", ".join(
        f"{n} = {v:.5g} {units.get(n, '')}".strip() for n, v in survey.model.setpoints(x).items()
    )


def _objective(survey: Survey) -> tuple[str, str]:
    """Its name, and its unit with a space before it."""
    text = survey.settings.maximise or survey.settings.minimise or ""
    return (
        text if text.isidentifier() else "the objective",
        f" {survey.process.case.units.get(text, '')}".rstrip(),
    )


def so_far(survey: Survey) -> str:
    """For a run that waits for its next readings."""
    if not survey.visits:
        return ""
    visits, (name, unit) = survey.visits, _objective(survey)
    best = visits[int(np.argmin([survey.problem.merit(each.x, each.reading.values) for each in visits]))]
    if len(visits) == 1:
        return f"The first trial gave {name} = {best.objective:.5g}{unit}, at {_where(survey, best.x)}."
    return (
        f"The best of {len(visits)} trials so far gave {name} = {best.objective:.5g}{unit} at {_where(survey, best.x)}, "
        f"against {visits[0].objective:.5g} in the first"
        + ", but it breaks a limit" * bool(survey.passed_limits(best.reading.values))
        + "."
    )


def conclude(
    survey: Survey, details: Mapping[str, object], findings: Sequence[Finding], is_stopped: bool
) -> str:
    """What was found, how sure it is, and what to do next."""
    (name, unit), count = _objective(survey), survey.changes + survey.training_moves
    found = (
        f"After {count} set-point change{'s' * (count != 1)}, {name} is {details['objective']:.5g}{unit} at "
        f"{_where(survey, survey.x)}, against {details['initial_objective']:.5g} at the start."
    )
    if is_stopped:
        return f"{found} The run was ended early, so better set-points may exist. Run again from these to look for them."
    if doubts := [each for each in findings if each.severity != "note"]:
        return f"{found} {doubts[0].message.split('. ')[0].rstrip('.')}. {doubts[0].remedy}"
    codes = {each.code for each in findings}
    sure = f"No nearby move is expected to gain more than {survey.least_gain:.2g}{unit}"
    if "isope_slopes_uncertain" in codes:
        sure = "The slopes stayed uncertain, so a small gain may be left"
    if survey.noise > survey.least_gain:
        sure += f", and a reading of it is uncertain by about {survey.noise:.2g}"
    kind, step = (
        survey.process.kind,
        "The plant is simulated, so try these set-points on the real one in small steps.",
    )
    if kind.is_live:
        step = "The plant was put back, so enter these set-points in the control system to keep them."
    elif kind.is_asked:
        step = f"{'Move the plant to' if 'isope_stands_elsewhere' in codes else 'Keep the plant at'} these set-points."
    return f"{found} {sure}. {step}"
