"""A log on its way from one page or case to another."""

from pathlib import Path
from typing import NamedTuple

from tunewright.base.sections import validate
from tunewright.case.edits import Content
from tunewright.case.schema import relative_path
from tunewright.data.source import Source


class LogFile(NamedTuple):
    path: Path
    keys: Content  # the user's corrections of how it is read

    @classmethod
    def of(cls, source: Source, folder: Path) -> "LogFile":
        return cls(folder / source.file, source.for_another_case())

    @property
    def source(self) -> Source:
        return validate(Source, self.table(self.path.parent))

    def table(self, folder: Path) -> Content:
        """For a case in this folder."""
        return {"file": relative_path(self.path, folder)} | self.keys
