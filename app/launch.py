"""Start the window, or say in plain words why it cannot start."""

import ctypes
import gc
import os
import sys
import threading
import time
import traceback
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from tunewright.base.errors import RunError

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

    from app.window import MainWindow

_COLLECTIONS_DUE = 60  # of the younger generations, at two a second

QT_LIBRARIES = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libfontconfig.so.1": "libfontconfig1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libxkbcommon.so.0": "libxkbcommon0",
}
X11_LIBRARIES = {
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-shape.so.0": "libxcb-shape0",
}


def check_system() -> None:
    """Qt aborts the process when it lacks these, so they are looked for first."""
    if sys.platform != "linux":
        return
    platform = os.environ.get("QT_QPA_PLATFORM") or (
        "wayland" if os.environ.get("WAYLAND_DISPLAY") else "xcb"
    )
    missing = []
    for library, package in (QT_LIBRARIES | (X11_LIBRARIES if platform == "xcb" else {})).items():
        try:
            ctypes.CDLL(library)
        except OSError:
            missing.append(package)
    if missing:
        install = f"sudo apt install {' '.join(missing)}"
        raise RunError(f"The window needs system libraries that are missing. On Debian or Ubuntu: {install}")
    if platform == "xcb" and not _has_x_display():
        raise RunError(
            "There is no display to open the window on. Start it from a desktop, or connect with ssh -X. "
            "Commands such as 'tunewright run CASE' need no display."
        )


def _has_x_display() -> bool:
    if not os.environ.get("DISPLAY"):
        return False
    xcb = ctypes.CDLL("libxcb.so.1")
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    # Left open on purpose: an X server with no other client resets when its last one leaves.
    return not xcb.xcb_connection_has_error(connection)


def make_application() -> "QApplication":
    from PySide6.QtCore import QTimer
    from PySide6.QtWidgets import QApplication

    application = QApplication.instance() or QApplication(["tunewright"])
    assert isinstance(application, QApplication)
    application.setOrganizationName("Tunewright")
    application.setApplicationName("Tunewright")
    application.setDesktopFileName("tunewright")
    if gc.isenabled():
        # Left alone, Python collects on whichever thread is running, and Qt objects must die on this one.
        gc.disable()
        collector = QTimer(application, interval=500)
        collector.timeout.connect(_collect_garbage)
        collector.start()
        sys.setswitchinterval(0.0001)  # every call from Qt into Python waits this long for a busy worker
    return application


def _collect_garbage() -> None:
    """The oldest generation is slow to go through, so it is left for when no run is under way."""
    is_due = gc.get_count()[2] > _COLLECTIONS_DUE and threading.active_count() == 1
    gc.collect(2 if is_due else 1)


def report_unexpected(window: "MainWindow", error: BaseException) -> None:
    from app.open_case import own_folder
    from widgets.common.basics import ask

    details = "".join(traceback.format_exception(error))
    try:
        for case in window.workspace.cases.values():
            case.back_up()
        with (log := own_folder("logs") / "errors.log").open("a", encoding="utf-8") as file:
            file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')}\n{details}\n")
        where = f"The details are in {log}."
    except (OSError, ValueError):
        where = "The details could not be written to the log file."
    window.log(f"Unexpected error: {error!r}. {where}", True)
    if not window.property("is_reporting"):  # an error that repeats must not pile dialogs up
        window.setProperty("is_reporting", True)
        ask(
            window,
            f"Something went wrong inside Tunewright. Your edits are still here.\n\n{where}",
            details=details,
        )
        window.setProperty("is_reporting", False)


def make_window(path: Path | None) -> "MainWindow":
    import resources
    from app.file_actions import examples_folder
    from app.open_case import recovery_copies
    from app.window import MainWindow

    window = MainWindow()
    window.show()
    path = path or next((path for path in recovery_copies() if path.is_file()), None)
    window.perform(
        lambda: window.open_path(path or examples_folder() / resources.FIRST_EXAMPLE, shows_start=not path)
    )
    return window


def open_window(path: Path | None) -> int:
    from tunewright.runs.signals import calling_on_signals

    check_system()
    application = make_application()
    window = make_window(path)

    def report(_: type[BaseException], error: BaseException, __: TracebackType | None) -> None:
        report_unexpected(window, error)

    sys.excepthook = report
    window.plugins.ask_about_new()
    # Python runs a signal's handler at the garbage collector's next tick, and the event loop then ends.
    application.commitDataRequest.connect(lambda _: window.jobs.close())  # Windows is logging off
    with calling_on_signals(application.exit):
        status = application.exec()
        if window.isVisible():
            window.shut_down(is_attended=False)
    return status
