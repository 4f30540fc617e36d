import json
from contextlib import closing

import numpy as np
import pytest
from scipy import linalg
from scipy.signal import lfilter

import tunewright
from engines.segmentation.dpca import Dpca
from engines.segmentation.dpca.evidence import Judge
from tests.support import example, write_case
from tests.tunewright.plants.test_opcua import SPEED, demo
from tools.make_history import autoregressive, many_tags, write_history
from tunewright.data.connection import Connection
from tunewright.engine.events import Message, Progress
from tunewright.engine.steering import Steering
from tunewright.engine.views import Segments
from tunewright.plants.opcua.link import Link
from tunewright.runs.migrations import upgraded
from tunewright.runs.runner import execute


def segment(folder, values, normal=None, **settings):
    return tunewright.run(write_history(folder, values, normal, **settings))


def codes(result):
    return [finding.code for finding in result.findings]


def large_plant(seed, fault_at=None):
    """960 rows of 52 tags on ten coupled states. Five are analysers, read every other row; the fault is a load step."""
    build, rng = np.random.default_rng(0), np.random.default_rng(seed)
    coupling = np.linalg.qr(build.normal(size=(10, 10)))[0]
    dynamics, mixing = coupling @ np.diag(np.linspace(0.3, 0.9, 10)) @ coupling.T, build.normal(size=(10, 52))
    load, state, states = 2 * build.normal(size=10), np.zeros(10), []
    for row in range(-100, 960):
        state = dynamics @ state + rng.normal(size=10) + load * (fault_at is not None and row >= fault_at)
        states.append(state)
    values = np.array(states[100:]) @ mixing + 2 * rng.normal(size=(960, 52))
    values[1::2, 30:35] = values[::2, 30:35]
    return values * np.geomspace(0.01, 100, 52) + 1000


def finds_both_changes(borders):
    return len(borders) <= 4 and all(any(0 <= row - at <= 35 for row in borders) for at in (400, 800))


@pytest.mark.parametrize("mode", ["offline", "online"])
def test_changed_dynamics_are_found_where_static_pca_misses_them(tmp_path, mode):
    result = segment(tmp_path, autoregressive(7), baseline=100, mode=mode)
    assert finds_both_changes(result.boundaries)
    assert not finds_both_changes(result.static_boundaries)
    assert result.components == 5
    assert [each["faulty"] for each in result.segments] == [False, True, True]
    assert {each["tags"][0] for each in result.segments[1:]} <= {"x0", "x1"}
    assert (result.verdict, result.findings) == ("good", [])


@pytest.mark.slow
def test_a_fault_that_spreads_through_a_large_plant(tmp_path):
    printed = json.loads(json.dumps(segment(tmp_path, large_plant(1, 160), large_plant(2)).to_json()))
    assert 158 <= printed["boundaries"][0] <= 180
    assert len(printed["boundaries"]) <= 8
    assert [each["faulty"] for each in printed["segments"][:2]] == [False, True]


@pytest.mark.parametrize("tag", [6, 50])
@pytest.mark.slow
def test_a_step_in_one_tag_of_fifty_two(tmp_path, tag):
    normal, history = np.split(large_plant(3), 2)
    history[160:, tag] += 4 * normal[:, tag].std()
    result = segment(tmp_path, history, normal)
    assert result.boundaries == [160]
    assert result.segments[1]["tags"][0] == f"x{tag}"


@pytest.mark.slow
def test_other_seeds_and_stationary_data(tmp_path):
    for seed in range(20, 30):
        assert finds_both_changes(segment(tmp_path, autoregressive(seed), baseline=100).boundaries)
        assert not segment(tmp_path, autoregressive(seed, changes=False), baseline=100).boundaries


@pytest.mark.slow
def test_loops_that_swing_ask_for_a_second_lag(tmp_path):
    values = lfilter([1], [1, -1.8, 0.95], np.random.default_rng(0).normal(size=(2000, 4)), axis=0)[500:]
    result = segment(tmp_path, values, baseline=200)
    assert "Try lags = 2" in result.warnings[0]
    assert (result.verdict, codes(result)[0]) == ("caution", "dpca_too_few_lags")
    result = segment(tmp_path, values, baseline=200, lags=2)
    assert not result.warnings and not result.boundaries


def test_units_and_constant_tags_change_nothing(tmp_path):
    values = autoregressive(1)
    plain = segment(tmp_path, values, baseline=100)
    awkward = np.column_stack([values * [1e6, -1e-6, 1, 3] + [0, 0, 500, 0], np.full(1000, 7.0)])
    result = segment(tmp_path, awkward, baseline=100)
    assert result.boundaries == plain.boundaries
    np.testing.assert_allclose(result.signals["Q"], plain.signals["Q"], rtol=0.02)
    assert any("Left out" in text and "x4" in text for text in result.warnings)
    assert (result.verdict, codes(result)) == ("good", ["dpca_tags_left_out"])


