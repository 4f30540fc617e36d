"""End a run in good order on every way out that can be caught."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_CONSOLE_CLOSES = 2  # Windows' CTRL_CLOSE_EVENT; those of logging off and shutting down follow it


@contextmanager
def calling_on_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Meanwhile Ctrl+C, a polite kill, or the closing of the terminal calls `stop`, and ends nothing by itself.

    A signal that is ignored, as under nohup, stays so. Only the main thread can catch any.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _NAMES if is_main and hasattr(signal, name)]
    before = {
        each: signal.signal(each, lambda *_: stop())
        for each in numbers
        if signal.getsignal(each) not in (signal.SIG_IGN, None)
    }
    try:
        with _holding_console(stop):
            yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


@contextmanager
def _holding_console(stop: Callable[[], object]) -> Iterator[None]:
    """Windows ends the process as soon as its handler returns, or after about five seconds."""
    if sys.platform != "win32":
        yield
        return
    has_ended = threading.Event()

    def handle(event: int) -> bool:
        if event >= _CONSOLE_CLOSES:
            stop()
            has_ended.wait()
        return event >= _CONSOLE_CLOSES

    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handle)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        has_ended.set()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
