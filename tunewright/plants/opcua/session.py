"""One session with an OPC UA server, in which each tag is bound to its node by the namespace's URI."""

import math
import os
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from asyncua import Client, ua

from tunewright.base.errors import RunError
from tunewright.data.connection import Connection
from tunewright.plants.opcua.quality import Reading

PASSWORD_VARIABLE = "TUNEWRIGHT_OPCUA_PASSWORD"
# By address and user, as typed in the window; never stored.
passwords: dict[tuple[str | None, str | None], str] = {}
_PATIENCE = 5  # seconds for one request
_USUAL_READ = 500  # nodes in a request, where the server states no limit
_STATE, _CLOCK, _NAMESPACES, _MOST_READ = (
    ua.NodeId(ua.Int32(number))
    for number in (
        ua.ObjectIds.Server_ServerStatus_State,
        ua.ObjectIds.Server_ServerStatus_CurrentTime,
        ua.ObjectIds.Server_NamespaceArray,
        ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    )
)


def reading_of(found: Any, now: datetime | None = None) -> Reading:
    value, status, stamp = found.Value.Value if found.Value else None, found.StatusCode, found.SourceTimestamp
    age = (now - stamp).total_seconds() if now and stamp else 0.0
    if status is not None and not status.is_good():
        return Reading(math.nan, status.name, stamp, age)
    if isinstance(value, int | float) and math.isfinite(value):
        return Reading(float(value), "good", stamp, age)
    return Reading(math.nan, "not a number", stamp, age)


class Session:
    """Nothing is kept from an earlier session: a server that restarts may number its namespaces anew."""

    def __init__(self, settings: Connection, folder: Path) -> None:
        self.settings, self.folder = settings, folder
        self.client = Client(str(settings.address), _PATIENCE)
        self.namespaces: list[str] = []
        self._most_read = 1

    async def open(self) -> None:
        from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

        settings, client = self.settings, self.client
        if settings.user:
            password = passwords.get((settings.address, settings.user), os.environ.get(PASSWORD_VARIABLE))
            if password is None:
                raise RunError(
                    f"The user '{settings.user}' needs a password. Put it in the environment variable {PASSWORD_VARIABLE}."
                )
            client.set_user(settings.user)
            client.set_password(password)
        if settings.certificate:
            files = (settings.certificate, settings.private_key, settings.server_certificate)
            own, key, theirs = (str(self.folder / str(name)) for name in files)
            client.application_uri = settings.application_uri or client.application_uri
            await client.set_security(SecurityPolicyBasic256Sha256, own, key, server_certificate=theirs)
        await client.connect()
        most, namespaces = await self.read([_MOST_READ, _NAMESPACES])
        self._most_read = min(
            int(reading_of(most).value) if reading_of(most).value > 0 else _USUAL_READ, _USUAL_READ
        )
        self.namespaces = list(namespaces.Value.Value)

    async def read(self, nodes: Sequence[Any], attribute: Any = ua.AttributeIds.Value) -> list[Any]:
        """In as many requests as the server's limit asks for, whether it states that or only refuses."""
        found: list[Any] = []
        while len(found) < len(nodes):
            part = list(nodes[len(found) : len(found) + self._most_read])
            try:
                found += await self.client.uaclient.read_attributes(part, attribute)
            except ua.UaStatusCodeError as error:
                if error.code != ua.StatusCodes.BadTooManyOperations or len(part) == 1:
                    raise
                self._most_read = len(part) // 2
        return found

    async def survey(self, addresses: Sequence[str]) -> tuple[str, list[Reading]]:
        """The server's state, and the tags. The namespaces are read with them, as they may change within a session."""
        while True:
            *values, state, clock, namespaces = await self.read(
                [*map(self.node_id, addresses), _STATE, _CLOCK, _NAMESPACES]
            )
            if list(namespaces.Value.Value) == self.namespaces:
                name = (
                    ua.ServerState(state.Value.Value).name
                    if reading_of(state).quality == "good"
                    else "Unknown"
                )
                return name, [reading_of(each, clock.Value.Value) for each in values]
            self.namespaces = list(namespaces.Value.Value)

    def node_id(self, address: str) -> Any:
        """`address` is as ns=2;s=NAME, or nsu=URI;s=NAME."""
        named = re.fullmatch(r"nsu=([^;]*);(.*)", address, re.S)
        if (
            named
            and (uri := named[1] if named[1] in self.namespaces else unquote(named[1])) not in self.namespaces
        ):
            raise RunError(f"The server has no namespace '{uri}'.")
        try:
            node = ua.NodeId.from_string(f"ns={self.namespaces.index(uri)};{named[2]}" if named else address)
        except (ua.UaError, ValueError):
            raise RunError(
                f"'{address}' is not a node's address, such as nsu=urn:plant;s=TIC101.PV."
            ) from None
        if type(node) is not ua.NodeId or node.NamespaceIndex >= len(self.namespaces):
            raise RunError(f"The server has no node '{address}'.")
        return node

    def address_of(self, node: Any) -> str:
        """The form that outlasts a restart."""
        uri = self.namespaces[node.NamespaceIndex].replace("%", "%25").replace(";", "%3B")
        return f"nsu={uri};" + node.to_string().removeprefix(f"ns={node.NamespaceIndex};")
