"""One instance of an FMU, called in the order that FMI 2 and 3 allow."""

import ctypes
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException

from tunewright.base.arrays import Array
from tunewright.base.errors import RunError
from tunewright.plants.fmu.variables import Element

_TOLERANCE = 1e-8  # of the integration; well below the probes with which slopes are taken
_SAME_TIME, _LEAST_STEP = 1e-10, 1e-9  # of a sample
_ENDS_ON_TIME = 1e-6  # of a sample; an FMU that ends this near one has got there
_DISCARD, _FATAL = 2, 4  # statuses
_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3  # FMI 2's kinds of status


class Setup(NamedTuple):
    folder: str
    description: Any
    variables: Mapping[str, Element]  # by the case's names, and by the FMU's
    states: Sequence[str]
    step: float  # a sample, in the FMU's unit of time
    time_text: Callable[[float], str]  # one of the FMU's times, as the case counts it


def _log(*details: Any) -> None:
    print(details[-1].decode(errors="replace"), file=sys.stderr)


class Instance:
    """Always a fresh one: many FMUs do not reset all they should."""

    interface = ""

    def __init__(self, setup: Setup, values: Mapping[str, float], may_go_back: bool) -> None:
        self.setup, self.may_go_back, self.is_third = (
            setup,
            may_go_back,
            setup.description.fmiVersion[0] == "3",
        )
        self.fmu = fmu = fmpy.instantiate_fmu(setup.folder, setup.description, self.interface, logger=_log)
        self.time, self.next_event = 0.0, np.inf
        self.ended_at: float | None = None
        self.known: dict[str, float] = {}
        self.arrays: dict[int, list[float]] = {}  # as they were last set, by value reference
        self._status, self._is_started = 0, False
        inputs = {
            name: value
            for name, value in values.items()
            if setup.variables[name].declared.causality == "input"
        }
        try:
            with self.calling():
                if not self.is_third:
                    fmu.setupExperiment(startTime=0.0)
                self._write({name: value for name, value in values.items() if name not in inputs})
                fmu.enterInitializationMode()
                self._write(inputs)
                fmu.exitInitializationMode()
                self._is_started = True
                self.begin()
        except Exception:
            self.close()
            raise

    @contextmanager
    def calling(self) -> Iterator[None]:
        try:
            yield
        except FMICallException as error:
            self._status = max(self._status, error.status)
            raise RunError(
                f"the FMU failed in {error.function} at {self.setup.time_text(self.time)}"
            ) from None

    def close(self) -> None:
        """After an error it may only be freed, and after a fatal one not even that."""
        if self._is_started and self._status <= _DISCARD:
            with suppress(RunError), self.calling():
                self.fmu.terminate()
        if self._status < _FATAL:
            self.fmu.freeInstance()

    def _write(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            each = self.setup.variables[name]
            reference = each.declared.valueReference
            whole = (
                [value]
                if each.size == 1
                else self.arrays.setdefault(reference, each.starts or [0.0] * each.size)
            )
            whole[each.place] = value
            try:
                getattr(self.fmu, f"set{each.kind}")([reference], [each.typed(name, item) for item in whole])
            except ValueError as error:
                raise RunError(str(error)) from None
        self.known |= values

    def _read(self, names: Iterable[str]) -> list[float]:
        return [
            float(
                getattr(self.fmu, f"get{each.kind}")(
                    [each.declared.valueReference], *[each.size] * self.is_third
                )[each.place]
            )
            for each in map(self.setup.variables.__getitem__, names)
        ]

    def refuse_after_end(self) -> None:
        if self.ended_at is not None:
            raise RunError(f"the FMU ended the simulation itself at {self.setup.time_text(self.ended_at)}")

    def end(self, time: float, due: float) -> None:
        """It may still be read, if it got to the sample that was `due`."""
        self.ended_at = time
        if time < due - _ENDS_ON_TIME * self.setup.step:
            self.refuse_after_end()

    def begin(self) -> None:
        """After initialisation."""

    def set(self, values: Mapping[str, float]) -> None:
        raise NotImplementedError

    def set_states(self, states: Array) -> None:
        raise NotImplementedError

    def get(self, names: Sequence[str]) -> list[float]:
        raise NotImplementedError

    def advance(self) -> None:
        raise NotImplementedError

    def save(self) -> Any:
        with self.calling():
            state = (self.fmu.getFMUState if self.is_third else self.fmu.getFMUstate)()
        return (
            state,
            self.time,
            self.next_event,
            self.ended_at,
            dict(self.known),
            {k: list(v) for k, v in self.arrays.items()},
        )

    def restore(self, saved: Any) -> None:
        with self.calling():
            (self.fmu.setFMUState if self.is_third else self.fmu.setFMUstate)(saved[0])
        self.time, self.next_event, self.ended_at = saved[1:4]
        self.known, self.arrays = dict(saved[4]), {k: list(v) for k, v in saved[5].items()}

    def forget(self, saved: Any) -> None:
        with self.calling():
            (self.fmu.freeFMUState if self.is_third else self.fmu.freeFMUstate)(saved[0])


class CoSimulation(Instance):
    """Nothing may be read between a set and the next step, so what is set waits for that step."""

    interface = "CoSimulation"

    def begin(self) -> None:
        self.waiting: dict[str, float] = {}

    def set(self, values: Mapping[str, float]) -> None:
        self.waiting |= {
            name: value
            for name, value in values.items()
            if name in self.waiting or self.known.get(name) != value
        }

    def set_states(self, states: Array) -> None:
        self.waiting |= zip(self.setup.states, states.tolist(), strict=True)

    def get(self, names: Sequence[str]) -> list[float]:
        """With new states waiting, what follows from them is found by a step of next to no length, which is undone."""
        abilities = self.setup.description.coSimulation
        if not self.waiting.keys() & {*self.setup.states} or self.waiting.keys() >= {*names}:
            with self.calling():
                return [
                    self.waiting.get(name, value)
                    for name, value in zip(names, self._read(names), strict=True)
                ]
        if not (abilities.canHandleVariableCommunicationStepSize and abilities.canGetAndSetFMUstate):
            raise RunError(
                "a filter must read this FMU between its steps, which it does not allow; export it for model exchange"
            )
        saved = self.save()
        self._step(_LEAST_STEP * self.setup.step)
        found = self.get(names)
        self.restore(saved)
        self.forget(saved)
        return found

    def advance(self) -> None:
        self._step(self.setup.step)

    def _step(self, step: float) -> None:
        self.refuse_after_end()
        with self.calling():
            self._write(self.waiting)
            self.waiting = {}
            try:
                outcome = self.fmu.doStep(self.time, step, not self.may_go_back)
            except FMICallException as error:
                if error.status != _DISCARD or self.is_third or not self.fmu.getBooleanStatus(_TERMINATED):
                    raise
                outcome = False, True, False, self.fmu.getRealStatus(_LAST_SUCCESSFUL_TIME)
        self.time += step  # as the FMU adds it up, and not as a multiple, so that every step is the very same
        if outcome and outcome[1]:
            self.end(outcome[3], self.time)

    def save(self) -> Any:
        return *super().save(), dict(self.waiting)

    def restore(self, saved: Any) -> None:
        super().restore(saved)
        self.waiting = dict(saved[-1])


class ModelExchange(Instance):
    interface = "ModelExchange"
    solver: Any = None

    def begin(self) -> None:
        from fmpy.sundials import CVodeSolver

        fmu, description = self.fmu, self.setup.description
        self._settle_events(0.0)
        if self.ended_at is None:
            self.solver = CVodeSolver(
                nx=description.numberOfContinuousStates,
                nz=description.numberOfEventIndicators,
                get_x=fmu.getContinuousStates,
                set_x=fmu.setContinuousStates,
                get_dx=fmu.getContinuousStateDerivatives if self.is_third else fmu.getDerivatives,
                get_z=fmu.getEventIndicators,
                get_nominals=fmu.getNominalsOfContinuousStates,
                set_time=fmu.setTime,
                input=SimpleNamespace(apply=lambda _: None),
                startTime=0.0,
                maxStep=self.setup.step,
                relativeTolerance=_TOLERANCE,
                maxNumSteps=50_000,
            )

    def close(self) -> None:
        self.solver = None
        super().close()

    def _settle_events(self, due: float) -> None:
        is_pending = True
        while is_pending:
            update = self.fmu.updateDiscreteStates if self.is_third else self.fmu.newDiscreteStates
            is_pending, has_ended, _, _, has_next, when = update()
            if has_ended:
                self.end(self.time, due)
                return
        self.next_event = when if has_next else np.inf
        self.fmu.enterContinuousTimeMode()
        if self.solver:
            self.solver.reset(self.time)

    def set(self, values: Mapping[str, float]) -> None:
        changed = {name: value for name, value in values.items() if self.known.get(name) != value}
        if changed and self.ended_at is None:
            with self.calling():
                self.fmu.enterEventMode()
                self._write(changed)
                self._settle_events(self.time)

    def set_states(self, states: Array) -> None:
        self.refuse_after_end()
        with self.calling():
            self.fmu.setContinuousStates(
                np.array(states).ctypes.data_as(ctypes.POINTER(ctypes.c_double)), len(states)
            )
            self.solver.reset(self.time)

    def get(self, names: Sequence[str]) -> list[float]:
        with self.calling():
            return self._read(names)

    def advance(self) -> None:
        self.refuse_after_end()
        step = self.setup.step
        end = (round(self.time / step) + 1) * step
        with self.calling():
            while self.time < end - _SAME_TIME * step and self.ended_at is None:
                goal = min(end, max(self.next_event, self.time + _LEAST_STEP * step))
                has_crossed, _, self.time = self.solver.step(self.time, goal)
                self.fmu.setTime(self.time)
                has_event, has_ended = self.fmu.completedIntegratorStep(not self.may_go_back)
                if has_ended:
                    self.end(self.time, end)
                elif has_event or has_crossed or self.time >= self.next_event - _SAME_TIME * step:
                    self.fmu.enterEventMode()
                    self._settle_events(end)
        self.time = end

    def restore(self, saved: Any) -> None:
        super().restore(saved)
        if self.solver and self.ended_at is None:
            with self.calling():
                self.solver.reset(self.time)
