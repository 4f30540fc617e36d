"""Run whole sequences on an equations plant."""

from collections.abc import Mapping, Sequence
from functools import cache, partial

from tunewright.base.arrays import ROUNDING
from tunewright.base.cancelling import CancelFlag
from tunewright.base.findings import Concern, Finding
from tunewright.case.schema import Case, Plant
from tunewright.equations.evaluate import evaluate
from tunewright.equations.settings import constant_values
from tunewright.plants.compiled.job import Job, Solution
from tunewright.plants.compiled.lowering import LANES
from tunewright.plants.compiled.solver import Solver
from tunewright.plants.interface import Backend, Request, Trace

UNEVEN_SCAN = Concern("uneven_scan", "caution", "Choose a sample_time that divides the scan time.")

_WORTH_A_THREAD = (
    100_000  # instructions; shorter simulations spend their time in Python, queueing for the GIL
)
_SECONDS_AN_INSTRUCTION = 1e-9  # for each sample, with its stages, and with every lane in use
_DELAY_COST = 50  # instructions that reading and storing one delay comes to


class CompiledBackend(Backend):
    is_cheap = is_exact = True

    def __init__(self, case: Case, cancel: CancelFlag, samples: int) -> None:
        assert case.plant is not None
        self.solver, self.group_size = Solver(case.plant, cancel), LANES
        instructions = self.solver.graph.rate.n_instructions() + _DELAY_COST * self.solver.graph.size("past")
        self._work = instructions * samples * _SECONDS_AN_INSTRUCTION
        self.is_parallel = instructions * samples > _WORTH_A_THREAD

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        jobs = [self._job(request) for request in requests]
        return [
            self._trace(*each, names)
            for each in zip(requests, jobs, self.solver.solve(jobs, names), strict=True)
        ]

    def _job(self, request: Request) -> Job | str:
        drive, ticks = request.drive, None
        if request.fine_drive is not None and request.plan.moments:
            drive, ticks = request.fine_drive, request.plan.moments.ticks
        return self.solver.job(request.values, request.start, drive, ticks, request.plan.first_rows)

    def _trace(self, request: Request, job: Job | str, solution: Solution, names: Sequence[str]) -> Trace:
        inputs, found, fine, jumps = self.solver.system.inputs, solution.signals, {}, {}
        if found is not None and isinstance(job, Job) and job.ticks is not None:
            fine = dict(zip((*names, *inputs), (*found, *job.drive[1:]), strict=True))
            found = found[:, job.ticks]
        elif solution.jumps is not None:
            jumps = {name: shares for name, shares in zip(names, solution.jumps, strict=True) if shares.any()}
        signals = {} if found is None else dict(zip(names, found, strict=True))
        return Trace(
            request.plan,
            request.values,
            signals | dict(zip(inputs, request.drive[1:], strict=True)),
            solution.failure,
            [*solution.findings, *uneven_scans(self.solver.plant, request.values)],
            cache(partial(self.solver.loops, job, solution)),
            work=self._work * solution.effort,
            fine=fine,
            jumps=jumps,
        )


def uneven_scans(plant: Plant, values: Mapping[str, float]) -> list[Finding]:
    system, dt = plant.system, plant.sample_time
    scans = {node.line: node.argument("scan") for node in system.elements("pid").values() if node.has("scan")}
    known = constant_values(system, values) if scans else {}
    return [
        UNEVEN_SCAN(
            f"The pid on equation line {line} has a scan time of {scan:g}, which is no whole number of samples of {dt:g}. "
            "It acts at the first sample after each scan is due."
        )
        for line, node in scans.items()
        if abs((scan := float(evaluate(node, known))) / dt - round(scan / dt)) > ROUNDING
    ]
