"""The contract between Tunewright and an engine, and how engines are found."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from tunewright.arrays import Array
from tunewright.case.base import Section, validate
from tunewright.case.schema import Case
from tunewright.errors import CaseError, suggest
from tunewright.views import Chart, Table

if TYPE_CHECKING:
    from tunewright.context import Context


class Settings(Section):
    """An engine's settings: a pydantic model, from which its form, checks and reference are made.

    Give each field a description. `json_schema_extra={"advanced": True}` folds one away in the form.
    """


class SearchSettings(Settings):
    budget: int | None = Field(None, ge=1, description="The most simulations; 500 + 100 a variable if empty.")


@dataclass
class Offer:
    """A next step that a run's page shows as a button: `changes` to the case, as places and values, or the
    content of a `new_case`. With `runs`, the case is then run."""

    label: str
    changes: Sequence[tuple[Sequence[str | int], Any]] = ()
    new_case: dict[str, Any] | None = None
    runs: bool = False


@dataclass(eq=False)
class Result:
    """What a run found. `details` holds an engine's own results, which become attributes and JSON keys."""

    stopped: str
    parameters: dict[str, float] = field(default_factory=dict)
    measures: dict[str, float] = field(default_factory=dict)
    cost: float | None = None
    initial_parameters: dict[str, float] = field(default_factory=dict)
    initial_measures: dict[str, float] = field(default_factory=dict)
    initial_cost: float | None = None
    simulations: int = 0
    failed: int = 0
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    signals: dict[str, Array] = field(default_factory=dict, repr=False)
    charts: list[Chart] = field(default_factory=list, repr=False)
    tables: list[Table] = field(default_factory=list, repr=False)
    offers: list[Offer] = field(default_factory=list, repr=False)

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["details"][name]
        except KeyError:
            raise AttributeError(f"the result has no '{name}'") from None

    def to_json(self) -> dict[str, Any]:
        """What `tunewright run --json` prints."""
        hidden = ("details", "signals", "charts", "tables", "offers")
        return jsonable(
            {name: value for name, value in vars(self).items() if name not in hidden} | self.details
        )


def jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Engine(ABC):
    """Subclass it, and register the class in the entry-point group `tunewright.engines`.

    The first line of its docstring describes it to users. Given the same case and seed, `run` must ask
    for the same evaluations in the same order; take random numbers from `context.rng`.
    """

    title: ClassVar[str] = ""
    settings: ClassVar[type[Settings]] = Settings
    searches: ClassVar[bool] = True  # it moves the case's variables to lower its measures

    @abstractmethod
    def run(self, case: Case, settings: Any, context: "Context") -> Result:
        """Do the work. A search may simply go on until `context.evaluate` ends it."""

    def check(self, case: Case, settings: Any) -> None:
        """Raise CaseError if the engine cannot run this case. Quick: it is called on every edit."""
        if not self.searches:
            return
        if not case.variables:
            raise CaseError(
                "there is nothing to tune. Make at least one parameter a variable.", ("variables",)
            )
        if not any(measure.weight or measure.limit is not None for measure in case.measures.values()):
            raise CaseError(
                "nothing says what good means. Add a measure with a weight above 0.", ("measures",)
            )

    def read_settings(self, case: Case) -> Any:
        return validate(self.settings, {k: v for k, v in case.engine.items() if k != "name"}, ("engine",))

    @property
    def summary(self) -> str:
        return (type(self).__doc__ or "").strip().partition("\n")[0]


@cache
def installed_engines() -> dict[str, EntryPoint]:
    return {
        point.name: point for point in sorted(entry_points(group="tunewright.engines"), key=lambda p: p.name)
    }


def find_engine(name: str) -> Engine:
    points = installed_engines()
    if name not in points:
        raise CaseError(f"there is no engine '{name}'.{suggest(name, points)}", ("engine", "name"))
    try:
        engine = points[name].load()()
    except Exception as error:  # a stranger's code can fail in any way
        raise CaseError(f"the engine '{name}' cannot be loaded: {error}", ("engine", "name")) from error
    if not isinstance(engine, Engine):
        raise CaseError(f"'{name}' is not a subclass of tunewright.Engine.", ("engine", "name"))
    return engine


def prepare(case: Case) -> tuple[Engine, Any]:
    """The case's engine and its settings, once the engine has agreed to run it."""
    try:
        engine = find_engine(case.engine_name)
        settings = engine.read_settings(case)
        engine.check(case, settings)
    except CaseError as error:
        error.file = case.path.name
        raise
    return engine, settings
