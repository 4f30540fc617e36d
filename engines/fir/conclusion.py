"""The recommendation in words."""

from collections.abc import Sequence

from engines.fir.choosing import BARE
from engines.fir.filters import OutputFit
from tunewright.kit.contract import Case, Finding

WORDS = {
    BARE: "no calibration",
    "affine": "a gain and an offset (affine)",
    "CFIR": "a filter on the model's output (CFIR)",
    "PMFIR": "filters on the output and the inputs (PMFIR)",
}
_MOST_NAMED = 3


def change_in_words(before: float, after: float) -> str:
    """Of an RMS error. A percentage says little beyond a factor of two."""
    low, high = sorted((before, after))
    if high <= 1.01 * low:
        return "about the same"
    way = "smaller" if after < before else "larger"
    if high >= 100 * low:
        return f"over 100 times {way}"
    return f"{high / low:.2g} times {way}" if high >= 2 * low else f"{abs(after / before - 1):.0%} {way}"


def conclude(case: Case, fits: dict[str, OutputFit], findings: Sequence[Finding]) -> str:
    """`findings` are those that bear on the recommended calibration."""
    advice, evidence = [], []
    for name, fit in list(fits.items())[:_MOST_NAMED]:
        before, after = (fit.errors[label]["test"] for label in (BARE, fit.recommended))
        change = (
            f"stays at {before:.3g}" if fit.recommended == BARE else f"falls from {before:.3g} to {after:.3g}"
        )
        advice.append(f"{WORDS[fit.recommended]} for {name}")
        evidence.append(f"of {name} {change} {case.units.get(name, '')}".rstrip())
    rows = min(len(fit.test.rows) for fit in fits.values())
    if doubts := [each for each in findings if each.severity != "note"]:
        reason = doubts[0].message.partition(". ")[0].rstrip(".")
        step = f"Do not rely on that yet ({reason}). {doubts[0].remedy}".rstrip()
    elif curved := [name for name, fit in fits.items() if fit.network_wins]:
        step = (
            f"Use the recommendation for now, but the neural network does clearly better on {', '.join(curved)}, "
            "so look for something nonlinear that the model lacks."
        )
    elif all(fit.recommended == BARE for fit in fits.values()):
        step = "No correction clearly beats the bare model, so use it as it is."
    else:
        step = "Use the recommended calibration in the case, within the range of this data."
    return (
        f"The simplest that does well is {', and '.join(advice)}. "
        f"On {rows:,} rows that took no part in the fit, the RMS error {', and that '.join(evidence)}. {step}"
    )
