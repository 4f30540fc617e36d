"""Files that ship with the program: examples, icons and the manual."""

import shutil
import tomllib
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent
MANUAL = FOLDER.with_name("docs")
FIRST_EXAMPLE = "interacting-loops.toml"


class Example(NamedTuple):
    file: str
    name: str
    description: str
    engine: str


def examples() -> list[Example]:
    found = []
    for path in (FOLDER / "examples").glob("*.toml"):
        # The heading alone: the large examples are slow to parse whole.
        head, _, rest = path.read_text(encoding="utf-8").partition("\n[")
        content = tomllib.loads(head) | tomllib.loads(
            "\n".join(rest[rest.rindex("[engine]") :].split("\n")[:2])
        )
        found.append(Example(path.name, content["name"], content["description"], content["engine"]["name"]))
    return sorted(
        found, key=lambda e: (e.engine != "pid", e.file != FIRST_EXAMPLE, e.engine != "irt", e.engine, e.name)
    )


def copy_examples(target: Path) -> list[Path]:
    """Copy what is missing from `target`; a file that is already there may hold the user's edits."""
    copied = []
    for source in sorted((FOLDER / "examples").rglob("*")):
        copy = target / source.relative_to(FOLDER / "examples")
        if source.is_file() and "__pycache__" not in source.parts and not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copied.append(Path(shutil.copyfile(source, copy)))
    return copied
