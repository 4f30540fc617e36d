"""A run on disk: one SQLite file, added to as the run goes."""

import hashlib
import json
import platform
import sqlite3
import threading
import tomllib
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, is_dataclass
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Self

import numpy as np

from tunewright.base.charts import Chart, Grip, Series, Table
from tunewright.base.errors import CaseError, RunError
from tunewright.base.findings import Finding
from tunewright.base.version import VERSION
from tunewright.base.writing import refuse_links
from tunewright.case.edits import flatten
from tunewright.case.schema import Case
from tunewright.engine.results import Offer, Result
from tunewright.engine.views import PidSettings, Segments, TradeOffs
from tunewright.measures.evaluation import Evaluation
from tunewright.plants.kinds import kind_of
from tunewright.runs.migrations import upgraded

RUN_FORMAT = 2
FILE_NAME = "run.sqlite"
_WORTH_PACKING = 200_000  # values; longer trends take more time to compress than to write

# The tags are part of the format: a class may be moved or renamed, and its tag may not.
RECORDS: dict[str, Any] = {
    "Result": Result,
    "Offer": Offer,
    "Chart": Chart,
    "Series": Series,
    "Grip": Grip,
    "Table": Table,
    "Finding": Finding,
    "TradeOffs": TradeOffs,
    "PidSettings": PidSettings,
    "Segments": Segments,
}
TAGS = {record: tag for tag, record in RECORDS.items()}
_TABLES = """
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT);
CREATE TABLE IF NOT EXISTS evaluations (number INTEGER PRIMARY KEY, parameters TEXT, seed INTEGER, measures TEXT,
                          failure TEXT, signals BLOB);
CREATE TABLE IF NOT EXISTS decisions (number INTEGER PRIMARY KEY, content TEXT);
CREATE TABLE IF NOT EXISTS arrays (number INTEGER PRIMARY KEY, content BLOB);
"""


