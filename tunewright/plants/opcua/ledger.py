"""What a run has changed on a plant, on disk, until it has been put back."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import Field, TypeAdapter

from tunewright.base.errors import CaseError, RunError
from tunewright.base.sections import Section
from tunewright.base.writing import write_text

_IN_A_RUN = "originals.json"
_FORMAT = 1


class Change(Section):
    server: str
    node: str  # by namespace URI
    original: float
    # What it stands at, if nobody else has changed it; two during a write.
    ours: list[float] = Field(min_length=1)


def ledger_paths(case_path: Path | None, run: Path | None) -> list[Path]:
    """One lies beside the case, so that any later run of it finds it."""
    return [
        *([case_path.with_suffix(f".{_IN_A_RUN}")] if case_path else []),
        *([run / _IN_A_RUN] if run else []),
    ]


def read_changes(paths: Sequence[Path]) -> dict[str, Change]:
    """By tag. Raises RunError for a file that is there and cannot be read, since the plant may then be changed."""
    found: dict[str, Change] = {}
    for path in reversed(paths):
        try:
            content = json.loads(path.read_text(encoding="utf-8"))["tags"]
            found |= TypeAdapter(dict[str, Change]).validate_python(content)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except (OSError, ValueError, KeyError, TypeError):
            raise RunError(
                f"{path} says that a run left the plant changed, but it cannot be read. Check the plant, then delete it."
            ) from None
    return found


def write_changes(paths: Sequence[Path], changes: dict[str, Change]) -> None:
    """Raises RunError if they are then on disk nowhere."""
    text, failures = (
        json.dumps(
            {"format": _FORMAT, "tags": {n: each.model_dump() for n, each in changes.items()}}, indent=1
        ),
        [],
    )
    for path in paths:
        if not changes:
            with suppress(OSError):
                path.unlink(missing_ok=True)
            continue
        try:
            write_text(path, text)
        except CaseError as error:
            failures.append(str(error))
    if changes and len(failures) == len(paths):
        raise RunError(
            f"The plant's original values cannot be stored, so nothing more is written. {' '.join(failures)}"
        )


def changes_text(paths: Sequence[Path]) -> str:
    """For the top of any page about the run; empty if the plant is as it was found."""
    try:
        changes = read_changes(paths)
    except RunError as error:
        return str(error)
    listed = "; ".join(
        f"{name} = {each.original:.10g} (left at {each.ours[-1]:.10g})" for name, each in changes.items()
    )
    return f"A run left the plant changed. The original values are: {listed}." if changes else ""
