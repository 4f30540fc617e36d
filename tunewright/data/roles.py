"""Which of a file's columns hold times, values, tags' names and quality codes."""

import re
from dataclasses import dataclass, field

from tunewright.base.errors import CaseError, suggest
from tunewright.base.findings import Finding
from tunewright.data.cells import split_unit
from tunewright.data.dataset import plain_name
from tunewright.data.header import FileColumn
from tunewright.data.quality import looks_like_quality
from tunewright.data.source import Source
from tunewright.data.table import Table
from tunewright.data.time_columns import TimeColumns, TimeParts

_MOST_CODES = 12  # a column with more distinct whole numbers is a measurement


_QUALITY = re.compile(
    r"(?i)(^|[\W_])(quality|qual|q?status|(data)?integrity|validity|valid|qualität|gültigkeit)([\W_]?(code|flag))?$|[._]q$"
)


_TAG = re.compile(
    r"(?i)^_?(tag|var|variable|item|point|signal|sensor|channel|measurement|messstelle|name|field|metric|parameter|series|entity)"
    r"[\W_]?(name|path|(?P<id>id|index|no))?$"
)


_VALUE = re.compile(
    r"(?i)^(var|tag|real|float|num)?[\W_]?(value|val|wert|messwert|valeur|valor|arvo|reading)$"
)


UNITS = re.compile(r"(?i)_?(eng\w*\W?)?units?$|einheit|uom")


@dataclass
class Group:
    """Columns that share their time. With `names`, each row says in those which tag its value belongs to."""

    time: TimeParts
    values: list[int] = field(default_factory=list)
    qualities: dict[int, int] = field(default_factory=dict)  # by value column
    names: list[int] = field(default_factory=list)
    units: int | None = None
    keys: list[int] = field(
        default_factory=list
    )  # further columns that may tell tags apart; only the whole file shows it


