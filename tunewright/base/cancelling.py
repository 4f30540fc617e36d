"""Stopping work from another thread."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tunewright.base.errors import Cancelled


class CancelFlag:
    """A flag that compiled code can watch."""

    def __init__(self) -> None:
        self.word = ctypes.c_int64(0)
        self._others: list[CancelFlag] = []
        self.progress = 0.0
        self.address = ctypes.addressof(self.word)

    def set(self) -> None:
        self.word.value = 1
        for other in self._others:
            other.set()

    def also_set(self, other: "CancelFlag") -> None:
        self._others.append(other)

    def clear(self) -> None:
        self.word.value = 0

    def is_set(self) -> bool:
        return bool(self.word.value)

    def check(self) -> None:
        if self.is_set():
            raise Cancelled

    @contextmanager
    def passed_to(self, other: "CancelFlag") -> Iterator[None]:
        """Meanwhile, setting this flag sets the other too."""
        self._others = [other]
        try:
            self.check()
            yield
        finally:
            self._others = []

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Let `report_progress` on this thread find the flag."""
        token = _WATCHED.set(self)
        try:
            yield
        finally:
            _WATCHED.reset(token)


_WATCHED: ContextVar[CancelFlag | None] = ContextVar("watched", default=None)


def report_progress(share: float) -> None:
    """For slow work deep inside a call, such as reading a file. Raises if it has been cancelled."""
    if flag := _WATCHED.get():
        flag.progress = share
        flag.check()
