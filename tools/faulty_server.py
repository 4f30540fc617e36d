"""An OPC UA server on loopback whose faults can be switched on between any two requests, and which logs what it is sent."""

import asyncio
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from asyncua import Server, ua

PLANT, OTHER = "urn:plant", "urn:other"  # both have every tag
KINDS = {"gain": "Double", "count": "Int16", "bias": "Float", "y": "Double"}


class Write(NamedTuple):
    space: str
    name: str
    was: float
    value: float
    seen: frozenset[str]  # the faults that the client's last reads had shown it


@dataclass
class State:
    values: dict[str, float] = field(
        default_factory=lambda: {"gain": 1.75, "count": 2, "bias": 0.5, "y": 3.0}
    )
    spaces: list[str] = field(default_factory=lambda: [PLANT, OTHER])
    faults: set[str] = field(default_factory=set)  # of "bad", "stale" and "failed"
    refusing: set[str] = field(default_factory=set)
    most_read: int = 1000
    history: dict[str, list[tuple[datetime, float | None]]] = field(default_factory=dict)
    before_request: Callable[[bool], None] = lambda is_write: None
    on_write: Callable[[Write], None] = lambda _: None
    writes: list[Write] = field(default_factory=list)
    seen: set[str] = field(default_factory=set)


class FaultyServer:
    def __init__(self) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
        self.state, self._loop = State(), asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> "FaultyServer":
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        return self

    def __exit__(self, *_: object) -> None:
        asyncio.run_coroutine_threadsafe(self._server.stop(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    async def _start(self) -> None:
        self._server = server = Server()
        await server.init()
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_endpoint(self.address)
        for uri in (PLANT, OTHER):
            space = await server.register_namespace(uri)
            folder = await server.nodes.objects.add_folder(space, uri)
            for name, kind in KINDS.items():
                await folder.add_variable(ua.NodeId(name, space), f"{space}:{name}", 0, ua.VariantType[kind])
        await server.start()
        service = server.iserver.attribute_service
        self._plain_read, self._plain_write = service.read, service.write
        service.read, service.write, server.iserver.history_manager.read_history = (
            self._read,
            self._write,
            self._history,
        )

    def restart(self) -> None:
        """As far as a client can tell: its connection drops, and the namespaces have changed places."""
        self.state.spaces.reverse()
        for client in list(self._server.bserver.clients):
            client.transport.abort()

    def _read(self, request: Any) -> list[Any]:
        # Not at the client's mere check of its connection, which may fall between its last look and its write.
        if any(each.NodeId.Identifier in KINDS for each in request.NodesToRead):
            self.state.before_request(False)
        if len(request.NodesToRead) > self.state.most_read:
            raise ua.utils.ServiceError(ua.StatusCodes.BadTooManyOperations)
        return [
            self._value(each, found)
            for each, found in zip(request.NodesToRead, self._plain_read(request), strict=True)
        ]

    def _value(self, item: Any, plain: Any) -> Any:
        state, name, now = self.state, item.NodeId.Identifier, datetime.now(UTC)
        if item.AttributeId != ua.AttributeIds.Value:
            return plain
        if name == ua.ObjectIds.Server_NamespaceArray:
            return ua.DataValue(ua.Variant([*plain.Value.Value[:2], *state.spaces], ua.VariantType.String))
        if name == ua.ObjectIds.Server_ServerStatus_State:
            state.seen = state.seen - {"failed"} | state.faults & {"failed"}
            return ua.DataValue(ua.Variant(int("failed" in state.faults), ua.VariantType.Int32))
        if name not in KINDS:
            return plain
        faults = state.faults - {"failed"} if name == "y" else set()
        if name == "y":
            state.seen = state.seen & {"failed"} | faults
        value = state.values[name] if state.spaces[item.NodeId.NamespaceIndex - 2] == PLANT else 4
        return ua.DataValue(
            ua.Variant(value, ua.VariantType[KINDS[name]]),
            ua.StatusCode(ua.StatusCodes.BadSensorFailure if "bad" in faults else ua.StatusCodes.Good),
            SourceTimestamp=now - timedelta(days="stale" in faults),
        )

    async def _write(self, request: Any, **user: Any) -> list[Any]:
        state, item = self.state, request.NodesToWrite[0]
        if (name := item.NodeId.Identifier) not in KINDS:
            return list(await self._plain_write(request, **user))
        if name in state.refusing or item.Value.Value.VariantType.name != KINDS[name]:
            return [ua.StatusCode(ua.StatusCodes.BadNotWritable)]
        space = state.spaces[item.NodeId.NamespaceIndex - 2]
        state.writes.append(
            write := Write(space, name, state.values[name], item.Value.Value.Value, frozenset(state.seen))
        )
        state.on_write(write)
        state.values[name] = write.value
        state.before_request(True)  # before the answer, which may then be lost
        return [ua.StatusCode()]

    async def _history(self, request: Any) -> list[Any]:
        """Seven values a page."""
        (item,) = request.NodesToRead
        stored, first = self.state.history.get(item.NodeId.Identifier, []), int(item.ContinuationPoint or 0)
        values = [
            ua.DataValue(
                ua.Variant(value),
                ua.StatusCode(ua.StatusCodes.BadSensorFailure * (value is None)),
                SourceTimestamp=stamp,
            )
            for stamp, value in stored[first : first + 7]
        ]
        point = str(first + 7).encode() if first + 7 < len(stored) else None
        return [ua.HistoryReadResult(ua.StatusCode(), point, ua.HistoryData(values))]
