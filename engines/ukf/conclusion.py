"""What a run of the filter found, in a few sentences."""

from collections.abc import Sequence

import numpy as np

from engines.ukf.laboratory import BAND, Comparison
from engines.ukf.settings import UkfSettings
from engines.ukf.sweep import Record
from tunewright.kit.contract import TINY, Case, Finding

_MOST_NAMED = 3


def conclude(
    case: Case,
    settings: UkfSettings,
    record: Record,
    compared: Sequence[Comparison],
    findings: Sequence[Finding],
) -> str:
    """It names what the laboratory checks, and what is not measured; states only if there is nothing else."""
    model = case.model or case.plant
    hidden = [name for name in settings.estimate if name not in settings.measurements]
    unknowns = [name for name in hidden if model and name in model.values]
    names = list(dict.fromkeys([*settings.laboratory, *unknowns])) or hidden or list(settings.estimate)
    values = []
    for name in names[:_MOST_NAMED]:
        mean, spread = (each[-1, settings.reported.index(name)] for each in (record.means, record.spreads))
        digits = int(np.clip(np.nan_to_num(np.log10(abs(mean) + TINY) - np.log10(spread + TINY)) + 2, 3, 8))
        values.append(
            f"{name} is {mean:.{digits}g} ± {BAND * spread:.2g} {case.units.get(name, '')}".rstrip()
        )
    found = f"At the end, {' and '.join(values)} (95% bands)."
    if doubts := [each for each in findings if each.severity != "note"]:
        reason = doubts[0].message.partition(". ")[0].rstrip(".")
        return (
            f"{found} Do not rely on that yet ({reason}). {doubts[0].remedy or 'Mend that, and run again.'}"
        )
    if not compared:
        return (
            f"{found} No check on its {record.is_used.sum():,} measurements found fault with the model, "
            "but an estimate can take up a fault unseen. "
            "Compare it with independent values, under Laboratory on the Engine page."
        )
    worst = min(compared, key=lambda each: (each.beats_holding, each.figures["inside"]))
    figures = worst.figures
    checked = (
        f"Against {figures['count']} laboratory value{'s' * (figures['count'] > 1)}, {worst.signal} has a bias of "
        f"{figures['bias']:+.2g}, and {figures['inside']:.0%} lie inside its band."
    )
    if worst.beats_holding and not any(each.code == "ukf_laboratory_few" for each in findings):
        return f"{found} {checked} It beats holding the last value, so use it between samples, and keep checking it."
    return f"{found} {checked} That does not show it to beat holding the last value, so compare over a longer log."
