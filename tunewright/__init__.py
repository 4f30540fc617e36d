"""Tunewright without its window.

    case = tunewright.load("loops.toml")
    result = tunewright.run(case)

The names in `__all__` are the public interface; the modules beneath them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tunewright.case.loading import load
    from tunewright.case.schema import Case
    from tunewright.context import Context
    from tunewright.decision import Candidate, Decision
    from tunewright.engine import Engine, Result, Settings
    from tunewright.errors import CaseError, RunError
    from tunewright.evaluation import Evaluation
    from tunewright.runner import run, simulate
    from tunewright.views import Chart, Series, Table

__version__ = "0.1.0"
__all__ = [
    "Candidate",
    "Case",
    "CaseError",
    "Chart",
    "Context",
    "Decision",
    "Engine",
    "Evaluation",
    "Result",
    "RunError",
    "Series",
    "Settings",
    "Table",
    "load",
    "run",
    "simulate",
]
_HOMES = ("errors", "views", "case.loading", "engine", "evaluation", "context", "runner", "decision")


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the window and --help do not wait for the numerics.
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
