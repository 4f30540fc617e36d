"""Run one sequence with the MPC in the loop."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from engines.mpc.belief import Belief, with_pushes
from engines.mpc.damping import Correction, auto_weights
from engines.mpc.drawing import Intent
from engines.mpc.objective import objective_of
from engines.mpc.planner import Planner
from engines.mpc.solvers import Solvers
from tunewright.kit.cases import AUTO
from tunewright.kit.contract import Array, CancelFlag, Case, RunError
from tunewright.kit.plants import Request
from tunewright.kit.symbolic import Solver, open_bank

_PLANS_DRAWN = 6  # more would hide the trend
_TEST_STEP = 1e-3  # of an input's span, for the model's step responses
_LEAST_GAIN = (
    0.05  # of the correction, for deriving move weights; with no feedback any weight would seem calm
)
_MOST_PLANNED = 200_000  # predicted samples × moves; it bounds the memory and the time of one sample


class Rig:
    """What all the episodes of a case share, since it is slow to build."""

    def __init__(self, case: Case, cancel: CancelFlag) -> None:
        assert case.plant and case.controller
        self.plant, self.model, self.settings = case.plant, case.model or case.plant, case.controller
        self.variables, self.solvers, self.cancel = list(case.variables), Solvers(), cancel
        self.plant_solver = Solver(self.plant, cancel)
        self.model_solver = Solver(self.model, cancel, with_pushes(self.model.system))

    def seen_inputs(self) -> list[str]:
        """The set-points and the measured disturbances."""
        settings = self.settings
        references = {tracked.reference for tracked in settings.track.values()}
        return [
            name
            for name in self.model.inputs
            if name in self.plant.inputs
            and name not in settings.manipulate
            and (settings.measured is None or name in settings.measured or name in references)
        ]

    def shared_states(self) -> list[tuple[int, int]]:
        """For each state that both have, its place in the model and in the plant."""
        if self.model is self.plant:
            return [(i, i) for i in range(self.plant_solver.graph.size("states"))]
        own, theirs = list(self.model.system.rates), list(self.plant.system.rates)
        return [(own.index(name), theirs.index(name)) for name in own if name in theirs]


class Episode:
    """One sequence. Within a sample: measure, correct the model, plan, move, and let plant and model run.

    `k` counts the plant's samples, of which `ratio` make one of the controller's. Making an episode or
    running it raises RunError if its values do not work.
    """

    def __init__(self, rig: Rig, request: Request) -> None:
        self.rig, self.request, self.settings = rig, request, rig.settings
        plant, model, settings = rig.plant, rig.model, rig.settings
        # Tuned values reach the model too, but it keeps its own idea of the plant's other parameters.
        tuned = {name: request.values[name] for name in rig.variables if name in request.values}
        self.values = model.values | dict(request.values)
        self.objective = objective_of(settings, self.values, AUTO in model.parameters | plant.parameters)
        period = self.number(settings.sample_time or plant.sample_time)
        self.ratio, own_ratio = (max(1, round(period / each.sample_time)) for each in (plant, model))
        if self.objective.horizon * own_ratio * self.objective.moves > _MOST_PLANNED:
            raise RunError("the controller's horizon is too long")
        start = request.start if model is plant else model.start
        first_rows = request.plan.first_rows if plant.start_at == "steady" else {}
        shape = self.objective.horizon, self.objective.moves, own_ratio
        self.belief = Belief(rig.model_solver, settings, model.values | tuned | first_rows, start, shape)
        self.bank = open_bank(rig.plant_solver, 1, plant.signals, self.ratio)
        self.bank.start({**request.values, **first_rows}, request.start)
        self.rows = {name: row for row, name in enumerate(plant.inputs, start=1)}
        self.moved = [self.rows[name] for name in settings.manipulate]
        self.seen, self.shared_states = rig.seen_inputs(), rig.shared_states()
        self.source = settings.states or ("plant" if model is plant else "model")
        is_alone = self.source == "model" and settings.correction != "none"
        self.read_states, self.unstable = self.belief.run_alongside() if is_alone else ({}, [])
        self.filter: Any = None
        if self.source == "ukf" and settings.filter:
            make = entry_points(group="tunewright.controllers")["ukf"].load()
            self.filter = make(model, model.values | tuned, start, settings.filter, rig.cancel)
        self.samples = request.drive.shape[1]
        self.drive = np.pad(request.drive, ((0, 0), (0, self.ratio)), "edge")
        self.drive[0] = np.arange(self.drive.shape[1]) * plant.sample_time
        # The plant's samples from now: to each step of the horizon, and to each of the model's samples in it.
        self.steps = np.arange(1, self.objective.horizon + 1) * self.ratio
        self.within = np.arange(self.belief.future.samples) * self.ratio // self.belief.ratio
        self.fallbacks: list[int] = []
        self.intents: list[Intent] = []
        self.boldest: Intent | None = None
        self.effort, self.first_recorded = 0.0, request.plan.sample(request.plan.record)
        self.k, self.inputs = 0, np.array([self.values[name] for name in settings.manipulate])
        self.unseen: list[str] = []
        if self.objective.is_auto.any():
            self.unseen = self.derive_weights()
        elif model.start_at == "steady":
            with suppress(RunError):
                self.belief.step_responses(self.test_steps(), is_short=True)
        self.planner = Planner(self.objective, self.belief.predict, rig.solvers)

    def test_steps(self) -> Array:
        sizes = _TEST_STEP * self.objective.spans
        return np.where(self.inputs + sizes > self.objective.upper, -sizes, sizes)

    def derive_weights(self) -> list[str]:
        """Settle the "auto" move weights. Gives those of their inputs that do nothing within the horizon."""
        o, belief, tracked = self.objective, self.belief, list(self.settings.track)
        responses = belief.step_responses(self.test_steps())
        gain = float(np.clip(self.number(self.settings.correction_gain), _LEAST_GAIN, 1))
        is_read = np.array([self.source != "model" or name in self.read_states for name in tracked], bool)
        correction = Correction(
            np.where(is_read, 1.0, gain), gain**2 / 4 * belief.may_drift[: len(tracked)], gain * is_read.any()
        )
        weights, belief.drift_share = auto_weights(o, responses, correction)
        self.objective = replace(o, move_weights=weights)
        is_unseen = o.is_auto & ~responses[: o.horizon].any(axis=(0, 1))
        return [name for name, unseen in zip(self.settings.manipulate, is_unseen, strict=True) if unseen]

    def number(self, given: float | str) -> float:
        return self.values[given] if isinstance(given, str) else given

    def ahead(self, name: str | float, samples: Array) -> Array:
        """An input at these coming samples, as far as the controller may know it."""
        if name not in self.rows:
            return np.full(len(samples), self.number(name))
        known = (
            np.minimum(samples, self.drive.shape[1] - 1)
            if self.settings.preview
            else np.full(len(samples), self.bank.sample)
        )
        return self.drive[self.rows[str(name)], known]

    def locate(self, signals: Mapping[str, float]) -> None:
        """Bring the model to where the plant is thought to be."""
        belief, gain = self.belief, float(np.clip(self.number(self.settings.correction_gain), 0, 1))
        if self.source == "plant":
            states = self.bank.get("states")[:, 0]
            belief.take_states({own: states[theirs] for own, theirs in self.shared_states}, gain)
        elif self.read_states:
            belief.take_states({i: signals[name] for name, i in self.read_states.items()}, gain)
        elif self.filter:
            self.filter.observe(
                dict(zip(self.rig.model.inputs, belief.present.drive[0, 1:, 0], strict=False)), signals
            )
            estimates = self.filter.estimates()
            belief.take_states(dict(enumerate(self.filter.states())), gain)
            known = dict.fromkeys(belief.inputs, 0.0) | self.filter.values | estimates
            belief.present.put("parameters", np.array([known[name] for name in self.rig.model.parameters]))
            belief.present.set_dead_times(known)
            for name in estimates.keys() & belief.inputs.keys():
                belief.present.drive[:, belief.inputs[name]] = estimates[name]
        belief.correct(
            np.array([signals[name] for name in belief.names]), gain, self.number(self.settings.trigger)
        )

    def measure(self, k: int, last: Array) -> None:
        """Read the plant, with the inputs `last` still in force, and correct the model by it."""
        drive, belief, present = self.drive, self.belief, self.belief.present.drive
        drive[self.moved, k] = last
        self.bank.drive[:] = drive[:, k : k + self.ratio]
        present[:, 0] = drive[0, k] + belief.clock[: belief.ratio]
        present[:, belief.moved] = last[:, None]
        for name in self.seen:
            present[:, belief.inputs[name]] = drive[self.rows[name], k]
        self.locate(dict(zip(self.rig.plant.signals, self.bank.observe()[0], strict=True)))

    def plan(self, k: int, last: Array) -> Array:
        """The next value of the manipulated inputs."""
        settings, ratio, steps = self.settings, self.ratio, self.steps
        coming = {name: self.ahead(name, k + self.within) for name in self.seen if settings.preview}
        self.belief.expect(self.drive[0, k], coming)
        references = np.array([self.ahead(each.reference, k + steps) for each in settings.track.values()])
        # A rescue is slow, so it is not tried again while the trouble lasts.
        may_rescue = k - ratio not in self.fallbacks[-1:]
        references = references.reshape(-1, len(steps)).T
        inputs, is_solved = self.planner.move(last, references, may_rescue)
        if not is_solved:
            self.fallbacks.append(k)
        if (plan := self.planner.plan) is not None and k < self.samples:
            self.note(k, plan, last, references)
        return inputs

    def note(self, k: int, plan: Array, last: Array, references: Array) -> None:
        """Keep the plans that are drawn: a few evenly spread, the boldest so far, and the last."""
        count, spans = k // self.ratio, self.objective.spans
        effort = float((np.abs(plan - last) / spans).sum()) * (k >= self.first_recorded)
        is_spread = (count - 1) % max(1, self.samples // self.ratio // _PLANS_DRAWN) == 0
        is_drawn, is_boldest = is_spread or k + self.ratio >= self.samples, effort > self.effort
        if is_drawn or is_boldest:
            # The planner's own outputs are from before its last step.
            intent = Intent(k, self.belief.predict(plan[None])[0], plan, references)
            self.intents += [intent] * is_drawn
            if is_boldest:
                self.boldest, self.effort = intent, effort

    def advance(self, k: int, inputs: Array) -> Array:
        """Let plant and model run for one of the controller's samples. Gives the plant's signals over it."""
        bank, belief, present = self.bank, self.belief, self.belief.present.drive
        self.drive[self.moved, k : k + self.ratio] = inputs[:, None]
        bank.drive[:, self.moved] = present[:, belief.moved] = inputs[:, None]
        if not bank.advance() or not np.isfinite(bank.out[0]).all():
            raise RunError(
                bank.failure or f"the plant diverged or became undefined at time {self.drive[0, k]:g}"
            )
        if not belief.present.advance():
            belief.present.sample = bank.sample // self.ratio * belief.ratio  # it keeps its last sound state
        for _ in range(belief.ratio if self.filter else 0):
            self.filter.advance(dict(zip(self.rig.model.inputs, present[0, 1:, 0], strict=False)))
        return bank.out[0]

    def run(self) -> dict[str, Array]:
        """Every signal and input over the sequence."""
        return {name: values[: self.samples] for name, values in self.carry_on(self.samples, False).items()}

    def carry_on(self, samples: int, is_manual: bool) -> dict[str, Array]:
        """At least that many more samples. Beyond the sequence's end its inputs are held; in manual, all are."""
        plant, first, parts = self.rig.plant, self.k, []
        if (missing := first + samples + self.ratio - self.drive.shape[1]) > 0:
            self.drive = np.pad(self.drive, ((0, 0), (0, missing)), "edge")
            self.drive[0] = np.arange(self.drive.shape[1]) * plant.sample_time
        for k in range(first, first + samples, self.ratio):
            self.measure(k, self.inputs)
            if not is_manual:
                self.inputs = self.plan(k, self.inputs)
            parts.append(self.advance(k, self.inputs).copy())
            self.k = k + self.ratio
        signals = dict(zip(plant.signals, np.hstack(parts), strict=True))
        return signals | dict(zip(plant.inputs, self.drive[1:, first : self.k], strict=True))
