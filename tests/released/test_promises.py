"""Each folder here was written by a release, and holds every later one to it."""

import json
import shutil
from pathlib import Path

import pytest

import tunewright
from tests.released.keep import waste
from tests.released.surface import surface
from tunewright.engine.registry import find_engine
from tunewright.engine.views import PidSettings, Segments, TradeOffs
from tunewright.reporting.report import write_report
from tunewright.runs.listing import read_run
from tunewright.runs.store import RunStore


@pytest.fixture(params=sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def test_no_public_name_is_gone(release):
    promised = set((release / "surface.txt").read_text(encoding="utf-8").splitlines())
    assert promised and not promised - set(surface())


def test_its_case_gives_the_same_costs_and_keys(release):
    answer = json.loads((release / "answer.json").read_text(encoding="utf-8"))
    now = tunewright.run(release / "case.toml").to_json()
    assert set(answer) <= set(now)
    assert now["initial_cost"] == pytest.approx(answer["initial_cost"], rel=1e-6)
    assert now["cost"] <= 1.01 * answer["cost"]


@pytest.mark.slow
def test_its_run_opens_whole(release):
    answer = json.loads((release / "answer.json").read_text(encoding="utf-8"))
    result = read_run(release / "run").result
    assert {key: result.to_json()[key] for key in answer} == answer
    assert result.view(TradeOffs) and result.view(PidSettings) and result.verdict == "good"
    assert result.charts and result.tables and len(result.signals["y"]) == 61
    assert "A PI loop" in write_report(release / "run", release / "report.html").read_text(encoding="utf-8")


def stored_evaluations(folder):
    with RunStore.open(folder) as store:
        return store.evaluations()


def test_a_decision_on_its_run_keeps_what_the_search_found(release):
    before = read_run(release / "run").result
    decision = tunewright.Decision(tunewright.load(release / "case.toml"), before, out=release / "run")
    decision.search({"wear": 5})
    decision.accept()
    run = read_run(release / "run")
    assert run.result.to_json() == before.to_json() and run.result.views == before.views
    assert run.accepted.measures["wear"] < before.measures["wear"] and run.accepted.view(PidSettings)


@pytest.mark.slow
def test_its_killed_run_resumes_and_simulates_nothing_again(release):
    case, run = release / "killed/case.toml", release / "killed/run"
    assert read_run(run).is_unfinished
    stored = stored_evaluations(run)
    result = tunewright.run(case, out=run, resume=True)
    assert result.parameters == pytest.approx({"K": 2, "T": 5}, rel=0.02)
    assert len(stored) >= 12 and stored_evaluations(run)[: len(stored)] == stored
    calls = (release / "killed/calls.log").read_text(encoding="utf-8").splitlines()
    assert not {"{K!r} {T!r}".format(**each["parameters"]) for each in stored} & set(calls)
    assert tunewright.run(case, out=run, resume=True).parameters == result.parameters
    assert (release / "killed/calls.log").read_text(encoding="utf-8").splitlines() == calls


def test_its_waiting_run_takes_the_answer_for_the_settings_that_it_proposed(release):
    case, run = release / "manual/case.toml", release / "manual/run"
    result, stored = read_run(run).result, stored_evaluations(run)
    assert len(stored) == 5 and read_run(run).is_unfinished

    while "proposal" in result.details:
        result = tunewright.run(case, out=run, resume=True, answer={"waste": waste(**result.proposal)})
    trials = stored_evaluations(run)
    assert trials[:5] == stored and result.cost < 5.3
    assert [t["measures"]["waste"] for t in trials] == pytest.approx(
        [waste(**t["parameters"]) for t in trials]
    )


def test_its_segments_can_still_be_acted_on(release):
    result = read_run(release / "segments/run").result
    view = result.view(Segments)
    assert view.rows[1][0] == pytest.approx(160, abs=3) and view.table in [
        each.title for each in result.tables
    ]
    offer = find_engine("dpca").act_on(result, tunewright.load(release / "segments/case.toml"), [1], None)
    assert offer.changes[0][0][:3] == ("data", "history", "exclude")


@pytest.mark.slow
def test_its_later_elements_keep_their_meaning(release):
    if not (more := release / "more").exists():
        pytest.skip("the first release had none")
    answer = json.loads((more / "answer.json").read_text(encoding="utf-8"))
    assert tunewright.simulate(more / "linked.toml").cost == pytest.approx(answer["cost"], rel=1e-5)
    stored = read_run(more / "run").result
    assert stored.charts and tunewright.run(more / "loop.toml").settings == pytest.approx(
        stored.settings, rel=0.05
    )
