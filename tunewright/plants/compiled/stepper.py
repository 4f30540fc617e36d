"""Copies of an equations plant that an engine moves one sample at a time."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.cancelling import CancelFlag
from tunewright.case.schema import Plant
from tunewright.equations.system import System
from tunewright.plants.compiled.bank import open_bank
from tunewright.plants.compiled.solver import Solver
from tunewright.plants.interface import Start, Stepper

_TOLERANCE = 1e-8  # of a state's range a step; a filter takes differences between copies, which need this


class CompiledStepper(Stepper):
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

        solver = Solver(model, cancel, system)
        self.bank, self.sample_time = open_bank(solver, count, names, tolerance=_TOLERANCE), model.sample_time
        self.values = dict.fromkeys(solver.system.inputs, 0.0) | dict(values)
        self.bank.start(self.values, start)
        self.state_names = list(solver.system.rates)
        self._inputs = {
            name: self.bank.drive[:, row, 0] for row, name in enumerate(solver.system.inputs, start=1)
        }
        self._parameters = {
            name: self.bank.region("parameters")[:, i] for i, name in enumerate(solver.system.parameters)
        }
        self._sizes = solver.graph.size("states"), solver.graph.size("memory")
        self._has_delays = bool(solver.graph.size("past"))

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

    def places(self, names: Sequence[str]) -> list[int]:
        """Where `set_states` puts each state, and then where `set` puts each of `names`, for translated code.

        A slot of the workspace counts from 1, a row of the drive is negative, and a name that is not used has 0.
        """
        system, regions = self.bank.solver.system, self.bank.solver.kernel.regions
        own = [1 + i for name in ("states", "memory") for i in range(regions[name].start, regions[name].stop)]
        known = {name: 1 + regions["parameters"].start + i for i, name in enumerate(system.parameters)}
        known |= {name: -row for row, name in enumerate(system.inputs, start=1)}
        return own + [known.get(name, 0) for name in names]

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
