"""The form of a case file."""

import math
import os
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from tunewright.base.sections import NotNegative, Positive, Section, advanced, offers
from tunewright.case.blocks import Block
from tunewright.case.controller import Controller
from tunewright.case.inherited import Inherited
from tunewright.data.connection import Connection
from tunewright.data.source import Source
from tunewright.equations.system import System, system_for

FORMAT = 1
_LOG_RANGE = 10  # bounds this many times apart say that the size is unknown, not the value
UNNAMED_ENGINE = "irt"  # what the file format means by an [engine] table with no name
MeasureKind = Literal[
    "mse", "rmse", "mae", "huber", "ise", "iae", "itse", "itae", "bias", "variance", "overshoot", "rise_time",
    "settling_time", "decay_ratio", "travel", "off_spec", "harris", "oscillation", "idle", "expression",
    "sensitivity", "income", "value",
]  # fmt: skip


def is_file(path: Path) -> bool:
    """For a word of a command, which may be too long for a file's name; Path.is_file raises on those."""
    return os.path.isfile(path)  # noqa: PTH113


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.absolute().as_posix()


@lru_cache(maxsize=8)
def _stage_units(system: System, units: tuple[tuple[str, str], ...]) -> dict[str, str]:
    return {stage: unit for name, unit in units for stage in system.stages_of(name)}


class OuterTag(Section):
    address: str = Field(description="The OPC UA node, or the FMU's name for it.")
    min: float | None = Field(
        None, description="The lowest value that may be written. For a measurement: below this the run stops."
    )
    max: float | None = Field(None, description="The highest.")
    step: Positive | None = Field(None, description="The largest change written in one sample.")
    stale_after: Positive | None = Field(
        None, description="Seconds after which a measurement's time stamp is too old."
    )


class Plant(Connection):
    kind: Literal["equations", "fmu", "python", "command", "opcua", "manual"] = Field(
        "equations", description="What computes the plant's response."
    )
    time_unit: Literal["s", "min", "h", "d"] = Field("s", description="The unit of every time in the case.")
    sample_time: Positive = Field(1.0, description="Inputs and controllers change once a sample.")
    equations: str = Field("", description="The model, an equation a line.")
    start_at: Literal["given", "steady"] = Field(
        "given",
        description="steady: at rest with the first inputs, as a running plant is. given: at the start values.",
    )
    outputs: list[str] = Field([], description="The signals that it gives.")
    file: str | None = Field(None, description="The FMU or the Python file.")
    command: list[str] = Field(
        [], description="The program and its arguments, parted by commas. It is to write outputs.csv."
    )
    timeout: Positive | None = Field(
        None, description="Seconds after which one simulation counts as hung; none if empty."
    )
    files: list[str] = advanced([], "Other files that it needs, to send to a cluster.")
    interface: Literal["co_simulation", "model_exchange"] | None = advanced(
        None, "Which to use, if the FMU has both."
    )
    tags: dict[str, OuterTag] = Field({}, description="What the FMU or the server calls each name.")
    parameters: dict[str, float] = Field({}, description="Numbers that stay fixed during a simulation.")
    inputs: dict[str, float] = Field({}, description="Signals that sequences drive, with their first values.")
    start: dict[str, float | str] = Field({}, description="Each state's first value, or a first guess at it.")
    units: dict[str, str] = Field({}, description="Labels, by name.")
    calibration: str | None = advanced(None, "A file from the fir engine, which corrects the outputs.")
    _folder: Path = PrivateAttr(Path())
    _role: str = PrivateAttr("plant")

    @property
    def folder(self) -> Path:
        """That of its case."""
        return self._folder

    @property
    def role(self) -> str:
        """The table it was written in: plant or model."""
        return self._role

    @property
    def system(self) -> System:
        return system_for(
            self.equations,
            self.parameters,
            (*self.inputs, *self.outputs),
            self.start,
            (self.role, "equations"),
        )

    @property
    def signals(self) -> tuple[str, ...]:
        """What the plant computes; its inputs are not among them."""
        return tuple(self.outputs) + (self.system.signals if self.equations else ())

    @property
    def held(self) -> frozenset[str]:
        """The names that keep their value between samples."""
        if not self.equations:
            return frozenset(self.values)
        return self.system.held - {*self.outputs} if self.outputs else self.system.held

    def shipped(self, folder: Path) -> list[str]:
        """Its own files."""
        beside = [word for word in self.command if not Path(word).is_absolute() and is_file(folder / word)]
        return list(dict.fromkeys(filter(None, [self.file, *self.files, *beside])))

    @property
    def has_own_equations(self) -> bool:
        """They are the whole of it, and not around an FMU."""
        return bool(self.equations) and not self.outputs

    @property
    def is_static(self) -> bool:
        return self.has_own_equations and self.system.is_static

    @property
    def values(self) -> dict[str, float]:
        return self.parameters | self.inputs


class Sequence(Section):
    name: str = Field(min_length=1)
    blocks: list[Block]
    start: dict[str, float | str] = Field(
        {}, description="Start values for this sequence alone.", json_schema_extra=offers("states")
    )
    parameters: dict[str, float] = Field(
        {},
        description="Parameter values for this sequence alone, such as a fouled plant's.",
        json_schema_extra=offers("parameters"),
    )


