"""An OPC UA server as a plant that may be written to."""

import math
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.errors import CaseError, RunError
from tunewright.base.units import SECONDS
from tunewright.case.schema import Plant
from tunewright.plants.interface import Access, Backend, LiveStepper, Request, Trace
from tunewright.plants.opcua.link import Link

_RESTORE_SECONDS = 60  # how long a server that is away is waited for, to put values back
_SAME_SAMPLE = 0.9  # writes closer than this share of a sample count as one step, whatever the timer's jitter


class RealPlant(LiveStepper):
    """One copy, in real time. It writes only the listed tags, within their bounds, a step limit a sample."""

    def __init__(self, plant: Plant, names: Sequence[str], access: Access) -> None:
        if not access.is_armed:
            raise CaseError(
                "the plant is read-only until it is armed for this run; add --arm to allow writing.",
                (plant.role, "address"),
            )
        self.plant, self.names, self.access = plant, list(names), access
        self.period = plant.sample_time * SECONDS[plant.time_unit] / plant.speed
        self.link = Link(
            plant, plant.folder, {name: tag.address for name, tag in plant.tags.items()}, access.log
        )
        try:
            self.first = dict(zip(plant.values, self.link.read(list(plant.values)), strict=True))
            for name, value in self.first.items():
                if not self.is_allowed(name, value):
                    raise RunError(
                        f"'{name}' now stands at {value:g}, outside its tag's bounds, so it could not be put back. Nothing was written."
                    )
        except BaseException:
            self.link.close()
            raise
        self.written, self.wanted = dict(self.first), dict(self.first)
        self.touched: set[str] = set()
        self.due, self.last_writes = time.monotonic(), dict.fromkeys(self.first, -math.inf)

    def is_allowed(self, name: str, value: float) -> bool:
        tag = self.plant.tags[name]
        return tag.min is not None and tag.max is not None and tag.min <= value <= tag.max

    def check(self, values: Mapping[str, float | Array]) -> None:
        for name, value in values.items():
            for extreme in (float(np.min(value)), float(np.max(value))):
                if not self.is_allowed(name, extreme):
                    raise RunError(
                        f"{extreme:g} is outside the bounds of the tag '{name}', and was not written"
                    )

    def set(self, values: Mapping[str, float | Array]) -> None:
        self.check(values)
        self.wanted |= {name: float(np.ravel(value)[0]) for name, value in values.items()}
        self._write_steps()

    @property
    def is_there(self) -> bool:
        return self.written == self.wanted

    def _write_steps(self) -> None:
        for name, wanted in self.wanted.items():
            was, step = self.written[name], self.plant.tags[name].step
            if wanted == was or (
                step and time.monotonic() - self.last_writes[name] < _SAME_SAMPLE * self.period
            ):
                continue
            value = min(max(wanted, was - step), was + step) if step else wanted
            self.access.record_write(f"{name} ({self.plant.tags[name].address}): {was!r} → {value!r}")
            self.touched.add(name)  # before the write, which may arrive even if its answer does not
            self.link.write(name, value)
            self.written[name], self.last_writes[name] = value, time.monotonic()

    def observe(self) -> Array:
        return np.array([self.link.read(self.names)])

    def _wait_a_sample(self, check: Callable[[], None]) -> None:
        self.due = max(self.due, time.monotonic() - self.period) + self.period
        while (left := self.due - time.monotonic()) > 0:
            time.sleep(min(left, 0.05))
            check()

    def advance(self) -> bool:
        self._wait_a_sample(self.access.cancel.check)
        self._write_steps()
        return True

    def close(self) -> None:
        """Put the starting values back, however the run ended, waiting a while for a server that is away."""
        self.wanted, deadline, is_read = dict(self.first), time.monotonic() + _RESTORE_SECONDS, False
        try:
            while self.touched and not (is_read and self.is_there):
                try:
                    if not is_read:
                        now = zip(self.touched, self.link.read(list(self.touched)), strict=True)
                        self.written |= {name: value for name, value in now if self.is_allowed(name, value)}
                        is_read = True
                    self._write_steps()
                    deadline = time.monotonic() + _RESTORE_SECONDS
                except RunError as error:
                    is_read = False
                    if time.monotonic() > deadline:
                        owed = ", ".join(f"{name} = {self.first[name]:g}" for name in self.touched)
                        raise RunError(
                            f"THE STARTING VALUES COULD NOT BE PUT BACK. Set them by hand: {owed}. {error}"
                        ) from None
                if not (is_read and self.is_there):
                    time.sleep(min(self.period, 0.2))
        finally:
            self.link.close()


class OnlineBackend(Backend):
    """Write the parameters, play the sequence, and read the outputs."""

    has_own_noise = True

    def __init__(self, plant: Plant, access: Access) -> None:
        self.plant, self.real = plant, RealPlant(plant, plant.outputs, access)

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        ((plan, values, _, drive, *_),), real = requests, self.real
        inputs, rows = dict(zip(self.plant.inputs, drive[1:], strict=True)), []
        parameters = {name: values[name] for name in self.plant.parameters}
        try:
            real.check({**parameters, **inputs})
        except RunError as error:
            return [Trace(plan, values, inputs, str(error))]
        real.set(parameters)
        while not real.is_there:
            real.advance()
        for k in range(drive.shape[1]):
            if k:
                real.advance()
            real.set({name: signal[k] for name, signal in inputs.items()})
            rows.append([*real.observe()[0], *(real.written[name] for name in inputs)])
        signals = dict(zip([*self.plant.outputs, *inputs], np.array(rows).T, strict=True))
        bad = [name for name, signal in signals.items() if np.isnan(signal).any()]
        return [Trace(plan, values, signals, f"'{bad[0]}' had bad quality" if bad else "")]

    def close(self) -> None:
        self.real.close()
