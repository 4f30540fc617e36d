"""A stored run as one self-contained HTML file."""

import base64
from dataclasses import replace
from pathlib import Path

import jinja2

from tunewright.base.charts import Chart, Table, number_text
from tunewright.base.errors import CaseError
from tunewright.base.findings import HEADLINES, worst_first
from tunewright.base.writing import write_text
from tunewright.engine.summing_up import conclusion_of
from tunewright.plants.opcua.ledger import changes_text, ledger_paths
from tunewright.reporting.figures import draw
from tunewright.reporting.tables import run_tables
from tunewright.runs.listing import read_run

_CHARTS_A_PICTURE = 5
_MOST_COLUMNS = 12  # that fit a page


def report_html(folder: Path, picture_width: int = 860) -> str:
    run = read_run(folder)
    facts, result = run.facts, run.answer
    if result is None:
        cause = f"{changes_text(ledger_paths(None, folder))} {facts['error'] or 'the run did not finish.'}".strip()
        raise CaseError(f"there is no result to report: {cause}", file=str(folder))
    tables = [_fitted(table) for table in run_tables(run)]
    charts: dict[str, list[Chart]] = {}
    for chart in result.charts:
        if not chart.is_minor:
            charts.setdefault(chart.page, []).append(chart)
    pages = {
        page: [
            base64.b64encode(draw(listed[i : i + _CHARTS_A_PICTURE])).decode()
            for i in range(0, len(listed), _CHARTS_A_PICTURE)
        ]
        for page, listed in charts.items()
    }
    template = jinja2.Template(
        Path(__file__).with_name("report.html").read_text(encoding="utf-8"), autoescape=True
    )
    return str(
        template.render(
            **facts,
            result=result,
            headline=HEADLINES[result.verdict],
            left_changed=changes_text(ledger_paths(None, folder)),
            conclusion=conclusion_of(result),
            findings=worst_first(result.findings),
            tables=tables,
            pages=pages,
            number=number_text,
            width=picture_width,
        )
    )


def _fitted(table: Table) -> Table:
    if len(table.columns) <= _MOST_COLUMNS:
        return table
    return replace(
        table, rows=[], note=f"Its {len(table.columns)} columns do not fit a page; see it in the window."
    )


def write_report(folder: Path, target: Path) -> Path:
    write_text(target, report_html(folder))
    return target
