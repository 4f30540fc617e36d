"""How a case names a data set, and says how to read it."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from tunewright.base.sections import Positive, advanced
from tunewright.data.connection import Connection

Moment = float | datetime | date | str


Period = Annotated[list[Moment], Field(min_length=2, max_length=2)]


# The keys that correct how a file is read.
READING_KEYS = (
    *(
        "time",
        "time_unit",
        "time_format",
        "sample_time",
        "date_order",
        "clock_changes",
        "header_row",
        "units_row",
        "first_row",
    ),
    *("tag_columns", "layout", "separator", "decimal", "good_quality", "missing", "encoding", "sheet"),
)


class Source(Connection):
    file: str = Field("", description="The data file, relative to the case file.")
    tags: dict[str, str] = Field({}, description="For a server: the node of each column.")
    stale_after: Positive | None = advanced(
        None, "For a server: seconds after which a measurement's time stamp is too old."
    )
    time: str | None = Field(None, description="The column that holds time, or several as Date + Clock.")
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = Field(
        None, description="Of a time column of numbers."
    )
    sample_time: Positive | None = Field(None, description="Time between rows, for a file with no time.")
    header_row: int | None = Field(None, ge=0, description="The line that holds the names; 0 for none.")
    units_row: int | None = Field(None, ge=0, description="The line that holds the units; 0 for none.")
    first_row: int | None = Field(None, ge=1, description="The line on which the data begins.")
    tag_columns: list[str] = Field(
        [], description="With a row a value: the columns that together name its tag."
    )
    layout: Literal["wide", "long", "pairs"] | None = Field(
        None, description="A column a tag, a row a value, or a time a tag."
    )
    separator: Literal["comma", "semicolon", "tab", "blank", "bar", "none"] | None = Field(
        None, description="Between cells."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_order: Literal["day_first", "month_first", "year_first"] | None = Field(
        None, description="For dates like 03/04/26."
    )
    good_quality: list[float | str] | None = Field(None, description="The quality codes that mean good.")
    missing: list[float] = Field([], description="Numbers that stand for no value, such as -9999.")
    time_format: (
        Literal["number", "excel", "unix", "unix_ms", "unix_us", "unix_ns", "filetime", "ticks"] | None
    ) = advanced(None, "What a numeric time counts.")
    clock_changes: bool = advanced(True, "Undo changes to and from summer time.")
    encoding: str | None = advanced(None, "Such as utf-8 or cp1250.")
    sheet: str | None = advanced(None, "The sheet of a workbook.")
    use: list[Period] = Field([], description="Periods to use, each as [from, to]; all the data if empty.")
    exclude: list[Period] = Field([], description="Periods whose rows no measure or engine judges.")
    validation: list[Period] = Field([], description="Periods kept out of a fit, to check it on.")
    resample: Positive | None = Field(None, description="Average to one row each this long.")
    filter: Positive | None = Field(None, description="The width of a centred moving mean.")

    def for_another_case(self) -> dict[str, Any]:
        """How its file is read, and what is left out of it."""
        return self.model_dump(mode="json", exclude_defaults=True, include={*READING_KEYS, "exclude"})

    @property
    def is_live(self) -> bool:
        return self.address is not None
