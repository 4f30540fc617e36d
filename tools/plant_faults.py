"""A seeded walk through moves, faults, kills and resumptions, judged by the server's own log."""

import json
import random
from contextlib import suppress
from pathlib import Path

from tools.faulty_server import KINDS, PLANT, FaultyServer, State, Write
from tunewright.base.errors import RunError
from tunewright.case.schema import Plant
from tunewright.plants.interface import Access
from tunewright.plants.opcua.real_plant import RealPlant, restore_plant

LIMITS = {"gain": (1, 5, 0.25), "count": (0.4, 5.6, 1.5), "bias": (0.1, 0.7, 0.15)}  # min, max, step
FAULTS = ("bad", "stale", "failed", "outside", "operator", "refusal", "restart", "kill")


def plant_keys(address: str) -> dict[str, object]:
    tags = {name: {"address": f"nsu={PLANT};s={name}"} for name in KINDS}
    limits = {name: dict(zip(("min", "max", "step"), each, strict=True)) for name, each in LIMITS.items()}
    return {
        "kind": "opcua",
        "address": address,
        "speed": 500,
        "outputs": ["y"],
        "parameters": {name: State().values[name] for name in LIMITS},
        "tags": {name: tag | limits.get(name, {"min": 0, "max": 10}) for name, tag in tags.items()},
    }


class Killed(BaseException):
    pass


class Walk:
    """After `run`, `broken` lists the rules that were broken, and `injected` the faults."""

    def __init__(self, server: FaultyServer, folder: Path, seed: int) -> None:
        self.server, self.rng, self.ledger = server, random.Random(seed), folder / f"{seed}.json"
        server.state = self.state = State(before_request=self._maybe_fail, on_write=self._judge)
        self.originals, self.operators = dict(self.state.values), dict[str, float]()
        self.broken, self.injected, self.said = list[str](), list[str](), ""
        self.is_moving = self.is_doomed = False
        self.rate, self.requests, self.heals_at = 0.0, 0, 0
        self.plant = Plant.model_validate(plant_keys(server.address))
        self.access = Access(is_armed=True, ledger=[self.ledger], record_write=self._maybe_die)

    def _maybe_die(self, _: str = "") -> None:
        if self.is_doomed:
            raise Killed

    def _maybe_fail(self, _is_write: bool) -> None:
        state, self.requests = self.state, self.requests + 1
        if self.requests == self.heals_at:
            state.faults.clear()
        if self.rng.random() >= self.rate:
            return
        self.injected.append(fault := self.rng.choice(FAULTS))
        name = self.rng.choice(list(LIMITS))
        if fault == "operator":  # to a value that the run cannot have written
            state.values[name] = self.operators[name] = 9 + len(self.injected)
        elif fault == "refusal":
            state.refusing.add(name)
        elif fault == "restart":
            self.server.restart()
        elif fault == "kill":
            self.is_doomed = True
        elif fault == "outside":
            state.values["y"] = 11.0
        else:
            state.faults.add(fault)
            self.heals_at = self.requests + self.rng.randint(2, 30)

    def _judge(self, write: Write) -> None:
        low, high, step = LIMITS[write.name]
        stored = json.loads(self.ledger.read_text(encoding="utf-8"))["tags"] if self.ledger.exists() else {}
        rules = {
            "its own node": write.space == PLANT,
            "the original is on disk": stored.get(write.name, {}).get("original")
            == self.originals[write.name],
            "another's value stays": write.name not in self.operators,
            "within the bounds": low <= write.value <= high,
            "within the step": abs(write.value - write.was) <= step,
            "the server runs": "failed" not in write.seen,
            "no move on a bad measurement": not (self.is_moving and write.seen),
        }
        self.broken += [f"{rule}: {write}" for rule, holds in rules.items() if not holds]

    def _one_run(self) -> None:
        real = RealPlant(self.plant, ["y"], self.access)
        try:
            self.rate, self.is_moving = 0.02, True
            try:
                for _ in range(4):
                    real.set({name: self.rng.uniform(low, high) for name, (low, high, _) in LIMITS.items()})
                    for _ in range(3):
                        real.advance()
                        self._maybe_die()
            except RunError as error:
                self.said += str(error)
            self.is_moving = False
            real.guard.restore()
        finally:
            self.rate, self.is_moving, self.is_doomed = 0.0, False, False
            real.link.close()

    def run(self) -> "Walk":
        """A killed run is resumed, or restored without one."""
        for attempt in range(3):
            with suppress(Killed):
                try:
                    self._one_run() if attempt < 2 and not self.operators else restore_plant(
                        self.plant, self.access
                    )
                except RunError as error:
                    self.said += str(error)
                break
        for name in LIMITS:
            value, original = self.state.values[name], self.originals[name]
            is_owed = (
                name in self.state.refusing
                and f"{name} = {original:.10g}" in self.said
                and self.ledger.exists()
            )
            if value != self.operators.get(name, original) and not is_owed:
                self.broken.append(f"'{name}' was left at {value}, and it said: {self.said}")
        return self
