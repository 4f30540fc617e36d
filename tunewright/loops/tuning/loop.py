"""One PID loop around a model, in the frequency domain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tunewright.base.arrays import Array
from tunewright.equations.words import DERIVATIVE_FILTER
from tunewright.loops.model import ProcessModel
from tunewright.loops.pid import Pid
from tunewright.plants.interface import LoopResponse

_FREQUENCIES = 260


_POINTS = 2048  # of a load response


_LONGEST_RESET = 1e4  # times the apparent delay


@dataclass(frozen=True)
class Loop:
    """What lies between the measurement and the plant, beside the settings. Times are seconds."""

    scan: float
    filter: float = 0.0
    slack: float = 0.0  # dead time that a slowly sampled log may have hidden
    derivative_filter: float = DERIVATIVE_FILTER

    def delay(self, model: ProcessModel) -> float:
        return model.apparent_delay + self.scan / 2 + self.filter + self.slack

    def omega(self, model: ProcessModel, count: int = _FREQUENCIES) -> Array:
        """From where only the integral acts, to where the plant or the scan lets nothing through."""
        delay = self.delay(model)
        fastest = max(model.dead_time + self.scan / 2 + self.slack, delay / 20)
        slow = np.geomspace(1 / _LONGEST_RESET, 0.01, count // 8, endpoint=False) / delay
        return np.append(slow, np.geomspace(0.01 / delay, min(np.pi / self.scan, 12 / fastest), count))

    def plant(self, model: ProcessModel, s: Array) -> Array:
        """As the controller sees it."""
        return model.at(s) * np.exp(-s * (self.scan / 2 + self.slack)) / (self.filter * s + 1)

    def controller(self, ti: Any, td: Any, s: Array) -> Array:
        """With a gain of 1. The derivative is a filtered difference over one scan."""
        difference = -np.expm1(-s * self.scan) / self.scan
        return 1 + 1 / s / ti + td * difference / (1 + td / self.derivative_filter * difference)

    def response(self, model: ProcessModel, pid: Pid, omega: Array) -> LoopResponse:
        closing = 1 + pid.kp * self.controller(pid.ti, pid.td, 1j * omega) * self.plant(model, 1j * omega)
        integrators = model.integrates + math.isfinite(pid.ti)
        is_stable = pid.kp * model.gain > 0 and bool(encircles_nothing(closing, integrators))
        return LoopResponse(omega, 1 / closing, is_stable)

    def load_errors(self, model: ProcessModel, kp: Array, ti: Array, td: Array) -> Array:
        """The integral of the error's size after a unit load step at the plant's input, for each of these settings."""
        sluggishness = 0 if model.integrates else ti / np.abs(kp * model.gain)
        span = 30 * np.maximum(np.maximum(ti, self.delay(model)), sluggishness)[:, None]
        s = (
            6 + 2j * np.pi * np.arange(_POINTS // 2 + 1)
        ) / span  # off the axis, so that the end does not wrap round
        plant = self.plant(model, s)
        error = np.fft.irfft(
            plant / (1 + kp[:, None] * self.controller(ti[:, None], td[:, None], s) * plant) / s
        )
        return np.abs(error * np.exp(6 * np.arange(_POINTS) / _POINTS))[:, : _POINTS // 2].sum(axis=1)

    def load_error(self, model: ProcessModel, pid: Pid) -> float:
        """Infinite with no integral action. It means nothing for an unstable loop."""
        return (
            float(self.load_errors(model, *np.array(pid)[:, None])[0]) if math.isfinite(pid.ti) else math.inf
        )

    def peaks(self, models: Sequence[ProcessModel], pid: Pid) -> Array:
        """The peak sensitivity on each; infinite where it is unstable."""
        omega = self.omega(models[0])
        plants = np.array([self.plant(model, 1j * omega) for model in models])
        closing = 1 + pid.kp * self.controller(pid.ti, pid.td, 1j * omega) * plants
        is_stable = encircles_nothing(
            closing, np.array([model.integrates + math.isfinite(pid.ti) for model in models])
        )
        return np.where(is_stable & (pid.kp * models[0].gain > 0), 1 / np.abs(closing).min(axis=1), np.inf)

    def noise_gain(self, td: Any) -> Any:
        """From white noise on the measurement to the output, with a gain of 1. The integral's share is left out."""
        s = 1j * np.linspace(0.02, 1, 50) * np.pi / self.scan
        shape = self.controller(np.inf, np.asarray(td)[..., None], s) / (self.filter * s + 1)
        return np.sqrt(np.mean(np.abs(shape) ** 2, axis=-1))


def encircles_nothing(closing: Array, integrators: Any) -> Any:
    """Nyquist's test of 1 + L along the last axis, for a plant with no unstable pole."""
    turns = np.angle(closing[..., 1:] / closing[..., :-1]).sum(axis=-1)
    start = -np.pi / 2 * integrators
    first = start + np.angle(closing[..., 0] * np.exp(-1j * start))
    return np.abs(first + turns) < np.pi
