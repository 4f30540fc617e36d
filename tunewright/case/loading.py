"""From a case's text to its form."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tunewright.base.errors import CaseError
from tunewright.base.sections import validate
from tunewright.case.files import parse_toml
from tunewright.case.links import with_links, without_links
from tunewright.case.rewriting import fresh_text
from tunewright.case.schema import Case


def parse_case(text: str, path: Path) -> Case:
    """The case's form alone. Of the files that it names only a linked case is opened, and a stored run's has none."""
    written = parse_toml(text, path)
    with naming_file(path):
        content = without_links(with_links(written, path))
    whole_text = text if content == written else fresh_text(content)
    plant, model = content.get("plant"), content.get("model")
    if isinstance(plant, dict) and isinstance(model, dict):
        content["model"] = {key: plant[key] for key in ("time_unit", "sample_time") if key in plant} | model
    with naming_file(path):
        case = validate(Case, content)
    case._path, case._text, case._whole_text = path.absolute(), text, whole_text
    if case.model:
        case.model._role = "model"
    for each in filter(None, (case.plant, case.model)):
        each._folder = case.path.parent
    return case


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """A CaseError raised meanwhile names this file."""
    try:
        yield
    except CaseError as error:
        error.file = path.name
        raise
