"""The kind `equations`."""

from collections.abc import Mapping, Sequence
from importlib.metadata import entry_points
from typing import Any

from tunewright.base.cancelling import CancelFlag
from tunewright.case.schema import Case, Plant
from tunewright.plants.interface import Access, Backend, PlantKind, Start, Stepper


class Equations(PlantKind):
    keys = frozenset({"equations", "start", "start_at"})
    steps_by_sample = saves_state = gives_slopes = repeats_exactly = True

    def check(self, case: Case, plant: Plant) -> None:
        _ = plant.system  # building it checks the equations

    def open_backend(self, case: Case, access: Access, samples: int) -> Backend:
        from tunewright.plants.compiled.backend import CompiledBackend  # the compiler is slow to import

        if access.cluster:
            access.log("Equations are quicker computed here than sent away, so the cluster is not used.")
        if not case.controller:
            return CompiledBackend(case, access.cancel, samples)
        closed_loop = entry_points(group="tunewright.controllers")[case.controller.kind].load()
        backend: Backend = closed_loop(case, access.cancel)
        return backend

    def open_stepper(
        self,
        model: Plant,
        values: Mapping[str, float],
        start: Start,
        count: int,
        names: Sequence[str],
        cancel: CancelFlag,
    ) -> Stepper:
        return open_equations(model, values, start, count, names, cancel)


def open_equations(*arguments: Any) -> Stepper:
    """With the arguments of CompiledStepper, which is slow to import."""
    from tunewright.plants.compiled.stepper import CompiledStepper

    return CompiledStepper(*arguments)
