"""An OPC UA server as a source of data, and as a plant that may be written to."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tunewright.arrays import Array
from tunewright.backends import Backend, Request, Setting, Trace
from tunewright.case import blocks
from tunewright.case.schema import SECONDS, Case, Plant
from tunewright.copies import Copies
from tunewright.errors import CaseError, RunError
from tunewright.foreign.opcua import Link

if TYPE_CHECKING:
    from tunewright.context import Context
    from tunewright.stream import Stream

_RESTORE_SECONDS = 60


def live_rows(
    case: Case, data: str, sample_time: float, context: "Context", duration: float = math.inf
) -> Iterator[tuple[float, dict[str, float]]]:
    """The time, and every tag's value, once a sample."""
    source = case.data[data]
    with closing(Link(source, case.path.parent, source.tags, context.warn)) as link:
        began = time.monotonic()
        for k in itertools.takewhile(lambda k: k * sample_time <= duration, itertools.count()):
            late = (
                time.monotonic()
                - began
                - k * (period := sample_time * SECONDS[case.time_unit] / source.speed)
            )
            context.sleep(-late)
            # After a pause the missed samples are given as missing, which keeps a model's clock true.
            yield (
                k * sample_time,
                dict(link.latest) if late < max(2 * period, 0.5) else dict.fromkeys(link.latest, math.nan),
            )


def live_samples(stream: "Stream") -> Iterator[tuple[float, dict[str, float], Array, Array]]:
    plan, data = stream.plan, stream.columns[0].data
    if any(column.data != data for column in stream.columns):
        raise CaseError("the measurements of a live run must all come from one server.", ("data", data))
    replays = [
        (plan.blocks[i].block, replay.tags) for i, replay in plan.replays.items() if replay.data == data
    ]
    block, driving = replays[0] if replays else (None, {})
    duration = block.end if isinstance(block, blocks.Replay) and isinstance(block.end, float) else math.inf
    inputs = {name: stream.values[name] for name in stream.model.inputs}
    for now, values in live_rows(stream.case, data, plan.sample_time, stream.context, duration):
        if missing := [name for name, tag in driving.items() if math.isnan(values[tag.name])]:
            stream.context.warn(
                f"The input '{missing[0]}' was missing at times, and was held at its last good value."
            )
        inputs = inputs | {name: values[tag.name] for name, tag in driving.items() if name not in missing}
        yield now, inputs, np.array([values[name] for name in stream.tag_names]), np.ones(len(stream.columns))


class RealPlant(Copies):
    """One copy, in real time. It writes only the listed tags, within their bounds, a step limit a sample."""

    def __init__(self, plant: Plant, folder: Path, names: Sequence[str], setting: Setting) -> None:
        if not setting.is_armed:
            raise CaseError(
                "the plant is read-only until it is armed for this run; add --arm to allow writing.",
                (plant.role, "address"),
            )
        self.plant, self.names, self.setting = plant, list(names), setting
        self.period = plant.sample_time * SECONDS[plant.time_unit] / plant.speed
        self.link = Link(plant, folder, {name: tag.address for name, tag in plant.tags.items()}, setting.log)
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
            if wanted == was or (step and time.monotonic() - self.last_writes[name] < 0.9 * self.period):
                continue
            value = min(max(wanted, was - step), was + step) if step else wanted
            self.setting.record_write(f"{name} ({self.plant.tags[name].address}): {was!r} → {value!r}")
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
        self._wait_a_sample(self.setting.cancel.check)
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


class Online(Backend):
    """Write the parameters, play the sequence, and read the outputs."""

    has_own_noise = True

    def __init__(self, plant: Plant, folder: Path, setting: Setting) -> None:
        self.plant, self.real = plant, RealPlant(plant, folder, plant.outputs, setting)

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        ((plan, values, _, drive, _),), real = requests, self.real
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
