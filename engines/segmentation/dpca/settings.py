"""The keys of [engine] for `dpca`."""

from typing import Annotated, Literal

from pydantic import Field

from tunewright.kit.contract import Positive, Settings, advanced, offers


class DpcaSettings(Settings):
    data: str | None = Field(
        None,
        description="The history to divide; the last data set if empty.",
        json_schema_extra=offers("data"),
    )
    baseline: Annotated[int, Field(ge=1)] | str | None = Field(
        None,
        description="Normal operation: a data set, or a number of leading rows. Ten rows a lagged column if empty.",
        json_schema_extra=offers("data"),
    )
    lags: int = Field(1, ge=0, le=20, description="Earlier samples set beside each row. 0 is static PCA.")
    tags: list[str] = Field(
        [],
        description="The tags to watch; if empty, all but counters and slow analyses.",
        json_schema_extra=offers("tags"),
    )
    mode: Literal["offline", "online"] | None = Field(
        None,
        description="offline merges bottom-up; online takes a sample at a time, as a server always does.",
    )
    method: Literal["evidence", "thesis"] = Field(
        "evidence",
        description="evidence tests each border. thesis is Dobos's Algorithm 2.1 (offline) or 2.2 (online), by similarity alone.",
    )
    segments: int | None = Field(None, ge=1, description="How many to make; as the evidence says if empty.")
    borders: list[int] | None = Field(
        None, description="Rows that open a segment, used instead of the search."
    )
    components: int | None = advanced(None, "Principal components; chosen from the baseline if empty.", ge=1)
    shortest: int | None = advanced(
        None,
        "Borders fewer rows apart are one transient. 40, or the lagged columns if more, if empty.",
        ge=10,
    )
    caution: Positive = advanced(1.0, "Times the usual evidence that a border needs. Higher gives fewer.")
    confidence: float = advanced(0.99, "Of the limits on T² and Q.", ge=0.5, lt=1)
    merge_by: Literal["likelihood", "similarity"] = advanced(
        "likelihood", "similarity is Krzanowski's, which sees changed correlations but not changed levels."
    )
    max_cost: float | None = advanced(
        None, "For the method thesis: merging stops where 1 - similarity reaches this.", gt=0, lt=1
    )
    sample_time: Positive | None = advanced(
        None, "Time between a server's samples; the baseline's or the plant's if empty."
    )
    duration: Positive | None = advanced(None, "How long to watch a server; until stopped if empty.")
