"""Every write to a real plant passes through here.

1. A tag's original value is on disk before it is first written, and stays there until it is back.
2. All the tags are read before a write, and the tag again after it. If someone else has changed one, the run stops,
   and their value stays.
3. The bounds and the step limit hold for the value as the server will store it.
4. Nothing moves while a measurement is bad or stale, or the server is not running. If that lasts, or a measurement
   is outside its own limits, the run stops.
5. Each tag is put back on its own. What could not be put back is said first.
"""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import NoReturn

from tunewright.base.errors import RunError
from tunewright.base.units import SECONDS
from tunewright.case.schema import Plant
from tunewright.plants.interface import Access
from tunewright.plants.opcua.ledger import Change, read_changes, write_changes
from tunewright.plants.opcua.link import RUNNING, Link, Refused
from tunewright.plants.opcua.quality import Reading, fault_of, stale_seconds, tags_table
from tunewright.plants.opcua.values import Writable

RESTORE_SECONDS = 60.0  # for which a server that is away is waited for, to put values back
HOLD_SAMPLES, HOLD_SECONDS = 10, 3.0  # for which a fault is waited out; whichever is longer
TAKE_SECONDS = 2.0  # for a written value to show
_SAME_SAMPLE = 0.9  # writes closer than this share of a sample count as one step, whatever the timer's jitter
_ROUNDED = 1e-3  # of a tag's range; a server may round what it is sent by this much
_MOST_REFUSALS = 3
_RETRY = 0.05  # seconds


