from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
import tomlkit
from scipy.signal import lfilter

import tunewright
from engines.segmentation.dpca.follow_up import leave_out_offer
from engines.segmentation.fisher import Fisher
from engines.segmentation.fisher.information import criteria, merge, similarity, whitened
from tests.support import REPLAY, against, example, step, write_case
from tools import make_polymer
from tunewright.base.errors import CaseError
from tunewright.case.edits import apply_changes
from tunewright.case.rewriting import fresh_text
from tunewright.engine.results import Offer
from tunewright.engine.views import Segments
from tunewright.runs.migrations import upgraded

LAG, DT = "der(y) = (K*u - y)/tau", 0.1


def square(period, rows):
    return np.where(np.arange(rows) % period < period / 2, 1.0, -1.0)


def lag_case(folder, u, equations=LAG, blocks=(REPLAY,), engine=(), tau=10.0, **keys):
    """The example of Dobos 3.2.1: K = 1 and tau = 10."""
    pole = np.exp(-DT / 10)
    y = lfilter([0, 1 - pole], [1, -pole], u) + np.random.default_rng(0).normal(0, 0.01, len(u))
    case = {
        "sample_time": DT,
        "parameters": {"K": 1.0, "tau": tau},
        "inputs": {"u": 0.0},
        "variables": {"K": {"min": 0.1, "max": 10}, "tau": {"min": 1, "max": 100}},
        "measures": {"fit": against("y")},
        "engine": {"name": "fisher", "test_signal": False, **dict(engine)},
    }
    log = {"time": np.arange(len(u)) * DT, "u": u, "y": y}
    return write_case(folder, equations, blocks, log=log, **(case | keys))


def take(path, offer):
    content = offer.new_case or tomlkit.parse(path.read_text(encoding="utf-8")).unwrap()
    apply_changes(content, offer.changes)
    (made := path.with_name("next.toml")).write_text(fresh_text(content), encoding="utf-8")
    return made


@pytest.mark.parametrize(
    ("equations", "method"),
    [
        (LAG, "exact"),
        ("y = tf(u, [K], [tau, 1])", "exact"),
        ("der(y) = (K*delay(u, 0) - y)/tau", "exact"),
        (LAG, "finite differences"),
    ],
)
def test_first_order_sensitivities_are_the_analytic_ones(tmp_path, monkeypatch, equations, method):
    if method != "exact":
        monkeypatch.setattr("engines.segmentation.fisher.sensitivities._MOST_INSTRUCTIONS", 0)
    result = tunewright.run(
        lag_case(tmp_path, np.ones(600), equations, engine={"noise": {"y": 0.01}, "borders": []})
    )
    t = result.signals["time"]
    analytic = np.array([1 - np.exp(-t / 10), -t / 100 * np.exp(-t / 10)])
    assert result.sensitivities == method
    np.testing.assert_allclose([result.signals[f"d(y)/d({n})"] for n in ("K", "tau")], analytic, atol=1e-7)
    scaled = analytic * [[1], [10]] / 0.01
    fisher, (segment,) = scaled @ scaled.T, result.segments
    expected = np.sqrt(np.linalg.det(fisher)), np.linalg.eigvalsh(fisher)[0], np.linalg.cond(fisher)
    assert [segment[key] for key in ("d", "e", "condition")] == pytest.approx(expected, rel=1e-5)
    assert list(segment["uncertainty"].values()) == pytest.approx(
        np.sqrt(np.diag(np.linalg.inv(fisher))), rel=1e-5
    )


def test_a_switch_gets_wide_differences(tmp_path):
    result = tunewright.run(lag_case(tmp_path, np.ones(600), "der(y) = (where(y < 9, K*u, 0) - y)/tau"))
    t = result.signals["time"]
    analytic = [1 - np.exp(-t / 10), -t / 100 * np.exp(-t / 10)]
    assert result.sensitivities == "finite differences"
    np.testing.assert_allclose([result.signals[f"d(y)/d({n})"] for n in ("K", "tau")], analytic, atol=1e-5)


