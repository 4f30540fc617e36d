"""Iterative Regression Tuning (Halmevaara 2009), with a faster default."""

from typing import TYPE_CHECKING

from engines.irt.settings import IrtSettings
from tunewright.case.schema import Case
from tunewright.engine import Engine, Result

if TYPE_CHECKING:
    from tunewright.context import Context


class Irt(Engine):
    """Tunes controllers and calibrates models in few simulations. The usual choice."""

    title = "Iterative Regression Tuning"
    settings = IrtSettings

    def run(self, case: Case, settings: IrtSettings, context: "Context") -> Result:
        from engines.irt.tuning import tune

        return tune(case, settings, context)
