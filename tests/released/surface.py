"""List the public surface, a line a name."""

import dataclasses
import inspect

import tunewright
from app.cli import build_parser
from tunewright.engine.registry import find_engine, installed_engines

# Of Context, only these are promised to engines.
CONTEXT = ("evaluate", "iteration", "result", "show", "progress", "checkpoint", "log", "warn")


def surface():
    lines = [f"tunewright.{name}" for name in tunewright.__all__]
    for name in ("load", "run", "simulate"):
        lines += [
            f"tunewright.{name}({each})" for each in inspect.signature(getattr(tunewright, name)).parameters
        ]
    for name in ("Result", "Chart", "Series", "Table", "Evaluation", "Candidate"):
        lines += [
            f"tunewright.{name}.{each.name}"
            for each in dataclasses.fields(getattr(tunewright, name))
            if each.name[0] != "_"
        ]
    lines += [f"tunewright.Context.{name}" for name in CONTEXT if hasattr(tunewright.Context, name)]
    for name, parser in build_parser()[0]._subparsers._group_actions[0].choices.items():
        lines += [f"command {name} {flag}" for flag in parser._option_string_actions]
    for name in installed_engines():
        lines += [f"engine {name} {key}" for key in find_engine(name).settings.model_fields]
    return lines
