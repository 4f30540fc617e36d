"""The band across the window while a live plant is in trouble, or has been left changed."""

from pathlib import Path

from PySide6.QtWidgets import QWidget

from app.jobs import Job
from app.open_case import OpenCase
from tunewright.base.cancelling import CancelFlag
from tunewright.plants.interface import Access
from tunewright.plants.kinds import kind_of
from tunewright.plants.opcua.ledger import changes_text, ledger_paths
from tunewright.runs.listing import runs_folder
from widgets.common.background import Background
from widgets.common.basics import Notice, ask, button, row
from widgets.common.consent import has_passwords


class PlantAlarm(QWidget):
    def __init__(self) -> None:
        super().__init__(visible=False)
        self._case: OpenCase | None = None
        self.text, self.restore = Notice(), button("Restore the plant…", self._restore, tone="primary")
        self.restorer = Background(self)
        self.restorer.done.connect(lambda _: self._finish("The plant has its original values back."))
        self.restorer.failed.connect(lambda error: self._finish(str(error)))
        self.setLayout(layout := row(self.text, self.restore))
        layout.setStretch(0, 1)
        layout.setContentsMargins(6, 4, 6, 0)

    def _ledger(self, case: OpenCase) -> list[Path]:
        (beside, in_a_run), runs = ledger_paths(case.path, Path()), runs_folder(case.path)
        return [beside, *sorted(runs.glob(f"*/{in_a_run.name}"), key=lambda path: -path.stat().st_mtime)]

    def show_state(self, case: OpenCase | None, jobs: list[Job]) -> None:
        """The alarms of all the runs under way; or else what a run of this case has left."""
        self._case, alarms = (
            case,
            [f"{job.path.stem}: {job.steering.alarm}" for job in jobs if job.steering.alarm],
        )
        is_idle = case is not None and all(job.path != case.path for job in jobs)
        left = changes_text(self._ledger(case)) if case and is_idle and not alarms else ""
        self.text.say(
            text := "Putting the values back…" if self.restorer.is_busy else "\n".join(alarms) or left
        )
        self.restore.setVisible(bool(left) and not self.restorer.is_busy)
        self.setVisible(bool(text))

    def _restore(self) -> None:
        if (
            not self._case
            or not self._case.case
            or not (plant := self._case.case.plant)
            or not kind_of(plant).is_live
        ):
            ask(self, "This case no longer describes that plant. Set the values by hand.")
            return
        ledger = self._ledger(self._case)
        question = f"{changes_text(ledger)}\n\nWrite them to {plant.address}? One that someone else has changed since is left alone."
        if ask(self, question, "Restore", "Cancel") == "Restore" and has_passwords(self, [plant]):

            def restore(_: CancelFlag) -> None:
                kind_of(plant).restore(plant, Access(is_armed=True, ledger=ledger))

            self.restorer.start(restore)
            self.show_state(self._case, [])

    def _finish(self, outcome: str) -> None:
        self.show_state(self._case, [])
        ask(self, outcome)
