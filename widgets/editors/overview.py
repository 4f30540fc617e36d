"""The case as a whole."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGridLayout, QTabWidget

from tunewright.case.edits import table_at
from tunewright.case.findings import inherited_findings
from tunewright.case.schema import UNNAMED_ENGINE, Case
from widgets.common.basics import button, label, panel, row
from widgets.common.form import Form
from widgets.common.jobs import use_for_button
from widgets.common.page import Page
from widgets.common.verdict import VerdictBanner
from widgets.editors.equation_editor import EquationEditor

_STEPS = ("Plant", "Data", "Sequences", "Variables", "Measures", "Engine")


class OverviewPage(Page):
    title = "Case"
    purpose = "Describe the plant, lay out what happens to it, say what good means, and press Run."
    node_wanted = Signal(str)

    def build(self) -> None:
        self.form = self.bind(Form(Case, self.draft.names, ("name", "description")))
        steps, self.summaries = QGridLayout(), {name: label() for name in _STEPS}
        for i, (name, summary) in enumerate(self.summaries.items()):
            steps.addWidget(button(name, lambda name=name: self.node_wanted.emit(name)), i, 0)  # type: ignore[misc]
            steps.addWidget(summary, i, 1)
        steps.setColumnStretch(1, 1)
        self.source = EquationEditor()
        self.source.edited.connect(lambda text: self.draft.commit(text, "edit the file's text", merges=True))
        self.use = use_for_button(self.use_wanted.emit)
        self.tabs = QTabWidget()
        self.tabs.addTab(
            panel(self.form, label("What it holds", "heading"), steps, row(self.use, None), None), "Overview"
        )
        self.tabs.addTab(panel(self.source), "File text")
        self.tabs.currentChanged.connect(self.refresh)
        self.inherited = VerdictBanner()
        self.forget = button("These no longer apply", lambda: self.draft.put(("inherited",), None))
        self.forget.setToolTip(
            "Every result of this case inherits them, until you drop them or change those values."
        )
        self.body.addWidget(self.inherited)
        self.body.addLayout(row(self.forget, None))
        self.body.addWidget(self.tabs)

    def refresh(self) -> None:
        draft, content = self.draft, self.draft.content
        self.heading.setText(str(content.get("name") or draft.path.stem))
        self.subheading.setText(str(content.get("description") or self.purpose))
        self.form.show_values(content)
        standing = inherited_findings(draft.case) if draft.case else []
        self.inherited.show_findings(standing or None)
        self.forget.setVisible(bool(standing))
        self.tabs.setTabEnabled(0, draft.is_toml)
        if self.tabs.currentIndex():
            self.source.show_text(draft.text, [], [])
        counts = ", ".join(f"{len(draft.names(kind))} {kind}" for kind in ("signals", "parameters", "inputs"))
        listed = [
            [counts] if draft.names("signals") else [],
            draft.names("data"),
            draft.names("sequences"),
            list(table_at(content, "variables")),
            draft.names("measures"),
            [str(table_at(content, "engine").get("name", UNNAMED_ENGINE))],
        ]
        for summary, names in zip(self.summaries.values(), listed, strict=True):
            more = f" and {len(names) - 6} more" if len(names) > 6 else ""
            summary.setText(", ".join(names[:6]) + more or "none")
