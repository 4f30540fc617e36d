"""An FMU with equations around it. Once a sample they read its outputs, and then give it its inputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import RunError
from tunewright.case.schema import Plant
from tunewright.equations.syntax import joined, named
from tunewright.equations.system import System
from tunewright.plants.fmu.host import FmuHost, rows_of
from tunewright.plants.fmu.margins import measured_response
from tunewright.plants.interface import LoopResponse, Start, Stepper

_LEAST_PROBE = 400  # samples for which a loop's answer is watched
# The probing step, beside the measurement's range and size; whichever is more.
_OF_RANGE, _OF_SIZE = 0.02, 1e-3


@lru_cache(maxsize=4)
def _probed(system: System) -> System:
    """Each controller's measurement gets an input added to it, and becomes a signal."""
    formulas, probes, seen = dict(system.formulas), list[str](), list[str]()
    for name, node in system.elements("pid").items():
        measured = joined(node.args[1], "+", named(f"{name}#probe", node.line))
        formulas |= {
            name: replace(node, args=(node.args[0], measured, *node.args[2:])),
            f"{name}#seen": measured,
        }
        probes, seen = [*probes, f"{name}#probe"], [*seen, f"{name}#seen"]
    return replace(
        system,
        formulas=formulas,
        inputs=(*system.inputs, *probes),
        signals=(*system.signals, *seen),
        held=system.held | {*probes},
    )


class LoopedHost:
    """Used as FmuHost is. `open_equations` makes a stepper of the plant's equations."""

    def __init__(
        self, folder: str, plant: Plant, outputs: Sequence[str], open_equations: Callable[..., Stepper]
    ) -> None:
        self.plant, self.outputs, self._open_equations = plant, outputs, open_equations
        self.fmu, self.system = FmuHost(folder, plant, plant.outputs), _probed(plant.system)
        self.driven = [
            name for name in self.fmu.own(dict.fromkeys(plant.system.signals)) if self._is_settable(name)
        ]
        self.saved: dict[int, Any] = {}

    def _is_settable(self, name: str) -> bool:
        declared = self.fmu.setup.variables[name].declared
        return bool(declared.causality == "input" or declared.variability == "tunable")

    def open(self, values: Mapping[str, float], count: int, start: Start | None = None) -> list[str]:
        """The FMU starts with its own start values for the inputs that the equations define."""
        self._fmu_states = self.fmu.open(values, count)
        first = dict(zip(self.plant.outputs, self.fmu.observe()[0].tolist(), strict=True))
        self.equations = self._open_equations(
            self.plant,
            {**values, **first},
            start or self.plant.start,
            count,
            self.system.signals,
            CancelFlag(),
            self.system,
        )
        return [*self._fmu_states, *self.equations.state_names]

    def close(self) -> None:
        self.fmu.close()

    def set(self, values: Mapping[str, Any]) -> None:
        self.fmu.set(values)
        self.equations.set(values)

    def _exchange(self) -> dict[str, Array]:
        outputs = dict(zip(self.plant.outputs, self.fmu.observe().T, strict=True))
        self.equations.set(outputs)
        return outputs | dict(zip(self.system.signals, self.equations.observe().T.copy(), strict=True))

    def observe(self) -> Array:
        signals = self._exchange()
        return np.array([signals[name] for name in self.outputs]).T

    def _go_on(self, signals: Mapping[str, Array]) -> bool:
        if not all(np.isfinite(signals[name]).all() for name in self.driven):
            return False
        self.fmu.set({name: signals[name] for name in self.driven})
        return self.equations.advance() and self.fmu.advance()

    def advance(self) -> bool:
        return self._go_on(self._exchange())

    def states_now(self) -> Array:
        return np.vstack([self.fmu.states_now(), self.equations.states()])

    def set_states(self, states: Array) -> None:
        self.fmu.set_states(states[: len(self._fmu_states)])
        self.equations.set_states(states[len(self._fmu_states) :])

    def save(self) -> int:
        number = self.fmu.save()
        self.saved = {key: each for key, each in self.saved.items() if key in self.fmu.saved} | {
            number: self.equations.save()
        }
        return number

    def restore(self, number: int) -> None:
        self.fmu.restore(number)
        self.equations.restore(self.saved[number])

    def _run(
        self, rows: list[dict[str, float]], parameters: dict[str, float], start: Start, names: Sequence[str]
    ) -> Array:
        """signal × sample."""
        found, last = [], dict[str, float]()
        try:
            self.open({**self.plant.inputs, **parameters, **self.fmu.own(rows[0])}, 1, start)
            for k, row in enumerate(rows):
                if row != last:
                    self.set(last := row)
                signals = self._exchange()
                found.append([signals[name][0] for name in names])
                if k + 1 < len(rows) and not self._go_on(signals):
                    raise RunError(
                        f"the simulation diverged or became undefined at time {k * self.plant.sample_time:g}"
                    )
        finally:
            self.close()
        return np.array(found).T

    def simulate(
        self, time: Array, inputs: Mapping[str, Array], parameters: dict[str, float], _seed: int, start: Start
    ) -> dict[str, Array]:
        return dict(
            zip(
                self.plant.signals,
                self._run(rows_of(time, inputs), parameters, start, self.plant.signals),
                strict=True,
            )
        )

    def probe(
        self, time: Array, inputs: Mapping[str, Array], parameters: dict[str, float], _seed: int, start: Start
    ) -> dict[str, LoopResponse]:
        """Each loop where the sequence ends, with the others closed: from its answer to a small step in its measurement."""
        rows, pids = rows_of(time, inputs), list(self.plant.system.elements("pid"))
        count, found = max(len(rows), _LEAST_PROBE), {}
        try:
            calm = self._run(rows + rows[-1:] * count, parameters, start, [f"{name}#seen" for name in pids])
        except RunError:  # an FMU may end by itself, or fail, soon after the sequence does
            return {}
        for name, still in zip(pids, calm, strict=True):
            size = (
                max(_OF_RANGE * float(np.ptp(still[: len(rows)])), _OF_SIZE * abs(still[len(rows)]))
                or _OF_SIZE
            )
            try:
                moved = self._run(
                    rows + [rows[-1] | {f"{name}#probe": size}] * count, parameters, start, [f"{name}#seen"]
                )[0]
            except RunError:
                moved = np.full(len(still), np.inf)
            if response := measured_response((moved - still)[len(rows) :] / size, self.plant.sample_time):
                found[self.plant.system.label(name)] = response
        return found