@pytest.mark.parametrize("free", [("K", "tau"), ("K", "tau", "L")])
def test_sensitivities_pass_through_a_dead_time(tmp_path, free):
    keys = {"parameters": {"K": 1.0, "tau": 10.0, "L": 2.33}, "variables": {name: {} for name in free}}
    result = tunewright.run(
        lag_case(tmp_path, np.ones(600), "der(x) = (K*u - x)/tau\ny = delay(x, L)", **keys)
    )
    t = np.maximum(result.signals["time"] - 2.33, 0)
    decay = np.exp(-t / 10)
    analytic = {"K": 1 - decay, "tau": -t / 100 * decay, "L": -decay / 10 * (t > 0)}
    assert result.sensitivities == ("finite differences" if "L" in free else "exact")
    for name in free:
        np.testing.assert_allclose(result.signals[f"d(y)/d({name})"], analytic[name], atol=1e-6)


@pytest.mark.parametrize("length", [0.04, 1.27])
def test_a_loop_through_two_dead_times_is_differentiated(tmp_path, length):
    equations = f"der(y) = (delay(K*v, 0.55, before=K/2) - y)/tau\nv = u - 2*tanh(delay(y, {length}))"
    result = tunewright.run(path := lag_case(tmp_path, square(200, 500), equations))
    assert result.sensitivities == "exact"
    for name, value in {"K": 1.0, "tau": 10.0}.items():
        low, high = (tunewright.simulate(path, {name: value + h}).signals["y"] for h in (-1e-4, 1e-4))
        np.testing.assert_allclose(result.signals[f"d(y)/d({name})"], (high - low) / 2e-4, atol=1e-5)


def test_a_controller_a_start_formula_and_an_input_are_differentiated(tmp_path):
    path = lag_case(
        tmp_path,
        square(200, 500),
        "der(y) = (K*v + load - y)/tau\nv = pid(u, y, kp=2, ti=8)",
        inputs={"u": 0.0, "load": 0.3},
        start={"y": "K*load"},
        variables={"K": {}, "tau": {}, "load": {}},
    )
    result = tunewright.run(path)
    assert result.sensitivities == "exact"
    for name, value in {"K": 1.0, "tau": 10.0, "load": 0.3}.items():
        low, high = (tunewright.simulate(path, {name: value + h}).signals["y"] for h in (-1e-4, 1e-4))
        np.testing.assert_allclose(result.signals[f"d(y)/d({name})"], (high - low) / 2e-4, atol=1e-6)


@pytest.mark.slow
def test_a_python_plant_is_ranked_like_its_equations(tmp_path):
    (tmp_path / "lag.py").write_text(
        "import numpy as np\n"
        "def simulate(time, inputs, parameters, seed):\n"
        "    return {'y': parameters['K'] * (1 - np.exp(-time / parameters['tau']))}\n"
    )
    own, foreign = (
        tunewright.run(lag_case(tmp_path, np.ones(600), text, **keys))
        for text, keys in ((LAG, {}), ("", {"kind": "python", "file_": "lag.py", "outputs": ["y"]}))
    )
    assert foreign.sensitivities == "finite differences" and foreign.boundaries == own.boundaries
    assert [s["bits"] for s in foreign.segments] == pytest.approx([s["bits"] for s in own.segments], abs=0.01)


def test_a_switch_that_a_variable_moves_is_seen(tmp_path):
    result = tunewright.run(lag_case(tmp_path, np.ones(400), "der(y) = (where(time > 20*K, u, 0) - y)/tau"))
    assert np.abs(result.signals["d(y)/d(K)"]).max() == pytest.approx(2, rel=0.3)


@pytest.mark.parametrize("seed", range(5))
def test_similarity_is_krzanowskis_and_merging_ignores_units(seed):
    rng = np.random.default_rng(seed)
    one, other = (np.linalg.qr(rng.normal(size=(6, 3)))[0] for _ in range(2))
    cosines = np.linalg.svd(one.T @ other)[1]
    assert similarity(one @ one.T, other @ other.T) == pytest.approx(np.mean(cosines**2), abs=0.08)
    cut = int(rng.integers(6, 15))
    rows = (
        100
        * rng.normal(size=(1000, 3))
        * np.where(np.arange(1000)[:, None] < 50 * cut, [1, 1, 0.1], [0.1, 1, 1])
    )
    for mixed in (rows, rows @ rng.normal(size=(3, 3)) * [1, 30, 1000]):
        pieces = [part.T @ part for part in np.split(whitened(mixed), 20)]
        assert merge(pieces, [0.05] * 20, [False] * 20, None) == [0, cut]
    assert criteria(rows).bits > criteria(rows[:500]).bits


