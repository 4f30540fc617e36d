"""Run a plant or a model: by whole sequences, a sample at a time, or beside a stream of data."""

from tunewright.engine.live import live_rows
from tunewright.engine.stream import Sample, Stream, StreamSettings, check_stream, model_of, sequence_index
from tunewright.plants.calibration import Calibration, OutputFilter, load_calibration
from tunewright.plants.elements import check_for_filtering, check_for_resting
from tunewright.plants.interface import Backend, LiveStepper, Request, Start, Stepper, Trace
from tunewright.plants.kinds import kind_of, open_stepper, require_equations
from tunewright.plants.tracing import Tracer
from tunewright.sequences.inputs import input_table
from tunewright.sequences.plan import Plan
from tunewright.sequences.planning import plan_sequence

__all__ = [
    "Backend",
    "Calibration",
    "LiveStepper",
    "OutputFilter",
    "Plan",
    "Request",
    "Sample",
    "Start",
    "Stepper",
    "Stream",
    "StreamSettings",
    "Trace",
    "Tracer",
    "check_for_filtering",
    "check_for_resting",
    "check_stream",
    "input_table",
    "kind_of",
    "live_rows",
    "load_calibration",
    "model_of",
    "open_stepper",
    "plan_sequence",
    "require_equations",
    "sequence_index",
]
