"""The plant with the MPC in its loop, as a backend."""

from collections.abc import Sequence

from engines.mpc.episode import Episode, Rig
from engines.mpc.outcome import trace_of
from engines.mpc.report import before_and_after
from tunewright.kit.contract import CancelFlag, Case, RunError, Table
from tunewright.kit.plants import Backend, Request, Trace


class ClosedLoop(Backend):
    """Runs the sequences of a case that has a [controller]."""

    def __init__(self, case: Case, cancel: CancelFlag) -> None:
        self.case, self.rig = case, Rig(case, cancel)

    def run(self, requests: Sequence[Request], names: Sequence[str]) -> list[Trace]:
        traces = []
        for request in requests:
            try:
                traces.append(trace_of(self.case, Episode(self.rig, request)))
            except RunError as error:
                inputs = dict(zip(self.rig.plant.inputs, request.drive[1:], strict=True))
                traces.append(Trace(request.plan, request.values, inputs, str(error).rstrip(".")))
        return traces

    def compare(self, before: Sequence[Trace], after: Sequence[Trace]) -> list[Table]:
        bands = {each.signal: each.band for each in self.case.measures.values() if each.signal and each.band}
        return [before_and_after(self.rig.settings, bands, before, after)]
