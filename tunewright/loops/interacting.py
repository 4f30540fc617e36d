"""Write the case that tunes interacting loops together, within their limit on the best model and safe on the rest."""

from collections.abc import Mapping

import numpy as np

from tunewright.base.errors import CaseError
from tunewright.case.edits import Content
from tunewright.case.inherited import hand_down
from tunewright.case.schema import FORMAT
from tunewright.loops.model import ProcessModel
from tunewright.loops.model_case import ModelWriter, short
from tunewright.loops.pid import Pid
from tunewright.loops.several import StepFit, relative_gains
from tunewright.loops.tuning.loop import Loop
from tunewright.loops.tuning.optimal import SAFETY
from tunewright.loops.tuning.rules import simc, usual_time

_SAMPLES_A_STEP = 1500
_LEAST_LIMIT = 1.05
_WIDEST = 30  # the factor by which a setting may leave its start
_WORST_CASES = ("worst, strong coupling", "worst, weak coupling")


def tuning_case(
    fit: StepFit, pairs: Mapping[str, str], title: str, time_unit: str, sensitivity: float
) -> Content:
    """`pairs` gives the input that controls each output."""
    if not pairs or len(set(pairs.values())) < len(pairs):
        raise CaseError("Give at least one output an input to control it, and use no input twice.")
    if sensitivity <= _LEAST_LIMIT:
        raise CaseError(f"The robustness limit must be above {_LEAST_LIMIT}; 1.4 is cautious and 2 is bold.")
    for output, source in pairs.items():
        if not fit.paths[output][source]:
            raise CaseError(f"The test shows no effect of '{source}' on '{output}', so it cannot control it.")
    writer = _Writer(fit, pairs, time_unit)
    for output in fit.outputs:
        writer.add_output(output)
    writer.lines.append("# The controllers, with no limits on their outputs")
    for output, source in pairs.items():
        writer.add_loop(output, source, sensitivity)
    content = {"format": FORMAT, "name": title} | writer.content()
    fitted = {name: value for name, value in writer.parameters.items() if name not in writer.variables}
    hand_down(content, fit.findings, "the step test", fitted)
    return content


