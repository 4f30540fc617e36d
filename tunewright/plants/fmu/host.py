"""Run an FMU inside a worker: whole sequences, or several copies a sample at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import fmpy
import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.errors import RunError
from tunewright.base.units import SECONDS
from tunewright.case.schema import Plant
from tunewright.plants.fmu.instances import CoSimulation, Instance, ModelExchange, Setup
from tunewright.plants.fmu.variables import clock_seconds, variables_of

_SAME_VALUE, _ZERO = 1e-6, 1e-12  # relative and absolute; an FMU may hold its values in single precision
_STATES_KEPT = 8  # the engines keep one or two at a time
_NUDGE = 1e-3  # of a state, to see that setting it has an effect


class FmuHost:
    """`simulate` runs a whole sequence. After `open`, the methods of a Stepper step it. Names it lacks are passed over."""

    def __init__(self, folder: str, plant: Plant, outputs: Sequence[str]) -> None:
        description, self.outputs = fmpy.read_model_description(folder, validate=False), outputs
        own, addresses = variables_of(description), {name: tag.address for name, tag in plant.tags.items()}
        is_exchange = plant.interface == "model_exchange" or not description.coSimulation
        self.kind = ModelExchange if is_exchange else CoSimulation
        self.abilities = description.modelExchange if is_exchange else description.coSimulation
        names = {address: name for name, address in addresses.items()}
        states = [
            names.get(name, name)
            for unknown in description.derivatives
            for name, each in own.items()
            if each.declared is unknown.variable.derivative and name.startswith(each.declared.name)
        ]
        unit = clock_seconds(description) / SECONDS[plant.time_unit]
        variables = own | {name: own[address] for name, address in addresses.items()}
        self.setup = Setup(
            folder,
            description,
            variables,
            states,
            plant.sample_time / unit,
            lambda t: f"{t * unit:.6g} {plant.time_unit}",
        )
        self.instances: list[Instance] = []
        self.saved: dict[int, list[Any]] = {}
        self._takes_states = is_exchange

    def own(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name in self.setup.variables}

    def simulate(
        self, time: Array, inputs: Mapping[str, Array], parameters: dict[str, float], _seed: int
    ) -> dict[str, Array]:
        rows = rows_of(time, inputs)
        instance, found = self.kind(self.setup, parameters | rows[0], may_go_back=False), []
        try:
            for k, row in enumerate(rows):
                if k:
                    instance.advance()
                instance.set(row)
                found.append(instance.get(self.outputs))
        finally:
            instance.close()
        return dict(zip(self.outputs, np.array(found).T, strict=True))

    def open(self, values: Mapping[str, float], count: int) -> list[str]:
        if count > 1 and self.abilities.canBeInstantiatedOnlyOncePerProcess:
            raise RunError("this engine needs several instances of the FMU at once, which it does not allow")
        for _ in range(count):
            self.instances.append(
                self.kind(self.setup, self.own(values), may_go_back=self.abilities.canGetAndSetFMUstate)
            )
        return list(self.setup.states)

    def close(self) -> None:
        while self.saved:
            self._forget(min(self.saved))
        while self.instances:
            self.instances.pop().close()

    def set(self, values: Mapping[str, Any]) -> None:
        for i, instance in enumerate(self.instances):
            own = {
                name: float(np.broadcast_to(value, len(self.instances))[i])
                for name, value in self.own(values).items()
            }
            for name, value in own.items():
                if self.setup.variables[name].declared.variability in (
                    "fixed",
                    "constant",
                ) and value != instance.known.get(name):
                    raise RunError(
                        f"the FMU's '{name}' is fixed once it has started; export it as tunable, or as an input"
                    )
            instance.set(own)

    def observe(self) -> Array:
        return np.array([instance.get(self.outputs) for instance in self.instances])

    def advance(self) -> bool:
        for instance in self.instances:
            instance.advance()
        return bool(np.isfinite(self.observe()).all())

    def states_now(self) -> Array:
        return (
            np.array([instance.get(self.setup.states) for instance in self.instances])
            .reshape(len(self.instances), -1)
            .T
        )

    def set_states(self, states: Array) -> None:
        if not self._takes_states and len(states):
            self._check_setting_states()
        for instance, column in zip(self.instances, states.T, strict=True):
            instance.set_states(column)

    def _check_setting_states(self) -> None:
        """The standard does not promise that a co-simulation takes them."""
        first, states, saved, outcomes = self.instances[0], self.states_now()[:, 0], self.save(), []
        try:
            for nudge in (0.0, _NUDGE):
                first.set_states(states + nudge * (np.abs(states) + 1))
                first.advance()
                outcomes.append(first.get(self.setup.states))
                self.restore(saved)
        except RunError:
            outcomes = [[], []]
        if outcomes[0] == outcomes[1]:
            raise RunError(
                "a filter must set the FMU's states, which it does not allow; export it for model exchange"
            )
        self._takes_states = True

    def save(self) -> int:
        """The first time, it is checked that a step from a restored state repeats."""
        if not self.abilities.canGetAndSetFMUstate:
            raise RunError(
                "this needs to save and restore the FMU's state, which it cannot do; export it with that ability"
            )
        number = max(self.saved, default=0) + 1
        self.saved[number] = [instance.save() for instance in self.instances]
        if number == 1:
            trials = []
            for _ in range(2):
                self.advance()
                trials.append(self.observe())
                self.restore(number)
            if not np.allclose(trials[0], trials[1], rtol=_SAME_VALUE, atol=_ZERO):
                raise RunError(
                    "the FMU says that it can restore its state, but a step from a restored state does not repeat"
                )
        if len(self.saved) > _STATES_KEPT:
            self._forget(min(self.saved))
        return number

    def _forget(self, number: int) -> None:
        for instance, old in zip(self.instances, self.saved.pop(number), strict=True):
            instance.forget(old)

    def restore(self, number: int) -> None:
        for instance, saved in zip(self.instances, self.saved[number], strict=True):
            instance.restore(saved)


def rows_of(time: Array, inputs: Mapping[str, Array]) -> list[dict[str, float]]:
    return [
        dict(zip(inputs, row, strict=True)) for row in np.array([time, *inputs.values()]).T[:, 1:].tolist()
    ]
