"""What a running engine needs of the place where its run is stored."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from tunewright.measures.evaluation import Evaluation


class Journal(Protocol):
    folder: Path

    def get(self, name: str, default: Any = None) -> Any: ...
    def set(self, **facts: Any) -> None: ...
    def add_evaluation(self, number: int, evaluation: Evaluation, signals: bytes | None) -> None: ...
    def amend_evaluation(self, number: int, evaluation: Evaluation) -> None: ...
    def evaluation(self, number: int) -> dict[str, Any] | None: ...
    def last_evaluation(self) -> int: ...
    def add_decision(self, content: dict[str, Any]) -> None: ...
    def decisions(self) -> list[dict[str, Any]]: ...


def pending_trial(journal: Journal | None) -> dict[str, Any]:
    """The "settings" that a stored run last asked the engineer to try, if it waits for their outcome."""
    if journal is None:
        return {}
    pending: dict[str, Any] | None = journal.get("pending")
    proposal = (journal.get("summary") or {}).get("proposal")  # where 0.1.0 kept them
    return pending if pending is not None else {"settings": proposal} if proposal else {}


def are_alike(first: Mapping[str, float], second: Mapping[str, float], share: float) -> bool:
    """Whether two parameter sets differ by no more than this share of each value."""
    return first.keys() == second.keys() and all(
        math.isclose(value, second[name], rel_tol=share) for name, value in first.items()
    )
