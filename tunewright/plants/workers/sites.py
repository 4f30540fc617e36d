"""A hosted plant on one machine: its files and its workers."""

import atexit
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tunewright.base.arrays import Array
from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import RunError
from tunewright.case.schema import Plant
from tunewright.plants.workers.hosting import Hosting
from tunewright.plants.workers.process import Scratch, Worker


class Shipment(NamedTuple):
    """What a machine needs to run the plant: its folder there, or else its files."""

    key: str
    hosting: Hosting
    plant: Plant
    folder: str
    files: dict[str, bytes] | None = None


class Site:
    """One plant on one machine: its files, and its idle workers."""

    def __init__(self, shipment: Shipment, cancel: CancelFlag) -> None:
        self.plant, self.cancel, self.scratch, self.idle = shipment.plant, cancel, Scratch(), list[Worker]()
        self.hosting, self.folder = shipment.hosting, Path(shipment.folder)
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
        self.hosting.prepare(self.plant, self.folder, self.scratch.path)

    def new_worker(self, outputs: Sequence[str]) -> Worker:
        host = self.hosting.host(self.plant, self.folder, self.scratch.path, outputs)
        return Worker(self.cancel, self.plant.timeout, *host)

    def simulate(self, *task: Any) -> dict[str, Array] | str:
        self.cancel.check()
        worker = None
        try:
            with _sites_lock:
                worker = self.idle.pop() if self.idle else None
            worker = worker or self.new_worker(self.plant.outputs)
            return worker.call(*task)
        except RunError as error:
            return str(error)
        finally:
            if worker and worker.is_alive:
                worker.close() if worker.is_leaking() else self.idle.append(worker)

    def close(self) -> None:
        while self.idle:
            self.idle.pop().close()
        self.scratch.close()


_sites: dict[str, Site] = {}


_sites_lock = threading.RLock()


def simulate_at_site(shipment: Shipment, *task: Any) -> dict[str, Array] | str:
    """The outputs, or why there are none. This is the function that an executor runs, here or far away."""
    with _sites_lock:
        if shipment.key not in _sites:
            _sites[shipment.key] = Site(shipment, CancelFlag())
    return _sites[shipment.key].simulate(*task)


def open_site(shipment: Shipment, cancel: CancelFlag) -> None:
    """On this machine, where a flag can stop its workers."""
    _sites[shipment.key] = Site(shipment, cancel)
    atexit.register(close_site, shipment.key)


def close_site(key: str) -> None:
    if site := _sites.pop(key, None):
        site.cancel.set()
        site.close()
