"""Quality codes to good or bad."""

import re
from collections.abc import Callable, Sequence

import polars as pl

from tunewright.base.arrays import Mask
from tunewright.base.errors import CaseError
from tunewright.base.findings import Finding
from tunewright.data import concerns

_DA_GOOD, _DA_GOOD_CODES = 0xC0, range(192, 220)  # OPC DA: both quality bits set, with any defined sub-status
_UA_SEVERITY = 30  # OPC UA: the bits from here up are zero in a good code


_GOOD = r"(?i)^\{?(good|ok|valid|true|gut|bon|bueno|normal|g$)"


_BAD = r"(?i)^\{?(bad|fault|down|disabled|uncertain|invalid|false|questionable|suspect|stale|schlecht|b$|u$)"


def looks_like_quality(cells: Sequence[str]) -> bool:
    return sum(bool(re.match(_GOOD, cell) or re.match(_BAD, cell)) for cell in cells) > len(cells) / 2


def good_rows(
    codes: pl.Series, header: str, stated: Sequence[float | str] | None, findings: list[Finding]
) -> Mask:
    """A row with no code counts as good."""
    counts = codes.cast(pl.String).alias("code").value_counts().sort("count", "code", descending=True)
    seen = [code for code in counts["code"] if code]  # the commonest first
    numbers = {code: number for code in seen if (number := _as_number(code)) is not None}
    if stated is not None:
        wanted = {item.casefold() if isinstance(item, str) else item for item in stated}
        good = [code for code in seen if code.casefold() in wanted or numbers.get(code) in wanted]
    else:
        is_good = _convention(set(numbers.values()), header, findings)
        good = [
            code for code in seen if re.match(_GOOD, code) or (code in numbers and is_good(numbers[code]))
        ]
        if not (numbers or good or _marks_validity(header)):
            _require_known_words(seen, header)
    return codes.cast(pl.String).fill_null("").is_in([*good, ""]).to_numpy()


def _as_number(code: str) -> int | None:
    if not re.fullmatch(r"(?i)0x[\da-f]+|-?\d+([.,]\d*)?(e\+?\d+)?", code):
        return None
    return int(code, 16) if code[:2].lower() == "0x" else int(float(code.replace(",", ".")))


def _marks_validity(header: str) -> bool:
    return bool(re.search(r"(?i)valid|gültig", header)) and "invalid" not in header.casefold()


def _convention(found: set[int], header: str, findings: list[Finding]) -> Callable[[int], bool]:
    """Which numbers mean good, judged by those that occur."""
    if found.intersection(_DA_GOOD_CODES):
        return lambda number: number & _DA_GOOD == _DA_GOOD
    if any(abs(number) >> _UA_SEVERITY for number in found):
        return lambda number: not number >> _UA_SEVERITY
    if _marks_validity(header):
        return lambda number: number == 1
    if len(found) > 1:
        listed = ", ".join(map(str, sorted(found)[:8]))
        raise CaseError(
            f"the quality codes in '{header}' ({listed}) are ambiguous. Say which are good, as in good_quality = [{min(found)}].",
            ("good_quality",),
        )
    findings += [
        concerns.QUALITY_GUESSED(
            f"Every code in '{header}' is {only}, which is taken as good; 'good_quality' says otherwise."
        )
        for only in found
    ]
    return lambda _: True


def _require_known_words(seen: list[str], header: str) -> None:
    if not all(re.match(_BAD, code) for code in seen):
        raise CaseError(
            f"the quality words in '{header}' are not known. Say which are good, as in good_quality = [\"{seen[0]}\"].",
            ("good_quality",),
        )