def test_the_excited_period_is_found_and_the_calibration_needs_no_earlier_data(tmp_path):
    u = np.r_[np.full(6000, 0.2), square(400, 2000), np.full(2000, 0.2)]
    result = tunewright.run(path := lag_case(tmp_path, u, tau=14.0))
    best = result.segments[result.ranking[0]]
    assert best["first"] == pytest.approx(6000, abs=200) and best["last"] == pytest.approx(8000, abs=500)
    assert result.to_json()["boundaries"] == [segment["first"] for segment in result.segments[1:]]
    assert result.noise["y"] == pytest.approx(0.01, rel=0.1) and set(best["informs"]) == {"K", "tau"}
    assert 0 < best["lead_in"]["blocks"][0]["from"] < best["from"]
    assert best["lead_in"]["start"]["y"] == pytest.approx(0.2, abs=0.01)
    fit = tunewright.run(take(path, Fisher().act_on(result, tunewright.load(path), result.ranking[:1], 0)))
    assert fit.parameters == pytest.approx({"K": 1, "tau": 10}, rel=0.01)
    assert list(fit.measures.values()) == pytest.approx([1e-4, 1e-4], rel=0.15)


def three_sizes(folder, **keys):
    """Moves of three sizes, the largest in the middle, and then a period that is excluded."""
    u = square(200, 2400) * np.repeat([0.1, 1, 0.3, 1], 600)
    path = lag_case(folder, u, engine={"borders": [600, 1200]}, **keys)
    excluding = Offer("", [(("data", "log", "exclude", ""), [179.95, 240])])
    return tunewright.load(take(path, excluding))


def test_larger_moves_rank_higher_in_the_details_the_table_and_the_view(tmp_path):
    result = tunewright.run(three_sizes(tmp_path))
    assert (result.ranking, result.chosen, result.validation) == ([1, 2, 0], [1], 2)
    assert [row[1:3] for row in result.tables[0].rows] == [
        ["", 3],
        ["calibrate", 1],
        ["validate", 2],
        ["left out", None],
    ]
    assert "segment 2 says most" in result.stopped
    worst = 100 * max(result.segments[1]["uncertainty"].values())
    for part in ("segment 2 (rows 600 to 1199)", f"{worst:.2g}% in tau", "error on segment 3"):
        assert part in result.conclusion
    view = result.view(Segments)
    assert (view.selected, view.usable, view.validation, view.fixed) == ([1], [0, 1, 2], 2, [1800])
    assert (result.verdict, result.findings) == ("good", [])


def test_the_selection_makes_a_case_from_an_old_result_too(tmp_path):
    result = tunewright.run(case := three_sizes(tmp_path))
    old = upgraded(
        tunewright.Result("", details=result.to_json(), charts=result.charts, tables=result.tables), ""
    )
    assert old.views == [replace(result.view(Segments), hint="")]
    assert Fisher().act_on(old, case, [1], 2) == result.offers[0]
    source = Fisher().act_on(old, case, [2, 0], None).new_case["data"]["log"]
    assert source["use"] == [[0, 59.95], [119.95, 179.95]] and "validation" not in source
    for selected, validation, cause in (
        ([], None, "Select the segments"),
        ([3], None, "4 has no rows to calibrate"),
        ([1], 3, "4 has no rows to validate"),
        ([1], 1, "cannot be calibrated on too"),
    ):
        with pytest.raises(CaseError, match=cause):
            Fisher().act_on(result, case, selected, validation)


