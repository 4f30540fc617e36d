"""Run a hosted plant in worker processes, on this machine or on a Dask cluster."""

import os
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import Cancelled, CaseError, RunError
from tunewright.case.schema import Plant
from tunewright.plants.interface import Access, Backend, LoopResponse, Request, Trace
from tunewright.plants.workers.hosting import Hosting
from tunewright.plants.workers.sites import Shipment, close_site, open_site, simulate_at_site


class HostedBackend(Backend):
    is_parallel = has_own_noise = True

    def __init__(self, hosting: Hosting, plant: Plant, access: Access) -> None:
        self.hosting, self.plant, self.cancel = hosting, plant, access.cancel
        self.shipment: Any = Shipment(key := uuid.uuid4().hex, hosting, plant, str(plant.folder))
        self.key, self.is_remote = key, bool(access.cluster)
        self.has_own_noise = not hosting.repeats_exactly
        if access.cluster:
            self.executor = self._connect(access.cluster, plant.folder)
            return
        self.executor = ThreadPoolExecutor(access.workers or os.cpu_count(), "tunewright-foreign")
        self._own_flag = CancelFlag()
        self.cancel.also_set(self._own_flag)
        open_site(self.shipment, self._own_flag)

    def _connect(self, address: str, folder: Path) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise CaseError(
                "a cluster needs Dask; install Tunewright with its extra, as in pip install '.[cluster]'.",
                ("cluster",),
            ) from None
        names = self.plant.shipped(folder)
        if absolute := [
            name for name in names if PurePosixPath(name).is_absolute() or Path(name).is_absolute()
        ]:
            raise CaseError(
                f"'{absolute[0]}' must be given relative to the case, to be sent to a cluster.",
                (self.plant.role, "file"),
            )
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(f"The cluster at {address} cannot be reached: {error}") from None
        # As a task, not scattered data, so that it is sent again if the worker that holds it dies.
        self.shipment = client.submit(
            Shipment,
            self.key,
            self.hosting,
            self.plant,
            "",
            {name: (folder / name).read_bytes() for name in names},
        )
        self.slots = max(1, sum(client.nthreads().values()))
        return client

    def _perform(self, method: str, request: Request) -> Any:
        """What the host gives, or as text why it gave nothing."""
        inputs = dict(zip(self.plant.inputs, request.drive[1:], strict=True))
        parameters = {name: float(request.values[name]) for name in self.plant.parameters}
        task = (
            method,
            request.drive[0],
            inputs,
            parameters,
            request.seed,
            *[dict(request.start)] * bool(self.plant.equations),
        )
        future = self.executor.submit(
            simulate_at_site, self.shipment, *task, **({"pure": False} if self.is_remote else {})
        )
        while True:
            try:
                return future.result(0.1)
            except TimeoutError:
                if self.is_remote and self.cancel.is_set():
                    future.cancel()
                    raise Cancelled from None
                if self.is_remote and self.executor.status != "running":
                    raise RunError(
                        "The connection to the cluster was lost. The run can be resumed."
                    ) from None
            except Exception as error:
                if not self.is_remote:
                    raise
                raise RunError(
                    f"The cluster could not run a simulation: {error!r}. Is Tunewright installed on every worker?"
                ) from None

    def loops(self, request: Request) -> dict[str, LoopResponse]:
        found = (
            self._perform("probe", request)
            if self.plant.equations and self.plant.system.elements("pid")
            else {}
        )
        return {} if isinstance(found, str) else found

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        (request,) = requests
        plan, values, inputs = (
            request.plan,
            request.values,
            dict(zip(self.plant.inputs, request.drive[1:], strict=True)),
        )
        if isinstance(found := self._perform("simulate", request), str):
            return [Trace(plan, values, inputs, found)]
        undefined = [name for name, signal in found.items() if not np.isfinite(signal).all()]
        return [
            Trace(
                plan,
                values,
                found | inputs,
                f"'{undefined[0]}' is undefined or infinite" if undefined else "",
                loops=cache(partial(self.loops, request)),
            )
        ]

    def close(self) -> None:
        if not self.is_remote:
            self._own_flag.set()
            self.executor.shutdown()
            close_site(self.key)
        elif self.executor.status == "running":
            self.executor.run(close_site, self.key, on_error="ignore")
            self.executor.close()
