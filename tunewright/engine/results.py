"""What a run gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NotRequired, Self, TypedDict, TypeVar, cast

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.charts import Chart, Table
from tunewright.base.findings import Finding, Verdict, as_findings, verdict_json, verdict_of
from tunewright.engine.views import View

V = TypeVar("V", bound=View)
_JUDGING = (
    "verdict",
    "findings",
)  # in JSON these are always the result's own, so a detail of that name moves aside


class _WordAndTable(str):
    """A verdict that also answers as the table that an engine's details have under that name.

    Programs written for 0.1.0 read `result.verdict["y"]` of a filter, and must go on working.
    """

    table: dict[str, Any]

    def __new__(cls, word: str, table: dict[str, Any]) -> Self:
        made = super().__new__(cls, word)
        made.table = table
        return made

    def __getnewargs__(self) -> tuple[Any, ...]:
        return str(self), self.table

    def __getitem__(self, key: Any) -> Any:
        return self.table[key] if isinstance(key, str) else super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        if name in ("get", "items", "keys", "values"):
            return getattr(self.table, name)
        raise AttributeError(name)


@dataclass
class Offer:
    """A next step, which a run's page shows as a button.

    Attributes:
        label: The button's text.
        changes: Changes to the case, each as its place (keys and list positions) and its new value.
        new_case: The content of a case to make instead. It inherits the result's findings.
        runs: Whether the case is then run.
        is_in_view: One of the result's views has a button for it, so the page shows none.
    """

    label: str
    changes: Sequence[tuple[Sequence[str | int], Any]] = ()
    new_case: dict[str, Any] | None = None
    runs: bool = False
    is_in_view: bool = False


@dataclass(eq=False)
class Result:
    """What a run found. Values are in the case's own units.

    Attributes:
        stopped: Why the run ended, in words.
        parameters: The values found, by name.
        measures: Each measure at those values.
        cost: The weighted sum of the measures; None for an engine that has none.
        initial_parameters: The values before the run.
        initial_measures: The measures before the run; empty if the start values failed.
        initial_cost: The cost before the run.
        simulations: How many were made, failed ones and checks included.
        failed: How many of them failed.
        warnings: The findings' sentences. One given here alone becomes a caution.
        details: An engine's own results, of the type `Engine.details`. They become attributes and JSON keys.
        signals: The final trends: "time", in the case's time unit, and an array for each signal.
        charts: The plots.
        tables: The tables, beside those of parameters and measures.
        offers: The follow-up actions.
        findings: What the user should know of it; `verdict` follows from these.
        views: The views that it has, beside its tables and trends.
        conclusion: Two or three sentences: what was found, how sure it is, and what to do next.

    Raises:
        AttributeError: On reading a name that is neither an attribute nor a detail.
    """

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
    findings: list[Finding] = field(default_factory=list)
    views: list[View] = field(default_factory=list, repr=False)
    conclusion: str = ""

    def __post_init__(self) -> None:
        self.inherit()

    def inherit(self, *findings: Finding) -> None:
        """Put `findings` before its own, and bring `warnings` in line with them."""
        self.findings = as_findings(*findings, *self.findings, *self.warnings)
        self.warnings = [finding.message for finding in self.findings]

    @property
    def verdict(self) -> Verdict:
        """From the worst finding: "good", "caution" or "refused"."""
        word = verdict_of(as_findings(*self.findings, *self.warnings))
        own = self.details.get("verdict")
        return cast(Verdict, _WordAndTable(word, own)) if isinstance(own, dict) else word

    def view(self, kind: type[V]) -> V | None:
        """Its view of the class `kind`, if it has one."""
        return next((view for view in self.views if isinstance(view, kind)), None)

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["details"][name]
        except KeyError:
            raise AttributeError(f"the result has no '{name}'") from None

    def to_json(self) -> dict[str, Any]:
        """What `tunewright run --json` prints. A number that is not finite becomes None."""
        hidden = ("details", "signals", "charts", "tables", "offers", "views")
        plain = {name: value for name, value in vars(self).items() if name not in hidden}
        judged = verdict_json(as_findings(*self.findings, *self.warnings))
        own = {f"engine_{key}" if key in _JUDGING else key: value for key, value in self.details.items()}
        return jsonable(plain | judged | own)


def jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class SearchDetails(TypedDict):
    """The details that `Context.result` gives every search."""

    weights: dict[str, float]  # as they were at the end
    on_bound: list[str]
    robust: NotRequired[
        dict[str, Any]
    ]  # beside an answer that is not: its `parameters`, `measures` and `cost`
    proposal: NotRequired[dict[str, float]]  # while it waits for a manual plant: the settings to try
    asked_for: NotRequired[list[str]]  # and the numbers to report
