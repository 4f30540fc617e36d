"""Load a case, and check it against every layer and against its engine."""

import os
from pathlib import Path
from typing import Any

from tunewright.case.checks import check_variables
from tunewright.case.datasets import case_data
from tunewright.case.files import read_text
from tunewright.case.loading import naming_file, parse_case
from tunewright.case.schema import Case
from tunewright.case.tuned import narrow_variables
from tunewright.engine.contract import Engine
from tunewright.engine.registry import find_engine
from tunewright.measures.checks import check_measures
from tunewright.plants.checks import check_plants
from tunewright.plants.controller_checks import check_controller
from tunewright.sequences.checks import check_sequences


def load(path: str | os.PathLike[str]) -> Case:
    """Read and check a case and its data. This runs none of the case's code, and calls no server.

    Args:
        path: The case file. The files that it names are found relative to it.

    Raises:
        CaseError: If the file, or one that it names, cannot be read or is not sound. It says where and why.
    """
    path = Path(path)
    return from_text(read_text(path), path)


def from_text(text: str, path: Path) -> Case:
    """The checked case that `text` would be if saved at `path`."""
    case = parse_case(text, path)
    with naming_file(path):
        check_plants(case)
        check_controller(case)
        for name in case.data:
            case_data(case, name)
        plans = check_sequences(case)
        check_variables(case)
        narrow_variables(case)
        check_measures(case, plans)
        find_engine(case.engine_name).read_settings(case)
    return case


def prepare(case: Case) -> tuple[Engine, Any]:
    """The case's engine and its settings, once the engine has agreed to run it."""
    with naming_file(case.path):
        engine = find_engine(case.engine_name)
        settings = engine.read_settings(case)
        engine.check(case, settings)
    return engine, settings
