"""Time stamps in their many spellings, split into their parts."""

import re
import unicodedata

import numpy as np
import polars as pl

NO_YEAR = 9999
_LONGEST_STAMP = 70  # characters
_MANY_CELLS = 1000  # from here it pays to look for the quick way

_WORD, _HALF = r"[^\W\d_]{3,11}", r"[ap]\.?\s?m\.?"
_DATE = (
    r"(?:[^\W\d]{2,10}\.?,?\s+)??"  # a weekday
    rf"(?P<a>\d{{4}}|\d{{1,2}}|{_WORD})(?P<mark>\.?\s*de\s+|\.?[-/_ ]|\.)\s*(?P<b>\d{{1,2}}|{_WORD})"
    r"(?:\s+de\s+|[.,]?[-/_ ]|\.)\s*(?P<c>\d{4}|\d{1,2})\.?"
)
_DAYS = r"(?P<days>\d{1,4})\s*d"
_CLOCK = (
    rf"(?P<h>\d{{1,5}})[:.](?P<m>\d\d)(?:[:.](?P<s>\d\d)(?P<f>[.,:;]\d+| \d{{3}})?)?\s*(?P<half>{_HALF})?"
)
_ZONE = r"\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[-+]\d{1,2}(?::?\d{2})?)?"
_STAMP = rf"(?i)^(?:{_DATE}|{_DAYS})?(?:[T ,;_:@-]*{_CLOCK}{_ZONE})?$"
_YMD = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)"
# Other spellings, each brought to that one. Both Python and polars run these patterns.
_RESPELLINGS = (
    (r"""(?i)^(?:l?dtl?#|l?tod#|d#|="|["#'\[])|["#'\]]$""", ""),
    (r"^(\d\S+T\S+)/\d\S+T\S+$", r"\1"),  # a period counts from its start
    (r"^(.{6,}?\d:\d\d(?::\d\d)?) - .*\d:\d\d.*$", r"\1"),
    (r"^(\d+)\s*[年년]\s*(\d+)\s*[月월]\s*(\d+)\s*[日일]\s*", r"\1-\2-\3 "),
    (r"(\d)\s*[時时시h]\s*(\d\d)\s*(?:[分분m]\s*(\d\d)\s*[秒초s]?)$", r"\1:\2:\3"),
    (r"([ \d]\d)\s*[時时시h]\s*(\d\d)\s*[分분]?$", r"\1:\2"),
    (r"(?:上午|午前|오전)\s*(\S+)$", r"\1 am"),
    (r"(?:下午|午後|오후)\s*(\S+)$", r"\1 pm"),
    (_YMD + r"[T _:-]?([0-2]\d):?([0-5]\d):?([0-5]\d)(\d{3})$", r"\1-\2-\3 \4:\5:\6.\7"),
    (_YMD + r"[T _:-]?([0-2]\d)([0-5]\d)([0-5]\d)", r"\1-\2-\3 \4:\5:\6"),
    (_YMD + r"[T _:-]?([0-2]\d)([0-5]\d)", r"\1-\2-\3 \4:\5"),
    (_YMD + r"($|[T _])", r"\1-\2-\3\4"),
    (r"^(\d\d?)([A-Za-z]{3})(\d\d)", r"\1-\2-\3"),
    (r"^(?:[A-Za-z]{3},? )?([A-Za-z]{3}) +(\d\d?) (\d\d?:[\d:.]+)( [A-Z]{3,4})? (\d{4})$", r"\1 \2 \5 \3\4"),
    (rf"(?i)^(\d\d?:[\d:.]+(?:\s*{_HALF})?)[ ,;]+(\w+[-/. ]\s*\w+[-/., ]\s*\d+)$", r"\2 \1"),
    (r"^(\d+[-_./]\w+[-_./]\d+)[-_ T](\d\d)[-_](\d\d)[-_](\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d+[-_./]\w+[-_./]\d+)[-_ T](\d\d)[-_](\d\d)$", r"\1 \2:\3"),
    (r"^(\d\d?):(\d\d)[.,](\d+)$", r"0:\1:\2.\3"),  # minutes and seconds, as a spreadsheet shows a fine stamp
    (r"^0:(\d):", r"0:0\1:"),
    (r"^(\d+) days?,? ", r"\1d "),
    (rf"^(\d\d?|{_WORD})([-/. ])\s*(\d\d?|{_WORD})\.?,?\s+(\d\d?:\d\d)", rf"\1\2\3\2{NO_YEAR} \4"),
)
_GROUP = re.compile(r"\\(\d)")
_IN_PYTHON = [(re.compile(old), _GROUP.sub(r"\\g<\1>", new)) for old, new in _RESPELLINGS]
_FIXED_CLOCK = re.compile(r"(?P<date>[ -~]*\d[ T])[0-2]\d:\d\d:\d\d(?P<fraction>\.\d+)?(Z|[-+]\d\d:?\d\d)?")
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
}
_ZONES |= {"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
# How each month begins in English, German, French, Spanish, Italian, Portuguese, Dutch, the Nordic
# languages, Finnish and Polish.
_MONTHS = (
    "jan ene gen tammi sty", "feb fev helmi lut", "mar mrz mrt maa mae", "apr avr abr huhti kwi",
    "may mai mag mei maj touko", "jun juin giu kesa cze", "jul juil lug heina lip", "aug aou ago elo sie",
    "sep set syys wrz", "oct okt ott out loka paz", "nov marras lis", "dec dez dic des joulu gru",
)  # fmt: skip


def stamp_kind(cell: str) -> str:
    """'date', 'clock', 'stamp' for both, or '' for anything else."""
    if len(cell) >= _LONGEST_STAMP or not re.search(r"\d", cell):
        return ""
    for pattern, new in _IN_PYTHON:
        cell = pattern.sub(new, cell)
    match = re.match(_STAMP, cell.strip())
    if not match or (
        match["zone"]
        and match["zone"].lower() not in _ZONES
        and not re.fullmatch("[A-Z]{2,3}T", match["zone"])
    ):
        return ""
    if not match["a"]:
        return "clock" if ":" in cell and match["h"] else ""
    return "" if not (_part(match["a"]) and _part(match["b"])) else "stamp" if match["h"] else "date"


def _part(text: str) -> int:
    """A number as it is, a month's name as minus its number, and 0 for neither."""
    if text.isdecimal():
        return int(text)
    plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    found = [
        (len(stem), -i - 1)
        for i, stems in enumerate(_MONTHS)
        for stem in stems.split()
        if plain.startswith(stem)
    ]
    return max(found, default=(0, 0))[1]


def split_stamps(cells: pl.Series) -> pl.DataFrame:
    """The date's three parts as written, the time of day, and the offset from UTC.

    Which part is the day can be told only from the whole file. The time of day is null where a cell is no stamp.
    """
    quick = _split_alike(cells) if len(cells) > _MANY_CELLS else None
    return _split_each(cells) if quick is None else quick


def _split_each(cells: pl.Series) -> pl.DataFrame:
    text = pl.first().str.strip_chars()
    for old, new in _RESPELLINGS:
        text = text.str.replace_all(old, _GROUP.sub(r"${\1}", new))
    found = (
        cells.to_frame().select(text.str.strip_chars().str.extract_groups(_STAMP)).to_series().struct.unnest()
    )

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Float64, strict=False)

    half = pl.col("half").str.slice(0, 1).str.to_lowercase()
    hour = pl.when(half.is_null()).then(number("h")).otherwise(number("h") % 12 + 12 * (half == "p"))
    fraction = pl.col("f").str.replace("[,:; ]", ".").cast(pl.Float64, strict=False).fill_null(0)
    seconds = (hour * 3600 + number("m") * 60).fill_null(0) + number("s").fill_null(0) + fraction
    is_sound = (
        (number("m") < 60) & (number("s").fill_null(0) < 61) & ((hour <= 24) | pl.col("a").is_null())
    ).fill_null(True)
    offsets = {text: _offset(text) for text in found["offset"].drop_nulls().unique()}
    zone = (
        pl.col("zone").str.to_lowercase().replace_strict(_ZONES, default=None, return_dtype=pl.Float32) * 3600
    )
    parts = {name: {text: _part(text) for text in found[name].drop_nulls().unique()} for name in "abc"}
    return found.select(
        *(pl.col(name).replace_strict(parts[name], default=0, return_dtype=pl.Int16) for name in "abc"),
        seconds=pl.when(is_sound & (pl.col("a").is_not_null() | pl.col("h").is_not_null())).then(
            seconds + 86400 * number("days").fill_null(0)
        ),
        offset=pl.col("offset")
        .replace_strict(offsets, default=None, return_dtype=pl.Float32)
        .fill_null(zone),
        is_dotted=pl.col("mark") == ".",
        is_dated=pl.col("a").is_not_null(),
    )


