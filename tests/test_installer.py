import re
import sys

import pytest

from installer.natives import check_natives
from installer.notices import is_restricted
from installer.pruning import is_wanted
from tests.support import ROOT
from tunewright.plants.compiled.libraries import CASADI_PLUGINS

SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for package in ("app", "engines", "tunewright", "widgets")
    for path in (ROOT / package).rglob("*.py")
}


@pytest.mark.parametrize(
    ("licence", "is_refused"),
    [
        ("GPL-3.0-only", True),
        ("GNU General Public License v2 (GPLv2)", True),
        ("AGPL-3.0", True),
        ("LGPL-3.0-only OR GPL-3.0-only", False),
        ("GNU Lesser General Public License v3", False),
        ("MIT", False),
        ("", True),
        ("BSD, for non-commercial use", True),
        ("LicenseRef-Vendor", True),
    ],
)
def test_only_a_licence_that_is_known_to_be_free_passes(licence, is_refused):
    assert is_restricted(licence) == is_refused


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("libcoinmetis.so.2", b"", "no known licence"),
        ("libcasadi_nlpsol_ipopt.dll", b"", "no known licence"),
        ("solver.cpython-311-x86_64-linux-gnu.so", b"\0METIS_NodeND\0", "METIS 4"),
        ("zlib.dll", b"Wine builtin DLL", "Wine"),
    ],
)
def test_the_build_stops_at_a_native_library_that_is_restricted_or_unknown(tmp_path, name, content, cause):
    (folder := tmp_path / "_internal").mkdir()
    (folder / "libgfortran-040039e1-0352e75f.so.5.0.0").touch()
    assert "exception" in check_natives(tmp_path)["libgfortran-040039e1-0352e75f.so.5.0.0"]
    (folder / name).write_bytes(content)
    with pytest.raises(SystemExit, match=cause):
        check_natives(tmp_path)


def test_every_casadi_solver_in_use_is_bundled():
    pattern = r'ca\.(nlpsol|conic|integrator|rootfinder)\(\s*"\w+",\s*"(\w+)"'
    used = {f"{kind}_{name}" for text in SOURCES.values() for kind, name in re.findall(pattern, text)}
    assert len(used) >= 2 and used <= set(CASADI_PLUGINS)


@pytest.mark.skipif(sys.platform != "linux", reason="these are the libraries of Linux")
def test_the_build_machines_libraries_stay_behind():
    assert not is_wanted("libreadline.so.8", "/lib/libreadline.so.8")
    assert is_wanted("libxcb-cursor.so.0", "/lib/libxcb-cursor.so.0")


def test_posix_is_assumed_only_behind_a_check_of_the_platform():
    posix = re.compile(
        r"os\.(fork|killpg|setsid|getuid)|SIG(KILL|ALRM|HUP|USR)|fcntl|preexec_fn|\"/(tmp|dev|proc|usr)|\w\.so\b"
    )
    users = {name for name, text in SOURCES.items() if posix.search(text)}
    assert users and all("sys.platform" in SOURCES[name] for name in users)
