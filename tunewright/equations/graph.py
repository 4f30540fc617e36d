"""A checked system as CasADi functions: for fixed steps, and wherever slopes are needed."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca

from tunewright.equations.building import Builder, Values, column
from tunewright.equations.syntax import Node
from tunewright.equations.system import System
from tunewright.equations.words import LATCHING

ARGUMENTS = ["time", "states", "inputs", "parameters", "memory", "past", "through"]
DELAYED = ("delay", *LATCHING)
LOOP_SIGNALS = (
    "r",
    "y",
    "feedforward",
    "untracked",
)  # the last is what is applied, less the controller's output
LOOP_SETTINGS = ("kp", "ti", "td", "b", "c", "n", "scan")


@dataclass(frozen=True, eq=False)
class Graph:
    """`rate` and `sample` take ARGUMENTS.

    `memory` belongs to the controllers and the roots. A delay's value is `past + through × its input now`: the
    simulator fills both from its history, and `through` is 0 unless the delay is shorter than a step.
    The states the user named come first; those of transfer functions follow.

    For slopes and steady states, a valve counts as a delay of no length, and an analyser as one of half its period.
    """

    system: System
    sample_time: float
    rate: Any  # → rates of the states, inputs of the delays
    sample: Any  # → memory after the controllers have moved, the system's signals
    loops: Any  # → a row per controller of LOOP_SIGNALS, and one of LOOP_SETTINGS
    delays: Any  # states, inputs and parameters at the start → longest lengths, values before time 0
    lengths: Any  # → the delays' lengths now

    def size(self, argument: str) -> int:
        return int(self.rate.nnz_in(argument))


@lru_cache(maxsize=16)
def build_graph(system: System, sample_time: float) -> Graph:
    builder = Builder(system, sample_time, DELAYED)
    held = builder.solve()
    fresh = builder.solve(held) if builder.memory else held
    arguments, delayed = list(builder.arguments().values()), system.elements(*DELAYED).values()
    rates, fed = column(builder.rates(held)), column(_fed(builder, node, held) for node in delayed)
    signals = column(fresh[name] for name in system.signals)
    lengths = [_length(builder, node, held, "length") for node in delayed]
    longest = [
        _length(
            builder, node, held, "longest" if node.kind == "delay" and system.is_varying(node) else "length"
        )
        for node in delayed
    ]
    before = [builder.value(node.argument("before"), held) if node.kind == "delay" else 0 for node in delayed]
    loops = [_loop(builder, name, held) for name in builder.memory]
    tables = [
        ca.horzcat(*(column(loop[slot] for loop in loops) for slot in slots))
        for slots in (LOOP_SIGNALS, LOOP_SETTINGS)
    ]
    shared = {"cse": True}
    return Graph(
        system,
        sample_time,
        ca.Function("rate", arguments, [rates, fed], ARGUMENTS, ["rates", "fed"], shared),
        ca.Function(
            "sample",
            arguments,
            [builder.moved(held, fresh), signals],
            ARGUMENTS,
            ["moved", "signals"],
            shared,
        ),
        ca.Function("loops", arguments, tables),
        ca.Function("delays", arguments[:4], [column(longest), column(before)]),
        ca.Function("lengths", arguments, [column(lengths)]),
    )


def _fed(builder: Builder, node: Node, values: Values) -> Any:
    if node.kind != "hysteresis":
        return builder.value(node.args[0], values)
    x, low, high, start = (builder.value(arg, values) for arg in node.args)
    return ca.if_else(x > high, 1, ca.if_else(x < low, 0, start))


def _length(builder: Builder, node: Node, values: Values, slot: str) -> Any:
    if node.kind == "sampled":
        return builder.value(node.argument("period"), values) / 2
    return builder.value(node.argument(slot), values) if node.kind == "delay" else 0


def _loop(builder: Builder, name: str, held: Values) -> Values:
    node = builder.system.formulas[name]
    untracked = builder.value(node.argument("track"), held) - held[name] if node.has("track") else 0
    return builder.pid_settings(name, held, held) | {"untracked": untracked}
