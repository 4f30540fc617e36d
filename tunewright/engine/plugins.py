"""Engines in a folder of the user's. None of their code runs until the user has trusted it, as it is now."""

import hashlib
import importlib.util
import json
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_data_path

from tunewright.base.cancelling import CancelFlag
from tunewright.base.errors import CaseError, RunError
from tunewright.base.writing import write_text
from tunewright.engine.contract import Engine

HOME_VARIABLE = "TUNEWRIGHT_HOME"
UNASKED, DECLINED, TRUSTED = (
    "unasked",
    "declined",
    "trusted",
)  # any other state is the reason why it is broken
_PATIENCE = 30  # seconds, for a plug-in to load


def plugins_folder() -> Path:
    return Path(os.environ.get(HOME_VARIABLE) or user_data_path("Tunewright", False)) / "engines"


def _answers_path() -> Path:
    """Outside the folder, so that what is copied into that brings no trust with it."""
    return plugins_folder().with_name("engines-trusted.json")


def _answers() -> dict[str, list[str]]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(_answers_path().read_text(encoding="utf-8")))
    return {}


class Plugin(NamedTuple):
    """A file NAME.py, or a package NAME, that defines one engine."""

    name: str
    path: Path

    def digest(self) -> str:
        total = hashlib.sha256()
        for path in sorted(self.path.rglob("*")) if self.path.is_dir() else [self.path]:
            if path.is_file() and "__pycache__" not in path.parts:
                total.update(os.fsencode(path.name) + hashlib.sha256(path.read_bytes()).digest())
        return total.hexdigest()

    def state(self) -> str:
        try:
            digest = self.digest()
        except OSError as error:
            return f"it cannot be read: {error.strerror}"
        answer = _answers().get(self.name)
        return str(answer[-1]) if isinstance(answer, list) and answer[:1] == [digest] else UNASKED

    def answer(self, is_trusted: bool) -> None:
        """One that is trusted is first loaded in a worker, where a crash or a hang does no harm."""
        digest, state = self.digest(), self._try_out() if is_trusted else DECLINED
        write_text(_answers_path(), json.dumps(_answers() | {self.name: [digest, state]}, indent=1))

    def _try_out(self) -> str:
        from tunewright.plants.workers.process import Worker

        worker = Worker(CancelFlag(), _PATIENCE, Plugin, *self)
        try:
            worker.call("check")
        except RunError as error:
            cause, *printed = str(error).splitlines() or [""]
            places = [line.strip() for line in printed if self.path.name in line]
            return " ".join([cause, *places[-1:]])
        finally:
            worker.close()
        return TRUSTED

    def check(self) -> None:
        self.import_engine()()

    def import_engine(self) -> type[Engine]:
        """Whatever its state."""
        name = f"tunewright_plugin_{self.digest()[:16]}"
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(
                name, self.path / "__init__.py" if self.path.is_dir() else self.path
            )
            assert spec and spec.loader
            sys.modules[name] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(sys.modules[name])
            except BaseException:
                del sys.modules[name]
                raise
        classes = {
            each
            for each in vars(sys.modules[name]).values()
            if isinstance(each, type) and issubclass(each, Engine)
        }
        own = [
            each
            for each in classes
            if each.__module__.startswith(name) and not classes & {*each.__subclasses__()}
        ]
        if len(own) != 1:
            raise RunError(f"it must define one subclass of tunewright.Engine, and has {len(own)}")
        return own[0]

    def load(self) -> type[Engine]:
        """Raises RunError unless it is trusted and sound."""
        if (state := self.state()) in (UNASKED, DECLINED):
            raise RunError(
                f"{self.path} has not been trusted as it is now. Use File › Plug-ins, or: tunewright engines --trust"
            )
        if state != TRUSTED:
            raise RunError(f"{self.path} is broken: {state}")
        return self.import_engine()


def plugins() -> list[Plugin]:
    with suppress(OSError):
        paths = sorted(path for path in plugins_folder().iterdir() if path.name[0] not in "._")
        return [
            Plugin(path.stem, path)
            for path in paths
            if path.suffix == ".py" or (path / "__init__.py").is_file()
        ]
    return []


@contextmanager
def blaming_plugins() -> Iterator[None]:
    """A slip in a plug-in's code becomes a RunError that names its file and line."""
    try:
        yield
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        NameError,
        TypeError,
        ValueError,
        ImportError,
        SystemExit,
    ) as error:
        own = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if Path(frame.filename).is_relative_to(plugins_folder())
        ]
        if not own or isinstance(error, CaseError):
            raise
        raise RunError(
            f"The plug-in failed in {own[-1].filename}, line {own[-1].lineno}: {type(error).__name__}: {error}"
        ) from error
