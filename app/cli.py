"""The command line: arguments in, exit status out."""

import argparse
import contextlib
import json
import math
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn, TextIO

import tunewright
from app.console import spell_out_what_is_lacking
from tunewright.base.errors import CaseError, RunError, suggest

DONE, FAILED, BAD_INPUT = 0, 1, 2


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keys: Any) -> None:
        super().__init__(**keys)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # or -2,60 would be taken for a flag

    def error(self, message: str) -> NoReturn:
        raise CaseError(f"{message}. See {self.prog} --help.")


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(value)):
            return name.strip(), number
    raise argparse.ArgumentTypeError(f"'{text}' is not NAME=NUMBER")


def _setting(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key.strip(), json.loads(value)
    except ValueError:
        return key.strip(), value


def _numbers(text: str) -> list[float]:
    with contextlib.suppress(ValueError):
        if 2 <= len(numbers := [float(each) for each in text.split(",")]) <= 3:
            return numbers
    raise argparse.ArgumentTypeError(f"'{text}' is not KP,TI or KP,TI,TD")


def _add_tuning(tune: argparse.ArgumentParser) -> None:
    tune.add_argument("--pv", required=True, metavar="TAG", help="the measurement's column")
    tune.add_argument("--op", required=True, metavar="TAG", help="the column of the controller's output")
    tune.add_argument("--sp", metavar="TAG", help="the set-point's column, for a test in automatic")
    tune.add_argument("--mode", metavar="TAG", help="the column that tells manual from automatic")
    tune.add_argument(
        "--op-before", type=float, metavar="N", help="the output before a step at the first row"
    )
    tune.add_argument("--controller", choices=("pi", "pid"), type=str.lower, help="(default: pi)")
    tune.add_argument(
        "--robustness", type=float, metavar="MS", help="the most peak sensitivity (default: 1.6)"
    )
    tune.add_argument(
        "--present", type=_numbers, metavar="KP,TI[,TD]", help="today's settings, to compare with"
    )
    tune.add_argument(
        "--case", type=Path, metavar="OUT.toml", help="save the case, to go on with in the window"
    )
    tune.add_argument("--out", type=Path, metavar="DIR", help="store the run in this folder, for a report")


def _add_running(run: argparse.ArgumentParser) -> None:
    run.add_argument("--seed", type=int, metavar="N", help="seed of the noise and the sampling")
    run.add_argument("--budget", type=int, metavar="N", help="the most simulations")
    run.add_argument(
        "--workers", type=int, metavar="N", help="simulations side by side (default: every core)"
    )
    run.add_argument("--out", type=Path, metavar="DIR", help="store the run and signals.csv in this folder")
    run.add_argument("--cluster", metavar="ADDRESS", help="send the simulations to this Dask scheduler")
    run.add_argument("--arm", action="store_true", help="allow this run to write to an OPC UA plant")
    run.add_argument("--resume", action="store_true", help="go on with the run in DIR")
    run.add_argument(
        "--answer",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a result from a manual plant",
    )
    run.add_argument("--answer-file", type=Path, metavar="FILE", help="the file logged on a manual plant")


def build_parser() -> tuple[argparse.ArgumentParser, list[str]]:
    parser = _Parser(
        prog="tunewright",
        description="Tune controllers and models. With a case, a folder or nothing, the window opens.",
        usage="tunewright [CASE or FOLDER]\n       tunewright COMMAND ...",
    )
    parser.add_argument("--version", action="version", version=f"Tunewright {tunewright.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", prog="tunewright")

    def command(name: str, summary: str, path: str = "", has_json: bool = True) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary)
        if path:
            added.add_argument("path", metavar=path, type=Path)
        if has_json:
            added.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        return added

    _add_tuning(command("tune", "Find PID settings from the log of a test.", "FILE"))
    _add_running(command("run", "Run the case's engine.", "CASE"))
    restore = command(
        "restore", "Put back the values that a killed run left changed on an OPC UA plant.", "CASE"
    )
    restore.add_argument(
        "--out", type=Path, metavar="DIR", help="that run's folder, if the case was moved since"
    )
    restore.add_argument("--arm", action="store_true", help="allow the writing")
    simulate = command("simulate", "Simulate once, and show the measures.", "CASE")
    simulate.add_argument("--set", type=_assignment, action="append", default=[], metavar="NAME=VALUE")
    simulate.add_argument("--seed", type=int, default=0, metavar="N", help="seed of the noise")
    simulate.add_argument("--csv", type=Path, metavar="FILE", help="write the signals to this file")
    command("data", "Show how a data file is read.", "FILE").add_argument(
        "--set", type=_setting, action="append", default=[], metavar="KEY=VALUE", help="a key of [data.NAME]"
    )
    command("report", "Write DIR/report.html for a stored run.", "DIR")
    command("examples", "List the examples, or copy them to a folder.").add_argument(
        "path", metavar="DIR", type=Path, nargs="?"
    )
    serve = command("serve", "Serve a case's plant over OPC UA on this machine, until Ctrl+C.")
    serve.add_argument("path", metavar="CASE", type=Path, nargs="?", help="the first example if left out")
    serve.add_argument("--port", type=int, default=4840)
    serve.add_argument("--speed", type=float, default=1.0, help="times faster than real time")
    command("engines", "List the engines.").add_argument(
        "--trust", action="store_true", help="let the plug-ins in your engines folder run, as they are now"
    )
    command("selftest", "Check this installation with a small job for each of its parts.")
    return parser, list(commands.choices)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if arguments[:1] == ["--helper-process"]:  # a frozen application starts its workers as itself
        from tunewright.plants.workers.serving import main as serve

        return serve(arguments[1])
    spell_out_what_is_lacking()
    try:
        return _dispatch(arguments)
    except (CaseError, RunError, OSError, MemoryError) as error:
        text = "There is not enough memory for this." if isinstance(error, MemoryError) else str(error)
        _print(f"tunewright: {text}", sys.stderr)
        if "--json" in arguments:
            _print(json.dumps({"error": text}), sys.stdout)
        return BAD_INPUT if isinstance(error, CaseError) else FAILED
    except KeyboardInterrupt:
        return FAILED


def _print(text: str, stream: TextIO) -> None:
    """A reader that has had enough, as head does, is no failure."""
    try:
        print(text, file=stream, flush=True)
    except OSError:  # also a terminal that has been closed
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or Python's last flush would complain


def _dispatch(arguments: list[str]) -> int:
    parser, names = build_parser()
    if not arguments or (
        len(arguments) == 1 and arguments[0] not in names and not arguments[0].startswith("-")
    ):
        path = Path(arguments[0]) if arguments else None
        if path and not path.exists():
            hint = "" if path.suffix else suggest(str(path), names)
            raise CaseError(f"there is no such file, folder or command.{hint}", file=str(path))
        from app.launch import open_window

        return open_window(path)
    options = parser.parse_args(arguments)
    from app import commands

    # Whatever an engine or a library prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        answer: tuple[dict[str, Any], str] = getattr(commands, options.command)(options)
    _print(json.dumps(answer[0], allow_nan=False) if options.json else answer[1], sys.stdout)
    return FAILED if options.command == "selftest" and not answer[0]["passed"] else DONE
