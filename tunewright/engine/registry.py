"""How engines are found."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from tunewright.base.errors import CaseError, suggest
from tunewright.engine.contract import Engine, Settings
from tunewright.engine.plugins import Plugin, plugins


@cache
def installed_engines() -> dict[str, EntryPoint | Plugin]:
    """A plug-in never takes the place of another engine."""
    points = sorted(entry_points(group="tunewright.engines"), key=lambda point: point.name)
    found: dict[str, EntryPoint | Plugin] = {point.name: point for point in points}
    return found | {each.name: each for each in plugins() if each.name not in found}


def plugin_troubles() -> list[str]:
    """A sentence for each plug-in that cannot be used."""
    found = []
    for each in plugins():
        try:
            if isinstance(installed_engines().get(each.name), EntryPoint):
                raise CaseError(f"the plug-in {each.path} has the name of another engine; rename it.")
            find_engine(each.name)
        except CaseError as error:
            found.append(error.cause[:1].upper() + error.cause[1:])
    return found


def find_engine(name: str) -> Engine:
    points = installed_engines()
    if name not in points:
        raise CaseError(f"there is no engine '{name}'.{suggest(name, points)}", ("engine", "name"))
    try:
        engine = points[name].load()()
        is_sound = isinstance(engine, Engine) and issubclass(engine.settings, Settings)
    except (Exception, SystemExit) as error:  # a stranger's code can fail in any way
        raise CaseError(f"the engine '{name}' cannot be loaded: {error}", ("engine", "name")) from error
    if not is_sound:
        raise CaseError(
            f"'{name}' is not a subclass of tunewright.Engine, with a subclass of Settings.",
            ("engine", "name"),
        )
    assert isinstance(engine, Engine)
    return engine
