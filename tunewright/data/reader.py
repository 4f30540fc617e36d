"""Read a clean CSV file: one header line, commas, and numbers."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from tunewright import limits
from tunewright.case.schema import Source
from tunewright.data.dataset import Dataset, Tag
from tunewright.errors import CaseError, suggest


def read_data(path: Path, source: Source) -> Dataset:
    if path.stat().st_size > limits.DATA_BYTES:
        raise CaseError(f"the file is larger than the limit of {limits.DATA_BYTES:,} bytes.")
    try:
        table = pl.read_csv(path.read_bytes().replace(b"\r", b""), infer_schema=False)
        columns = {c.name: c.str.strip_chars().cast(pl.Float64).to_numpy() for c in table}
    except pl.exceptions.PolarsError as error:
        raise CaseError(f"this is not a table of numbers: {str(error).splitlines()[0]}") from None
    if source.sample_time:
        time = np.arange(table.height) * source.sample_time
    else:
        name = source.time or table.columns[0]
        if name not in columns:
            raise CaseError(f"there is no time column '{name}'.{suggest(name, columns)}")
        time = columns.pop(name)
    if not len(time) or not columns or not (np.diff(time) > 0).all():
        raise CaseError("the file needs a rising time column and at least one more.")
    tags = {}
    for header, values in columns.items():
        name, unit = re.fullmatch(r"\s*(.*?)\s*(?:[\[(](.*)[\])])?\s*", header, re.S).groups("")  # type: ignore[union-attr]
        tags[name] = Tag(name, time, values, unit, header)
    return Dataset(tags)
