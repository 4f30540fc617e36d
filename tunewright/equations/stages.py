"""Write out equations that have an index, one for each stage. The name of a stage's signal is as `x[3]`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tunewright.base import limits
from tunewright.base.errors import CaseError, Key
from tunewright.equations.evaluate import evaluate
from tunewright.equations.syntax import Equation, Node, named, number, parse_equations, parse_expression
from tunewright.equations.words import DYNAMIC

Scope = Mapping[str, int]  # the value of each index


def family_of(name: str) -> str:
    """x for x[3]."""
    return name.partition("[")[0]


@lru_cache(maxsize=32)
def counting_names(text: str, key: Key) -> frozenset[str]:
    """The names in indices and ranges. Those that are parameters fix which equations there are."""
    parts = (
        part
        for equation in parse_equations(text, key)
        for node in (equation.left, equation.right, *equation.ranges)
        for part in node.walk()
    )
    return frozenset(name for part in parts if part.kind in ("index", "range") for name in part.names())


def parse_formula(text: str, key: Key, parameters: Mapping[str, float] | None = None) -> Node:
    """One expression with no memory, as in a start value or a money measure. `parameters` may count stages."""
    node = parse_expression(text, key)
    for part in node.walk():
        if part.kind in (*DYNAMIC, "der"):
            raise CaseError(f"{part.kind}() belongs in the plant's equations, not here.", key)
    return Stages(parameters or {}, key).write_out([Equation(number(0, 1), node, 1)])[0].right


class Stages:
    def __init__(self, sizes: Mapping[str, float], key: Key) -> None:
        self.sizes, self.key, self.spent = sizes, key, 0

    def write_out(self, equations: Sequence[Equation]) -> list[Equation]:
        for each in equations:
            self.spend(self.estimate((each.left, each.right), each.ranges, {}), each.line)
        self.spent = 0  # the estimate looks at the ends of a range alone, so the work is counted again
        return [
            Equation(self.expand(each.left, scope), self.expand(each.right, scope), each.line)
            for each in equations
            for scope in self.scopes(each.ranges, {})
        ]

    def spend(self, terms: int, line: int) -> None:
        self.spent += terms
        if self.spent > limits.EQUATION_TERMS:
            cause = f"with every stage written out, there are more than the limit of {limits.EQUATION_TERMS:,} terms."
            raise CaseError(cause, self.key, line)

    def estimate(self, nodes: Sequence[Node], ranges: Sequence[Node], scope: Scope) -> int:
        if ranges:
            values = self.values_of(ranges[0], scope)
            middle = {ranges[0].name: values[len(values) // 2]} if values else {}
            return len(values) and len(values) * self.estimate(nodes, ranges[1:], {**scope, **middle})
        return sum(
            self.estimate(node.args[:1], node.args[1:], scope)
            if node.kind == "sum"
            else 1 + (node.kind != "index") * self.estimate(node.args, (), scope)
            for node in nodes
        )

    def values_of(self, span: Node, scope: Scope) -> range:
        first, last = (self.whole(end, scope) for end in span.args)
        if last - first >= limits.STAGES:
            cause = f"the range {first:g}..{last:g} has more than the limit of {limits.STAGES:,} stages."
            raise CaseError(cause, self.key, span.line)
        return range(first, last + 1)

    def scopes(self, ranges: Sequence[Node], scope: Scope) -> Iterator[Scope]:
        if not ranges:
            yield scope
            return
        for value in self.values_of(ranges[0], scope):
            self.spend(1, ranges[0].line)
            yield from self.scopes(ranges[1:], {**scope, ranges[0].name: value})

    def fixed_value(self, node: Node, scope: Scope) -> float | None:
        """If the indices and the counts of stages settle it."""
        known = {**self.sizes, **scope}
        for part in node.walk():
            if part.kind in (*DYNAMIC, "der", "sum", "index") or (
                part.kind == "name" and part.name not in known
            ):
                return None
        with np.errstate(all="ignore"):
            return float(evaluate(node, {name: np.float64(known[name]) for name in node.names()}))

    def whole(self, node: Node, scope: Scope) -> int:
        if node.kind == "name" and node.name in scope:
            return scope[node.name]
        if (value := self.fixed_value(node, scope)) is None:
            strange = [name for name in node.names() if name not in scope and name not in self.sizes]
            what = (
                f"'{strange[0]}' is neither an index nor a parameter"
                if strange
                else "this is not that simple"
            )
            cause = f"an index or a range takes whole numbers, indices and parameters, and {what}."
            raise CaseError(cause, self.key, node.line)
        if not value.is_integer():
            raise CaseError(f"an index or a range must be whole, and this is {value:g}.", self.key, node.line)
        return int(value)

    def expand(self, node: Node, scope: Scope) -> Node:
        self.spend(bool(scope), node.line)
        match node.kind:
            case "name" if node.name in scope:
                return number(scope[node.name], node.line)
            case "index":
                return named(
                    f"{node.name}[{','.join(str(self.whole(each, scope)) for each in node.args)}]", node.line
                )
            case "sum":
                terms = [self.expand(node.args[0], inner) for inner in self.scopes(node.args[1:], scope)]
                return Node("chain", node.line, (number(0, node.line), *terms), ("+",) * len(terms))
            case "where" if scope and (holds := self.fixed_value(node.args[0], scope)) is not None:
                # The other branch may name a stage that does not exist, as x[i-1] does on the first.
                return self.expand(node.args[1 if holds else 2], scope)
        return replace(node, args=tuple(self.expand(arg, scope) for arg in node.args)) if node.args else node
