"""A server's history as a data file."""

import csv
import io
from collections.abc import Mapping
from contextlib import closing
from datetime import datetime
from pathlib import Path

from tunewright.base.cancelling import CancelFlag
from tunewright.base.csv_files import inert
from tunewright.base.errors import CaseError, RunError
from tunewright.base.writing import write_text
from tunewright.data.connection import Connection
from tunewright.plants.opcua.browsing import history
from tunewright.plants.opcua.link import Link


def save_history(
    settings: Connection,
    tags: Mapping[str, str],
    period: tuple[datetime, datetime],
    path: Path,
    cancel: CancelFlag,
) -> Path:
    """A row a value, in UTC. A bad value is left empty. `tags` has the node of each column."""
    if not tags or period[0] >= period[1]:
        raise CaseError("Choose at least one tag." if not tags else "The period must begin before it ends.")
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["time", "tag", "value"])
    with closing(Link(settings, path.parent, tags)) as link:
        for name in tags:
            if not (readings := history(link, name, *period, cancel)):
                raise RunError(f"The server has no history of '{name}' in that period.")
            for each in readings:
                assert each.stamp
                writer.writerow(
                    [
                        each.stamp.isoformat(timespec="microseconds"),
                        inert(name),
                        repr(each.value) * (each.quality == "good"),
                    ]
                )
    write_text(path, text.getvalue())
    return path
