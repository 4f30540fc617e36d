"""`from = "other.toml"`: a plant that is another case's, with some keys of its own."""

import copy
import re
from pathlib import Path
from typing import Any

from tunewright.base.errors import CaseError
from tunewright.case.edits import Content, list_at, table_at
from tunewright.case.files import parse_toml, read_text
from tunewright.case.names import explicit_names
from tunewright.case.schema import Plant, is_file, relative_path
from tunewright.equations.stages import family_of

ROLES = ("plant", "model")
FROM, EXTRA = "from", "extra_equations"
_MERGED = ("parameters", "inputs", "start", "units", "tags")  # name by name; any other key is replaced whole
_PATHS = ("file", "calibration", "certificate", "private_key", "server_certificate")
_LONGEST_CHAIN = 50


def sources_of(content: Content, path: Path) -> dict[str, Path]:
    """By role, the case that its plant or model is taken from."""
    named = {role: table_at(content, role).get(FROM) for role in ROLES}
    return {
        role: (path.parent / name).resolve()
        for role, name in named.items()
        if isinstance(name, str) and "\0" not in name
    }


def with_links(content: Content, path: Path) -> Content:
    """The content with each linked plant filled in, and with its source's cautions. `from` stays."""
    whole = dict(content)
    for role in (role for role in ROLES if {FROM, EXTRA} & table_at(content, role).keys()):
        plant, findings = _inherit(content, path, role, [])
        whole[role] = plant | {key: value for key, value in content[role].items() if key == FROM}
        if new := [each for each in findings if each not in list_at(whole, "inherited")]:
            whole["inherited"] = [*list_at(whole, "inherited"), *new]
    return whole


def without_links(whole: Content) -> Content:
    """Content from `with_links`, made to stand alone."""
    return whole | {
        role: {key: value for key, value in whole[role].items() if key != FROM}
        for role in ROLES
        if table_at(whole, role)
    }


def _inherit(content: Content, path: Path, role: str, chain: list[Path]) -> tuple[Content, list[Content]]:
    own = dict(table_at(content, role))
    base, findings = _source_plant(content, path, role, chain) if FROM in own else ({}, [])
    extra = own.pop(EXTRA, "")
    own.pop(FROM, None)
    if not isinstance(extra, str):
        raise CaseError("must be text in quotes.", (role, EXTRA))
    plant = base | own
    for key in _MERGED:
        if isinstance(base.get(key), dict) and isinstance(own.get(key, {}), dict):
            plant[key] = base[key] | own.get(key, {})
    if extra:
        plant["equations"] = _joined(str(plant.get("equations", "")), extra)
    _drop_outdated(plant, own, has_new_equations=bool(extra) or "equations" in own)
    return plant, findings


def _joined(equations: str, extra: str) -> str:
    return equations + "\n" * (not equations.endswith("\n") and bool(equations)) + extra


def _drop_outdated(plant: Content, own: Content, has_new_equations: bool) -> None:
    """An inherited value gives way to an equation for it here, or to a value of another kind."""
    text = str(plant.get("equations", ""))
    explicit = explicit_names(text) if has_new_equations else set()
    for key, other in (("parameters", "inputs"), ("inputs", "parameters")):
        gone = (explicit | table_at(own, other).keys()) - table_at(own, key).keys()
        if gone & table_at(plant, key).keys():
            plant[key] = {name: value for name, value in plant[key].items() if name not in gone}
    for key in ("start", "units") if "equations" in own else ():
        mentioned = {*re.findall(r"\w+", text), *table_at(plant, "parameters"), *table_at(plant, "inputs")}
        if table := table_at(plant, key):
            plant[key] = {
                n: v for n, v in table.items() if family_of(n) in mentioned or n in table_at(own, key)
            }


def _source_plant(
    content: Content, path: Path, role: str, chain: list[Path]
) -> tuple[Content, list[Content]]:
    key, name = (role, FROM), content[role][FROM]
    if (source := sources_of(content, path).get(role)) is None:
        raise CaseError("must be the name of a case file, in quotes.", key)
    chain = [*chain, path.resolve()] if role == "plant" else chain
    if source in chain or len(chain) > _LONGEST_CHAIN:
        circle = " → ".join(each.name for each in [*chain, source])
        raise CaseError(
            f"these cases take their plant from each other in a circle: {circle}. Give one of them its own.",
            key,
        )
    if source != path.resolve() and not is_file(source):
        raise CaseError(f"there is no case '{name}'. If it was moved or renamed, choose it again.", key)
    try:
        theirs = content if source == path.resolve() else parse_toml(read_text(source), source)
        if not table_at(theirs, "plant"):
            raise CaseError("it has no plant.")
        plant, findings = _inherit(theirs, source, "plant", chain)
    except CaseError as error:
        raise CaseError(
            error.cause if "circle" in error.cause else f"in '{name}', {error.cause}", key
        ) from None
    times = {each: Plant.model_fields[each].default for each in ("time_unit", "sample_time")}
    return times | _moved(plant, source.parent, path.resolve().parent), [
        *findings,
        *list_at(theirs, "inherited"),
    ]


def _moved(plant: Content, old: Path, new: Path) -> Content:
    """With its files named from another folder."""

    def moved(name: Any) -> Any:
        is_beside = isinstance(name, str) and not Path(name).is_absolute() and is_file(old / name)
        return relative_path(old / name, new) if is_beside and old != new else name

    lists = {
        key: [*map(moved, plant[key])] for key in ("files", "command") if isinstance(plant.get(key), list)
    }
    return plant | {key: moved(plant[key]) for key in _PATHS if key in plant} | lists


def _set_extra_apart(plant: Content, base: Content) -> None:
    text, inherited = str(plant.get("equations", "")), _joined(str(base.get("equations", "")), "")
    if inherited and len(text) > len(inherited) and text.startswith(inherited):
        plant[EXTRA], plant["equations"] = text[len(inherited) :], base["equations"]


def _differing(plant: Content, was: Content, base: Content, key: str) -> Content:
    written, theirs = table_at(was, key), table_at(base, key)
    return {name: value for name, value in plant[key].items() if name in written or theirs.get(name) != value}


def own_part(edited: Content, written: Content, path: Path) -> Content:
    """What to write, after the content from `with_links` was edited: only what is not the source's."""
    content = copy.deepcopy(edited)
    for role in (role for role in ROLES if FROM in table_at(edited, role)):
        plant, was = content[role], table_at(written, role)
        try:
            base, findings = _source_plant(edited, path, role, [])
        except CaseError:
            continue
        _set_extra_apart(plant, base)
        plant |= {key: _differing(plant, was, base, key) for key in _MERGED if table_at(plant, key)}
        content[role] = {
            key: value
            for key, value in plant.items()
            if value != {}
            and (key in _MERGED or value != base.get(key) or (key in was and key != "equations"))
        }
        content["inherited"] = [each for each in list_at(content, "inherited") if each not in findings]
    return {key: value for key, value in content.items() if key != "inherited" or value}