@pytest.mark.parametrize("mode", ["offline", "online"])
@pytest.mark.slow
def test_gaps_spikes_and_duplicated_tags_make_no_border(tmp_path, mode):
    values = autoregressive(2)
    values = np.column_stack([values, 2 * values[:, 2]])
    values[np.random.default_rng(0).random(values.shape) < 0.03] = np.nan
    values[200:230], values[500:580, 1], values[300, 0] = np.nan, np.nan, 9999
    borders = segment(tmp_path, values, baseline=100, mode=mode).boundaries
    assert finds_both_changes(borders)
    assert len(borders) == 2


def test_a_tag_that_was_constant_in_the_baseline_is_still_watched(tmp_path):
    values = np.column_stack([autoregressive(3, changes=False), np.arange(1000) >= 640])
    result = segment(tmp_path, values)
    assert result.boundaries == [640]
    assert result.segments[1]["faulty"]
    assert result.segments[1]["tags"][0] == "x4"


def test_a_short_transient_is_one_border(tmp_path):
    values = many_tags(0, 1200, 6)
    values[600:, 0] += np.minimum(np.arange(600) // 10 + 1, 3) * 8
    assert segment(tmp_path, values).boundaries == [600]


@pytest.mark.slow
def test_given_counts_borders_and_merge_cost(tmp_path):
    values = autoregressive(4)
    assert finds_both_changes(segment(tmp_path, values, merge_by="similarity").boundaries)
    for count in (1, 2, 5):
        result = segment(tmp_path, values, segments=count, components=3)
        assert (len(result.segments), result.components) == (count, 3)
    result = segment(tmp_path, values, borders=[999, 1, 400])
    spans = [(each["first"], each["last"]) for each in result.segments]
    assert spans == [(0, 0), (1, 399), (400, 998), (999, 999)]
    assert segment(tmp_path, values, borders=[]).boundaries == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"data": "histroy"}, "no data set 'histroy'"),
        ({"baseline": 1000}, "leaves none to judge"),
        ({"baseline": 40, "lags": 12}, "need at least 62 good rows"),
        ({"tags": ["x9"]}, "no column 'x9'"),
        ({"components": 8}, "fewer than the 8"),
        ({"borders": [5, 1000]}, "from 1 to 999"),
        ({"mode": "online", "segments": 3}, "cannot aim"),
        ({"duration": 5}, "for a server"),
        ({"max_cost": 0.1}, "for the method thesis"),
        ({"method": "thesis", "mode": "online"}, "gives no value"),
    ],
)
def test_refusals(tmp_path, settings, message):
    with pytest.raises(tunewright.CaseError, match=message):
        segment(tmp_path, autoregressive(0), **settings)


def test_a_border_has_the_similarity_of_the_principal_angles_on_its_sides(tmp_path):
    values = many_tags(0, 900, 6, [300, 600])
    result = segment(tmp_path, values, baseline=300, lags=0, components=2, borders=[300, 600])
    parts = np.split(values / values[:300].std(0), [300, 600])
    planes = [linalg.svd(part - part.mean(0))[2][:2].T for part in parts]
    expected = [np.mean(np.cos(linalg.subspace_angles(*planes[i : i + 2])) ** 2) for i in (0, 1)]
    assert [each["similarity"] for each in result.segments[1:]] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_similarity_keeps_the_changed_relation_where_likelihood_keeps_the_changed_size(tmp_path, seed):
    rng, row = np.random.default_rng(seed), np.arange(900)[:, None]
    values = rng.normal(size=(900, 1)) * np.where(row >= 600, [1, 1, 1, 0.2], 1) * np.where(row >= 300, 20, 1)
    values += 0.1 * rng.normal(size=(900, 4)) * np.where(row >= 300, 20, 1)
    keys = {"baseline": 200, "lags": 0, "components": 1, "segments": 2}
    assert segment(tmp_path, values, **keys).boundaries == pytest.approx([300], abs=5)
    assert segment(tmp_path, values, merge_by="similarity", **keys).boundaries == pytest.approx([600], abs=5)


@pytest.mark.slow
def test_online_similarity_lets_a_change_pass_that_turns_no_direction(tmp_path):
    rng, row = np.random.default_rng(0), np.arange(900)[:, None]
    values = rng.normal(size=(900, 1)) * np.where(row >= 600, [1, 1, -1, -1], 1) * np.where(row >= 300, 5, 1)
    values += 0.1 * rng.normal(size=(900, 4))
    keys = {"baseline": 200, "lags": 0, "components": 1, "mode": "online"}
    assert segment(tmp_path, values, **keys).boundaries == pytest.approx([300, 600], abs=5)
    assert segment(tmp_path, values, merge_by="similarity", **keys).boundaries == pytest.approx([600], abs=5)


