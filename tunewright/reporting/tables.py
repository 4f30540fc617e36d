"""Results as tables, for the window, the report and the command line alike."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tunewright.base.charts import Table, number_text
from tunewright.case.edits import flatten
from tunewright.case.loading import parse_case
from tunewright.data.dataset import Dataset
from tunewright.engine.logbook import logbook_table
from tunewright.engine.results import Result
from tunewright.measures.kinds import unit_of
from tunewright.runs.listing import StoredRun


def _change(before: float | None, after: float) -> str:
    """A percentage says nothing across zero, and little beyond a doubling."""
    if not before or after * before < 0:
        return ""
    return f"{after / before:.3g} times" if after / before > 2 else f"{(after - before) / abs(before):+.1%}"


def result_tables(result: Result, case_text: str) -> list[Table]:
    case, tables = parse_case(case_text, Path()), []
    if result.parameters:
        before = result.initial_parameters
        rows = [
            (name, before.get(name), value, case.units.get(name, ""))
            for name, value in result.parameters.items()
        ]
        tables.append(Table("Parameters", ["Parameter", "Before", "After", "Unit"], rows))
    if result.measures:
        listed: list[Any] = []
        for name, value in result.measures.items():
            unit = unit_of(case.measures[name], case.units, case.time_unit) if name in case.measures else ""
            first = result.initial_measures.get(name)
            listed.append((name, first, value, unit, _change(first, value)))
        if result.cost is not None:
            listed.append(
                ("cost", result.initial_cost, result.cost, "", _change(result.initial_cost, result.cost))
            )
        limits = {name: each.limit for name, each in case.measures.items() if each.limit is not None}
        listed = [(*row, limits.get(row[0])) for row in listed] if limits else listed
        tables.append(
            Table(
                "Measures",
                ["Measure", "Before", "After", "Unit", "Change", *["Limit"] * bool(limits)],
                listed,
            )
        )
    return tables


def tag_table(data: Dataset) -> Table:
    keys = ("unit", "good", "missing", "min", "max", "mean")
    summaries = {name: tag.summary() for name, tag in data.tags.items()}
    return Table(
        "",
        ["Tag", *map(str.capitalize, keys)],
        [[name, *(each[key] for key in keys)] for name, each in summaries.items()],
    )


def decision_tables(decisions: Sequence[Mapping[str, Any]]) -> list[Table]:
    names = list(decisions[0]["measures"])[:8] if decisions else []
    rows = [
        [" ".join([d["said"], *d.get("notes", ())]), *(d["measures"].get(n) for n in names)]
        for d in decisions
    ]
    return [Table("Decisions", ["Decision", *names], rows)] if rows else []


def run_tables(run: StoredRun) -> list[Table]:
    """What a run's page and its report show: the present candidate first, then what the search found."""
    if run.result is None:
        return []
    tables = result_tables(run.result, run.facts["case"]) + run.result.tables
    tables += [logbook_table(run.logbook)] if run.logbook else []
    if not run.accepted:
        return tables + decision_tables(run.decisions)
    chosen = result_tables(run.accepted, run.facts["case"]) + run.accepted.tables
    searched = [replace(table, title=f"{table.title}, before the decisions") for table in tables]
    return (
        [replace(table, title=f"{table.title}, as {run.accepted.stopped.split()[0]}") for table in chosen]
        + decision_tables(run.decisions)
        + searched
    )


def differences(runs: Mapping[str, tuple[str, int, Result]]) -> list[Table]:
    """What differs between runs, each given by name as its case's text, its seed and its result."""
    groups: dict[str, list[Mapping[str, Any]]] = {
        "Settings that differ": [
            flatten(tomllib.loads(text)) | {"seed": str(seed)} for text, seed, _ in runs.values()
        ],
        "Parameters that differ": [result.parameters for *_, result in runs.values()],
        "Measures that differ": [result.measures | {"cost": result.cost} for *_, result in runs.values()],
    }
    tables = [
        Table("Verdicts", ["", *runs], [["verdict", *(str(each.verdict) for *_, each in runs.values())]])
    ]
    for title, columns in groups.items():
        rows = [
            [key, *(column.get(key) for column in columns)]
            for key in dict.fromkeys(k for c in columns for k in c)
        ]
        rows = [row for row in rows if len({number_text(cell) for cell in row[1:]}) > 1]
        tables.append(Table(title, ["", *runs], rows, "" if rows else "None."))
    return tables
