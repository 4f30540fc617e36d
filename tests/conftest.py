import os
import threading

import pytest

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ["TUNEWRIGHT_HOME"] = os.devnull  # the user's own plug-ins stay out of the tests


def pytest_configure():
    from app.launch import check_system
    from tunewright import RunError

    try:
        check_system()
    except RunError as error:
        pytest.exit(str(error), 1)


@pytest.fixture
def home(tmp_path_factory, monkeypatch, qapp):
    """Settings, recovery files, the bin and the examples go to a scratch folder."""
    from PySide6.QtCore import QFile, QSettings, QStandardPaths

    from app.launch import make_application

    folder = tmp_path_factory.mktemp("home")
    make_application()
    QSettings.setDefaultFormat(QSettings.Format.IniFormat)
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(folder))
    monkeypatch.setattr(QStandardPaths, "writableLocation", lambda kind: str(folder / kind.name))
    monkeypatch.setattr(QFile, "moveToTrash", lambda _: False)
    return folder


@pytest.fixture
def open_window(home, qtbot):
    """Opens windows, and checks at the end that they left no thread behind."""
    from tools.driver import Driver

    drivers = []

    def make(path=None):
        drivers.append(Driver(path))
        return drivers[-1]

    yield make
    for driver in drivers:
        driver.dispose()
    assert not [thread.name for thread in threading.enumerate() if thread.name.startswith("tunewright")]
