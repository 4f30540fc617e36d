"""What the pages that edit a case have in common."""

from collections.abc import Callable, Sequence
from typing import ClassVar

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from tunewright.base.errors import Key
from widgets.common.basics import Notice, column, label
from widgets.common.draft import Draft
from widgets.common.fields import Field
from widgets.common.form import Form
from widgets.common.grid import Grid, Row


class Page(QWidget):
    """Made for one draft. A subclass fills `body` in `build`, and shows the draft in `refresh`."""

    title: ClassVar[str] = ""
    purpose: ClassVar[str] = ""
    has_own_trends: ClassVar[bool] = False  # so no simulation is previewed beside it
    charts_ready = Signal(object, str)  # for the trend area, with a title
    use_wanted = Signal(str)  # a job, for the model of this case

    def __init__(self, draft: Draft) -> None:
        super().__init__()
        self.draft = draft
        self.refusal = Notice()
        self.heading = label(self.title, "title")
        self.subheading = label(self.purpose, "quiet")
        self.body = column()
        self.setLayout(layout := column(self.heading, self.subheading, self.body, self.refusal))
        layout.setContentsMargins(10, 8, 4, 4)
        layout.setStretch(2, 1)
        self.subheading.setVisible(bool(self.purpose))
        self.build()
        draft.changed.connect(self.refresh)
        draft.checked.connect(self.refresh)
        self.refresh()

    def build(self) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        raise NotImplementedError

    def fault(self, *key: str) -> Key:
        """The rest of the error's place, if that begins with `key`."""
        error = self.draft.error
        return error.key[len(key) :] if error and error.key[: len(key)] == key else ()

    def grid(
        self,
        fields: Sequence[Field],
        take: Callable[[list[Row]], None],
        new_row_hint: str = "",
        named: bool = True,
    ) -> Grid:
        grid = Grid(fields, self.draft.names, new_row_hint, named)
        grid.edited.connect(take)
        grid.refused.connect(self.refusal.say)
        return grid

    def bind(self, form: Form, *key: str) -> Form:
        """Let a form edit the table at `key`."""
        form.edited.connect(lambda name, value: self.draft.put((*key, name), value))
        form.refused.connect(self.refusal.say)
        return form
