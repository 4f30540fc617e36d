"""Parse equations. The grammar is the whitelist: nothing a user writes is ever executed."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, NoReturn

from tunewright.base import limits
from tunewright.base.errors import CaseError, Key, suggest
from tunewright.equations.words import FUNCTIONS

NAME = r"[^\W\d]\w*"
STAGE_NAME = rf"{NAME}(?:\[-?[0-9]+(?:,-?[0-9]+)*\])?"  # as x or x[3]
_TOKEN = re.compile(
    rf"(?P<skip>[^\S\n]+|#[^\n]*)|(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<mark>\*\*|\.\.|[<>=!]=|[-+*/^<>=(),\[\]\n])|(?P<bad>.)"
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# What is written so elsewhere, and how it is written here.
_HABITS = {
    ",": " Write decimals with a point.",
    "'": " Write a rate of change as der(y).",
    "ln": " The natural logarithm is log(x).",
    **dict.fromkeys(("if", "then", "else", "?"), " Write a choice as where(condition, a, b)."),
    **dict.fromkeys((":", "for"), " Write stages as: x[i] = … for i in 1..3."),
    **dict.fromkeys(("&", "|", "!"), " Write and, or, not."),
}
_LISTS = ("num", "den", "xs", "ys")


@dataclass(frozen=True, slots=True)
class Node:
    """`kind` is number, name, list, negate, chain, compare, and, or, not, absent, or a function's name.

    Until stages are written out there are also index, range, sum and der; once equations are solved, root.
    A chain such as a + b - c is one node, so a long sum does not nest.
    """

    kind: str
    line: int
    args: tuple["Node", ...] = ()
    marks: tuple[str, ...] = ()
    name: str = ""
    value: float = 0.0

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.args))

    def names(self) -> list[str]:
        return [node.name for node in self.walk() if node.kind == "name"]

    def argument(self, slot: str) -> "Node":
        return self.args[FUNCTIONS[self.kind].arguments.index(slot)]

    def has(self, slot: str) -> bool:
        return self.argument(slot).kind != "absent"


def named(name: str, line: int) -> Node:
    return Node("name", line, name=name)


def number(value: float, line: int) -> Node:
    return Node("number", line, value=value)


def joined(first: Node, mark: str, second: Node) -> Node:
    return Node("chain", first.line, (first, second), (mark,))


class Equation(NamedTuple):
    left: Node
    right: Node
    line: int
    ranges: tuple[Node, ...] = ()  # each has its index as its name, and its two ends as its arguments


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


@lru_cache(maxsize=32)
def parse_equations(text: str, key: Key) -> tuple[Equation, ...]:
    return tuple(_Parser(text, key).equations())


def parse_expression(text: str, key: Key) -> Node:
    parser = _Parser(text.replace("\n", " "), key)
    node = parser.expression()
    parser.expect("\n")
    return node


class _Parser:
    def __init__(self, text: str, key: Key) -> None:
        self.key, self.position, self.depth = key, 0, 0
        if len(text) > limits.EQUATION_CHARACTERS:
            self.fail(f"the text is longer than the limit of {limits.EQUATION_CHARACTERS:,} characters.", 0)
        self.tokens = list(self.tokenise(text))

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        raise CaseError(cause, self.key, self.next.line if line is None else line)

    def tokenise(self, text: str) -> Iterator[_Token]:
        line = 1
        opened: list[int] = []
        for match in _TOKEN.finditer(text):
            kind, word = match.lastgroup or "", match.group()
            if kind == "bad":
                self.fail(
                    f"the character {word!r} is not allowed; equations are arithmetic, not code.{_HABITS.get(word, '')}",
                    line,
                )
            if word in ("(", "["):
                opened.append(line)
            elif word in (")", "]") and opened:
                opened.pop()
            if kind != "skip" and not (word == "\n" and opened):
                yield _Token(kind, "**" if word == "^" else word, line)
            line += word == "\n"
        if opened:
            self.fail("a bracket opened here is never closed.", opened[0])
        yield _Token("mark", "\n", line)
        yield _Token("end", "", line)

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, text: str) -> bool:
        found = self.next.text == text
        self.position += found
        return found

    def unexpected(self, wanted: str) -> NoReturn:
        found = "the end of the line" if self.next.text in ("\n", "") else f"'{self.next.text[:40]}'"
        hint = _HABITS.get(self.next.text) or _HABITS.get(self.tokens[self.position - 1].text, "")
        self.fail(f"expected {wanted} but found {found}.{hint}")

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.unexpected("an operator or the end of the line" if text == "\n" else f"'{text}'")

    def equations(self) -> Iterator[Equation]:
        while self.next.kind != "end":
            if self.accept("\n"):
                continue
            line, left = self.next.line, self.expression()
            if not self.accept("="):
                self.unexpected(f"'=' after '{left.name}'" if left.kind == "name" else "'='")
            right, ranges = self.expression(), self.ranges()
            self.expect("\n")
            yield Equation(left, right, line, ranges)

    def ranges(self) -> tuple[Node, ...]:
        found = []
        while self.accept("for"):
            if self.next.kind != "name":
                self.unexpected("the name of an index, as in 'for i in 1..N',")
            index = self.take()
            self.expect("in")
            first = self.arithmetic(1)
            self.expect("..")
            found.append(Node("range", index.line, (first, self.arithmetic(1)), name=index.text))
            if len(found) > limits.INDICES:
                self.fail(f"more than the limit of {limits.INDICES} indices.")
        return tuple(found)

    def expression(self, word: str = "or") -> Node:
        args = []
        while True:
            args.append(self.expression("and") if word == "or" else self.denial())
            if not self.accept(word):
                return Node(word, args[0].line, tuple(args)) if len(args) > 1 else args[0]

    def denial(self) -> Node:
        """`not` is an operator only where a name could not stand."""
        line, count = self.next.line, 0
        while self.next.text == "not" and (
            (after := self.tokens[self.position + 1]).kind in ("name", "number") or after.text == "("
        ):
            count += self.accept("not")
        node = self.arithmetic(0)
        for _ in range(count and 2 - count % 2):
            node = Node("not", line, (node,))
        return node

    def arithmetic(self, level: int) -> Node:
        marks = (_COMPARISONS, ("+", "-"), ("*", "/"))[level]
        args, used = [], []
        while True:
            args.append(self.signed() if level == 2 else self.arithmetic(level + 1))
            if self.next.text not in marks:
                break
            used.append(self.take().text)
        kind = "chain" if level else "compare"
        return Node(kind, args[0].line, tuple(args), tuple(used)) if used else args[0]

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > limits.EQUATION_NESTING:
            self.fail(f"the expression is nested deeper than the limit of {limits.EQUATION_NESTING}.")
        line = self.next.line
        if self.accept("-"):
            node = Node("negate", line, (self.signed(),))
        elif self.accept("+"):
            node = self.signed()
        else:
            node = self.atom()
            if self.accept("**"):
                node = Node("chain", line, (node, self.signed()), ("**",))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if self.accept("("):
            node = self.expression()
            self.expect(")")
            return node
        if self.next.kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        token = self.take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail(f"the number {token.text[:40]} is too large.", token.line)
            return Node("number", token.line, value=float(token.text))
        if self.accept("("):
            return self.operator_call(token) if token.text in ("der", "sum") else self.call(token)
        if self.accept("["):
            return Node("index", token.line, tuple(self.items()), name=token.text)
        if token.text == "pi":
            return Node("number", token.line, value=math.pi)
        return Node("name", token.line, name=token.text)

    def operator_call(self, word: _Token) -> Node:
        inside = (self.expression(), *(self.ranges() if word.text == "sum" else ()))
        if word.text == "sum" and len(inside) == 1:
            self.fail("write a sum as sum(x[i] for i in 1..N).", word.line)
        self.expect(")")
        return Node(word.text, word.line, inside)

    def require_function(self, name: str, line: int) -> None:
        if name not in FUNCTIONS and name not in _HABITS and "Did you" not in suggest(name, FUNCTIONS):
            self.fail(f"unknown function '{name}'. To multiply, write {name}*(…).", line)
        if name not in FUNCTIONS:
            self.fail(f"unknown function '{name}'.{_HABITS.get(name) or suggest(name, FUNCTIONS)}", line)

    def call(self, function: _Token) -> Node:
        name, line = function.text, function.line
        self.require_function(name, line)
        signature, usage = FUNCTIONS[name].arguments, FUNCTIONS[name].usage(name)
        given: dict[str, Node] = {}
        while not self.accept(")"):
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                slot = self.take().text
                self.expect("=")
                if slot not in signature:
                    self.fail(f"{usage} has no argument '{slot}'.{suggest(slot, signature)}")
            elif len(given) < len(signature):
                slot = signature[len(given)]
            elif name in ("min", "max"):
                slot = str(len(given))
            else:
                self.fail(f"too many arguments for {usage}.")
            if slot in given:
                self.fail(f"'{slot}' is given twice in {usage}.")
            given[slot] = self.listed(name) if slot in _LISTS else self.expression()
            if not self.accept(",") and self.next.text != ")":
                self.unexpected("',' or ')'")
        for slot, default in FUNCTIONS[name].defaults.items():
            given.setdefault(slot, Node("absent", line) if default is None else number(default, line))
        if missing := [slot for slot in signature if slot not in given]:
            self.fail(f"{usage} needs '{missing[0]}'.", line)
        return Node(name, line, (*(given.pop(slot) for slot in signature), *given.values()))

    def items(self) -> list[Node]:
        items = [self.expression()]
        while self.accept(",") and self.next.text != "]":
            items.append(self.expression())
        self.expect("]")
        return items

    def listed(self, function: str) -> Node:
        line = self.next.line
        if not self.accept("["):
            self.unexpected(f"a list of {'coefficients' if function == 'tf' else 'points'} such as [5, 1]")
        items = self.items()
        if function != "tf":
            return Node("list", line, tuple(items))
        if len(items) > limits.TRANSFER_ORDER + 1:
            self.fail(f"tf() is of higher order than the limit of {limits.TRANSFER_ORDER}.", line)
        while len(items) > 1 and items[0].kind == "number" and items[0].value == 0:
            del items[0]
        return Node("list", line, tuple(items))
