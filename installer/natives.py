"""The licences of the native libraries in a frozen application. Wheels bring along libraries that their metadata does not name."""

import re
from pathlib import Path

# Every library that is no Python extension must be here, by the start of its name without "lib".
LICENCES = {
    r"python\d": "PSF-2.0",
    r"qt6|pyside6|shiboken6|casadi$|casadi_(integrator_cvodes|sundials_common|conic_daqp|conic_qrqp|linsol_(qr|ldl|csparse))": "LGPL-3.0",
    r"icu(data|i18n|uc)": "Unicode-3.0",
    r"scipy_openblas|sundials_|llvmlite|logging$": "BSD, or Apache-2.0 with LLVM's exception",
    r"daqp|expat|ffi|xcb|xkbcommon|xau|brotli|lcms2|harfbuzz|wayland": "MIT",
    r"gfortran|gomp|gcc_s|stdc\+\+": "GPL-3.0 with GCC's run-time exception",
    r"quadmath": "LGPL-2.1",
    r"ssl|crypto": "Apache-2.0",
    r"(bz2|bzip2|lzma|zstd|uuid|mpdec|sqlite3|z|zlib1?|winpthread)($|-)": "BSD, Zlib or the public domain",
    r"avif|freetype|jpeg|openjp2|png16|sharpyuv|tiff|webp": "BSD, FTL, IJG or libpng, as Pillow's entry has them",
    r"vcruntime140|msvcp140|vcomp140|concrt140": "Microsoft's Visual C++ run-time, which may be redistributed with a program",
}
# Functions that show restricted code, even when it is linked into another library.
RESTRICTED = {
    "METIS 4, which needs its university's approval": rb"METIS_NodeND|metis_nodend",
    "MUMPS, which is built with METIS 4": rb"dmumps_c\b",
    "HSL, which may not be redistributed": rb"\bma(27|57)ad_\0",
    "GNU Readline, which is under the GPL": rb"rl_initialize\0",
    "FFTW, which is under the GPL": rb"fftw_plan_dft\0",
    "GSL, which is under the GPL": rb"gsl_set_error_handler\0",
    "UMFPACK, which is under the GPL": rb"umfpack_d[il]_numeric\0",
    "a part of Wine, or a stand-in for one": rb"Wine (builtin|placeholder) DLL|stand-in for Wine",
}
_NATIVE = re.compile(r"\.(dll|pyd|exe|dylib|so(\.[\d.]+)?)$", re.I)
_EXTENSION = re.compile(r"\.(pyd|abi3\.so|cpython-[\w-]+\.so)$|^_\w+\.so$")


def licence_of_library(name: str) -> str:
    stem = re.sub(r"(-[0-9a-f]{8,})*\..*$", "", name.casefold().removeprefix("lib"))
    return next((licence for pattern, licence in LICENCES.items() if re.match(pattern, stem)), "")


def check_natives(frozen: Path) -> dict[str, str]:
    """Each library's licence. Stops the build at one that is restricted, or not known."""
    found, faults = {}, []
    for path in sorted(frozen.rglob("*")):
        if path.is_symlink() or not path.is_file() or not _NATIVE.search(path.name):
            continue
        content = path.read_bytes()
        faults += [
            f"{path.name} holds {what}." for what, mark in RESTRICTED.items() if re.search(mark, content)
        ]
        if path.parent != frozen and not _EXTENSION.search(path.name):
            is_qt_plugin = (
                "PySide6" in path.parts and "plugins" in path.parts
            )  # installer/pruning.py picks those
            found[path.name] = licence_of_library("qt6" if is_qt_plugin else path.name)
            faults += [
                f"{path.name} has no known licence; look it up, and add it to installer/natives.py."
            ] * (not found[path.name])
    if faults:
        raise SystemExit("\n".join(["These must not be bundled:", *faults]))
    return found
