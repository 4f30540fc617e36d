"""What a job asks of the user, and how its case is then written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from app.guides.model import Model
from tunewright.base.errors import CaseError
from tunewright.base.sections import Section
from tunewright.case.edits import Content
from tunewright.case.log_file import LogFile
from tunewright.data.dataset import Dataset
from widgets.common.fields import Field
from widgets.common.grid import Row

INPUT, SIGNAL, PARAMETER = "input", "signal", "parameter"
_PER_CENT = (0.0, 100.0)


class Log(NamedTuple):
    file: LogFile
    data: Dataset


class Marks(NamedTuple):
    """All that the user has given."""

    model: Model
    log: Log
    rows: list[Row]
    options: dict[str, Any]

    def having(self, key: str, *kinds: str) -> dict[str, Row]:
        return {row["name"]: row for row in self.rows if row.get(key) and (not kinds or row["kind"] in kinds)}

    def needing(self, key: str, lack: str, *kinds: str) -> dict[str, Row]:
        if not (found := self.having(key, *kinds)):
            raise CaseError(lack)
        return found


@dataclass(frozen=True)
class Recipe:
    """`columns` gives the kinds of name that each applies to. `write` may simulate, and raises CaseError or RunError."""

    hint: str
    columns: Mapping[Field, Sequence[str]]
    guess: Callable[[Model, Dataset | None], Mapping[str, Row]]
    write: Callable[[Marks], Content]
    needs_model: bool = True
    needs_log: bool = False
    options: type[Section] | None = None
    defaults: Callable[[Model], dict[str, Any]] = field(default=lambda _: {})

    def rows(self, model: Model, data: Dataset | None) -> list[Row]:
        """Those that are guessed to matter come first."""
        plant, guessed = model.plant, self.guess(model, data)
        kinds = {kind for listed in self.columns.values() for kind in listed}
        listed = ((SIGNAL, model.signals), (INPUT, plant.inputs), (PARAMETER, model.parameters))
        rows = [
            {"name": name, "kind": kind, "now": plant.values.get(name), **guessed.get(name, {})}
            for kind, names in listed
            for name in names
            if kind in kinds
        ]
        return sorted(rows, key=lambda row: row["name"] not in guessed)


def tick(key: str, title: str, meaning: str) -> Field:
    return Field(key, title, (bool,), meaning)


MIN, MAX = (
    Field("min", "Min", help="The lowest value allowed."),
    Field("max", "Max", help="The highest value allowed."),
)


def usual_range(model: Model, name: str) -> Row:
    """A valve in per cent has one."""
    is_valve = model.plant.units.get(name) == "%" and _PER_CENT[0] <= model.plant.values[name] <= _PER_CENT[1]
    return dict(zip(("min", "max"), _PER_CENT, strict=True)) if is_valve else {}


def bounds_of(row: Row, now: float | None = None) -> Content:
    bounds = {key: float(row[key]) for key in ("min", "max") if row.get(key) is not None}
    low, high = bounds.get("min", -float("inf")), bounds.get("max", float("inf"))
    if low >= high:
        raise CaseError(f"The Min of '{row['name']}' must be below its Max.")
    if now is not None and not low <= now <= high:
        raise CaseError(f"'{row['name']}' is now at {now:g}, outside its Min and Max.")
    return bounds
