"""Which page of the manual explains what is on the screen."""

from PySide6.QtCore import QObject

from app.frame import Frame
from tunewright.case.edits import table_at
from tunewright.plants.kinds import kind_of
from widgets.common.manual import CONTENTS, show_manual
from widgets.common.tree import START

# By the part of a case that is shown.
PART_PAGES = {
    "Plant": "equations.md",
    "Model": "window.md#model",
    "Controller": "mpc.md",
    "Data": "data.md",
    "Sequences": "window.md#sequences",
    "Variables": "window.md#variables",
    "Measures": "window.md#measures",
    "Runs": "window.md#runs",
}
ENGINE_JOBS = {
    "pid": "loop",
    "ukf": "sensor",
    "tracking": "tracking",
    "fir": "tracking",
    "dpca": "changes",
    "fisher": "changes",
}
ENGINE_JOBS |= {"isope": "setpoints"}


class HelpActions(QObject):
    def __init__(self, window: Frame) -> None:
        super().__init__(window)
        self.window = window

    def show_contents(self) -> None:
        show_manual(self.window, CONTENTS)

    def show_for_page(self) -> None:
        show_manual(self.window, self.place())

    def place(self) -> str:
        if own := getattr(self.window.page, "manual_page", ""):
            return str(own)
        if not (case := self.window.case) or self.window.tree.node == START:
            return CONTENTS
        part, plant = self.window.tree.node.part, table_at(case.content, "plant")
        engine = str(table_at(case.content, "engine").get("name", "irt"))
        if part == "Plant" and plant.get("kind"):
            return "plants.md"
        if part == "Engine":
            return f"{engine}.md" if engine in (*ENGINE_JOBS, "irt", "simplex") else "plugins.md"
        fits = any(
            "data" in table_at(each, "reference") for each in table_at(case.content, "measures").values()
        )
        job = (
            "trials"
            if case.case and case.case.plant and kind_of(case.case.plant).is_real
            else "mpc"
            if "controller" in case.content
            else "fit"
            if fits
            else "controllers"
        )
        return PART_PAGES.get(part) or f"jobs/{ENGINE_JOBS.get(engine, job)}.md" + "#reading-the-result" * (
            part == "Run"
        )
