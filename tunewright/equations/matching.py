"""Find which unknown each equation settles, and solve the equation for it."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

from tunewright.base.errors import CaseError, Key, suggest
from tunewright.equations.stages import family_of
from tunewright.equations.syntax import Equation, Node, joined, named, number

_OPPOSITE = {"+": "-", "-": "+", "*": "/", "/": "*"}
_DEEPEST = 4  # formulas within formulas under der()
_MOST_FACTORS = 8  # in a product under der(), whose expansion doubles with each


def rate_name(state: str) -> str:
    return f"der({state})"


def signal_of(unknown: str) -> str:
    """x for der(x), and any other name as it is."""
    return unknown[4:-1] if unknown.startswith("der(") else unknown


class Rates:
    """Makes each der(x) a name. der() of a sum, product or quotient is expanded, through the formulas in it."""

    def __init__(self, equations: Sequence[Equation], parameters: Collection[str], key: Key) -> None:
        self.parameters, self.key = parameters, key
        parts = (part for each in equations for side in each[:2] for part in side.walk())
        states = {part.args[0].name for part in parts if part.kind == "der"}
        self.formulas = {
            e.left.name: e.right for e in equations if e.left.kind == "name" and e.left.name not in states
        }

    def named(self, node: Node) -> Node:
        if node.kind == "der":
            inside = node.args[0]
            return (
                named(rate_name(inside.name), node.line) if inside.kind == "name" else self._rate(inside, 0)
            )
        return replace(node, args=tuple(map(self.named, node.args))) if node.args else node

    def _is_constant(self, node: Node) -> bool:
        return all(name in self.parameters for name in node.names())

    def _rate(self, node: Node, depth: int) -> Node:
        if self._is_constant(node):
            return number(0, node.line)
        if node.kind == "name" and depth < _DEEPEST:
            formula = self.formulas.get(node.name)
            return self._rate(formula, depth + 1) if formula else named(rate_name(node.name), node.line)
        if node.kind == "negate" or (node.kind == "chain" and node.marks[0] in "+-"):
            return replace(node, args=tuple(self._rate(arg, depth) for arg in node.args))
        if node.marks == ("**",) and self._is_constant(power := node.args[1]):
            lower = joined(node.args[0], "**", joined(power, "-", number(1, node.line)))
            return joined(joined(power, "*", lower), "*", self._rate(node.args[0], depth))
        if node.kind != "chain" or node.marks[0] == "**" or len(node.args) > _MOST_FACTORS:
            cause = "der() takes a name, or sums, products and powers of names. Give this a name, and write der() of that."
            raise CaseError(cause, self.key, node.line)
        value, rate = node.args[0], self._rate(node.args[0], depth)
        for mark, factor in zip(node.marks, node.args[1:], strict=True):
            change = joined(value, "*", self._rate(factor, depth))
            if mark == "/":
                change = joined(change, "/", joined(factor, "*", factor))
            value, rate = (
                joined(value, mark, factor),
                joined(joined(rate, mark, factor), "+" if mark == "*" else "-", change),
            )
        return rate


class Matching:
    """`roles` says what each name is that the equations may not define; `lifted` are the elements they call."""

    def __init__(
        self, equations: Sequence[Equation], roles: Mapping[str, str], lifted: Mapping[str, Node], key: Key
    ) -> None:
        self.equations, self.roles, self.key = equations, roles, key
        self.nodes = [*(side for each in equations for side in (each.left, each.right)), *lifted.values()]
        self.first_lines: dict[str, int] = {}
        for part in (part for node in self.nodes for part in node.walk() if part.kind == "name"):
            self.first_lines.setdefault(part.name, part.line)
        self.states = {signal_of(name) for name in self.first_lines if signal_of(name) != name}
        for name in sorted(self.states & roles.keys()):
            self.fail(
                f"'{name}' is already {roles[name]}, so it has no der(). For a filtered rate, use tf({name}, [1, 0], [1, 1]).",
                self.first_lines[rate_name(name)],
            )
        known = {*roles, *lifted, *self.states}
        self.unknowns = [name for name in self.first_lines if name not in known]
        self.options = [
            sorted(
                (
                    name
                    for name in dict.fromkeys([*each.left.names(), *each.right.names()])
                    if name not in known
                ),
                key=lambda name: signal_of(name) == name,
            )
            for each in equations
        ]
        self.settles: dict[int, str] = {}
        self.settled_by: dict[str, int] = {}

    def fail(self, cause: str, line: int) -> NoReturn:
        raise CaseError(cause, self.key, line)

    def solve(self) -> dict[str, Node]:
        """Each unknown's formula, in the order of the equations. One that has none is a `root` of its residual."""
        for i, each in enumerate(self.equations):
            if (
                each.left.kind == "name"
                and each.left.name in self.options[i]
                and each.left.name not in self.settled_by
            ):
                self.settles[i], self.settled_by[each.left.name] = each.left.name, i
        spare = [i for i in range(len(self.equations)) if i not in self.settles and not self.find_unknown(i)]
        if spare:
            self.refuse_equation(self.equations[spare[0]])
        if left_over := [name for name in self.unknowns if name not in self.settled_by]:
            self.refuse_unknown(left_over[0])
        return {self.settles[i]: _solved(each, self.settles[i]) for i, each in enumerate(self.equations)}

    def find_unknown(self, first: int) -> bool:
        """Give this equation an unknown, by moving as few of the others on to another as will do."""
        reached_from: dict[str, int] = {}
        pending = deque([first])
        while pending:
            i = pending.popleft()
            for name in (name for name in self.options[i] if name not in reached_from):
                reached_from[name] = i
                if name in self.settled_by:
                    pending.append(self.settled_by[name])
                    continue
                while name:
                    i = self.settled_by[name] = reached_from[name]
                    self.settles[i], name = name, self.settles.get(i, "")
                return True
        return False

    def refuse_equation(self, equation: Equation) -> NoReturn:
        name = equation.left.name if equation.left.kind == "name" else ""
        if name in self.roles:
            self.fail(f"'{name}' is already {self.roles[name]}.", equation.line)
        if (other := self.settled_by.get(name, self.settled_by.get(rate_name(name)))) is not None:
            first, second = sorted((self.equations[other].line, equation.line))
            self.fail(f"'{signal_of(name)}' is already defined on line {first}.", second)
        self.fail(
            "this equation has no unknown left: the others settle all that is in it. If it ties states together, "
            "drop the der() of one of them.",
            equation.line,
        )

    def refuse_unknown(self, name: str) -> NoReturn:
        line, known = self.first_lines[name], [*self.roles, *map(signal_of, self.settled_by)]
        if signal_of(name) != name:
            self.fail(
                f"no equation gives {name}. Only a state has a der(), and each state needs its own equation.",
                line,
            )
        if stages := [other for other in known if "[" in other and family_of(other) == family_of(name)]:
            self.fail(
                f"there is no equation for '{name}'. Those that have one include {stages[0]} and {stages[-1]}.",
                line,
            )
        if name.startswith("d") and "dt" in self.first_lines:
            self.fail(
                f"unknown name '{name}'. Write a rate of change as der({name[1:] if name != 'dt' else 'y'}).",
                line,
            )
        self.fail(f"unknown name '{name}'.{suggest(name, known)}", line)


def _solved(equation: Equation, unknown: str) -> Node:
    """Rearranged if the unknown stands once, under nothing but + - * and /."""
    left, right = equation.left, equation.right
    if left.kind == "name" and left.name == unknown:
        return replace(right, line=equation.line)
    root = Node("root", equation.line, (joined(left, "-", right),))
    if root.names().count(unknown) > 1:
        return root
    side, other = (left, right) if unknown in left.names() else (right, left)
    while side.kind != "name":
        if side.kind == "negate":
            side, other = side.args[0], Node("negate", side.line, (other,))
            continue
        if side.kind != "chain" or side.marks[0] == "**":
            return root
        is_sum = side.marks[0] in "+-"
        terms = list(zip(("+" if is_sum else "*", *side.marks), side.args, strict=True))
        mark, side = terms.pop(next(i for i, (_, arg) in enumerate(terms) if unknown in arg.names()))
        other = Node(
            "chain", side.line, (other, *(arg for _, arg in terms)), tuple(_OPPOSITE[m] for m, _ in terms)
        )
        if mark in "-/":
            other = joined(number(0 if is_sum else 1, side.line), mark, other)
    return replace(other, line=equation.line)
