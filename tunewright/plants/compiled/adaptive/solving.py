"""Run one whole job on the adaptive integrator."""

from dataclasses import replace

import numpy as np

from tunewright.base.arrays import Array, Indices
from tunewright.base.cancelling import CancelFlag
from tunewright.base.findings import Concern, Finding
from tunewright.equations.graph import ARGUMENTS, DELAYED
from tunewright.equations.modes import TIMELESS
from tunewright.equations.system import System
from tunewright.plants.compiled.adaptive.explaining import explain
from tunewright.plants.compiled.adaptive.machine import Machine, Runs
from tunewright.plants.compiled.adaptive.run import SOUND
from tunewright.plants.compiled.implicit import SYMBOLIC
from tunewright.plants.compiled.job import Job, Solution

CHATTERS = Concern(
    "chatters",
    "caution",
    "If the real plant does not switch so fast, add hysteresis, a lag or a delay, or round the switch off.",
)
HIDDEN_SWITCHING = Concern(
    "switches_between_samples", "caution", "Shorten sample_time until the trend shows each switch."
)
TOO_FAST = Concern(
    "switches_too_fast", "caution", "Add hysteresis or a delay to the switch, or shorten sample_time."
)

_HIDDEN_SHARE = (
    0.25  # of what the jumps add to an interval's mean; with more beyond both its samples, they hid
)
_LEAST_SWING, _ROUNDING = 1e-6, 1e-9  # of a signal's size; and in its unit
_EFFORT = 4  # evaluations of one lane that take as long as a march of all lanes takes for a sample
_SETTLING_SAMPLES, _SETTLING_ROUNDS = 256, 40  # towards a rest that lies on a switch
_AT_REST = 1e-9  # of a state's size, in a round


def solve(machine: Machine, job: Job, chosen: Indices, cancel: CancelFlag) -> Solution:
    runs = Runs(machine, np.ascontiguousarray(job.drive)[None], chosen, cancel)
    records, system, shares = runs.records, machine.modes.system, np.zeros_like(runs.out)
    records.attach("shares", shares)
    if job.ticks is not None:
        records.attach("ticks", job.ticks.astype(np.int64), is_shared=True)
    runs.start(job)
    runs.go(job.samples - 1)
    if records["status"][0, 0] != SOUND:
        return Solution(None, explain(runs))
    if not np.isfinite(signals := runs.out[0]).all():
        point, row = np.argwhere(~np.isfinite(signals.T))[0]
        runs.start(job)
        runs.go(point)
        return Solution(signals, explain(runs, system.signals[chosen[row]]))
    findings = _misrepresented(
        system, [system.signals[i] for i in chosen], signals, shares[0], runs.swings[0]
    )
    if blind := records["blind_switch"][0, 0]:
        line = machine.modes.switches[blind - 1].line
        findings.append(
            TOO_FAST(
                f"The switch on equation line {line} chatters ever faster, and was followed only roughly."
            )
        )
    effort = 1 + records["evaluations"][0, 0] / _EFFORT / job.samples
    jumps = shares[0] if shares.any() else None
    return Solution(signals, "", _final(runs, job), effort, jumps, tuple(findings))


def _final(runs: Runs, job: Job) -> dict[str, Array]:
    """As the arguments of the system's Graph, in which valves and analysers count as delays."""
    records, modes = runs.records, runs.machine.modes
    final = {name: records[name][0].copy() for name in ARGUMENTS}
    if latching := modes.system.elements(*DELAYED[1:]):
        with SYMBOLIC:
            found = modes.everything(*(records[name][0] for name in modes.rate.name_in())).full().ravel()
        values = dict(zip(modes.system.formulas, found, strict=True))
        final["past"] = np.append(final["past"], [values[name] for name in latching])
        final["through"] = np.append(final["through"], np.zeros(len(latching)))
    return final | {"states": final["states"][: len(job.start)]}


def _misrepresented(
    system: System, names: list[str], signals: Array, shares: Array, swings: Array
) -> list[Finding]:
    """Names the signal that is computed first, since the others follow from it."""
    least = _LEAST_SWING * np.abs(signals).max(axis=1) + _ROUNDING
    means, ends = (signals + shares)[:, :-1], (signals[:, :-1], signals[:, 1:])
    beyond = np.maximum(means - np.maximum(*ends), np.minimum(*ends) - means)
    is_hidden = (beyond > np.maximum(_HIDDEN_SHARE * np.abs(shares[:, :-1]), least[:, None])).any(axis=1)
    sentences = (
        (swings > least, CHATTERS, "switches on and off without pause, so its samples show its mean"),
        (
            is_hidden & (swings <= least),
            HIDDEN_SWITCHING,
            "switches on and off between two samples, so its trend misrepresents it",
        ),
    )
    found = []
    for flags, concern, text in sentences:
        flagged = {name for name, flag in zip(names, flags, strict=True) if flag}
        if name := next((name for name in system.formulas if name in flagged), ""):
            found.append(concern(f"'{name}' on equation line {system.line_of(name)} {text}."))
    return found


def run_to_rest(machine: Machine, job: Job, cancel: CancelFlag) -> Job | str:
    """The job as it would start after a long time with its first inputs; or the state that keeps moving, if one does."""
    dt, count = machine.modes.sample_time, _SETTLING_SAMPLES
    drive = np.tile(np.append(0.0, job.first_inputs)[:, None], (1, 1, count))
    runs = Runs(machine, drive, np.zeros(0, np.intp), cancel)
    records = runs.records
    runs.start(job)
    records["flags"][:, TIMELESS] = 1
    for number in range(_SETTLING_ROUNDS):
        drive[0, 0] = (number * count + np.arange(count)) * dt
        records["lowest"] = records["highest"] = records["states"]
        memory = records["memory"].copy()
        runs.go(count)
        if records["status"][0, 0] != SOUND:
            return ""
        moved = np.append(records["highest"] - records["lowest"], np.abs(records["memory"] - memory))
        sizes = np.abs(np.append(records["states"], memory))
        if (moved <= _AT_REST * (sizes + _AT_REST * sizes.max(initial=0))).all() and (
            number + 1
        ) * count > max([0, *job.lengths]):
            final = _final(runs, job)
            before = np.append(records["fed"][0], final["past"][machine.counts["fed"] :])
            return replace(job, start=final["states"], memory=final["memory"], before=before, is_at_rest=True)
    states = machine.counts["states"]
    is_moving = (moved > _AT_REST * sizes)[:states].any()
    return (
        f"{machine.modes.system.state_label(int(moved[:states].argmax()))} does not come to rest"
        if is_moving
        else ""
    )
