"""From a case to tables of numbers, refusing what cannot be segmented."""

from itertools import pairwise

import numpy as np

from engines.segmentation.bands import row_times
from engines.segmentation.dpca.screening import CONSTANT, COUNTER, HELD, unfit
from engines.segmentation.dpca.settings import DpcaSettings
from tunewright.kit.cases import Dataset, case_data
from tunewright.kit.contract import Array, Case, CaseError, Mask

_MOST_COLUMNS = 600  # the work of each test grows with their cube
_OUTAGE = 10  # usual steps between two rows, beyond which one is not the other's past
_SAME_STEP = 1.25  # the ratio of two data sets' steps within which a lag means the same in both
_FEWEST_ROWS = 30  # from which a variance is worth having
_SPARE_ROWS = 10  # beyond the columns, so that a covariance has full rank
_USUAL_BASELINE, _ROWS_A_COLUMN = 100, 10  # rows, and the rule of thumb for a steady covariance
_BASELINE_PARTS = (
    4  # a baseline chosen here takes one such part of a file at most, to leave the rest to judge
)
_USUAL_SHORTEST = 40  # rows; closer borders are mostly the stages of one transient


def rows_needed(columns: int) -> int:
    return max(_FEWEST_ROWS, columns + _SPARE_ROWS)


def usual_step(times: Array) -> float:
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if steps.any() else 1.0


def table_of(data: Dataset, names: list[str]) -> Array:
    """A column for each tag, with rows outside the chosen periods missing."""
    times = row_times(data)
    table = np.empty((len(times), len(names)))
    for column, name in zip(table.T, names, strict=True):
        tag = data.tag(name, ())
        is_aligned = np.array_equal(tag.time, times)
        column[:] = tag.values if is_aligned else np.interp(times, tag.time, tag.values, np.nan, np.nan)
    table[~data.is_chosen(times)] = np.nan
    table[np.flatnonzero(np.diff(times) > _OUTAGE * usual_step(times))] = np.nan
    return table


def logged_rows(history: Array) -> Mask:
    """Those outside any outage, through which a status tag or two may still have values."""
    known = np.isfinite(history).sum(1)
    return 2 * known > known.max()


