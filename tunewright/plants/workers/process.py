"""Processes that host foreign code, and can be killed and replaced."""

import contextlib
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import Cancelled, RunError
from tunewright.plants.workers.serving import kill_tree

HELPER_FLAG = "--helper-process"
_OUTPUT_KEPT = 3000  # bytes
_LEAK = 500_000_000  # bytes that a worker may grow by before it is replaced
_guardian_lock = threading.Lock()


def _start(role: str, **streams: Any) -> "subprocess.Popen[bytes]":
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(
            filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")])
        )
    }
    command = [
        sys.executable,
        *(
            [HELPER_FLAG]
            if getattr(sys, "frozen", False)
            else ["-P", "-m", "tunewright.plants.workers.serving"]
        ),
        role,
    ]
    no_console = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    return subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        env=environment,
        start_new_session=True,
        creationflags=no_console,
        **streams,
    )


@cache
def _guardian() -> "subprocess.Popen[bytes]":
    return _start("guard", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _tell_guardian(sign: str, item: object) -> None:
    with _guardian_lock, contextlib.suppress(OSError):
        pipe: Any = _guardian().stdin
        pipe.write(f"{sign}{item}\n".encode())
        pipe.flush()


class Scratch:
    """A temporary folder that goes even if the application is killed."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="tunewright-"))
        _tell_guardian("+", self.path)

    def close(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        _tell_guardian("-", self.path)


class Worker:
    """Hosts `make(*arguments)`. A failed call raises RunError: the cause, then what the code printed."""

    def __init__(
        self, cancel: CancelFlag, timeout: float | None, make: Callable[..., Any], *arguments: Any
    ) -> None:
        self.cancel, self.timeout, self.is_alive = cancel, timeout, True
        self._scratch = Scratch()
        self._output = (self._scratch.path / "output").open("a+b", buffering=0)
        self._process = _start("work", stdout=subprocess.PIPE, stderr=self._output, cwd=self._scratch.path)
        _tell_guardian("+", self._process.pid)
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._listener = threading.Thread(target=self._listen, name="tunewright-worker", daemon=True)
        self._listener.start()
        self._first_size = 0
        try:
            self._ask(make, arguments, timeout and timeout + 60)  # starting up is not the simulator's time
        except BaseException:
            self.close()
            raise

    def _listen(self) -> None:
        with contextlib.suppress(Exception):
            while True:
                self._answers.put(pickle.load(self._process.stdout))  # type: ignore[arg-type]

    def call(self, method: str, *arguments: Any) -> Any:
        return self._ask(method, arguments, self.timeout)

    def _ask(self, name: Any, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        self._output.truncate(0)
        self._output.seek(
            0
        )  # on Windows the worker writes where this shared pointer stands, and NULs would fill the gap
        pipe: Any = self._process.stdin
        with contextlib.suppress(OSError):  # a worker that has died is reported below
            pipe.write(pickle.dumps((name, arguments), pickle.HIGHEST_PROTOCOL))
            pipe.flush()
        began = time.monotonic()
        while True:
            with contextlib.suppress(queue.Empty):
                is_sound, answer = self._answers.get(timeout=0.02)
                if is_sound:
                    return answer
                raise RunError(answer + self._printed())
            if self.cancel.is_set():
                self.close()
                raise Cancelled
            if (status := self._process.poll()) is not None or (
                timeout and time.monotonic() - began > timeout
            ):
                cause = (
                    f"it took longer than the timeout of {timeout:g} s"
                    if status is None
                    else f"it crashed with status {status}"
                )
                cause += self._printed()
                self.close()
                raise RunError(cause)

    def _printed(self) -> str:
        self._output.seek(max(0, self._output.seek(0, os.SEEK_END) - _OUTPUT_KEPT))
        return ("\n" + self._output.read().decode(errors="replace")).rstrip()

    def is_leaking(self) -> bool:
        try:
            size = psutil.Process(self._process.pid).memory_info().rss
        except psutil.Error:
            return True
        self._first_size = self._first_size or size
        return bool(size > self._first_size + _LEAK)

    def close(self) -> None:
        if not self.is_alive:
            return
        self.is_alive = False
        kill_tree(self._process.pid)
        self._process.wait()
        _tell_guardian("-", self._process.pid)
        self._listener.join(2)
        for stream in (
            self._process.stdin,
            self._output,
            None if self._listener.is_alive() else self._process.stdout,
        ):
            with contextlib.suppress(OSError):
                stream and stream.close()
        self._scratch.close()
