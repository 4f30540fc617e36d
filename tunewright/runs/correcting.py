"""Correct the logbook of a stored run."""

from pathlib import Path

from tunewright.case.loading import parse_case
from tunewright.engine.journal import pending_trial
from tunewright.engine.logbook import Entry, stored_answers, trials_in, with_correction
from tunewright.engine.results import Result
from tunewright.runs.runner import execute
from tunewright.runs.store import RunStore


def correct_trial(case_path: Path, folder: Path, number: int, changes: Entry) -> Result:
    """Store the correction, and work the run's result out again from the case as it was. No trial is made.

    Raises:
        CaseError: If the correction is refused, or the run is under way.
        RunError: If the corrected record gives no result. The correction is kept.
    """
    with RunStore.open(folder) as store:
        case, budget = parse_case(store.get("case"), case_path), store.get("budget")
        lacks_settings = any("settings" not in each for each in trials_in(stored_answers(store)))
    if (
        lacks_settings
    ):  # 0.1.0 stored none for ISOPE; a replay finds them, but only before anything is changed
        execute(case, budget=budget, out=folder, resume=True)
    with RunStore.begin(folder, case, None, budget, resume=True) as store:
        answers = with_correction(case, stored_answers(store), number, changes)
        # The old result goes in the same step, so that it can never be shown beside the corrected record.
        store.set(answers=answers, pending=pending_trial(store), result=None, summary=None)
    return execute(case, budget=budget, out=folder, resume=True)
