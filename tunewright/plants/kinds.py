"""The kinds of plant, by the names that case files give them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import CaseError
from tunewright.case.schema import Plant
from tunewright.plants.compiled.kind import Equations, open_equations
from tunewright.plants.fmu.kind import Fmu
from tunewright.plants.interface import PlantKind, Start, Stepper
from tunewright.plants.manual.kind import Manual
from tunewright.plants.opcua.kind import OpcUa
from tunewright.plants.scripts.kind import Command, PythonFile

PLANT_KINDS: dict[str, PlantKind] = {
    "equations": Equations(),
    "fmu": Fmu(open_equations),
    "python": PythonFile(),
    "command": Command(),
    "opcua": OpcUa(),
    "manual": Manual(),
}
COMMON_KEYS = frozenset({"kind", "time_unit", "sample_time", "parameters", "inputs", "units", "calibration"})


def kind_of(plant: Plant) -> PlantKind:
    """What the plant can do."""
    return PLANT_KINDS[plant.kind]


def require_equations(plant: Plant, what: str) -> Plant:
    """The plant, or a CaseError which says that `what`, such as "an MPC", needs equations."""
    if not kind_of(plant).gives_slopes:
        raise CaseError(f"{what} needs equations, and this is of kind {plant.kind}.", (plant.role, "kind"))
    return plant


def open_stepper(
    model: Plant,
    values: Mapping[str, float],
    start: Start,
    count: int,
    names: Sequence[str],
    cancel: CancelFlag,
) -> Stepper:
    """`count` copies of a model that steps by sample, at time 0. They show the signals `names`; close them after use."""
    return kind_of(model).open_stepper(model, values, start, count, names, cancel)


def kind_for_file(path: Path) -> str | None:
    """The name of the kind of plant that such a file is."""
    return next(
        (
            name
            for name, kind in PLANT_KINDS.items()
            if path.suffix and kind.file_suffix == path.suffix.lower()
        ),
        None,
    )
