"""What the lines above any file's data say of it: its sample time, its code for no value, and the order of its dates."""

import re
from dataclasses import replace

from tunewright.data.cells import TIME_UNITS, Row, time_unit_of
from tunewright.data.formats import Declared

_PERIOD = re.compile(
    r"(?i)(?:^|[^a-z])(?:(?:sampl(?:e|ing)|scan|log(?:ging)?|storage|record(?:ing)?)[\W_]*(?:period|interval|time|rate|frequency)"
    r"|time[\W_]*(?:step|interval|increment)|delta[\W_]*t|dt|interval|abtast(?:zeit|rate|intervall))"
    r"\s*(?:[\[(](?P<before>[^\])]+)[\])])?[\s:=]+"
    r"(?:(?P<clock>\d+:\d\d:\d\d(?:\.\d+)?)|(?P<number>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\s*(?P<after>[a-zµ]*))"
)
_MISSING = re.compile(
    r"(?i)(?:missing|no[\W_]*data|no[\W_]*value|fill|error)[\W_]*(?:value|data|code|flag)?s?[\s:=]+(-\d{2,}(?:\.\d+)?|9{3,})\s*$"
)
_ORDERS = {
    "day_first": r"(dd|tt|jj)\Wmm\W(yy|jj|aa)",
    "month_first": r"mm\Wdd\Wyy",
    "year_first": r"yy\Wmm\Wdd",
}
_RATES = {"hz": 1, "khz": 1e3}


def _period(text: str) -> float | None:
    if not (found := _PERIOD.search(text)):
        return None
    if found["clock"]:
        return (
            sum(
                float(part) * size
                for part, size in zip(found["clock"].split(":"), (3600, 60, 1), strict=True)
            )
            or None
        )
    number, unit = float(found["number"].replace(",", ".")), (found["before"] or found["after"]).casefold()
    seconds = (
        1 / (number * _RATES[unit])
        if number and unit in _RATES
        else number * TIME_UNITS.get(time_unit_of("", unit), 0)
    )
    return seconds if 0 < seconds < 1e9 else None


def with_statements(declared: Declared, above: list[Row]) -> Declared:
    texts = [" ".join(row.cells[:20]) for row in above]
    orders = [
        name for name, pattern in _ORDERS.items() if any(re.search(pattern, text, re.I) for text in texts)
    ]
    return replace(
        declared,
        period=declared.period or next(filter(None, map(_period, texts)), None),
        missing=(*declared.missing, *(float(found[1]) for found in map(_MISSING.search, texts) if found)),
        date_order=declared.date_order or (orders[0] if len(orders) == 1 else ""),
    )
