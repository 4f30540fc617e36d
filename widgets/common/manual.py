"""The manual, in a window of its own. It is read from the files that ship with the program."""

import html
import re
from functools import cache
from pathlib import Path

from PySide6.QtCore import QSize, Qt, QUrl
from PySide6.QtGui import QImage, QTextDocument
from PySide6.QtWidgets import QLineEdit, QTextBrowser, QWidget

import resources
from widgets.common.basics import button, column, row
from widgets.common.theme import colours

CONTENTS = "index.md"
_MARGINS, _EXCERPT = 90, 160  # pixels; characters
_FINDING = """<h1>About this {severity}</h1><h2>What it means</h2><p>{meaning}</p><h2>What to do</h2><p>{remedy}</p>
<p>Its code is <code>{code}</code>. <a href="findings.md">Verdicts and findings</a> says how it follows the numbers.</p>"""
_FILLERS = frozenset(["a", "an", "the", "how", "do", "i", "to", "what", "is", "of", "my"])


def anchor_of(heading: str) -> str:
    """As code hosts make it, so that one link serves both."""
    return re.sub(r"[^\w\- ]", "", heading.casefold()).replace(" ", "-")


@cache
def page_html(path: Path) -> str:
    """Each heading is an anchor, and so is each code that begins a row of a table."""
    from markdown_it import MarkdownIt

    def anchored(found: re.Match[str]) -> str:
        name = anchor_of(html.unescape(re.sub("<[^>]*>", "", found[2])))
        return f'{found[1]}<a name="{name}">{found[2]}</a>{found[3]}'

    text = MarkdownIt("js-default").render(path.read_text(encoding="utf-8"))
    text = re.sub(r"(<h\d>)(.*?)(</h\d>)", anchored, text)
    text = re.sub(r"(<tr>\s*<td><code>)(\w+)(</code>)", anchored, text)
    return text.replace("<table>", '<table border="1" cellspacing="0" cellpadding="5">')


def found_html(words: str) -> str:
    """The sections that hold all these words, those with one in their heading first."""
    wanted, found = (
        [word for word in re.findall(r"\w+", words.casefold()) if word not in _FILLERS] or [words],
        [],
    )
    for path in sorted(resources.MANUAL.rglob("*.md")):
        _, *parts = re.split(r"(?m)^#+ (.*)$", re.sub(r"(?s)```.*?```", "", path.read_text(encoding="utf-8")))
        for heading, body in zip(parts[::2], parts[1::2], strict=True):
            if all(word in re.sub(r"[ -]", "", f"{parts[0]} {heading} {body}".casefold()) for word in wanted):
                link = f"/{path.relative_to(resources.MANUAL).as_posix()}#{anchor_of(heading)}"
                at = max(body.casefold().find(wanted[0]) - _EXCERPT // 3, 0)
                excerpt = re.sub(r"\]\([^)]*\)|[|`*\[]|--+", " ", body[at : at + _EXCERPT])
                title = " › ".join(dict.fromkeys([parts[0], heading])).replace("`", "")
                entry = f'<p><a href="{html.escape(link)}">{html.escape(title)}</a><br>…{html.escape(excerpt)}…</p>'
                found.append(
                    (
                        -sum(word in f"{parts[0]} {heading}".casefold() for word in wanted),
                        path.parent.name != "jobs",
                        entry,
                    )
                )
    entries = "".join(entry for *_, entry in sorted(found, key=lambda each: each[:2]))
    return f"<h1>Search</h1>{entries or '<p>Nothing was found. Try fewer words.</p>'}"


class ManualWindow(QWidget):
    """`place` is the page that is shown, as in jobs/loop.md#limits."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, Qt.WindowType.Window, windowTitle="Tunewright manual")
        self._places: list[str] = []
        self._heights: list[int] = []  # how far each earlier page was scrolled
        self.text, self.search = QTextBrowser(openLinks=False), QLineEdit(placeholderText="Search the manual")
        self.text.anchorClicked.connect(self._follow)
        self.text.document().setDocumentMargin(18)
        self.search.returnPressed.connect(self._look_up)
        self.back = button("Back", self._go_back)
        self.setLayout(
            layout := column(
                row(self.back, button("Contents", lambda: self.show_place(CONTENTS), "home"), self.search),
                self.text,
            )
        )
        layout.setContentsMargins(8, 8, 8, 8)
        self.resize(self.screen().availableSize().boundedTo(QSize(900, 760)))

    @property
    def place(self) -> str:
        return self._places[-1]

    def show_place(self, place: str) -> None:
        self._heights += [self.text.verticalScrollBar().value()] * bool(self._places)
        self._places.append(place)
        self.back.setEnabled(len(self._places) > 1)
        page, _, anchor = place.partition("#")
        self.text.document().setDefaultStyleSheet(
            f"a {{ color: {colours().accent}; }} p, li {{ line-height: 125%; }} pre, th {{ background: {colours().window}; }}"
            f"table {{ border-collapse: collapse; border-color: {colours().line}; }} th {{ text-align: left; }} h2 {{ margin-top: 22px; }}"
        )
        self.text.setHtml(self._html(page, anchor))
        self.show()
        self.raise_()
        self.text.scrollToAnchor(anchor)

    def _html(self, page: str, anchor: str) -> str:
        if page[0] == "?":
            return found_html(page[1:])
        text = self._with_pictures(resources.MANUAL / page)
        if page == "findings.md" and (
            cells := re.search(rf'<code><a name="{re.escape(anchor)}">(.*?)</tr>', text, re.S)
        ):
            severity, meaning, remedy = re.findall(r"<td>(.*?)</td>", cells[1], re.S)[:3]
            return _FINDING.format(severity=severity, meaning=meaning, remedy=remedy, code=anchor)
        return text

    def _with_pictures(self, path: Path) -> str:
        """Qt would scale them roughly."""
        text, scale = page_html(path), self.devicePixelRatioF()
        for name in re.findall(r'<img src="([^"]+)"', text):
            picture = QImage(str(path.parent / name))
            width = min(picture.width(), self.width() - _MARGINS)
            picture = picture.scaledToWidth(round(width * scale), Qt.TransformationMode.SmoothTransformation)
            self.text.document().addResource(QTextDocument.ResourceType.ImageResource, QUrl(name), picture)
            text = text.replace(
                f'<p><img src="{name}"', f'<p style="line-height: 100%"><img width="{width}" src="{name}"'
            )
        return text

    def _follow(self, link: QUrl) -> None:
        target = QUrl("manual:/" + ("" if self.place[0] == "?" else self.place)).resolved(link)
        if target.scheme() == "manual" and (resources.MANUAL / target.path()[1:]).is_file():
            self.show_place(f"{target.path()[1:]}#{target.fragment()}".rstrip("#"))

    def _look_up(self) -> None:
        if words := self.search.text().strip():
            self.show_place(f"?{words}")

    def _go_back(self) -> None:
        self._places.pop()
        height = self._heights.pop()
        self.show_place(self._places.pop())
        del self._heights[len(self._places) - 1 :]
        self.text.verticalScrollBar().setValue(height)


def show_manual(near: QWidget, place: str) -> None:
    window = near.window()
    (window.findChild(ManualWindow) or ManualWindow(window)).show_place(place)


def show_finding(near: QWidget, code: str) -> None:
    """A plug-in's own codes are not in the manual."""
    is_known = f'name="{code}"' in page_html(resources.MANUAL / "findings.md")
    show_manual(near, f"findings.md#{code if is_known else 'warning'}")
