"""The names in a plant's equations, read from text that need not parse yet."""

import re
import unicodedata
from collections.abc import Container, Iterator

from tunewright.case.edits import Content, table_at, unused_name
from tunewright.equations.stages import family_of
from tunewright.equations.syntax import NAME
from tunewright.equations.words import FUNCTIONS, RESERVED

_USED = re.compile(rf"(?<!\w)(?<![\d]\.(?=[eE]))({NAME})(?!\w|\s*\()")
_NOT_NAMES = re.compile(
    rf"[(,]\s*{NAME}\s*=(?!=)|\b(?:and|or|not|if|then|else)\s+(?=[\w(])|\bfor\s+{NAME}\s+in\b"
)
_INDEX = re.compile(rf"\bfor\s+({NAME})\s+in\b")
_RATE = re.compile(r"\bder\s*\(([^()]*)\)")
_SUBSCRIPT = re.compile(r"(?<=\w)\[[^\]]*\]")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")


def _lines(plant: Content) -> Iterator[str]:
    """Without comments, and with an equation that runs on joined up."""
    depth, joined = 0, []
    for line in re.sub(r"#.*", "", str(plant.get("equations", ""))).splitlines():
        joined.append(("\n" if depth <= 0 else " ") + line)
        depth = max(0, depth) + sum(map(line.count, "([")) - sum(map(line.count, ")]"))
    return filter(str.strip, "".join(joined).splitlines())


def _names(text: str) -> list[str]:
    return _USED.findall(_NOT_NAMES.sub(" ", text))


def _given(plant: Content) -> set[str]:
    outputs = plant["outputs"] if isinstance(plant.get("outputs"), list) else []
    return {
        *map(family_of, [*table_at(plant, "parameters"), *table_at(plant, "inputs"), *map(str, outputs)]),
        *RESERVED,
    }


def defined_names(plant: Content) -> dict[str, bool]:
    """What the equations define, and whether each is a state. The stages of a signal count as one."""
    given, found, others = _given(plant), dict[str, bool](), []
    staged = set(re.findall(rf"({NAME})\[", " ".join(_lines(plant))))
    for line in (_SUBSCRIPT.sub("", line) for line in _lines(plant)):
        states = [name for inside in _RATE.findall(line) for name in _names(inside) if name not in given]
        found |= dict.fromkeys(states, True)
        left = _EQUALS.split(line)[0].strip()
        if re.fullmatch(NAME, left) and left != line.strip() and left not in given and not found.get(left):
            others += [line] * (left in found and left not in staged)
            found[left] = False
        elif not states and _EQUALS.search(line):
            others.append(line)
    return found | dict.fromkeys(_implied(plant, others, {*given, *found}), False)


def _implied(plant: Content, others: list[str], known: set[str]) -> list[str]:
    """An equation of any other form settles a name that nothing else defines: the one that is used most."""
    found: dict[str, bool] = {}
    spare = [
        name for line in _lines(plant) for name in _names(line) if name not in {*known, *_INDEX.findall(line)}
    ]
    for line in others:
        used = [name for name in _names(line) if name in spare and name not in found]
        if used or (used := [name for name in spare if name not in found]):
            found[max(used, key=spare.count)] = False
    return list(found)


def undefined_names(plant: Content) -> list[str]:
    known = {*defined_names(plant), *_given(plant)}
    used = (name for line in _lines(plant) for name in _names(line) if name not in _INDEX.findall(line))
    return [name for name in dict.fromkeys(used) if name not in known]


def name_for(tag: str, taken: Container[str] = ()) -> str:
    """One that equations can use."""
    stem = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", tag)).strip("_") or "tag"
    stem = "x" * stem[0].isdigit() + stem
    return unused_name(stem + "_" * (stem in RESERVED or stem in FUNCTIONS), taken, "_")


def explicit_names(equations: str) -> set[str]:
    """Those that stand alone on the left of an equation, or under der() there."""
    found = (
        re.match(rf"\s*(?:der\s*\(\s*({NAME})\s*\)|({NAME}))\s*=(?!=)", line)
        for line in _lines({"equations": equations})
    )
    return {match[1] or match[2] for match in found if match}
