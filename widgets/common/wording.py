"""Messages in the window's words: pages and fields, where the command line names the file's keys."""

import re
from functools import cache
from itertools import pairwise

from tunewright.base.errors import CaseError, Key
from tunewright.case.edits import Content, list_at
from tunewright.case.schema import Plant
from tunewright.data.source import Source

PAGES = {
    "plant": "Plant",
    "model": "Model",
    "controller": "Controller",
    "data": "Data",
    "sequence": "Sequences",
    "variables": "Variables",
    "measures": "Measures",
    "engine": "Engine",
}
# The keys beneath which come the user's own names, which are shown as they are.
_NAMING = {
    *(
        "data",
        "variables",
        "measures",
        "parameters",
        "inputs",
        "start",
        "units",
        "tags",
        "track",
        "manipulate",
    ),
    *("limit", "limits", "estimate", "measurements", "laboratory", "outputs", "noise", "largest_move"),
}
_TITLES = {"start": "Signals, start value", "units": "Unit", "from": "Taken from"}
_PHRASES = {
    "this key is needed, and is missing": "this must be filled in",
    "needs this key": "needs this filled in",
    "has no use for this key": "has no use for this; clear it",
    "this needs at least one row": "add at least one row",
}
_SETTING = re.compile(
    r"""'[^']*'|\b([a-z]+(?:_[a-z]+)+|[a-z]+(?= = ))\b(?: = (?:"([^"]*)"|\[([^]]*)\]|(\w+)))?"""
)


@cache
def _known_keys() -> frozenset[str]:
    return frozenset(
        {
            *Plant.model_fields,
            *Source.model_fields,
            "move_weight",
            "fit_noise",
            "most_changes",
            "longest_wait",
        }
    )


def _title(key: str) -> str:
    return _TITLES.get(key) or key.replace("_", " ").capitalize()


def plain_text(text: str) -> str:
    """With each key, such as sample_time, as its field is titled. What stands in quotes is the user's, and stays."""

    def titled(match: re.Match[str]) -> str:
        if match[1] not in _known_keys():
            return match[0]
        return f"“{_title(match[1])}”" + "".join(
            f": {value.replace('_', ' ')}" for value in match.groups()[1:] if value
        )

    for phrase, plain in _PHRASES.items():
        text = text.replace(phrase, plain)
    return _SETTING.sub(titled, text)


def _place(key: Key, content: Content) -> list[str]:
    parts, is_name = [PAGES.get(str(key[0]), _title(str(key[0])))], key[0] in _NAMING
    for before, part in pairwise(key):
        if isinstance(part, int):
            names = (
                [each.get("name") for each in list_at(content, "sequence")] if before == "sequence" else []
            )
            parts.append(
                str(names[part] or part + 1)
                if part < len(names)
                else f"{'block' if before == 'blocks' else 'row'} {part + 1}"
            )
        elif is_name or part != "blocks":
            parts.append(part if is_name else _title(part))
        is_name = not is_name and part in _NAMING
    return parts


def error_text(error: Exception | None, content: Content) -> str:
    if not isinstance(error, CaseError) or not error.key:
        return plain_text(str(error or ""))
    line = f", line {error.line}" if error.line else ""
    return f"{' › '.join(_place(error.key, content))}{line}: {plain_text(error.cause)}"
