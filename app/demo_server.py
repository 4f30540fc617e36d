"""Serve an equations plant over OPC UA, on this machine only, to try the live features on."""

import asyncio
import logging
import threading
import time
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua

from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import RunError
from tunewright.base.units import SECONDS
from tunewright.case.checks import require_plant
from tunewright.case.schema import Case
from tunewright.plants.compiled.stepper import CompiledStepper
from tunewright.plants.kinds import require_equations

logging.getLogger("asyncua").setLevel(logging.CRITICAL)


class DemoServer:
    """Each parameter, input and signal is the node ns=2;s=NAME. Signals named in `bad` get bad quality."""

    def __init__(self, case: Case, port: int, speed: float = 1.0) -> None:
        self.plant, self.speed = require_equations(require_plant(case), "the demo server"), speed
        self.address = f"opc.tcp://127.0.0.1:{port}"
        self.values, self.bad = dict(self.plant.values), set[str]()
        self._ready, self._stopping = threading.Event(), threading.Event()
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="demo-server")

    def make_server(self) -> Any:
        server = Server()
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        return server

    async def secure(self, server: Any) -> None:
        """For a subclass that wants users or certificates."""

    def __enter__(self) -> "DemoServer":
        self._thread.start()
        self._ready.wait()
        if self._error:
            raise RunError(f"The server could not start at {self.address}: {self._error}")
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            self._error = error
        self._ready.set()

    async def _serve(self) -> None:
        plant, server = self.plant, self.make_server()
        await server.init()
        server.set_endpoint(self.address)
        await self.secure(server)
        space = await server.register_namespace("urn:tunewright:demo")
        folder = await server.nodes.objects.add_folder(space, "Plant")
        nodes = {
            name: await folder.add_variable(
                ua.NodeId(name, space), ua.QualifiedName(name, space), float(self.values.get(name, 0))
            )
            for name in (*self.values, *plant.signals)
        }
        for name in self.values:
            await nodes[name].set_writable()
        model = CompiledStepper(plant, self.values, plant.start, 1, plant.signals, CancelFlag())
        async with server:
            due = time.monotonic()
            while not self._stopping.is_set():
                self.values = {name: await nodes[name].read_value() for name in self.values}
                model.set(self.values)
                for name, value in zip(plant.signals, model.observe()[0].tolist(), strict=True):
                    status = ua.StatusCode(
                        ua.StatusCodes.BadSensorFailure if name in self.bad else ua.StatusCodes.Good
                    )
                    await server.write_attribute_value(
                        nodes[name].nodeid,
                        ua.DataValue(ua.Variant(value, ua.VariantType.Double), status, datetime.now(UTC)),
                    )
                self._ready.set()
                model.advance()
                due += plant.sample_time * SECONDS[plant.time_unit] / self.speed
                await asyncio.sleep(0)
                while (left := due - time.monotonic()) > 0 and not self._stopping.is_set():
                    await asyncio.sleep(min(left, 0.1))
