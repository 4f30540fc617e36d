"""The trends, tables and details of a segmentation."""

from typing import Any

import numpy as np

from engines.segmentation.bands import TABLE, Band, add_bands
from engines.segmentation.dpca.conclusion import conclude
from engines.segmentation.dpca.details import DpcaDetails, JudgedSegment
from engines.segmentation.dpca.division import Division
from engines.segmentation.dpca.findings import of_answer
from engines.segmentation.dpca.follow_up import HINT, action, proposed_offers, rows_in_use
from engines.segmentation.dpca.history import Plan
from engines.segmentation.dpca.states import Relations, explain
from tunewright.kit.cases import Segments, time_label
from tunewright.kit.contract import Array, Chart, Context, Result, RunError, Series, Table

_PAGE = "Segments"
_CHOICE = "Leave out"  # the column that the user ticks
_SHOWN = 3  # tags; the user can pick the others
_LEAST_SHARE = 0.02  # of a change, below which a tag is not worth naming
_MOST_LISTED = 20  # borders in one cell


class Report:
    """`times` and `values` are the latest rows. The last of `divisions` is static PCA's."""

    def __init__(
        self, plan: Plan, tags: list[str], times: Array, values: Array, divisions: list[Division]
    ) -> None:
        self.plan, self.tags, self.times, self.values = plan, tags, times, values
        self.found, self.static = divisions[0], divisions[-1]
        self.segments = self.found.segments(tags, plan.settings.confidence)
        self.dropped = self.found.rows - len(times)

    def _chart(self, title: str, series: list[Series], **more: Any) -> Chart:
        return Chart(title, series, _PAGE, x_label=time_label(self.plan.case), **more)

    def _limit(self, value: float) -> Series:
        return Series("limit", self.times[[0, -1]], [value, value], "limit")

    def charts(self) -> list[Chart]:
        times, found, plan = self.times, self.found, self.plan
        blame = sum((border.shares for border in found.borders), np.zeros(len(self.tags)))
        shown = np.argsort(-blame, kind="stable")[:_SHOWN]
        charts = [
            self._chart(
                tag,
                [Series(tag, times, self.values[:, i])],
                unit=plan.data.tags[tag].unit,
                is_minor=i not in shown,
            )
            for i, tag in enumerate(self.tags)
        ]
        for name, curve, limit in zip(("T²", "Q"), found.statistics.T, found.pca.limits, strict=False):
            if np.isfinite(limit):
                charts.append(self._chart(name, [Series(name, times, curve), self._limit(limit)], log=True))
        charts.append(self._chart("Forgetting factor", [Series("factor", times, found.statistics[:, 2])]))
        if self.static is not found:
            charts.append(self._static_chart())
        shown_segments = [each for each in self.segments if each["last"] >= self.dropped]
        visible = [
            Band(
                max(each["first"] - self.dropped, 0),
                each["last"] - self.dropped,
                f"{number} {each['state']}" if each["state"] in ("suspect", "different") else str(number),
                each["state"] == "suspect" or (plan.is_live and each["faulty"]),
            )
            for number, each in enumerate(shown_segments, start=1)
        ]
        add_bands(charts, visible, times)
        if plan.is_live:  # its rows are gone by the next run, so there is nothing to edit
            for chart in charts:
                chart.has_borders, chart.row_x = False, None
        return charts

    def _static_chart(self) -> Chart:
        ratio = (self.static.statistics[:, :2] / self.static.pca.limits).max(1)
        series = [Series("T² or Q over its limit", self.times, ratio, "before"), self._limit(1)]
        rows = [row - self.dropped for row in self.static.boundaries if row >= self.dropped]
        if rows and self.plan.settings.borders is None:
            series.append(Series("its own borders", self.times[rows], np.ones(len(rows)), "now", "points"))
        return self._chart("Static PCA", series, log=True)

    def _stamp(self, row: int) -> float | str:
        return row * self.plan.step if self.plan.is_live else self.plan.data.stamp(self.times[row])

    def _row(self, number: int, segment: JudgedSegment) -> dict[str, Any]:
        over, alike = segment["over_limit"], segment["similarity"]
        blamed = zip(segment["tags"][:_SHOWN], segment["shares"], strict=False)
        return {
            "Segment": number,
            **({} if self.plan.is_live else {_CHOICE: "yes" if segment["state"] == "suspect" else "no"}),
            "Rows": segment["last"] + 1 - segment["first"],
            "State": segment["state"],
            "Why": segment["reason"],
            "From": self._stamp(segment["first"]),
            "Tags that changed": ", ".join(
                f"{tag} {share:.0%}" for tag, share in blamed if share >= _LEAST_SHARE
            ),
            "First row": segment["first"],
            "Last row": segment["last"],
            "Over limit, %": over and round(100 * over, 1),
            "Similarity": alike and round(alike, 3),
        }

    def _tables(self) -> list[Table]:
        rows = [self._row(number, each) for number, each in enumerate(self.segments, start=1)]
        note = (
            "Only a suspect segment is proposed for leaving out. A fault that moves the whole plant looks like "
            "another operating point. Similarity is to the segment before: 1 if the tags move together as they did."
        )
        tables = [Table(TABLE, list(rows[0]), [list(row.values()) for row in rows], note)]
        if self.static is not self.found and self.plan.settings.borders is None:
            both = [
                [
                    name,
                    each.pca.components,
                    len(each.borders),
                    ", ".join(map(str, each.boundaries[:_MOST_LISTED])),
                ]
                for name, each in (("Dynamic PCA", self.found), ("Static PCA", self.static))
            ]
            note = "Static PCA has no lags, so it misses changes in the dynamics alone."
            tables.append(
                Table("Beside static PCA", ["Method", "Components", "Borders", "First rows"], both, note)
            )
        return tables

    def _baseline_text(self) -> str:
        plan = self.plan
        if plan.normal:
            return f"the data set '{plan.settings.baseline}'"
        if plan.is_live:
            return f"the first {plan.leading} samples"
        rows = plan.normal_rows
        return f"rows {rows.start} to {rows.stop - 1}"

    def _add_choice(self, result: Result) -> None:
        plan, segments = self.plan, self.segments
        rows = [[each["first"], each["last"]] for each in segments]
        suspect = [i for i, each in enumerate(segments) if each["state"] == "suspect"]
        counts = rows_in_use(plan.data, segments)
        label = action(plan.case, plan.name)
        result.views.append(
            Segments(TABLE, plan.name, rows, label, HINT, selected=suspect, ticks=_CHOICE, in_use=counts)
        )
        result.offers += proposed_offers(plan.case, plan.name, segments, suspect)

    def result(self, stopped: str, context: Context) -> Result:
        found, plan = self.found, self.plan
        if not found.usable:
            raise RunError("No row had most of its values, so nothing could be judged.")
        context.warn(*of_answer(plan, found, self.segments))
        if not plan.is_live:
            explain(self.segments, self.values, Relations(found.baseline, self.tags))
        t2, q = found.pca.limits.tolist()
        details = DpcaDetails(
            data=plan.name,
            boundaries=found.boundaries,
            segments=self.segments,
            static_boundaries=self.static.boundaries,
            components=found.pca.components,
            limits={"T2": t2, "Q": q},
            tags=self.tags,
        )
        signals = {"time": self.times} | dict(zip(("T2", "Q", "forgetting"), found.statistics.T, strict=True))
        result = Result(
            stopped, details=dict(details), signals=signals, charts=self.charts(), tables=self._tables()
        )
        is_doubtful = any(finding.severity != "note" for finding in context.findings)
        result.conclusion = conclude(plan, self.segments, len(self.tags), self._baseline_text(), is_doubtful)
        if not plan.is_live:  # a server's rows can be neither excluded nor cut again
            self._add_choice(result)
        return result
