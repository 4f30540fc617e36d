"""The fir engine, judged by filters that are known, and by the paper's reactor."""

import numpy as np
import pytest

import tunewright
from engines.fir.choosing import choose
from engines.fir.conclusion import change_in_words
from engines.fir.details import FirDetails
from tests.support import REPLAY, write_case
from tools import reactor
from tunewright.case.rewriting import fresh_text


def calibrate(folder, y_of, order=None, unit_gain=False, out=None, **settings):
    rng = np.random.default_rng(0)
    u = rng.normal(size=3000)
    log = {"time": np.arange(3000), "u": u, "y": y_of(u**2, u) + 0.01 * rng.normal(size=3000)}
    output = {"data": "log", "column": "y", "unit_gain": unit_gain} | ({"order": order} if order else {})
    engine = {"name": "fir", "outputs": {"y": output}, "network": False, **settings}
    return tunewright.run(
        write_case(folder, "y = u^2", [REPLAY], log=log, inputs={"u": 0.0}, engine=engine), out=out
    ), log


def test_known_filters_and_their_orders_are_recovered_from_a_static_model(tmp_path):
    result, _ = calibrate(
        tmp_path, lambda m, u: 3 + np.convolve(m, [0.2, 0.5, 0.4])[:3000] + 0.02 * np.roll(u, 2)
    )
    found = result.calibration["outputs"]["y"]
    assert found["model"][:3] == pytest.approx([0.2, 0.5, 0.4], abs=3e-3) and len(found["model"]) <= 6
    assert (found["offset"], found["inputs"]["u"][1]) == pytest.approx((3, 0.02), abs=0.01)
    assert result.rmse["y"]["PMFIR"]["test"] == pytest.approx(0.01, rel=0.15)
    assert result.verdict == "good" and not result.findings
    assert result.details.keys() == FirDetails.__required_keys__


def test_the_saved_taps_of_an_input_begin_one_sample_back(tmp_path):
    result, log = calibrate(tmp_path, lambda m, u: m + np.convolve(u, [0, 0.3, -0.2, 0.1])[:3000], 3)
    assert result.calibration["outputs"]["y"]["inputs"]["u"] == pytest.approx([0.3, -0.2, 0.1], abs=0.03)
    assert np.std((result.signals["y"][:3000] - log["y"])[3:]) < 0.05
    rise = next(chart for chart in result.charts if chart.title == "y from u").series[0].y
    assert rise == pytest.approx([0, 0.3, 0.1, 0.2, 0.2], abs=0.03)


def test_filters_that_fail_on_the_test_data_are_a_caution(tmp_path):
    result, _ = calibrate(tmp_path, lambda m, u: m + np.where(np.arange(3000) < 2100, 1, -1) * np.roll(u, 1))
    assert result.verdict == "caution"
    assert [each.code for each in result.findings] == ["fir_worse_on_test", "fir_test_disagrees"]


def test_a_model_that_is_right_already_raises_no_alarm(tmp_path):
    assert calibrate(tmp_path, lambda m, u: m)[0].verdict == "good"


@pytest.mark.parametrize(
    ("y_of", "expected", "files"),
    [
        (lambda m, u: m, "model", []),
        (lambda m, u: 2 + 1.3 * m, "affine", ["recommended.json", "calibration.json"]),
        (lambda m, u: np.convolve(m, [0.6, 0.4])[:3000], "CFIR", None),
        (lambda m, u: m + 0.3 * np.roll(u, 2), "PMFIR", ["calibration.json"]),
    ],
)
def test_the_simplest_sufficient_correction_is_recommended_and_offered_first(tmp_path, y_of, expected, files):
    result, log = calibrate(tmp_path, y_of, out=tmp_path / "run")
    offered = [offer.changes[0][1] for offer in result.offers]
    assert result.recommended == {"y": expected} and files in (None, [each[4:] for each in offered])
    assert (expected if offered else "no calibration") in result.conclusion
    more = {"calibration": offered[0]} if offered else {}
    used = tunewright.simulate(write_case(tmp_path, "y = u^2", [REPLAY], log=log, inputs={"u": 0.0}, **more))
    assert np.std((used.signals["y"] - log["y"])[2100:], mean=0) == pytest.approx(
        result.rmse["y"][expected]["test"], rel=1e-6
    )


