"""The controller's tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from engines.mpc.limits import Limit
from engines.mpc.objective import Objective
from tunewright.kit.cases import Controller, spans_of
from tunewright.kit.contract import Array, Table
from tunewright.kit.plants import Trace


def before_and_after(
    settings: Controller, bands: Mapping[str, float], before: Sequence[Trace], after: Sequence[Trace]
) -> Table:
    """Like Dobos's tables 4.1 and 4.2. `bands` holds the error within which a signal is on specification."""
    first = {} if any(trace.failure for trace in before) else _figures(settings, bands, before)
    rows = [[*key, first.get(key), value] for key, value in _figures(settings, bands, after).items()]
    return Table("The loop before and after", ["Signal", "Figure", "Before", "After"], rows)


def _figures(
    settings: Controller, bands: Mapping[str, float], traces: Sequence[Trace]
) -> dict[tuple[str, str], float]:
    spans = np.concatenate([spans_of(t.plan.time[t.plan.sample(t.plan.record) :], False) for t in traces])
    found = {}
    for name, tracked in settings.track.items():
        errors = np.concatenate(
            [np.abs(_recorded(tracked.reference, t) - _recorded(name, t)) for t in traces]
        )
        if band := bands.get(name):
            found[name, "on specification, %"] = 100 * float(spans @ (errors <= band) / spans.sum())
        found[name, "ISE"], found[name, "IAE"] = float(spans @ errors**2), float(spans @ errors)
    for name in settings.manipulate:
        found[name, "travel"] = sum(float(np.abs(np.diff(_recorded(name, t))).sum()) for t in traces)
    return found


def _recorded(name: str | float, trace: Trace) -> Array:
    """A signal, a parameter or a number, over the recorded part of a sequence."""
    values = trace.signals.get(name, trace.values.get(name)) if isinstance(name, str) else name
    return np.broadcast_to(values, trace.plan.time.shape)[trace.plan.sample(trace.plan.record) :]  # type: ignore[arg-type]


def weights_table(settings: Controller, o: Objective, period: str, where: str) -> Table:
    rows = [
        [name, float(weight), "auto" if is_auto else "given"]
        for name, weight, is_auto in zip(settings.manipulate, o.move_weights, o.is_auto, strict=True)
    ]
    note = (
        f"The controller predicted {o.horizon} samples of {period}, and planned {o.moves} of them as moves."
    )
    return Table(f"Move weights used{where}", ["Input", "Move weight", "Source"], rows, note)


def limits_table(limits: Sequence[Limit], sample_time: float, unit: str, where: str) -> Table:
    rows = [
        [
            each.signal,
            "hard " * each.is_hard + each.side,
            float(each.value),
            round(100 * each.share, 1),
            int(np.count_nonzero(each.excess)) * sample_time or None,
            float(each.excess.max()) or None,
        ]
        for each in sorted(limits, key=lambda each: -each.share)
    ]
    columns = ["Signal", "Limit", "Value", "Active, % of the time", f"Broken for, {unit}", "Broken by"]
    return Table(
        f"The controller's limits{where}",
        columns,
        rows,
        "A limit is active while its signal is at it or beyond it.",
    )
