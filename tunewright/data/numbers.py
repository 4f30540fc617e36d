"""Cells to numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tunewright.base.arrays import Array

_MOST_REASONS = 30  # distinct texts that are named as reasons for missing values

_NUMBER = r"(?:[-+−] ?)?(?:\d{1,3}(?:[.,'’ \u00a0\u202f]\d{3})+|\d*)(?:[.,]\d*)?(?:[eEdD][-+]?\d+)?-?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*([%°A-Za-zµ][^\s]{{0,7}})")
_STATES = dict.fromkeys(("true", "on", "open", "running", "yes", "wahr"), 1.0)
_STATES |= dict.fromkeys(("false", "off", "closed", "stopped", "no", "falsch"), 0.0)
# A controller's modes
_STATES |= dict.fromkeys(("man", "manual", "iman", "hand", "lo", "rout"), 0.0)
_STATES |= dict.fromkeys(("aut", "auto", "automatic"), 1.0) | dict.fromkeys(
    ("cas", "casc", "cascade", "rcas"), 2.0
)


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(_NUMBER, cell) and re.search(r"\d", cell))


def decimal_evidence(cells: Iterable[str]) -> Counter[str]:
    """Cells that prove a mark to be the decimal one count under it; 1,250 and 1.250 count under ',?' and '.?'."""
    found: Counter[str] = Counter()
    for cell in filter(is_number, cells):
        if marks := re.findall("[.,]", cell):
            if len(marks) > 1 and len(set(marks)) == 1:
                found["," if marks[0] == "." else "."] += 1
            else:
                found[marks[-1] + "?" * bool(re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", cell))] += 1
    return found


def common_suffix(cells: Sequence[str]) -> str:
    """A unit written after most of the numbers, as in 81.5 °C."""
    units = Counter(
        m[2]
        for cell in cells
        if not is_number(cell) and (m := _WITH_UNIT.fullmatch(cell)) and is_number(m[1])
    )
    return next((unit for unit, count in units.most_common(1) if count > len(cells) / 2), "")


@dataclass
class NumberReader:
    """Reads one column, and counts why values are missing."""

    decimal: str = "."
    suffix: str = ""
    is_switch: bool = False
    reasons: Counter[str] = field(default_factory=Counter)
    unread: list[str] = field(default_factory=list)  # cells that begin as a number does, and are none
    unread_count: int = 0

    @classmethod
    def for_cells(cls, cells: Sequence[str], decimal: str, is_given: bool) -> "NumberReader":
        own = decimal_evidence(cells)
        if not is_given and own["."] != own[","]:
            decimal = "." if own["."] > own[","] else ","
        is_switch = (
            not any(map(is_number, cells))
            and sum(cell.casefold() in _STATES for cell in cells) > len(cells) / 2
        )
        return cls(decimal, common_suffix(cells), is_switch)

    def is_plain(self, decimal: str) -> bool:
        """Whether it has held nothing so far but numbers, with this mark."""
        return self.decimal == decimal and not (
            self.suffix or self.is_switch or self.reasons.keys() - {"empty", "NaN"}
        )

    def read(self, cells: pl.Series) -> Array:
        if cells.dtype == pl.Float64:
            numbers = cells
        elif self.is_switch:
            numbers = (
                cells.str.strip_chars()
                .str.to_lowercase()
                .replace_strict(_STATES, default=None, return_dtype=pl.Float64)
            )
        elif self.decimal == "," and "." in cells.str.join("").item():
            numbers = self._tidied(cells)
        else:
            numbers = (cells.str.replace(",", ".", literal=True) if self.decimal == "," else cells).cast(
                pl.Float64, strict=False
            )
            if len(odd := (numbers.is_null() & cells.is_not_null()).arg_true()):
                numbers = numbers.scatter(odd, self._tidied(cells.gather(odd)))
        values = numbers.to_numpy(writable=True)
        if not (known := np.isfinite(values)).all():
            values[~known] = np.nan
            texts = (
                cells.filter(~known)
                .cast(pl.String)
                .str.strip_chars()
                .str.replace("(?i)^nan$", "NaN")
                .alias("text")
            )
            unread = texts.filter(texts.str.contains(r"^[-+<>]?\s*\d"))
            self.unread, self.unread_count = (
                self.unread or unread[:1].to_list(),
                self.unread_count + len(unread),
            )
            for text, count in texts.value_counts().sort("count", "text", descending=True).iter_rows():
                self.reasons[
                    (text[:60] if len(self.reasons) < _MOST_REASONS else "other text") if text else "empty"
                ] += count
        return values

    def _tidied(self, cells: pl.Series) -> pl.Series:
        group, point = (r"\.", ",") if self.decimal == "," else (",", r"\.")
        text = (
            pl.first().str.strip_chars().str.strip_chars('"').str.strip_suffix(self.suffix).str.strip_chars()
        )
        text = (
            text.str.replace("−", "-")
            .str.replace(r"^([-+])\s+", "${1}")
            .str.replace(r"^(\d.*)-$", "-${1}")
            .str.replace(r"(\d)[dD]([-+]\d)", "${1}e${2}")
        )
        text = text.str.normalize("NFKC").str.replace(r"^\((\d[\d.,]*)\)$", "-${1}")
        is_spaced = text.str.contains(r"^[-+]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?$")
        text = pl.when(is_spaced).then(text.str.replace_all(r"[\s'’]", "")).otherwise(text)
        is_grouped = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({point}\d*)?$")
        text = pl.when(is_grouped).then(text.str.replace_all(group, "")).otherwise(text)
        return cells.to_frame().select(text.str.replace(",", ".").cast(pl.Float64, strict=False)).to_series()
