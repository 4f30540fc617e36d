"""A run that is under way."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from PySide6.QtWidgets import QLineEdit

from tunewright.base.errors import CaseError
from tunewright.base.questions import Question, Trial
from tunewright.case.schema import Case
from tunewright.engine.asking import proposal_in
from tunewright.engine.logbook import TITLE, settings_text, settings_used
from tunewright.engine.registry import find_engine
from tunewright.engine.steering import Steering
from widgets.common.basics import Notice, button, column, empty, file_to_open, label, panel, row, scrolling
from widgets.common.fields import Field
from widgets.common.grid import Row
from widgets.common.page import Page
from widgets.common.tables import TableView
from widgets.results.deciding.sliders import WeightSliders
from widgets.results.logbook import Logbook, entry_grid

_MOST_SLIDERS = 12  # shown unasked; building many beside a busy worker stalls the window


class LivePage(Page):
    """The engine's questions and switches, a live plant's tags, and weights to move."""

    def build(self) -> None:
        self.steering = Steering()
        self.question: Question | None = None
        self._switches: Any = None
        self.asking, self.switching, self.weighting = column(), column(), column()
        self.tags = TableView()
        self.plant = panel(label("The plant now", "heading"), self.tags)
        parts = column(self.asking, self.switching, self.plant, self.weighting)
        parts.addStretch(1)
        self.body.addWidget(scrolling(panel(parts)))

    def follow(self, name: str, case: Case, steering: Steering) -> None:
        self.steering, self.case = steering, case
        self.heading.setText(f"{name}, under way")
        if find_engine(case.engine_name).searches and len(case.measures) > 1:
            if len(case.measures) > _MOST_SLIDERS:
                self.weighting.addLayout(
                    row(button("Change the weights", partial(self._show_weights, case)), None)
                )
            else:
                self._show_weights(case)
        self.refresh()

    def _show_weights(self, case: Case) -> None:
        empty(self.weighting)
        self.sliders = WeightSliders(case.weights | self.steering.weights)
        self.sliders.released.connect(self.steering.set_weights)
        hint = label("New weights take effect after the present iteration.", "quiet")
        for widget in (label("Weights", "heading"), hint, self.sliders):
            self.weighting.addWidget(widget)

    def refresh(self) -> None:
        self.plant.setVisible(self.steering.tags is not None)
        if self.steering.tags and self.steering.tags is not self.tags.cells.table:
            self.tags.show_table(self.steering.tags)
        if self.steering.question is not self.question:
            self.question = self.steering.question
            empty(self.asking)
            if self.question:
                self._show_question(self.question)
        if (switches := dict(self.steering.switches)) != self._switches:
            self._switches = switches
            empty(self.switching)
            for name, is_on in switches.items():
                made = button(name, partial(self._flip, name, not is_on))
                made.setCheckable(True)
                made.setChecked(is_on)
                self.switching.addLayout(row(made, None))

    def _flip(self, name: str, is_on: bool) -> None:
        self.steering.switches[name] = is_on
        self.refresh()

    def _show_question(self, question: Question) -> None:
        self.asking.addWidget(label(question.text, "heading"))
        if question.trial:
            self._show_settings(question, question.trial)
        elif question.table:
            self.asking.addWidget(view := TableView())
            view.show_table(question.table)
        fields = [Field("name", "Result", is_fixed=True), Field("value", "Value")]
        self.readings = entry_grid(fields, [{"name": name} for name in question.numbers], self.refusal)
        if question.numbers:
            self.asking.addWidget(self.readings)
        if question.trial:
            self.note = QLineEdit(placeholderText="A note on this trial")
            self.asking.addWidget(self.note)
        buttons = [
            button(choice, partial(self._answer, choice), tone="" if i else "primary")
            for i, choice in enumerate(question.choices)
        ]
        if question.takes_file:
            buttons.insert(1, button("Import a file…", self._import))
        self.asking.addLayout(row(*buttons, None))
        if question.trial and question.trial.logbook:
            self.logbook = Logbook(self.case, question.trial.logbook)
            self.logbook.correction_made.connect(
                lambda number, changes: self._send(changes | {"corrects": number})
            )
            self.asking.addWidget(label(TITLE, "heading"))
            self.asking.addWidget(self.logbook)

    def _show_settings(self, question: Question, trial: Trial) -> None:
        assert question.table
        titles = question.table.columns
        keys = ["name", *titles[1:]]
        fields = [Field(key, title, is_fixed=True) for key, title in zip(keys, titles, strict=True)]
        fields.append(Field("used", "Really used, if different"))
        rows = [dict(zip(keys, each, strict=True)) for each in question.table.rows]
        self.settings = entry_grid(fields, rows, self.refusal)
        for earlier in trial.withdrawn:
            self.asking.addWidget(notice := Notice())
            notice.say(f"This trial has changed. It was to be at {settings_text(earlier)}.")
            self.asking.addLayout(row(button("I have already run those", partial(self._use, earlier)), None))
        self.asking.addWidget(self.settings)

    def _use(self, settings: Mapping[str, float]) -> None:
        self.settings.show_rows([each | {"used": settings[each["name"]]} for each in self.settings.rows])

    def _answer(self, choice: str) -> None:
        assert self.question
        rows: list[Row] = self.readings.rows
        if choice == self.question.choices[0] and (
            missing := [each["name"] for each in rows if "value" not in each]
        ):
            self.refusal.say(f"Enter a value for {', '.join(missing)}.")
            return
        self._enter({"choice": choice, "numbers": {each["name"]: each.get("value") for each in rows}})

    def _import(self) -> None:
        if path := file_to_open(self, "The logged cycle", self.draft.path.parent):
            self._enter({"choice": "file", "file": str(path)})

    def _enter(self, answer: dict[str, Any]) -> None:
        if self.question and self.question.trial:
            used = {each["name"]: each["used"] for each in self.settings.rows if "used" in each}
            try:
                settings_used(self.case, proposal_in(self.question), used)
            except CaseError as error:
                self.refusal.say(str(error))
                return
            answer |= {"settings": used, "note": self.note.text().strip()}
        self._send(answer)

    def _send(self, answer: dict[str, Any]) -> None:
        self.refusal.say("")
        if self.steering.question is self.question:  # or a second click would answer the next trial
            self.steering.answer(answer)
