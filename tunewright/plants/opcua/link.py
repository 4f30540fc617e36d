"""A connection to an OPC UA server that reconnects by itself.

Tags are read when they are wanted. A subscription would keep its last value if the server refused or dropped an item.
"""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua

from tunewright.base.errors import RunError
from tunewright.data.connection import Connection
from tunewright.plants.opcua.quality import Reading
from tunewright.plants.opcua.session import Session

T = TypeVar("T")
RUNNING, AWAY = "Running", "not connected"
_WATCH = 0.3  # seconds between checks that the server is there
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


class Refused(RunError):
    """The server answered, and said no."""


class Link:
    """`bound` has each tag's node by namespace URI, as it was found at the first connection."""

    def __init__(self, settings: Connection, folder: Path, nodes: Mapping[str, str]) -> None:
        self.settings, self.folder, self.bound = settings, folder, dict(nodes)
        self._session: Session | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="tunewright-opcua", daemon=True)
        self._thread.start()
        self._watch: Any = None
        try:
            self._wait(self._connect())
            self.use(self._bind)
        except BaseException:
            self.close()
            raise
        self._watch = asyncio.run_coroutine_threadsafe(self._keep_connected(), self._loop)

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return asyncio.run_coroutine_threadsafe(work, self._loop).result()
        except RunError:
            raise
        except Exception as error:  # asyncua raises many kinds
            raise RunError(
                f"The OPC UA server at {self.settings.address} failed: {str(error) or type(error).__name__}"
            ) from None

    def use(self, work: Callable[[Session], Awaitable[T]]) -> T:
        """Raises RunError while the server is away."""

        async def perform() -> T:
            if self._session is None:
                raise RunError(f"The OPC UA server at {self.settings.address} is away.")
            return await work(self._session)

        return self._wait(perform())

    async def _connect(self) -> None:
        session = Session(self.settings, self.folder)
        try:
            await session.open()
        except BaseException:
            await _end(session)
            raise
        self._session = session

    async def _bind(self, session: Session) -> None:
        _, readings = await session.survey(list(self.bound.values()))
        for (name, address), reading in zip(self.bound.items(), readings, strict=True):
            if reading.quality in ("BadNodeIdUnknown", "BadNodeIdInvalid"):
                raise RunError(f"The server has no node '{address}', for '{name}'.")
            self.bound[name] = session.address_of(session.node_id(address))

    async def _keep_connected(self) -> None:
        while True:
            await asyncio.sleep(_WATCH)
            try:
                await (self._session.survey([]) if self._session else self._connect())
            except Exception:
                session, self._session = self._session, None
                await _end(session)

    def read(self, names: Iterable[str]) -> tuple[str, dict[str, Reading]]:
        """The server's state, and the tags as they are now. It does not fail: while the server is away, they say so."""
        names = list(names)
        try:
            state, readings = self.use(lambda session: session.survey([self.bound[name] for name in names]))
        except RunError:
            state, readings = AWAY, [Reading()] * len(names)
        return state, dict(zip(names, readings, strict=True))

    def type_of(self, name: str) -> str:
        """Such as Double, Float or Int16."""
        node = self.bound[name]
        return str(
            self.use(lambda s: s.client.get_node(s.node_id(node)).read_data_type_as_variant_type()).name
        )

    def write(self, name: str, was: float, value: float, kind: str) -> None:
        """For the guard alone. Raises Refused if the server says no, and RunError if it is not known what it did."""

        async def write(session: Session) -> Any:
            # OPC UA cannot compare and set at once, so this last look comes as late as it can.
            state, (now,) = await session.survey([self.bound[name]])
            if state != RUNNING or now.value != was:
                raise RunError(f"'{name}' has just changed.")
            typed = value if kind in ("Double", "Float") else bool(value) if kind == "Boolean" else int(value)
            # Many servers refuse a write that carries a status or a time stamp.
            content = ua.DataValue(ua.Variant(typed, ua.VariantType[kind]), None)
            nodes = [session.node_id(self.bound[name])]
            return (await session.client.uaclient.write_attributes(nodes, [content], ua.AttributeIds.Value))[
                0
            ]

        if not (status := self.use(write)).is_good():
            raise Refused(f"the server refused the write ({status.name})")

    def close(self) -> None:
        async def end() -> None:
            if self._watch:
                self._watch.cancel()
                await asyncio.sleep(0)
            await _end(self._session)
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        self._wait(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


async def _end(session: Session | None) -> None:
    with contextlib.suppress(Exception):
        if session:
            await asyncio.wait_for(session.client.disconnect(), 2)
