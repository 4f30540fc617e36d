"""Put formulas in the order of computation, and open the loops among them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from tunewright.base.errors import CaseError, Key
from tunewright.equations.syntax import Node, joined, named

_WAITING = (
    "delay",
    "sampled",
    "hysteresis",
)  # in a loop, these give what they remember and need no input now


class Order(NamedTuple):
    formulas: dict[str, Node]
    recycles: frozenset[str]  # the waiting elements whose input depends on their own output


def needs_now(node: Node) -> list[str]:
    """The names whose present value `node` needs."""
    args = node.args
    if node.kind == "tf" and len(args[1].args) < len(args[2].args):
        args = args[1:]
    elif node.kind == "pid":
        # The measurement is read before any controller moves, and `track` after all have.
        args = tuple(
            arg for arg in args if arg is not node.argument("y") and arg is not node.argument("track")
        )
    elif node.kind == "delay":
        args = args[:1]
    elif node.kind == "rate_limit":
        args = ()
    return [node.name] if node.kind == "name" else [name for arg in args for name in arg.names()]


def spread(links: Mapping[str, Iterable[str]], seeds: Iterable[str]) -> set[str]:
    """The seeds, and all that they lead to."""
    found, pending = set(), list(seeds)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending.extend(links.get(name, ()))
    return found


def dependents(formulas: Mapping[str, Node], seeds: Iterable[str]) -> set[str]:
    """The seeds, and every formula that uses one, however indirectly."""
    users: dict[str, list[str]] = {}
    for name, node in formulas.items():
        for used in node.names():
            users.setdefault(used, []).append(name)
    return spread(users, seeds)


def order_formulas(formulas: Mapping[str, Node], guessed: Collection[str], key: Key) -> Order:
    """An algebraic loop is opened by making one of its signals a root; by choice, one that has a first guess."""
    needs = {name: [n for n in needs_now(node) if n in formulas] for name, node in formulas.items()}
    roots = {name for name, node in formulas.items() if node.kind == "root"}
    entries = sorted(formulas, key=lambda name: (name not in guessed, "#" in name))
    recycles: set[str] = set()
    while True:
        order, torn, waiting = _search(entries, needs | dict.fromkeys(roots | recycles, ()), formulas)
        if not waiting:
            break
        recycles |= waiting
    if roots | torn:
        _refuse_memory_in_loops(formulas, needs | dict.fromkeys(recycles, ()), key)
    opened = {
        name: Node(
            "root", formulas[name].line, (joined(named(name, formulas[name].line), "-", formulas[name]),)
        )
        for name in torn
    }
    # Roots come first: what is computed from them needs their values.
    order.sort(key=lambda name: name not in torn and name not in roots)
    return Order({name: opened.get(name, formulas[name]) for name in order}, frozenset(recycles))


def _search(
    entries: list[str], needs: Mapping[str, Iterable[str]], formulas: Mapping[str, Node]
) -> tuple[list[str], set[str], set[str]]:
    """Depth first. Gives the order and the names at which loops close; or the waiting elements of one loop."""
    done: dict[str, None] = {}
    torn: set[str] = set()
    for entry in (name for name in entries if name not in done):
        path: dict[str, Iterator[str]] = {entry: iter(needs[entry])}
        while path:
            name = next(reversed(path))
            needed = next(path[name], None)
            if needed is None:
                done[path.popitem()[0]] = None
            elif needed in path and needed not in torn:
                if waiting := {n for n in _back_to(needed, path) if formulas[n].kind in _WAITING}:
                    return [], set(), waiting
                torn.add(needed)
            elif needed not in done and needed not in path:
                path[needed] = iter(needs[needed])
    return list(done), torn, set()


def _back_to(first: str, path: Mapping[str, object]) -> Iterator[str]:
    for name in reversed(path.keys()):  # type: ignore[call-overload]
        yield name
        if name == first:
            return


def _refuse_memory_in_loops(
    formulas: Mapping[str, Node], needs: Mapping[str, Iterable[str]], key: Key
) -> None:
    for name, node in formulas.items():
        if node.kind in ("pid", "backlash", "stiction") and name in spread(needs, needs[name]):
            cause = f"algebraic loop through {node.kind}(): its output acts on its own input at once."
            raise CaseError(f"{cause} Put a lag or a delay between them.", key, node.line)
