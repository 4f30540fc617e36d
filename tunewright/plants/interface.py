"""What every kind of plant offers: what it can do, whole sequences, and a sample at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.cancelling import CancelFlag
from tunewright.base.charts import Chart, Series, Table
from tunewright.base.findings import Finding
from tunewright.case.schema import Case, Plant
from tunewright.sequences.plan import Plan

Start = Mapping[str, float | str]
NO_MARGIN = 1000.0  # stands for the peak sensitivity of an unstable loop, which has none


@dataclass
class Access:
    """What a run may do to its plant, and where it may simulate."""

    cancel: CancelFlag = field(default_factory=CancelFlag)
    workers: int | None = None
    cluster: str | None = None
    is_armed: bool = False  # it may write to a real plant
    log: Callable[[str], None] = lambda _: None
    record_write: Callable[[str], None] = lambda _: None
    warn: Callable[[Finding], None] = lambda _: None
    # What is wrong with a live plant now; empty once it is well.
    alarm: Callable[[str], None] = lambda _: None
    ledger: Sequence[Path] = ()  # where a live plant's original values are kept
    show_tags: Callable[[Table], None] = lambda _: None  # a live plant's, as they stand now


class Request(NamedTuple):
    """One sequence to simulate once."""

    plan: Plan
    values: Mapping[str, float]  # the parameters, and the inputs before any block
    start: Start
    drive: Array  # time in row 0, then a row per input
    seed: int
    fine_drive: Array | None = None  # the same at the plan's moments, if it has any


class LoopResponse(NamedTuple):
    """One PID loop by frequency, with the other loops closed."""

    omega: Array  # radians per unit of time
    sensitivity: Array  # 1 / (1 + L)
    is_stable: bool

    @property
    def peak(self) -> float:
        """The peak sensitivity, Ms."""
        return float(np.clip(np.abs(self.sensitivity).max(), 1, NO_MARGIN)) if self.is_stable else NO_MARGIN


@dataclass(frozen=True, eq=False)
class Trace:
    """One sequence, simulated once. `failure` says why, if that failed."""

    plan: Plan
    values: Mapping[str, float]
    signals: dict[str, Array]
    failure: str = ""
    findings: list[Finding] = field(default_factory=list)
    loops: Callable[[], dict[str, LoopResponse]] = dict  # worked out when asked for
    overlays: dict[str, list[Series]] = field(default_factory=dict)  # to draw with a signal
    marks: list[tuple[float, str]] = field(default_factory=list)
    work: float = 0.0  # for a cheap plant: about the seconds that it took, but counted, so that it repeats
    fine: dict[str, Array] = field(default_factory=dict)  # the signals at the plan's moments, if it has any
    jumps: dict[str, Array] = field(
        default_factory=dict
    )  # what switches add to a signal's mean until the next sample
    charts: list[Chart] = field(default_factory=list)  # a controller's own pages
    tables: list[Table] = field(default_factory=list)

    def for_data(self) -> tuple[Array, Array | float, dict[str, Array]]:
        """The times at which the plant was computed, how late a row may be and count as at each, and the signals."""
        if self.fine and (moments := self.plan.moments):
            return moments.time, moments.slack, self.fine
        return self.plan.time, self.plan.slack, self.signals

    def for_measures(self) -> dict[str, Array]:
        """Each jump is shared between its two samples, so that a measure moves smoothly with its time."""
        return self.signals | {name: self.signals[name] + shares for name, shares in self.jumps.items()}


class Backend:
    """An open plant that runs whole sequences."""

    group_size = 1  # requests that one call takes
    is_cheap = False  # simulating again is better than keeping the signals
    is_exact = False  # results repeat to the last digit, and are smooth in the parameters
    is_parallel = False  # calls from several threads gain time
    has_own_noise = False
    slots: int | None = None  # simulations that it can take at once, if that is not the cores here

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        """The inputs, and at least the signals `names`."""
        raise NotImplementedError

    def loops(self, request: Request) -> dict[str, LoopResponse]:
        """For a plant that is not cheap: the `pid` loops of a sequence, where it ends."""
        return {}

    def compare(self, before: Sequence[Trace], after: Sequence[Trace]) -> list[Table]:
        """Tables of its own on what tuning has changed."""
        return []

    def close(self) -> None:
        """Let go of processes, files and connections."""


class Stepper:
    """Copies of a model that an engine moves one sample at a time.

    `state_names` name the first of the states; a model may have more.
    """

    state_names: Sequence[str] = ()

    def set(self, values: Mapping[str, float | Array]) -> None:
        """Inputs and parameters: one value for all the copies, or one each."""
        raise NotImplementedError

    def observe(self) -> Array:
        """copy × chosen signal, now."""
        raise NotImplementedError

    def advance(self) -> bool:
        """One sample on; False if a copy diverged."""
        raise NotImplementedError

    def states(self) -> Array:
        """state × copy."""
        raise NotImplementedError

    def set_states(self, states: Array) -> None:
        raise NotImplementedError

    def save(self) -> Any:
        raise NotImplementedError

    def restore(self, saved: Any) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Let go of any process."""


class LiveStepper(Stepper):
    """A real plant, in real time. `first` holds what its written tags stood at; `close` puts that back."""

    first: dict[str, float]

    @property
    def is_there(self) -> bool:
        """Whether the values that were set have been reached, which a step limit can take samples to allow."""
        raise NotImplementedError


class Offered(NamedTuple):
    """A variable of an FMU or a server. `role` is parameter, input or output; `address` is what it is called there."""

    address: str
    name: str
    role: str
    unit: str = ""
    value: float | None = None
    description: str = ""


class PlantKind:
    """One kind of plant. Ask it what it can do; never compare a plant's `kind` with a string."""

    keys: frozenset[str] = frozenset()  # of [plant], beside those that every kind has
    needed: tuple[str, ...] = ()  # of those, the ones that must be given
    file_suffix = ""  # of its `file`, if it has one

    steps_by_sample = False  # `open_stepper` works
    saves_state = False  # a stepper can go back to an earlier state
    gives_slopes = False  # it has equations, which can be differentiated, and are quick and safe to run
    repeats_exactly = False
    runs_code = False  # other people's, for which the user's consent is asked
    lists_variables = False  # its variables can be browsed
    is_live = False  # `connect` works, and writes to a real plant
    is_asked = False  # the engineer runs it, and enters what happened

    @property
    def is_real(self) -> bool:
        """It is no simulation: nothing may be tried on it lightly."""
        return self.is_live or self.is_asked

    def check(self, case: Case, plant: Plant) -> None:
        """Raise CaseError if its own keys are not sound. This runs nothing foreign, and calls no server."""

    def open_backend(self, case: Case, access: Access, samples: int) -> Backend:
        """For the case's plant. `samples` is the length of all the case's sequences together."""
        raise NotImplementedError

    def open_stepper(
        self,
        model: Plant,
        values: Mapping[str, float],
        start: Start,
        count: int,
        names: Sequence[str],
        cancel: CancelFlag,
    ) -> Stepper:
        """`count` copies at time 0, which show the signals `names`."""
        raise NotImplementedError

    def connect(self, plant: Plant, names: Sequence[str], access: Access) -> LiveStepper:
        """The real plant, which shows the signals `names`. Raises CaseError unless `access` is armed."""
        raise NotImplementedError

    def restore(self, plant: Plant, access: Access) -> None:
        """Put back what an earlier run left changed on the real plant. Raises RunError for whatever is not."""
        raise NotImplementedError

    def variables_in(self, path: Path) -> list[Offered]:
        """Those that its file declares."""
        raise NotImplementedError
