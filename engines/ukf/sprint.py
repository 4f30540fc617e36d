"""Take many samples of a file in one call of machine code, where the model allows it."""

import ctypes
from collections.abc import Sized
from functools import cache

import numpy as np

from engines.ukf.filter import Filter
from engines.ukf.step import State, follow
from tunewright.kit.contract import Array
from tunewright.kit.plants import Stream
from tunewright.kit.symbolic import Bank, CompiledStepper, MachineCode, Records, translate

_LARGEST = 24  # states and measurements; beyond it, LAPACK's factorisations win back Python's overhead
_SHARED = ("lower", "upper", "rejected", "learnt")  # the filter's arrays that it never replaces


@cache
def _machine_code() -> MachineCode:
    return MachineCode(*translate(follow), [ctypes.c_void_p])


def can_sprint(ukf: Filter) -> bool:
    """For smooth equations, unless a dead time is part of the state or moves with an estimate."""
    stepper = ukf.stepper
    if not isinstance(stepper, CompiledStepper) or not isinstance(stepper.bank, Bank):
        return False
    system = stepper.bank.solver.system
    lengths = [name for node in system.elements("delay").values() for name in node.argument("length").names()]
    return (
        not (ukf.dead and ukf.dead.feeds)
        and not system.sources(lengths) & set(ukf.unknowns)
        and len(ukf.mean) + ukf.outputs <= _LARGEST
    )


class Sprint:
    """It works on the filter's own state and model, so the two can take turns."""

    def __init__(self, ukf: Filter, stream: Stream, noise: Array, gate: float) -> None:
        assert isinstance(ukf.stepper, CompiledStepper)
        self.filter, self.bank = ukf, ukf.stepper.bank
        n, m, regions = len(ukf.mean), ukf.outputs, self.bank.solver.kernel.regions
        places = ukf.stepper.places([*ukf.unknowns, *stream.input_names])
        given: dict[str, Sized] = {
            "drift": ukf.drift.diagonal(),
            "noise": noise,
            "places": places,
            "reported": list(ukf.places.values()),
        }
        scratch = {"mean": n, "root": n * n, "points": n * (2 * n + 1), "matrix": (3 * n + m) * (n + m)}
        self.state = state = Records(State, scratch | {"errors": m} | {k: len(v) for k, v in given.items()})
        slots = {name: regions[name].start for name in ("states", "settled", "lowest", "worst", "sound")}
        numbers = {
            "gate": gate,
            "own": ukf.own,
            "watched": ukf.watched,
            "groups": len(self.bank.work),
            "sample_time": stream.model.sample_time,
            "integrated": len(ukf.stepper.state_names),
            "checks_end": regions["checks"].stop,
        }
        for name, value in (given | slots | numbers).items():
            state[name] = value
        self.width = 3 + 4 * m + 2 * (len(ukf.places) + ukf.watched)
        state["width"], state["simulate"] = self.width, self.bank.caller().address
        self._attach(
            **{name: getattr(ukf, name) for name in _SHARED},
            inputs=stream.inputs,
            measured=stream.measured,
            counts=stream.counts,
            cancel=np.ctypeslib.as_array(ctypes.pointer(self.bank.solver.cancel.word), (1,)),
        )

    def _attach(self, **arrays: Array) -> None:
        for name, array in arrays.items():
            self.state.attach(name, array, is_shared=True)

    def take(self, first: int, last: int) -> Array:
        """The record's rows from sample `first`, up to `last` or to one that the filter must take itself."""
        ukf, bank, state = self.filter, self.bank, self.state
        rows, parts = np.empty((last - first, self.width)), bank.parts()
        self._attach(**parts, record=rows, saved=np.empty(bank.work.size + parts["history"].size))
        state["mean"], state["root"] = ukf.mean, ukf.root.ravel()
        state["first"], state["last"], state["sample"] = first, last, bank.sample
        _machine_code().call(state.addresses[0])
        ukf.mean, ukf.root = state["mean"][0].copy(), state["root"].reshape(ukf.root.shape).copy()
        bank.sample = int(state["sample"][0, 0])
        return rows[: state["done"][0, 0]].copy()
