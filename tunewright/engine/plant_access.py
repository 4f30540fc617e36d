"""Open a run's plant when it is first needed, log what is written to it, and leave it as it was found."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tunewright.base.writing import append_text
from tunewright.case.checks import require_plant
from tunewright.case.schema import Case
from tunewright.measures.entered import Ask, ManualEvaluator
from tunewright.measures.evaluation import Evaluator
from tunewright.plants.interface import Access
from tunewright.plants.kinds import kind_of
from tunewright.plants.opcua.ledger import ledger_paths


class PlantAccess:
    def __init__(
        self, case: Case, access: Access, ask: Ask, warn: Callable[..., None], folder: Path | None
    ) -> None:
        self._case, self._ask, self._warn, self._folder = case, ask, warn, folder
        self.access = replace(
            access, record_write=self._record_write, warn=warn, ledger=ledger_paths(case.path, folder)
        )
        self._evaluator: Evaluator | None = None

    def evaluator(self) -> Evaluator:
        if self._evaluator is None:
            if kind_of(require_plant(self._case)).is_asked:
                self._evaluator = ManualEvaluator(self._case, self._ask)
            else:
                self._evaluator = Evaluator(self._case, self.access.workers, self.access)
            self._warn(*(finding for plan in self._evaluator.plans for finding in plan.findings))
        return self._evaluator

    def _record_write(self, text: str) -> None:
        self.access.log(f"Writing {text}")
        if self._folder:
            append_text(self._folder / "writes.log", f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}\n")

    def close(self) -> None:
        """Ends worker processes, and puts a live plant's values back."""
        if self._evaluator:
            self._evaluator.close()
