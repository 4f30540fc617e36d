"""Write constraints.txt: the installed version of everything the project and its extras need.

python -m tools.pin
"""

import tomllib
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def needed(*extras: str) -> dict[str, str]:
    """Name and version, for this platform."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pending = [
        *project["dependencies"],
        *(line for extra in extras for line in project["optional-dependencies"][extra]),
    ]
    found: dict[str, str] = {}
    while pending:
        wanted = Requirement(pending.pop())
        name = canonicalize_name(wanted.name)
        if (
            name in found
            or name == "tunewright"
            or (wanted.marker and not wanted.marker.evaluate({"extra": ""}))
        ):
            continue
        try:
            installed = distribution(name)
        except PackageNotFoundError:
            raise SystemExit(f"Install {name} first.") from None
        found[name] = installed.version
        pending += installed.requires or []
    return dict(sorted(found.items()))


if __name__ == "__main__":
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"][
        "optional-dependencies"
    ]
    lines = [f"{name}=={version}\n" for name, version in needed(*extras).items()]
    (ROOT / "constraints.txt").write_text(
        "# Written by: python -m tools.pin\n" + "".join(lines), encoding="utf-8"
    )
