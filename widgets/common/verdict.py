"""The verdict and the findings, shown above whatever they are about."""

import html
from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QFrame, QScrollArea, QToolButton, QWidget

from tunewright.base.findings import HEADLINES, Finding, verdict_of, verdict_text, worst_first
from widgets.common.basics import column, label, row
from widgets.common.manual import show_finding
from widgets.common.theme import colours
from widgets.common.wording import plain_text

_TONES = {"good": "good", "caution": "warning", "refused": "danger"}
_PADDING = 12
_TALLEST = 190  # pixels; more findings scroll, so that they never push the result off the page


class VerdictBanner(QScrollArea):
    """Notes are folded away. A table beside or beneath it takes its findings to the clipboard."""

    def __init__(self) -> None:
        super().__init__(widgetResizable=True, frameShape=QFrame.Shape.NoFrame, accessibleName="Verdict")
        self.findings: Sequence[Finding] = []
        self.headline, self.details = label(tone="verdict"), label()
        self.details.setTextFormat(Qt.TextFormat.RichText)
        self.details.setTextInteractionFlags(Qt.TextInteractionFlag.TextBrowserInteraction)
        self.details.linkActivated.connect(lambda place: show_finding(self, self.findings[int(place)].code))
        self._lines: list[str] = []
        self.notes = QToolButton(checkable=True, autoRaise=True)
        self.notes.toggled.connect(self._list)
        self._box = QFrame()
        self._box.setLayout(layout := column(top := row(self.headline, self.notes), self.details))
        top.setStretch(0, 1)
        layout.setContentsMargins(9, 5, 4, 5)
        layout.setSpacing(3)
        self.setWidget(self._box)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.hide()

    def text(self) -> str:
        return "\n".join([self.headline.text(), *self._lines])

    def show_findings(self, findings: Sequence[Finding] | None) -> None:
        """None hides it: there is no result to judge."""
        self.setVisible(findings is not None)
        if self.headline.text() and self.findings == (findings or []):
            return
        self.findings = list(findings or [])
        verdict = verdict_of(self.findings)
        self.headline.setText(HEADLINES[verdict])
        for widget in (self._box, self.headline):
            widget.setProperty("verdict", _TONES[verdict])
            widget.style().unpolish(widget)
            widget.style().polish(widget)
        count = sum(finding.severity == "note" for finding in self.findings)
        self.notes.setText(f"{count} note{'s' * (count > 1)}")
        self.notes.setVisible(count > 0)
        self._list()

    def _list(self) -> None:
        self.notes.setArrowType(Qt.ArrowType.DownArrow if self.notes.isChecked() else Qt.ArrowType.RightArrow)
        self.notes.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        shown = [
            each for each in worst_first(self.findings) if each.severity != "note" or self.notes.isChecked()
        ]
        self._lines = [plain_text(f"• {each.message} {each.remedy}") for each in shown]
        links = (
            f'<a href="{self.findings.index(each)}" style="color: {colours().accent}">Explain</a>'
            for each in shown
        )
        self.details.setText(
            "<br>".join(f"{html.escape(line)} {link}" for line, link in zip(self._lines, links, strict=True))
        )
        self.details.setVisible(bool(shown))
        self._fit()

    def _fit(self) -> None:
        layout = self._box.layout()
        assert layout is not None
        layout.invalidate()
        # A layout whose widgets are yet to be shown has no height for a width.
        needed = max(
            layout.totalHeightForWidth(self.width()), self.headline.fontMetrics().height() + _PADDING
        )
        self.setFixedHeight(min(_TALLEST, needed + 2))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()


def verdict_for_clipboard(widget: QWidget) -> str:
    """The text of the nearest banner around a widget, unless its verdict is good."""
    around: QWidget | None = widget
    while around := around.parentWidget() if around else None:
        for child in around.children():
            if isinstance(child, VerdictBanner):
                return "" if verdict_of(child.findings) == "good" else verdict_text(child.findings)
    return ""
