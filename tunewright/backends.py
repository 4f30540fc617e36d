"""The ways a sequence can be run on a plant, behind one interface."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, NamedTuple

from tunewright.arrays import Array
from tunewright.cancelling import CancelFlag
from tunewright.case.schema import Case
from tunewright.sequence import Plan
from tunewright.views import Series, Table

if TYPE_CHECKING:
    from tunewright.margins import Margin


@dataclass
class Setting:
    """What a run is allowed, and where it runs."""

    cancel: CancelFlag = field(default_factory=CancelFlag)
    workers: int | None = None
    cluster: str | None = None
    is_armed: bool = False  # it may write to a real plant
    log: Callable[[str], None] = lambda _: None
    record_write: Callable[[str], None] = lambda _: None


class Request(NamedTuple):
    plan: Plan
    values: Mapping[str, float]  # the parameters, and the inputs before any block
    start: Mapping[str, float | str]
    drive: Array
    seed: int


@dataclass(frozen=True, eq=False)
class Trace:
    """One sequence, simulated once."""

    plan: Plan
    values: Mapping[str, float]
    signals: dict[str, Array]
    failure: str = ""
    warnings: list[str] = field(default_factory=list)
    margins: Callable[[], dict[str, "Margin"]] = dict  # worked out when asked for
    overlays: dict[str, list[Series]] = field(default_factory=dict)  # to draw with a signal
    marks: list[tuple[float, str]] = field(default_factory=list)


class Backend:
    group_size = 1  # requests that one call takes
    is_cheap = False  # simulating again is better than keeping the signals
    is_exact = False  # results repeat to the last digit, and are smooth in the parameters
    is_parallel = False  # calls from several threads gain time
    has_own_noise = False
    slots: int | None = None  # simulations that it can take at once, if that is not the cores here

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        """The inputs, and at least the signals `names`."""
        raise NotImplementedError

    def compare(self, before: Sequence[Trace], after: Sequence[Trace]) -> list[Table]:
        return []

    def close(self) -> None:
        """Let go of processes, files and connections."""


class Compiled(Backend):
    is_cheap = is_exact = True

    def __init__(self, case: Case, cancel: CancelFlag, samples: int) -> None:
        from tunewright.simulation.lowering import LANES
        from tunewright.simulation.solver import Solver

        assert case.plant is not None
        self.solver, self.group_size = Solver(case.plant, cancel), LANES
        # Short simulations spend their time in Python, where threads only queue for the GIL.
        self.is_parallel = (
            self.solver.graph.rate.n_instructions() + 50 * self.solver.kernel.delays
        ) * samples > 100_000

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        solver, traces = self.solver, []
        jobs = [solver.job(request.values, request.start, request.drive) for request in requests]
        for request, job, solution in zip(requests, jobs, solver.solve(jobs, names), strict=True):
            signals = {} if solution.signals is None else dict(zip(names, solution.signals, strict=True))
            signals.update(zip(solver.system.inputs, request.drive[1:], strict=True))
            margins = cache(partial(solver.margins, job, solution))
            traces.append(Trace(request.plan, request.values, signals, solution.failure, [], margins))
        return traces


def make_backend(case: Case, setting: Setting, samples: int) -> Backend:
    plant, cancel = case.plant, setting.cancel
    assert plant is not None
    if plant.kind == "opcua":
        from tunewright.foreign.live import Online

        return Online(plant, plant.folder, setting)
    if plant.kind != "equations":
        from tunewright.foreign.isolated import Isolated

        return Isolated(plant, plant.folder, setting)
    if setting.cluster:
        setting.log("Equations are quicker computed here than sent away, so the cluster is not used.")
    if case.controller:
        backend: Backend = entry_points(group="tunewright.controllers")[case.controller.kind].load()(
            case, cancel
        )
        return backend
    return Compiled(case, cancel, samples)
