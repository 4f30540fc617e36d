# One folder, for Linux and Windows alike. Built by: python start.py package
import sys
from importlib.util import find_spec
from pathlib import Path

from PyInstaller.utils.hooks import collect_data_files, collect_submodules, copy_metadata

ROOT = Path(SPECPATH).parent
sys.path.insert(0, str(ROOT))
from installer.pruning import EXCLUDED_MODULES, is_wanted
from tunewright.plants.compiled.libraries import CASADI_PLUGINS

own_modules = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("app", "engines", "tunewright", "widgets")
    for path in (ROOT / package).rglob("*.py")
]
own_files = [
    (str(path), str(path.parent.relative_to(ROOT)))
    for path in [*(ROOT / "resources").rglob("*"), *(ROOT / "docs").rglob("*"), *(ROOT / "tunewright").rglob("*.html")]
    if path.is_file() and "__pycache__" not in path.parts and path.name != "__init__.py"
]
casadi, fmpy = (Path(find_spec(name).origin).parent for name in ("casadi", "fmpy"))
suffix, platform = (".dll", "x86_64-windows") if sys.platform == "win32" else (".so", "x86_64-linux")
libraries = [(str(casadi / f"libcasadi_{name}{suffix}"), "casadi") for name in CASADI_PLUGINS]
libraries += [
    (str(path), str(path.parent.relative_to(fmpy.parent)))
    for path in fmpy.rglob(f"*{suffix}")
    if path.relative_to(fmpy).parts[0] in ("logging", "sundials") and path.parent.name in (platform, "linux64", "win64")
]
# The engines are found through the entry points, and a run records these packages' versions.
metadata = [
    item for name in ("tunewright", "numpy", "scipy", "scikit-learn", "casadi", "llvmlite") for item in copy_metadata(name)
]

analysis = Analysis(
    [str(ROOT / "installer" / "entry.py")],
    pathex=[str(ROOT)],
    binaries=libraries,
    datas=own_files + metadata + collect_data_files("fmpy", includes=["schema/**"]) + collect_data_files("chardet"),
    # Translated to machine code at run time, from their source.
    module_collection_mode={"tunewright.plants.compiled.adaptive": "py", "engines.ukf.step": "py"},
    # A user's Python plant or plug-in may import these, though Tunewright itself does not.
    hiddenimports=[*own_modules, *collect_submodules("chardet"), "scipy.integrate", "scipy.interpolate", "scipy.signal", "scipy.stats", "matplotlib.backends.backend_svg"],
    excludes=EXCLUDED_MODULES,
    hookspath=[str(ROOT / "installer" / "hooks")],
    hooksconfig={"matplotlib": {"backends": ["Agg"]}},
)
kept = [
    entry
    for entry in analysis.binaries + analysis.datas
    if is_wanted(entry[0], entry[1]) and not entry[0].endswith(("direct_url.json", "RECORD"))
]
places = {entry[0] for entry in kept}
kept = [entry for entry in kept if entry[2] != "SYMLINK" or str(Path(entry[0]).parent / entry[1]) in places]
Path(workpath, "sources.txt").write_text("\n".join(entry[1] or "" for entry in kept + analysis.pure), encoding="utf-8")

archive = PYZ(analysis.pure)
consoles = {"tunewright": True} | ({"tunewright-window": False} if sys.platform == "win32" else {})
icon = str(ROOT / "build" / "tunewright.ico") if sys.platform == "win32" else None
programs = [
    EXE(archive, analysis.scripts, exclude_binaries=True, name=name, console=console, icon=icon, upx=False)
    for name, console in consoles.items()
]
COLLECT(*programs, kept, name="tunewright", upx=False)
