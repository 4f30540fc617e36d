"""Colours and icons, light and dark."""

import json
from functools import cache
from typing import NamedTuple

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtGui import QColor, QIcon, QIconEngine, QPainter, QPalette, QPixmap, QPixmapCache
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication

import resources


class Colours(NamedTuple):
    window: str
    base: str
    text: str
    quiet: str
    line: str
    accent: str
    danger: str
    warning: str
    good: str


LIGHT = Colours(
    "#f3f5f7", "#ffffff", "#1d2329", "#626c76", "#d5dae0", "#176fa8", "#b3261e", "#8a4b00", "#00795a"
)
DARK = Colours(
    "#23272c", "#191c20", "#e4e8ec", "#9aa4ae", "#3a4048", "#3f9bd8", "#ff8a80", "#f0b860", "#4cc9a0"
)
_current = [LIGHT]


def colours() -> Colours:
    return _current[0]


def tinted(colour: str, share: float) -> QColor:
    tint = QColor(colour)
    tint.setAlphaF(share)
    return tint


def _verdict_styles(c: Colours) -> str:
    return " ".join(
        f'.QFrame[verdict="{tone}"] {{ background: {c.base}; border-left: 4px solid {getattr(c, tone)}; }} '
        f'QLabel[verdict="{tone}"] {{ color: {getattr(c, tone)}; }}'
        for tone in ("good", "warning", "danger")
    )


def apply_theme(name: str) -> None:
    """`name` is light, dark or system."""
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    is_dark = name == "dark" or (
        name == "system" and application.styleHints().colorScheme() == Qt.ColorScheme.Dark
    )
    _current[0] = c = DARK if is_dark else LIGHT
    role, palette = QPalette.ColorRole, QPalette(QColor(c.window))
    for colour, roles in (
        (c.base, (role.Base, role.ToolTipBase)),
        (c.window, (role.Window, role.Button, role.AlternateBase)),
        (c.text, (role.Text, role.WindowText, role.ButtonText, role.ToolTipText)),
        (c.accent, (role.Highlight, role.Link, role.Accent)),
        (c.quiet, (role.PlaceholderText,)),
        ("#ffffff", (role.HighlightedText,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.Text, role.WindowText, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, tinted(c.quiet, 0.6))
    if not application.styleSheet():
        application.setStyle("Fusion")
    application.setPalette(palette)
    application.setStyleSheet(f"""
        QToolBar {{ border: 0; border-bottom: 1px solid {c.line}; padding: 4px; spacing: 3px; }}
        QTreeView, QTableView, QListView, QPlainTextEdit {{ border: 1px solid {c.line}; gridline-color: {c.line}; }}
        QTreeView::item {{ padding: 2px 0; }}
        QHeaderView::section {{ background: {c.window}; color: {c.quiet}; border: 0; padding: 4px 6px;
                                border-bottom: 1px solid {c.line}; border-right: 1px solid {c.line}; }}
        QTabWidget::pane {{ border: 0; border-top: 1px solid {c.line}; }}
        QTabBar::tab {{ padding: 6px 9px; border: 0; border-bottom: 2px solid transparent; color: {c.quiet}; }}
        QTabBar::tab:selected {{ color: {c.text}; border-bottom-color: {c.accent}; }}
        QProgressBar {{ border: 0; border-radius: 3px; background: {c.line}; max-height: 6px; }}
        QProgressBar::chunk {{ border-radius: 3px; background: {c.accent}; }}
        QPushButton[tone="primary"] {{ background: {c.accent}; color: white; border: 0; border-radius: 3px; padding: 6px 14px; }}
        QPushButton[tone="primary"]:disabled {{ background: {c.line}; color: {c.quiet}; }}
        QLabel[tone="title"] {{ font-size: 15pt; }}
        QLabel[tone="heading"] {{ font-weight: 600; padding-top: 6px; }}
        QLabel[tone="quiet"] {{ color: {c.quiet}; }}
        QLabel[tone="danger"], QLabel[tone="warning"] {{ background: {c.base}; padding: 6px; }}
        QLabel[tone="danger"] {{ color: {c.danger}; border-left: 3px solid {c.danger}; }}
        QLabel[tone="warning"] {{ color: {c.warning}; border-left: 3px solid {c.warning}; }}
        QLabel[tone="verdict"] {{ font-weight: 600; }}
        {_verdict_styles(c)}
        QWidget[tone="canvas"] {{ background: {c.base}; }}
    """)


@cache
def _outlines() -> dict[str, str]:
    return dict(json.loads((resources.FOLDER / "icons/outlines.json").read_text(encoding="utf-8")))


class _Outline(QIconEngine):
    """Drawn on demand, so it is sharp at any scale and follows the theme."""

    def __init__(self, name: str, tone: str) -> None:
        super().__init__()
        self.name, self.tone = name, tone

    def clone(self) -> "_Outline":
        return _Outline(self.name, self.tone)

    def paint(self, painter: QPainter, rect: QRect, mode: QIcon.Mode, state: QIcon.State) -> None:
        scale = painter.device().devicePixelRatioF()
        painter.drawPixmap(rect, self.pixmap(rect.size() * scale, mode, state))

    def pixmap(self, size: QSize, mode: QIcon.Mode, state: QIcon.State) -> QPixmap:
        colour = {QIcon.Mode.Disabled: colours().line, QIcon.Mode.Selected: "#ffffff"}.get(mode) or getattr(
            colours(), self.tone
        )
        if not QPixmapCache.find(
            key := f"{self.name} {colour} {size.width()} {size.height()}", pixmap := QPixmap()
        ):
            stroke = f'stroke="{colour}" stroke-width="1.8" stroke-linecap="round"'
            path = f'<path d="{_outlines()[self.name]}" fill="none" stroke-linejoin="round" {stroke}/>'
            (pixmap := QPixmap(size)).fill(Qt.GlobalColor.transparent)
            with QPainter(pixmap) as painter:
                QSvgRenderer(
                    f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">{path}</svg>'.encode()
                ).render(painter)
            QPixmapCache.insert(key, pixmap)
        return pixmap


@cache
def icon(name: str, tone: str = "quiet") -> QIcon:
    return QIcon(_Outline(name, tone))