def test_variables_that_the_history_cannot_tell_apart_give_a_caution(tmp_path):
    result = tunewright.run(lag_case(tmp_path, square(200, 900), "der(y) = (K*u*10/tau - y)/10"))
    assert result.verdict == "caution"
    assert [f.code for f in result.findings if f.severity == "caution"] == ["fisher_variables_vague"]


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"tau": 3.0}, "fisher_far_from_data"),
        ({"engine": {"borders": []}}, "fisher_no_validation"),
        ({"engine": {"segments": 5, "resolution": 300}}, "fisher_other_count"),
        ({"engine": {"resolution": 200}}, "fisher_alike_throughout"),
    ],
)
def test_what_is_usual_before_a_calibration_is_a_note(tmp_path, keys, code):
    result = tunewright.run(lag_case(tmp_path, square(200, 900), **keys))
    assert code in [finding.code for finding in result.findings] and result.verdict == "good"


def test_no_test_signal_is_proposed_for_an_input_that_never_moved(tmp_path):
    result = tunewright.run(lag_case(tmp_path, np.ones(600), engine={"test_signal": True}))
    assert (result.findings[-1].code, result.findings[-1].severity) == ("fisher_no_test_signal", "note")
    assert "test_signal" not in result.details


def test_an_integrator_is_replayed_from_the_beginning(tmp_path):
    path = lag_case(
        tmp_path, square(300, 3000), "der(y) = K*u + 1/tau", [step("u", 0), REPLAY], {"borders": [2500]}
    )
    assert tunewright.run(path).segments[1]["lead_in"]["blocks"][1]["from"] == 0


def test_faulty_periods_in_dated_data_stay_out_of_the_fit(tmp_path):
    path = lag_case(tmp_path, square(300, 3000), tau=14.0)
    _, u, y = np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=1).T
    y[1000:1500] += 5
    stamps = [
        (datetime(2026, 1, 5) + timedelta(seconds=i * DT)).isoformat(" ", "milliseconds") for i in range(3000)
    ]
    (tmp_path / "log.csv").write_text("time,u,y\n" + "".join(map("{},{},{}\n".format, stamps, u, y)))
    spans = [{"first": a, "last": b, "faulty": a == 1000} for a, b in ((0, 999), (1000, 1499), (1500, 2999))]
    offer = leave_out_offer(tunewright.load(path), "log", spans, [1])
    result = tunewright.run(path := take(path, offer))
    assert [(s["first"], s["last"]) for s in result.segments if s["faulty"]] == [(1000, 1499)]
    fit = tunewright.run(take(path, result.offers[0]))
    assert fit.parameters == pytest.approx({"K": 1, "tau": 10}, rel=0.01)
    assert fit.measures["fit_validation"] < 1.3e-4
    said = result.offers[0].new_case["description"]
    assert "Rows 1000 to 1499 are excluded" in said and "2026-01-05T00:01:40" in said
    assert "500 of the 3,000 rows are excluded" in result.conclusion


def test_the_test_signal_is_the_best_square_wave_and_runs(tmp_path):
    path = lag_case(tmp_path, square(1500, 3000), engine={"test_signal": True, "borders": []})
    result, pole = tunewright.run(path), np.exp(-DT / 10)

    def volume(rows):
        y = lfilter([0, 1 - pole], [1, -pole], u := square(rows, 3000))
        slopes = np.array([y, lfilter([0, 1 - pole], [1, -pole], y - u)])
        return np.sqrt(np.linalg.det(slopes @ slopes.T))

    assert volume(round(result.test_signal["period"] / DT)) > 0.93 * max(map(volume, range(20, 3000, 20)))
    charts = tunewright.simulate(take(path, result.offers[1])).charts
    (wave,) = [chart.series[0] for chart in charts if (chart.page, chart.title) == ("test signal", "u")]
    assert set(wave.y) == {-1, 1}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"variables": {}}, "no parameter to learn"),
        ({"measures": {}}, "which columns"),
        ({"engine": {"borders": [100]}}, "from 1 to 99"),
        ({"engine": {"noise": {"z": 1.0}}}, "'z' is not a signal"),
    ],
)
def test_refusals(tmp_path, keys, cause):
    with pytest.raises(CaseError, match=cause):
        tunewright.run(lag_case(tmp_path, np.ones(100), **keys))


@pytest.mark.slow
def test_the_reactors_best_segment_predicts_better_than_its_worst(tmp_path):
    path = example("polymer-segments", tmp_path)
    errors = make_polymer.prediction_errors(path, [0])
    assert (errors[:, 0] < 1).all() and (errors[:, 1] > 3 * errors[:, 0]).all()
