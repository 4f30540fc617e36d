"""Trials run by hand: whatever is corrected, each outcome stays with the settings at which it was made."""

import shutil

import pytest

import tunewright
from tests.engines.isope.cases import height, hill
from tests.support import ROOT, example
from tunewright.engine.logbook import logbook_table
from tunewright.engine.steering import Steering
from tunewright.measures.entered import FAILED_CYCLE
from tunewright.reporting.report import report_html
from tunewright.runs.correcting import correct_trial
from tunewright.runs.listing import read_run
from tunewright.runs.runner import execute
from tunewright.runs.store import RunStore


def dryer(dryer_temperature, belt_speed):
    return 50 + ((dryer_temperature - 152) / 10) ** 2 + (belt_speed - 14) ** 2


class Hand:
    """A person at a plant, who closes the program after every trial and keeps notes of their own."""

    def __init__(self, folder, engine):
        self.out, self.made = folder / "run", []
        if engine == "isope":
            self.path = hill(folder, {"equations": "", "kind": "manual", "outputs": ["y"]})
            self.name, self.truth, self.best, self.flattering = "y", height, 5, 9
        else:
            self.path = example("manual-trials", folder)
            text = self.path.read_text(encoding="utf-8").replace('"simplex"', f'"{engine}"')
            self.path.write_text(text.replace("budget = 20", "budget = 26"), encoding="utf-8")
            self.name, self.truth, self.best, self.flattering = "cost_per_tonne", dryer, 50, 5
        self.result = tunewright.run(self.path, out=self.out)

    def trial(self, typed=None, used=None):
        self.made.append(settings := self.result.proposal | (used or {}))
        self.resume({self.name: typed or self.truth(**settings)} | (used or {}))

    def resume(self, answer=None):
        self.result = tunewright.run(self.path, out=self.out, resume=True, answer=answer)

    def correct(self, number, **changes):
        self.result = correct_trial(self.path, self.out, number, changes)

    def check(self):
        trials = read_run(self.out).logbook
        assert [each["settings"] for each in trials] == self.made
        assert [each["numbers"][self.name] for each in trials] == [self.truth(**each) for each in self.made]
        assert self.result.parameters in [pytest.approx(each) for each in self.made]
        assert self.truth(**self.result.parameters) == pytest.approx(self.best, abs=0.3)


ENGINES = pytest.mark.parametrize("engine", ["simplex", "irt", "isope"])


@pytest.mark.slow
@ENGINES
def test_a_wrong_entry_is_corrected_after_later_trials(tmp_path, engine):
    hand = Hand(tmp_path, engine)
    for k in range(6):
        hand.trial(hand.flattering if k == 1 else None)
    misled = hand.result.proposal
    hand.correct(2, numbers={hand.name: hand.truth(**hand.made[1])}, note="a slip of the <pen>")
    proposal = hand.result.proposal
    assert proposal != misled and "trial_changed" in [each.code for each in hand.result.findings]
    best = min((hand.truth(**each) for each in hand.made), key=lambda value: abs(value - hand.best))
    assert "best of 6 trials" in hand.result.conclusion and f"{best:.5g}" in hand.result.conclusion
    hand.resume()
    assert hand.result.proposal == proposal
    while "proposal" in hand.result.details:
        hand.trial()
    hand.check()
    new, old = (row for row in logbook_table(read_run(hand.out).logbook).rows if row[0] == 2)
    assert old[-3] == hand.flattering and old[-2].startswith("corrected") and new[1] == old[1] != ""


@pytest.mark.slow
def test_the_report_has_both_forms_of_a_corrected_entry(tmp_path):
    hand = Hand(tmp_path, "simplex")
    hand.trial(543.21)
    hand.correct(1, numbers={hand.name: 54.321}, note="a slip of the <pen>")
    report = report_html(hand.out)
    assert all(text in report for text in ("543.21", "54.321", "corrected", "a slip of the &lt;pen&gt;"))


@pytest.mark.slow
@ENGINES
def test_a_plant_that_takes_only_round_settings(tmp_path, engine):
    hand = Hand(tmp_path, engine)
    while "proposal" in hand.result.details:
        hand.trial(used={n: round(v, 0 if v > 50 else 1) for n, v in hand.result.proposal.items()})
    hand.check()


