"""What a case's [plant] and [model] must hold. Nothing foreign is run, and no server is called."""

from tunewright.base.errors import CaseError
from tunewright.case.checks import check_start_and_units, check_value_names
from tunewright.case.schema import Case, Plant
from tunewright.plants.calibration import load_calibration
from tunewright.plants.kinds import COMMON_KEYS, kind_of


def check_plants(case: Case) -> None:
    for plant in filter(None, (case.plant, case.model)):
        _check_keys(plant)
        _check_outer_names(plant)
        check_value_names(plant)
        kind_of(plant).check(case, plant)
        check_start_and_units(plant)
        load_calibration(case, plant)
    if case.plant and case.model and case.plant.time_unit != case.model.time_unit:
        raise CaseError("the model must use the plant's time unit.", ("model", "time_unit"))


def _check_keys(plant: Plant) -> None:
    kind, role = kind_of(plant), plant.role
    for key in sorted(plant.model_fields_set - COMMON_KEYS - kind.keys):
        if getattr(plant, key):
            raise CaseError(f"a plant of kind {plant.kind} has no use for this key.", (role, key))
    for key in kind.needed:
        if not getattr(plant, key):
            raise CaseError(f"a plant of kind {plant.kind} needs this key.", (role, key))
    for key, name in (("file", plant.file), *(("files", name) for name in plant.files)):
        if name and not (plant.folder / name).is_file():
            raise CaseError(f"{name}: there is no such file.", (role, key))


def _check_outer_names(plant: Plant) -> None:
    if clashes := [name for name in plant.outputs if name in (*plant.values, "time")]:
        raise CaseError(
            f"'{clashes[0]}' is already a parameter, an input or the time.", (plant.role, "outputs")
        )
    for name in plant.tags:
        if name not in (*plant.values, *plant.signals):
            raise CaseError(
                f"'{name}' is not a parameter, an input or an output.", (plant.role, "tags", name)
            )
