import csv
import json
import subprocess
import sys

import pytest

import resources
import tunewright
from app.cli import main
from tests.support import ROOT, pi_loop
from tunewright.runs.store import RunStore


def call(capsys, *arguments):
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


@pytest.mark.slow
def test_run_prints_one_json_object_and_stores_the_run(tmp_path):
    command = [
        sys.executable,
        "-m",
        "app",
        "run",
        pi_loop(tmp_path),
        "--json",
        "--out",
        tmp_path / "out",
        "--seed",
        "3",
    ]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    answer = json.loads(done.stdout)
    assert done.stderr == ""
    assert {
        "parameters",
        "measures",
        "cost",
        "initial_cost",
        "simulations",
        "failed",
        "stopped",
        "warnings",
    } <= set(answer)
    assert answer["parameters"] == tunewright.run(tunewright.load(tmp_path / "case.toml"), seed=3).parameters
    with (tmp_path / "out/signals.csv").open() as file:
        assert next(csv.reader(file)) == ["time", "y", "u", "r", "d"]
    with RunStore.open(tmp_path / "out") as store:
        assert len(store.evaluations()) == answer["simulations"]
        assert store.get("result").to_json() == answer
        assert store.get("case") == (tmp_path / "case.toml").read_text()


@pytest.mark.parametrize("budget", [1, 2, 7])
def test_the_budget_is_never_exceeded(tmp_path, capsys, budget):
    answer = json.loads(call(capsys, "run", pi_loop(tmp_path), "--json", "--budget", budget)[1])
    assert answer["simulations"] == budget
    assert "budget" in answer["stopped"]
    assert answer["cost"] <= answer["initial_cost"]


def test_a_stored_run_is_never_overwritten(tmp_path, capsys):
    arguments = ("run", pi_loop(tmp_path), "--budget", 3, "--out", tmp_path / "out")
    assert call(capsys, *arguments)[0] == 0
    status, _, error = call(capsys, *arguments)
    assert status == 2 and "already holds a run" in error


def test_simulate_sets_values_and_writes_a_file_that_data_reads(tmp_path, capsys):
    path = pi_loop(tmp_path)
    status, out, _ = call(capsys, "simulate", path, "--set", "Kp=1", "--csv", tmp_path / "s.csv", "--json")
    assert status == 0 and json.loads(out)["cost"] == tunewright.simulate(path, {"Kp": 1}).cost
    answer = json.loads(call(capsys, "data", tmp_path / "s.csv", "--json")[1])
    assert (answer["start"], answer["end"], answer["tags"]["r"]["good"], answer["tags"]["r"]["mean"]) == (
        0,
        60,
        241,
        1,
    )


def test_a_failed_simulation_is_status_1(tmp_path, capsys):
    status, _, error = call(capsys, "simulate", pi_loop(tmp_path), "--set", "Kp=1e4")
    assert status == 1 and "diverged" in error


def test_examples_are_listed_and_copied_without_overwriting(tmp_path, capsys):
    (tmp_path / resources.FIRST_EXAMPLE).write_text("mine")
    assert resources.FIRST_EXAMPLE in call(capsys, "examples")[1]
    assert call(capsys, "examples", tmp_path)[0] == 0
    assert (tmp_path / resources.FIRST_EXAMPLE).read_text() == "mine"
    assert tunewright.load(tmp_path / "oven-calibration.toml").data
    assert "irt" in call(capsys, "engines")[1]