class _Writer(ModelWriter):
    def __init__(self, fit: StepFit, pairs: Mapping[str, str], time_unit: str) -> None:
        first = next(iter(fit.outputs.values()))
        super().__init__(((tag, first.data.tags[tag].unit) for tag in (*fit.outputs, *fit.rest)), time_unit)
        self.fit, self.pairs, self.log, self.loop = fit, pairs, first.found.log, Loop(first.found.log.step)
        own = {output: fit.paths[output][source][0] for output, source in pairs.items()}
        wait = 8 * max(max(self._start(model).ti, 2 * self.loop.delay(model)) for model in own.values())
        self.loop = Loop(max(self.loop.scan, wait / _SAMPLES_A_STEP))
        self.dt = short(self.loop.scan / self.seconds)
        self.wait = {"do": "wait", "time": float(f"{round(wait / self.loop.scan) * self.dt:.12g}")}
        self.starts = {output: self._start(model) for output, model in own.items()}
        self.lines = ["# The model fitted to the test"]
        self.inputs = {
            self.names[name]: rest for name, rest in fit.rest.items() if name not in pairs.values()
        }
        self.variables: Content = {}
        self.measures: Content = {}
        self.blocks: dict[str, list[Content]] = {"set-points": [], "loads": []}
        self.worst: list[dict[str, float]] = [{} for _ in _WORST_CASES]

    def _start(self, model: ProcessModel) -> Pid:
        return simc(model, self.loop, usual_time("SIMC", model, self.loop, False))

    def add_output(self, output: str) -> None:
        y, terms = self.names[output], [f"{self.fit.level(output):.6g}"]
        for source, models in self.fit.paths[output].items():
            u, rest = self.names[source], self.fit.rest[source]
            if models:
                moved = u + f" {-rest:+g}" * bool(rest) + f" + {u}_load" * (source in self.pairs.values())
                terms.append(self.path(f"{y}_{u}", moved, models[0]))
                self._add_worst(f"{y}_{u}", output, source, models)
        self.lines.append(f"{y} = (" + "\n  + ".join(terms) + ")")

    def _add_worst(self, pair: str, output: str, source: str, models: list[ProcessModel]) -> None:
        """The best model's gain and dead time, changed to act as the worst does where the output's loop is most sensitive."""
        if output not in self.pairs:
            return
        own, pid = self.fit.paths[output][self.pairs[output]], self.starts[output]
        worst = own[int(self.loop.peaks(own, pid).argmax())]
        response = self.loop.response(worst, pid, self.loop.omega(own[0]))
        omega = response.omega[[np.abs(response.sensitivity).argmax()]]
        ratios = [complex((model.at(1j * omega) / models[0].at(1j * omega))[0]) for model in models]
        chosen = (
            [ratios[own.index(worst)]] * 2
            if source == self.pairs[output]
            else [max(ratios, key=abs), min(ratios, key=abs)]
        )
        for parameters, ratio in zip(self.worst, chosen, strict=True):
            dead_time = max(0.0, models[0].dead_time - float(np.angle(ratio) / omega[0]))
            parameters |= {
                f"K_{pair}": short(abs(ratio) * self.parameters[f"K_{pair}"]),
                f"L_{pair}": short(dead_time / self.seconds),
            }

    def add_loop(self, output: str, source: str, sensitivity: float) -> None:
        fit, y, u = self.fit, self.names[output], self.names[source]
        number, level = list(fit.rest).index(source), float(f"{fit.level(output):.6g}")
        relative = relative_gains(fit)[
            list(fit.outputs).index(output), number
        ]  # loops that fight start slower
        kp, ti = (
            short(self.starts[output].kp / max(1, relative)),
            short(self.starts[output].ti / self.seconds),
        )
        self.lines.append(f"{u} = pid({y}_sp, {y}, kp=Kp_{y}, ti=Ti_{y}, bias={fit.rest[source]:g})")
        for name, value in ((f"Kp_{y}", kp), (f"Ti_{y}", ti)):
            low, high = sorted((short(value / _WIDEST), short(value * _WIDEST)))
            self.parameters[name], self.variables[name] = value, {"min": low, "max": high}
        self.inputs |= {f"{y}_sp": level, f"{u}_load": 0.0}
        self.units |= {f"Ti_{y}": self.time_unit} | {
            new: self.units[old] for old, new in ((y, f"{y}_sp"), (u, f"{u}_load")) if old in self.units
        }
        load = short(0.2 * np.abs(self.log.inputs[number] - fit.rest[source]).max())
        size = short(load / abs(kp))
        self.blocks["set-points"] += [
            {"do": "set", "signal": f"{y}_sp", "value": float(f"{level + size:.6g}")},
            self.wait,
        ]
        self.blocks["loads"] += [{"do": "set", "signal": f"{u}_load", "value": load}, self.wait]
        error = {"kind": "iae", "signal": y, "reference": f"{y}_sp", "target": short(size * ti)}
        peak = {"kind": "sensitivity", "signal": u, "weight": 0}
        self.measures |= {
            f"{y} set-point": error | {"sequence": "set-points"},
            f"{y} load": error | {"sequence": "loads"},
            f"{u} movement": {"kind": "travel", "signal": u, "target": short(4 * load), "weight": 0.2},
            f"{y} peak sensitivity": peak | {"sequence": "loads", "limit": sensitivity},
            f"{y} worst sensitivity": peak | {"limit": short(SAFETY * sensitivity)},
        }

    def content(self) -> Content:
        first = {"do": "wait", "time": float(f"{10 * self.dt:.12g}")}
        sequences: list[Content] = [
            {"name": name, "blocks": [first, *blocks]} for name, blocks in self.blocks.items()
        ]
        count = 1 + (self.worst[0] != self.worst[1])
        sequences += [
            {"name": name, "parameters": each, "blocks": [first]}
            for name, each in zip(_WORST_CASES[:count], self.worst, strict=False)
        ]
        return {
            "description": "Loops on a model fitted to a step test. The short sequences hold the worst models that the test allows.",
            "plant": self.plant(self.dt),
            "sequence": sequences,
            "variables": self.variables,
            "measures": self.measures,
            "engine": {"tolerance": 1e-4},
        }