def test_the_slopes_of_irt_come_from_the_settings_really_used(tmp_path):
    hand = Hand(tmp_path, "irt")
    hand.truth = lambda dryer_temperature, belt_speed: 100 + dryer_temperature - belt_speed
    hand.trial()
    hand.trial(used={"dryer_temperature": 135.0, "belt_speed": 12.5})  # it asked for a hotter one
    hand.trial()
    assert hand.result.proposal["dryer_temperature"] < 140 and hand.result.proposal["belt_speed"] > 12


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simplex", "irt"])
def test_correcting_a_finished_run_changes_its_answer(tmp_path, engine):
    hand = Hand(tmp_path, engine)
    while "proposal" in hand.result.details:
        hand.trial()
    really = {"dryer_temperature": 120.0, "belt_speed": 9.0}
    hand.correct(3, settings=really, numbers={hand.name: 40})
    hand.correct(1, choice=FAILED_CYCLE)
    assert (hand.result.parameters, hand.result.cost, hand.result.simulations) == (really, 40, len(hand.made))
    assert "no_effect" not in [each.code for each in hand.result.findings]
    with RunStore.open(hand.out) as store:
        assert [each["parameters"] for each in store.evaluations()] == [
            *hand.made[:2],
            really,
            *hand.made[3:],
        ]


@pytest.mark.parametrize(
    "number, changes, cause",
    [
        (2, {"note": "x"}, "no trial 2"),
        (1, {"settings": {"belt_speed": 120}}, "outside its bounds"),
        (1, {"settings": {"speed": 12}}, "not one of"),
        (1, {"numbers": {"cost_per_tonne": float("nan")}}, "finite"),
        (1, {}, "Nothing was changed"),
    ],
)
def test_a_bad_correction_leaves_the_run_as_it_was(tmp_path, number, changes, cause):
    hand = Hand(tmp_path, "simplex")
    hand.trial()
    before = read_run(hand.out)
    with pytest.raises(tunewright.CaseError, match=cause):
        hand.correct(number, **changes)
    assert (read_run(hand.out).logbook, read_run(hand.out).facts) == (before.logbook, before.facts)


def test_a_correction_while_the_run_waits_holds_after_a_stop(tmp_path):
    hand, steering, asked = Hand(tmp_path, "simplex"), Steering(), []
    script = [{"numbers": {hand.name: v}} for v in (55, 5, 53, 54)] + [
        {"corrects": 2, "numbers": {hand.name: 56}}
    ]

    def ask(question):
        asked.append(question)
        if not script:
            steering.stop()
            steering.cancel.check()
        return script.pop(0)

    steering.is_attended, steering.ask = True, ask
    stopped = execute(tunewright.load(hand.path), out=hand.out, resume=True, steering=steering)
    assert stopped.cost == 53 and "Run trial 5" in stopped.conclusion
    hand.resume({hand.name: 52})
    assert hand.result.parameters == {row[0]: row[1] for row in asked[-1].table.rows}


def test_a_waiting_run_of_the_first_release_can_be_corrected(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/0.1.0/manual", tmp_path / "manual")
    before = read_run(folder / "run").logbook
    result = correct_trial(folder / "case.toml", folder / "run", 2, {"numbers": {"waste": 1.0}})
    assert len(before) == 5 and result.parameters == before[1]["settings"] and result.cost == 1
    assert [each["settings"] for each in read_run(folder / "run").logbook] == [
        each["settings"] for each in before
    ]


@pytest.mark.slow
def test_isope_answers_that_were_stored_without_settings_get_them_before_a_correction(tmp_path):
    hand = Hand(tmp_path, "isope")
    for _ in range(5):
        hand.trial()
    with RunStore.open(hand.out) as store:
        bare = [{key: each[key] for key in ("choice", "numbers")} for each in store.get("answers")]
        store.set(answers=bare, pending=None, restart=None)
    hand.correct(2, numbers={"y": -3})
    assert [each["settings"] for each in read_run(hand.out).logbook] == hand.made
