"""Rows of data from a server, as they come."""

import itertools
import math
import time
from collections.abc import Collection, Iterator
from contextlib import closing

from tunewright.base.findings import Concern
from tunewright.base.units import SECONDS
from tunewright.case.schema import Case
from tunewright.engine.context import Context
from tunewright.plants.opcua.quality import Reading, fault_of, stale_seconds

SERVER_AWAY = Concern(
    "server_away", "caution", "Check the network, and distrust the estimates from that time."
)
TAG_UNUSABLE = Concern(
    "tag_unusable", "caution", "Check the instrument, and distrust the estimates from that time."
)

# A row counts as missing once it is both this many samples and this many seconds late.
_LATE_SAMPLES, _LATE_SECONDS = 2, 0.5


def _tell(context: Context, ill_state: str, faults: dict[str, str], told: set[str]) -> None:
    if ill_state:
        context.warn(
            SERVER_AWAY("The OPC UA server was away for a time, in which its values count as missing.")
        )
        context.access.alarm(
            f"The OPC UA server is {ill_state.lower()}. Its values count as missing until it is back."
        )
    else:
        context.warn(
            *(
                TAG_UNUSABLE(f"At times {fault}, and counts as missing.")
                for name, fault in faults.items()
                if name not in told
            )
        )
        context.access.alarm(
            "".join(f"{fault}, and counts as missing." for fault in list(faults.values())[:1])
        )


def live_rows(
    case: Case,
    data: str,
    sample_time: float,
    context: Context,
    duration: float = math.inf,
    measured: Collection[str] = (),
) -> Iterator[tuple[float, dict[str, float]]]:
    """The time, and the value of every tag of the data set `data`, once a sample. Times are in the case's unit.

    A bad or missing value is NaN. So is one of `measured` that is stale, or that its source has not given anew.
    Raises RunError if the server cannot be reached at the start.
    """
    from tunewright.plants.opcua.link import RUNNING, Link  # the client is slow to import

    source = case.data[data]
    period = sample_time * SECONDS[case.time_unit] / source.speed
    oldest = {
        name: stale_seconds(source.stale_after, period) if name in measured else math.inf
        for name in source.tags
    }
    last, doubted = dict.fromkeys(source.tags, Reading()), set[str]()
    with closing(Link(source, case.path.parent, source.tags)) as link:
        began = time.monotonic()
        for k in itertools.takewhile(lambda k: k * sample_time <= duration, itertools.count()):
            late = time.monotonic() - began - k * period
            context.sleep(-late)
            row = dict.fromkeys(source.tags, math.nan)
            # After a pause the missed samples are given as missing, which keeps a model's clock true.
            if late < max(_LATE_SAMPLES * period, _LATE_SECONDS):
                state, readings = link.read(source.tags)
                faults = {
                    name: fault
                    for name, each in readings.items()
                    if (fault := fault_of(name, each, oldest[name]))
                }
                _tell(context, state if state != RUNNING else "", faults, doubted)
                if state == RUNNING:
                    repeated = {
                        name
                        for name in measured
                        if readings[name].stamp and readings[name][:3] == last[name][:3]
                    }
                    row |= {
                        name: each.value
                        for name, each in readings.items()
                        if name not in {*faults, *repeated}
                    }
                    last, doubted = readings, doubted | faults.keys()
            yield k * sample_time, row
