"""The commands. Each gives its answer twice: for --json, and as text."""

import time
from argparse import Namespace
from typing import Any

import resources
import tunewright
from app.loop_case import loop_case
from tunewright.base.charts import Table
from tunewright.base.csv_files import write_csv
from tunewright.base.errors import CaseError
from tunewright.base.findings import verdict_json
from tunewright.base.writing import write_text
from tunewright.case.checks import require_plant
from tunewright.case.rewriting import fresh_text
from tunewright.case.schema import Case, relative_path
from tunewright.engine.events import Event, Progress
from tunewright.engine.plugins import plugins, plugins_folder
from tunewright.engine.registry import find_engine, installed_engines, plugin_troubles
from tunewright.engine.results import Result, jsonable
from tunewright.engine.steering import Steering
from tunewright.plants.interface import Access
from tunewright.plants.kinds import kind_of
from tunewright.plants.opcua.ledger import changes_text, ledger_paths, read_changes
from tunewright.reporting.text import summary_text, table_text
from tunewright.runs.signals import calling_on_signals

_TUNING_KEYS = ("pv", "op", "sp", "mode", "op_before", "controller", "robustness", "present")

Answer = tuple[dict[str, Any], str]
_MOST_COLUMNS, _MOST_ROWS = 8, 40  # of a table that fits a terminal; the report has the rest


def run(options: Namespace) -> Answer:
    given = {
        name: getattr(options, name)
        for name in ("seed", "budget", "workers", "out", "resume", "cluster", "arm")
    }
    numbers = {"numbers": dict(options.answer)} if options.answer else None
    given["answer"] = {"file": str(options.answer_file)} if options.answer_file else numbers
    return _execute(tunewright.load(options.path), **given)


def restore(options: Namespace) -> Answer:
    case = tunewright.load(options.path)
    plant, ledger = require_plant(case), ledger_paths(case.path, options.out)
    originals = {name: each.original for name, each in read_changes(ledger).items()}
    if not originals or not kind_of(plant).is_live:
        return {"restored": {}}, changes_text(ledger) or "No run of this case has left its plant changed."
    with calling_on_signals(lambda: None):
        kind_of(plant).restore(plant, Access(is_armed=options.arm, ledger=ledger, record_write=print))
    return {"restored": originals}, "Put back: " + ", ".join(
        f"{name} = {value:.10g}" for name, value in originals.items()
    )


def tune(options: Namespace) -> Answer:
    from tunewright.runs.checking import from_text, prepare

    keys = {key: getattr(options, key) for key in _TUNING_KEYS}
    path = options.case or options.path.with_suffix(".toml")
    if options.case and options.case.suffix.lower() != ".toml":
        raise CaseError("the name of a case ends in .toml.", ("--case",))
    text = fresh_text(
        loop_case(options.path.stem, relative_path(options.path.resolve(), path.resolve().parent), **keys)
    )
    try:
        if options.case:
            options.case.parent.mkdir(parents=True, exist_ok=True)
        prepare(case := from_text(text, path))
    except CaseError as error:  # the user wrote flags, and has seen no case
        flags = tuple(f"--{key}".replace("_", "-") for key in error.key[1:2] if key in keys)
        raise CaseError(error.cause, flags) from None
    if options.case:
        write_text(options.case, text)
    answer, summary = _execute(case, out=options.out)
    return dict.fromkeys(("model", "margins", "settings")) | answer, summary


def _execute(case: Case, **given: Any) -> Answer:
    from tqdm import tqdm

    from tunewright.reporting.tables import result_tables
    from tunewright.runs.runner import execute

    tqdm.monitor_interval = 0  # no thread of its own
    steering = Steering()
    connections = [*filter(None, [case.plant]), *case.data.values()]
    for warning in filter(
        None,
        [changes_text(ledger_paths(case.path, given["out"])), *(each.password_risk for each in connections)],
    ):
        print(warning, flush=True)
    with tqdm(disable=None, leave=False, unit="") as bar, calling_on_signals(steering.stop):

        def show(event: Event) -> None:
            if isinstance(event, Progress):
                bar.total = event.most
                bar.set_postfix_str("" if event.cost is None else f"cost {event.cost:.5g}", refresh=False)
                bar.update(event.done - bar.n)

        result = execute(case, **given, steering=steering, listener=None if bar.disable else show)
    count = f" after {result.simulations} simulations" if result.simulations else ""
    tables = result_tables(result, case.whole_text) + [
        table
        for table in result.tables
        if len(table.columns) <= _MOST_COLUMNS and len(table.rows) <= _MOST_ROWS
    ]
    return result.to_json(), summary_text(
        f"{result.conclusion}\n\n{case.title}: {result.stopped}{count}.", tables, result.findings
    )