class Guard:
    """`originals` are the written tags as they were found, and `standing` as they are now."""

    def __init__(self, link: Link, plant: Plant, access: Access) -> None:
        self.link, self.plant, self.access = link, plant, access
        self.period = plant.sample_time * SECONDS[plant.time_unit] / plant.speed
        self.changes = read_changes(access.ledger)
        for name, change in self.changes.items():
            if change.server != plant.address or name not in plant.values:
                raise RunError(
                    f"An earlier run left '{name}' changed at {change.server}, which this case no longer writes. "
                    f"Set it to {change.original:.10g} by hand, and delete {access.ledger[0]}."
                )
            link.bound[name] = change.node  # the server may have numbered its namespaces anew since then
        self.tags = {name: Writable.of(name, link.type_of(name), plant.tags[name]) for name in plant.values}
        self.standing = {name: each.value for name, each in link.read(self.tags)[1].items()}
        self.originals = self.standing | {
            name: change.original
            for name, change in self.changes.items()
            if self._is_ours(name, self.standing[name])
        }
        self.taken_over: dict[str, float] = {}  # by someone else, with what they set
        self._written_at = dict.fromkeys(self.tags, -math.inf)
        # The last write of each, and what the server made of it.
        self._sent: dict[str, tuple[float, float]] = {}
        self._fit_at, self.last_fault = time.monotonic(), ""

    def check_start(self) -> None:
        for name, tag in self.tags.items():
            if not (tag.allows(self.originals[name]) and tag.allows(self.standing[name])):
                where = (
                    "cannot be read"
                    if math.isnan(self.standing[name])
                    else f"stands at {self.standing[name]:g}, outside its tag's bounds"
                )
                raise RunError(f"'{name}' {where}, so it could not be put back. Nothing was written.")
        self.changes = {
            name: each for name, each in self.changes.items() if self._is_ours(name, self.standing[name])
        }

    def _is_ours(self, name: str, value: float) -> bool:
        """While a write is unconfirmed, its value may have been rounded."""
        ours = self.changes[name].ours if name in self.changes else [self.standing[name]]
        return value in ours or (len(ours) > 1 and self._is_as_sent(name, value, ours[-1]))

    def _is_as_sent(self, name: str, value: float, sent: float) -> bool:
        tag = self.tags[name]
        return tag.allows(value) and abs(value - sent) <= _ROUNDED * (tag.high - tag.low) * (not tag.is_whole)

    def _note(self, name: str, *ours: float) -> None:
        server, node = str(self.plant.address), self.link.bound[name]
        self.changes[name] = Change(server=server, node=node, original=self.originals[name], ours=list(ours))

    def _give_up(self, name: str, value: float) -> None:
        self.taken_over[name] = value
        if change := self.changes.pop(name, None):
            self.originals[name] = change.original

    def look(self) -> dict[str, Reading] | None:
        """The outputs, or None while nothing may move. Raises RunError if the run must stop."""
        state, readings = self.link.read([*self.tags, *self.plant.outputs])
        self.access.show_tags(tags_table(readings, self.originals))
        for name in (name for name in self.tags if not math.isnan(readings[name].value)):
            if not self._is_ours(name, readings[name].value):
                self._stop_for(name, readings[name].value)
            self.standing[name] = readings[name].value
        faults = [f"the server is {state if state.islower() else f'in the state {state}'}"] * (
            state != RUNNING
        )
        for name, reading in readings.items():
            tag = self.plant.tags[name]
            faults += filter(
                None,
                [
                    fault_of(
                        name,
                        reading,
                        math.inf if name in self.tags else stale_seconds(tag.stale_after, self.period),
                    )
                ],
            )
            low, high = (
                (-math.inf if tag.min is None else tag.min),
                (math.inf if tag.max is None else tag.max),
            )
            if name not in self.tags and (reading.value < low or reading.value > high):
                raise RunError(
                    f"The run was stopped: '{name}' is at {reading.value:g}, outside its limits of {low:g} to {high:g}."
                )
        self.access.alarm(f"Nothing is being moved, because {faults[0]}." if faults else "")
        if not faults:
            self._fit_at = time.monotonic()
            return readings
        self.last_fault = faults[0]
        if time.monotonic() - self._fit_at > max(HOLD_SAMPLES * self.period, HOLD_SECONDS):
            raise RunError(f"The run was stopped, because {faults[0]}.")
        return None

    def _stop_for(self, name: str, value: float) -> NoReturn:
        was = self.standing[name]
        self._give_up(name, value)
        raise RunError(
            f"The run was stopped: someone else changed '{name}' from {was:g} to {value:g}. "
            f"Their value stays; before the run it was {self.originals[name]:.10g}."
        )

    def _is_due(self, name: str) -> bool:
        return (
            math.isinf(self.tags[name].step)
            or time.monotonic() - self._written_at[name] >= _SAME_SAMPLE * self.period
        )

    def is_at(self, name: str, wanted: float) -> bool:
        target, now = self.tags[name].nearest(wanted), self.standing[name]
        return now == target or self._sent.get(name) == (target, now)

    def move(self, wanted: Mapping[str, float]) -> None:
        """A step toward each of these, if the rules allow one now."""
        for name, value in wanted.items():
            if not self.is_at(name, value) and self._is_due(name) and self.look() is not None:
                try:
                    self._write(name, self.tags[name].toward(self.standing[name], value), is_restoring=False)
                except Refused as error:
                    raise RunError(f"The run was stopped: for '{name}', {error}.") from None

    def _write(self, name: str, value: float, is_restoring: bool) -> None:
        was = self.standing[name]
        self._note(name, was, value)
        # A full disk or a closed terminal may stop a run, and must never stop it being undone.
        with suppress(*(Exception,) * is_restoring):
            write_changes(self.access.ledger, self.changes)
        with suppress(*(Exception,) * is_restoring):
            self.access.record_write(f"{name} ({self.plant.tags[name].address}): {was!r} → {value!r}")
        try:
            self.link.write(name, was, value, self.tags[name].kind)
        except Refused:
            self._note(name, was)
            raise
        except RunError:
            return  # it may have arrived though its answer did not; the next look will tell
        finally:
            self._written_at[name] = time.monotonic()
        self._confirm(name, was, value)

    def _confirm(self, name: str, was: float, sent: float) -> None:
        deadline = time.monotonic() + TAKE_SECONDS
        while (value := self.link.read([name])[1][name].value) == was != sent and time.monotonic() < deadline:
            time.sleep(_RETRY)
        if math.isnan(value):
            return
        if self._is_as_sent(name, value, sent):
            self.standing[name], self._sent[name] = value, (sent, value)
            self._note(name, value)
            with suppress(RunError):
                write_changes(self.access.ledger, self.changes)
        elif value == was:
            raise Refused(f"the server took the write of {sent:g}, but it still stands at {was:g}")
        else:
            self._stop_for(name, value)

    def restore(self) -> None:
        """Raises RunError, with the values to enter by hand, for whatever is not then as it was found."""
        known = set(self.taken_over)
        refusals, causes = dict.fromkeys(self.changes, 0), dict[str, str]()
        deadline = time.monotonic() + RESTORE_SECONDS
        while pending := [
            n for n in self.changes if refusals[n] < _MOST_REFUSALS and time.monotonic() < deadline
        ]:
            for name in pending:
                was = self.standing[name]
                try:
                    causes[name] = self._put_back(name)
                except RunError as error:
                    causes[name], refusals[name] = str(error), refusals[name] + 1
                if self.standing[name] != was:
                    deadline = time.monotonic() + RESTORE_SECONDS + self.period
            time.sleep(min(self.period, _RETRY) * bool(self.changes))
        with suppress(RunError):
            write_changes(self.access.ledger, self.changes)
        owed = [
            f"{name} = {each.original:.10g} ({each.node}; {causes.get(name) or 'there was no time'})"
            for name, each in self.changes.items()
        ]
        left = [
            f"Someone else changed '{name}' to {value:g}, and their value stays; before the run it was {self.originals[name]:.10g}."
            for name, value in self.taken_over.items()
            if name not in known
        ]
        if owed or left:
            raise RunError(
                " ".join(
                    [f"THE STARTING VALUES COULD NOT BE PUT BACK. Set them by hand: {', '.join(owed)}."]
                    * bool(owed)
                    + left
                )
            )

    def _put_back(self, name: str) -> str:
        """One step of it. Gives what holds it up, if anything does."""
        state, readings = self.link.read([name])
        value, original, tag = readings[name].value, self.changes[name].original, self.tags[name]
        if state != RUNNING or math.isnan(value):
            with suppress(Exception):
                self.access.alarm("Waiting for the server, to put the plant's values back.")
            return (
                f"the server is {state}" if state != RUNNING else f"its quality is {readings[name].quality}"
            )
        if value == original:
            del self.changes[name]
        elif not self._is_ours(name, value):
            self._give_up(name, value)
        elif not (tag.allows(value) and tag.allows(original)):
            raise RunError("that is outside the tag's bounds")
        elif self._sent.get(name) == (original, value):  # as near as the server will store it
            del self.changes[name]
        elif self._is_due(name):
            self.standing[name], self.originals[name] = value, original
            self._write(name, tag.toward(value, original), is_restoring=True)
        return ""
