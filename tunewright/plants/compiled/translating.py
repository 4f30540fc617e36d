"""Translate plain numerical Python into LLVM IR, so that an algorithm with many branches stays readable.

The subset: typed functions of floats, ints, bools and flat arrays; if, while, for over range, and calls to each other.
All data lives in a Record. Nothing is checked at run time, so indices must be right.
"""

import ast
import struct
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from tunewright.plants.compiled.records import Floats, Ints, Record

_LLVM = {float: "double", int: "i64", bool: "i1", None: "void"}
_ARITHMETIC = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "div",
    ast.FloorDiv: "sdiv",
    ast.Mod: "srem",
}
_ORDERS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}


class _Value(NamedTuple):
    text: str
    kind: Any


def _llvm(kind: Any) -> str:
    return _LLVM.get(kind, "ptr")


@cache
def _definitions(module: str) -> dict[str, ast.FunctionDef]:
    """The frozen application ships the source of the modules that are translated."""
    tree = ast.parse(Path(sys.modules[module].__file__ or "").with_suffix(".py").read_text("utf-8"))
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}


def _symbol(function: Callable[..., Any]) -> str:
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}"


def translate(entry: Callable[..., Any]) -> tuple[str, str]:
    """The IR of this function and all that it calls, and its name there."""
    texts = [f"declare double @llvm.{name}.f64(double)" for name in _INTRINSICS.values()]
    functions = [entry]
    for function in functions:
        translator = _Function(function)
        texts.append(translator.text())
        functions += [each for each in dict.fromkeys(translator.called) if each not in functions]
    return "\n".join(texts), _symbol(entry)


def _constant(value: Any) -> _Value:
    if isinstance(value, float):
        return _Value(f"0x{struct.pack('>d', value).hex().upper()}", float)
    return _Value(str(int(value)), type(value))


