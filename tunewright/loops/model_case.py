"""An identified model as the plant of a case."""

from collections.abc import Iterable, Mapping

from tunewright.base.units import SECONDS
from tunewright.case.edits import Content
from tunewright.case.inherited import hand_down
from tunewright.case.names import name_for
from tunewright.case.schema import FORMAT
from tunewright.loops.model import ProcessModel
from tunewright.loops.several import StepFit
from tunewright.loops.study import Study

_SAMPLES_A_RESPONSE = 50  # of a typed model, which has no log to take its sample time from


def short(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


class ModelWriter:
    """The parts of a plant, as they grow. Its times are in the case's unit, and the models' in seconds."""

    def __init__(self, tags: Iterable[tuple[str, str]], time_unit: str) -> None:
        """`tags` are the names and units of the outputs and inputs."""
        self.time_unit, self.seconds = time_unit, SECONDS[time_unit]
        self.names: dict[str, str] = {}
        self.units: dict[str, str] = {}
        for tag, unit in tags:
            self.names[tag] = name_for(tag, self.names.values())
            self.units |= {self.names[tag]: unit} if unit else {}
        self.lines: list[str] = []
        self.parameters: dict[str, float] = {}
        self.inputs: dict[str, float] = {}

    def path(self, pair: str, moved: str, model: ProcessModel) -> str:
        times = {f"L_{pair}": model.dead_time} | {f"T{i}_{pair}": lag for i, lag in enumerate(model.lags, 1)}
        times |= {f"Z_{pair}": model.zero} if model.zero else {}
        self.parameters[f"K_{pair}"] = short(model.gain * self.seconds**model.integrates)
        self.parameters |= {name: short(value / self.seconds) for name, value in times.items()}
        self.units |= dict.fromkeys(times, self.time_unit)
        total = (
            f"T1_{pair} + T2_{pair}" if model.damping == 1 else f"{model.damping:.3g}*(T1_{pair} + T2_{pair})"
        )
        denominator = ("1", f"T1_{pair}, 1", f"T1_{pair}*T2_{pair}, {total}, 1")[
            len(model.lags)
        ] + ", 0" * model.integrates
        numerator = f"-K_{pair}*Z_{pair}, " * bool(model.zero) + f"K_{pair}"
        return f"tf(delay({moved}, L_{pair}), [{numerator}], [{denominator}])"

    def plant(self, sample_time: float) -> Content:
        tables = {"parameters": self.parameters, "inputs": self.inputs} | (
            {"units": self.units} if self.units else {}
        )
        return {
            "time_unit": self.time_unit,
            "sample_time": sample_time,
            "equations": "\n".join(self.lines) + "\n",
        } | tables

    def add_open_output(
        self, output: str, level: float, paths: Mapping[str, ProcessModel], rests: Mapping[str, float]
    ) -> None:
        y = self.names[output]
        self.parameters[f"{y}_level"], terms = short(level, 6), [f"{y}_level"]
        for source, rest in rests.items():
            u = self.names[source]
            self.inputs |= {u: rest, f"{u}_load": 0.0}
            if source in paths:
                terms.append(
                    self.path(f"{y}_{u}", u + f" {-rest:+.12g}" * bool(rest) + f" + {u}_load", paths[source])
                )
        self.lines.append(f"{y} = (" + "\n  + ".join(terms) + ")")

    def model_case(self, title: str, step: float) -> Content:
        about = "An identified model. Each _load input is an upset that acts like its valve."
        return {
            "format": FORMAT,
            "name": title,
            "description": about,
            "plant": self.plant(short(step / self.seconds)),
        }


def case_of_step_fit(fit: StepFit, title: str, time_unit: str) -> Content:
    first = next(iter(fit.outputs.values()))
    writer = ModelWriter(((tag, first.data.tags[tag].unit) for tag in (*fit.outputs, *fit.rest)), time_unit)
    for output, paths in fit.paths.items():
        writer.add_open_output(
            output, fit.level(output), {u: each[0] for u, each in paths.items() if each}, fit.rest
        )
    content = writer.model_case(title, first.found.log.step)
    hand_down(content, fit.findings, "the step test", writer.parameters)
    return content


def case_of_loop(study: Study, title: str, time_unit: str) -> Content:
    output, unit, source, source_unit = study.names
    writer, model, (level, rest) = (
        ModelWriter([(output, unit), (source, source_unit)], time_unit),
        study.models[0],
        study.levels,
    )
    writer.add_open_output(output, level + study.imbalance, {source: model}, {source: rest})
    content = writer.model_case(title, study.step or model.response_time / _SAMPLES_A_RESPONSE or 1.0)
    hand_down(content, study.findings, "the loop's log", writer.parameters)
    return content
