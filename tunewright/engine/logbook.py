"""The record of the trials that a person has run. It is the run's stored answers, so there is no second copy.

Beside its "choice" and "numbers", a trial's answer holds the settings "proposed", the "settings" really used, its
"purpose", "time" and "note", and whether it "may_fail". A corrected one has the time at which it was "corrected",
and all its "earlier" forms.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from tunewright.base.charts import Table, number_text
from tunewright.base.errors import CaseError
from tunewright.case.schema import Case
from tunewright.engine.journal import Journal
from tunewright.measures.entered import ENTER, FAILED_CYCLE

Entry = Mapping[str, Any]
TITLE = "Logbook"
_MOST_NAMES = 8  # that get a column each; more would not fit a report's page


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def is_trial(answer: Entry) -> bool:
    return "settings" in answer or answer["choice"] in (ENTER, FAILED_CYCLE)


def stored_answers(journal: Journal) -> list[dict[str, Any]]:
    """Release 0.1.0 kept a search's settings with its evaluations alone, so they are taken from there."""
    answers: list[dict[str, Any]] = journal.get("answers", [])
    for number, answer in enumerate(filter(is_trial, answers), 1):
        if "settings" not in answer and (row := journal.evaluation(number)):
            answer |= {"proposed": row["parameters"], "settings": row["parameters"], "may_fail": True}
    return answers


def trials_in(answers: Sequence[Entry]) -> list[Entry]:
    return [answer for answer in answers if is_trial(answer)]


def settings_text(settings: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {number_text(value)}" for name, value in settings.items())


def settings_used(case: Case, stated: Mapping[str, float], used: Mapping[str, float]) -> dict[str, float]:
    """Those `stated`, with the ones `used` in their place. Raises CaseError for one that the run cannot take."""
    for name, value in used.items():
        if name not in stated:
            raise CaseError(f"'{name}' is not one of this trial's settings.")
        if value == stated[name] or not (bounds := case.variables.get(name)):
            continue
        if not (math.isfinite(value) and bounds.min <= value <= bounds.max):
            raise CaseError(
                f"{name} = {value:g} is outside its bounds on the Variables page, {bounds.min:g} to {bounds.max:g}."
            )
        if bounds.integer and value != round(value):
            raise CaseError(f"{name} takes only whole numbers.")
    return dict(stated) | {name: float(value) for name, value in used.items()}


def check_outcome(numbers: Mapping[str, float | None]) -> None:
    if missing := [name for name, value in numbers.items() if value is None or not math.isfinite(value)]:
        raise CaseError(f"Enter a finite number for {', '.join(missing)}.")


def corrected(case: Case, entry: Entry, changes: Entry) -> dict[str, Any]:
    """The entry with `changes` to its "settings", "numbers", "note" or "choice". Raises CaseError for a bad one."""
    before: dict[str, Any] = {"numbers": {}, "note": ""} | {
        key: value for key, value in entry.items() if key != "earlier"
    }
    if unknown := changes.get("numbers", {}).keys() - before["numbers"].keys():
        raise CaseError(f"'{min(unknown)}' is not one of this trial's results.")
    after = before | {key: changes[key] for key in ("choice", "note") if key in changes}
    after["numbers"] = before["numbers"] | changes.get("numbers", {})
    if changes.get("settings"):
        after["settings"] = settings_used(case, before.get("settings", {}), changes["settings"])
    if after["choice"] not in (before["choice"], ENTER, *[FAILED_CYCLE] * entry.get("may_fail", False)):
        raise CaseError("This engine needs the readings of every trial.")
    if after["choice"] != FAILED_CYCLE:
        check_outcome(after["numbers"])
    if after == before:
        raise CaseError("Nothing was changed.")
    return after | {"corrected": now(), "earlier": [*entry.get("earlier", ()), before]}


def with_correction(
    case: Case, answers: Sequence[dict[str, Any]], number: int, changes: Entry
) -> list[dict[str, Any]]:
    """All the answers, with the trial of this `number`, counted from 1, corrected."""
    places = [i for i, answer in enumerate(answers) if is_trial(answer)]
    if not 1 <= number <= len(places):
        raise CaseError(f"There is no trial {number} in the logbook.")
    return [
        corrected(case, each, changes) if i == places[number - 1] else each for i, each in enumerate(answers)
    ]


def logbook_table(trials: Sequence[Entry]) -> Table:
    """A row for each trial, and under it one for each of its earlier forms."""
    settings, results = (
        list(dict.fromkeys(name for trial in trials for name in trial.get(key, ())))
        for key in ("settings", "numbers")
    )
    is_wide, rows = len(settings) + len(results) > _MOST_NAMES, []
    for number, trial in enumerate(trials, 1):
        forms = [trial, *reversed(trial.get("earlier", ()))]
        for form, later in zip(forms, [None, *forms], strict=False):
            used, has_failed = form.get("settings", {}), form["choice"] == FAILED_CYCLE
            outcome = {name: "failed" if has_failed else form["numbers"].get(name) for name in results}
            cells = (
                [settings_text(used), settings_text(outcome)]
                if is_wide
                else [*map(used.get, settings), *outcome.values()]
            )
            rows.append(
                [number, _clock(form.get("time")), *cells, _standing(form, later), form.get("note", "")]
            )
    names = ["Settings", "Outcome"] if is_wide else settings + results
    note = "The settings are those really used, and the time is when the outcome was entered."
    if len(rows) > len(trials):
        note += " An entry marked as corrected no longer counts."
    return Table(TITLE, ["Trial", "Time", *names, "Entry", "Note"], rows, note)


def _clock(time: str | None) -> str:
    return (time or "")[:16].replace("T", " ")


def _standing(form: Entry, later: Entry | None) -> str:
    if later:
        return f"corrected {_clock(later['corrected'])}"
    asked = {
        name: value for name, value in form.get("proposed", {}).items() if value != form["settings"][name]
    }
    return "; ".join(
        ["correction"] * ("corrected" in form) + [f"proposed {settings_text(asked)}"] * bool(asked)
    )
