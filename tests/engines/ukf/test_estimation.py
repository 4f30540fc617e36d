import numpy as np
import pytest
from scipy.linalg import expm

import tunewright
from engines.ukf import estimation
from tests.support import REPLAY, example, wait, write_case
from tunewright.runs.listing import read_run


def estimate(folder, equations, log, measured, estimated, settings=None, **keys):
    measurements = {name: {"data": "log", "column": name, "std": std} for name, std in measured.items()}
    engine = {"name": "ukf", "measurements": measurements, "estimate": estimated} | (settings or {})
    return tunewright.run(write_case(folder, equations, [REPLAY], log=log, engine=engine, **keys))


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize("smooth", [False, True])
def test_on_a_linear_plant_it_is_the_kalman_filter_and_smoother(tmp_path, smooth):
    rng, count = np.random.default_rng(0), 200
    both = expm(0.5 * np.array([[-0.4, 1, 0], [-0.3, -0.2, 1], [0, 0, 0]]))
    a, b, q = both[:2, :2], both[:2, 2], 0.5 * np.diag([0.8, 0.5]) ** 2
    u, y = rng.normal(size=count), rng.normal(size=count)
    y[rng.random(count) < 0.3] = np.nan
    mean, covariance, steps = np.zeros(2), np.diag([4.0, 1]), []
    for k in range(count):
        if not np.isnan(y[k]):
            gain = covariance[:, 0] / (covariance[0, 0] + 0.49)
            mean, covariance = mean + gain * (y[k] - mean[0]), covariance - np.outer(gain, covariance[0])
        steps.append([mean, covariance])
        mean, covariance = a @ mean + b * u[k], a @ covariance @ a.T + q
    for k in reversed(range(count - 1) if smooth else ()):
        (mean, covariance), (later, later_covariance) = steps[k], steps[k + 1]
        gain = covariance @ a.T @ np.linalg.inv(ahead := a @ covariance @ a.T + q)
        steps[k] = [
            mean + gain @ (later - a @ mean - b * u[k]),
            covariance + gain @ (later_covariance - ahead) @ gain.T,
        ]
    states = {"x": {"std": 2, "drift": 0.8}, "v": {"std": 1, "drift": 0.5}}
    log = {"time": 0.5 * np.arange(count), "u": u, "x": y}
    found = estimate(
        tmp_path,
        "der(x) = v - 0.4*x\nder(v) = u - 0.3*x - 0.2*v",
        log,
        {"x": 0.7},
        states,
        {"smooth": smooth},
        sample_time=0.5,
        inputs={"u": 0.0},
    ).signals
    assert np.column_stack([found["x"], found["v"]]) == pytest.approx(
        np.array([mean for mean, _ in steps]), abs=1e-8
    )
    assert found["v.std"] == pytest.approx([np.sqrt(covariance[1, 1]) for _, covariance in steps], abs=1e-8)


def test_a_reactors_feed_temperature_is_found_from_a_wrong_start(tmp_path):
    path = example("reactor-soft-sensor", tmp_path)
    text = path.read_text(encoding="utf-8")
    path.write_text(
        text.replace("T0 = 104.9", "T0 = 98.0").replace("T = 114.19", "T = 111.0"), encoding="utf-8"
    )
    result = tunewright.run(path)
    log = np.genfromtxt(tmp_path / "data/reactor-feed-steps-simulated.csv", delimiter=",", names=True)
    errors = (result.signals["T0"] - log["true_T0"])[100:]
    assert result.initial_parameters == {"T0": 98} and np.sqrt(np.mean(errors**2)) <= 1.1
    assert np.mean(np.abs(errors) < 1.96 * result.signals["T0.std"][100:]) > 0.9
    assert result.verdict == "good" and not result.findings