class Roles:
    """`groups` are the columns that share a time."""

    def __init__(self, table: Table, source: Source) -> None:
        self.fields, self.header, self.source = table.header.columns, table.header, source
        self.findings: list[Finding] = []
        self.times = TimeColumns(self.fields, source, table.declared, self.findings).found or [{}]
        timing = {i for time in self.times for i in time.values()}
        self.others = [
            i
            for i, each in enumerate(self.fields[: table.used_width])
            if i not in timing and _may_hold_values(each)
        ]
        self.marks = [i for i in self.others if self._is_quality(i)]
        self.values = [i for i in self.others if i not in self.marks]
        self.groups = self._find_groups()

    def _find_groups(self) -> list[Group]:
        wanted = "long" if self.source.tag_columns else self.source.layout
        groups = self._paired_groups() if wanted in (None, "pairs") else []
        if wanted in (None, "long") and not groups and (long := self._long_group()):
            return [long]
        if not groups and wanted in ("long", "pairs"):
            raise CaseError(f"the columns of a {wanted} layout were not found.", ("layout",))
        if not groups:
            may_be_long = bool(self.times[0]) and wanted is None
            groups = [
                Group(
                    self.times[0], self.values, units=self._units(), keys=self._keys() if may_be_long else []
                )
            ]
        for group in groups:
            self._add_qualities(group)
        return groups

    def _units(self) -> int | None:
        return self._first_named(UNITS, [i for i in self.values if self.fields[i].kind == "text"])

    def _keys(self) -> list[int]:
        """Words, and whole numbers that recur."""
        return [
            i
            for i in self.values
            if (each := self.fields[i]).kind == "text"
            or (each.kind == "number" and len({*each.cells}) <= len(each.cells) / 2)
        ]

    def _first_named(self, pattern: re.Pattern[str], among: list[int]) -> int | None:
        return next((i for i in among if pattern.match(self.fields[i].name)), None)

    def _given_names(self) -> list[int]:
        known = {
            plain_name(text): i for i in self.others for text in (self.fields[i].header, self.fields[i].name)
        }
        for name in self.source.tag_columns:
            if plain_name(name) not in known:
                raise CaseError(
                    f"there is no column '{name}'.{suggest(name, [f.name for f in self.fields])}",
                    ("tag_columns",),
                )
        return [*dict.fromkeys(known[plain_name(name)] for name in self.source.tag_columns)]

    def _name_column(self, value: int, is_called_value: bool) -> list[int]:
        """A name is better than an id, and a word better than a number."""
        able = {i: each for i in self.values if i != value and _may_name_tags(each := self.fields[i])}
        named = {i: found for i, each in able.items() if (found := _TAG.match(each.name))}
        texts = [i for i, each in able.items() if each.kind == "text" and i < value]
        if named:
            best = min(named, key=lambda i: (self.fields[i].kind != "text", bool(named[i]["id"]), i))
            names = [i for i in texts if re.search(r"(?i)name$", self.fields[i].name)]
            return names[:1] if names and (named[best]["id"] or self.fields[best].kind != "text") else [best]
        may_guess = self.times[0] and (
            not self.header.names or self.source.layout == "long" or is_called_value
        )
        return texts[:1] if may_guess else []

    def _long_group(self) -> Group | None:
        given = self._given_names()
        numbers = [i for i in self.values if self.fields[i].kind == "number" and i not in given]
        called = self._first_named(_VALUE, self.values)
        values = [called] if called is not None else numbers if given or len(numbers) == 1 else []
        if not values or not (names := given or self._name_column(values[0], called is not None)):
            return None
        taken = {*values, *names}
        marks = self.marks or [
            i for i in self.others if _QUALITY.search(self.fields[i].name) and i not in taken
        ]
        keys = sorted({*self._keys()} - taken - {*marks}) if self.times[0] and not given else []
        return Group(
            self.times[0],
            values,
            dict.fromkeys(values, marks[0]) if marks else {},
            names,
            self._units(),
            keys,
        )

    def _paired_groups(self) -> list[Group]:
        starts = [time for time in self.times if time and max(time.values()) + 1 in self.values]
        starts.sort(key=lambda time: min(time.values()))
        if len(starts) < 2:
            return []
        firsts = [min(time.values()) for time in starts]
        groups = []
        for time, first, end in zip(starts, firsts, [*firsts[1:], len(self.fields)], strict=True):
            if not (values := [i for i in self.values if first < i < end]):
                return []
            groups.append(Group(time, values))
            each, above = (
                self.fields[values[0]],
                [cell for cell in self.header.upper[first : values[0] + 1] if cell],
            )
            if _VALUE.match(each.alias) and above:
                each.name, unit = split_unit(above[-1])
                each.unit = unit or each.unit
        return groups

    def _add_qualities(self, group: Group) -> None:
        for mark in self.marks:
            owner = self._owner(mark)
            is_shared = owner is None and len(self.marks) == 1
            owners = group.values if is_shared else [owner if owner is not None else mark - 1]
            group.qualities |= {i: mark for i in owners if i in group.values}

    def _owner(self, mark: int) -> int | None:
        """The column whose name a quality column's name is built on."""
        stem = plain_name(_QUALITY.sub("", self.fields[mark].name)).rstrip("._-:")
        found = [
            i
            for i, each in enumerate(self.fields)
            if i != mark and plain_name(re.sub(r"(?i)[\W_]value$", "", each.name)) == stem
        ]
        return found[0] if found else None

    def _is_quality(self, i: int) -> bool:
        each = self.fields[i]
        if not _QUALITY.search(each.name) and each.unit.casefold() != "quality":
            is_plain = {cell.casefold() for cell in each.cells} - {"bad", "uncertain"} == {"good"}
            is_plain = is_plain and any(
                _VALUE.match(other.name) for other in self.fields
            )  # a lone value, which it must be about
            return is_plain or (not self.header.names and looks_like_quality(each.cells))
        if looks_like_quality(each.cells) or (
            each.kind == "text" and "qual" in each.name.casefold() and self._owner(i) is not None
        ):
            return True
        is_coded = (
            all(re.fullmatch(r"(?i)-?\d+|0x[\da-f]+", cell) for cell in each.cells)
            and len(set(each.cells)) <= _MOST_CODES
        )
        is_bare = not _QUALITY.sub("", each.name) and (
            "status" not in each.name.casefold() or "192" in each.cells
        )
        return is_coded and (self._owner(i) is not None or is_bare or self.source.good_quality is not None)


def _may_hold_values(column: FileColumn) -> bool:
    return column.kind in ("number", "text") or (column.kind == "empty" and bool(column.header))


def _may_name_tags(column: FileColumn) -> bool:
    is_a_remark = UNITS.match(column.name) or re.search(r"(?i)flags?$|comment|remark", column.name)
    return not is_a_remark and (column.kind == "text" or all(map(str.isdecimal, column.cells)))