def versions() -> dict[str, str]:
    found = {"tunewright": VERSION, "python": platform.python_version()}
    for package in ("numpy", "scipy", "scikit-learn", "casadi", "llvmlite"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def file_digests(case: Case) -> dict[str, str]:
    digests = {}
    for name in case.files:
        with (case.path.parent / name).open("rb") as file:
            digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


class RunStore:
    """`facts` are named JSON values: the case as it was, versions, seed, status, note and result."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder, threading.RLock()
        self._hold: Any = None
        refuse_links(folder, f"{FILE_NAME}*")
        with self._using():
            self._database = sqlite3.connect(
                folder / FILE_NAME, check_same_thread=False, isolation_level=None
            )

    @classmethod
    def begin(cls, folder: Path, case: Case, seed: int | None, budget: int, resume: bool = False) -> Self:
        """Take the folder for a new run, or for going on with the one in it. One process can hold it at a time."""
        from filelock import FileLock, Timeout

        if resume and not folder.is_dir():
            raise CaseError("there is no run to resume in this folder.", file=str(folder))
        refuse_links(folder, "run.lock")
        hold = FileLock(folder / "run.lock", timeout=0, thread_local=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            hold.acquire()
        except Timeout:
            raise CaseError("another process is writing this run.", file=str(folder)) from None
        except OSError as error:
            raise CaseError(
                f"the run cannot be stored in this folder: {error.strerror}.", file=str(folder)
            ) from None
        with ExitStack() as undo:
            undo.callback(hold.release)
            store = cls(folder)
            undo.callback(store.close)
            store._make_tables(case)
            if store.get("format") is None:
                store._describe(case, seed, budget)
            elif not resume:
                raise CaseError(
                    "this folder already holds a run. Choose another, or resume it.", file=str(folder)
                )
            elif change := store._change_since(case, seed):
                raise CaseError(f"the run cannot be resumed, because {change}.", file=str(folder))
            undo.pop_all()
        store._hold = hold
        return store

    def _make_tables(self, case: Case) -> None:
        # A simulation that takes minutes is worth waiting for the disk; one that takes a millisecond is not.
        care = "NORMAL" if case.plant and kind_of(case.plant).gives_slopes else "FULL"
        with self._using():
            self._database.executescript(
                f"PRAGMA journal_mode=WAL; PRAGMA synchronous={care}; BEGIN; {_TABLES} COMMIT;"
            )

    def _describe(self, case: Case, seed: int | None, budget: int) -> None:
        self.set(
            format=RUN_FORMAT,
            seed=seed or 0,
            budget=budget,
            started=datetime.now().astimezone().isoformat(timespec="seconds"),
            versions=versions(),
            case=case.whole_text,
            files=file_digests(case),
            title=case.title,
            engine=case.engine_name,
        )

    def _change_since(self, case: Case, seed: int | None) -> str:
        if self.get("format") > RUN_FORMAT:
            return "a newer Tunewright made it"
        if seed not in (None, self.get("seed")):
            return f"its seed was {self.get('seed')}"
        was, now = (flatten(tomllib.loads(text)) for text in (self.get("case"), case.whole_text))
        for key in was | now:
            if was.get(key) != now.get(key) and key not in ("name", "description", "engine.budget"):
                return f"the case has changed: {key} was {was.get(key, 'absent')}, and is {now.get(key, 'absent')}"
        changed = [
            name for name, digest in file_digests(case).items() if self.get("files").get(name) != digest
        ]
        return f"the file {changed[0]} has changed" if changed else ""

    @classmethod
    def open(cls, folder: Path) -> Self:
        if not (folder / FILE_NAME).is_file():
            raise CaseError("there is no stored run in this folder.", file=str(folder))
        store = cls(folder)
        try:
            found = store.get("format")
        except RunError:
            found = None
        if found is None or found > RUN_FORMAT:
            store.close()
            cause = (
                f"format {found} is newer than this Tunewright reads."
                if found
                else "the stored run is damaged."
            )
            raise CaseError(cause, file=str(folder / FILE_NAME))
        return store

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._database.close()
            if self._hold:
                self._hold.release()

    @contextmanager
    def _using(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.Error as error:
            raise RunError(f"The run in {self.folder} cannot be read or written: {error}.") from None

    def _query(self, statement: str, *values: Any) -> list[Any]:
        with self._using():
            return self._database.execute(statement, values).fetchall()

    def get(self, name: str, default: Any = None) -> Any:
        rows = self._query("SELECT value FROM facts WHERE name = ?", name)
        arrays: dict[int, Any] = {}
        return (
            json.loads(rows[0][0], object_hook=lambda item: self._decode(item, arrays)) if rows else default
        )

    def set(self, **facts: Any) -> None:
        with self._using(), self._database:
            self._query("BEGIN")
            for name, value in facts.items():
                arrays: dict[int, int] = {}
                text = json.dumps(value, default=lambda item, seen=arrays: self._encode(item, seen))  # type: ignore[misc]
                self._query("INSERT OR REPLACE INTO facts VALUES (?, ?)", name, text)

    # The tags begin with NUL, which keeps them apart from the names users choose.
    def _encode(self, value: Any, arrays: dict[int, int]) -> Any:
        if is_dataclass(value):
            return {"\0record": TAGS[type(value)]} | {f.name: getattr(value, f.name) for f in fields(value)}
        if not isinstance(value, np.ndarray) or value.ndim != 1 or value.dtype != float:
            return value.tolist()
        if id(value) not in arrays:
            content = zlib.compress(value.astype("<f8").tobytes(), 1 if len(value) < _WORTH_PACKING else 0)
            arrays[id(value)] = self._query("INSERT INTO arrays VALUES (NULL, ?) RETURNING number", content)[
                0
            ][0]
        return {"\0array": arrays[id(value)]}

    def _decode(self, item: dict[str, Any], arrays: dict[int, Any]) -> Any:
        if "\0record" in item:
            return RECORDS[item.pop("\0record")](**item)
        if (number := item.get("\0array")) is None:
            return item
        if number not in arrays:
            content = self._query("SELECT content FROM arrays WHERE number = ?", number)[0][0]
            arrays[number] = np.frombuffer(zlib.decompress(content), "<f8")
        return arrays[number]

    def add_evaluation(self, number: int, evaluation: "Evaluation", signals: bytes | None) -> None:
        parameters, measures = json.dumps(evaluation.parameters), json.dumps(evaluation.measures)
        statement = "INSERT OR IGNORE INTO evaluations VALUES (?, ?, ?, ?, ?, ?)"
        self._query(statement, number, parameters, evaluation.seed, measures, evaluation.failure, signals)

    def amend_evaluation(self, number: int, evaluation: "Evaluation") -> None:
        """Bring a trial in line with the logbook, which keeps its earlier forms."""
        parameters, measures = json.dumps(evaluation.parameters), json.dumps(evaluation.measures)
        statement = "UPDATE evaluations SET parameters = ?, measures = ?, failure = ? WHERE number = ?"
        self._query(statement, parameters, measures, evaluation.failure, number)

    def last_evaluation(self) -> int:
        return int(self._query("SELECT coalesce(max(number), 0) FROM evaluations")[0][0])

    def evaluation(self, number: int) -> dict[str, Any] | None:
        rows = self._query(
            "SELECT parameters, seed, failure, signals FROM evaluations WHERE number = ?", number
        )
        return next(
            ({"parameters": json.loads(p), "seed": s, "failure": f, "signals": b} for p, s, f, b in rows),
            None,
        )

    def evaluations(self, only_failed: bool = False) -> list[dict[str, Any]]:
        rows = self._query(
            "SELECT number, parameters, seed, measures, failure FROM evaluations WHERE failure != '' OR NOT ? ORDER BY number",
            only_failed,
        )
        return [
            {
                "number": n,
                "parameters": json.loads(p),
                "seed": seed,
                "measures": json.loads(m),
                "failure": failure,
            }
            for n, p, seed, m, failure in rows
        ]

    def add_decision(self, content: dict[str, Any]) -> None:
        self._query("INSERT INTO decisions VALUES (NULL, ?)", json.dumps(content))

    def decisions(self) -> list[dict[str, Any]]:
        return [json.loads(row[0]) for row in self._query("SELECT content FROM decisions ORDER BY number")]

    def result(self, name: str) -> Result | None:
        """Under the name "result" or "accepted", in today's form whichever format holds it."""
        found: Result | None = self.get(name)
        return upgraded(found, self.get("case")) if found and self.get("format") == 1 else found

    def keep_results(self, **facts: Any) -> None:
        """Like `set`, but first brings the run's earlier results up to today's format."""
        is_old = self.get("format") < RUN_FORMAT
        earlier = {name: self.result(name) for name in ("result", "accepted")} if is_old else {}
        self.set(**earlier | facts, format=RUN_FORMAT)

    def finish(self, result: Result) -> None:
        self.keep_results(result=result, summary=result.to_json(), error=None)

    def fail(self, cause: str) -> None:
        try:
            self.set(error=cause)
        except RunError:  # the store itself may be what failed
            return
