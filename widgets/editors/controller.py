"""The optional parts of a plant: its model, and its model predictive controller."""

from typing import Any

from PySide6.QtWidgets import QCheckBox

from tunewright.case.controller import Controller
from widgets.common.basics import panel, scrolling
from widgets.common.form import Form
from widgets.common.page import Page
from widgets.editors.plant import PlantPage


class ModelPage(PlantPage):
    title = "Model"
    purpose = "What an MPC, an estimator or ISOPE believes, where that differs from the plant."
    role = "model"

    def build(self) -> None:
        self.has_one = QCheckBox("This case has a model of its own")
        self.has_one.clicked.connect(self._switch)
        self.body.addWidget(self.has_one)
        super().build()

    def _switch(self, is_on: bool) -> None:
        plant = self.draft.table("plant")
        like = {
            key: plant[key]
            for key in ("equations", "parameters", "inputs", "start", "start_at")
            if key in plant
        }
        self.draft.put(("model",), {"equations": ""} | like if is_on else None)

    def refresh(self) -> None:
        self.has_one.setChecked(is_on := "model" in self.draft.content)
        for widget in (self.form, self.tabs, self.take):
            widget.setEnabled(is_on)
        super().refresh()


class ControllerPage(Page):
    title = "Controller"
    purpose = (
        "A model predictive controller. To tune one of its numbers, enter a parameter's name in its place."
    )

    def build(self) -> None:
        self.has_one = QCheckBox("Close the loop with an MPC")
        self.has_one.clicked.connect(
            lambda is_on: self.draft.put(("controller",), {"kind": "mpc"} if is_on else None)
        )
        self.form = Form(Controller, self.draft.names, set(Controller.model_fields) - {"kind"})
        self.form.edited.connect(self._take)
        self.form.refused.connect(self.refusal.say)
        self.body.addWidget(self.has_one)
        self.body.addWidget(scrolling(panel(self.form, None)))

    def _take(self, key: str, value: Any) -> None:
        """An input that is newly moved gets a sound weight, where the file's default of 0 would let it cycle."""
        if key == "manipulate" and value:
            known = self.draft.table("controller", key)
            value = {
                name: row if name in known else {"move_weight": "auto"} | row for name, row in value.items()
            }
        self.draft.put(("controller", key), value)

    def refresh(self) -> None:
        self.has_one.setChecked(is_on := "controller" in self.draft.content)
        self.form.setVisible(is_on)
        self.form.show_values(self.draft.table("controller"))