def test_the_gate_leaves_out_a_spike_but_not_a_lasting_change(tmp_path):
    y = np.zeros(60)
    y[20], y[40:] = 8, 8
    arguments = (
        tmp_path,
        "der(y) = 0",
        {"time": np.arange(60), "y": y},
        {"y": 1},
        {"y": {"std": 1, "drift": 0.3}},
    )
    gated = estimate(*arguments)
    assert np.abs(gated.signals["y"][:43]).max() < 1e-9 and gated.signals["y"][43] > 1
    assert gated.signals["y"][-1] == pytest.approx(8, abs=0.1) and gated.tables[0].rows[0][3] == 4
    assert estimate(*arguments, {"gate": 10}).signals["y"][20] > 1


def test_the_verdict_is_a_word_and_still_a_table_by_signal(tmp_path):
    """Programs written for 0.1.0 read it as the table."""
    log = {"time": np.arange(200), "y": np.random.default_rng(4).normal(size=200)}
    measurements = {"y": {"data": "log", "column": "y", "std": 1}}
    engine = {"name": "ukf", "measurements": measurements, "estimate": {"y": {"std": 1}}}
    result = tunewright.run(
        write_case(tmp_path, "der(y) = 0", [REPLAY], log=log, engine=engine), out=tmp_path / "run"
    )
    table = {"y": "The noise settings fit the data."}
    for each in (result, read_run(tmp_path / "run").result):
        assert each.verdict == "good" and each.verdict["y"] == table["y"]
        assert dict(each.verdict.items()) == each.details["verdict"] == table
        assert (each.to_json()["verdict"], each.to_json()["engine_verdict"]) == ("good", table)


def test_data_too_long_to_smooth_is_filtered_with_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(estimation, "_MOST_SMOOTHED", 50)
    log = {"time": np.arange(100), "y": np.random.default_rng(5).normal(size=100)}
    arguments = (tmp_path, "der(y) = 0", log, {"y": 1}, {"y": {"std": 1}})
    result = estimate(*arguments, {"smooth": True})
    assert (result.verdict, codes(result)) == ("good", ["ukf_not_smoothed"])
    assert result.signals["y"] == pytest.approx(estimate(*arguments).signals["y"], abs=1e-12)


@pytest.mark.slow
def test_100000_steps_with_states_twelve_decades_apart(tmp_path):
    rng, count = np.random.default_rng(1), 100_000
    log = {
        "time": np.arange(count),
        "small": 1e-6 + 1e-8 * rng.normal(size=count),
        "large": 1e6 + 1e-3 * rng.normal(size=count),
    }
    states = {"small": {"std": 1e-6, "drift": 1e-10}, "large": {"std": 1e5}, "k": {"std": 0.5}}
    equations = "der(small) = (1e-12*large - small)/20\nder(large) = (1e6*k - large)/50"
    found = estimate(
        tmp_path,
        equations,
        log,
        {"small": 1e-8, "large": 1e-3},
        states,
        parameters={"k": 1.2},
        start={"large": 9e5},
    ).signals
    assert (found["small"][-1], found["k"][-1]) == pytest.approx((1e-6, 1), rel=3e-3) and found[
        "k.std"
    ].min() > 0


@pytest.mark.slow
def test_a_delayed_rare_measurement_with_outliers_finds_a_gain_and_a_dead_time(tmp_path):
    blocks = [{"do": "sine", "signal": "u", "amplitude": 1, "period": 60}, wait(1500)]
    equations, rng = "der(x) = (K*u - x)/10\ny = delay(x, L)", np.random.default_rng(2)
    truth = tunewright.simulate(
        write_case(tmp_path, equations, blocks, parameters={"K": 2.0, "L": 6.4}, inputs={"u": 0.0})
    ).signals
    y = np.where(rng.random(1501) < 0.3, truth["y"] + 0.02 * rng.normal(size=1501), np.nan)
    y[[700, 900]] = 50
    unknown = {"K": {"std": 1, "min": 0}, "L": {"std": 1, "min": 2, "max": 10}}
    result = estimate(
        tmp_path,
        equations,
        {"time": truth["time"], "u": truth["u"], "y": y},
        {"y": 0.02},
        unknown,
        parameters={"K": 1.5, "L": 5.0},
        inputs={"u": 0.0},
    )
    assert result.parameters == pytest.approx({"K": 2, "L": 6.4}, rel=0.02)
    assert result.tables[0].rows[0][3] == 2


