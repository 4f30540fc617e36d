"""The parts of a file's time stamps, to seconds since 1970 on its own clock."""

from typing import NamedTuple

import numpy as np
import polars as pl

from tunewright.base.arrays import Array
from tunewright.base.errors import CaseError
from tunewright.base.findings import Finding
from tunewright.data import concerns
from tunewright.data.stamps import NO_YEAR

_HOUR, _DAY = 3600.0, 86400.0
_LAST_DAY = 31  # a larger part of a date is its year
_TWO_DIGIT_PIVOT = 70  # as in POSIX: 69 is 2069, and 70 is 1970
_LAST_YEAR = 3000
_STAND_IN_YEAR = 2001  # for stamps with none; the year before it is a leap year
_NEW_YEAR = 10  # months by which a stamp with no year falls back
# In the wrong order, each midnight is a leap of a month or a year, so the file's steps add up to far more.
_FAR_LESS, _MONTHLY = 5, (27, 32)  # a ratio; days


class Times(NamedTuple):
    seconds: Array  # NaN where there is no readable stamp
    has_dates: bool
    offset: float | None = None  # of the clock they are on, if the file states offsets
    order: str = ""


def _days(year: Array, month: Array, day: Array) -> Array:
    year = np.where(year < _TWO_DIGIT_PIVOT, year + 2000, np.where(year < 100, year + 1900, year)).astype(
        np.int32
    )
    if (is_absent := year == NO_YEAR).any():
        turns = np.cumsum(np.diff(month[is_absent], prepend=0) <= -_NEW_YEAR)
        leaps = turns[(month[is_absent] == 2) & (day[is_absent] == 29)]
        year[is_absent] = _STAND_IN_YEAR + turns - (leaps[0] + 1 if len(leaps) else 0)
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    begin, end = (each.astype("datetime64[D]").astype(float) for each in (first, first + 1))
    is_real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - begin) & (year < _LAST_YEAR)
    return np.where(is_real, begin + day - 1, np.nan)


def _in_order(a: Array, b: Array, c: Array, order: str) -> Array:
    """A month's name is minus its number. A name, or a year of four digits, says where it is whatever the order."""
    is_year_first = (a > _LAST_DAY) | ((order == "year_first") & (c <= _LAST_DAY) & (a >= 0))
    is_month_first = ~is_year_first & ((a < 0) | ((order == "month_first") & (b > 0)))
    return _days(
        np.where(is_year_first, a, c),
        np.abs(np.where(is_month_first, a, b)),
        np.where(is_year_first, c, np.where(is_month_first, b, a)),
    )


def _past_midnight(seconds: Array) -> Array:
    """A clock alone, which begins again each day; or each hour, if it shows no hours."""
    known, seconds = ~np.isnan(seconds), seconds.copy()
    turn = _HOUR if 0.9 * _HOUR < seconds[known].max(initial=0) < _HOUR else _DAY
    if seconds[known].max(initial=0) <= _DAY:
        steps = np.diff(seconds[known], prepend=seconds[known][:1])
        seconds[known] += turn * np.cumsum(
            (steps < -turn / 2).astype(int) - (steps > turn / 2) * (np.sign(steps).sum() < 0)
        )
    return seconds


def join_stamps(parts: pl.DataFrame, order: str | None, stated: str, findings: list[Finding]) -> Times:
    """`order` is the user's, and `stated` the one that the file's header spells out."""
    seconds, offsets = parts["seconds"].to_numpy(), parts["offset"].to_numpy()
    if not parts["is_dated"].any():
        return Times(_past_midnight(seconds), False)
    # A report may write each date only once.
    runs = parts.select(
        pl.struct(pl.when("is_dated").then(pl.col("a", "b", "c")).forward_fill().fill_null(0)).rle()
    ).to_series()
    a, b, c = (runs.struct.field("value").struct.field(name).to_numpy() for name in "abc")
    lengths, readings = runs.struct.field("len").to_numpy(), dict[str, Array]()
    for name in [order] if order else ["day_first", "month_first", "year_first"]:
        days = _in_order(a, b, c, name)
        if not any(np.array_equal(days, other, equal_nan=True) for other in readings.values()):
            readings[name] = days
    readings = {name: np.repeat(days * _DAY, lengths) + seconds for name, days in readings.items()}
    is_plain = len(readings) == 1 and not order
    habit = "day_first" if parts["is_dotted"].any() or (b < 0).any() else ""
    name = _choose_order(readings, stated, habit, findings)
    if (c == NO_YEAR).any():
        findings.append(
            concerns.NO_YEAR("The time stamps have no year, so the one that is shown is a stand-in.")
        )
    if not len(known := offsets[~np.isnan(offsets)]):
        return Times(readings[name], True, None, "" if is_plain else name)
    return Times(
        readings[name] - np.nan_to_num(offsets - known[0]), True, float(known[0]), "" if is_plain else name
    )


def _possible_orders(readings: dict[str, Array], habit: str) -> list[str]:
    valid = {name: int(np.count_nonzero(~np.isnan(times))) for name, times in readings.items()}
    names = [name for name in readings if valid[name] == max(valid.values())]
    return [name for name in names if not (habit and name == "month_first")] or names


def _is_monthly(steps: Array) -> bool:
    """As regular as the same dates read as days, and as likely."""
    return bool(steps.any() and _MONTHLY[0] < steps[steps > 0].min() <= steps.max() < _MONTHLY[1])


def _choose_order(readings: dict[str, Array], stated: str, habit: str, findings: list[Finding]) -> str:
    """`habit` is the order of those who write dates so: nobody puts the month first with dots."""
    names = _possible_orders(readings, habit)
    if len(names) == 1 or stated in names:
        return stated if stated in names else names[0]
    steps = {name: np.abs(np.diff(readings[name][~np.isnan(readings[name])])) / _DAY for name in names}
    least = min(each.sum() for each in steps.values())
    best, *rivals = (
        name for name in names if steps[name].sum() <= _FAR_LESS * least or _is_monthly(steps[name])
    )
    if best == habit:
        return best
    read, other = f"The dates were read {best.replace('_', ' ')}", names[best == names[0]]
    advice = f'If that is wrong, say so with date_order = "{other}".'
    if not rivals:
        concern = (
            concerns.DATE_ORDER_GUESSED
            if steps[best].max() <= 1 or other == "year_first"
            else concerns.DATE_ORDER_DOUBTFUL
        )
        findings.append(concern(f"{read}, since any other way they would leap by months. {advice}"))
    elif all(np.allclose(steps[best], steps[name], rtol=0, atol=1e-9) for name in rivals):
        findings.append(
            concerns.DATE_ORDER_GUESSED(
                f"{read}, but are ambiguous. The time between rows is the same either way. {advice}"
            )
        )
    else:
        ways = " or ".join(f'date_order = "{name}"' for name in (best, *rivals))
        raise CaseError(
            f"the dates are ambiguous: they can be read in more than one order. Say which with {ways}.",
            ("date_order",),
        )
    return best