def simulate(options: Namespace) -> Answer:
    result: Result = tunewright.simulate(options.path, dict(options.set), seed=options.seed)
    if options.csv:
        write_csv(options.csv, result.signals)
    measures = Table("", ["Measure", "Value"], [*result.measures.items(), ("cost", result.cost)])
    ranges = [(name, *map(float, (v[0], v[-1], v.min(), v.max()))) for name, v in result.signals.items()]
    signals = Table("", ["Signal", "First", "Last", "Min", "Max"], ranges)
    answer = {"measures": result.measures, "cost": result.cost} | verdict_json(result.findings)
    return answer, summary_text("", [signals, measures], result.findings)


def data(options: Namespace) -> Answer:
    from tunewright.base.sections import validate
    from tunewright.data.health import all_findings
    from tunewright.data.opening import open_data
    from tunewright.data.source import Source
    from tunewright.reporting.tables import tag_table

    found = open_data(options.path, validate(Source, {"file": str(options.path), **dict(options.set)}))
    start, end, findings = found.stamp(found.start), found.stamp(found.end), all_findings(found)
    tags = {name: tag.summary() for name, tag in found.tags.items()}
    answer = {
        "start": start,
        "end": end,
        "duration": found.end - found.start,
        **verdict_json(findings),
        "tags": tags,
    }
    return jsonable(answer | {"detected": found.detected}), summary_text(
        f"From {start} to {end}", [tag_table(found)], findings
    )


def report(options: Namespace) -> Answer:
    from tunewright.reporting.report import write_report

    path = write_report(options.path, options.path / "report.html")
    return {"report": str(path)}, f"{changes_text(ledger_paths(None, options.path))}\nWrote {path}".strip()


def examples(options: Namespace) -> Answer:
    listed = resources.examples()
    text = table_text(
        Table("", ["Example", "Engine", ""], [(e.file, e.engine, e.description) for e in listed])
    )
    if options.path:
        try:
            text = f"Copied {len(resources.copy_examples(options.path))} files to {options.path}; none was overwritten."
        except OSError as error:
            raise CaseError(
                f"the examples cannot be copied here: {error.strerror}.", file=str(options.path)
            ) from None
    return {"examples": [example._asdict() for example in listed]}, text


def serve(options: Namespace) -> Answer:
    from app.demo_server import DemoServer

    if not options.speed > 0:
        raise CaseError("must be above 0.", ("speed",))
    case, steering = (
        tunewright.load(options.path or resources.FOLDER / "examples" / resources.FIRST_EXAMPLE),
        Steering(),
    )
    with DemoServer(case, options.port, options.speed) as server, calling_on_signals(steering.stop):
        print(f"Serving {case.title} at {server.address}; its nodes are ns=2;s=NAME.", flush=True)
        while not steering.cancel.is_set():
            time.sleep(0.1)
    return {}, "Stopped."


def engines(options: Namespace) -> Answer:
    found = {}
    for plugin in plugins() if options.trust else ():
        plugin.answer(True)
    installed_engines.cache_clear()
    for name in installed_engines():
        try:
            found[name] = find_engine(name).summary
        except CaseError as error:
            found[name] = error.cause
    table = table_text(
        Table("", ["Engine", ""], [(name, text.partition("\n")[0]) for name, text in found.items()])
    )
    return {"engines": found}, "\n".join(
        [table, "", *plugin_troubles(), f"Plug-ins go in {plugins_folder()}"]
    )


def selftest(_: Namespace) -> Answer:
    from app.selftest import run_checks

    outcomes = run_checks()
    failed = sum(not outcome.passed for outcome in outcomes)
    rows = [(each.name, "ok" if each.passed else "FAILED", each.note) for each in outcomes]
    text = table_text(Table("", ["Check", "", "Result"], rows))
    answer = {"passed": not failed, "checks": [outcome._asdict() for outcome in outcomes]}
    return answer, f"{text}\n\n{len(outcomes) - failed} passed, {failed} failed"
