"""Run the model beside the plant, and adjust it."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from engines.tracking.autotune import Relay, imc_settings, relative_gains, relay_test, step_effects
from engines.tracking.conclusion import conclude
from engines.tracking.details import Gains, TrackingDetails
from engines.tracking.findings import judge_loop, judge_pairing, judge_sign, late_error
from engines.tracking.report import (
    error_table,
    keep_gains,
    loops_table,
    pairing_table,
    relay_charts,
    tracking_charts,
)
from engines.tracking.rules import MitRule, pi_change
from engines.tracking.settings import TrackingSettings
from tunewright.kit.contract import Array, Case, Chart, Context, Result, RunError, Table
from tunewright.kit.plants import Sample, Stream, open_stepper

# These four are shares of an unknown's size.
_NUDGE = 1e-4  # for a sensitivity; well above the simulator's error
_TEST_SIZE = 0.05  # of the steps and the relay; small enough for the model to answer linearly
_FIRST_SIMPLEX = 0.1  # about the most that an unknown moves in a window
_SIMPLEX_TOLERANCE = 1e-3  # finer than one window of data can tell
_SIMPLEX_RUNS = 40  # of a window, for each unknown; the next window goes on from where it got to


class Tracker:
    """The stepper's copy 0 is the tracking simulator.

    Each MIT loop has a twin of it, with its unknown nudged, for the sensitivity.
    """

    def __init__(self, case: Case, settings: TrackingSettings, context: Context) -> None:
        self.case, self.settings, self.context, self.loops = case, settings, context, settings.loops
        self.stream = stream = Stream(case, settings, context, [loop.reference for loop in self.loops])
        self.names, self.signals = [loop.adjust for loop in self.loops], [loop.signal for loop in self.loops]
        self.values = np.array([stream.values[name] for name in self.names])
        self.lower = np.array([-np.inf if loop.min is None else loop.min for loop in self.loops])
        self.upper = np.array([np.inf if loop.max is None else loop.max for loop in self.loops])
        self.sizes = np.minimum(
            np.where(self.values, np.abs(self.values), np.inf), (self.upper - self.lower) / 2
        )
        self.sizes[np.isinf(self.sizes)] = 1
        self.twins = {
            i: copy
            for copy, i in enumerate((i for i, loop in enumerate(self.loops) if loop.rule == "mit"), start=1)
        }
        self.count = max(2, 1 + len(self.twins))
        self.stepper = open_stepper(
            stream.model, stream.values, stream.start, self.count, self.signals, context.access.cancel
        )
        self.gains = {
            i: (loop.kp, loop.ti) for i, loop in enumerate(self.loops) if loop.kp is not None and loop.ti
        }
        self.mit_rules = {i: MitRule(self.loops[i].gain, self.sizes[i]) for i in self.twins}
        self.last_errors = np.full(len(self.loops), np.nan)
        self.waited = np.zeros(len(self.loops))  # samples since each loop's last measurement
        self.window: list[tuple[Sample, Array]] = []
        self.window_start: Any = None
        self.tables: list[Table] = []
        self.tests: list[Chart] = []

    def switch(self, i: int) -> str:
        return f"{self.names[i]}: automatic"

    def load(self, inputs: Mapping[str, float], values: Array) -> None:
        spread = np.repeat(values[:, None], self.count, axis=1)
        for i, copy in self.twins.items():
            spread[i, copy] += _NUDGE * self.sizes[i]
        self.stepper.set({**inputs, **dict(zip(self.names, spread, strict=True))})

    def tune(self, inputs: Mapping[str, float]) -> None:
        """Signs and pairing from steps on the model; then a relay test on each loop in turn."""
        if not (steady := [i for i, loop in enumerate(self.loops) if loop.rule in ("pi", "single_gain")]):
            return
        sizes = _TEST_SIZE * self.sizes
        centres = np.clip(self.values, self.lower + sizes, self.upper - sizes)
        self.stepper.set({**inputs, **dict(zip(self.names, self.values.tolist(), strict=True))})
        effects = np.array(
            [step_effects(self.stepper, self.names[i], centres[i], sizes[i])[steady] for i in steady]
        ).T
        if len(steady) > 1:
            loops, (relative, best) = [self.loops[i] for i in steady], relative_gains(effects)
            self.tables.append(pairing_table(loops, relative))
            self.context.warn(*judge_pairing(loops, best))
        tuned = []
        for i, effect in zip(steady, effects.diagonal(), strict=True):
            self.context.checkpoint()
            loop, relay = self.loops[i], None
            if loop.rule == "pi" and i not in self.gains:
                relay = self.tune_by_relay(i, centres[i], sizes[i], effect)
            kp, ti = self.gains.get(i, (loop.gain, None))
            self.context.warn(*judge_sign(loop, kp, effect))
            tuned.append((loop, kp, ti, relay))
        self.tables.append(loops_table(tuned))

    def tune_by_relay(self, i: int, centre: float, size: float, effect: float) -> Relay:
        """Set the gains of loop `i`. Raises RunError if it does not oscillate."""
        loop, dt = self.loops[i], self.stream.model.sample_time
        relay = (
            relay_test(self.stepper, loop.adjust, centre, size, np.sign(effect), i, dt) if effect else None
        )
        if not relay:
            raise RunError(
                f"'{loop.adjust}' has too little effect on '{loop.signal}' for a relay test. Try another pairing. "
                "A gain or a lag acts only while the plant moves: follow those with a soft sensor."
            )
        self.gains[i] = imc_settings(relay.k, relay.dead_time, self.settings.speed)
        self.tests += relay_charts(self.case, loop, relay, dt)
        return relay

    def adjust(self, errors: Array, outputs: Array) -> None:
        """In velocity form, so neither a limit nor a spell in manual winds anything up."""
        self.waited += 1
        for i in np.flatnonzero(~np.isnan(errors)).tolist():
            loop, error, change = self.loops[i], errors[i], 0.0
            if loop.rule == "pi":
                kp, ti = self.gains[i]
                dt = self.stream.model.sample_time
                change = pi_change(kp, ti, error, self.last_errors[i], self.waited[i], dt)
            elif loop.rule == "single_gain":
                change = (loop.gain or 0) * error
            elif loop.rule == "mit":
                sensitivity = (outputs[self.twins[i], i] - outputs[0, i]) / (_NUDGE * self.sizes[i])
                change = self.mit_rules[i].change(error, sensitivity)
            if self.context.switches[self.switch(i)]:
                self.values[i] = np.clip(self.values[i] + change, self.lower[i], self.upper[i])
            self.last_errors[i], self.waited[i] = error, 0

    def refit_window(self) -> None:
        """Nelder-Mead on the last window, run again from the state at its start."""
        from scipy.optimize import minimize

        free = [
            i
            for i, loop in enumerate(self.loops)
            if loop.rule == "simplex" and self.context.switches[self.switch(i)]
        ]
        measured = np.array([sample.measured[free] for sample, _ in self.window])
        if not free or np.isnan(measured).all():
            return
        spreads = np.array(
            [np.std(each[~np.isnan(each)]) if (~np.isnan(each)).any() else 0 for each in measured.T]
        )

        def misfit(scaled: Array) -> float:
            self.stepper.restore(self.window_start)
            simulated = []
            for sample, values in self.window:
                values[free] = scaled * self.sizes[free]
                self.load(sample.inputs, values)
                simulated.append(self.stepper.observe()[0, free].copy())
                if not self.stepper.advance():
                    return np.inf
            return float(np.nansum(((measured - simulated) / np.where(spreads > 0, spreads, 1)) ** 2))

        sizes, start = self.sizes[free], self.values[free] / self.sizes[free]
        inward = np.where(start + _FIRST_SIMPLEX <= self.upper[free] / sizes, _FIRST_SIMPLEX, -_FIRST_SIMPLEX)
        options = {
            "initial_simplex": np.vstack([start, start + np.diag(inward)]),
            "xatol": _SIMPLEX_TOLERANCE,
            "fatol": np.inf,
            "maxfev": _SIMPLEX_RUNS * len(free),
        }
        best = minimize(
            misfit,
            start,
            method="Nelder-Mead",
            bounds=list(zip(self.lower[free] / sizes, self.upper[free] / sizes, strict=True)),
            options=options,
        ).x
        misfit(best)
        self.values[free] = best * sizes

    def charts(self) -> list[Chart]:
        return tracking_charts(self.case, self.loops, self.stream.rows) + self.tests

    def predict(self, sample: Sample) -> list[Chart]:
        return self.stream.predict_ahead(
            self.stepper,
            self.signals,
            sample.time,
            sample.inputs | dict(zip(self.names, self.values.tolist(), strict=True)),
        )

    def follow(self) -> list[Chart]:
        stream, last = self.stream, None
        has_windows = any(loop.rule == "simplex" for loop in self.loops)
        switches = self.context.switches
        switches |= {self.switch(i): not loop.manual for i, loop in enumerate(self.loops)}
        for sample in stream.follow(self.charts):
            if last is None:
                self.tune(sample.inputs)
            elif not self.stepper.advance():
                raise RunError(
                    f"The model diverged at time {last.time:g}. Give the loops bounds, or a higher speed number."
                )
            if has_windows and (last is None or len(self.window) == self.settings.window):
                self.refit_window()
                self.window, self.window_start = [], self.stepper.save()
            self.load(sample.inputs, self.values)
            outputs = self.stepper.observe().copy()
            self.adjust(sample.measured - outputs[0], outputs)
            self.load(sample.inputs, self.values)
            self.window += [(sample, self.values.copy())] if has_windows else []
            stream.rows.append((sample.time, self.values.copy(), outputs[0], sample.measured))
            if stream.wants_prediction():
                self.context.show(self.predict(sample))
            last = sample
        assert last is not None
        return self.charts() + self.predict(last)

    def run(self) -> Result:
        with closing(self.stepper):
            charts = self.follow()
        time, values, simulated, measured = map(np.array, zip(*self.stream.rows, strict=True))
        errors = list(map(late_error, simulated.T, measured.T))
        for i, loop in enumerate(self.loops):
            self.context.warn(*judge_loop(loop, values[:, i], measured[:, i], errors[i]))
        details = TrackingDetails(
            gains={self.names[i]: Gains(kp=kp, ti=ti) for i, (kp, ti) in self.gains.items()}
        )
        return Result(
            self.stream.stopped,
            dict(zip(self.names, self.values.tolist(), strict=True)),
            initial_parameters={name: self.stream.values[name] for name in self.names},
            details=dict(details),
            signals={"time": time}
            | dict(zip(self.names, values.T, strict=True))
            | dict(zip(self.signals, simulated.T, strict=True)),
            charts=charts,
            tables=[error_table(self.loops, errors), *self.tables],
            offers=[keep_gains(self.gains)] if self.tests else [],
            conclusion=conclude(self.case, self.loops, values, errors, self.context.findings),
        )
