"""Start values: a number or a formula for a signal, or for all the stages of one."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from tunewright.equations.evaluate import evaluate
from tunewright.equations.stages import parse_formula
from tunewright.equations.system import System

STAGE_INDICES = ("i", "j")  # what a stage's numbers are called in its start formula

_formula = lru_cache(maxsize=256)(parse_formula)


def start_values(
    system: System, start: Mapping[str, float | str], values: Mapping[str, float]
) -> dict[str, float]:
    """By signal. One stage's own value overrides that of all the stages."""
    found = {}
    known = (
        {name: np.float64(each) for name, each in values.items()} if str in map(type, start.values()) else {}
    )
    for name, value in sorted(start.items(), key=lambda item: "[" in item[0]):
        for stage in system.stages_of(name):
            if isinstance(value, str):
                numbers = map(np.float64, stage[:-1].partition("[")[2].split(",") if "[" in stage else ())
                with np.errstate(all="ignore"):
                    found[stage] = float(
                        evaluate(_formula(value, ()), dict(zip(STAGE_INDICES, numbers, strict=False)) | known)
                    )
            else:
                found[stage] = value
    return found
