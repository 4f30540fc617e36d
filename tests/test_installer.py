import re

import pytest

from installer.notices import is_gpl_only
from installer.pruning import CASADI_PLUGINS, is_wanted
from tests.support import ROOT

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
    ],
)
def test_the_gpl_is_told_from_the_lgpl(licence, is_refused):
    assert is_gpl_only(licence) == is_refused


def test_every_casadi_solver_in_use_is_bundled():
    pattern = r'ca\.(nlpsol|conic|integrator|rootfinder)\(\s*"\w+",\s*"(\w+)"'
    used = {f"{kind}_{name}" for text in SOURCES.values() for kind, name in re.findall(pattern, text)}
    assert len(used) >= 3 and used <= set(CASADI_PLUGINS)


def test_the_build_machines_libraries_stay_behind():
    assert not is_wanted("libreadline.so.8", "/lib/libreadline.so.8")
    assert is_wanted("libxcb-cursor.so.0", "/lib/libxcb-cursor.so.0")


def test_posix_is_assumed_only_behind_a_check_of_the_platform():
    posix = re.compile(
        r"os\.(fork|killpg|setsid|getuid)|SIG(KILL|ALRM|HUP|USR)|fcntl|preexec_fn|\"/(tmp|dev|proc|usr)|\w\.so\b"
    )
    users = {name for name, text in SOURCES.items() if posix.search(text)}
    assert users and all("sys.platform" in SOURCES[name] for name in users)
