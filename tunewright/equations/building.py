"""A system's equations as CasADi expressions. What the two ways of simulating it share."""

from typing import Any

import casadi as ca

from tunewright.equations.evaluate import SAME_NAMED, Functions, evaluate
from tunewright.equations.roots import Block, NewtonStep
from tunewright.equations.switches import switching_of
from tunewright.equations.syntax import Node
from tunewright.equations.system import System
from tunewright.equations.words import FUNCTIONS, LATCHING

PID_MEMORY = 5  # output, integral, derivative, what the derivative last acted on, has run
CASADI_FUNCTIONS: Functions = {
    **{name: getattr(ca, name) for name in SAME_NAMED},
    "number": ca.SX,
    "abs": ca.fabs,
    "min": ca.fmin,
    "max": ca.fmax,
    "where": ca.if_else,
}
_ON_TIME = 1e-6  # of a sample; a scan that is due on one must not miss it by rounding

Values = dict[str, Any]


def column(items: Any) -> Any:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *items))


def symbols(name: str, count: int) -> list[Any]:
    return [ca.SX.sym(f"{name}{i}") for i in range(count)]


class Builder:
    """Roots are solved for where they are linear. Otherwise they follow the controllers in `memory`, and each
    use takes one Newton step from there, so that slopes are exact once they have converged."""

    def __init__(self, system: System, sample_time: float, delayed: tuple[str, ...]) -> None:
        """`delayed` are the kinds of element whose output the caller supplies, as `past` and `through`."""
        self.system, self.sample_time, self.switching = system, sample_time, switching_of(system)
        self.functions = CASADI_FUNCTIONS
        self.known = {
            name: ca.SX.sym(name) for name in ("time", *system.rates, *system.inputs, *system.parameters)
        }
        self.clock = self.known["time"]
        self.lags = {n: symbols(n, len(node.args[2].args) - 1) for n, node in system.elements("tf").items()}
        self.memory = {name: symbols(name, PID_MEMORY) for name in system.elements("pid")}
        self.roots = {name: ca.SX.sym(name) for name in system.elements("root")}
        self.kept_roots = {} if self.switching.has_linear_roots else self.roots
        self.past = {name: ca.SX.sym(name) for name in system.elements(*delayed)}
        self.through = {name: ca.SX.sym(name) for name in self.past}
        self.blocks: list[Block] = []
        self.newton = dict.fromkeys(("residuals", "correction", "branches"), column([]))

    def value(self, node: Node, values: Values) -> Any:
        return evaluate(node, values, self.functions)

    def arguments(self) -> dict[str, Any]:
        system, known = self.system, self.known
        return {
            "time": self.clock,
            "states": column(
                [*(known[n] for n in system.rates), *(x for lag in self.lags.values() for x in lag)]
            ),
            "inputs": column(known[name] for name in system.inputs),
            "parameters": column(known[name] for name in system.parameters),
            "memory": column(
                [*(each for memory in self.memory.values() for each in memory), *self.kept_roots.values()]
            ),
            "past": column(self.past.values()),
            "through": column(self.through.values()),
        }

    def rates(self, values: Values) -> list[Any]:
        rates = [self.value(node, values) for node in self.system.rates.values()]
        for name, node in self.system.elements("tf").items():
            rates += self._transfer_rates(name, node, values)
        return rates

    def moved(self, held: Values, fresh: Values) -> Any:
        """`memory` after the controllers have moved."""
        pids = (each for name in self.memory for each in self._pid_memory(name, held, fresh))
        return column([*pids, *(fresh[name] for name in self.kept_roots)])

    def solve(self, held: Values | None = None) -> Values:
        """Every formula's value: between samples, or, given those `held` values, as controllers move."""
        if not self.roots:
            return self.sweep({}, held)
        trial, roots = self.sweep(self.roots, held), column(self.roots.values())
        residuals = column(self.value(self.system.formulas[name].args[0], trial) for name in self.roots)
        steps = NewtonStep(residuals, roots, is_linear=not self.kept_roots)
        if held is None and self.kept_roots:
            self.blocks = steps.blocks
            self.newton = {"residuals": residuals, "correction": steps.own, "branches": steps.branches()}
        return self.sweep(dict(zip(self.roots, steps.improved, strict=True)), held)

    def sweep(self, roots: Values, held: Values | None) -> Values:
        values = self.known | roots
        for name, node in self.system.formulas.items():
            if node.kind == "tf":
                values[name] = self._transfer_output(name, node, values)
            elif name in self.past:
                is_direct = node.kind == "delay" and name not in self.system.recycles
                values[name] = self.past[name] + (
                    self.through[name] * self.value(node.args[0], values) if is_direct else 0
                )
            elif node.kind in LATCHING:
                values[name] = self.latch_output(name, node, values)
            elif node.kind == "pid":
                values[name] = (
                    self.memory[name][0] if held is None else self._pid_output(name, held, values)[0]
                )
            elif node.kind != "root":
                values[name] = self.value(node, values)
        return values

    def latch_output(self, name: str, node: Node, values: Values) -> Any:
        raise NotImplementedError

    def _transfer_output(self, name: str, node: Node, values: Values) -> Any:
        numerator, denominator = (self.value(arg, values) for arg in node.args[1:])
        output = self.lags[name][0] if self.lags[name] else ca.SX(0)
        if len(numerator) == len(denominator):
            output = output + numerator[0] / denominator[0] * self.value(node.args[0], values)
        return output

    def _transfer_rates(self, name: str, node: Node, values: Values) -> list[Any]:
        """Observable canonical form, whose first state is the output and so has the output's scale."""
        u, numerator, denominator = (self.value(arg, values) for arg in node.args)
        numerator = [0] * (len(denominator) - len(numerator)) + numerator
        following = [*self.lags[name][1:], 0]
        return [
            after + b / denominator[0] * u - a / denominator[0] * values[name]
            for after, b, a in zip(following, numerator[1:], denominator[1:], strict=False)
        ]

    def pid_settings(self, name: str, held: Values, fresh: Values) -> Values:
        """All but `track`. The scan time is at least a sample."""
        node = self.system.formulas[name]
        slots = (slot for slot in FUNCTIONS["pid"].arguments if slot != "track")
        given = {slot: self.value(node.argument(slot), held if slot == "y" else fresh) for slot in slots}
        return given | {
            "scan": ca.fmax(given["scan"], self.sample_time) if node.has("scan") else self.sample_time
        }

    def _is_due(self, name: str, scan: Any) -> Any:
        if not self.system.formulas[name].has("scan"):
            return ca.SX(1)
        now = self.clock + _ON_TIME * self.sample_time
        return ca.floor(now / scan) > ca.floor((now - self.sample_time) / scan)

    def _pid_output(self, name: str, held: Values, fresh: Values) -> tuple[Any, Any, Any, Any]:
        """Its output, that before its limits, its derivative part, and what that part acts on."""
        given = self.pid_settings(name, held, fresh)
        r, y, kp, td, lo, hi, scan = (given[slot] for slot in ("r", "y", "kp", "td", "lo", "hi", "scan"))
        output, integral, derivative, last, has_run = self.memory[name]
        lag, watched = td / given["n"], y - given["c"] * r
        derivative = lag / (lag + scan) * derivative - kp * td / (lag + scan) * has_run * (watched - last)
        wanted = given["bias"] + kp * (given["b"] * r - y) + integral + derivative + given["feedforward"]
        # Not fmin and fmax: they would turn an undefined measurement into a limit.
        limited = ca.if_else(wanted < lo, lo, ca.if_else(wanted > hi, hi, wanted))
        return _choose(self._is_due(name, scan), limited, output), wanted, derivative, watched

    def _pid_memory(self, name: str, held: Values, fresh: Values) -> list[Any]:
        given, node, memory = (
            self.pid_settings(name, held, fresh),
            self.system.formulas[name],
            self.memory[name],
        )
        output, wanted, derivative, watched = self._pid_output(name, held, fresh)
        reset = ca.if_else(given["ti"] > 0, given["scan"] / given["ti"], 0)
        applied = self.value(node.argument("track"), fresh) if node.has("track") else output
        unwind = ca.fmin(reset, 1) * (applied - wanted)
        integral = memory[1] + reset * given["kp"] * (given["r"] - given["y"]) + unwind
        is_due = self._is_due(name, given["scan"])
        return [output, *map(_choose, [is_due] * 4, (integral, derivative, watched, ca.SX(1)), memory[1:])]


def _choose(test: Any, a: Any, b: Any) -> Any:
    return a if test.is_one() else ca.if_else(test, a, b)
