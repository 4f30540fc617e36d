"""Check a set of equations and put it in the order of computation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from tunewright.base.errors import CaseError, Key, suggest
from tunewright.equations.matching import Matching, Rates, signal_of
from tunewright.equations.ordering import dependents, needs_now, order_formulas, spread
from tunewright.equations.stages import Stages, counting_names, family_of
from tunewright.equations.syntax import Equation, Node, named, parse_equations
from tunewright.equations.words import DYNAMIC, LATCHING, RESERVED

_NEVER_HELD = ("tf", "delay", "sampled", "rate_limit")


@dataclass(frozen=True, eq=False)
class System:
    """Each element with memory is lifted into a formula of its own, under a name such as `pid#3`."""

    key: Key
    parameters: tuple[str, ...]
    inputs: tuple[str, ...]
    signals: tuple[str, ...]  # what the equations define, as written
    rates: dict[str, Node]
    formulas: dict[str, Node]  # in the order of computation
    recycles: frozenset[str]  # delays and the like whose input depends on their own output
    held: frozenset[str]  # constant between samples
    constants: frozenset[str]  # functions of the parameters alone
    sizes: dict[str, float] = field(default_factory=dict)  # the parameters that count stages

    def elements(self, *kinds: str) -> dict[str, Node]:
        return {name: node for kind in kinds for name, node in self.formulas.items() if node.kind == kind}

    @property
    def is_static(self) -> bool:
        return not self.rates and not any(node.kind in DYNAMIC for node in self.formulas.values())

    def stages_of(self, name: str) -> list[str]:
        """The signal of this name; or else those of its stages."""
        return self._stages.get(name, [])

    @cached_property
    def _stages(self) -> dict[str, list[str]]:
        families: dict[str, list[str]] = {}
        for name in self.signals:
            families.setdefault(family_of(name), []).append(name)
        return families | {name: [name] for name in self.signals}

    def line_of(self, name: str) -> int:
        return (self.rates[name] if name in self.rates else self.formulas[name]).line

    def sources(self, names: Iterable[str]) -> set[str]:
        """These names, and all that they depend on, now or through the past."""
        return spread({name: node.names() for name, node in (self.formulas | self.rates).items()}, names)

    def is_varying(self, delay: Node) -> bool:
        return not self.constants.issuperset(delay.argument("length").names())

    def label(self, element: str) -> str:
        """The signal that an element stands in, such as u in u = pid(…)."""
        users = [name for name, node in (self.formulas | self.rates).items() if element in node.names()]
        if len(users) == 1 and "#" not in users[0]:
            siblings = [
                n
                for n in (self.formulas | self.rates)[users[0]].names()
                if n.startswith(element.split("#")[0] + "#")
            ]
            if len(siblings) == 1:
                return users[0]
        return f"{element.split('#')[0]} {element.split('#')[1]} on line {self.formulas[element].line}"

    def state_label(self, index: int) -> str:
        """A state as the user knows it, with its line."""
        lags = [name for name, node in self.elements("tf").items() for _ in node.args[2].args[1:]]
        name = [*self.rates, *lags, *self.elements("rate_limit")][index]
        shown = name if name in self.rates else self.label(name)
        return shown if " " in shown else f"'{shown}' on equation line {self.line_of(name)}"

    def is_held(self, node: Node) -> bool:
        return self.held.issuperset(node.names())


def check_names(node: Node, known: Iterable[str], key: Key, with_line: bool = False) -> None:
    for part in node.walk():
        if part.kind == "name" and part.name not in known:
            hint = suggest(part.name, (name for name in known if "#" not in name))
            raise CaseError(f"unknown name '{part.name}'.{hint}", key, part.line if with_line else None)


def system_for(
    text: str, parameters: Mapping[str, float], inputs: Iterable[str], guessed: Iterable[str], key: Key
) -> System:
    """`guessed` are the names that have a start value."""
    sizes = tuple(
        (name, parameters[name]) for name in sorted(counting_names(text, key)) if name in parameters
    )
    return _build_system(text, tuple(parameters), tuple(inputs), sizes, frozenset(guessed), key)


@lru_cache(maxsize=32)
def _build_system(
    text: str,
    parameters: tuple[str, ...],
    inputs: tuple[str, ...],
    sizes: tuple[tuple[str, float], ...],
    guessed: frozenset[str],
    key: Key,
) -> System:
    roles = dict.fromkeys(RESERVED[:2], "a reserved word")
    roles |= dict.fromkeys(parameters, "a parameter") | dict.fromkeys(inputs, "an input")
    lifted: dict[str, Node] = {}
    equations = []
    written = Stages(dict(sizes), key).write_out(parse_equations(text, key))
    ders = Rates(written, parameters, key)
    for each in written:
        if each.left.kind == "name" and each.left.name in RESERVED:
            raise CaseError(f"'{each.left.name}' is already a reserved word.", key, each.line)
        sides = (_lift(ders.named(side), lifted, key) for side in each[:2])
        equations.append(Equation(next(sides), next(sides), each.line))
    if not equations:
        raise CaseError("there are no equations. Write one a line, such as der(y) = (u - y)/10.", key)
    solved = Matching(equations, roles, lifted, key).solve()
    rates, formulas = _part(solved, lifted)
    with_guesses = {name for name in formulas if name in guessed or family_of(name) in guessed}
    formulas, recycles = order_formulas(formulas, with_guesses, key)

    continuous = {name: node for name, node in formulas.items() if node.kind != "pid"}
    moving = dependents(
        continuous, ["time", *rates, *(n for n in formulas if formulas[n].kind in _NEVER_HELD)]
    )
    changing = dependents(
        formulas, [*moving, *inputs, *(n for n in formulas if formulas[n].kind in (*DYNAMIC, "root"))]
    )
    held, constants = (
        frozenset({*parameters, *inputs, *formulas} - moving),
        frozenset({*parameters, *formulas} - changing),
    )
    signals = tuple(map(signal_of, solved))
    system = System(key, parameters, inputs, signals, rates, formulas, recycles, held, constants, dict(sizes))
    _check_elements(system)
    return system


def _part(solved: dict[str, Node], lifted: dict[str, Node]) -> tuple[dict[str, Node], dict[str, Node]]:
    """The rates and the formulas. A rate that other equations use is a formula too."""
    used = {name for node in (solved | lifted).values() for name in node.names()}
    rates = {
        signal_of(name): named(name, node.line) if name in used else node
        for name, node in solved.items()
        if signal_of(name) != name
    }
    return rates, lifted | {
        name: node for name, node in solved.items() if name in used or signal_of(name) == name
    }


def _lift(node: Node, lifted: dict[str, Node], key: Key) -> Node:
    if node.args:
        node = replace(node, args=tuple(_lift(arg, lifted, key) for arg in node.args))
    if node.kind == "table" and (counts := [len(arg.args) for arg in node.args[1:]])[0] != counts[1]:
        raise CaseError(f"table() has {counts[0]} values of x and {counts[1]} of y.", key, node.line)
    if node.kind not in DYNAMIC:
        return node
    if node.kind == "tf":
        numerator, denominator = node.args[1].args, node.args[2].args
        if len(numerator) > len(denominator):
            raise CaseError("tf() has a numerator of higher order than its denominator.", key, node.line)
        if denominator[0].kind == "number" and denominator[0].value == 0:
            raise CaseError("tf() has a denominator of zero.", key, node.line)
    name = f"{node.kind}#{len(lifted)}"
    lifted[name] = node
    return Node("name", node.line, name=name)


def _check_elements(system: System) -> None:
    formulas, key = system.formulas, system.key

    def require_constant(node: Node, slot: str, remedy: str = "") -> None:
        if moving := [name for name in node.argument(slot).names() if name not in system.constants]:
            cause = f"the {slot} of a {node.kind} may use only parameters, and '{moving[0].split('#')[0]}' can change with time."
            raise CaseError(cause + remedy, key, node.line)

    remembering: set[str] = set()
    for name, node in formulas.items():
        if node.kind in ("delay", "pid", "root", *LATCHING) or remembering.intersection(needs_now(node)):
            remembering.add(name)
    for node in formulas.values():
        if node.kind in ("sampled", "pid"):
            require_constant(node, "period" if node.kind == "sampled" else "scan")
        if node.kind != "delay":
            continue
        require_constant(
            node, "longest" if node.has("longest") else "length", " To let the length change, add longest=…"
        )
        if remembering.intersection(node.argument("before").names()):
            raise CaseError(
                "'before' cannot depend on a delay(), a pid(), a valve or an algebraic loop.", key, node.line
            )
