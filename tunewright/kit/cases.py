"""The parts of a case, its data, and the making of new cases."""

from tunewright.base.sections import validate
from tunewright.base.writing import write_text
from tunewright.case.controller import AUTO, Controller
from tunewright.case.datasets import case_data, case_tag
from tunewright.case.edits import Content, list_at, tables_in, unused_name
from tunewright.case.estimates import Estimated, FilterSettings
from tunewright.case.schema import Sequence
from tunewright.data.dataset import Dataset
from tunewright.engine.trends import time_label
from tunewright.engine.views import Segments
from tunewright.measures.kinds import FITTING_KINDS
from tunewright.measures.pair import spans_of
from tunewright.measures.pairing import Gauge, data_rows, judged_sequences
from tunewright.runs.listing import read_run
from tunewright.runs.store import FILE_NAME

__all__ = [
    "AUTO",
    "FILE_NAME",
    "FITTING_KINDS",
    "Content",
    "Controller",
    "Dataset",
    "Estimated",
    "FilterSettings",
    "Gauge",
    "Segments",
    "Sequence",
    "case_data",
    "case_tag",
    "data_rows",
    "judged_sequences",
    "list_at",
    "read_run",
    "spans_of",
    "tables_in",
    "time_label",
    "unused_name",
    "validate",
    "write_text",
]
