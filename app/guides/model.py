"""A case's plant, as a guide sees it: what its names are, and how it answers."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.errors import CaseError, RunError
from tunewright.case.checks import require_plant
from tunewright.case.edits import Content
from tunewright.case.links import FROM
from tunewright.case.rewriting import fresh_text
from tunewright.case.schema import FORMAT, relative_path
from tunewright.measures.evaluation import Evaluator
from tunewright.plants.interface import Trace
from tunewright.plants.kinds import kind_of
from tunewright.runs.checking import from_text

_LOOKS = (400, 2000, 10_000, 50_000, 250_000)  # samples, until every response has settled or become a ramp
_SETTLED, _STRAIGHT = 0.01, 0.03  # its last third's change over its whole; its slope's over the second half
_NO_EFFECT = 1e-9  # of the signal's size


class Response(NamedTuple):
    """To a step, as a dead time and a lag. For a ramp, `gain` is its slope. Times are in the model's unit."""

    gain: float = 0.0
    dead_time: float = 0.0
    lag: float = 0.0
    settling: float = 0.0
    integrates: bool = False


class Model:
    """The plant of the case at `path`, for a new case in `folder`. Raises CaseError if it is not sound."""

    def __init__(self, path: Path, folder: Path) -> None:
        self.folder, self.title = folder, path.stem
        self.link: Content = {FROM: relative_path(path, folder)}
        self.case = from_text(fresh_text({"format": FORMAT, "plant": self.link}), folder / "new case")
        self.plant = plant = require_plant(self.case)
        if (
            plant.file and not plant.has_own_equations
        ):  # its clock is its own, so the new case's times must keep their unit
            self.link |= {"time_unit": plant.time_unit, "sample_time": plant.sample_time}
        if kind_of(plant).is_real:
            raise CaseError(f"'{path.stem}' is a real plant, and this needs a model of it.")
        self.system = plant.system if plant.equations else None
        self.signals = [name for name in plant.signals if not (self.system and name in self.system.constants)]
        self.parameters = [
            name for name in plant.parameters if not (self.system and name in self.system.sizes)
        ]

    def affects(self, name: str, signals: Sequence[str]) -> bool:
        return not self.system or not self.plant.has_own_equations or name in self.system.sources(signals)

    @cached_property
    def outputs(self) -> list[str]:
        """The signals that nothing else is computed from; or else the states."""
        if not self.system:
            return self.signals
        formulas = self.system.formulas | self.system.rates
        used = {name for user, node in formulas.items() for name in node.names() if name != user}
        return (
            [name for name in self.signals if name not in used]
            or list(self.system.rates)[-1:]
            or self.signals[-1:]
        )

    def _run(self, content: Content) -> tuple[list[Trace], dict[str, float]]:
        case = from_text(
            fresh_text({"format": FORMAT, "plant": self.link} | content), self.folder / "new case"
        )
        with closing(Evaluator(case)) as evaluator:
            traces = evaluator.traces({}, 0)
        if (judged := evaluator.judge({}, 0, dict(enumerate(traces)))).failure:
            raise RunError(
                f"The model '{self.title}' cannot be simulated: {judged.failure.partition(', ')[2] or judged.failure}."
            )
        return traces, judged.measures

    def simulate(self, content: Content) -> list[Trace]:
        """`content` is a case, in which this is the plant unless it says otherwise."""
        return self._run(content)[0]

    def measure(self, content: Content) -> dict[str, float]:
        return self._run(content)[1]

    def at_rest(self, content: Content) -> Content:
        """The table of a plant that starts at its steady state, if it has one in these sequences."""
        if self.plant.has_own_equations:
            with suppress(RunError):
                self.simulate(content | {"plant": (steady := self.link | {"start_at": "steady"})})
                return steady
        return self.link

    @cached_property
    def resting(self) -> Content:
        return self.at_rest({"sequence": [{"name": "rest", "blocks": [wait(self.plant.sample_time)]}]})

    def respond(
        self, steps: Mapping[str, float], outputs: Sequence[str]
    ) -> tuple[Array, list[list[Response]]]:
        """The outputs at the start, and output × input their responses to these steps."""
        for samples in _LOOKS:
            rest = wait(samples * self.plant.sample_time)
            tests = [
                [rest],
                *([step(name, self.plant.inputs[name] + size), rest] for name, size in steps.items()),
            ]
            sequences = [{"name": str(i), "blocks": blocks} for i, blocks in enumerate(tests)]
            still, *moved = self.simulate({"plant": self.resting, "sequence": sequences})
            found = [
                [
                    _response(
                        still.plan.time, trace.signals[name], still.signals[name], size, samples == _LOOKS[-1]
                    )
                    for trace, size in zip(moved, steps.values(), strict=True)
                ]
                for name in outputs
            ]
            # With nothing seen yet, a dead time may be longer than the look.
            if all(
                None not in row and (any(each and each.gain for each in row) or samples > _LOOKS[1])
                for row in found
            ):
                break
        return np.array([still.signals[name][0] for name in outputs]), [
            [each or Response() for each in row] for row in found
        ]


def wait(time: float) -> Content:
    return {"do": "wait", "time": float(f"{time:.10g}")}


def step(name: str, value: float) -> Content:
    return {"do": "set", "signal": name, "value": float(f"{value:.6g}")}


def _response(time: Array, moved: Array, still: Array, size: float, is_last_look: bool) -> Response | None:
    """None if it is too early to tell."""
    change, count = (moved - still) / size, len(time)
    if (largest := np.abs(change).max()) * abs(size) <= _NO_EFFECT * np.abs(still).max():
        return Response()
    if np.ptp(change[-count // 3 :]) <= _SETTLED * largest:
        if abs(change[-1]) <= _SETTLED * largest:
            return Response()
        early, late = (float(time[np.argmax(change / change[-1] >= share)]) for share in (0.283, 0.632))
        outside = np.flatnonzero(np.abs(change - change[-1]) > 5 * _SETTLED * largest)
        lag = min(1.5 * (late - early), late)  # Smith's two points
        return Response(
            float(change[-1]), late - lag, lag, float(time[min(outside.max(initial=0) + 1, count - 1)])
        )
    slopes = np.diff(change) / np.diff(time)
    if not is_last_look and (count < _LOOKS[1] or np.ptp(slopes[count // 2 :]) > _STRAIGHT * abs(slopes[-1])):
        return None
    steepest = int(np.abs(slopes).argmax())
    begun = int(np.argmax(np.abs(slopes) >= 0.95 * abs(slopes[steepest])))
    dead_time = max(float(time[begun] - change[begun] / slopes[steepest]), float(time[1]))
    return Response(float(slopes[steepest]), dead_time, 0.0, 20 * dead_time, True)
