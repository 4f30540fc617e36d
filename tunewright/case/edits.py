"""Edits of a case's content that touch more than one place."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any

_NO_TIME = 1e-12  # of the whole length; a shorter wait is only rounding

Content = dict[str, Any]
_FREE_TEXT = ("name", "description", "file", "column", "time", "do", "kind", "time_unit", "data", "sequence")


def table_at(content: Any, *key: str) -> Content:
    """The table there, or an empty one if the file has none or something else."""
    for part in key:
        content = content.get(part) if isinstance(content, dict) else None
    return content if isinstance(content, dict) else {}


def list_at(content: Any, key: str) -> list[Content]:
    listed = content.get(key)
    return [item for item in listed if isinstance(item, dict)] if isinstance(listed, list) else []


def put(content: Content, key: tuple[str, ...], value: Any) -> None:
    """Set a value, making tables on the way. None removes it."""
    for part in key[:-1]:
        if not isinstance(content.get(part), dict):
            if value is None:
                return
            content[part] = {}
        content = content[part]
    if value is None:
        content.pop(key[-1], None)
    else:
        content[key[-1]] = value


def apply_changes(content: Content, changes: Iterable[tuple[Sequence[str | int], Any]]) -> None:
    """Each place is keys and list positions. An empty last position appends to the list before it."""
    for place, value in changes:
        inner: Any = content
        for part in place[:-1]:
            inner = (
                inner[part]
                if isinstance(part, int)
                else inner.setdefault(part, [] if place[-1] == "" else {})
            )
        if place[-1] == "":
            inner.append(value)
        else:
            put(inner, (str(place[-1]),), value)


def unused_name(stem: str, taken: Container[str], joint: str = " ") -> str:
    names = (f"{stem}{joint}{number}" if number > 1 else stem for number in range(1, 10**6))
    return next(name for name in names if name not in taken)


def rename_quantity(content: Content, old: str, new: str) -> None:
    """Rename a parameter or an input wherever the case mentions it."""
    word = re.compile(rf"(?<!\w)(?<!\d\.(?=[eE])){re.escape(old)}(?!\w|\s*\()")

    def renamed_word(match: re.Match[str]) -> str:
        before, after = match.string[: match.start()].rstrip(), match.string[match.end() :]
        return (
            old if before.endswith(("(", ",")) and re.match(r"\s*=(?!=)", after) else new
        )  # not an argument's name

    def renamed(value: Any, key: str, depth: int) -> Any:
        if isinstance(value, dict):
            holds_names = key in (
                "parameters",
                "inputs",
                "start",
                "units",
                "variables",
                "estimate",
                "manipulate",
                "tags",
            )
            keeps_values = key in ("units", "inputs", "tags")
            return {
                (new if name == old and holds_names else name): item
                if keeps_values
                else renamed(item, name, depth + 1)
                for name, item in value.items()
            }
        if isinstance(value, list):
            return [renamed(item, key, depth) for item in value]
        return word.sub(renamed_word, value) if isinstance(value, str) and key not in _FREE_TEXT else value

    for key in content.keys() - {"data", "inherited"}:
        content[key] = renamed(content[key], key, 0)
    for values in (table_at(each, "values") for each in list_at(content, "inherited")):
        if old in values:
            values[new] = values.pop(old)


def tables_in(value: Any) -> Iterator[Content]:
    if isinstance(value, dict):
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from tables_in(item)


def rename_mentions(content: Content, key: str, old: str, new: str) -> None:
    """Follow the renaming of a data set or a sequence."""
    for table in tables_in(content):
        if table.get(key) == old:
            table[key] = new


def apply_values(content: Content, values: Mapping[str, float]) -> list[str]:
    """Write a run's values into the plant, or else the model. Gives the names that neither has."""
    places = [
        table_at(content, role, table) for role in ("plant", "model") for table in ("parameters", "inputs")
    ]
    missing = []
    for name, value in values.items():
        if (place := next((place for place in places if name in place), None)) is None:
            missing.append(name)
        else:
            place[name] = value
    return missing


def move_block(blocks: list[Content], index: int, delay: float) -> int:
    """Make a block act `delay` later while all others keep their times, and give its new index.

    It cannot pass a block of unknown length, such as settle or replay.
    """
    walls = [i for i, block in enumerate(blocks) if block.get("do") in ("settle", "replay", "repeat")]
    first = max((i + 1 for i in walls if i < index), default=0)
    last = min((i for i in walls if i > index), default=len(blocks))
    now, events = 0.0, []
    for i in range(first, last):
        if blocks[i].get("do") == "wait":
            now += blocks[i]["time"]
        else:
            events.append((now + (delay if i == index else 0), i))
    laid: list[Content] = []
    clock, moved = 0.0, blocks[index]
    for time, i in [*sorted((min(max(time, 0), now), i) for time, i in events), (now, -1)]:
        if (gap := float(f"{time - clock:.12g}")) > _NO_TIME * now:
            laid.append({"do": "wait", "time": int(gap) if gap.is_integer() else gap})
        clock = time
        laid += [blocks[i]] if i >= 0 else []
    blocks[first:last] = laid
    return next(i for i, block in enumerate(blocks) if block is moved)


def flatten(content: Any, path: str = "") -> dict[str, str]:
    """Every value as text, by its place."""
    if isinstance(content, dict):
        parts = [flatten(value, f"{path}.{key}".removeprefix(".")) for key, value in content.items()]
    elif isinstance(content, list):
        parts = [flatten(value, f"{path}[{i + 1}]") for i, value in enumerate(content)]
    elif isinstance(content, str) and "\n" in content.strip():
        return {f"{path}, line {i + 1}": line for i, line in enumerate(content.splitlines())}
    else:
        return {
            path: repr(float(content)).removesuffix(".0") if type(content) in (int, float) else str(content)
        }
    return {key: value for part in parts for key, value in part.items()}
