"""Work out an expression, on numpy arrays or on CasADi symbols."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from tunewright.equations.syntax import Node

Functions = Mapping[str, Callable[..., Any]]

_OPERATORS: Functions = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
SAME_NAMED = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "atan", "tanh", "floor", "sign")
NUMPY_FUNCTIONS: Functions = {
    **{name: getattr(np, name) for name in SAME_NAMED},
    "number": np.float64,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}


def evaluate(node: Node, values: Mapping[str, Any], functions: Functions = NUMPY_FUNCTIONS) -> Any:
    """`functions` may hold `switch`, which is offered each node with its arguments, and gives a value or None."""
    if node.kind == "number":
        return functions["number"](node.value)
    if node.kind == "name":
        return values[node.name]
    args = [evaluate(arg, values, functions) for arg in node.args]
    if "switch" in functions and (found := functions["switch"](node, args)) is not None:
        return found
    return operate(node, args, functions)


def compare(mark: str, a: Any, b: Any) -> Any:
    return _OPERATORS[mark](a, b)


def _truth(value: Any) -> Any:
    return 1.0 * (value != 0)


def _interpolate(x: Any, xs: list[Any], ys: list[Any], functions: Functions) -> Any:
    result = ys[0]
    for (low, high), (first, last) in zip(pairwise(xs), pairwise(ys), strict=True):
        result = result + (last - first) / (high - low) * (
            functions["min"](functions["max"](x, low), high) - low
        )
    return result


def operate(node: Node, args: list[Any], functions: Functions = NUMPY_FUNCTIONS) -> Any:
    """The node's own operation, on the values of its arguments."""
    match node.kind:
        case "list":
            return args
        case "absent":
            return None
        case "and":
            return reduce(operator.mul, map(_truth, args))
        case "or":
            return _truth(sum(map(_truth, args)))
        case "not":
            return 1 - _truth(args[0])
        case "mod":
            return args[0] - args[1] * functions["floor"](args[0] / args[1])
        case "table":
            return _interpolate(args[0], args[1], args[2], functions)
        case "negate":
            return -args[0]
        case "chain":
            result = args[0]
            for mark, operand in zip(node.marks, args[1:], strict=True):
                result = _OPERATORS[mark](result, operand)
            return result
        case "compare":
            tests = (_OPERATORS[mark](a, b) for mark, a, b in zip(node.marks, args, args[1:], strict=False))
            return reduce(operator.mul, tests, 1.0)
        case "min" | "max":
            return reduce(functions[node.kind], args)
        case "clip":
            return functions["min"](functions["max"](args[0], args[1]), args[2])
    return functions[node.kind](*args)