class _Expressions:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.lines: list[str] = []
        self.locals: dict[str, Any] = {}
        self.called: list[Callable[..., Any]] = []
        self.count = 0

    def fresh(self, stem: str) -> str:
        self.count += 1
        return f"{stem}.{self.count}"

    def let(self, text: str, kind: Any) -> _Value:
        name = "%" + self.fresh("v")
        self.lines.append(f"{name} = {text}")
        return _Value(name, kind)

    def cast(self, value: _Value, kind: Any) -> _Value:
        if value.kind is kind:
            return value
        how = {(int, float): "sitofp", (bool, float): "uitofp", (bool, int): "zext"}.get((value.kind, kind))
        if (value.kind, kind) == (int, bool):
            return self.let(f"icmp ne i64 {value.text}, 0", bool)
        if how is None:
            raise TypeError(f"{self.function.__name__}: {value.kind} is used as {kind}")
        return self.let(f"{how} {_llvm(value.kind)} {value.text} to {_llvm(kind)}", kind)

    def slot(self, base: str, index: str | int) -> str:
        return self.let(f"getelementptr inbounds i64, ptr {base}, i64 {index}", None).text

    def load(self, place: _Value) -> _Value:
        return self.let(f"load {_llvm(place.kind)}, ptr {place.text}", place.kind)

    def assign(self, name: str, value: _Value) -> None:
        self.store(_Value(f"%{name}.own", self.locals.setdefault(name, value.kind)), value)

    def store(self, place: _Value, value: _Value) -> None:
        self.lines.append(f"store {_llvm(place.kind)} {self.cast(value, place.kind).text}, ptr {place.text}")

    def place(self, node: ast.expr) -> _Value:
        """Its address, and the kind of what is stored there."""
        if isinstance(node, ast.Name):
            return _Value(f"%{node.id}.own", self.locals[node.id])
        if isinstance(node, ast.Attribute):
            record = self.value(node.value)
            offset, kind = record.kind.layout()[node.attr]
            return _Value(self.slot(record.text, offset), kind)
        assert isinstance(node, ast.Subscript)
        array, index = (
            self.value(node.value),
            node.slice.lower if isinstance(node.slice, ast.Slice) else node.slice,
        )
        assert index is not None
        return _Value(
            self.slot(array.text, self.cast(self.value(index), int).text),
            float if array.kind is Floats else int,
        )

    def value(self, node: ast.expr) -> _Value:
        match node:
            case ast.Constant():
                return _constant(node.value)
            case ast.Name() if node.id not in self.locals:
                return _constant(self.function.__globals__[node.id])
            case ast.Subscript(slice=ast.Slice()):
                place = self.place(node)
                return _Value(place.text, Floats if place.kind is float else Ints)
            case ast.Attribute():
                if (place := self.place(node)).kind not in (Floats, Ints):
                    return self.load(place)
                return _Value(
                    self.slot(self.value(node.value).text, self.load(_Value(place.text, int)).text),
                    place.kind,
                )
            case ast.BinOp():
                return self.arithmetic(node.op, self.value(node.left), self.value(node.right))
            case ast.UnaryOp(op=ast.Not()):
                return self.let(f"xor i1 {self.cast(self.value(node.operand), bool).text}, 1", bool)
            case ast.UnaryOp():
                return self.arithmetic(ast.Mult(), _constant(-1), self.value(node.operand))
            case ast.Compare() | ast.BoolOp() | ast.IfExp():
                return self.logic(node)
            case ast.Call():
                return self.call(node)
        return self.load(self.place(node))

    def alike(self, a: _Value, b: _Value) -> tuple[str, str, Any]:
        kind = float if float in (a.kind, b.kind) else int
        return self.cast(a, kind).text, self.cast(b, kind).text, kind

    def arithmetic(self, operator: ast.operator, a: _Value, b: _Value) -> _Value:
        left, right, kind = self.alike(self.cast(a, float) if isinstance(operator, ast.Div) else a, b)
        return self.let(
            f"{'f' * (kind is float)}{_ARITHMETIC[type(operator)]} {_llvm(kind)} {left}, {right}", kind
        )

    def compare(self, order: str, a: _Value, b: _Value) -> _Value:
        left, right, kind = self.alike(a, b)
        how = (
            f"fcmp {'u' if order == 'ne' else 'o'}"
            if kind is float
            else "icmp " + "s" * (order not in ("eq", "ne"))
        )
        return self.let(f"{how}{order} {_llvm(kind)} {left}, {right}", bool)

    def logic(self, node: ast.Compare | ast.BoolOp | ast.IfExp) -> _Value:
        """Only what Python would evaluate is evaluated."""
        if isinstance(node, ast.Compare):
            values, result = [self.value(each) for each in (node.left, *node.comparators)], _constant(True)
            for operator, a, b in zip(node.ops, values, values[1:], strict=False):
                result = self.let(
                    f"and i1 {result.text}, {self.compare(_ORDERS[type(operator)], a, b).text}", bool
                )
            return result
        name = self.fresh("chosen")

        def keep(value: ast.expr) -> None:
            self.assign(
                name, self.value(value) if isinstance(node, ast.IfExp) else self.cast(self.value(value), bool)
            )

        if isinstance(node, ast.IfExp):
            self.branch(self.value(node.test), lambda: keep(node.body), lambda: keep(node.orelse))
        else:
            keep(node.values[0])
            for value in node.values[1:]:
                ways = (lambda value=value: keep(value), lambda: None)
                self.branch(
                    self.value(ast.Name(name)), *(ways if isinstance(node.op, ast.And) else ways[::-1])
                )
        return self.value(ast.Name(name))

    def branch(self, test: _Value, *ways: Callable[[], None]) -> None:
        label = self.fresh("if")
        self.lines.append(f"br i1 {self.cast(test, bool).text}, label %{label}.0, label %{label}.1")
        for i, way in enumerate(ways):
            self.lines.append(f"{label}.{i}:")
            way()
            self.lines.append(f"br label %{label}.end")
        self.lines.append(f"{label}.end:")

    def call(self, node: ast.Call) -> _Value:
        name = node.func.id if isinstance(node.func, ast.Name) else ""
        if name == "len":
            return self.load(_Value(self.slot(self.place(node.args[0]).text, 1), int))
        args = [self.value(arg) for arg in node.args]
        if name in _INTRINSICS:
            return self.let(
                f"call double @llvm.{_INTRINSICS[name]}.f64(double {self.cast(args[0], float).text})", float
            )
        if name in ("min", "max"):  # as Python's, the first if either is NaN
            a, b, kind = self.alike(*args)
            test = self.compare("lt" if name == "min" else "gt", _Value(b, kind), _Value(a, kind))
            return self.let(f"select i1 {test.text}, {_llvm(kind)} {b}, {_llvm(kind)} {a}", kind)
        if name:
            self.called.append(function := self.function.__globals__[name])
            *kinds, result = function.__annotations__.values()
            target = "@" + _symbol(function)
        else:
            target, kinds, result = self.value(node.func).text, [Floats, int], None
        listed = ", ".join(
            f"{_llvm(kind)} {self.cast(arg, kind).text}" for arg, kind in zip(args, kinds, strict=True)
        )
        if result is not None:
            return self.let(f"call {_llvm(result)} {target}({listed})", result)
        self.lines.append(f"call void {target}({listed})")
        return _Value("", None)


