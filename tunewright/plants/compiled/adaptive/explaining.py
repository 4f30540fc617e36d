"""Say why a run failed: which equation, and with what value."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tunewright.equations.evaluate import evaluate
from tunewright.equations.modes import FREE, LENIENT
from tunewright.equations.syntax import Node
from tunewright.equations.system import System
from tunewright.equations.words import DYNAMIC
from tunewright.plants.compiled.adaptive.machine import Runs
from tunewright.plants.compiled.adaptive.run import RAN_AWAY, UNDEFINED
from tunewright.plants.compiled.implicit import SYMBOLIC

_MOST_NAMED = 4
_REMEDIES = {"sqrt": " If that may reach zero, write sqrt(max(…, 0))"}


def explain(runs: Runs, wanted: str = "") -> str:
    """For the first copy, where it stopped. `wanted` is a signal that came out undefined."""
    records, modes = runs.records, runs.machine.modes
    system, status, time = modes.system, records["status"][0, 0], records["time"][0, 0]
    if status == RAN_AWAY:
        index = int(np.abs(records["states"][0]).argmax())
        return f"the simulation diverged at time {time:g}: {system.state_label(index)} grew without bound"
    if status != UNDEFINED and not wanted:
        states, rates = records["origin"][0], records["stages"][0, : len(records["origin"][0])]
        if not len(states):
            return f"the equations switch too often to be followed past time {time:g}"
        index = int(np.argmax(np.abs(rates) / (np.abs(states) + np.abs(states).max() * 1e-9 + 1e-300)))
        return (
            f"the equations cannot be solved past time {records['now'][0, 0]:g}: {system.state_label(index)} "
            f"is at {states[index]:.4g}, and changes by {rates[index]:.3g} for each unit of time"
        )
    given = {name: records[name][0].copy() for name in modes.rate.name_in()}
    given["modes"][:], given["flags"][LENIENT] = FREE, 0
    with SYMBOLIC:
        found = modes.everything(*given.values()).full().ravel()
    names = ("time", *system.rates, *system.inputs, *system.parameters, *system.formulas)
    numbers = (time, *given["states"][: len(system.rates)], *given["inputs"], *given["parameters"], *found)
    block, roots = records["lost_block"][0, 0], list(system.elements("root"))
    lost = [roots[i] for i in modes.blocks[block - 1].roots] if block else []
    with np.errstate(all="ignore"):
        cause = _first_cause(system, dict(zip(names, numbers, strict=True)), wanted, lost)
    return (f"'{wanted}' is undefined at time {time:g}: " if wanted else f"at time {time:g}, ") + cause


def _first_cause(system: System, values: Mapping[str, Any], wanted: str, lost: list[str]) -> str:
    roots = system.elements("root")
    needed = system.sources([wanted] if wanted else [*system.rates, *system.elements(*DYNAMIC), *roots])
    if lost := lost or [name for name in roots if not np.isfinite(values[name])]:
        return _unsolved(system, values, lost)
    for name, node in [*system.formulas.items(), *system.rates.items()]:
        if node.kind == "delay" and system.is_varying(node):
            length, longest = (evaluate(node.argument(slot), values) for slot in ("length", "longest"))
            if not 0 <= length <= longest:
                return f"the delay on equation line {node.line} has a length of {length:g}, outside 0 to {longest:g}"
        parts = node.args if node.kind in (*DYNAMIC, "root") else (node,)
        for part in parts if name in needed else ():
            if (culprit := _culprit(part, values)) is not None:
                return _sentence(culprit, values)
    for node in system.elements("tf").values():
        if evaluate(node.args[2], values)[0] == 0:
            return f"the tf() on equation line {node.line} has a denominator that begins with 0"
    return "the equations are undefined"


def _unsolved(system: System, values: Mapping[str, Any], names: list[str]) -> str:
    lines = ", ".join(map(str, sorted({system.line_of(name) for name in names})[:_MOST_NAMED]))
    used = [name for root in names for name in system.formulas[root].names() if name not in names]
    listed = ", ".join(f"'{name}'" for name in names[:_MOST_NAMED])
    return (
        f"no single value of {listed} was found that satisfies equation line {lines}{_with_values(used, values)}. "
        "If there is one, give a start value near it"
    )


def _culprit(node: Node, values: Mapping[str, Any]) -> Node | None:
    """The innermost operation that makes something undefined out of sound values."""
    if node.kind in ("name", "number", "absent") or np.isfinite(evaluate(node, values)).all():
        return None
    args = node.args
    if node.kind == "where":
        args = (args[1] if evaluate(args[0], values) else args[2],)
    unsound = [arg for arg in args if not np.isfinite(evaluate(arg, values)).all()]
    return _culprit(unsound[0], values) if unsound else node


def _sentence(node: Node, values: Mapping[str, Any]) -> str:
    args = [evaluate(arg, values) for arg in node.args]
    if node.marks == ("**",):
        deed = f"raises {args[0]:.4g} to the power {args[1]:.4g}"
    elif zeros := [
        arg
        for mark, arg, value in zip(node.marks, node.args[1:], args[1:], strict=False)
        if mark == "/" and not value
    ]:
        deed, node = "divides by zero", zeros[0]
    elif node.kind == "chain":
        deed = "gives a number that is too large"
    else:
        deed = f"takes {node.kind}({', '.join(f'{each:.4g}' for each in args if isinstance(each, float))})"
    remedy = _REMEDIES.get(node.kind, "")
    return f"equation line {node.line} {deed}{_with_values(node.names(), values)}{'.' * bool(remedy)}{remedy}"


def _with_values(names: list[str], values: Mapping[str, Any]) -> str:
    shown = [
        f"{n} = {values[n]:.4g}" for n in dict.fromkeys(names) if "#" not in n and np.isfinite(values[n])
    ]
    return f", with {', '.join(shown[:_MOST_NAMED])}" if shown else ""
