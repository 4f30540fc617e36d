"""Work out an expression, on numpy arrays or on CasADi symbols."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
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
SAME_NAMED = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "atan", "tanh")
_NUMPY: Functions = {
    **{name: getattr(np, name) for name in SAME_NAMED},
    "number": np.float64,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
}


def evaluate(node: Node, values: Mapping[str, Any], functions: Functions = _NUMPY) -> Any:
    if node.kind == "number":
        return functions["number"](node.value)
    if node.kind == "name":
        return values[node.name]
    args = [evaluate(arg, values, functions) for arg in node.args]
    match node.kind:
        case "list":
            return args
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
