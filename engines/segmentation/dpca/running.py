"""Run either mode, once with the lags and once without."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import chain, islice, pairwise

import numpy as np

from engines.segmentation.dpca.baseline import Baseline, is_usable, watchable
from engines.segmentation.dpca.division import Border, Division
from engines.segmentation.dpca.evidence import Judge, moments
from engines.segmentation.dpca.findings import of_data, of_lags, of_support, of_tags
from engines.segmentation.dpca.history import Plan, rows_needed, table_of
from engines.segmentation.dpca.offline import BottomUp
from engines.segmentation.dpca.online import SlidingWindow, Watcher
from engines.segmentation.dpca.report import Report
from engines.segmentation.dpca.settings import DpcaSettings
from engines.segmentation.dpca.thesis import Recursion, Stretch, bottom_up, first_segments, sliding_window
from tunewright.kit.contract import Array, Cancelled, Case, CaseError, Context, Mask, Result
from tunewright.kit.plants import live_rows

LIVE_ROWS = 20_000  # that a live run keeps for its trends
_STRIDE = 4096  # rows between reports of progress
_THESIS_SEGMENTS = 10  # as in both of its case studies


def run(case: Case, settings: DpcaSettings, context: Context) -> Result:
    plan = Plan(case, settings)
    context.warn(*of_data(plan))
    watches = plan.is_online and settings.borders is None and settings.method != "thesis"
    return (_watch if watches else _divide)(plan, context)


def _choose_tags(
    plan: Plan, normal: Array, history: Array | None, context: Context
) -> tuple[Mask, list[str]]:
    kept, names = watchable(normal, history), np.array(plan.tags)
    if not kept.any():
        raise CaseError("no tag both moves and has values in the baseline.", ("engine", "data"))
    context.warn(*of_tags(plan.tags, kept, history))
    return kept, names[kept].tolist()


def _learn(plan: Plan, normal: Array, tags: list[str], lags: int, context: Context) -> tuple[Baseline, Judge]:
    settings = plan.settings
    components = settings.components if lags == plan.lags else None
    baseline = Baseline(normal, lags, components, settings.confidence, context.seed)
    context.warn(*of_lags(baseline, tags))
    return baseline, Judge(baseline.rows, baseline.tags, baseline.pca.components, settings.caution)


def _divide(plan: Plan, context: Context) -> Result:
    values = table_of(plan.data, plan.tags)
    normal = plan.normal_values(values)
    kept, tags = _choose_tags(plan, normal, values, context)
    values, normal = values[:, kept], normal[:, kept]
    passes = list(dict.fromkeys([plan.lags, 0]))
    divisions = []
    for i, lags in enumerate(passes):

        def report(done: int, before: int = i * len(values)) -> None:
            context.progress(before + done, len(passes) * len(values), "rows")

        divisions.append(
            _bottom_up(plan, values, *_learn(plan, normal, tags, lags, context), report, context)
        )
    return Report(plan, tags, plan.times, values, divisions).result("the data has ended", context)


def _bottom_up(
    plan: Plan,
    values: Array,
    baseline: Baseline,
    judge: Judge,
    report: Callable[[int], None],
    context: Context,
) -> Division:
    rows, settings = baseline.lagged(baseline.scaled(values)), plan.settings
    numbers = np.flatnonzero(is_usable(rows))
    if len(numbers) < rows_needed(0):
        raise CaseError(
            f"only {len(numbers)} rows have most of their values; that is too few.", ("engine", "data")
        )
    statistics, recursive = np.full((len(values), 3), np.nan), baseline.recursive()
    for i in range(0, len(numbers), _STRIDE):
        at = numbers[i : i + _STRIDE]
        part = rows[at]
        statistics[at, 2] = recursive.take(part)
        statistics[at, :2] = baseline.pca.statistics(part)
        rows[i : i + len(at)] = part  # closes up the usable rows without a second copy of them
        report(0 if settings.method == "thesis" else int(at[-1]))
    rows, shortest = rows[: len(numbers)], plan.shortest(rows.shape[1])
    if settings.borders is None and settings.method == "thesis":
        start = 0 if plan.normal else int(numbers.searchsorted(plan.normal_rows.stop))
        cuts, factors = _by_thesis(plan, baseline, rows[start:], report, context)
        statistics[:, 2], boundaries = np.nan, numbers[start:][cuts].tolist()
        statistics[numbers[start:], 2] = factors
        if cuts and baseline.lags == plan.lags:
            parts = (moments(part) for part in np.split(rows, np.add(cuts, start)))
            context.warn(*of_support(boundaries, np.array([judge.margin(*pair) for pair in pairwise(parts)])))
    elif settings.borders is None:
        search = BottomUp(rows, judge, shortest, settings.merge_by == "similarity", context.checkpoint)
        boundaries = numbers[search.search(settings.segments)].tolist()
    else:
        boundaries = sorted(settings.borders)
    edges, borders = [0, *numbers.searchsorted(boundaries), len(rows)], []
    for row, first, cut, end in zip(boundaries, edges, edges[1:], edges[2:], strict=False):
        context.checkpoint()
        if min(cut - first, end - cut) < 2:
            borders.append(Border(row, math.nan, np.zeros(baseline.tags)))
            continue
        # The first rows name the cause; later the whole plant has answered it.
        left, early = moments(rows[first:cut]), moments(rows[cut : min(end, cut + shortest // 2)])
        alike = float(judge.similarity(left, moments(rows[cut:end])))
        borders.append(Border(row, alike, judge.contributions(left, early)))
    over = np.append(0, (statistics[numbers, :2] > baseline.pca.limits).any(1).cumsum())
    tallies = np.column_stack([np.diff(edges), np.diff(over[edges])])
    return Division(baseline, borders, statistics, tallies, len(values))


def _by_thesis(
    plan: Plan, baseline: Baseline, rows: Array, report: Callable[[int], None], context: Context
) -> tuple[list[int], list[float]]:
    """The borders among `rows`, which follow the baseline, and each row's forgetting factor."""
    settings, components = plan.settings, baseline.pca.components
    recursion = Recursion(baseline.rows, components)

    def models() -> Iterator[Stretch]:
        for i, row in enumerate(rows):
            report(i)
            yield recursion.take(row)

    if plan.is_online:
        return sliding_window(models(), components, settings.max_cost or math.inf), recursion.factors
    segments = settings.segments or (1 if settings.max_cost else _THESIS_SEGMENTS)
    parts = first_segments(models(), *rows.shape)
    return bottom_up(
        parts, components, segments, settings.max_cost or math.inf, context.checkpoint
    ), recursion.factors


