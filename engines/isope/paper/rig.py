"""A simulated plant under a bare method: its raw readings, and the count of its changes."""

import numpy as np

from engines.isope.model import SteadyModel
from engines.isope.process import Process
from engines.isope.stopping import QUIET_PROBE
from tunewright.kit.contract import Array, RunError


class Rig:
    """Set-points run from 0 to 1 between their bounds. The lists have an item for each visit."""

    def __init__(self, process: Process, model: SteadyModel) -> None:
        self.process, self.model, settings = process, model, process.settings
        self.n, self.rng = len(model.names), np.random.default_rng(process.context.seed)
        self.stride = np.array([settings.largest_move.get(n, np.inf) for n in model.names]) / model.span
        self.probes = np.minimum(settings.probe * (1 if process.noise.any() else QUIET_PROBE), self.stride)
        self.points: list[Array] = []
        self.readings: list[Array] = []
        self.objectives: list[float] = []
        self.errors, self.training_moves = 0 * process.noise, 0

    @property
    def changes(self) -> int:
        """Of the set-points, apart from training moves."""
        return len(self.points) - 1 - self.training_moves

    def visit(self, x: Array) -> Array:
        """Apply, wait, and give the readings."""
        reading = self.process.apply(self.model.setpoints(x), "")
        if not np.isfinite(objective := self.model.objective(x, reading.values)):
            raise RunError(f"The objective is undefined at {self.model.setpoints(x)}.")
        self.points.append(x)
        self.readings.append(reading.values)
        self.objectives.append(objective)
        self.errors = reading.errors
        self.process.context.checkpoint()
        return reading.values

    def beside(self, x: Array, i: int) -> Array:
        """A probing move of set-point `i` from `x`: up, unless its bound is in the way."""
        step = self.probes[i] * np.eye(self.n)[i]
        return np.asarray(x + step if x[i] + step[i] <= 1 else x - step)
