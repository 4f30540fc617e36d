"""Which parts of a system switch between samples, and so must be located in time."""

from collections.abc import Hashable
from functools import lru_cache

from tunewright.equations.syntax import Node
from tunewright.equations.system import System
from tunewright.equations.words import DYNAMIC, LATCHING

_STEPWISE = ("compare", "floor", "sign", "and", "or", "not")  # their value moves only by jumps
_JUMPING = ("compare", "floor", "sign", "mod")
_SMOOTH_ELEMENTS = ("tf", "delay", "rate_limit")
_ALIAS_DEPTH = 3  # formulas that are looked through, to see that e > 0 and y < r are one switch

Terms = dict[Hashable, float]


class Switching:
    def __init__(self, system: System) -> None:
        self.system = system
        self._flowing = {"time", *system.rates, *system.elements(*_SMOOTH_ELEMENTS)}
        self._flowing |= system.elements("root").keys() - system.held
        self._clocked, self._wavy = {"time"}, set[str]()
        for name, node in system.formulas.items():
            if node.kind not in ("pid", "sampled", "hysteresis", "root") and self.flows(node):
                self._flowing.add(name)
            if node.kind not in (*DYNAMIC, "root") and self.is_clocked(node):
                self._clocked.add(name)
            if node.kind not in (*DYNAMIC, "root") and self._is_wavy(node):
                self._wavy.add(name)
        parts = [
            part for node in (system.formulas | system.rates).values() for part in node.walk() if part.args
        ]
        # One corner in time makes a ramp, which no step can miss. Two can make a narrow peak.
        corners = [part for part in parts if self.is_corner(part)]
        self.has_switches = (
            any(map(self.is_switch, parts)) or len(corners) > 1 or any(map(self._cuts_a_peak, corners))
        )
        self.has_linear_roots = self._has_linear_roots()
        # Whether the fixed steps of the compiled loop cannot do it.
        self.needs_events = (
            self.has_switches
            or not self.has_linear_roots
            or bool(system.elements(*LATCHING))
            or any(map(system.is_varying, system.elements("delay").values()))
        )

    def flows(self, node: Node) -> bool:
        """Whether it can change gradually, between samples and switches."""
        if node.kind == "name":
            return node.name in self._flowing
        return node.kind not in _STEPWISE and any(map(self.flows, node.args[node.kind == "where" :]))

    def is_clocked(self, node: Node) -> bool:
        """Whether it is a function of the time itself, so that no state gives warning of what it will do."""
        return not self._clocked.isdisjoint(node.names())

    def is_corner(self, node: Node) -> bool:
        """One that is worth locating."""
        return node.kind in ("abs", "min", "max", "clip") and (
            self.is_clocked(node) or self._cuts_a_peak(node)
        )

    def _cuts_a_peak(self, corner: Node) -> bool:
        return corner.kind != "abs" and any(map(self._is_wavy, corner.args))

    def _is_wavy(self, node: Node) -> bool:
        """Whether it can rise and fall again while what it is made of moves one way."""
        is_square = node.marks == ("**",) and node.args[1].kind == "number" and node.args[1].value % 2 == 0
        if (is_square or node.kind in ("sin", "cos", "abs")) and self.flows(node.args[0]):
            return True
        return node.name in self._wavy or any(map(self._is_wavy, node.args))

    def is_switch(self, node: Node) -> bool:
        if node.kind == "table":
            ys = [each.value for each in node.args[2].args if each.kind == "number"]
            is_one_way = len(ys) == len(node.args[2].args) and ys in (sorted(ys), sorted(ys, reverse=True))
            x = node.args[0]
            return self.is_clocked(x) or (self.flows(x) and (self._is_wavy(x) or not is_one_way))
        return node.kind in _JUMPING and any(map(self.flows, node.args))

    def _has_linear_roots(self) -> bool:
        degrees = dict.fromkeys(self.system.elements("root"), 1)

        def degree(node: Node) -> int:
            if node.kind == "name":
                return degrees.get(node.name, 0)
            found = [degree(arg) for arg in node.args]
            if node.kind in ("negate", "root") or (node.kind == "chain" and node.marks[0] in "+-"):
                return max(found)
            if node.kind == "chain" and node.marks[0] != "**":
                return sum(
                    each * (1 + (mark == "/"))
                    for mark, each in zip("*" + "".join(node.marks), found, strict=True)
                )
            if node.kind in ("tf", "delay"):
                is_direct = node.kind == "delay" or len(node.args[1].args) == len(node.args[2].args)
                return max(found[0] * is_direct, 2 * any(found[1:]))
            return 2 * any(found)

        for name, node in self.system.formulas.items() if degrees else ():
            degrees.setdefault(name, min(2, degree(node)))
        return all(degree(node) <= 1 for node in self.system.elements("root").values())

    def surface(self, a: Node, b: Node) -> tuple[Hashable, float]:
        """A name for where a equals b, the same however that is written; and the sign of a - b on its upper side."""
        terms: Terms = {}
        self._gather(a, 1.0, terms, _ALIAS_DEPTH)
        self._gather(b, -1.0, terms, _ALIAS_DEPTH)
        listed = sorted((str(atom), factor) for atom, factor in terms.items() if factor) or [("", 1.0)]
        first = listed[0][1]
        return tuple((atom, f"{factor / first:.12g}") for atom, factor in listed), 1.0 if first > 0 else -1.0

    def _gather(self, node: Node, factor: float, terms: Terms, depth: int) -> None:
        formula = self.system.formulas.get(node.name) if node.kind == "name" and depth else None
        if formula and formula.kind in ("name", "number", "negate", "chain"):
            self._gather(formula, factor, terms, depth - 1)
        elif node.kind == "negate":
            self._gather(node.args[0], -factor, terms, depth)
        elif node.kind == "chain" and node.marks[0] in "+-":
            for mark, arg in zip(("+", *node.marks), node.args, strict=True):
                self._gather(arg, factor if mark == "+" else -factor, terms, depth)
        elif node.marks == ("*",) and node.args[0].kind == "number":
            self._gather(node.args[1], factor * node.args[0].value, terms, depth)
        else:
            atom, size = ("~", node.value) if node.kind == "number" else (shape_of(node), 1.0)
            terms[atom] = terms.get(atom, 0.0) + factor * size


def shape_of(node: Node) -> Hashable:
    """The same for the same expression on any line."""
    return node.name or (node.kind, node.value, node.marks, *map(shape_of, node.args))


@lru_cache(maxsize=32)
def switching_of(system: System) -> Switching:
    return Switching(system)
