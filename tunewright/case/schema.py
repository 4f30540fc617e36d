"""The form of a case file."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from tunewright.case.base import NotNegative, Positive, Section, advanced, offers
from tunewright.case.blocks import Block, Moment
from tunewright.case.connection import Connection, OuterTag, is_file
from tunewright.case.controller import Controller
from tunewright.equations.system import System, build_system

FORMAT = 1
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
MeasureKind = Literal[
    "mse", "rmse", "mae", "ise", "iae", "itse", "itae", "bias", "variance", "overshoot", "rise_time",
    "settling_time", "decay_ratio", "travel", "off_spec", "harris", "oscillation", "idle", "expression",
    "sensitivity", "income", "value",
]  # fmt: skip


def relative_path(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.absolute().as_posix()


class Plant(Connection):
    kind: Literal["equations", "fmu", "python", "command", "opcua", "manual"] = Field(
        "equations", description="What computes the plant's response."
    )
    time_unit: Literal["s", "min", "h", "d"] = Field("s", description="The unit of every time in the case.")
    sample_time: Positive = Field(1.0, description="Inputs and controllers change once a sample.")
    equations: str = ""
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
    parameters: dict[str, float] = {}
    inputs: dict[str, float] = {}
    start: dict[str, float | str] = {}
    units: dict[str, str] = {}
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
        return build_system(
            self.equations, tuple(self.parameters), tuple(self.inputs), (self.role, "equations")
        )

    @property
    def signals(self) -> tuple[str, ...]:
        """What the plant computes; its inputs are not among them."""
        return self.system.signals if self.kind == "equations" else tuple(self.outputs)

    @property
    def held(self) -> frozenset[str]:
        """The names that keep their value between samples."""
        return self.system.held if self.kind == "equations" else frozenset(self.values)

    def shipped(self, folder: Path) -> list[str]:
        """Its own files."""
        beside = [word for word in self.command if not Path(word).is_absolute() and is_file(folder / word)]
        return list(dict.fromkeys(filter(None, [self.file, *self.files, *beside])))

    @property
    def is_real(self) -> bool:
        return self.kind in ("manual", "opcua")

    @property
    def is_static(self) -> bool:
        return self.kind == "equations" and self.system.is_static

    @property
    def values(self) -> dict[str, float]:
        return self.parameters | self.inputs


Period = Annotated[list[Moment], Field(min_length=2, max_length=2)]


class Source(Connection):
    file: str = Field("", description="The data file, relative to the case file.")
    tags: dict[str, str] = Field({}, description="For a server: the node of each column.")
    time: str | None = Field(None, description="The column that holds time, if it cannot be detected.")
    sample_time: Positive | None = Field(None, description="Time between rows, for a file with no time.")
    layout: Literal["wide", "long", "pairs"] | None = Field(
        None, description="A column a tag, a row a value, or a time a tag."
    )
    separator: Literal["comma", "semicolon", "tab", "blank", "bar", "none"] | None = Field(
        None, description="Between cells."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_order: Literal["day_first", "month_first", "year_first"] | None = Field(
        None, description="For dates like 03/04/26."
    )
    good_quality: list[float | str] | None = Field(None, description="The quality codes that mean good.")
    missing: list[float] = Field([], description="Numbers that stand for no value, such as -9999.")
    time_format: Literal["number", "excel", "unix", "unix_ms"] | None = advanced(
        None, "What a numeric time counts."
    )
    clock_changes: bool = advanced(True, "Undo changes to and from summer time.")
    encoding: str | None = advanced(None, "Such as utf-8 or cp1250.")
    sheet: str | None = advanced(None, "The sheet of a workbook.")
    use: list[Period] = Field([], description="Periods to use, each as [from, to]; all the data if empty.")
    exclude: list[Period] = Field([], description="Periods whose rows no measure or engine judges.")
    validation: list[Period] = Field([], description="Periods kept out of a fit, to check it on.")
    resample: Positive | None = Field(None, description="Average to one row each this long.")
    filter: Positive | None = Field(None, description="The width of a centred moving mean.")

    @property
    def is_live(self) -> bool:
        return self.address is not None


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
    band: Positive | None = Field(None, description="The allowed distance from the reference.")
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
    """A checked case, as `tunewright.load` returns it. Its fields are the tables of the case file."""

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
    _path: Path = PrivateAttr(Path("case.toml"))
    _text: str = PrivateAttr("")

    @property
    def path(self) -> Path:
        return self._path

    @property
    def text(self) -> str:
        """The file as it was written."""
        return self._text

    @property
    def files(self) -> list[str]:
        """The other files that it depends on, as it names them."""
        plants = [plant for plant in (self.plant, self.model) if plant]
        return [name for plant in plants for name in plant.shipped(self._path.parent)] + [
            name for name in (*(s.file for s in self.data.values()), *(p.calibration for p in plants)) if name
        ]

    def relative(self, path: Path) -> str:
        return relative_path(path, self._path.parent)

    @property
    def title(self) -> str:
        return self.name or self._path.stem

    @property
    def engine_name(self) -> str:
        return str(self.engine.get("name", "irt"))

    @property
    def time_unit(self) -> str:
        return (self.plant or self.model or Plant()).time_unit

    @property
    def units(self) -> dict[str, str]:
        return (self.model.units if self.model else {}) | (self.plant.units if self.plant else {})

    @property
    def start_values(self) -> dict[str, float]:
        """Each variable's value before tuning."""
        values = (self.model.values if self.model else {}) | (self.plant.values if self.plant else {})
        return {name: values[name] for name in self.variables}

    @property
    def weights(self) -> dict[str, float]:
        return {name: measure.weight for name, measure in self.measures.items()}
