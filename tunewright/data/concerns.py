"""What the reading of a file may have to say. A guess that could make the numbers wrong is a caution."""

from tunewright.base.findings import Concern

_LOOK = "Look at the trend on the Data page"

ENCODING_GUESSED = Concern("encoding_guessed", "note", "Nothing, if the tag names look right.")
SHEET_CHOSEN = Concern("sheet_chosen", "note", "Nothing, if that is the sheet you meant.")
DECIMAL_GUESSED = Concern(
    "decimal_guessed", "caution", "Check that the values are not a thousand times too small."
)
TIME_COLUMN_GUESSED = Concern(
    "time_column_guessed", "caution", "Check that this column is the time, and in which unit."
)
NO_TIME_COLUMN = Concern("no_time_column", "caution", "Until then, every time in the result is in rows.")
DATES_FROM_NUMBERS = Concern("dates_from_numbers", "note", "Check the first and the last date.")
DATE_ORDER_GUESSED = Concern("date_order_guessed", "note", "Check the first and the last date.")
DATE_ORDER_DOUBTFUL = Concern(
    "date_order_doubtful", "caution", "Check the first and the last date, and the gaps between."
)
NUMBERS_UNREAD = Concern(
    "numbers_unread",
    "caution",
    "Export plain numbers, in one unit a column. Until then they count as missing.",
)
CLOCK_GUESSED = Concern("clock_guessed", "caution", "Check the span.")
NO_YEAR = Concern("no_year", "note", "Nothing: the time between rows is right.")
SAMPLE_TIME_STATED = Concern("sample_time_stated", "note", "Nothing, if no rows were lost.")
STAMPS_CLASH = Concern(
    "stamps_clash",
    "caution",
    "Check which columns are the time and which name the tags, or export finer time stamps.",
)
RUNS_OVERLAP = Concern(
    "runs_overlap", "caution", f"{_LOOK}. If the file holds several runs or tags, split it."
)
TAGS_BY_NUMBER = Concern("tags_by_number", "caution", "Check that this column tells instruments apart.")
MANY_LINES_SKIPPED = Concern(
    "many_lines_skipped", "caution", "Look at those lines, and at how the file is read."
)
ROW_CUT_OFF = Concern("row_cut_off", "note", "Nothing: the rows before and after it were read.")
NAMES_SHORT = Concern("names_short", "caution", "Check that the values stand under the right names.")
TIMES_CONVERTED = Concern("times_converted", "note", "Nothing, if the header's unit is right.")
CLOCK_CHANGE = Concern("clock_change", "note", "Nothing, if the logger keeps summer time.")
ROWS_SORTED = Concern("rows_sorted", "note", f"{_LOOK}, in case the logger's clock was set back.")
STAMPS_REPEATED = Concern(
    "stamps_repeated", "note", "Export finer time stamps, if the plant moves within one."
)
LINES_SKIPPED = Concern(
    "lines_skipped", "note", "Look at those lines, if they are many or fall in a period that matters."
)
SHORT_ROWS = Concern("short_rows", "caution", "Check that the values stand under the right headers.")
NAMES_REPEATED = Concern("names_repeated", "note", "Check that you use the one you mean.")
QUALITY_GUESSED = Concern("quality_guessed", "note", "Nothing, if that code means good in your historian.")
VALUES_MISSING = Concern("values_missing", "note", "They are left out, and need nothing done.")
SENTINEL = Concern("sentinel_value", "caution", "Until then it is taken for a measurement.")
STUCK = Concern("stuck_signal", "caution", f"{_LOOK}, and exclude that period if the instrument was frozen.")
LONG_GAP_FOUND = Concern(
    "long_gap", "note", f"{_LOOK}, and exclude the time after the gap if the plant was upset in it."
)
CONSTANT = Concern("constant_signal", "note", "Nothing, unless these should have moved.")
