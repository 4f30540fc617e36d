"""What the frozen application leaves out."""

import re
import sys
from pathlib import Path, PurePath

EXCLUDED_MODULES = """
    IPython OpenGL _tkinter cma cmake dask distributed do_mpc fastexcel filterpy hypothesis mypy openpyxl pandas
    _pytest fsspec pip pkg_resources rich tornado pydantic.mypy pytest readline ruptures setuptools tkinter
    fmpy.gui fmpy.webapp fmpy.cswrapper fmpy.fmucontainer fmpy.examples pyqtgraph.examples pyqtgraph.opengl
    PySide6.QtNetwork PySide6.QtQml PySide6.QtQuick PySide6.QtUiTools PySide6.QtSql PySide6.QtDBus
""".split()  # noqa: SIM905

_QT_PLUGINS = re.compile(
    r"(platforms/(lib)?q(xcb|offscreen|windows|wayland[\w-]*)|imageformats/(lib)?q(svg|ico)|iconengines/\w+|styles/\w+"
    r"|platforminputcontexts/libcompose\w+|platformthemes/libqxdgdesktopportal|wayland-(shell|decoration)[\w-]+/[\w-]+)\."
)
_UNUSED = re.compile(
    r"fmpy/(container_fmu|fmucontainer|remoting|cswrapper|c-code)|/(tests|sample_data|datasets/(data|images))/|\.pyi$"
)
_UNUSED_QT = re.compile(r"Qt6(Qml|Quick|Network|Pdf|VirtualKeyboard|Egl|WlShell)|opengl32sw|/translations/")
# Windows 10 and later have these themselves.
_OF_WINDOWS = re.compile(r"(?i)api-ms-win-|ucrtbase|bcryptprimitives|icu(uc|in)?\.dll")
# Of the build machine's libraries, only Python's own needs and X11's small helpers go along.
# The rest, such as the C library, OpenGL and fonts, must be those of the user's machine.
_CARRIED = re.compile(
    r"lib(python|ssl|crypto|sqlite3|ffi|bz2|lzma|uuid|mpdec|expat|zstd"
    r"|xcb-(cursor|icccm|image|keysyms|render-util|shape|util|xkb)|xkbcommon)[.\d-]"
)


def is_system_library(source: str) -> bool:
    return sys.platform == "linux" and "site-packages" not in source and Path(source).name.startswith("lib")


def is_wanted(name: str, source: str) -> bool:
    """`name` is the place in the application, and `source` where the file comes from."""
    place = PurePath(name).as_posix()
    if "PySide6" in place and "/plugins/" in place:
        return bool(_QT_PLUGINS.search(place))
    if _OF_WINDOWS.match(PurePath(name).name):
        return False
    if _UNUSED_QT.search(place) or _UNUSED.search(place):
        return False
    return bool(_CARRIED.match(Path(source).name)) or not (
        Path(source).is_absolute() and is_system_library(source)
    )
