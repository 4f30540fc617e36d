"""What a foreign plant's table must hold. Nothing foreign is run, and no server is called."""

from pathlib import Path

from tunewright.case.connection import Connection
from tunewright.case.schema import Case, Plant
from tunewright.errors import CaseError, suggest

KEYS = {
    "equations": {"equations", "start"},
    "python": {"file", "outputs", "timeout", "files"},
    "fmu": {"file", "outputs", "timeout", "tags", "interface"},
    "command": {"command", "outputs", "timeout", "files"},
    "opcua": {"outputs", "tags", *Connection.model_fields},
    "manual": {"outputs"},
}
COMMON_KEYS = {"kind", "time_unit", "sample_time", "parameters", "inputs", "units", "calibration"}
_NEEDED = {
    "python": ("file", "outputs"),
    "fmu": ("file", "outputs"),
    "command": ("command", "outputs"),
    "opcua": ("address", "outputs"),
}


def check_kind(case: Case, plant: Plant) -> None:
    folder, role = case.path.parent, plant.role
    for key in sorted(plant.model_fields_set - COMMON_KEYS - KEYS[plant.kind]):
        if getattr(plant, key):
            raise CaseError(f"a plant of kind {plant.kind} has no use for this key.", (role, key))
    for key in _NEEDED.get(plant.kind, ()):
        if not getattr(plant, key):
            raise CaseError(f"a plant of kind {plant.kind} needs this key.", (role, key))
    for key, name in (("file", plant.file), *(("files", name) for name in plant.files)):
        if name and not (folder / name).is_file():
            raise CaseError(f"{name}: there is no such file.", (role, key))
    if clashes := [name for name in plant.outputs if name in (*plant.values, "time")]:
        raise CaseError(f"'{clashes[0]}' is already a parameter, an input or the time.", (role, "outputs"))
    for name in plant.tags:
        if name not in (*plant.values, *plant.outputs):
            raise CaseError(f"'{name}' is not a parameter, an input or an output.", (role, "tags", name))
    if plant.kind == "fmu":
        _check_fmu(plant, folder)
    elif plant.kind == "opcua":
        _check_tags(case, plant)


def _check_fmu(plant: Plant, folder: Path) -> None:
    from tunewright.foreign.fmu_files import describe, variables_of

    description = describe(folder / str(plant.file), (plant.role, "file"))
    if plant.interface and not (
        description.modelExchange if plant.interface == "model_exchange" else description.coSimulation
    ):
        raise CaseError("the FMU does not offer this.", (plant.role, "interface"))
    own = variables_of(description)
    for table in ("parameters", "inputs", "outputs"):
        for name in getattr(plant, table):
            address, key = plant.tags[name].address if name in plant.tags else name, (plant.role, table, name)
            if address not in own:
                raise CaseError(f"the FMU has no variable '{address}'.{suggest(address, own)}", key)
            if (
                table == "inputs"
                and own[address].causality != "input"
                and own[address].variability != "tunable"
            ) or (table == "parameters" and own[address].start is None):
                raise CaseError(f"the FMU does not let '{address}' be set as one of the {table}.", key)


def _check_tags(case: Case, plant: Plant) -> None:
    for name in (*plant.values, *plant.outputs):
        key = (plant.role, "tags", name)
        if (tag := plant.tags.get(name)) is None:
            raise CaseError("every parameter, input and output needs a tag with its node.", key)
        if name in plant.values:
            if tag.min is None or tag.max is None or not tag.min <= plant.values[name] <= tag.max:
                raise CaseError(
                    "a tag that is written needs a min and a max, with its value between them.", key
                )
            if name in case.variables and (
                case.variables[name].min < tag.min or case.variables[name].max > tag.max
            ):
                raise CaseError(
                    f"its bounds must lie within its tag's, {tag.min:g} to {tag.max:g}.", ("variables", name)
                )
    if any(block.do == "settle" for sequence in case.sequences for block in sequence.blocks):
        raise CaseError("a real plant cannot look ahead to see when it has settled; use wait.", ("sequence",))
