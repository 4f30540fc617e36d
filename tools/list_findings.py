"""Write the table of docs/findings.md from the concerns that the code declares. Their meanings are written in the page.

python -m tools.list_findings
"""

import pkgutil
from importlib import import_module
from pathlib import Path

from tunewright.base.findings import Concern

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "findings.md"
_HEADING = "| Code | Severity | What it means | What to do |\n|---|---|---|---|\n"


def all_concerns() -> list[Concern]:
    found: set[Concern] = set()
    for top in ("tunewright", "engines"):
        for module in pkgutil.walk_packages([str(ROOT / top)], f"{top}."):
            found.update(
                each for each in vars(import_module(module.name)).values() if isinstance(each, Concern)
            )
    return sorted(found, key=lambda concern: concern.code)


def page_text() -> str:
    opening, _, table = PAGE.read_text(encoding="utf-8").partition(_HEADING)
    meanings = {
        cells[1].strip(" `"): cells[3].strip() for cells in (line.split("|") for line in table.splitlines())
    }
    rows = (
        f"| `{each.code}` | {each.severity} | {meanings.get(each.code, '')} | {each.remedy} |\n"
        for each in all_concerns()
    )
    return opening + _HEADING + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8")
