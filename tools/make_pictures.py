"""Regenerate docs/pictures by working the window through the tutorials.

QT_QPA_PLATFORM=offscreen python -m tools.make_pictures
"""

import os
import tempfile
from pathlib import Path

from PySide6.QtGui import QImage

import resources
from app.launch import make_application
from tools.driver import Driver

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
TANK = """der(level) = (inflow - outflow)/4
outflow = tf(delay(valve, 0.5), [1], [1, 1])
valve = pid(level_sp, level, kp=-Kp, ti=Ti)"""


def keep(user: Driver, name: str) -> None:
    user.picture(path := PICTURES / f"{name}.png")
    QImage(str(path)).convertToFormat(QImage.Format.Format_RGB16).save(str(path))  # a third of the size


def first_case(folder: Path) -> None:
    user = Driver(folder)
    user.answer("surge tank")
    user.click("New case")
    plant = user.page
    user.choose(plant.form.editors["time_unit"], "min")
    user.type(plant.form.editors["sample_time"], "0.1")
    user.type(plant.editor, TANK)
    user.until(lambda: plant.editor.error_line)
    keep(user, "equations")
    user.pick("Add as input", "inflow")
    user.pick("Add as input", "level_sp")
    user.pick("Add as parameter", "All of them")
    user.tab("Parameters")
    for row, value in enumerate(("0.3", "10")):
        user.fill(plant.grids["parameters"], row, None, value)
        user.select(plant.grids["parameters"], row, 3)
    user.tab("Signals")
    for row, unit in enumerate(("m", "m3/min", "m3/min")):
        user.fill(plant.signals, row, None, None, None, unit)
    blocks = user.go("Sequences").blocks
    for row, (kind, *cells) in enumerate(
        (("wait", None, None, "5"), ("set", "inflow", "1"), ("wait", None, None, "80"))
    ):
        user.pick("Add block", kind)
        user.fill(blocks, row, None, *cells)
    keep(user, "sequence")
    table = user.go("Variables").table
    user.fill(table, 0, None, None, "0.05", "10")
    user.fill(table, 1, None, None, "1", "100")
    table = user.go("Measures").table
    user.fill(table, 0, "level_error", "iae", "level", "level_sp")
    user.fill(table, 1, "valve_wear", "travel", "valve", None, "5")
    keep(user, "measures")
    user.run()
    keep(user, "result")
    user.dispose()


def step_test(folder: Path) -> None:
    user = Driver(folder)
    user.answer(resources.FOLDER / "examples/data/column-step-test-simulated.csv")
    user.window.commands["step_test"].trigger()
    user.settle()
    for row, column in enumerate((1, 1, 2, 2)):
        if not user.page.signals.rows[row].get(("input", "output")[column - 1]):
            user.select(user.page.signals, row, column)
    keep(user, "step-signals")
    user.click("Fit a model")
    keep(user, "step-fit")
    user.click("Next")
    user.click("Tune the loops")
    user.until(lambda: getattr(user.page, "decider", None))
    user.settle()
    user.page.decider.sliders.sliders["reflux movement"].setValue(25)
    user.until(lambda: user.page.decider.decision.current.weights["reflux movement"] > 1)
    keep(user, "decide")
    user.click("Accept and apply")
    user.tab("DCS settings")
    for row in range(2):
        user.fill(user.page.dcs.spans, row, None, "150", "100")
    keep(user, "step-settings")
    user.dispose()


def one_loop(folder: Path) -> None:
    user = Driver(folder)
    user.answer(resources.FOLDER / "examples/data/heater-loop-simulated.csv")
    user.click("Tune a loop from a log…")
    keep(user, "loop-log")
    user.tab("3 Controller")
    user.choose(user.page.controller.editor("system"), "DeltaV, standard")
    user.type(user.page.controller.editor("pv_span"), "150")
    user.tab("4 Settings")
    keep(user, "loop-settings")
    user.dispose()


def jobs(folder: Path) -> None:
    resources.copy_examples(folder)
    worked = {"fit": "oven-calibration", "sensor": "reactor-soft-sensor", "tracking": "economizer-tracking"}
    for job, example in (worked | {"changes": "fault-finding", "setpoints": "rto-boiler"}).items():
        (user := Driver(folder / f"{example}.toml")).run()
        keep(user, f"job-{job}")
        user.dispose()
    user = Driver(folder / "district-heating.toml")
    user.go("Controller")
    user.click("Simulate")
    keep(user, "job-mpc")
    user.window.open_path(folder / "heater-loop.toml")
    user.go("Data")
    keep(user, "reading")
    user.dispose()
    trials(folder)


def trials(folder: Path) -> None:
    user = Driver(folder / "manual-trials.toml")
    user.click("Run")
    for number, outcome in enumerate(("41.2", "39.8", "42.5", ""), 1):
        user.until(
            lambda number=number: (
                f"Cycle {number}" in getattr(getattr(user.page, "question", None), "text", "")
            )
        )
        user.settle()
        if outcome:
            user.fill(user.page.readings, 0, None, outcome)
            user.click("Enter")
    keep(user, "job-trials")
    user.dispose()


def front_page() -> None:
    user = Driver()
    user.run()
    keep(user, "workbench")
    user.dispose()


def main() -> None:
    PICTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as home:
        os.environ["HOME"] = home
        make_application()
        for tutorial in (first_case, one_loop, step_test, jobs):
            (folder := Path(home, tutorial.__name__)).mkdir()
            tutorial(folder)
        front_page()


if __name__ == "__main__":
    main()
