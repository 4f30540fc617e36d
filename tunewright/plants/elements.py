"""The elements of equations that an engine cannot work through, refused by name."""

from collections.abc import Collection

from tunewright.base.errors import CaseError
from tunewright.case.schema import Plant
from tunewright.equations.words import LATCHING

_STUCK = ("hysteresis", "backlash", "stiction")


def _refuse(model: Plant, kinds: Collection[str], causes: Collection[str], reason: str) -> None:
    """If an element of these kinds depends on one of `causes`."""
    system = model.system
    for node in system.elements(*kinds).values():
        if (node.kind != "delay" or system.is_varying(node)) and (
            found := system.sources(node.names()) & {*causes}
        ):
            element = "delay() of changing length" if node.kind == "delay" else f"{node.kind}()"
            cause = f"{element} depends on '{min(found)}', and {reason} Leave it out of the model; the plant may keep it."
            raise CaseError(cause, (model.role, "equations"), node.line)


def check_for_planning(model: Plant, moved: Collection[str]) -> None:
    """A planner that looks at slopes sees no effect through an element that stands still."""
    _refuse(model, _STUCK, moved, "an optimiser cannot see through it, since a small move has no effect.")


def check_for_filtering(model: Plant, estimated: Collection[str]) -> None:
    if model.has_own_equations:
        _refuse(model, (*LATCHING, "delay"), estimated, "a Kalman filter cannot correct what it remembers.")


def check_for_resting(model: Plant) -> None:
    for node in model.system.elements(*_STUCK).values():
        cause = f"{node.kind}() makes the steady state depend on the past. Leave it out of the model; the plant may keep it."
        raise CaseError(cause, (model.role, "equations"), node.line)
