"""The kind `fmu`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import CaseError, suggest
from tunewright.base.units import SECONDS
from tunewright.case.schema import Case, Plant
from tunewright.plants.fmu.files import describe, unpack
from tunewright.plants.fmu.variables import Element, clock_seconds, offered, variables_of
from tunewright.plants.interface import Offered, Start, Stepper
from tunewright.plants.workers.kind import Hosted

_WHOLE = 1e-6  # of an internal step


def _host_fmu(
    folder: str, plant: Plant, outputs: Sequence[str], open_equations: Callable[..., Stepper]
) -> Any:
    # Only a worker loads FMPy's native parts.
    from tunewright.plants.fmu.host import FmuHost
    from tunewright.plants.fmu.loops import LoopedHost

    return (
        LoopedHost(folder, plant, outputs, open_equations)
        if plant.equations
        else FmuHost(folder, plant, outputs)
    )


class Fmu(Hosted):
    keys = frozenset({"file", "outputs", "timeout", "tags", "interface", "equations", "start"})
    needed = ("file", "outputs")
    file_suffix = ".fmu"
    steps_by_sample = saves_state = repeats_exactly = lists_variables = True

    def __init__(self, open_equations: Callable[..., Stepper]) -> None:
        """`open_equations` makes a stepper for the equations around an FMU. It is pickled, and called in a worker."""
        self.open_equations = open_equations

    def check(self, case: Case, plant: Plant) -> None:
        description = describe(plant.folder / str(plant.file), (plant.role, "file"))
        offers = {"model_exchange": description.modelExchange, "co_simulation": description.coSimulation}
        if plant.interface and not offers[plant.interface]:
            raise CaseError("the FMU does not offer this.", (plant.role, "interface"))
        _check_clock(plant, description)
        own = variables_of(description)
        addresses = {name: tag.address for name, tag in plant.tags.items()}
        used = plant.system.sources(plant.system.signals) if plant.equations else set()
        for table in ("parameters", "inputs", "outputs"):
            for name in getattr(plant, table):
                address, key = addresses.get(name, name), (plant.role, table, name)
                if address not in own and (table == "outputs" or name in addresses or name not in used):
                    raise CaseError(f"the FMU has no variable '{address}'.{suggest(address, own)}", key)
                if address in own and not _may_be_one_of(table, own[address]):
                    raise CaseError(f"the FMU does not let '{address}' be set as one of the {table}.", key)
        if plant.equations:
            _check_equations(
                plant, {name: own.get(addresses.get(name, name)) for name in plant.system.signals}, own
            )

    def prepare(self, plant: Plant, folder: Path, scratch: Path) -> None:
        unpack(folder / str(plant.file), scratch / "fmu")

    def host(self, plant: Plant, folder: Path, scratch: Path, outputs: Sequence[str]) -> tuple[Any, ...]:
        return _host_fmu, str(scratch / "fmu"), plant, outputs, self.open_equations

    def open_stepper(
        self,
        model: Plant,
        values: Mapping[str, float],
        start: Start,
        count: int,
        names: Sequence[str],
        cancel: CancelFlag,
    ) -> Stepper:
        from tunewright.plants.fmu.stepper import FmuStepper

        return FmuStepper(self, model.model_copy(update={"start": dict(start)}), values, count, names, cancel)

    def variables_in(self, path: Path) -> list[Offered]:
        return offered(describe(path))


def _may_be_one_of(table: str, element: Element) -> bool:
    variable = element.declared
    if table == "inputs":
        return bool(variable.causality == "input" or variable.variability == "tunable")
    return table == "outputs" or (variable.start is not None and variable.causality != "structuralParameter")


def _check_clock(plant: Plant, description: Any) -> None:
    try:
        unit = clock_seconds(description) / SECONDS[plant.time_unit]
    except CaseError as error:
        raise CaseError(error.cause, (plant.role, "file")) from None
    is_stepped = description.coSimulation and plant.interface != "model_exchange"
    if is_stepped and (internal := (description.coSimulation.fixedInternalStepSize or 0) * unit):
        steps = plant.sample_time / internal
        if round(steps) < 1 or abs(steps - round(steps)) > _WHOLE:
            cause = f"the FMU moves in fixed steps of {internal:g} {plant.time_unit}, so this must be a whole number of them."
            raise CaseError(cause, (plant.role, "sample_time"))


def _check_equations(plant: Plant, defined: Mapping[str, Element | None], own: Mapping[str, Element]) -> None:
    """A slip in an input's name would leave the loop open, in silence."""
    key, system = (plant.role, "equations"), plant.system
    inputs = [name for name, each in own.items() if each.declared.causality == "input"]
    for name, each in defined.items():
        if name in plant.tags and not (each and _may_be_one_of("inputs", each)):
            raise CaseError(
                f"the FMU has no input '{plant.tags[name].address}'.{suggest(name, inputs)}",
                (plant.role, "tags", name),
            )
    driving = system.sources(
        name for name, each in defined.items() if each and _may_be_one_of("inputs", each)
    )
    for name, node in system.elements("pid").items():
        if name not in driving:
            label = system.label(name)
            cause = f"'{label}' reaches no input of the FMU. Name it as the input is named.{suggest(label, inputs)}"
            raise CaseError(cause, key, node.line)
