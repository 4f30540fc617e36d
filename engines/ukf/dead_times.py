"""Put dead times into a filter's state, so that a delayed measurement can correct what caused it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tunewright.kit.cases import Estimated
from tunewright.kit.contract import Array, CancelFlag, Plant, RunError
from tunewright.kit.formulas import System, constant_values, evaluate
from tunewright.kit.plants import Start
from tunewright.kit.symbolic import Solver

_MOST_STORED = 400  # samples; each is a state, and the filter's work grows as the cube of their count
_REACH = 5  # standard deviations above its start that an estimate with no max is given room for
_SHORT_OF_END = 1.001  # rows; keeps both rows of an interpolation inside the register
_SHORTEST = 1.5  # samples; a shorter delay stays inside the simulator


@lru_cache(maxsize=8)
def _opened(system: System, delays: tuple[str, ...]) -> System:
    """Each of these delays becomes an input, and what feeds it a signal."""
    formulas = {name: node for name, node in system.formulas.items() if name not in delays}
    feeds = {f"{name}#in": system.formulas[name].args[0] for name in delays}
    return replace(
        system, inputs=(*system.inputs, *delays), signals=(*system.signals, *feeds), formulas=formulas | feeds
    )


class DeadTimes:
    """A register per uncertain delay holds what fed it 1, 2, 3, … samples ago."""

    def __init__(
        self,
        model: Plant,
        values: Mapping[str, float],
        start: Start,
        estimate: Mapping[str, Estimated],
        cancel: CancelFlag,
    ) -> None:
        self._system, self._sample_time, self._values = (
            model.system,
            model.sample_time,
            {n: np.float64(v) for n, v in values.items()},
        )
        self.registers: dict[str, slice] = {}
        self.start = np.zeros(0)
        delays = self._system.elements("delay")
        delays = {name: node for name, node in delays.items() if not self._system.is_varying(node)}
        job = Solver(model, cancel).endless_job(values, start) if delays else None
        self.first = (
            dict(zip(self._system.elements("delay"), job.before.tolist(), strict=False)) if job else {}
        )
        furthest = {
            name: np.array([values[name], values[name] + _REACH * e.std if e.max is None else e.max])
            for name, e in estimate.items()
            if name in values
        }
        for name, node in delays.items():
            longest = float(np.max(self._length(name, furthest)))
            if longest >= _SHORTEST and self._system.sources([name]) & {*estimate, *self._system.rates}:
                self.registers[name] = slice(len(self.start), len(self.start) + int(longest) + 2)
                self.start = np.append(self.start, np.full(int(longest) + 2, self.first[name]))
            if len(self.start) > _MOST_STORED:
                raise RunError(
                    f"The dead times, up to line {node.line}, span over {_MOST_STORED} samples. Raise sample_time."
                )
        self.system = _opened(self._system, tuple(self.registers))
        self.feeds = [f"{name}#in" for name in self.registers]

    def _length(self, name: str, estimates: Mapping[str, Array]) -> Array:
        known = constant_values(self._system, {**self._values, **estimates})
        return evaluate(self._system.formulas[name].args[1], known) / self._sample_time

    def check_reach(self, values: Mapping[str, Array]) -> None:
        for name, rows in self.registers.items():
            if np.max(self._length(name, values)) > rows.stop - rows.start:
                line = self._system.formulas[name].line
                raise RunError(f"the dead time on equation line {line} is longer than the filter remembers")

    def read(self, stored: Array, estimates: Mapping[str, Array], over_the_step: bool) -> dict[str, Array]:
        """Each delay's output for each sigma point: now, or on average over the coming sample."""
        found, points = {}, np.arange(stored.shape[1])
        for name, rows in self.registers.items():
            ahead = 0.5 * (over_the_step and not self._system.is_held(self._system.formulas[name].args[0]))
            back = (
                np.clip(self._length(name, estimates) - ahead - 1, 0, rows.stop - rows.start - _SHORT_OF_END)
                + 0.0 * points
            )
            row, share = rows.start + back.astype(int), back % 1
            found[name] = (1 - share) * stored[row, points] + share * stored[row + 1, points]
        return found

    def shift(self, stored: Array, fed: Array) -> Array:
        shifted = np.roll(stored, 1, axis=0)
        shifted[[rows.start for rows in self.registers.values()]] = fed.T
        return shifted
