"""Data as it is after reading."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from tunewright.arrays import Array
from tunewright.errors import CaseError, Key, suggest


@dataclass(frozen=True, eq=False)
class Tag:
    """One measurement. Times never fall; a missing value is NaN."""

    name: str
    time: Array
    values: Array
    unit: str = ""
    header: str = ""

    def summary(self) -> dict[str, Any]:
        good = self.values[~np.isnan(self.values)]
        statistics = {
            name: float(getattr(good, name)()) if good.size else None for name in ("min", "max", "mean")
        }
        return {"unit": self.unit, "good": good.size, "missing": self.values.size - good.size, **statistics}


def plain_name(name: str) -> str:
    return "".join(name.split()).casefold()


@dataclass(frozen=True, eq=False)
class Dataset:
    """With an `origin`, time counts from it, in units of `seconds`; otherwise it is the file's own number."""

    tags: dict[str, Tag]
    origin: datetime | None = None
    seconds: float = 1.0
    warnings: list[str] = field(default_factory=list)

    @property
    def start(self) -> float:
        return min(float(tag.time[0]) for tag in self.tags.values())

    @property
    def end(self) -> float:
        return max(float(tag.time[-1]) for tag in self.tags.values())

    def find(self, name: str) -> Tag | None:
        """By name or whole header; failing that, whatever the letter case and spaces."""
        for spell in (str, plain_name):
            found = [tag for tag in self.tags.values() if spell(name) in (spell(tag.name), spell(tag.header))]
            if len(found) == 1:
                return found[0]
        return self.tags.get(name)

    def tag(self, name: str, key: Key) -> Tag:
        if tag := self.find(name):
            return tag
        raise CaseError(f"the data has no column '{name}'.{suggest(name, self.tags)}", key)

    def stamp(self, time: float) -> float | str:
        """A time as the file would write it."""
        if self.origin is None:
            return time
        return (self.origin + timedelta(seconds=round(time * self.seconds, 3))).isoformat()

    def moment(self, written: Any, key: Key) -> float:
        """A number or date from a case file, as a time in this data."""
        if isinstance(written, int | float):
            return float(written)
        try:
            moment = datetime.fromisoformat(str(written))
        except ValueError:
            raise CaseError(f"'{written}' is not a number or a date such as 2026-03-13 08:00.", key) from None
        if self.origin is None:
            raise CaseError("this data has no dates; give a number.", key)
        if moment.tzinfo is None or self.origin.tzinfo is None:
            moment = moment.replace(tzinfo=self.origin.tzinfo)
        return (moment - self.origin).total_seconds() / self.seconds

    def summary(self) -> dict[str, Any]:
        return {
            "start": self.stamp(self.start),
            "end": self.stamp(self.end),
            "warnings": self.warnings,
            "tags": {name: tag.summary() for name, tag in self.tags.items()},
        }
