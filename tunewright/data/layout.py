"""Weigh the whole readings of a file's first lines against each other: separator, header, layout and time."""

import math
from typing import NamedTuple

from tunewright.base.errors import CaseError
from tunewright.base.findings import Finding
from tunewright.data import concerns
from tunewright.data.formats import Declared, recognise
from tunewright.data.numbers import decimal_evidence
from tunewright.data.roles import Roles
from tunewright.data.source import Source
from tunewright.data.table import SEPARATORS, Table

_SAMPLE_LINES, _SAMPLE_CHARACTERS = (400, 4000), 600_000  # the larger sample is for a long title
_FEWEST_LINES, _FEWEST_ROWS = 60, 50
# On a score of up to 2: enough to decide between readings that divide the data equally well.
_NAMED, _TIMED = 0.2, 0.15
_BLANK_HANDICAP = 0.25  # since blanks also stand inside cells


class _Weighed(NamedTuple):
    score: float
    table: Table
    roles: Roles | CaseError


def _weigh(table: Table, source: Source) -> _Weighed:
    header = table.header
    is_named = header.names and not (header.fault or header.is_short)
    score = table.explained() + _NAMED * bool(is_named) - _BLANK_HANDICAP * (table.separator == " ")
    try:
        roles = Roles(table, source)
    except CaseError as error:
        return _Weighed(score, table, error)
    return _Weighed(score + _TIMED * bool(roles.groups[0].time and not roles.findings), table, roles)


def _best(lines: list[str], source: Source, declared: Declared, is_spreadsheet: bool) -> _Weighed:
    given = "tab" if is_spreadsheet else source.separator
    present = [
        name
        for name, mark in SEPARATORS.items()
        if name == "none" or any(mark in line for line in lines[len(lines) // 4 :])
    ]
    stated = [name for name in present if SEPARATORS[name] == declared.separator]
    found, errors = [], []
    for name in [given] if given else stated or present:
        try:
            found.append(_weigh(Table(lines, name, source, declared), source))
        except CaseError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return next(each for each in found if math.isclose(each.score, max(other.score for other in found)))


def likeliest(text: str, source: Source, is_spreadsheet: bool) -> tuple[Table, Roles | CaseError]:
    """With its columns' roles, or the reason why those cannot be told."""
    for count in _SAMPLE_LINES:
        lines = text.split(
            "\n",
            max(min(count, text.count("\n", 0, _SAMPLE_CHARACTERS)), _FEWEST_LINES) + (source.first_row or 0),
        )
        is_last, lines = not lines[-1] or count == _SAMPLE_LINES[-1], lines[:-1]
        declared = recognise(lines)
        if declared.separator:
            lines[0] = ""
        try:
            best = _best(lines, source, declared, is_spreadsheet)
        except CaseError:
            if is_last:
                raise
            continue
        if is_last or (len(best.table.body) >= min(_FEWEST_ROWS, len(lines) / 2) and best.score > 1):
            break
    return best.table, best.roles


class Layout:
    """`kind` is wide, long or pairs."""

    def __init__(self, text: str, source: Source, is_spreadsheet: bool) -> None:
        self.table, roles = likeliest(text, source, is_spreadsheet)
        header = self.table.header
        if header.fault:
            raise CaseError(
                f'{header.fault}. Say how cells are divided, as in separator = "tab", or which line is the header_row.'
            )
        if isinstance(roles, CaseError):
            raise roles
        self.findings: list[Finding] = roles.findings
        self.fields, self.groups, self.declared = header.columns, roles.groups, self.table.declared
        self.kind = "pairs" if len(self.groups) > 1 else "long" if self.groups[0].names else "wide"
        if header.is_short and self.kind == "wide":
            self.findings.append(concerns.NAMES_SHORT("The header has fewer names than the rows have cells."))
        self.decimal = (
            "." if is_spreadsheet else source.decimal or self.declared.decimal or self._find_decimal()
        )

    def _find_decimal(self) -> str:
        separator = self.table.separator
        cells = (
            cell
            for group in self.groups
            for i in (*group.values, *group.time.values())
            for cell in self.fields[i].cells
        )
        found = decimal_evidence(cells)
        if found["."] or found[","]:
            return "." if found["."] >= found[","] else ","
        advice = 'Say which with decimal = "." or decimal = ",".'
        if found[",?"] and (found[".?"] or separator != ";"):
            raise CaseError(
                f"numbers such as 1,250 are ambiguous: the comma may mark decimals or thousands. {advice}",
                ("decimal",),
            )
        if separator == ";" and (found[",?"] or found[".?"]):
            self.findings.append(
                concerns.DECIMAL_GUESSED(
                    f"Numbers such as 1{',' if found[',?'] else '.'}250 are ambiguous, and were read as decimals. {advice}"
                )
            )
        return "," if found[",?"] or (separator == ";" and not found[".?"]) else "."
