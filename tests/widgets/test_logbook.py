"""The logbook in the window, while a run waits and on a stored run."""

import pytest

from tests.support import example
from tunewright.runs.listing import read_run


def wait_for(user, cycle, after=None):
    user.until(
        lambda: (q := getattr(user.page, "question", None)) and q is not after and f"Cycle {cycle}" in q.text
    )
    user.settle()


def correct(user, row, value):
    def fill(dialog):
        user.fill(dialog.readings, 0, None, value)
        user.click("Correct", dialog)

    user.select(user.page.logbook.view, row, 0)
    user.answer(fill)
    user.click("Correct this trial…")


@pytest.mark.slow
def test_entries_are_noted_and_corrected(open_window, tmp_path):
    user, folder = open_window(example("manual-trials", tmp_path)), tmp_path / "manual-trials.runs/1"
    user.click("Run")
    for cycle, cost in enumerate(("55", "5.4", "53"), 1):
        wait_for(user, cycle)
        user.fill(user.page.readings, 0, None, cost)
        if cycle == 2:
            user.fill(user.page.settings, 0, None, None, None, "1450")
            user.click("Enter")
            assert "outside its bounds" in user.page.refusal.text()
            user.fill(user.page.settings, 0, None, None, None, "145")
            user.type(user.page.note, "wet feed")
        user.click("Enter")
    wait_for(user, 4)
    asked = user.page.question
    correct(user, 1, "56")
    wait_for(user, 4, asked)
    assert user.page.question.table.rows != asked.table.rows
    user.click("I have already run those")
    user.fill(user.page.readings, 0, None, "52")
    user.click("Enter")
    wait_for(user, 5)
    user.click("Stop")
    user.until(lambda: getattr(user.page, "run", None))
    assert user.page.run.result.parameters == {row[0]: row[1] for row in asked.table.rows}

    user.tab("Logbook")
    correct(user, 1, "51")
    user.until(lambda: user.page.run.result.cost == 51)
    second = read_run(folder).logbook[1]
    assert (
        user.page.run.result.parameters == second["settings"] == {"dryer_temperature": 145, "belt_speed": 12}
    )
    assert second["note"] == "wet feed" and [
        each["numbers"]["cost_per_tonne"] for each in second["earlier"]
    ] == [5.4, 56]