def test_changes_are_said_so_that_they_make_sense():
    said = [change_in_words(1, after) for after in (0, 0.25, 0.7, 1, 1.3, 7.03)]
    assert said == [
        "over 100 times smaller",
        "4 times smaller",
        "30% smaller",
        "about the same",
        "30% larger",
        "7 times larger",
    ]


def test_unit_gain_and_forgetting(tmp_path):
    assert sum(
        calibrate(tmp_path, lambda m, u: 1.3 * m, 4, True)[0].calibration["outputs"]["y"]["model"]
    ) == pytest.approx(1)
    result, _ = calibrate(
        tmp_path, lambda m, u: np.where(np.arange(3000) < 1000, 1, 2) * m, 1, forgetting=0.99
    )
    assert result.calibration["outputs"]["y"]["model"] == pytest.approx([2], abs=0.01)


@pytest.mark.slow
def test_section_5_of_the_paper(tmp_path):
    for name, days, seed in (("train", 60, 1), ("test", 60, 2), ("steps", 4, 3)):
        reactor.write_log(tmp_path / f"{name}.csv", days, seed, feed_steps=name == "steps")

    def case(files, engine, **more):
        (tmp_path / "case.toml").write_text(
            fresh_text(
                {
                    "plant": reactor.plant(reactor.CASE_1, **more),
                    **reactor.replaying(*files),
                    "engine": engine,
                }
            ),
            encoding="utf-8",
        )
        return tmp_path / "case.toml"

    result = tunewright.run(
        case(("train.csv", "test.csv"), reactor.fir_engine(test="other")), out=tmp_path / "run"
    )
    errors = result.rmse["T"]
    assert result.offers[-1].changes == [(("plant", "calibration"), "run/calibration.json")]
    assert errors["PMFIR"]["test"] < 1.15 < 2 < errors["model"]["test"]

    saved = {"calibration": "run/calibration.json"}
    log = np.genfromtxt(tmp_path / "test.csv", delimiter=",", names=True)
    simulated = tunewright.simulate(case(("test.csv",), {}, **saved)).signals["T"][: len(log)]
    assert np.sqrt(np.mean((simulated - log["T"]) ** 2)) == pytest.approx(errors["PMFIR"]["test"], rel=1e-3)
    truth = np.genfromtxt(tmp_path / "steps.csv", delimiter=",", names=True)["true_T0"]
    plain, calibrated = (
        np.std(
            tunewright.run(case(("steps.csv",), reactor.ukf_engine(), **more)).signals["T0"][: len(truth)]
            - truth,
            mean=0,
        )
        for more in ({}, saved)
    )
    assert calibrated < 0.6 * plain


def test_a_correction_that_is_worse_than_none_is_never_recommended():
    even = np.ones(100)
    uneven = np.append(np.full(90, 0.9), np.full(10, 2.7))
    assert choose({"model": 1.1 * even, "affine": uneven, "CFIR": even}, 1.0) == "CFIR"


@pytest.mark.parametrize(("moves_until", "codes"), [(600, ["fir_test_disagrees"]), (1000, [])])
def test_test_data_in_which_the_fault_does_not_show_is_no_all_clear(tmp_path, moves_until, codes):
    rng, time = np.random.default_rng(0), np.arange(1000)
    u = np.repeat(rng.uniform(-1, 1, 50), 20) * (time < moves_until)
    log = {"time": time, "u": u, "y": 1.5 * u + 0.05 * rng.normal(size=len(u))}
    engine = {"name": "fir", "network": False, "outputs": {"y": {"data": "log", "column": "y"}}}
    result = tunewright.run(
        write_case(tmp_path, "y = u", [REPLAY], log=log, inputs={"u": 0.0}, engine=engine)
    )
    assert [each.code for each in result.findings] == codes
    assert ("Do not rely" in result.conclusion) == bool(codes)
