"""A system as CasADi functions in which each switch keeps its side until the simulator says otherwise.

A switch has a guard, which is a value that changes sign or passes a whole number, and a mode, which is that sign
or number as last decided. With its modes fixed the system is smooth, so a step may safely run past a switch.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca

from tunewright.equations.building import CASADI_FUNCTIONS, Builder, Values, column, symbols
from tunewright.equations.evaluate import compare
from tunewright.equations.latches import LATCHES, Surroundings
from tunewright.equations.roots import Block
from tunewright.equations.switches import shape_of
from tunewright.equations.syntax import Node, number
from tunewright.equations.system import System

FREE = 0.5  # a mode that is no sign and no whole number: the guard decides
# Before time 0; roots of negative numbers count as 0; the equations' own `time` stays at 0.
FLAGS = PRIMING, LENIENT, TIMELESS = range(3)
_STILL = 1e-9  # of a valve's input in a sample; a slower movement is rounding


class Switch(NamedTuple):
    line: int
    is_floor: bool = False
    is_clocked: bool = False  # its guard may wiggle with the time, unannounced by any state
    is_fed_back: bool = False  # its guard depends on states, so that it may come to switch without end
    can_slide: bool = False
    is_latched: bool = False  # passing it changes a latch for good, so it cannot slide
    is_turn: bool = False  # it only marks where a valve's input turns round


@dataclass(frozen=True, eq=False)
class Modes:
    """All the functions take the same arguments: those of a Graph, and a few more."""

    system: System
    sample_time: float
    switches: list[Switch]
    followers: list[list[int]]  # for each switch, those whose guard jumps with it
    blocks: list[Block]  # of the roots, which are the last values of `memory`
    rate: Any  # → rates, fed, guards, turning (the guards' rates), signals, kept (the next latches)
    move: Any  # → moved
    newton: Any  # → residuals, correction, branches
    measure: Any  # → lengths
    everything: Any  # → the value of each formula, to explain a failure

    @property
    def roots(self) -> int:
        return sum(len(block.roots) for block in self.blocks)


@lru_cache(maxsize=16)
def build_modes(system: System, sample_time: float) -> Modes:
    return _ModeBuilder(system, sample_time).modes_of()


class _ModeBuilder(Builder):
    def __init__(self, system: System, sample_time: float) -> None:
        super().__init__(system, sample_time, ("delay",))
        self.flags = symbols("flag", len(FLAGS))
        self.is_priming, self.is_lenient, is_timeless = self.flags
        self.known["time"] = ca.if_else(is_timeless, 0, self.clock)
        self.functions = {**CASADI_FUNCTIONS, "switch": self._located}
        self.limited = {name: ca.SX.sym(name) for name in system.elements("rate_limit")}
        # A rate limiter is a state, plus the position at which it began.
        self.latches = {name: symbols(name, 1) for name in self.limited} | {
            name: symbols(name, LATCHES[node.kind][1]) for name, node in system.elements(*LATCHES).items()
        }
        self.switches: dict[Hashable, Switch] = {}
        self.modes: dict[Hashable, Any] = {}
        self.guards: dict[Hashable, Any] = {}

    def sweep(self, roots: Values, held: Values | None) -> Values:
        self.guards = {}
        return super().sweep(roots, held)

    def _decided(self, key: Hashable, guard: Any, switch: Switch) -> Any:
        guard = self.guards.setdefault(key, guard)
        if key not in self.modes:
            self.modes[key], self.switches[key] = ca.SX.sym(f"mode{len(self.modes)}"), switch
        free = ca.floor(guard) if switch.is_floor else (guard > 0) - (guard < 0)
        return ca.if_else(self.modes[key] == FREE, free, self.modes[key])

    def _side(self, a: Node, b: Node, difference: Any) -> Any:
        if not (self.switching.flows(a) or self.switching.flows(b)):
            return (difference > 0) - (difference < 0)
        key, sign = self.switching.surface(a, b)
        return sign * self._decided(key, sign * difference, Switch(a.line))

    def _located(self, node: Node, args: list[Any]) -> Any:
        """The value of a node that switches, or that may be undefined just past a switch; else None."""
        if node.kind == "sqrt":
            return ca.sqrt(ca.if_else(self.is_lenient * (args[0] < 0), 0, args[0]))
        if node.marks == ("**",) and not (node.args[1].kind == "number" and node.args[1].value.is_integer()):
            is_undefined = (args[0] < 0) * (ca.floor(args[1]) != args[1])
            return ca.if_else(self.is_lenient * is_undefined, 0, args[0]) ** args[1]
        if self.switching.is_corner(node):
            return self._cornered(node, args)
        if not self.switching.is_switch(node):
            return None
        match node.kind:
            case "compare":
                pairs = zip(node.marks, pairwise(node.args), pairwise(args), strict=True)
                return reduce(
                    ca.times, (compare(mark, self._side(*nodes, a - b), 0) for mark, nodes, (a, b) in pairs)
                )
            case "sign":
                return self._side(node.args[0], number(0, node.line), args[0])
            case "floor" | "mod":
                guard = args[0] if node.kind == "floor" else args[0] / args[1]
                whole = self._decided(
                    tuple(map(shape_of, node.args)), guard, Switch(node.line, is_floor=True)
                )
                return whole if node.kind == "floor" else args[0] - args[1] * whole
        (x, xs, ys), value = args, args[2][0]  # a table
        for i, point in enumerate(node.args[1].args):
            line = (
                ys[i] + (ys[i + 1] - ys[i]) / (xs[i + 1] - xs[i]) * (x - xs[i]) if i + 1 < len(xs) else ys[i]
            )
            value = ca.if_else(self._side(node.args[0], point, x - xs[i]) > 0, line, value)
        return value

    def _cornered(self, node: Node, args: list[Any]) -> Any:
        """A narrow peak may be flat all around, so that only its corners betray it."""
        value = args[0]
        if node.kind == "abs":
            return ca.if_else(self._side(node.args[0], number(0, node.line), value) < 0, -value, value)
        for i, other in enumerate(args[1:]):
            raises = node.kind == "max" or (node.kind == "clip" and i == 0)
            side = self._decided((shape_of(node), i), value - other, Switch(node.line))
            value = ca.if_else(side < 0 if raises else side > 0, other, value)
        return value

    def _latch(self, name: str, node: Node, values: Values) -> tuple[Any, list[Any]]:
        def decided(is_floor: bool, role: str, guard: Any) -> Any:
            return self._decided((name, role), guard, Switch(node.line, is_floor, is_latched=True))

        around = Surroundings(
            self.clock, self.sample_time, self.is_priming, partial(decided, False), partial(decided, True)
        )
        return LATCHES[node.kind][0](
            around, self.latches[name], *(self.value(arg, values) for arg in node.args)
        )

    def latch_output(self, name: str, node: Node, values: Values) -> Any:
        if name in self.limited:
            return self.limited[name] + self.latches[name][0]
        return self.latches[name][0] if name in self.system.recycles else self._latch(name, node, values)[0]

    def _limiters(self, values: Values) -> tuple[list[Any], list[Any]]:
        """The rates and the next latches. A limiter that has caught up slides along its input."""
        rates, kept = [], []
        for name, node in self.system.elements("rate_limit").items():
            u, rate = (self.value(arg, values) for arg in node.args)
            rates.append(rate * self._decided(name, u - values[name], Switch(node.line)))
            kept.append(ca.if_else(self.is_priming, u - self.limited[name], self.latches[name][0]))
        return rates, kept

    def _turning(self, given: Values, rates: Any, lengths: Any, held: Values) -> Any:
        """The rate of each guard. This adds the switches at which a valve's input turns round."""
        moving = ca.vertcat(given["time"], given["states"], given["past"])

        def change(values: Any, past_rates: Any) -> Any:
            return (
                ca.densify(ca.jtimes(values, moving, ca.vertcat(1, rates, past_rates)))
                if values.numel()
                else values
            )

        past_rates = given["past_slopes"] * (1 - change(lengths, given["past_slopes"]))
        turning = [change(column(self.guards[key] for key in self.modes), past_rates)]
        for name, node in self.system.elements("backlash", "stiction").items():
            if self.switching.flows(node.args[0]):
                u, slack = (self.value(arg, held) for arg in node.args[:2])
                guard = change(u, past_rates) * self.sample_time - _STILL * (ca.fabs(u) + slack)
                self._decided((name, "turn"), guard, Switch(node.line, is_turn=True))
                turning.append(0)
        return column(turning)

    def modes_of(self) -> Modes:
        system, held = self.system, self.solve()
        limited, kept = self._limiters(held)
        rates, delays = column([*self.rates(held), *limited]), system.elements("delay").values()
        kept += [
            each
            for name, node in system.elements(*LATCHES).items()
            for each in self._latch(name, node, held)[1]
        ]
        fed, lengths = (column(self.value(node.args[i], held) for node in delays) for i in range(2))
        for node in system.elements("pid", "root").values():
            for arg in node.args:
                self.value(arg, held)  # the switches in these are located too
        given = self.arguments()
        given["states"] = column([given["states"], *self.limited.values()])
        given["past_slopes"] = ca.SX.sym("past_slopes", len(delays))

        turning = self._turning(given, rates, lengths, held)
        guards = column(self.guards[key] for key in self.modes)
        moved = self.moved(held, self.solve(held) if self.memory else held)
        given["latches"] = column(each for latch in self.latches.values() for each in latch)
        given |= {"modes": column(self.modes.values()), "flags": column(self.flags)}

        def function(name: str, **results: Any) -> Any:
            return ca.Function(
                name, [*given.values()], [*results.values()], [*given], [*results], {"cse": True}
            )

        signals = column(held[name] for name in system.signals)
        rate = function(
            "rate",
            rates=rates,
            fed=fed,
            guards=guards,
            turning=turning,
            signals=signals,
            kept=column(kept),
        )
        return Modes(
            system,
            self.sample_time,
            *self._classify(rate, guards),
            self.blocks if self.kept_roots else [],
            rate,
            function("move", moved=moved),
            function("newton", **self.newton),
            function("measure", lengths=lengths),
            function("everything", values=column(held[name] for name in system.formulas)),
        )

    def _classify(self, rate: Any, guards: Any) -> tuple[list[Switch], list[list[int]]]:
        def links(result: str, argument: str) -> list[tuple[int, int]]:
            pattern = rate.jac_sparsity(rate.index_out(result), rate.index_in(argument))
            return list(zip(*pattern.get_triplet(), strict=True))

        switches, time = list(self.switches.values()), self.clock
        steering = {j for j, cause in links("turning", "modes") if j == cause}
        clocked = {j for j, _ in links("guards", "time") if not ca.is_linear(guards[j], time)}
        fed_back = {j for argument in ("states", "past") for j, _ in links("guards", argument)}
        followers: list[list[int]] = [[] for _ in switches]
        for j, cause in links("guards", "modes"):
            if j != cause and not switches[j].is_turn:
                followers[cause].append(j)
        return [
            each._replace(
                can_slide=j in steering and not each.is_latched,
                is_clocked=j in clocked,
                is_fed_back=j in fed_back,
            )
            for j, each in enumerate(switches)
        ], followers
