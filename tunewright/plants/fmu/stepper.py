"""Instances of an FMU in a worker, moved a sample at a time."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tunewright.base.arrays import Array
from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import Cancelled, RunError
from tunewright.case.schema import Plant
from tunewright.plants.interface import Stepper
from tunewright.plants.workers.hosting import Hosting
from tunewright.plants.workers.sites import Shipment, Site


class FmuStepper(Stepper):
    def __init__(
        self,
        hosting: Hosting,
        model: Plant,
        values: Mapping[str, float],
        count: int,
        names: Sequence[str],
        cancel: CancelFlag,
    ) -> None:
        self._site = Site(Shipment("", hosting, model, str(model.folder)), cancel)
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
        """The instances are ended in good order, if their worker can still be asked to."""
        with suppress(RunError, Cancelled):
            for worker in self._site.idle:
                if worker.is_alive:
                    worker.call("close")
        self._site.close()
