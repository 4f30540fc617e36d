"""Damaged data files: each must give a reading or a message, within a cap on time and memory.

python -m benchmarks.fuzz [FILES] [SEED]
"""

import io
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import openpyxl
import psutil

from tests.tunewright.data.test_exports import EXPORTS, TIMES
from tools.mangling import mangled
from tunewright.base.errors import CaseError
from tunewright.data.health import all_findings
from tunewright.data.outline import outline_of
from tunewright.data.reader import read_data
from tunewright.data.source import Source

MOST_SECONDS, MOST_BYTES = 5, 500e6


def workbook() -> bytes:
    book = openpyxl.Workbook()
    for row in (["Time", "x"], *((each, 1.5) for each in TIMES)):
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def main(count: int = 3000, seed: int = 9000) -> int:
    outcomes, longest, most = Counter[str](), 0.0, 0
    with tempfile.TemporaryDirectory() as folder:
        path, source = Path(folder, "log.csv"), Source(file="log.csv")
        for number, content in enumerate(mangled([*EXPORTS.values(), workbook()], seed, count)):
            path.write_bytes(content)
            began = time.process_time()
            try:
                outline_of(path, source)
                all_findings(data := read_data(path, source))
                outcomes["read"] += data.stamp(data.end) != ""
            except CaseError:
                outcomes["refused"] += 1
            except Exception as error:
                outcomes["crashed"] += 1
                print(number, repr(error)[:200], traceback.extract_tb(error.__traceback__)[-1], content[:100])
            longest, most = (
                max(longest, time.process_time() - began),
                max(most, psutil.Process().memory_info().rss),
            )
    print(dict(outcomes), f"longest {longest:.2f} s, most memory {most / 1e6:.0f} MB")
    return int(bool(outcomes["crashed"]) or longest > MOST_SECONDS or most > MOST_BYTES)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