def _split_alike(cells: pl.Series) -> pl.DataFrame | None:
    """The usual case, in which every stamp ends alike, and only the few distinct dates need the slow patterns."""
    if cells.has_nulls() or not (first := _FIXED_CLOCK.fullmatch(cells[0])):
        return None
    clock, fraction = first.end("date") - first.end(), len(first["fraction"] or "")
    rest = -clock - 8 - fraction
    shape = (
        r"\d[ T](?:[01]\d|2[0-4]):[0-5]\d:[0-5]\d"
        + rf"\.\d{{{fraction - 1}}}" * bool(fraction)
        + rf"[-+:Z0-9]{{{rest}}}$"
    )
    if not cells.str.contains(shape).all():
        return None
    runs = (cells.str.head(clock) + "00:00:00" + cells.str.tail(rest)).rle()
    days = _split_each(runs.struct.field("value"))
    pieces = ((clock, 2, 3600), (clock + 3, 2, 60), (clock + 6, 2 + fraction, 1))
    seconds = sum(
        cells.str.slice(start, length).cast(pl.Float64, strict=False) * size for start, length, size in pieces
    )
    return days[np.repeat(np.arange(len(runs)), runs.struct.field("len"))].with_columns(
        seconds=pl.col("seconds") + seconds
    )


def _offset(text: str) -> float:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    return (-1 if text[0] == "-" else 1) * (3600.0 * int(hours) + 60 * int(minutes))
