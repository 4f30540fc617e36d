"""Write docs/settings.md and docs/python.md from the code.

python -m tools.make_reference
"""

import inspect
import json
import re
import types
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

import resources
import tunewright
from tunewright.case.controller import Controller
from tunewright.case.schema import Measure, Plant, Variable
from tunewright.data.source import Source
from tunewright.engine.registry import find_engine, installed_engines

_WORDS = {
    float: "number",
    int: "whole number",
    str: "text",
    bool: "true or false",
    list: "list",
    dict: "table",
}
_SETTINGS = """# All settings

Every key of a case, as the program itself declares it. [Case file](case-file.md) says how they fit together, and lists the blocks
of a sequence. In the window, a key such as `sample_time` is the field Sample time.
"""
_PYTHON = """# Python

All that the window does can be done from a script. This needs Tunewright [installed with pip](install.md).

```python
import tunewright

case = tunewright.load("interacting-loops.toml")
trial = tunewright.simulate(case, {"Kp_level": 40})
result = tunewright.run(case, seed=1, out="first run")
print(trial.cost, result.verdict, result.parameters)
```

A result has the [JSON keys](command-line.md#json) as its attributes, and `signals` holds its trends. The names on this page keep
working in later releases, and so does `tunewright.kit.contract`. The other modules beneath `tunewright` may change.
"""


def _kinds(annotation: Any) -> Iterator[Any]:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType, typing.Annotated):
        for each in arguments[: 1 if origin is typing.Annotated else None]:
            yield from _kinds(each)
    elif origin is typing.Literal:
        yield from (f"`{each}`" for each in arguments)
    elif annotation is not type(None):
        yield annotation


def _rows(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        key, kinds = prefix + (field.alias or name), list(_kinds(field.annotation))
        words = (
            each if isinstance(each, str) else _WORDS.get(typing.get_origin(each) or each, "table")
            for each in kinds
        )
        is_plain = isinstance(field.default, int | float | str) and field.default != ""
        default = (
            "needed" if field.is_required() else json.dumps(field.default).strip('"') if is_plain else ""
        )
        yield f"| `{key}` | {', '.join(dict.fromkeys(words))} | {default} | {(field.description or '').replace('|', '/')} |\n"
        for kind in kinds:
            holder = typing.get_origin(kind)
            for inner in _kinds(typing.get_args(kind)[-1] if holder in (dict, list) else kind):
                if inspect.isclass(inner) and issubclass(inner, BaseModel):
                    yield from _rows(inner, key + {dict: ".NAME.", list: "[]."}.get(holder, "."))


def settings_text() -> str:
    tables: dict[str, Any] = {
        "`[plant]` and `[model]`": Plant,
        "`[data.NAME]`": Source,
        "`[variables.NAME]`": Variable,
    }
    tables |= {"`[measures.NAME]`": Measure, "`[controller]`": Controller}
    tables |= {
        f"Engine `{name}`": find_engine(name).settings
        for name in installed_engines()
        if (resources.MANUAL / f"{name}.md").exists()
    }
    head = "| Key | Takes | Default | Meaning |\n|---|---|---|---|\n"
    return _SETTINGS + "".join(
        f"\n## {title}\n\n{head}{''.join(_rows(model))}" for title, model in tables.items()
    )


def _call(name: str, function: Any) -> str:
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return re.sub(r"=<[^>]*>", "=…", f"{name}{inspect.Signature(parameters)}")


def _described(thing: Any) -> str:
    """A docstring, with its lists of arguments as lists."""
    text = re.sub(r"\n {8,}", " ", inspect.cleandoc(thing.__doc__ or ""))
    text = re.sub(r"(?m)^    ([\w, *]+): ", r"- `\1`: ", text)
    return re.sub(r"(?m)^(\w+:)\n *", r"\1\n\n", text)


def python_text() -> str:
    text = _PYTHON
    for name in sorted(tunewright.__all__, key=lambda name: name[0].isupper()):
        thing = getattr(tunewright, name)
        text += (
            f"\n## `{name}`\n\n"
            + (f"`{_call(name, thing)}`\n\n" if inspect.isfunction(thing) else "")
            + f"{_described(thing)}\n"
        )
        members = [
            (key, each)
            for key, each in vars(thing).items()
            if key[0] != "_" and inspect.isfunction(each) | isinstance(each, property)
        ]
        rows = [
            f"| `{key if isinstance(each, property) else _call(key, each)}` | {' '.join(inspect.cleandoc(each.__doc__).split())} |\n"
            for key, each in members
            if each.__doc__ and not key.startswith("model_")
        ]
        text += "\n| Member | Does |\n|---|---|\n" + "".join(rows) if rows else ""
    return text


PAGES = {"settings.md": settings_text, "python.md": python_text}

if __name__ == "__main__":
    for page, make in PAGES.items():
        (resources.MANUAL / page).write_text(make(), encoding="utf-8")