class Plan:
    """The settings, checked against the data, with their blanks filled."""

    def __init__(self, case: Case, settings: DpcaSettings) -> None:
        if not case.data:
            raise CaseError("there is no history to divide. Add a data set.", ("data",))
        self.case, self.settings = case, settings
        others = [name for name in case.data if name != settings.baseline] or list(case.data)
        self.name = settings.data or others[-1]
        self.data = case_data(case, self.name, ("engine", "data"))
        self.is_live, self.times = case.data[self.name].is_live, row_times(self.data)
        self.is_online = self.is_live or settings.mode == "online"
        chosen = [self.data.tag(tag, ("engine", "tags")).name for tag in settings.tags]
        self.tags = list(dict.fromkeys(chosen or self.data.tags))
        self.normal: Dataset | None = None
        self.unknown: list[str] = []  # tags that the baseline lacks
        if isinstance(settings.baseline, str):
            self._check_baseline(settings.baseline)
        self.unfit: dict[str, str] = {}  # tags that are not watched, and why
        if not (settings.tags or self.is_live):
            self._screen()
        self.lags = self._lags()
        columns = len(self.tags) * (self.lags + 1)
        if columns > _MOST_COLUMNS:
            raise CaseError(
                f"{columns} lagged columns are more than the {_MOST_COLUMNS} that can be watched. Choose fewer tags or lags.",
                ("engine", "tags"),
            )
        if settings.components and settings.components >= max(columns, 2):
            raise CaseError(f"must be fewer than the {columns} lagged columns.", ("engine", "components"))
        self.leading = self._leading_rows(columns)
        self.normal_rows = slice(0, self.leading)  # until `normal_values` has seen the history
        self._check_mode()
        self._check_method()

    def _screen(self) -> None:
        reasons = {tag: unfit(self.data.tags[tag].values) for tag in self.tags}
        if self.normal:  # a tag that stands still here may have stood elsewhere there
            reasons = {tag: "" if why == CONSTANT else why for tag, why in reasons.items()}
        if all(reasons.values()):  # better these than nothing
            reasons = {tag: "" if why in (COUNTER, HELD) else why for tag, why in reasons.items()}
        self.unfit = {tag: why for tag, why in reasons.items() if why}
        self.tags = [tag for tag in self.tags if tag not in self.unfit]
        if not self.tags:
            raise CaseError("no tag in this history has numbers that change.", ("data", self.name))

    def _lags(self) -> int:
        """A history too wide for the usual lag is judged without it, unless the user has asked for one."""
        settings = self.settings
        if "lags" in settings.model_fields_set or settings.baseline is not None or self.is_live:
            return settings.lags
        columns = len(self.tags) * (settings.lags + 1)
        is_short = rows_needed(columns) > max(_FEWEST_ROWS, len(self.times) // 2)
        return 0 if columns > _MOST_COLUMNS or is_short else settings.lags

    def _check_method(self) -> None:
        settings = self.settings
        if settings.method != "thesis":
            if settings.max_cost:
                raise CaseError("this is for the method thesis.", ("engine", "max_cost"))
        elif self.is_live:
            raise CaseError("the thesis's algorithms run on files only.", ("engine", "method"))
        elif self.is_online and not settings.max_cost and settings.borders is None:
            raise CaseError(
                "the thesis gives no value for this. Try 0.001, and raise it if there are too many borders.",
                ("engine", "max_cost"),
            )

    def _check_baseline(self, name: str) -> None:
        key = ("engine", "baseline")
        self.normal = normal = case_data(self.case, name, key)
        if self.case.data[name].is_live:
            raise CaseError("a server cannot be the baseline. Give a file, or a number of leading rows.", key)
        self.unknown = [tag for tag in self.tags if not normal.find(tag)]
        if self.unknown and (self.settings.tags or self.unknown == self.tags):
            raise CaseError(f"the baseline '{name}' has no column '{self.unknown[0]}'.", key)
        self.tags = [tag for tag in self.tags if tag not in self.unknown]
        theirs, ours = usual_step(row_times(normal)), self.step
        if self.settings.lags and not 1 / _SAME_STEP < theirs / ours < _SAME_STEP:
            raise CaseError(
                f"the baseline has a row every {theirs:g} {self.case.time_unit} and the history every {ours:g}, "
                "so a lag would not mean the same in both. Resample one of them.",
                key,
            )

    def _leading_rows(self, columns: int) -> int:
        if self.normal:
            return 0
        given, count, key = self.settings.baseline, len(self.times), ("engine", "baseline")
        needed, usual = (
            rows_needed(columns) + self.lags,
            max(_USUAL_BASELINE, _ROWS_A_COLUMN * columns),
        )
        if isinstance(given, int) and given < _FEWEST_ROWS:
            raise CaseError(f"{given} rows are too few; {columns} lagged columns need {needed}.", key)
        rows = (
            given
            if isinstance(given, int)
            else usual
            if self.is_live
            else max(needed, min(usual, count // _BASELINE_PARTS))
        )
        if not self.is_live and rows >= count:
            raise CaseError(
                f"the data has {count} rows, so a baseline of {rows} leaves none to judge. "
                "Export a longer history, or choose fewer tags on the Engine page.",
                key,
            )
        return rows

    def _check_mode(self) -> None:
        settings = self.settings
        if self.is_live and settings.mode == "offline":
            raise CaseError("a server is watched a sample at a time; choose online.", ("engine", "mode"))
        for key in ("sample_time", "duration"):
            if not self.is_live and getattr(settings, key):
                raise CaseError("this is for a server; a file has its own times.", ("engine", key))
        if settings.borders is not None:
            if self.is_live:
                raise CaseError("a server's rows are not known beforehand.", ("engine", "borders"))
            if any(a >= b for a, b in pairwise([0, *sorted(settings.borders), len(self.times)])):
                raise CaseError(
                    f"must be different rows from 1 to {len(self.times) - 1}.", ("engine", "borders")
                )
        elif settings.segments and self.is_online:
            raise CaseError("the online mode cannot aim at a number of segments.", ("engine", "segments"))

    @property
    def step(self) -> float:
        if not self.is_live:
            return usual_step(self.times)
        if self.settings.sample_time:
            return self.settings.sample_time
        if self.normal:
            return usual_step(row_times(self.normal))
        return self.case.plant.sample_time if self.case.plant else 1.0

    def shortest(self, columns: int) -> int:
        return self.settings.shortest or max(_USUAL_SHORTEST, columns)

    def normal_values(self, history: Array) -> Array:
        if self.normal:
            return table_of(self.normal, self.tags)
        is_logged = logged_rows(history)
        first = int(is_logged.argmax())
        self.normal_rows = slice(first, first + self.leading)
        if self.settings.baseline is None and not self.is_live:  # reach further, for any outage among them
            counts = is_logged[self.lags :] & is_logged[: len(is_logged) - self.lags]
            if (whole := np.flatnonzero(counts)[: self.leading - self.lags]).size:
                self.normal_rows = slice(first, int(whole[-1]) + self.lags + 1)
        return history[self.normal_rows]