class _Function(_Expressions):
    def text(self) -> str:
        arguments = dict(self.function.__annotations__)
        self.result = arguments.pop("return")
        self.loops: list[str] = []
        for name, kind in arguments.items():
            assert kind in (float, int, bool, Floats, Ints) or issubclass(kind, Record)
            self.assign(name, _Value(f"%{name}", kind))
        self.block(_definitions(self.function.__module__)[self.function.__name__].body)
        listed = ", ".join(f"{_llvm(kind)} %{name}" for name, kind in arguments.items())
        return "\n".join(
            [
                f"define {_llvm(self.result)} @{_symbol(self.function)}({listed}) {{",
                *(f"%{name}.own = alloca {_llvm(kind)}" for name, kind in self.locals.items()),
                *self.lines,
                "ret void\n}" if self.result is None else "unreachable\n}",
            ]
        )

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.statement(statement)

    def leave(self, how: str) -> None:
        self.lines += [how, f"{self.fresh('after')}:"]

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign(targets=[target]):
                self.assign_all(target, node.value)
            case ast.AugAssign():
                place = self.place(node.target)
                self.store(place, self.arithmetic(node.op, self.load(place), self.value(node.value)))
            case ast.If():
                self.branch(
                    self.value(node.test), lambda: self.block(node.body), lambda: self.block(node.orelse)
                )
            case ast.While():
                self.loop(lambda: self.value(node.test), node.body, lambda: None)
            case ast.For(target=ast.Name(id=name), iter=ast.Call(args=ends)):
                last, index = self.value(ends[-1]), ast.Name(name)
                self.assign(name, self.value(ends[0]) if len(ends) > 1 else _constant(0))
                step = ast.AugAssign(index, ast.Add(), ast.Constant(1))
                self.loop(
                    lambda: self.compare("lt", self.value(index), last),
                    node.body,
                    lambda: self.statement(step),
                )
            case ast.Break() | ast.Continue():
                self.leave(f"br label %{self.loops[-1]}.{'end' if isinstance(node, ast.Break) else 'next'}")
            case ast.Return():
                value = self.cast(self.value(node.value), self.result).text if node.value else ""
                self.leave(f"ret {_llvm(self.result)} {value}")
            case ast.Expr():
                if isinstance(node.value, ast.Call):
                    self.call(node.value)
            case _:
                raise TypeError(f"{self.function.__name__}: cannot translate line {node.lineno}")

    def assign_all(self, target: ast.expr, source: ast.expr) -> None:
        targets, sources = (each.elts if isinstance(each, ast.Tuple) else [each] for each in (target, source))
        for each, value in zip(targets, [self.value(each) for each in sources], strict=True):
            if isinstance(each, ast.Name):
                self.assign(each.id, value)
            else:
                self.store(self.place(each), value)

    def loop(self, test: Callable[[], _Value], body: list[ast.stmt], step: Callable[[], None]) -> None:
        self.loops.append(label := self.fresh("loop"))
        self.lines += [f"br label %{label}.test", f"{label}.test:"]
        holds = self.cast(test(), bool).text
        self.lines += [f"br i1 {holds}, label %{label}.body, label %{label}.end", f"{label}.body:"]
        self.block(body)
        self.lines += [f"br label %{label}.next", f"{label}.next:"]
        step()
        self.lines += [f"br label %{label}.test", f"{self.loops.pop()}.end:"]
