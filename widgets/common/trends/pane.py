"""One chart on the screen."""

import html
from typing import Any

import numpy as np
import pyqtgraph as pg
import PySide6  # noqa: F401  # before pyqtgraph, which takes whichever Qt is loaded
from PySide6.QtCore import QEvent, QPointF, Qt, Signal
from PySide6.QtGui import QPainter, QResizeEvent
from PySide6.QtWidgets import QLabel, QSizePolicy, QWidget

from tunewright.base.arrays import Array
from tunewright.base.charts import Chart, Grip, Series, number_text, series_colours
from tunewright.reporting.thinning import Thinner
from widgets.common.basics import column
from widgets.common.theme import colours, tinted

_DRAWABLE = 1e100  # Qt's transforms overflow on larger values
_JAGGED = 30  # a curve that travels this many times its range is drawn with a quick pen
_FLATTENING = 100  # a 'before' this many times wider than the rest is cut off
_LEVEL = 1e-9  # a range below this share of the level is a constant

_DASHES = {"predicted": Qt.PenStyle.DashLine, "limit": Qt.PenStyle.DotLine}
_AXIS_WIDTH = 62
_LEGEND_LINES, _ONE_LINE = 2, 100_000  # the second is a width that holds any legend
_GRIP = 6  # pixels from a border within which the pointer has it


class _Annotations(pg.GraphicsObject):
    """Shaded periods and event markers, in one item however many they are."""

    def __init__(self) -> None:
        super().__init__()
        self.chart, self.has_labels = Chart("", []), False
        self.setZValue(-10)

    def boundingRect(self) -> Any:
        return self.viewRect() or pg.QtCore.QRectF()

    def viewTransformChanged(self) -> None:
        self.prepareGeometryChange()
        super().viewTransformChanged()

    def paint(self, painter: QPainter, *_: Any) -> None:
        transform = painter.transform()
        box = transform.mapRect(self.boundingRect())
        painter.resetTransform()

        def at(x: float) -> int:
            return int(np.clip(transform.map(QPointF(x, 0)).x(), box.left() - 5, box.right() + 5))

        top, height, free_from = int(box.top()), int(box.height()), box.left() - 1
        for begin, end, text in self.chart.shades:
            painter.fillRect(
                at(begin), top, at(end) - at(begin), height, tinted(self.chart.shade_colour(text), 0.14)
            )
        style = Qt.PenStyle.SolidLine if self.chart.has_borders else Qt.PenStyle.DotLine
        painter.setPen(pg.mkPen(colours().quiet, style=style))
        for x, _text in self.chart.marks:
            painter.drawLine(at(x), top, at(x), top + height)
        if not self.has_labels:
            return
        metrics = painter.fontMetrics()
        for begin, end, text in self.chart.shades:
            if metrics.horizontalAdvance(text) + 8 < at(end) - at(begin):
                painter.drawText(max(at(begin), int(box.left())) + 4, top + height - 5, text)
        for x, text in self.chart.marks:
            if at(x) > free_from:
                painter.drawText(at(x) + 4, top + metrics.ascent(), text)
                free_from = at(x) + metrics.horizontalAdvance(text) + 8


class _Axis(pg.AxisItem):
    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{10.0**value:.3g}" if f"{10.0**value:e}"[0] in "125" else "" for value in values]