class Variable(Section):
    min: float = Field(-math.inf, allow_inf_nan=True, description="Lowest allowed value.")
    max: float = Field(math.inf, allow_inf_nan=True, description="Highest allowed value.")
    integer: bool = Field(False, description="Only whole numbers.")
    scale: Literal["linear", "log"] | None = Field(None, description="Chosen from the bounds if empty.")
    spread: Positive | None = Field(None, description="The local sampling range, in the variable's unit.")

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if not self.min <= self.max:
            raise ValueError(f"the bounds are crossed: min ({self.min:g}) is above max ({self.max:g}).")
        return self

    def is_logarithmic(self, start: float) -> bool:
        """Whether it is searched by its logarithm: by default, when its bounds keep it from zero and are far apart."""
        if self.scale:
            return self.scale == "log"
        near, far = sorted((abs(self.min), abs(self.max)))
        return self.min * self.max > 0 and far >= _LOG_RANGE * near and not self.integer and start != 0


class Column(Section):
    data: str = Field(description="The data set.")
    column: str = Field(description="The column's header, with or without its unit.")
    validation: bool = Field(False, description="Use the periods kept for validation, and no others.")


class Measure(Section):
    kind: MeasureKind
    signal: str | None = Field(
        None,
        description="The signal to judge; for an expression, the formula.",
        json_schema_extra=offers("signals+inputs"),
    )
    reference: float | str | Column | None = Field(
        None,
        description="A number, a signal, or a data column.",
        json_schema_extra=offers("inputs+signals+columns"),
    )
    sequence: str | None = Field(
        None, description="All of them if empty.", json_schema_extra=offers("sequences")
    )
    weight: NotNegative = Field(1.0, description="Its share of the cost; 0 only reports it.")
    target: Positive | None = Field(None, description="The error that counts as one unit.")
    limit: float | None = Field(None, description="A value that must not be exceeded.")
    band: Positive | None = Field(
        None, description="The allowed distance from the reference; for huber, where an outlier begins."
    )
    delay: NotNegative | None = Field(None, description="The loop's dead time, for the Harris index.")
    price: float | None = Field(None, description="The income for each time unit on specification.")
    formula: str | None = Field(None, description="The formula of an expression measure.")

    @model_validator(mode="before")
    @classmethod
    def _accept_expression_key(cls, content: Any) -> Any:
        if isinstance(content, dict) and "expression" in content and "formula" not in content:
            return {"formula" if key == "expression" else key: value for key, value in content.items()}
        return content


class Case(Section):
    """A checked case, as `tunewright.load` returns it. It cannot be changed.

    Its fields are the tables of the case file, as docs/case-file.md describes them. Times are in `time_unit`.
    """

    format: int = Field(FORMAT, ge=1)
    name: str = ""
    description: str = ""
    plant: Plant | None = None
    model: Plant | None = None
    controller: Controller | None = None
    data: dict[str, Source] = {}
    sequences: list[Sequence] = Field([], alias="sequence")
    variables: dict[str, Variable] = {}
    measures: dict[str, Measure] = {}
    engine: dict[str, Any] = {}
    inherited: list[Inherited] = []
    _path: Path = PrivateAttr(Path("case.toml"))
    _text: str = PrivateAttr("")
    _whole_text: str = PrivateAttr("")

    @property
    def path(self) -> Path:
        """Its file."""
        return self._path

    @property
    def text(self) -> str:
        """The file as it was written."""
        return self._text

    @property
    def whole_text(self) -> str:
        """The file with any plant that it takes `from` another case written out. A stored run keeps this."""
        return self._whole_text

    @property
    def files(self) -> list[str]:
        """The other files that it depends on, as it names them."""
        plants = [plant for plant in (self.plant, self.model) if plant]
        return [name for plant in plants for name in plant.shipped(self._path.parent)] + [
            name for name in (*(s.file for s in self.data.values()), *(p.calibration for p in plants)) if name
        ]

    def relative(self, path: Path) -> str:
        """`path` as the case would name it."""
        return relative_path(path, self._path.parent)

    @property
    def title(self) -> str:
        """Its name, or else its file's."""
        return self.name or self._path.stem

    @property
    def engine_name(self) -> str:
        """The name of the engine that runs it."""
        return str(self.engine.get("name", UNNAMED_ENGINE))

    @property
    def time_unit(self) -> str:
        """That of every time in the case: "s", "min", "h" or "d"."""
        return (self.plant or self.model or Plant()).time_unit

    @property
    def units(self) -> dict[str, str]:
        """The unit of each name that has one."""
        found: dict[str, str] = {}
        for plant in filter(None, (self.model, self.plant)):
            if "[" in plant.equations:
                found |= _stage_units(plant.system, tuple(plant.units.items()))
            found |= plant.units
        return found

    @property
    def start_values(self) -> dict[str, float]:
        """Each variable's value before tuning."""
        values = (self.model.values if self.model else {}) | (self.plant.values if self.plant else {})
        return {name: values[name] for name in self.variables}

    @property
    def weights(self) -> dict[str, float]:
        """Each measure's weight in the cost."""
        return {name: measure.weight for name, measure in self.measures.items()}
