"""How a model's signals change with its variables, along a sequence."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from tunewright.kit.cases import Sequence as Test
from tunewright.kit.contract import Array, Case, Context, RunError
from tunewright.kit.plants import Trace, Tracer, input_table, kind_of
from tunewright.kit.searches import Space
from tunewright.kit.symbolic import ARGUMENTS, Graph, Job, Solver, compile_kernel, explicit, implicit

Reader = Callable[[Trace], Array]  # linear in the signals
_MOST_INSTRUCTIONS = 100_000  # beyond this, compiling the sensitivity equations costs more than it gives
# Steps of central differences, as shares of a variable's size.
_FORMULA_STEP = 1e-6  # for start values and inputs, which are plain formulas
_EXACT_STEP = 1e-4  # for a simulator whose results are smooth
_ROUGH_STEP = 5e-3  # another simulator's tolerances would drown a shorter one
_SWITCH_STEP = 1e-2  # it must move a switch by whole samples
_SWITCHING = ("compare", "floor", "sign", "mod", "hysteresis", "stiction")


@lru_cache(maxsize=4)
def _with_sensitivities(graph: Graph, count: int, chosen: tuple[int, ...]) -> Graph:
    """The equations, and `count` copies of their derivative along a direction. Its signals are the latter's."""
    own = [ca.SX.sym(name, graph.size(name)) for name in ARGUMENTS]
    moving = own[1:6]  # states, inputs, parameters, memory and the delays' pasts
    (rates, fed), (moved, signals) = graph.rate(*own), graph.sample(*own)
    turns = [[ca.SX.sym("d", part.numel()) for part in moving] for _ in range(count)]
    slopes = ca.forward([rates, fed, moved, signals[list(chosen)]], moving, turns)
    joined = [ca.vertcat(part, *(turn[i] for turn in turns)) for i, part in enumerate(moving)]
    rates, fed, moved, signals = (
        ca.densify(ca.vertcat(part, *(slope[i] for slope in slopes)))
        for i, part in enumerate([rates, fed, moved, ca.SX(0, 1)])
    )
    # A derivative passes through a copy of each delay, which is as long and so shares its `through`.
    delays = graph.system.elements("delay")
    copies = {f"{name}/{i}": node for i in range(count) for name, node in delays.items()}
    through = ca.vertcat(own[6], ca.SX.sym("unused", len(copies)))
    arguments, shared = [own[0], *joined, through], {"cse": True}
    return replace(
        graph,
        system=replace(
            graph.system,
            signals=tuple(map(str, range(signals.numel()))),
            formulas=graph.system.formulas | copies,
        ),
        rate=ca.Function("rate", arguments, [rates, fed], ARGUMENTS, ["rates", "fed"], shared),
        sample=ca.Function("sample", arguments, [moved, signals], ARGUMENTS, ["moved", "signals"], shared),
    )


