"""The choice of engine, and its settings."""

from contextlib import suppress

from tunewright.base.errors import CaseError
from tunewright.case.schema import UNNAMED_ENGINE
from tunewright.engine.contract import Engine
from tunewright.engine.registry import find_engine, installed_engines
from widgets.common.basics import Choice, column, empty, label, panel, scrolling
from widgets.common.form import Form
from widgets.common.page import Page


class EnginePage(Page):
    title = "Engine"
    purpose = "The method that runs when you press Run. An empty setting takes its default."

    def build(self) -> None:
        self.engines: dict[str, Engine] = {}
        self.choice, self.summary, self.form_area = Choice(), label(), column()
        self.list_engines()
        self.choice.activated.connect(self._choose)
        self.form: Form | None = None
        self.body.addWidget(scrolling(panel(self.choice, self.summary, self.form_area, None)))

    def list_engines(self) -> None:
        """One that cannot be loaded has been reported in the log, and is again if a case names it."""
        self.choice.clear()
        for name in installed_engines():
            with suppress(CaseError):
                self.engines[name] = engine = find_engine(name)
                self.choice.addItem(f"{engine.title} ({name})" if engine.title else name, name)
        self._shown = ""

    def _choose(self) -> None:
        if self.choice.currentData() != self._shown:
            name, engine = self.choice.currentData(), self.engines.get(self.choice.currentData())
            self.draft.parked[self._shown] = present = self.draft.table("engine")
            # What both engines have goes along, such as a limit for safety; the rest waits for the way back.
            fields, old = engine.settings.model_fields if engine else {}, self.engines.get(self._shown)
            shared = {
                key: value
                for key, value in present.items()
                if old
                and key in fields
                and key in old.settings.model_fields
                and fields[key].description == old.settings.model_fields[key].description
            }
            self.draft.put(("engine",), {"name": name} | self.draft.parked.get(name, {}) | shared)

    def refresh(self) -> None:
        settings = self.draft.table("engine")
        name = str(settings.get("name", UNNAMED_ENGINE))
        self.choice.setCurrentIndex(self.choice.findData(name))
        if name != self._shown:
            empty(self.form_area)
            self._shown, engine = name, self.engines.get(name)
            self.summary.setText(engine.summary if engine else "")
            self.form = self.bind(Form(engine.settings, self.draft.names), "engine") if engine else None
            if self.form:
                self.form_area.addWidget(self.form)
        if self.form:
            self.form.show_values(settings)
