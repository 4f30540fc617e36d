"""Write CasADi functions as LLVM IR that works on several parameter sets at once.

All values live in one workspace `%w`, an array of vectors with one lane per parameter set.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca

LANES = 4
REAL = f"<{LANES} x double>"
WHOLE = f"<{LANES} x i64>"
TRUTH = f"<{LANES} x i1>"
# LLVM's time grows faster than linearly with a function's length, so long ones are cut up.
_CHUNK = 400

_ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_INTRINSICS = {
    ca.OP_SQRT: "sqrt",
    ca.OP_FABS: "fabs",
    ca.OP_FMIN: "minnum",
    ca.OP_FMAX: "maxnum",
    ca.OP_FLOOR: "floor",
    ca.OP_COPYSIGN: "copysign",
}
C_FUNCTIONS = {
    ca.OP_LOG: "log",
    ca.OP_SIN: "sin",
    ca.OP_COS: "cos",
    ca.OP_TAN: "tan",
    ca.OP_ATAN: "atan",
    ca.OP_TANH: "tanh",
    ca.OP_POW: "pow",
    ca.OP_CONSTPOW: "pow",
}


def real(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex().upper()})"


def whole(value: int) -> str:
    return f"splat (i64 {value})"


class Code:
    """The body of one LLVM function."""

    def __init__(self, lanes: int = LANES) -> None:
        self.lanes, self.real, self.truth = lanes, f"<{lanes} x double>", f"<{lanes} x i1>"
        self.lines: list[str] = []
        self.counters: list[str] = []

    def define(self, header: str) -> str:
        return "\n".join([f"define {header} {{", *self.counters, *self.lines, "}"])

    def do(self, line: str) -> None:
        self.lines.append(line)

    def let(self, expression: str) -> str:
        name = f"%v{len(self.lines)}"
        self.do(f"{name} = {expression}")
        return name

    def math(self, operation: str, a: str, b: str) -> str:
        return self.let(f"{operation} {self.real} {a}, {b}")

    def index(self, operation: str, a: str | int, b: str | int) -> str:
        return self.let(f"{operation} i64 {a}, {b}")

    def intrinsic(self, name: str, *args: str) -> str:
        return self.let(
            f"call {self.real} @llvm.{name}.v{self.lanes}f64({', '.join(f'{self.real} {a}' for a in args)})"
        )

    def choose(self, test: str, a: str, b: str) -> str:
        return self.let(f"select {self.truth} {test}, {self.real} {a}, {self.real} {b}")

    def extreme(self, comparison: str, a: str, b: str) -> str:
        """`a` if the comparison holds, else `b`, also when either is NaN."""
        return self.choose(self.math(f"fcmp {comparison}", a, b), a, b)

    def address(self, base: str, index: str | int, kind: str = "") -> str:
        return self.let(f"getelementptr inbounds {kind or self.real}, ptr {base}, i64 {index}")

    def load(self, index: str | int, base: str = "%w", kind: str = "") -> str:
        return self.let(f"load {kind or self.real}, ptr {self.address(base, index, kind)}, align 8")

    def store(self, value: str, index: str | int, base: str = "%w", kind: str = "") -> None:
        self.do(f"store {kind or self.real} {value}, ptr {self.address(base, index, kind)}, align 8")

    def lane(self, vector: str, lane: int, kind: str = "") -> str:
        return self.let(f"extractelement {kind or self.real} {vector}, i32 {lane}")

    def pack(self, scalars: list[str], kind: str = "") -> str:
        vector, element = "poison", "i64" if kind == WHOLE else "double"
        for lane, scalar in enumerate(scalars):
            vector = self.let(f"insertelement {kind or self.real} {vector}, {element} {scalar}, i32 {lane}")
        return vector

    def leave_if(self, test: str) -> None:
        label = f"b{len(self.lines)}"
        self.do(f"br i1 {test}, label %{label}.leave, label %{label}.stay")
        self.do(f"{label}.leave:\nret void\n{label}.stay:")

    @contextmanager
    def loop(self, count: str | int) -> Iterator[str]:
        label = f"b{len(self.lines)}"
        self.counters.append(f"%{label}.i = alloca i64")
        self.do(f"store i64 0, ptr %{label}.i\nbr label %{label}.test\n{label}.test:")
        i = self.let(f"load i64, ptr %{label}.i")
        self.do(f"br i1 {self.index('icmp slt', i, count)}, label %{label}.body, label %{label}.end")
        self.do(f"{label}.body:")
        yield i
        self.do(f"store i64 {self.index('add', i, 1)}, ptr %{label}.i\nbr label %{label}.test\n{label}.end:")


@dataclass(eq=False, slots=True)
class _Value:
    is_fixed: bool  # depends on the parameters alone
    text: str = ""
    owner: Code | None = None  # the function in which `text` names it; None for a constant
    slot: int | None = None
    has_state: bool = False
    is_watched: bool = False


class Module:
    """Workspace regions by name, and the functions lowered so far."""

    def __init__(self, lanes: int = LANES) -> None:
        self.lanes = lanes
        self.regions: dict[str, slice] = {}
        self.size = 0
        self.divisors: list[int] = []  # the slot of each watched divisor's lowest value; its highest is next
        self.setup = Code(lanes)  # what depends on the parameters alone is worked out once
        self._functions: list[tuple[str, Code]] = [
            ("internal void @setup(ptr noalias %w) noinline", self.setup)
        ]

    def reserve(self, count: int, name: str = "") -> int:
        self.size += count
        self.regions[name] = slice(self.size - count, self.size)
        return self.size - count

    def lower(self, function: Any, watches_divisors: bool = False) -> list[str]:
        """Names of functions that, called in turn, read and write the regions named as its arguments.

        They can also keep the extremes of every divisor that depends on a state.
        """
        count = function.n_instructions()
        chunks = [Code(self.lanes) for _ in range(math.ceil(count / _CHUNK))]
        reads, writes = function.name_in(), function.name_out()
        work: dict[int, _Value] = {}
        for i in range(count):
            code, operation = chunks[i // _CHUNK], function.instruction_id(i)
            sources, targets = function.instruction_input(i), function.instruction_output(i)
            if operation == ca.OP_CONST:
                work[targets[0]] = _Value(True, real(function.instruction_constant(i)))
            elif operation == ca.OP_INPUT:
                region = reads[sources[0]]
                work[targets[0]] = _Value(
                    region == "parameters",
                    slot=self.regions[region].start + sources[1],
                    has_state=region == "states",
                )
            elif operation == ca.OP_OUTPUT:
                code.store(
                    self._use(work[sources[0]], code), self.regions[writes[targets[0]]].start + targets[1]
                )
            else:
                operands = [work[source] for source in sources]
                is_fixed = all(operand.is_fixed for operand in operands)
                code = self.setup if is_fixed else code
                texts = [self._use(operand, code) for operand in operands]
                if watches_divisors and operation in (ca.OP_DIV, ca.OP_INV) and operands[-1].has_state:
                    self._watch(operands[-1], texts[-1], code)
                has_state = any(operand.has_state for operand in operands)
                work[targets[0]] = _Value(
                    is_fixed, _operate(code, operation, texts), code, has_state=has_state
                )
        names = [f"{function.name()}{i}" for i in range(len(chunks))]
        inline = "alwaysinline" if len(chunks) == 1 else "noinline"
        for name, code in zip(names, chunks, strict=True):
            self._functions.append((f"internal void @{name}(ptr noalias %w) {inline}", code))
        return names

    def _watch(self, divisor: _Value, text: str, code: Code) -> None:
        if not divisor.is_watched:
            divisor.is_watched = True
            self.divisors.append(first := self.reserve(2))
            for slot, order in enumerate(("olt", "ogt"), start=first):
                code.store(code.extreme(order, text, code.load(slot)), slot)

    def _use(self, value: _Value, code: Code) -> str:
        if value.text and value.owner in (None, code):
            return value.text
        if value.slot is None:
            assert value.owner is not None
            value.slot = self.reserve(1)
            value.owner.store(value.text, value.slot)
        return code.load(value.slot)

    def text(self, main: str) -> str:
        for _, code in self._functions:
            code.do("ret void")
        declarations = [
            f"declare double @tunewright_{name}({'double, double' if name == 'pow' else 'double'}) memory(none)"
            for name in sorted(set(C_FUNCTIONS.values()))
        ]
        for name, count in {
            "sqrt": 1,
            "fabs": 1,
            "floor": 1,
            "copysign": 2,
            "minnum": 2,
            "maxnum": 2,
            "fmuladd": 3,
        }.items():
            vector = self.setup.real
            declarations.append(
                f"declare {vector} @llvm.{name}.v{self.lanes}f64({', '.join([vector] * count)})"
            )
        return "\n".join(
            [*declarations, _exp(self.lanes), *(code.define(head) for head, code in self._functions), main]
        )


def _operate(code: Code, operation: int, args: list[str]) -> str:
    a, zero, one = args[0], real(0), real(1)
    if operation in _ARITHMETIC:
        return code.math(_ARITHMETIC[operation], *args)
    if operation in _COMPARISONS:
        return code.choose(code.math(f"fcmp {_COMPARISONS[operation]}", *args), one, zero)
    if operation in _INTRINSICS:
        return code.intrinsic(_INTRINSICS[operation], *args)
    if operation in C_FUNCTIONS:
        calls = (", ".join(f"double {code.lane(arg, lane)}" for arg in args) for lane in range(code.lanes))
        return code.pack([code.let(f"call double @tunewright_{C_FUNCTIONS[operation]}({c})") for c in calls])
    match operation:
        case ca.OP_EXP:
            return code.let(f"call {code.real} @vector_exp({code.real} {a})")
        case ca.OP_NEG:
            return code.let(f"fneg {code.real} {a}")
        case ca.OP_SQ:
            return code.math("fmul", a, a)
        case ca.OP_TWICE:
            return code.math("fadd", a, a)
        case ca.OP_INV:
            return code.math("fdiv", one, a)
        case ca.OP_NOT:
            return code.choose(code.math("fcmp oeq", a, zero), one, zero)
        case ca.OP_SIGN:
            return code.choose(code.math("fcmp one", a, zero), code.intrinsic("copysign", one, a), a)
        case ca.OP_AND | ca.OP_OR:
            second = code.choose(code.math("fcmp une", args[1], zero), one, zero)
            return code.choose(
                code.math("fcmp une", a, zero), *((second, zero) if operation == ca.OP_AND else (one, second))
            )
        case ca.OP_IF_ELSE_ZERO:
            return code.choose(code.math("fcmp une", a, zero), args[1], zero)
    raise NotImplementedError(f"CasADi operation {operation} cannot be compiled")


def _exp(lanes: int) -> str:
    """exp for a whole vector, as 2**k × a Taylor series. The C library's would go lane by lane."""
    code, wholes = Code(lanes), f"<{lanes} x i64>"

    def fused(a: str, b: str, c: str) -> str:
        return code.intrinsic("fmuladd", a, b, c)

    x = code.extreme("ogt", real(-750), code.extreme("olt", real(750), "%x"))
    rounder = real(1.5 * 2**52)  # adding this leaves the nearest whole number in the low bits
    shifted = fused(x, real(1 / math.log(2)), rounder)
    k = code.math("fsub", shifted, rounder)
    ln2_high, ln2_low = 0.6931471803691238, 1.9082149292705877e-10
    power = fused(k, real(-ln2_low), fused(k, real(-ln2_high), x))
    terms = [real(1 / math.factorial(n)) for n in range(14)]
    while len(terms) > 1:  # pairwise, for a short chain of dependent operations
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms = [fused(pair[1], power, pair[0]) if len(pair) == 2 else pair[0] for pair in pairs]
        power = code.math("fmul", power, power)
    bits = (code.let(f"bitcast {code.real} {value} to {wholes}") for value in (shifted, rounder))
    exponent = code.let(f"sub {wholes} {', '.join(bits)}")
    half = code.let(f"ashr {wholes} {exponent}, {whole(1)}")
    result = terms[0]
    for part in (half, code.let(f"sub {wholes} {exponent}, {half}")):  # two factors reach 0 and infinity
        field = code.let(f"shl {wholes} {code.let(f'add {wholes} {part}, {whole(1023)}')}, {whole(52)}")
        result = code.math("fmul", result, code.let(f"bitcast {wholes} {field} to {code.real}"))
    code.do(f"ret {code.real} {result}")
    return code.define(f"internal {code.real} @vector_exp({code.real} %x) alwaysinline")
