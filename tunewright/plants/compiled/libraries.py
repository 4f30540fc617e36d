"""The solvers that CasADi keeps in libraries of their own, and loads by name."""

import ctypes
import sys
from contextlib import suppress
from pathlib import Path

import casadi as ca

# The packages carry these, and whatever they link to.
CASADI_PLUGINS = (
    "integrator_cvodes",
    "conic_daqp",
    "conic_qrqp",
    "linsol_qr",
    "linsol_csparse",
    "linsol_ldl",
)


def preload_plugins() -> None:
    """On Windows, CasADi finds no library in a folder whose name is not ASCII, unless it is loaded already."""
    if sys.platform == "win32":
        for name in CASADI_PLUGINS:
            with suppress(OSError):  # CasADi reports it, if it is needed
                ctypes.CDLL(str(Path(ca.__file__).with_name(f"libcasadi_{name}.dll")))