class Model:
    """Sensitivities are to a change of each variable by its own size."""

    def __init__(self, case: Case, names: Sequence[str], signals: Sequence[str], context: Context) -> None:
        assert case.plant is not None
        self.case, self.plant, self.context = case, case.plant, context
        self.names, self.signals, self.values = list(names), list(dict.fromkeys(signals)), case.start_values
        space = Space(case)
        self.sizes = [abs(self.values[n]) or float(space.unit[space.names.index(n)]) for n in names]
        self.simulations = 0
        self.has_equations = kind_of(self.plant).gives_slopes
        self._is_plain = self.has_equations and not (case.controller or self.plant.calibration)
        self._has_switch = self._is_plain and self._moves_a_switch()
        self.inexact = self._obstacle()  # why finite differences are used, if they are
        self.timing: list[str] = []  # variables that set a dead time: a delayed step has no derivative by it

    def _moves_a_switch(self) -> bool:
        """Whether a comparison depends on a state or a variable."""
        system = self.plant.system
        steady = {*system.inputs, "time", *system.parameters} - {*self.names}
        parts = (part for node in (system.rates | system.formulas).values() for part in node.walk())
        return any(part.kind in _SWITCHING and not steady.issuperset(part.names()) for part in parts)

    def _obstacle(self) -> str:
        plant = self.plant
        if not self._is_plain:
            return "the model is not equations alone"
        if self._has_switch:
            return "the model has a switch, whose moving a derivative would miss"
        if not set(self.signals) <= set(plant.system.signals):
            return "an input is measured"
        if plant.start_at == "steady":
            return "the model starts at its steady state"
        if Solver(plant).needs_events:
            return "the model has switches, valves or implicit equations"
        if Solver(plant).graph.rate.n_instructions() * len(self.names) > _MOST_INSTRUCTIONS:
            return "the model is large"
        return ""

    def along(self, test: Test, read: Reader) -> tuple[Trace, Array]:
        """The sequence simulated, and value × variable for the values that `read` takes from a trace."""
        case = self.case.model_copy(update={"sequences": [test]})
        tracer = Tracer(case, self.context.access)
        with closing(tracer.backend):
            (trace,) = self._run(tracer, [{}], self.plant.signals)
            if trace.fine:
                self.inexact = self.inexact or "the data has rows between the samples"
            slopes = None if self.inexact else self._exact(test, trace)
            if slopes is None:
                self.inexact = self.inexact or "the derivatives are undefined somewhere"
            columns = [
                self._difference(tracer, read, name)
                if slopes is None or name in self.timing
                else read(replace(trace, signals=slopes[i]))
                for i, name in enumerate(self.names)
            ]
            return trace, np.column_stack(columns)

    def _run(self, tracer: Tracer, sets: list[dict[str, float]], names: Sequence[str]) -> list[Trace]:
        traces, size = [], tracer.backend.group_size
        for first in range(0, len(sets), size):
            self.context.checkpoint()
            group = sets[first : first + size]
            traces += tracer.run(0, group, [self.context.seed] * len(group), names)
            self.simulations += len(group)
        for values, trace in zip(sets, traces, strict=True):
            if trace.failure:
                where = ", ".join(f"{n} = {v:.6g}" for n, v in values.items()) or "the case's values"
                raise RunError(f"The model cannot be simulated with {where}: {trace.failure}.")
        return traces

    def _difference(self, tracer: Tracer, read: Reader, name: str) -> Array:
        """Central, but within the bounds."""
        step = _SWITCH_STEP if self._has_switch else _EXACT_STEP if tracer.backend.is_exact else _ROUGH_STEP
        signals = [signal for signal in self.plant.signals if signal in self.signals]
        bounds, value, size = self.case.variables[name], self.values[name], self.sizes[self.names.index(name)]
        low, high = max(value - step * size, bounds.min), min(value + step * size, bounds.max)
        below, above = self._run(tracer, [{name: low}, {name: high}], signals)
        return (read(above) - read(below)) * size / (high - low)

    def _joined_job(self, solver: Solver, test: Test, trace: Trace) -> Job | None:
        """The model's job, followed by its derivative along each variable. None if one of those is undefined."""
        values, start = dict(trace.values), self.plant.start | test.start
        drive = np.array([trace.plan.time, *(trace.signals[name] for name in self.plant.inputs)])

        def moved_job(name: str, change: float) -> Job | str:
            moved = values | {name: values[name] + change}
            inputs = {n: moved[n] for n in self.plant.inputs}
            own = input_table(trace.plan, inputs, (self.context.seed, 0)) if name in inputs else drive
            return solver.job(moved, start, own)

        jobs = [solver.job(values, start, drive)]
        for name, size in zip(self.names, self.sizes, strict=True):
            # Start values and inputs may depend on a variable too.
            low, high = (moved_job(name, side * _FORMULA_STEP * size) for side in (-1, 1))
            if isinstance(low, str) or isinstance(high, str):
                return None
            turn = np.array([size * (n == name) for n in solver.system.parameters], float)
            if low.lengths != high.lengths and name not in self.timing:
                self.timing.append(name)
            changes = (high.start - low.start, (high.drive - low.drive)[1:], high.before - low.before)
            states, driven, before = (change / (2 * _FORMULA_STEP) for change in changes)
            jobs.append(Job(turn, states, driven, (), before))
        parts = [job for job in jobs if isinstance(job, Job)]
        parameters, states, driven, before = (
            np.concatenate([getattr(p, key) for p in parts])
            for key in ("parameters", "start", "drive", "before")
        )
        return Job(parameters, states, driven, parts[0].lengths * len(parts), before)

    def _exact(self, test: Test, trace: Trace) -> list[dict[str, Array]] | None:
        """For each variable, the signals' sensitivities from their own equations. None if those fail."""
        cancel = self.context.access.cancel
        solver = Solver(self.plant, cancel)
        if (job := self._joined_job(solver, test, trace)) is None:
            return None
        with implicit.SYMBOLIC:
            chosen = tuple(map(solver.system.signals.index, self.signals))
            graph = _with_sensitivities(solver.graph, len(self.names), chosen)
            compile_kernel(graph)
        every = np.arange(len(graph.system.signals))
        solution = explicit.solve(graph, [job], every, cancel)[0] or implicit.solve(graph, job, every, cancel)
        self.simulations += 1
        if solution is None or solution.signals is None or not np.isfinite(solution.signals).all():
            return None
        blocks = solution.signals.reshape(len(self.names), len(chosen), -1)
        return [dict(zip(self.signals, block, strict=True)) for block in blocks]
