"""An OPC UA server as a plant that may be written to."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import closing

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.errors import CaseError, RunError
from tunewright.base.findings import Concern
from tunewright.case.schema import Plant
from tunewright.plants.interface import Access, Backend, LiveStepper, Request, Trace
from tunewright.plants.opcua.guard import Guard
from tunewright.plants.opcua.ledger import changes_text
from tunewright.plants.opcua.link import Link

LEFT_CHANGED = Concern("plant_was_left_changed", "note", "Nothing: those are the values that are put back.")
ROUNDED = Concern(
    "tag_holds_whole_numbers", "caution", "Tick Integer for it on the Variables page, and run again."
)
UNEQUAL_STARTS = Concern(
    "trials_start_unequal",
    "caution",
    "Begin the sequence by setting that input back, then add a wait and a record block before the test.",
)
ELSEWHERE = Concern(
    "plant_stands_elsewhere", "note", "Enter the plant's values in the case, to compare with those."
)


def _link_to(plant: Plant, access: Access) -> Link:
    if not access.is_armed:
        owed = changes_text(access.ledger)
        cause = "the plant is read-only until it is armed for this run; add --arm to allow writing."
        raise CaseError(
            cause + f" {owed} To put them back: tunewright restore CASE --arm" * bool(owed),
            (plant.role, "address"),
        )
    return Link(plant, plant.folder, {name: tag.address for name, tag in plant.tags.items()})


def restore_plant(plant: Plant, access: Access) -> None:
    """Put back what an earlier run left changed. Raises RunError for whatever is not."""
    with closing(_link_to(plant, access)) as link:
        Guard(link, plant, access).restore()


class RealPlant(LiveStepper):
    """One copy, in real time, behind the guard."""

    def __init__(self, plant: Plant, names: Sequence[str], access: Access) -> None:
        self.names, self.access, self.link = list(names), access, _link_to(plant, access)
        try:
            self.guard = guard = Guard(self.link, plant, access)
            guard.check_start()
            if guard.changes:
                access.warn(LEFT_CHANGED(changes_text(access.ledger)))
        except BaseException:
            self.link.close()
            raise
        self.first, self.wanted, self.due = dict(guard.originals), dict(guard.originals), time.monotonic()

    def check(self, values: Mapping[str, float | Array]) -> None:
        for name, value in values.items():
            for extreme in (float(np.min(value)), float(np.max(value))):
                if not self.guard.tags[name].allows(extreme):
                    raise RunError(
                        f"{extreme:g} is outside the bounds of the tag '{name}', and was not written"
                    )

    def set(self, values: Mapping[str, float | Array]) -> None:
        self.check(values)
        self.wanted |= {name: float(np.ravel(value)[0]) for name, value in values.items()}
        for name in values:
            if self.guard.tags[name].is_whole and not self.wanted[name].is_integer():
                self.access.warn(
                    ROUNDED(
                        f"'{name}' holds only whole numbers, so the plant was tried at other values than those shown."
                    )
                )
        self.guard.move(self.wanted)

    @property
    def is_there(self) -> bool:
        return all(self.guard.is_at(name, value) for name, value in self.wanted.items())

    def observe(self) -> Array:
        readings = self.guard.look()
        return np.array([[readings[name].value if readings else math.nan for name in self.names]])

    def advance(self) -> bool:
        self.due = max(self.due, time.monotonic() - self.guard.period) + self.guard.period
        self.access.cancel.check()
        while (left := self.due - time.monotonic()) > 0:
            time.sleep(min(left, 0.05))
            self.access.cancel.check()
        self.guard.move(self.wanted)
        return True

    def close(self) -> None:
        with closing(self.link):
            self.guard.restore()


class OnlineBackend(Backend):
    """Write the parameters, play the sequence, and read the outputs."""

    has_own_noise = True

    def __init__(self, plant: Plant, access: Access) -> None:
        self.plant, self.real = plant, RealPlant(plant, plant.outputs, access)
        first = self.real.first
        if other := [
            name
            for name, value in plant.parameters.items()
            if not math.isclose(first[name], value, rel_tol=1e-6)
        ]:
            listed = ", ".join(f"{name} at {first[name]:g}, not {plant.parameters[name]:g}" for name in other)
            access.warn(ELSEWHERE(f"The run starts from the case's values. The plant had {listed}."))

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        ((plan, values, _, drive, *_),), real = requests, self.real
        inputs, rows = dict(zip(self.plant.inputs, drive[1:], strict=True)), []
        parameters = {name: values[name] for name in self.plant.parameters}
        try:
            real.check({**parameters, **inputs})
        except RunError as error:
            return [Trace(plan, values, inputs, str(error))]
        for name in (
            name
            for name, signal in inputs.items()
            if not plan.record and real.guard.tags[name].nearest(signal[-1]) != real.first[name]
        ):
            text = f"The sequence leaves '{name}' at {inputs[name][-1]:g}, where the first trial found {real.first[name]:g}."
            real.access.warn(UNEQUAL_STARTS(f"{text} A lower cost may only show that the plant had settled."))
        real.set(parameters)
        while not real.is_there:
            real.advance()
        for k in range(drive.shape[1]):
            if k:
                real.advance()
            real.set({name: signal[k] for name, signal in inputs.items()})
            rows.append([*real.observe()[0], *(real.guard.standing[name] for name in inputs)])
        signals = dict(zip([*self.plant.outputs, *inputs], np.array(rows).T, strict=True))
        is_whole = not any(np.isnan(signal).any() for signal in signals.values())
        return [Trace(plan, values, signals, "" if is_whole else f"for a time {real.guard.last_fault}")]

    def close(self) -> None:
        self.real.close()
