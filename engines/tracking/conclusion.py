"""What a run of the tracking simulator found, in a few sentences."""

from collections.abc import Sequence

import numpy as np

from engines.tracking.settings import Loop
from tunewright.kit.contract import Array, Case, Finding

_MOST_NAMED = 3


def conclude(
    case: Case, loops: Sequence[Loop], values: Array, errors: Sequence[float], findings: Sequence[Finding]
) -> str:
    """`values` is sample × loop; `errors` holds each loop's RMS error over the second half."""

    def amount(number: str, name: str) -> str:
        return f"{number} {case.units.get(name, '')}".rstrip()

    ends, fits = [], []
    for loop, trend, error in zip(loops[:_MOST_NAMED], values.T, errors, strict=False):
        late = trend[len(trend) // 2 :]
        ends.append(f"{loop.adjust} ended at {amount(f'{trend[-1]:.4g}', loop.adjust)}")
        fit = (
            "was not measured"
            if np.isnan(error)
            else f"had an RMS error of {amount(f'{error:.2g}', loop.signal)}"
        )
        fits.append(f"{loop.signal} {fit} with {loop.adjust} between {late.min():.4g} and {late.max():.4g}")
    doubts = [each for severity in ("stop", "caution") for each in findings if each.severity == severity]
    step = (
        f"Do not rely on that yet: {doubts[0].message.partition('. ')[0].rstrip('.')}."
        if doubts
        else "An adjusted value takes up every error of the model, so check it against the plant before you act on it."
    )
    return f"In tracking the plant, {' and '.join(ends)}. Over the second half, {', and '.join(fits)}. {step}"
