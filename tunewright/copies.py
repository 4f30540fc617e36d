"""Copies of a model that an engine moves one sample at a time, whatever computes them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tunewright.arrays import Array
from tunewright.cancelling import CancelFlag
from tunewright.case.schema import Plant
from tunewright.equations.system import System

Start = Mapping[str, float | str]


class Copies:
    """`state_names` name the first of the states; a model may have more."""

    state_names: Sequence[str] = ()

    def set(self, values: Mapping[str, float | Array]) -> None:
        """Inputs and parameters: one value for all the copies, or one each."""
        raise NotImplementedError

    def observe(self) -> Array:
        """copy × chosen signal, now."""
        raise NotImplementedError

    def advance(self) -> bool:
        """One sample on; False if a copy diverged."""
        raise NotImplementedError

    def states(self) -> Array:
        """state × copy."""
        raise NotImplementedError

    def set_states(self, states: Array) -> None:
        raise NotImplementedError

    def save(self) -> Any:
        raise NotImplementedError

    def restore(self, saved: Any) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Let go of any process."""


class CompiledCopies(Copies):
    def __init__(
        self,
        model: Plant,
        values: Mapping[str, float],
        start: Start,
        count: int,
        names: Sequence[str],
        cancel: CancelFlag,
        system: System | None = None,
    ) -> None:
        from tunewright.simulation.bank import Bank
        from tunewright.simulation.solver import Solver

        solver = Solver(model, cancel, system)
        self.bank, self.sample_time = Bank(solver, count, names, tolerance=1e-8), model.sample_time
        self.values = dict.fromkeys(solver.system.inputs, 0.0) | dict(values)
        self.bank.start(self.values, start)
        self.state_names = list(solver.system.rates)
        self._inputs = {
            name: self.bank.drive[:, row, 0] for row, name in enumerate(solver.system.inputs, start=1)
        }
        self._parameters = {
            name: self.bank.region("parameters")[:, i] for i, name in enumerate(solver.system.parameters)
        }
        self._sizes = solver.kernel.states, solver.graph.size("memory")
        self._has_delays = bool(solver.kernel.delays)

    def set(self, values: Mapping[str, float | Array]) -> None:
        changed = (
            {name: float(np.ravel(v)[0]) for name, v in values.items() if name in self._parameters}
            if self._has_delays
            else {}
        )
        if changed and any(self.values[name] != value for name, value in changed.items()):
            self.values |= changed
            self.bank.set_dead_times(self.values)
        for name, value in values.items():
            spread = value[self.bank.lanes] if isinstance(value, np.ndarray) else value
            if name in self._inputs:
                self._inputs[name][:] = spread
            elif name in self._parameters:
                self._parameters[name].flat[:] = spread

    def observe(self) -> Array:
        return self.bank.observe()

    def advance(self) -> bool:
        is_sound = self.bank.advance()
        self.bank.drive[:, 0] = self.bank.sample * self.sample_time
        return is_sound

    def states(self) -> Array:
        """With the controllers' memory last."""
        return (
            np.vstack([self.bank.get("states"), self.bank.get("memory")])
            if self._sizes[1]
            else self.bank.get("states")
        )

    def set_states(self, states: Array) -> None:
        self.bank.put("states", states[: self._sizes[0]])
        if self._sizes[1]:
            self.bank.put("memory", states[self._sizes[0] :])

    def save(self) -> Any:
        return self.bank.save(), copy.copy(self.values)

    def restore(self, saved: Any) -> None:
        self.bank.restore(saved[0])
        self.values = copy.copy(saved[1])


def open_copies(
    model: Plant,
    values: Mapping[str, float],
    start: Start,
    count: int,
    names: Sequence[str],
    cancel: CancelFlag,
) -> Copies:
    if model.kind == "fmu":
        from tunewright.foreign.isolated import FmuCopies

        return FmuCopies(model, model.folder, values, count, names, cancel)
    return CompiledCopies(model, values, start, count, names, cancel)
