"""Run an episode, and make a trace of it with its findings, tables and charts."""

import math

import numpy as np

from engines.mpc.drawing import Drawing
from engines.mpc.episode import Episode
from engines.mpc.findings import (
    ROUNDED,
    SEES_NOTHING,
    judge_cycling,
    judge_episode,
    judge_limits,
    judge_offset,
)
from engines.mpc.limits import Limit, limits_of
from engines.mpc.report import limits_table, weights_table
from engines.mpc.watching import watch
from tunewright.kit.contract import Array, Case, Finding
from tunewright.kit.plants import Trace

_MOST_MARKS = 200  # of fallback moves on a trend; the finding counts them all


def trace_of(case: Case, episode: Episode) -> Trace:
    request, settings, objective, ratio = episode.request, episode.settings, episode.objective, episode.ratio
    sample_time, before = episode.rig.plant.sample_time, episode.inputs
    signals, fallbacks = episode.run(), list(episode.fallbacks)
    limits = limits_of(settings, objective, signals, before, ratio, episode.first_recorded)
    drawing = Drawing(case, signals, limits, ratio, objective.move_weights)

    def carry_on(samples: int, is_manual: bool) -> dict[str, np.ndarray]:
        more = episode.carry_on(samples, is_manual)
        return {name: more[name] for name in drawing.names}

    others = np.delete(request.drive, [0, *episode.moved], axis=0)
    cycling = watch(
        {name: signals[name] for name in drawing.names}, others, objective.horizon * ratio, carry_on
    )
    findings = judge_cycling(case, cycling, sample_time) + judge_limits(case, limits, sample_time)
    findings += _judge_offsets(case, episode, signals, limits)
    name = _sequence_name(case, episode)
    where = f" in '{name}'" if name else ""
    tables = [weights_table(settings, objective, f"{ratio * sample_time:g} {case.time_unit}", where)]
    tables += [limits_table(limits, sample_time, case.time_unit, where)] if limits else []
    marks = [(k * sample_time, "fallback") for k in fallbacks[:_MOST_MARKS]]
    return Trace(
        request.plan,
        request.values,
        signals,
        findings=[
            *judge_episode(len(fallbacks), episode.unstable),
            *(each.within(f"Sequence '{name}'") if name else each for each in findings),
            *_judge_settings(episode),
        ],
        overlays=drawing.overlays(episode.intents),
        marks=[*marks, (float(drawing.time[-1]), "now")],
        charts=drawing.plan_page(episode.boldest, f"MPC plan{where}") if episode.boldest else [],
        tables=tables,
    )


def _sequence_name(case: Case, episode: Episode) -> str:
    """Empty if the case has only one."""
    blocks = episode.request.plan.blocks
    return case.sequences[int(blocks[0].key[1])].name if blocks and len(case.sequences) > 1 else ""


def _judge_offsets(
    case: Case, episode: Episode, signals: dict[str, Array], limits: list[Limit]
) -> list[Finding]:
    """Left out where an input that does nothing is reported, or a signal rides its limit, which is meant to come first."""
    settings, o = episode.settings, episode.objective
    if episode.unseen or any(each.signal in settings.limit and each.is_active[-1] for each in limits):
        return []
    findings = []
    for (name, tracked), weight in zip(settings.track.items(), o.track_weights, strict=True):
        given = tracked.reference
        reference = (
            signals[str(given)] if given in episode.rows else np.full(episode.samples, episode.number(given))
        )
        if weight:
            findings += judge_offset(case, name, signals[name], reference, o.horizon * episode.ratio)
    return findings


def _judge_settings(episode: Episode) -> list[Finding]:
    findings = [
        SEES_NOTHING(
            f"In the model, moving '{name}' changes no tracked or limited signal within the horizon."
        )
        for name in episode.unseen
    ]
    settings, objective = episode.settings, episode.objective
    for field, given, used in (
        ("horizon", settings.horizon, objective.horizon),
        ("number of moves", settings.moves, objective.moves),
        ("sample time", settings.sample_time, episode.ratio * episode.rig.plant.sample_time),
        (
            "correction gain",
            settings.correction_gain,
            np.clip(episode.number(settings.correction_gain), 0, 1),
        ),
    ):
        if isinstance(given, str) and not math.isclose(value := episode.number(given), used, rel_tol=1e-5):
            findings.append(
                ROUNDED(f"'{given}' is {value:g}, but the {field} that was simulated is {used:g}.")
            )
    return findings
