"""What must hold of the elements' settings. Parameters may give them, so each set of values is checked."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tunewright.equations.evaluate import evaluate
from tunewright.equations.syntax import Node
from tunewright.equations.system import System


class _Rule(NamedTuple):
    kind: str
    slots: tuple[str, ...]
    holds: Callable[..., Any]
    demand: str


_RULES = (
    _Rule(
        "table",
        ("xs",),
        lambda xs: all(a < b for a, b in pairwise(xs)),
        "each x must be above the one before",
    ),
    _Rule("hysteresis", ("low", "high"), lambda low, high: low <= high, "low must not be above high"),
    _Rule("hysteresis", ("start",), lambda start: start in (0, 1), "start must be 0 or 1"),
    _Rule("sampled", ("period",), lambda period: period > 0, "the period must be above zero"),
    _Rule("rate_limit", ("rate",), lambda rate: rate > 0, "the rate must be above zero"),
    _Rule("backlash", ("width",), lambda width: width >= 0, "the width must not be negative"),
    _Rule("stiction", ("band", "jump"), lambda band, jump: min(band, jump) >= 0, "neither may be negative"),
    _Rule("pid", ("scan",), lambda scan: scan >= 0, "the scan time must not be negative"),
    _Rule("pid", ("n",), lambda n: n > 0, "n must be above zero"),
    _Rule(
        "delay",
        ("length", "longest"),
        lambda length, longest: length <= longest,
        "the length must not exceed longest",
    ),
)


def constant_values(system: System, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, which hold the parameters, and every formula of those alone."""
    known = {name: np.asarray(value, float)[()] for name, value in values.items()}
    with np.errstate(all="ignore"):
        for name, node in system.formulas.items():
            if name in system.constants:
                known[name] = evaluate(node, known)
    return known


@lru_cache(maxsize=32)
def _to_check(system: System) -> list[tuple[_Rule, Node]]:
    parts = [part for node in (system.formulas | system.rates).values() for part in node.walk() if part.args]
    return [
        (rule, part)
        for rule in _RULES
        for part in parts
        if part.kind == rule.kind
        and all(
            part.has(slot) and system.constants.issuperset(part.argument(slot).names()) for slot in rule.slots
        )
        and not (
            rule.slots == ("n",) and part.argument("n").value > 0
        )  # most plants then have nothing to check
    ]


def unsound_setting(system: System, values: Mapping[str, float]) -> tuple[str, int] | None:
    """What is wrong with the first that is, and its line."""
    checks = _to_check(system)
    known = constant_values(system, values) if checks else {}
    for rule, node in checks:
        with np.errstate(all="ignore"):
            given = [evaluate(node.argument(slot), known) for slot in rule.slots]
        if not rule.holds(*given):
            shown = (", ".join(f"{each:g}" for each in np.atleast_1d(value)) for value in given)
            settings = " and ".join(f"{slot} = {text}" for slot, text in zip(rule.slots, shown, strict=True))
            return f"{node.kind}() has {settings}, but {rule.demand}", node.line
    return None
