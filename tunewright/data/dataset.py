"""Data as it is after reading."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from tunewright.base.arrays import Array, Mask
from tunewright.base.errors import CaseError, Key, suggest
from tunewright.base.findings import Finding
from tunewright.data import clock

_ROWS_JUDGED = 100_000


@dataclass(frozen=True, eq=False)
class Tag:
    """One measurement. Times never fall; a missing value is NaN."""

    name: str
    time: Array
    values: Array
    unit: str = ""
    header: str = ""
    reasons: dict[str, int] = field(default_factory=dict)  # why values are missing
    alias: str = ""  # by its own header cell alone, which finds it too

    def summary(self) -> dict[str, Any]:
        good = self.values[~np.isnan(self.values)]
        statistics = {
            name: float(getattr(good, name)()) if good.size else None for name in ("min", "max", "mean")
        }
        return {
            "unit": self.unit,
            "good": good.size,
            "missing": self.values.size - good.size,
            **statistics,
            "reasons": self.reasons,
        }


def plain_name(name: str) -> str:
    return "".join(name.split()).casefold()


@dataclass(frozen=True, eq=False)
class Dataset:
    """With an `origin`, time counts from it, in units of `seconds`; otherwise it is the file's own number."""

    tags: dict[str, Tag]
    origin: datetime | None = None
    seconds: float = 1.0
    findings: list[Finding] = field(default_factory=list)
    changes: list[clock.Change] = field(default_factory=list)
    detected: dict[str, str] = field(default_factory=dict)  # by the key that overrides each
    periods: dict[str, list[tuple[float, float]]] = field(default_factory=dict)  # use, exclude, validation

    @property
    def start(self) -> float:
        return min(float(tag.time[0]) for tag in self.tags.values())

    @property
    def end(self) -> float:
        return max(float(tag.time[-1]) for tag in self.tags.values())

    @property
    def step(self) -> float:
        """The usual time between the rows of its longest tag."""
        steps = np.diff(max((tag.time for tag in self.tags.values()), key=len)[:_ROWS_JUDGED])
        return float(np.median(steps)) if len(steps) else 0.0

    def find(self, name: str) -> Tag | None:
        """By name or whole header; failing that, whatever the letter case and spaces."""
        for spell in (str, plain_name):
            found = [tag for tag in self.tags.values() if spell(name) in (spell(tag.name), spell(tag.header))]
            if len(found) == 1:
                return found[0]
        return self.tags.get(name) or next(
            (tag for tag in self.tags.values() if plain_name(tag.alias) == plain_name(name) != ""), None
        )

    def tag(self, name: str, key: Key) -> Tag:
        if tag := self.find(name):
            return tag
        raise CaseError(f"the data has no column '{name}'.{suggest(name, self.tags)}", key)

    def stamp(self, time: float) -> float | str:
        """A time as the file would write it."""
        if self.origin is None:
            return float(time)
        zero = (self.origin.replace(tzinfo=None) - clock.EPOCH).total_seconds()
        elapsed = clock.wall_clock(zero + time * self.seconds, self.changes) - zero
        return (self.origin + timedelta(seconds=round(elapsed, 3))).isoformat()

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
        wall = (moment.replace(tzinfo=None) - clock.EPOCH).total_seconds()
        gained = float(clock.unfold(np.array([wall]), self.changes)[0]) - wall
        return ((moment - self.origin).total_seconds() + gained) / self.seconds

    @property
    def span(self) -> tuple[float, float]:
        """What a replay covers unless told otherwise."""
        if "use" not in self.periods:
            return self.start, self.end
        begins, ends = zip(*self.periods["use"], *self.periods.get("validation", ()), strict=True)
        return max(min(begins), self.start), min(max(ends), self.end)

    def is_chosen(self, time: Array, validation: bool = False) -> Mask:
        def within(kind: str) -> Mask:
            return np.any(
                [
                    time < -np.inf,
                    *((time >= begin) & (time <= end) for begin, end in self.periods.get(kind, ())),
                ],
                axis=0,
            )

        wanted = (
            within("validation")
            if validation
            else ~within("validation") & (within("use") | ("use" not in self.periods))
        )
        return wanted & ~within("exclude")

    def chosen(self, tag: Tag, validation: bool = False) -> Tag:
        if not self.periods and not validation:
            return tag
        return replace(tag, values=np.where(self.is_chosen(tag.time, validation), tag.values, np.nan))