@pytest.mark.slow
def test_doubtful_data_gives_a_caution(tmp_path):
    values = autoregressive(0, changes=False)
    patchy, holed = values.copy(), values.copy()
    patchy[300:700, 1] = holed[300:700] = np.nan
    for code, history, normal in (
        ("dpca_tags_patchy", patchy, None),
        ("dpca_rows_unjudged", holed, None),
        ("dpca_nothing_normal", values + 50, values),
        ("dpca_tags_not_in_baseline", values, values[:, :3]),
    ):
        result = segment(tmp_path, history, normal)
        assert {finding.code: finding.severity for finding in result.findings}[code] == "caution"


def test_more_segments_than_there_is_room_for_is_a_note(tmp_path):
    result = segment(tmp_path, autoregressive(0)[:200], segments=50)
    assert (result.verdict, codes(result)) == ("good", ["dpca_fewer_segments"])


def test_the_selected_segments_are_dropped_whatever_the_table_says(tmp_path):
    case = tunewright.load(write_history(tmp_path, autoregressive(0), borders=[400, 800]))
    result = tunewright.run(case)
    view = result.view(Segments)
    assert (view.rows, view.action) == ([[0, 399], [400, 799], [800, 999]], "Leave out the ticked")
    old = upgraded(
        tunewright.Result("", details=result.to_json(), charts=result.charts, tables=result.tables), ""
    )
    assert old.views == [Segments(view.table, view.data, view.rows, "Drop the selected")]
    for each in (result, old):
        offer = Dpca().act_on(each, case, [0], None)
        assert offer.changes[0] == (("data", "history", "exclude", ""), [0, 399.5])
    for selected, message in (([], "Tick the segments"), ([0, 1, 2], "Keep at least one")):
        with pytest.raises(tunewright.CaseError, match=message):
            Dpca().act_on(result, case, selected, None)


@pytest.mark.parametrize("mode", ["offline", "online"])
def test_stop_is_heeded_while_the_rows_are_read(tmp_path, mode):
    steering, late = Steering(), []

    def listen(event):
        if isinstance(event, Progress) and steering.cancel.is_set():
            late.append(event)
        elif isinstance(event, Progress) and event.done > 10:
            steering.stop()

    case = tunewright.load(write_history(tmp_path, many_tags(0, 10_000, 3), mode=mode))
    result = execute(case, steering=steering, listener=listen)
    assert result.stopped == "stopped by the user" and len(late) <= 1
    assert len(result.signals.get("time", ())) < 10_000


@pytest.mark.parametrize("stage", ["margins_along", "place", "contributions"])
def test_stop_is_heeded_at_each_stage_of_the_search(tmp_path, monkeypatch, stage):
    steering, calls, work = Steering(), [], getattr(Judge, stage)

    def stop_and_work(*arguments):
        steering.stop()
        calls.append(stage)
        return work(*arguments)

    monkeypatch.setattr(Judge, stage, stop_and_work)
    result = execute(tunewright.load(write_history(tmp_path, autoregressive(0))), steering=steering)
    assert (result.stopped, calls, result.views) == ("stopped by the user", [stage], [])


@pytest.mark.slow
def test_a_live_server_is_watched_until_stopped(tmp_path):
    steering, said = Steering(), []
    with demo(tmp_path) as server:
        tags = {name: f"ns=2;s={name}" for name in ("K", "u", "y")}
        data = {"live": {"address": server.address, "speed": SPEED, "tags": tags}}
        engine = {"name": "dpca", "baseline": 60, "duration": 1500}
        with closing(Link(Connection(address=server.address), tmp_path, tags)) as operator:

            def listen(event):
                if (
                    isinstance(event, Progress)
                    and event.counted == "samples"
                    and event.done > 90
                    and not said
                ):
                    said.append(event.done)
                    operator.write("u", operator.read(["u"])[1]["u"].value, 1.5, "Double")
                if isinstance(event, Message) and "A change at row" in event.text:
                    steering.stop()

            case = tunewright.load(write_case(tmp_path, "", data=data, engine=engine))
            result = execute(case, steering=steering, listener=listen)
    assert result.stopped == "stopped by the user"
    assert result.boundaries[0] >= said[0]
    assert [each["faulty"] for each in result.segments] == [False, True]
    assert set(result.segments[1]["tags"][:2]) == {"u", "y"}
    assert not result.views and not result.offers


@pytest.mark.slow
def test_the_example_in_the_window(open_window, tmp_path):
    user = open_window(example("fault-finding", tmp_path))
    result = user.run().run.result
    assert result.details["boundaries"] == pytest.approx([500, 800, 1100], abs=3)
    assert [each["faulty"] for each in result.details["segments"]] == [False, True, False, True]
    assert {"feed_flow", "T²", "Q", "Forgetting factor"} <= {
        chart.title for chart in user.window.trends.shown()
    }
    assert user.page.segments.ticks.ticked == {3}  # the blockage moves several tags, as a new load would
    user.select(user.page.segments.table, 1, 1)
    user.click("Leave out the ticked")
    assert len(user.case.case.data["history"].exclude) == 2
    assert not any(each["faulty"] for each in user.run().run.result.details["segments"])
