"""Load polars, which is slow to import, so that any thread may use it."""

import _thread
import sys
import threading
from contextlib import suppress
from functools import cache


@cache
def load_polars() -> None:
    """Call this before importing it, or a module that does.

    On Windows its allocator, mimalloc, crashes the process once the thread that loaded it has ended. So one that lasts does it.
    """
    if sys.platform != "win32" or "polars" in sys.modules:
        return
    is_loaded = threading.Event()

    def load_and_stay() -> None:
        with suppress(Exception):  # the caller's own import will raise it
            import polars  # noqa: F401
        is_loaded.set()
        threading.Event().wait()

    _thread.start_new_thread(load_and_stay, ())
    is_loaded.wait()