BAD = {
    "unknown name": ("+ d,", "+ dd,", "plant.equations, line 1: unknown name 'dd'. Did you mean 'd'?"),
    "misspelt key": ("sample_time", "sampel_time", "plant.sampel_time: unknown key 'sampel_time'. Did you mean 'sample_time'?"),
    "key in a block": ("value = 1", "valeu = 1", "sequence[1].blocks[1].valeu: unknown key 'valeu'. Did you mean 'value'?"),
    "unknown block": ('"wait"', '"wiat"', "sequence[1].blocks[2]: 'wiat' is not known here. Did you mean 'wait'?"),
    "unknown kind": ('"ise"', '"isee"', "measures.error.kind: 'isee' is not known here. Did you mean 'ise'?"),
    "wrong type": ("time = 60", 'time = "60"', "blocks[2].time: must be a number, not '60'"),
    "not a number": ("Kp = 0.2", "Kp = nan", "plant.parameters.Kp: must be a finite number"),
    "crossed bounds": ("max = 10\n", "max = 0.001\n", "variables.Kp: the bounds are crossed"),
    "outside bounds": ("Kp = 0.2", "Kp = 20", "variables.Kp: the start value 20 is outside"),
    "algebraic loop": ("ti=Ti)", "ti=Ti)\\na = b\\nb = backlash(a, 1)", "line 4: algebraic loop through backlash()"),
    "python": ("[K]", "[__import__('os')]", "line 1: the character \"'\" is not allowed"),
    "python call": ("[K]", "[eval(K)]", "line 1: unknown function 'eval'"),
    "python words": ("[K]", "[K if d else 1]", "line 1: expected ']' but found 'if'"),
    "nesting": ("[K]", f"[{'(' * 5000}K{')' * 5000}]", "nested deeper than the limit"),
    "moving delay": ("delay(u, 1)", "delay(u, d)", "line 1: the length of a delay may use only parameters"),
    "newer format": ("format = 1", "format = 2\nnew = 1", "format: format 2 is newer"),
    "absurd duration": ("time = 60", "time = 1e300", "blocks[2].time: the sequence would take 4e+300 samples"),
    "absurd repeat": ('"wait"\ntime = 60', '"repeat"\ntimes = 1000000000000\nblocks = []', "more than the limit"),
    "missing file": ("[plant]", '[data.log]\nfile = "no.csv"\n[plant]', "data.log.file: no.csv: there is no such file"),
    "missing column": ('reference = "r"', 'reference = { data = "d", column = "tmp" }\n[data.d]\nfile = "d.csv"', "measures.error.reference.column: the data has no column 'tmp'. Did you mean 'temp'?"),
    "key in a column": ('reference = "r"', 'reference = { data = "d", colum = "y" }', "reference.colum: unknown key 'colum'. Did you mean 'column'?"),
    "engine": ("[plant]", '[engine]\nname = "itr"\n[plant]', "engine.name: there is no engine 'itr'"),
    "setting": ("[plant]", "[engine]\nbugdet = 3\n[plant]", "engine.bugdet: unknown key 'bugdet'. Did you mean 'budget'?"),
    "toml": ("[plant]", "[plant", "not valid TOML: Expected ']' at the end of a table declaration (at line"),
}  # fmt: skip


@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_one_message_with_place_and_cause(tmp_path, capsys, name):
    old, new, message = BAD[name]
    path = pi_loop(tmp_path)
    (tmp_path / "d.csv").write_text("time,temp\n0,1\n1,2\n")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    status, out, error = call(capsys, "run", path)
    assert (status, out) == (2, "")
    assert message in error and error.count("\n") == 1


@pytest.mark.parametrize(
    "arguments", [("run", "nowhere.toml"), ("rnu",), ("run", "a", "--seed", "x"), ("report", ".")]
)
def test_bad_arguments_are_status_2(capsys, arguments):
    status, _, error = call(capsys, *arguments)
    assert status == 2 and error.startswith("tunewright: ")


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["examples", "--json"], ["data", "nowhere.csv", "--json"]])
def test_a_reader_that_has_had_enough_ends_it_quietly(arguments):
    with subprocess.Popen(
        [sys.executable, "-m", "app", *arguments], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        said = process.stderr.read().decode()
    assert "Traceback" not in said and "pipe" not in said.lower()
    assert process.returncode == (0 if arguments[0] == "examples" else 2)


def test_the_verdict_comes_before_any_number(tmp_path, capsys):
    path = pi_loop(tmp_path, variables={"Kp": {"min": 0.1, "max": 0.3}})
    assert main(["run", str(path)]) == 0
    first, second, *_ = capsys.readouterr().out.splitlines()
    assert first.startswith("Verdict: caution") and second.startswith("Caution: Left on a bound: Kp.")
    for command in ("run", "simulate"):
        main([command, str(path), "--json"])
        answer = json.loads(capsys.readouterr().out)
        assert answer["warnings"] == [each["message"] for each in answer["findings"]]
        assert answer["verdict"] == ("caution" if command == "run" else "good")
