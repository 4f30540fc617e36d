"""Run a foreign plant in worker processes, on this machine or on a Dask cluster."""

import atexit
import os
import threading
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from tunewright.arrays import Array
from tunewright.backends import Backend, Request, Setting, Trace
from tunewright.cancelling import CancelFlag
from tunewright.case.schema import SECONDS, Plant
from tunewright.copies import Copies
from tunewright.errors import Cancelled, CaseError, RunError
from tunewright.foreign import fmu_files
from tunewright.foreign.hosts import CommandHost, PythonHost
from tunewright.foreign.workers import Scratch, Worker


class Shipment(NamedTuple):
    """What a machine needs to run the plant: its folder there, or else its files."""

    key: str
    plant: Plant
    folder: str
    files: dict[str, bytes] | None = None


def _host_fmu(*arguments: Any) -> Any:
    from tunewright.foreign.fmu_host import FmuHost  # only a worker loads FMPy's native parts

    return FmuHost(*arguments)


class _Site:
    """One plant on one machine: its files, and its idle workers."""

    def __init__(self, shipment: Shipment, cancel: CancelFlag) -> None:
        self.plant, self.cancel, self.scratch, self.idle = shipment.plant, cancel, Scratch(), list[Worker]()
        self.folder = Path(shipment.folder)
        if shipment.files is not None:
            # Deep enough that a path such as ../model.py stays inside the scratch folder.
            self.folder = self.scratch.path.joinpath(
                *["case"] * (1 + max((name.count("..") for name in shipment.files), default=0))
            )
            self.folder.mkdir(parents=True)
            for name, content in shipment.files.items():
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (self.folder / name).write_bytes(content)
                (self.folder / name).chmod(0o700)
        if self.plant.kind == "fmu":
            fmu_files.unpack(self.folder / str(self.plant.file), self.scratch.path / "fmu")

    def new_worker(self, outputs: Sequence[str]) -> Worker:
        plant, folder = self.plant, str(self.folder)
        if plant.kind == "fmu":
            addresses, step = (
                {name: tag.address for name, tag in plant.tags.items()},
                plant.sample_time * SECONDS[plant.time_unit],
            )
            return Worker(
                self.cancel,
                plant.timeout,
                _host_fmu,
                str(self.scratch.path / "fmu"),
                addresses,
                outputs,
                step,
                plant.interface,
            )
        host, what = (PythonHost, plant.file) if plant.kind == "python" else (CommandHost, plant.command)
        return Worker(self.cancel, plant.timeout, host, folder, what, outputs)

    def simulate(self, *task: Any) -> dict[str, Array] | str:
        self.cancel.check()
        worker = None
        try:
            with _sites_lock:
                worker = self.idle.pop() if self.idle else None
            worker = worker or self.new_worker(self.plant.outputs)
            return worker.call("simulate", *task)
        except RunError as error:
            return str(error)
        finally:
            if worker and worker.is_alive:
                worker.close() if worker.is_leaking() else self.idle.append(worker)

    def close(self) -> None:
        while self.idle:
            self.idle.pop().close()
        self.scratch.close()


_sites: dict[str, _Site] = {}
_sites_lock = threading.RLock()


def simulate_at_site(shipment: Shipment, *task: Any) -> dict[str, Array] | str:
    """The outputs, or why there are none. This is the function that an executor runs, here or far away."""
    with _sites_lock:
        if shipment.key not in _sites:
            _sites[shipment.key] = _Site(shipment, CancelFlag())
    return _sites[shipment.key].simulate(*task)


def close_site(key: str) -> None:
    if site := _sites.pop(key, None):
        site.cancel.set()
        site.close()


class Isolated(Backend):
    is_parallel = has_own_noise = True

    def __init__(self, plant: Plant, folder: Path, setting: Setting) -> None:
        self.plant, self.cancel = plant, setting.cancel
        self.shipment: Any = Shipment(key := uuid.uuid4().hex, plant, str(folder))
        self.key, self.is_remote = key, bool(setting.cluster)
        self.has_own_noise = plant.kind != "fmu"
        if setting.cluster:
            self.executor = self._connect(setting.cluster, folder)
            return
        self.executor = ThreadPoolExecutor(setting.workers or os.cpu_count(), "tunewright-foreign")
        own_flag = CancelFlag()
        self.cancel.also_set(own_flag)
        _sites[key] = _Site(self.shipment, own_flag)
        atexit.register(close_site, key)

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
            Shipment, self.key, self.plant, "", {name: (folder / name).read_bytes() for name in names}
        )
        self.slots = max(1, sum(client.nthreads().values()))
        return client

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        ((plan, values, _, drive, seed),) = requests
        inputs = dict(zip(self.plant.inputs, drive[1:], strict=True))
        task = drive[0], inputs, {name: float(values[name]) for name in self.plant.parameters}, seed
        future = self.executor.submit(
            simulate_at_site, self.shipment, *task, **({"pure": False} if self.is_remote else {})
        )
        while True:
            try:
                found = future.result(0.1)
                break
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
        if isinstance(found, str):
            return [Trace(plan, values, inputs, found)]
        undefined = [name for name, signal in found.items() if not np.isfinite(signal).all()]
        return [
            Trace(
                plan,
                values,
                found | inputs,
                f"'{undefined[0]}' is undefined or infinite" if undefined else "",
            )
        ]

    def close(self) -> None:
        if not self.is_remote:
            _sites[self.key].cancel.set()
            self.executor.shutdown()
            close_site(self.key)
        elif self.executor.status == "running":
            self.executor.run(close_site, self.key, on_error="ignore")
            self.executor.close()


class FmuCopies(Copies):
    def __init__(
        self,
        model: Plant,
        folder: Path,
        values: Mapping[str, float],
        count: int,
        names: Sequence[str],
        cancel: CancelFlag,
    ) -> None:
        self._site = _Site(Shipment("", model, str(folder)), cancel)
        try:
            self._site.idle.append(worker := self._site.new_worker(names))
            self._call = worker.call
            self.state_names = self._call("open", dict(values), count)
        except BaseException:
            self.close()
            raise

    def set(self, values: Mapping[str, float | Array]) -> None:
        self._call("set", dict(values))

    def observe(self) -> Array:
        return np.asarray(self._call("observe"))

    def advance(self) -> bool:
        return bool(self._call("advance"))

    def states(self) -> Array:
        return np.asarray(self._call("states_now"))

    def set_states(self, states: Array) -> None:
        self._call("set_states", states)

    def save(self) -> Any:
        return self._call("save")

    def restore(self, saved: Any) -> None:
        self._call("restore", saved)

    def close(self) -> None:
        self._site.close()
