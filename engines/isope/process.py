"""All that the engine may do to the plant: apply set-points, wait, and read the measured signals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from engines.isope.readings import FEWEST_SAMPLES, Reading, is_steady, reading_of, without_gaps
from engines.isope.settings import IsopeSettings
from tunewright.kit.contract import Array, Case, Context, Question, RunError, Table, Trial, require_plant
from tunewright.kit.plants import LiveStepper, Stepper, kind_of, open_stepper

FINISH = "Finish here"

_FIRST_WAIT = 24  # samples; each third of them gives a mean, and a usual dead time has passed
_LONGEST_WAIT = 5000  # samples; a plant that never settles must not hold up the run for ever
_SETTLED = 0.003  # of the swing; a drift below this ends the wait, as it hardly bends a slope
_STILL_MOVING = 0.1  # of the swing; a drift above this at the end of the wait is reported


class Declined(Exception):
    """The user will not make the move."""


class Process:
    """The running plant, whether simulated, live or run by the engineer. Close it after use.

    Attributes:
        start: The set-points before the run.
        now: The time since then, in the case's unit.
        changes: How many have been made; -1 until the start is read.
        unsettled: After how many of them the readings were still moving.
        is_waiting: For a person's readings. The run's conclusion is then the trial to make.
    """

    def __init__(self, case: Case, settings: IsopeSettings, context: Context) -> None:
        self.case, self.settings, self.context, self.plant = case, settings, context, require_plant(case)
        self.kind = kind_of(self.plant)
        self.noise = np.array([settings.noise.get(name, 0.0) for name in settings.measured])
        self.rng = np.random.default_rng([context.seed, 1])
        self.start, self.now, self.changes, self.unsettled = case.start_values, 0.0, -1, 0
        self.stepper: Stepper | None = None
        self._live: LiveStepper | None = None
        self._waited, self.is_waiting = 0, False
        if self.kind.is_live:
            # Stored approvals were given to other moves, and must not be applied to new ones.
            if settings.approve and not context.asks_afresh:
                raise RunError("Moves of a live plant can be approved only in the window, in a new run.")
            self.stepper = self._live = self.kind.connect(self.plant, settings.measured, context.access)
            self.start = {name: self._live.first[name] for name in self.start}
        elif not self.kind.is_asked:
            self.stepper = open_stepper(
                self.plant, self.plant.values, self.plant.start, 1, settings.measured, context.access.cancel
            )
        self.standing = dict(self.start)

    def close(self) -> None:
        """Let go of the plant. A live one gets its first set-points back."""
        if self.stepper:
            self.stepper.close()

    def _ask(self, text: str, setpoints: Mapping[str, float], trial: Trial | None = None) -> dict[str, Any]:
        numbers = tuple(self.settings.measured) if trial else ()
        rows = [[n, value, self.standing[n], self.case.units.get(n, "")] for n, value in setpoints.items()]
        table = Table("", ["Set-point", "Value", "Now", "Unit"], rows)
        answer = self.context.ask(
            Question(text, table, numbers, ("Enter" if numbers else "Apply", FINISH), trial=trial)
        )
        self.is_waiting = False
        if answer["choice"] == FINISH:
            raise Declined
        return answer

    def apply(self, setpoints: Mapping[str, float], purpose: str, so_far: str = "") -> Reading:
        """Change the set-points, wait, and read. The first call reads the plant where it stands.

        Afterwards `standing` has the set-points really used, which a person may have chosen otherwise.

        Raises:
            Declined: If the user will not make the move.
            RunError: If the plant diverges, or cannot be read.
        """
        heading = f"Change {self.changes + 1}, {purpose}" if self.changes >= 0 else "The start"
        if self.stepper is None:
            return self._ask_for_reading(setpoints, heading, Trial(purpose, so_far))
        if self.changes >= 0:
            if self.settings.approve:
                self._ask(f"{heading}: apply these set-points?", setpoints)
            self.stepper.set(setpoints)
        self.changes += 1
        self.standing |= setpoints
        while self._live and not self._live.is_there:
            self._sample()
        samples = self._wait()
        return reading_of(samples, self.now - self.plant.sample_time * np.arange(len(samples))[::-1])

    def hold(self, setpoints: Mapping[str, float], samples: int) -> Array:
        """One level of a test signal on a simulated plant, which counts as no change. Gives sample × signal."""
        assert self.stepper and not self._live
        self.stepper.set(setpoints)
        self.standing |= setpoints
        return np.array([self._sample() for _ in range(samples)])

    def _ask_for_reading(self, setpoints: Mapping[str, float], heading: str, trial: Trial) -> Reading:
        settle, measured = self.settings.settle, self.settings.measured
        wait = f"wait {settle:g} {self.case.time_unit}" if settle else "let it settle"
        text = f"{heading} (trial {self.changes + 2}): run the plant at these set-points, {wait}, and enter the readings."
        self.is_waiting = True
        answer = self._ask(text, setpoints, trial)
        values = np.array([float(answer["numbers"][name]) for name in measured])
        if not np.isfinite(values).all():
            raise RunError("Every reading must be a finite number.")
        self.changes, self.now = self.changes + 1, self.now + (settle or 1)
        self.standing |= answer["settings"]
        return Reading(values, self.noise, np.array([self.now]), values[None])

    def _sample(self) -> Array:
        assert self.stepper
        self.context.access.cancel.check()
        is_sound = self.stepper.advance()
        self.now += self.plant.sample_time
        values = self.stepper.observe()[0]
        if not is_sound or not (self._live or np.isfinite(values).all()):
            where = ", ".join(f"{name} = {value:g}" for name, value in self.standing.items())
            raise RunError(f"The plant diverged or became undefined at {where}. Narrow the bounds.")
        return np.asarray(values + self.noise * self.rng.standard_normal(len(values)))

    def _wait(self) -> Array:
        settle, longest, dt = self.settings.settle, self.settings.longest_wait, self.plant.sample_time
        most = max(1, round((settle or longest or _LONGEST_WAIT * dt) / dt))
        rows: list[Array] = []
        # No wait is much shorter than the one before, or a slow start would pass for a steady state.
        due = most if settle else min(most, max(_FIRST_WAIT, self._waited * 4 // 5))
        while True:
            rows += [self._sample() for _ in range(due - len(rows))]
            samples = without_gaps(np.array(rows), self.settings.measured)
            if due == most:
                can_tell = self.changes > 0 and due >= FEWEST_SAMPLES
                self.unsettled += can_tell and not is_steady(samples, _STILL_MOVING)
                break
            if is_steady(samples, _SETTLED):
                break
            due = min(most, due + due // 4)
        self._waited = due
        return samples
