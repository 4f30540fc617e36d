"""What a run asks its user."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tunewright.base.charts import Table


class Trial(NamedTuple):
    """Marks a question whose answer goes into the logbook. The run itself fills in the last two."""

    purpose: str = ""
    so_far: str = ""  # a sentence on the best that has been found
    logbook: Sequence[Mapping[str, Any]] = ()
    withdrawn: Sequence[Mapping[str, float]] = ()  # asked for earlier in this trial's place


class Question(NamedTuple):
    """The first choice needs all the `numbers` filled in. With `trial`, the table's rows are settings to try."""

    text: str
    table: Table | None = None
    numbers: tuple[str, ...] = ()
    choices: tuple[str, ...] = ("Go on",)
    takes_file: bool = False
    trial: Trial | None = None