def _live(plan: Plan, context: Context) -> Generator[Array, None, None]:
    for _, values in live_rows(plan.case, plan.name, plan.step, context, plan.settings.duration or math.inf):
        yield np.array([values[tag] for tag in plan.tags])


def _watch(plan: Plan, context: Context) -> Result:
    history = None if plan.is_live else table_of(plan.data, plan.tags)
    with closing(_live(plan, context) if history is None else (row for row in history)) as samples:
        leading = []
        if history is None and not plan.normal:
            context.log(f"Learning normal operation from the first {plan.leading} samples.")
            for sample in islice(samples, plan.leading):
                leading.append(sample)
                context.progress(len(leading), plan.leading, "samples of baseline")
        normal = plan.normal_values(np.array(leading) if history is None else history)
        kept, tags = _choose_tags(plan, normal, history, context)
        watch = _Watch(plan, tags, normal[:, kept], context)
        stopped = "the duration has passed" if plan.is_live else "the data has ended"
        try:
            for sample in chain(leading, samples):
                watch.take(sample[kept])
        except Cancelled:
            if not watch.values:
                raise
            stopped = context.STOPPED
            context.take_stop()
    watch.finish()
    return watch.report().result(stopped, context)


class _Watch:
    def __init__(self, plan: Plan, tags: list[str], normal: Array, context: Context) -> None:
        self.plan, self.tags, self.context = plan, tags, context
        keep, self.watchers = LIVE_ROWS if plan.is_live else None, []
        for lags in dict.fromkeys([plan.lags, 0]):
            baseline, judge = _learn(plan, normal, tags, lags, context)
            columns = baseline.rows.shape[1]
            window = SlidingWindow(
                judge, columns, plan.shortest(columns), plan.settings.merge_by == "similarity"
            )
            self.watchers.append(Watcher(baseline, window, keep))
        self.values: deque[Array] = deque(maxlen=keep)  # level with the watchers, a sample behind
        self._waiting: Array | None = None

    def _judge(self, sample: Array) -> None:
        border, *_ = [watcher.take(sample) for watcher in self.watchers]
        if self._waiting is not None:
            self.values.append(self._waiting)
        self._waiting = sample
        if border:
            self.context.log(
                f"A change at row {border.row}, most of all in {self.tags[border.shares.argmax()]}."
            )

    def take(self, sample: Array) -> None:
        context, plan = self.context, self.plan
        self._judge(sample)
        total = 0 if plan.is_live else len(plan.times)
        context.follow(self.watchers[0].count, total, lambda: self.report().charts() if self.values else [])

    def finish(self) -> None:
        """An empty sample lets the last real one be judged."""
        self._judge(np.full(len(self.tags), np.nan))

    def report(self) -> Report:
        count, plan = self.watchers[0].count, self.plan
        times = np.arange(count - len(self.values), count) * plan.step if plan.is_live else plan.times[:count]
        return Report(
            plan, self.tags, times, np.array(self.values), [each.division() for each in self.watchers]
        )
