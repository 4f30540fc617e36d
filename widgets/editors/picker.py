"""Browse and filter the variables of an FMU or a server, and tick those that the case uses."""

from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QDialog, QLineEdit, QWidget

from tunewright.base.errors import CaseError
from tunewright.base.sections import validate
from tunewright.case.edits import table_at
from tunewright.case.names import name_for
from tunewright.data.connection import Connection
from tunewright.plants.interface import Offered
from widgets.common.background import Background
from widgets.common.basics import Notice, ask, button, column, label, row
from widgets.common.consent import has_passwords
from widgets.common.fields import Field
from widgets.common.grid import Grid, Row
from widgets.common.wording import error_text

ROLES = {"parameters": "Parameter", "inputs": "Input", "outputs": "Signal"}
_MOST_SHOWN = 2000


class VariablePicker(QDialog):
    """`chosen` maps an address to its name in the case and its role there."""

    def __init__(
        self,
        parent: QWidget,
        fetch: Callable[[], list[Offered]],
        chosen: Mapping[str, tuple[str, str]],
        roles: tuple[str, ...],
    ) -> None:
        super().__init__(parent, windowTitle="Choose variables")
        self.chosen, self.roles, self.offered = dict(chosen), roles, dict[str, Offered]()
        self.filter, self.status, self.notice = (
            QLineEdit(placeholderText="Filter", clearButtonEnabled=True),
            label("Reading…", "quiet"),
            Notice(),
        )
        self.filter.textChanged.connect(self._list)
        fixed = [
            Field(key, key.capitalize(), is_fixed=True) for key in ("name", "unit", "value", "description")
        ]
        self.table = Grid(
            [fixed[0], *(Field(role, ROLES[role], (bool,)) for role in roles), *fixed[1:]],
            lambda _: [],
            named=False,
        )
        self.table.edited.connect(self._tick)
        self.reader = Background(self)
        self.reader.done.connect(self._take)
        self.reader.failed.connect(lambda error: self.notice.say(str(error)))
        self.reader.start(lambda _: fetch())
        buttons = row(
            self.status, None, button("OK", self.accept, tone="primary"), button("Cancel", self.reject)
        )
        self.setLayout(layout := column(self.filter, self.table, self.notice, buttons))
        layout.setContentsMargins(10, 10, 10, 10)
        self.resize(760, 520)

    def _take(self, offered: list[Offered]) -> None:
        self.offered = {each.address: each for each in offered}
        self._list()

    def _list(self) -> None:
        wanted = self.filter.text().casefold()
        found = [
            each
            for each in self.offered.values()
            if wanted in f"{each.name} {each.description} {each.unit}".casefold()
        ]
        self.status.setText(
            f"{len(found)} variables" + f"; the first {_MOST_SHOWN} are shown" * (len(found) > _MOST_SHOWN)
        )
        self.table.show_rows(
            [
                each._asdict() | {self.chosen.get(each.address, ("", ""))[1]: True}
                for each in found[:_MOST_SHOWN]
            ]
        )

    def _tick(self, rows: list[Row]) -> None:
        for each in rows:
            name, was = self.chosen.pop(each["address"], ("", ""))
            if each["address"] and (
                ticked := sorted(
                    (role for role in self.roles if each.get(role)), key=lambda role: role == was
                )
            ):
                taken = {other for other, _ in self.chosen.values()}
                self.chosen[each["address"]] = (name or name_for(each["name"], taken), ticked[0])
        self._list()


def nodes_in(table: Mapping[str, Any]) -> dict[str, str]:
    """By name, those of a plant or of a data set."""
    tags = table_at(dict(table), "tags")
    return {name: str(tag.get("address") if isinstance(tag, dict) else tag) for name, tag in tags.items()}


def server_in(parent: QWidget, table: Mapping[str, Any]) -> Connection | None:
    """With its password asked for. None, after saying why, if there is none to connect to."""
    try:
        settings = validate(Connection, {key: table[key] for key in Connection.model_fields if key in table})
    except CaseError as error:
        ask(parent, error_text(error, {}))
        return None
    if not settings.address:
        ask(parent, "Enter the server's address first.")
    return settings if settings.address and has_passwords(parent, [settings]) else None


def server_browser(
    parent: QWidget, table: Mapping[str, Any], folder: Path
) -> Callable[[], list[Offered]] | None:
    """For the server that a table of the case names; None if it names none, or the user gives no password."""
    if not (settings := server_in(parent, table)):
        return None

    def browse() -> list[Offered]:
        from tunewright.plants.opcua import browsing
        from tunewright.plants.opcua.link import Link

        with closing(Link(settings, folder, {})) as link:
            return browsing.browse(link, nodes_in(table).values())

    return browse
