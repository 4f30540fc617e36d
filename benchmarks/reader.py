"""Reading a large export, beside polars reading the same file with no checks. Linux or macOS."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import print_table

TAGS = 20
PROBE = """
import sys, time, psutil, threading, polars
from pathlib import Path
from tunewright.case.schema import Source
from tunewright.data.reader import read_data
me, path = psutil.Process(), Path(sys.argv[1])
before = peak = me.memory_info().rss
work = threading.Thread(target=lambda: {call})
began = time.perf_counter()
work.start()
while work.is_alive():
    peak = max(peak, me.memory_info().rss)
    work.join(0.01)
print(time.perf_counter() - began, peak - before)
"""


def measure(path: Path, call: str) -> list[float]:
    return list(
        map(float, subprocess.check_output([sys.executable, "-c", PROBE.format(call=call), path]).split())
    )


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count, german in ((100_000, False), (1_000_000, False), (1_000_000, True)):
            table = pl.from_numpy(np.random.default_rng(0).normal(100, 20, (count, TAGS)).round(3))
            stamps = pl.Series("Time", np.datetime64("2025-01-01", "ms") + np.arange(count) * 10_000)
            style = {"separator": ";", "decimal_comma": True} if german else {}
            form = "%d.%m.%Y %H:%M:%S" if german else "%Y-%m-%d %H:%M:%S"
            table.insert_column(0, stamps).write_csv(
                path := Path(folder, "log.csv"), datetime_format=form, **style
            )
            took, memory = measure(path, "read_data(path, Source(file=''))")
            plain = measure(path, f"polars.read_csv(path, try_parse_dates=True, **{style})")[0]
            rows.append(
                [
                    f"{count:,}",
                    "day first, decimal commas" if german else "ISO",
                    took,
                    took / plain,
                    memory / (8 * count * TAGS),
                ]
            )
    print_table(
        ["Rows × 20 tags", "Style", "Seconds", "Times plain polars", "Peak memory over its numbers"], rows
    )
