"""The kind `opcua`."""

from collections.abc import Sequence

from tunewright.base.errors import CaseError
from tunewright.case.checks import require_plant
from tunewright.case.schema import Case, Plant
from tunewright.data.connection import Connection
from tunewright.plants.interface import Access, Backend, LiveStepper, PlantKind


class OpcUa(PlantKind):
    keys = frozenset({"outputs", "tags", *Connection.model_fields})
    needed = ("address", "outputs")
    is_live = lists_variables = True

    def check(self, case: Case, plant: Plant) -> None:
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
                        f"its bounds must lie within its tag's, {tag.min:g} to {tag.max:g}.",
                        ("variables", name),
                    )
        if any(block.do == "settle" for sequence in case.sequences for block in sequence.blocks):
            raise CaseError(
                "a real plant cannot look ahead to see when it has settled; use wait.", ("sequence",)
            )

    def open_backend(self, case: Case, access: Access, samples: int) -> Backend:
        from tunewright.plants.opcua.real_plant import OnlineBackend  # the client is slow to import

        return OnlineBackend(require_plant(case), access)

    def connect(self, plant: Plant, names: Sequence[str], access: Access) -> LiveStepper:
        from tunewright.plants.opcua.real_plant import RealPlant

        return RealPlant(plant, names, access)

    def restore(self, plant: Plant, access: Access) -> None:
        from tunewright.plants.opcua.real_plant import restore_plant

        restore_plant(plant, access)
