"""What a server offers: its variables, and their history."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import RunError
from tunewright.plants.interface import Offered
from tunewright.plants.opcua.link import Link
from tunewright.plants.opcua.quality import Reading
from tunewright.plants.opcua.session import Session, reading_of

_MOST_BROWSED = 20_000
_PAGE, _MOST_VALUES = 5000, 5_000_000  # of one tag's history, in a request and in all
_MOST_EMPTY_PAGES = 100  # in a row; a server may answer with none while it searches


def browse(link: Link, known: Iterable[str] = (), cancel: CancelFlag | None = None) -> list[Offered]:
    """Addresses are by namespace URI, but for those `known` to the case, which keep their spelling."""

    async def walk(session: Session) -> list[Offered]:
        spelled, found = {}, []
        for address in known:
            with suppress(RunError):
                spelled[session.address_of(session.node_id(address))] = address
        pending, seen = deque([(session.client.nodes.objects, "")]), set[str]()
        while pending and len(seen) < _MOST_BROWSED and not (cancel and cancel.is_set()):
            parent, path = pending.popleft()
            for child in await parent.get_children_descriptions():
                node, name = (
                    ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex),
                    child.BrowseName.Name,
                )
                if node.NamespaceIndex and (address := session.address_of(node)) not in seen:
                    seen.add(address)
                    pending.append((session.client.get_node(node), f"{path}{name}/"))
                    found += [(node, spelled.get(address, address), name, path + name)] * (
                        child.NodeClass == ua.NodeClass.Variable
                    )
        if pending:
            found.append(
                (None, "", f"… more than {_MOST_BROWSED:,} nodes; type the address of any other", "")
            )
        return await _described(session, found)

    return link.use(walk)


async def _described(session: Session, found: list[tuple[Any, str, str, str]]) -> list[Offered]:
    nodes = [node or ua.NodeId() for node, *_ in found]
    values, levels = [
        await session.read(nodes, each) for each in (ua.AttributeIds.Value, ua.AttributeIds.UserAccessLevel)
    ]
    offered = []
    for (_, address, name, path), value, level in zip(
        found, map(reading_of, values), map(reading_of, levels), strict=True
    ):
        is_writable = level.quality == "good" and int(level.value) >> ua.AccessLevel.CurrentWrite & 1
        shown = None if math.isnan(value.value) else value.value
        offered.append(Offered(address, name, "parameter" if is_writable else "output", "", shown, path))
    return offered


def history(link: Link, name: str, start: datetime, end: datetime, cancel: CancelFlag) -> list[Reading]:
    """A tag's stored values, the oldest first. The one in force at `start` is given that time."""
    found: dict[datetime, Reading] = {}
    for reading in _pages(link, name, start, end, cancel):
        if reading.stamp and reading.stamp <= end and reading.quality != "BadBoundNotFound":
            found[reading.stamp] = reading
    earlier = [stamp for stamp in found if stamp <= start]
    first = [found[max(earlier)]._replace(stamp=start.astimezone(UTC))] if earlier else []
    return first + [found[stamp] for stamp in sorted(found) if stamp > start]


def _pages(link: Link, name: str, start: datetime, end: datetime, cancel: CancelFlag) -> Iterator[Reading]:
    """A continuation point is opaque, and may be the same every time."""
    details = ua.ReadRawModifiedDetails(False, start.astimezone(UTC), end.astimezone(UTC), _PAGE, True)
    point, count, empty = None, 0, 0

    async def read(session: Session) -> Any:
        return await session.client.get_node(session.node_id(link.bound[name])).history_read(details, point)

    while True:
        cancel.check()
        result = link.use(read)
        if result.StatusCode.is_bad():
            raise RunError(f"The server gives no history of '{name}': {result.StatusCode.name}.")
        values = getattr(result.HistoryData, "DataValues", None) or []
        for value in values:
            yield reading_of(value)._replace(stamp=value.SourceTimestamp or value.ServerTimestamp)
        point, count, empty = result.ContinuationPoint, count + len(values), 0 if values else empty + 1
        if not point:
            return
        if count > _MOST_VALUES or empty > _MOST_EMPTY_PAGES:
            raise RunError(
                f"The history of '{name}' does not end within {_MOST_VALUES:,} values. Choose a shorter period."
            )
