"""A plant that is taken from another case."""

import tomllib

import pytest

import tunewright
from tests.support import pi_loop, step, wait, write_case
from tunewright.case.links import own_part, with_links
from tunewright.reporting.tables import run_tables
from tunewright.runs.listing import read_run


def model(folder, **keys):
    keys = {
        "parameters": {"K": 2.0, "T": 1.0},
        "inputs": {"u": 1.0},
        "time_unit": "min",
        "units": {"y": "m"},
    } | keys
    return write_case(folder, "T*der(y) = K*u - y", file="model.toml", **keys)


def user(folder, file="case.toml", source="model.toml", **keys):
    return write_case(folder, "", [wait(40)], file=file, **{"from": source}, **keys)


def test_keys_given_here_override_name_by_name_along_a_chain(tmp_path):
    model(tmp_path)
    user(tmp_path, "middle.toml", parameters={"K": 5.0})
    (tmp_path / "deep").mkdir()
    case = tunewright.load(user(tmp_path / "deep", source="../middle.toml", inputs={"T": 2.0}))
    assert (case.plant.parameters, case.plant.inputs, case.time_unit) == ({"K": 5}, {"u": 1, "T": 2}, "min")
    assert tunewright.simulate(case).signals["y"][-1] == pytest.approx(5)


def test_extra_equations_may_close_a_loop_on_an_inherited_input(tmp_path):
    model(tmp_path)
    assert tunewright.simulate(user(tmp_path, extra_equations="u = pid(3, y, 0.2, 1)")).signals["u"][
        -1
    ] == pytest.approx(1.5)


def test_a_model_may_be_the_cases_own_plant_with_other_values(tmp_path):
    case = tunewright.load(pi_loop(tmp_path, model={"from": "case.toml", "parameters": {"K": 3.0}}))
    assert (case.model.parameters["K"], case.plant.parameters["K"], case.model.sample_time) == (3, 2, 0.25)


def test_files_are_found_beside_the_source(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "plant.py").write_text("def simulate(time, *_): return {'y': time}")
    write_case(tmp_path / "lib", "", file="model.toml", kind="python", file_="plant.py", outputs=["y"])
    assert tunewright.load(user(tmp_path, source="lib/model.toml")).plant.file == "lib/plant.py"


def test_a_circle_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(tunewright.CaseError, match=r"case.toml: plant.from: there is no case 'model.toml'"):
        tunewright.load(user(tmp_path))
    user(tmp_path, "model.toml", "case.toml")
    with pytest.raises(tunewright.CaseError, match=r"circle: case.toml → model.toml → case.toml"):
        tunewright.load(tmp_path / "case.toml")


def test_a_stored_run_keeps_the_plant_as_it_was_and_cautions_come_along(tmp_path):
    source = model(tmp_path)
    source.write_text(
        source.read_text() + '\n[[inherited]]\ncode = "poor"\nseverity = "caution"\nmessage = "A poor fit."\n'
    )
    path = user(tmp_path, variables={"u": {}}, measures={"e": {"kind": "ise", "signal": "y", "reference": 1}})
    assert "A poor fit." in tunewright.run(path, out=tmp_path / "run").warnings
    model(tmp_path, parameters={"K": 7.0, "T": 1.0})
    with pytest.raises(tunewright.CaseError, match=r"plant.parameters.K was 2, and is 7"):
        tunewright.run(path, out=tmp_path / "run", resume=True)
    source.unlink()
    run = read_run(tmp_path / "run")
    assert tomllib.loads(run.facts["case"])["plant"]["parameters"]["K"] == 2 and run_tables(run)


def test_an_edit_writes_only_what_differs_from_the_source(tmp_path):
    model(tmp_path)
    written = {"plant": {"from": "model.toml"}, "sequence": [{"name": "a", "blocks": [step("u", 1)]}]}
    edited = with_links(written, tmp_path / "case.toml")
    edited["plant"]["parameters"]["T"] = 4.0
    edited["plant"]["equations"] += "\nz = 2*y"
    expected = {"from": "model.toml", "parameters": {"T": 4.0}, "extra_equations": "z = 2*y"}
    assert own_part(edited, written, tmp_path / "case.toml") == written | {"plant": expected}