def test_a_prediction_carries_on_what_is_still_inside_a_dead_time(tmp_path):
    time = np.arange(101.0)

    def response(t):
        return 2 * (1 - np.exp(-np.maximum(t - 6.4, 0) / 10))

    log = {"time": time, "u": 1.0 * (time < 97), "y": response(time) - response(time - 97)}
    engine = {
        "name": "ukf",
        "predict": "ahead",
        "measurements": {"y": {"data": "log", "column": "y", "std": 0.01}},
        "estimate": {"K": {"std": 1}},
    }

    def run(**changed):
        ahead = {"name": "ahead", "blocks": [wait(10), {"do": "set", "signal": "u", "value": 1}, wait(30)]}
        sequences = [{"name": "log", "blocks": [REPLAY]}, ahead | {"parameters": changed}]
        keys = {
            "parameters": {"K": 1.0, "L": 6.4},
            "inputs": {"u": 0.0},
            "sequence": sequences,
            "engine": engine,
        }
        return tunewright.run(write_case(tmp_path, "der(x) = (K*u - x)/10\ny = delay(x, L)", log=log, **keys))

    (predicted,) = next(chart for chart in run().charts if chart.page == "Prediction").series
    t = np.array(predicted.x)
    np.testing.assert_allclose(predicted.y, response(t) - response(t - 97) + response(t - 110), atol=0.01)
    refused = run(L=20.0)
    assert (
        "longer than the filter remembers" in refused.warnings[0] and codes(refused)[0] == "ukf_no_prediction"
    )


@pytest.mark.slow
def test_wrong_noise_settings_are_called_out_and_can_be_fitted(tmp_path):
    rng = np.random.default_rng(3)
    log = {"time": np.arange(1000), "y": np.cumsum(0.2 * rng.normal(size=1000)) + rng.normal(size=1000)}
    arguments = (tmp_path, "der(y) = 0", log, {"y": 0.2}, {"y": {"std": 3, "drift": 0.05}})
    wrong = estimate(*arguments)
    assert "too sure" in wrong.verdict["y"] and (wrong.verdict, codes(wrong)) == ("caution", ["ukf_too_sure"])
    fitted = estimate(*arguments, {"fit_noise": True})
    assert "fit the data" in fitted.verdict["y"] and fitted.verdict == "good"
    assert [row[-1] for row in fitted.tables[1].rows] == pytest.approx([1, 0.2], rel=0.2)


def test_what_cannot_be_observed_is_named(tmp_path):
    unknown = {name: {"std": 1} for name in "abc"}
    result = estimate(
        tmp_path,
        "y = a + b\nz = c",
        {"time": np.arange(50), "y": np.ones(50)},
        {"y": 0.1},
        unknown,
        parameters=dict.fromkeys("abc", 0.0),
    )
    assert any("say nothing of c" in text for text in result.warnings) and any(
        "cannot tell a, b apart" in text for text in result.warnings
    )
    assert result.verdict == "caution" and {"ukf_unobservable", "ukf_tangled"} <= set(codes(result))


@pytest.mark.slow
def test_one_click_fits_the_noise_in_the_window(open_window, tmp_path):
    path = example("reactor-soft-sensor", tmp_path)
    path.write_text(
        path.read_text(encoding="utf-8").replace('data = "log", inputs', 'to = 3, data = "log", inputs'),
        encoding="utf-8",
    )
    user = open_window(path)
    user.run()
    user.click("Fit the noise settings to the data")
    user.until(lambda: getattr(getattr(user.page, "run", None), "name", "") == "Run 2")
    user.settle()
    user.click("Keep the fitted noise settings")
    engine = user.case.content["engine"]
    assert "fit_noise" not in engine and engine["measurements"]["T"]["std"] == pytest.approx(1, abs=0.3)
