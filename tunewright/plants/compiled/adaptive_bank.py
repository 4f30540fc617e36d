"""Copies of a plant with switches that go forward a little at a time. It is used as `Bank` is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tunewright.base.arrays import Array
from tunewright.plants.compiled.adaptive.explaining import explain
from tunewright.plants.compiled.adaptive.machine import Runs
from tunewright.plants.compiled.adaptive.run import SOUND
from tunewright.plants.compiled.solver import Solver


class AdaptiveBank:
    def __init__(self, solver: Solver, count: int, names: Sequence[str], samples: int = 1) -> None:
        self.solver, self.count, self.samples, self.sample = solver, count, samples, 0
        self.drive = np.zeros((count, 1 + len(solver.system.inputs), samples))
        self._runs = Runs(solver.machine, self.drive, solver.places_of(names), solver.cancel)
        self._records, self.out, self.lanes = self._runs.records, self._runs.out, np.arange(count)
        self.failure = ""

    def region(self, name: str) -> Array:
        """A view: copy × item × 1. The states are those of the system's Graph."""
        return self._records[name][:, : self.solver.graph.size(name), None]

    def get(self, region: str) -> Array:
        return self.region(region)[..., 0].T.copy()

    def put(self, region: str, values: Array) -> None:
        self.region(region)[..., 0] = values.T

    def save(self) -> Any:
        return self.sample, self._records.words.copy(), self._runs.history.copy(), self.drive.copy()

    def restore(self, saved: Any) -> None:
        self.sample, words, history, self.drive[:] = saved
        self._become(words, history)

    def _become(self, words: Array, history: Array) -> None:
        self._records.take(words)
        if history.size:
            self._runs.set_history(np.broadcast_to(history, (self.count, history.shape[1])).copy())

    def start(self, values: Mapping[str, float], start: Mapping[str, float | str]) -> None:
        self._runs.start(job := self.solver.endless_job(values, start))
        self.sample, self.drive[:, 1:] = 0, job.first_inputs[:, None]

    def set_dead_times(self, values: Mapping[str, float]) -> None:
        """Nothing to do: each copy's own parameters give them."""

    def follow(self, other: "AdaptiveBank") -> None:
        self.sample = other.sample
        self._become(other._records.words[:1], other._runs.history[:1])

    def observe(self) -> Array:
        words = self._records.words.copy()
        self._runs.go(0)
        self.out[self._records["status"][:, 0] != SOUND] = np.nan
        self._records.take(words)
        return self.out[:, :, 0]

    def advance(self, steps: int | None = None, is_checked: bool = True) -> bool:
        steps, saved = self.samples if steps is None else steps, self.save() if is_checked else None
        self._runs.go(steps)
        statuses = self._records["status"]
        if saved and (statuses != SOUND).any():
            self.failure = explain(self._runs) if statuses[0, 0] != SOUND else ""
            self.restore(saved)
            return False
        self.sample += steps
        return bool((statuses == SOUND).all())
