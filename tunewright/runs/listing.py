"""The runs kept under a case: the folders 1, 2, 3, … of CASE.runs, beside the case file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tunewright.base.charts import Chart, number_text
from tunewright.base.errors import CaseError, RunError
from tunewright.engine.hosting import is_unfinished
from tunewright.engine.logbook import Entry, stored_answers, trials_in
from tunewright.engine.results import Result
from tunewright.runs.store import FILE_NAME, RunStore


def runs_folder(case_path: Path) -> Path:
    return case_path.with_suffix(".runs")


def run_folders(case_path: Path) -> list[Path]:
    """The newest first."""
    folders = [store.parent for store in runs_folder(case_path).glob(f"*/{FILE_NAME}")]
    return sorted(folders, key=lambda folder: (len(folder.name), folder.name), reverse=True)


def next_run_folder(case_path: Path) -> Path:
    taken = [int(folder.name) for folder in runs_folder(case_path).glob("*") if folder.name.isdecimal()]
    return runs_folder(case_path) / str(max(taken, default=0) + 1)


@dataclass(frozen=True, eq=False)
class StoredRun:
    folder: Path
    facts: dict[str, Any]
    result: Result | None = None
    accepted: Result | None = None
    decisions: Sequence[dict[str, Any]] = ()
    failures: Sequence[dict[str, Any]] = ()
    logbook: Sequence[Entry] = ()

    @property
    def answer(self) -> Result | None:
        """The candidate at which the decisions stand, or else what the engine found."""
        return self.accepted or self.result

    @property
    def name(self) -> str:
        return f"Run {self.folder.name}"

    @property
    def is_unfinished(self) -> bool:
        summary = self.facts.get("summary")
        return "case" in self.facts and (not summary or is_unfinished(summary["stopped"]))

    @property
    def outcome(self) -> str:
        if not (summary := self.facts.get("summary")):
            return "failed" if self.facts.get("error") else "unfinished"
        found = "done" if summary["cost"] is None else f"cost {number_text(summary['cost'], 4)}"
        return f"{found}, {self.verdict}" if self.verdict in ("caution", "refused") else found

    @property
    def verdict(self) -> str:
        """That of what the engine found, from the summary alone; empty if it has none."""
        summary = self.facts.get("summary") or {}
        return str(summary["verdict"]) if "findings" in summary else ""


def read_run(folder: Path, whole: bool = True) -> StoredRun:
    """Without `whole` the result and its trends are left out, which is quick. A damaged run says so."""
    try:
        with RunStore.open(folder) as store:
            names = (
                "case",
                "title",
                "seed",
                "budget",
                "started",
                "engine",
                "versions",
                "note",
                "summary",
                "error",
            )
            facts = {name: store.get(name) for name in names}
            if not whole:
                return StoredRun(folder, facts)
            return StoredRun(
                folder,
                facts,
                store.result("result"),
                store.result("accepted"),
                store.decisions(),
                store.evaluations(only_failed=True),
                trials_in(stored_answers(store)),
            )
    except (CaseError, RunError) as error:
        return StoredRun(folder, {"error": str(error)})


def overlay(results: Mapping[str, Result]) -> list[Chart]:
    """Each run's final curves in the same charts, with the references of the first."""
    merged: dict[tuple[str, str], Chart] = {}
    for name, result in results.items():
        for chart in result.charts:
            given = [series for series in chart.series if series.role in ("reference", "limit")]
            into = merged.setdefault((chart.page, chart.title), replace(chart, series=given))
            into.series += [
                replace(s, name=name, role="other")
                for s in chart.series
                if s.role == "now" and s.style != "band"
            ]
    return list(merged.values())
