"""The jobs that the start page offers, and that any model can be used for."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QMenu, QPushButton

from widgets.common.basics import button, tip

# By key: the title, and what it takes and gives.
JOBS = {
    "loop": ("Tune a loop from a log", "From a logged test to PID settings for your control system."),
    "fit": ("Fit a model to data", "Find a model's parameters from a log, with how sure they are."),
    "controllers": ("Tune controllers on a model", "Tune one or several PID loops together."),
    "mpc": ("Design an MPC", "A predictive controller that keeps to your limits."),
    "sensor": ("Build a soft sensor", "Estimate what is not measured from what is."),
    "tracking": ("Keep a model true to the plant", "Let parameters such as fouling follow the measurements."),
    "changes": ("Find changes in a history", "See when the plant began to behave differently."),
    "setpoints": ("Find the best set-points", "On the model, or step by step on the real plant."),
    "trials": ("Tune by trials", "No model needed: you make each trial, and enter how it went."),
}


def use_for_button(start: Callable[[str], None]) -> QPushButton:
    made = button("Use for…", lambda: None)
    made.setToolTip("Make a new case that takes its model from this one.")
    made.setMenu(menu := QMenu(made, toolTipsVisible=True))
    for key, (title, hint) in JOBS.items():
        menu.addAction(title, partial(start, key)).setToolTip(tip(hint))
    return made
