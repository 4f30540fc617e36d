"""The model at steady state, over set-points scaled to run from 0 to 1 between their bounds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from engines.isope.settings import IsopeSettings, model_of
from tunewright.kit.contract import Array, Case, RunError
from tunewright.kit.formulas import DYNAMIC, evaluate
from tunewright.kit.symbolic import CASADI_FUNCTIONS, SYMBOLIC, Solver, build_graph, unknowns_of

_PULL = 1e-3  # towards the parameters as written, which settles those that the readings leave open
_FAILED_MISFIT = 1e6  # worse than any true one, so the fit turns back from a model with no steady state
_MOST_FIT_TRIALS = 25  # the correction takes up whatever a rough fit leaves

_MOST_STEPS = 300  # towards a steady state; enough for the slow pace to grow by fifty powers of ten
_LEAST_RATE = 1e-9  # stands for the fastest rate of a model that is flat where it starts
_UNSTABLE = 1e-10  # of the fastest rate; a slower growth is round-off
_GROWTH_STEP = 0.5  # of a growing mode's time constant; from 1 up, an implicit step runs against the growth
_LONGEST_STEP = 1e15  # keeps the matrix of an integrator solvable
_NEWTON_STEP = 1e6  # samples; only over so long a step does a small move mean rest, and not a slow mode
_FOR_EVER = 1e10  # samples; what has not moved by then is conserved
_AT_REST, _AT_ZERO = (
    1e-10,
    1e-14,
)  # a move that is round-off: as a share of the state, and for a state of zero


class _Pace(NamedTuple):
    first: float  # step, in the model's fastest time constants
    growth: float  # from step to step


_LEAP = _Pace(1e3, 10)  # from a steady state nearby, which is almost Newton's method
_CREEP = _Pace(0.3, 1.5)  # from the start values, where the transient decides which steady state is reached


class NoSteadyState(RunError):
    """The model does not come to rest at some set-points, or is undefined there."""


class SteadyModel:
    """`cost` is the objective, signed so that lower is better, with the measured signals given to it."""

    def __init__(self, case: Case, settings: IsopeSettings) -> None:
        self.source, self.settings = model_of(case), settings
        self.names = [name for name, each in case.variables.items() if each.min < each.max]
        self.lower = np.array([case.variables[name].min for name in self.names])
        self.upper = np.array([case.variables[name].max for name in self.names])
        self.span, self.sign = self.upper - self.lower, -1.0 if settings.maximise else 1.0
        self.values = self.source.values | case.start_values
        self.written = np.array([self.values[name] for name in settings.adapt])
        self.adapted = self.written
        with SYMBOLIC:
            self._build()
        solver = Solver(self.source)
        self.start = unknowns_of(
            solver.graph, solver.endless_job(self.values, self.source.start, may_settle=False)
        )
        self._near: Array | None = None
        self._rests: dict[bytes, Array] = {}

    def forget(self) -> None:
        """Go back to the parameters as written, for another run."""
        self.adapted, self._near, self._rests = self.written, None, {}

    def _build(self) -> None:
        system, measured = self.source.system, self.settings.measured
        graph = build_graph(system, self.source.sample_time)
        x, adapted = ca.SX.sym("x", len(self.names)), ca.SX.sym("adapted", len(self.written))
        known = {name: ca.SX(value) for name, value in self.values.items()} | {"time": ca.SX(0)}
        known |= {name: self.lower[i] + self.span[i] * x[i] for i, name in enumerate(self.names)}
        known |= {name: adapted[i] for i, name in enumerate(self.settings.adapt)}
        states, memory, past = (ca.SX.sym(name, graph.size(name)) for name in ("states", "memory", "past"))
        inputs, parameters = (
            ca.vertcat(ca.SX(0, 1), *(known[name] for name in names))
            for names in (system.inputs, system.parameters)
        )
        arguments = [0, states, inputs, parameters, memory, past, ca.SX.zeros(past.numel())]
        (rates, fed), (moved, signals) = graph.rate(*arguments), graph.sample(*arguments)
        # At rest a delay passes its input on, and a controller's memory stays as it is.
        z = ca.vertcat(states, memory, past)
        drift = ca.vertcat(rates, (moved - memory) / graph.sample_time, (fed - past) / graph.sample_time)
        known |= {name: signals[i] for i, name in enumerate(system.signals)}
        outputs, given = ca.vertcat(*(known[name] for name in measured)), ca.SX.sym("given", len(measured))
        known |= {name: given[i] for i, name in enumerate(measured)}
        for name, node in system.formulas.items():
            if (
                name not in measured
                and node.kind not in (*DYNAMIC, "root")
                and all(n in known for n in node.names())
            ):
                known[name] = evaluate(node, known, CASADI_FUNCTIONS)
        cost = self.sign * evaluate(self.settings.objective, known, CASADI_FUNCTIONS)
        self.balance = ca.Function("balance", [z, x, adapted], [drift, ca.jacobian(drift, z)])
        self.output = ca.Function("output", [z, x, adapted], [outputs])
        self.cost = ca.Function("cost", [z, x, adapted, given], [cost, ca.gradient(cost, given)])
        self.rests_on_unmeasured = bool(z.numel() and ca.depends_on(cost, z))
        self.uses_readings = bool(ca.depends_on(cost, given))

    def setpoints(self, x: Array) -> dict[str, float]:
        """`x` by name, in the case's units."""
        values = np.clip(self.lower + self.span * x, self.lower, self.upper)
        return dict(zip(self.names, values.tolist(), strict=True))

    def point(self, setpoints: Mapping[str, float]) -> Array:
        """The reverse of `setpoints`."""
        return np.asarray((np.array([setpoints[name] for name in self.names]) - self.lower) / self.span)

    def rest(self, x: Array, adapted: Array | None = None) -> Array:
        """The steady state that the model runs to from the last one fitted, or else from its start."""
        if not self.start.size:
            return self.start
        adapted = self.adapted if adapted is None else adapted
        if (key := x.tobytes() + adapted.tobytes()) in self._rests:
            return self._rests[key]
        for z, pace in ((self._near, _LEAP), (self.start, _CREEP)):
            found = None if z is None else self._run(z, x, adapted, pace)
            if found is not None:
                self._rests[key] = found
                return found
        where = ", ".join(f"{name} = {value:g}" for name, value in self.setpoints(x).items())
        raise NoSteadyState(
            f"The model has no steady state at {where}. Check its equations and start values."
        )

    def _run(self, z: Array, x: Array, adapted: Array, pace: _Pace) -> Array | None:
        """Implicit Euler with growing steps. Newton's method alone would as soon find an unstable state."""
        step, eye = 0.0, np.eye(len(z))
        for _ in range(_MOST_STEPS):
            drift, slopes = (each.full() for each in self.balance(z, x, adapted))
            if not np.isfinite(drift).all():
                return None
            slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
            fastest = np.abs(slopes).max()
            step = step or pace.first / max(fastest, _LEAST_RATE)
            growth = np.linalg.eigvals(slopes).real.max()
            taken = min(step, _GROWTH_STEP / growth) if growth > _UNSTABLE * fastest else step
            try:
                move = np.linalg.solve(eye / taken - slopes, drift[:, 0])
            except np.linalg.LinAlgError:
                return None
            z, step = z + move, min(step * pace.growth, _LONGEST_STEP)
            is_still = (np.abs(move) <= _AT_REST * np.abs(z) + _AT_ZERO).all()
            if is_still and step > _NEWTON_STEP * self.source.sample_time:
                return z
        return None

    def shifts(self, x: Array, pushes: Array) -> Array:
        """How far the steady state at `x` moves under each column of `pushes`, which are added to the rates.

        It is one very long implicit step, since a model that conserves something has no inverse.
        """
        if not self.start.size:
            return pushes
        slopes = np.nan_to_num(self.balance(self.rest(x), x, self.adapted)[1].full(), posinf=0, neginf=0)
        matrix = np.eye(len(slopes)) / (_FOR_EVER * self.source.sample_time) - slopes
        try:
            return np.asarray(np.linalg.solve(matrix, pushes))
        except np.linalg.LinAlgError:
            return np.asarray(np.linalg.pinv(matrix) @ pushes)

    def outputs(self, x: Array, adapted: Array | None = None) -> Array:
        """The measured signals at rest. Raises NoSteadyState if there is none."""
        adapted = self.adapted if adapted is None else adapted
        found: Array = self.output(self.rest(x, adapted), x, adapted).full()[:, 0]
        if not np.isfinite(found).all():
            raise NoSteadyState(f"The model is undefined at {self.setpoints(x)}. Narrow the bounds.")
        return found

    def cost_of(self, x: Array, readings: Array) -> tuple[float, Array]:
        """With its slope to each reading."""
        cost, slopes = self.cost(self.rest(x), x, self.adapted, readings)
        return float(cost), slopes.full()[:, 0]

    def objective(self, x: Array, readings: Array) -> float:
        """With the sign that the user gave it."""
        return self.sign * self.cost_of(x, readings)[0]

    def fit(self, x: Array, readings: Array, sizes: Array, others: Sequence[Array]) -> None:
        """Equations 1 and 2. A fit is dropped if it leaves the model undefined at any of `others`."""
        unit = np.where(self.written == 0, 1.0, np.abs(self.written))
        self._near = self.rest(x)

        def errors(change: Array) -> Array:
            try:
                misfit = (self.outputs(x, self.written + unit * change) - readings) / sizes
            except NoSteadyState:
                misfit = np.full(len(readings), _FAILED_MISFIT)
            return np.concatenate([misfit, _PULL * np.arcsinh(change)])

        if unit.size:
            change = least_squares(errors, (self.adapted - self.written) / unit, max_nfev=_MOST_FIT_TRIALS).x
            try:
                for point in others:
                    self.outputs(point, self.written + unit * change)
            except NoSteadyState:
                return
            self.adapted = self.written + unit * change
            self._near = self.rest(x)
