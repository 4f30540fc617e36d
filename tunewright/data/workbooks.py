"""A workbook's sheet as tab-separated text."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, time
from pathlib import Path
from typing import Any

from tunewright.base import limits
from tunewright.base.cancelling import report_progress
from tunewright.base.errors import CaseError, suggest
from tunewright.base.findings import Finding
from tunewright.data import concerns

_ROWS_AT_ONCE = 20_000


def _check_size(path: Path) -> None:
    """The library lays out every cell up to the furthest one, and ends the process if that cannot be done."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.SHEET_BYTES:
            raise CaseError(
                f"unpacked, it is larger than the limit of {limits.SHEET_BYTES:,} bytes. Save it as CSV."
            )
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            text = archive.read(name)
            letters = max(
                set(re.findall(rb' r="([A-Z]{1,3})\d+"[^>/]*>', text)),
                key=lambda each: (len(each), each),
                default=b"",
            )
            rows = max(map(int, re.findall(rb'row r="(\d{1,9})"[^>/]*>', text)), default=0)
            if (
                rows * sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
                > limits.SHEET_CELLS
            ):
                raise CaseError(
                    f"a sheet reaches to the cell {letters.decode()}{rows}, which is too far. Save the table as CSV."
                )


def _sheet(path: Path, wanted: str | None, findings: list[Finding]) -> list[list[Any]]:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        _check_size(path)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    if wanted and wanted not in book.sheet_names:
        raise CaseError(f"there is no sheet '{wanted}'.{suggest(wanted, book.sheet_names)}", ("sheet",))
    sheets = [book.get_sheet_by_name(name) for name in ([wanted] if wanted else book.sheet_names)]
    sheet = max(sheets, key=lambda each: each.height)
    if others := [each.name for each in sheets if each.height > 1 and each is not sheet]:
        findings.append(
            concerns.SHEET_CHOSEN(
                f"The longest sheet, '{sheet.name}', was read; sheet = \"{others[0]}\" picks another."
            )
        )
    return list(sheet.to_python(skip_empty_area=False))


def sheet_chunks(path: Path, wanted: str | None, findings: list[Finding]) -> Iterator[str]:
    try:
        rows = _sheet(path, wanted, findings)
    except (CaseError, KeyboardInterrupt, SystemExit):
        raise
    except (
        BaseException
    ) as error:  # a damaged file raises many kinds, and a panic of the library is no Exception
        raise CaseError(f"the spreadsheet cannot be read: {error}.") from None
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        report_progress(first / len(rows))
        writer = csv.writer(text := io.StringIO(), "excel-tab", lineterminator="\n")
        writer.writerows(map(_cell, row) for row in rows[first : first + _ROWS_AT_ONCE])
        yield text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    return repr(value).removesuffix(".0") if isinstance(value, float) else " ".join(str(value).split())
