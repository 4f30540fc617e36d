from pydantic import Field

from tunewright.case.base import ADVANCED
from tunewright.engine import Settings


class IrtSettings(Settings):
    budget: int | None = Field(None, ge=1, description="The most simulations; 500 + 100 a variable if empty.")
    tolerance: float = Field(
        1e-6,
        gt=0,
        lt=1,
        description="Stop when steps gain less than this share of the cost.",
        json_schema_extra=ADVANCED,
    )