class Pane(QWidget):
    """The wheel zooms time and dragging pans it; over the y axis they act on that instead."""

    panned = Signal(float, float)
    pointed = Signal(float)
    clicked = Signal(float, float)
    border_dragged = Signal(int, float)  # which of the marks, and where to
    limit_dragged = Signal(str, float)  # the measure, and its new limit
    border_toggled = Signal(int, float)  # a double click: on which mark, or -1, and where

    def __init__(self) -> None:
        super().__init__()
        self.chart = Chart("", [])
        self.heading = QLabel(textFormat=Qt.TextFormat.RichText, wordWrap=True)
        self.heading.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.heading.setContentsMargins(8, 0, 0, 0)
        self.heading.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.plot = pg.PlotWidget(enableMenu=False, axisItems={"left": _Axis("left")})
        self.plot.setMinimumHeight(66)
        self.plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.box = self.plot.getViewBox()
        self.box.disableAutoRange()
        self.box.setMouseEnabled(y=False)
        self.box.wheelEvent = self._with_free_y(self.box.wheelEvent)
        self.box.mouseDragEvent = self._with_grips(
            self._with_borders(self._with_free_y(self.box.mouseDragEvent))
        )
        self._held_grip: Grip | None = None
        self._held_border = -1
        self.plot.hideButtons()
        self.plot.getPlotItem().setContentsMargins(5, 3, 0, 3)
        self.plot.getAxis("left").setWidth(_AXIS_WIDTH)
        for side in ("left", "bottom"):
            self.plot.getAxis(side).enableAutoSIPrefix(False)
            self.plot.getAxis(side).setStyle(maxTickLevel=1 + (side == "left"))
        self.plot.getAxis("left").setGrid(28)
        self._annotations, self._cursor = _Annotations(), pg.InfiniteLine()
        self._cursor.hide()
        for item in (self._annotations, self._cursor):
            self.box.addItem(item, ignoreBounds=True)
        self._curves: list[tuple[Thinner, Any, str]] = []
        self.fits_y = True
        self.setLayout(layout := column(self.heading, self.plot))
        layout.setSpacing(0)
        self.box.sigRangeChangedManually.connect(self._moved_by_hand)
        self.box.sigResized.connect(self._redraw)
        self.plot.scene().sigMouseMoved.connect(self._pointer_moved)
        self.plot.scene().sigMouseClicked.connect(self._pointer_clicked)
        self._restyle()

    def _with_free_y(self, handle: Any) -> Any:
        def handler(event: Any, axis: int | None = None) -> None:
            self.box.state["mouseEnabled"][1] = axis == 1
            self.fits_y = self.fits_y and axis != 1
            handle(event, axis)

        return handler

    def _border_at(self, position: QPointF) -> int:
        if not self.chart.has_borders or not self.chart.marks:
            return -1
        gaps = [abs(self.box.mapViewToScene(QPointF(x, 0)).x() - position.x()) for x, _ in self.chart.marks]
        return int(np.argmin(gaps)) if min(gaps) <= _GRIP else -1

    def _with_borders(self, handle: Any) -> Any:
        """A drag that begins on a border moves it, with the cursor line, in place of panning."""

        def handler(event: Any, axis: int | None = None) -> None:
            if event.isStart():
                is_plain = axis is None and event.button() == Qt.MouseButton.LeftButton
                self._held_border = self._border_at(event.buttonDownScenePos()) if is_plain else -1
            if self._held_border < 0:
                handle(event, axis)
                return
            event.accept()
            self.pointed.emit(x := self.box.mapSceneToView(event.scenePos()).x())
            if event.isFinish():
                self.border_dragged.emit(self._held_border, x)

        return handler

    def _grip_at(self, position: QPointF) -> Grip | None:
        gaps = {
            grip: (self.box.mapViewToScene(QPointF(grip.x, grip.y)) - position).manhattanLength()
            for grip in self.chart.grips
        }
        return min(
            (grip for grip, gap in gaps.items() if gap <= 2 * _GRIP), key=gaps.__getitem__, default=None
        )

    def _with_grips(self, handle: Any) -> Any:
        """A drag that begins on a grip moves a limit, in place of panning."""

        def handler(event: Any, axis: int | None = None) -> None:
            if event.isStart():
                self._held_grip = self._grip_at(event.buttonDownScenePos()) if axis is None else None
            if not (grip := self._held_grip):
                handle(event, axis)
                return
            event.accept()
            point = self.box.mapSceneToView(event.scenePos())
            limit = float(
                f"{max(0, ((point.x() if grip.is_sideways else point.y()) - grip.origin) / grip.scale):.3g}"
            )
            self.heading.setText(f"<b>{html.escape(grip.measure)}</b>: limit {limit:g}")
            self._cursor.setAngle(90 * (grip.is_sideways or event.isFinish()))
            self._cursor.setPos(point)
            self._cursor.setVisible(not event.isFinish())
            if event.isFinish():
                self._held_grip = None
                self.limit_dragged.emit(grip.measure, limit)

        return handler

    def _moved_by_hand(self) -> None:
        self.panned.emit(*self.span)

    def _pointer_moved(self, position: QPointF) -> None:
        if self._held_grip:
            return
        self.pointed.emit(self.box.mapSceneToView(position).x())
        if grip := self._grip_at(position):
            self.plot.viewport().setCursor(
                Qt.CursorShape.SplitHCursor if grip.is_sideways else Qt.CursorShape.SplitVCursor
            )
            return
        is_on_border = self._border_at(position) >= 0
        self.plot.viewport().setCursor(
            Qt.CursorShape.SplitHCursor if is_on_border else Qt.CursorShape.ArrowCursor
        )

    def _pointer_clicked(self, event: Any) -> None:
        point = self.box.mapSceneToView(event.scenePos())
        self.clicked.emit(point.x(), point.y())
        if event.double() and self.chart.has_borders:
            self.border_toggled.emit(self._border_at(event.scenePos()), point.x())

    def leaveEvent(self, event: QEvent) -> None:
        self.pointed.emit(np.nan)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and hasattr(self, "_curves"):
            self._restyle()

    def _restyle(self) -> None:
        self.plot.setBackground(colours().base)
        self._cursor.setPen(colours().quiet)
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setPen(colours().quiet)
            self.plot.getAxis(side).setTextPen(colours().quiet)

    @property
    def span(self) -> tuple[float, float]:
        return tuple(self.box.viewRange()[0])

    def show_chart(self, chart: Chart, span: tuple[float, float], is_top: bool, has_x_axis: bool) -> None:
        self.fits_y = self.fits_y or chart.title != self.chart.title
        if [s.style for s in chart.series] != [s.style for s in self.chart.series]:
            for _, item, _ in self._curves:
                self.box.removeItem(item)
            items = [self._item(series) for series in chart.series]
        else:
            items = [item for _, item, _ in self._curves]
        self._curves = list(zip(map(Thinner, chart.series), items, series_colours(chart), strict=True))
        self.chart, self._annotations.chart, self._annotations.has_labels = chart, chart, is_top
        left, bottom = self.plot.getAxis("left"), self.plot.getAxis("bottom")
        left.logMode = chart.log
        left.setStyle(maxTickLevel=2 if chart.log else 1)
        left.setLabel(html.escape(chart.unit) or None)
        bottom.setLabel(html.escape(chart.x_label) if has_x_axis else None)
        bottom.setStyle(showValues=has_x_axis)
        bottom.setTicks([list(enumerate(chart.x_ticks))] if chart.x_ticks else None)
        self.set_span(*span)
        self._fit_heading()

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() != event.oldSize().width():
            self._fit_heading()

    def _fit_heading(self) -> None:
        """To the legend without its values, or the plot would jump as the pointer moves."""
        self.read_out(np.nan)
        self.heading.setMinimumHeight(0)
        most = _LEGEND_LINES * self.heading.heightForWidth(_ONE_LINE)
        self.heading.setFixedHeight(min(self.heading.heightForWidth(self.width()), most))

    def _item(self, series: Series) -> Any:
        makers = {
            "points": pg.ScatterPlotItem,
            "bars": lambda: pg.BarGraphItem(x=[0], height=[0], width=1),
            "band": lambda: pg.QtWidgets.QGraphicsPathItem(),
        }
        item = makers.get(series.style, pg.PlotCurveItem)()
        self.box.addItem(item, ignoreBounds=True)
        return item

    def set_span(self, left: float, right: float) -> None:
        self.box.setXRange(left, right, padding=0)
        self._redraw()

    def _scaled(self, y: Array) -> Array:
        return (
            np.log10(np.where(y > 0, y, np.nan))
            if self.chart.log
            else np.where(np.abs(y) < _DRAWABLE, y, np.nan)
        )

    def _redraw(self) -> None:
        (left, right), pixels = self.span, max(50, int(self.box.width()))
        extents: list[tuple[float, float, bool]] = []
        for thinner, item, colour in self._curves:
            series = thinner.series
            x, y, is_thinned = thinner.view(left, right, pixels)
            y = self._scaled(y)
            if series.style == "bars":
                item.setOpts(
                    x=x, height=np.nan_to_num(y), width=series.bar_width, brush=colour, pen=pg.mkPen(None)
                )
                y = np.append(y, 0)
            elif series.style == "band" and series.upper is not None:
                upper = Thinner(Series("", series.x, series.upper)).view(left, right, pixels)
                x, y = np.append(x, upper[0][::-1]), np.append(y, self._scaled(upper[1][::-1]))
                item.setPath(pg.arrayToQPath(x[np.isfinite(y)], y[np.isfinite(y)]))
                item.setPen(pg.mkPen(None))
                item.setBrush(tinted(colour, 0.2))
            elif series.style == "points":
                known = np.isfinite(y)
                item.setData(x[known], y[known], pen=None, brush=colour, size=9 if len(series.x) < 60 else 3)
            else:
                # Wide or smoothed pens are slow on a jagged curve, and a dense one has no need of them.
                is_dense = is_thinned and np.nansum(np.abs(np.diff(y))) > _JAGGED * (
                    np.fmax.reduce(y) - np.fmin.reduce(y)
                )
                style = _DASHES.get(series.role, Qt.PenStyle.SolidLine)
                pen = pg.mkPen(
                    colour, width=1 if is_dense or series.role not in ("now", "predicted") else 2, style=style
                )
                item.setData(x, y, pen=pen, connect="finite", antialias=not is_dense)
            if len(y := y[np.isfinite(y)]):
                extents.append((float(y.min()), float(y.max()), series.role == "before"))
        if self.fits_y and extents:
            low, high = _y_range(extents)
            if self._annotations.has_labels and self.chart.marks:  # room for their labels above the curves
                line = self.fontMetrics().height()
                high += (high - low) * line / max(self.box.height() - line, 2 * line)
            self.box.setYRange(low, high, padding=0.07)
        self._annotations.update()
        self.box.updateMatrix()  # left until painting, it would ask for a second paint

    def read_out(self, x: float) -> None:
        """Show the values at `x`; NaN hides the cursor."""
        self._cursor.setVisible(not np.isnan(x))
        parts = [f"<b>{html.escape(self.chart.title)}</b>"]
        for thinner, _, colour in self._curves[:10]:
            series = thinner.series
            name = "" if series.name == self.chart.title else html.escape(series.name)
            value = (
                "" if series.style == "band" else number_text(thinner.value_at(x)) if not np.isnan(x) else ""
            )
            if name or value:
                mark = {"points": "•", "band": "▒"}.get(series.style, "┅" if series.role in _DASHES else "━")
                parts.append(f'<nobr><span style="color:{colour}">{mark}</span> {name} {value}</nobr>')
        if not np.isnan(x):
            self._cursor.setPos(x)
        self.heading.setText("&nbsp;&nbsp; ".join(parts))


def _y_range(extents: list[tuple[float, float, bool]]) -> tuple[float, float]:
    """Everything, unless an unstable 'before' would flatten the rest."""
    low, high = min(e[0] for e in extents), max(e[1] for e in extents)
    if present := [e for e in extents if not e[2]]:
        near_low, near_high = min(e[0] for e in present), max(e[1] for e in present)
        if high - low > _FLATTENING * (width := near_high - near_low) > 0:
            low, high = max(low, near_low - width), min(high, near_high + width)
    spare = 0 if high - low > _LEVEL * abs(high) else 0.05 * abs(high) or 0.5
    return low - spare, high + spare
