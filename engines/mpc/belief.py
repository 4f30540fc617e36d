"""The controller's model: where it thinks the plant is, and what it expects of a plan."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import compress

import numpy as np

from engines.mpc.modes import restless
from tunewright.kit.cases import Controller
from tunewright.kit.contract import Array, RunError
from tunewright.kit.formulas import Node, System
from tunewright.kit.symbolic import Bank, Solver, open_bank

_RESPONSE_HORIZONS, _RESPONSE_SAMPLES = 12, 300  # a step response is at least this long
_USUAL_STEPS = 10  # test steps; the controller will move its inputs at least this far
_ROUNDING = 1e-13  # of a signal's size


@lru_cache(maxsize=8)
def with_pushes(system: System) -> System:
    """Each named state gets an input that is added to its rate, for a disturbance estimate to act through."""
    pushes = {name: f"push#{name}" for name in system.rates}
    rates = {
        name: Node("chain", node.line, (node, Node("name", node.line, name=pushes[name])), ("+",))
        for name, node in system.rates.items()
    }
    return replace(
        system,
        inputs=(*system.inputs, *pushes.values()),
        rates=rates,
        held=system.held | set(pushes.values()),
    )


class Belief:
    def __init__(
        self,
        solver: Solver,
        settings: Controller,
        values: Mapping[str, float],
        start: Mapping[str, float | str],
        shape: tuple[int, int, int],
    ) -> None:
        """`shape` is the horizon, the moves, and the model's samples in one of the controller's."""
        self.settings, (horizon, moves, self.ratio) = settings, shape
        self.names, system = [*settings.track, *settings.limit], solver.system
        self.inputs = {name: row for row, name in enumerate(system.inputs, start=1)}
        self.moved = [self.inputs[name] for name in settings.manipulate]
        self.pushes = slice(1 + len(system.inputs) - len(system.rates), None)
        self.present = open_bank(solver, 1, self.names, self.ratio)
        self.present.start(dict.fromkeys(system.inputs, 0.0) | dict(values), start)
        self.future = open_bank(solver, 1 + moves * len(self.moved), self.names, horizon * self.ratio + 1)
        self.move_of_sample = np.minimum(np.arange(self.future.samples) // self.ratio, moves - 1)
        self.clock = np.arange(self.future.samples) * solver.plant.sample_time
        self.offsets, self.last_errors = np.zeros(len(self.names)), np.zeros(len(self.names))
        self.drifts, self.may_drift = np.zeros(len(self.names)), np.zeros(len(self.names), bool)
        self.drift_share = 1.0  # less where "auto" finds that a load on a level is chased too eagerly
        self.steps = np.arange(1.0, horizon + 1)[:, None]

    def run_alongside(self) -> tuple[dict[str, int], list[str]]:
        """Prepare a model that nothing else corrects. A constant offset cannot cover a load on a signal
        that integrates, so such a signal is taken as a state if it is one, and else its offset may drift.

        Gives those states by name, and the signals that run away with no such remedy.
        """
        states = list(self.present.solver.system.rates)
        is_state = np.array([name in states for name in self.names], bool)
        is_restless, is_unstable = restless(self.present, self.names, self.clock[-1])
        taken = {name: states.index(name) for name in compress(self.names, is_restless & is_state)}
        self.may_drift = is_restless & ~is_state & (self.settings.correction == "disturbance")
        return taken, [] if taken else list(compress(self.names, is_unstable))

    def step_responses(self, sizes: Array, is_short: bool = False) -> Array:
        """sample × signal × input, for a unit step from where the model stands. They end early if it diverges.

        They also tell the model how far its states will range. `is_short` ends them after one horizon.
        """
        samples, parts = self.future.samples, list[Array]()
        bank = open_bank(self.present.solver, 1 + len(sizes), self.names, samples)
        bank.follow(self.present)
        bank.drive[:] = self.present.drive[0, :, :1]
        bank.drive[1 + np.arange(len(sizes)), self.moved] += sizes[:, None]
        for i in range(1 if is_short else max(_RESPONSE_HORIZONS, _RESPONSE_SAMPLES // len(self.steps))):
            bank.drive[:, 0] = i * self.clock[-1] + self.clock
            is_sound = bank.advance(samples - 1, is_checked=i == 0)
            out = bank.out[: 1 + len(sizes), :, self.ratio :: self.ratio]
            if not (is_sound and np.isfinite(out).all()):
                break
            if i == 0 and isinstance(bank, Bank):
                self._expect_ranges(bank.get("states"))
            change = out[1:] - out[0]
            parts.append(np.where(np.abs(change) > _ROUNDING * np.abs(out[0]), change, 0).T / sizes)
        if not parts:
            raise RunError("the controller's model diverges or becomes undefined within its first horizon")
        return np.concatenate(parts)

    def _expect_ranges(self, states: Array) -> None:
        """From rest, a state's first stir is all its range, and would be integrated in needlessly short steps for good."""
        reach = _USUAL_STEPS * np.abs(states - states[:, :1]).max(axis=1)
        self.present.put("lowest", self.present.get("lowest")[:, 0] - reach)

    def take_states(self, states: Mapping[int, float], gain: float) -> None:
        """Reset to measured or estimated states. What the model missed of them adds to its pushes."""
        own, drive = self.present.get("states")[:, 0].copy(), self.present.drive
        known = own.copy()
        known[list(states)] = list(states.values())
        if self.settings.correction == "disturbance" and self.present.sample:
            pushes = drive[:, self.pushes]
            pushes += (
                gain
                * self.drift_share
                * (known - own)[: pushes.shape[1], None]
                / (self.ratio * self.present.solver.plant.sample_time)
            )
        self.present.put("states", known)

    def correct(self, measured: Array, gain: float, trigger: float) -> None:
        errors = measured - self.present.observe()[0]
        # Dobos (4.11): in a transient the error is mostly one of timing, and correcting it overshoots.
        is_steady = np.abs(errors - self.last_errors) <= trigger * np.maximum(
            np.abs(errors), np.abs(errors - self.offsets)
        )
        acts = {"disturbance": True, "imc": is_steady, "none": False}[self.settings.correction] & np.isfinite(
            errors
        )
        self.offsets = self.offsets + self.drifts
        self.drifts += np.where(
            acts & self.may_drift, self.drift_share * gain**2 / 4 * (errors - self.offsets), 0
        )
        self.offsets, self.last_errors = (
            np.where(acts, self.offsets + gain * (errors - self.offsets), self.offsets),
            errors,
        )

    def expect(self, time: float, coming: Mapping[str, Array]) -> None:
        """Set the inputs over the horizon: as now, but for those whose future is known."""
        self.future.drive[:] = self.present.drive[0, :, :1]
        self.future.drive[:, 0] = time + self.clock
        for name, values in coming.items():
            self.future.drive[:, self.inputs[name]] = values

    def predict(self, plans: Array) -> Array:
        future = self.future
        future.follow(self.present)
        future.drive[: len(plans), self.moved] = plans[:, self.move_of_sample].transpose(0, 2, 1)
        future.drive[len(plans) :] = future.drive[0]
        future.out[:] = np.nan
        future.advance(future.samples - 1, is_checked=False)
        outputs = future.out[: len(plans), :, self.ratio :: self.ratio].transpose(0, 2, 1)
        return outputs + (self.offsets + self.steps * self.drifts)
