"""A soft sensor for q = 2 x, against laboratory values in a file of their own."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import tunewright
from tests.support import REPLAY, write_case

TIME = np.arange(600)
TRUTH, ROWS = np.sin(TIME / 30), TIME[20::25]
NOISE = 0.05 * np.random.default_rng(1).normal(size=len(ROWS))


def case(folder, values, stamp=str, signal="q", rows=ROWS, late=0, **given):
    measured = TRUTH + 0.05 * np.random.default_rng(0).normal(size=len(TIME))
    for name, lines in (
        ("log", zip(TIME, measured, strict=True)),
        ("lab", zip(rows + late, values, strict=True)),
    ):
        text = "".join(f"{stamp(int(time))},{value}\n" for time, value in lines)
        (folder / f"{name}.csv").write_text(f"time,{name}\n{text}", encoding="utf-8")
    engine = {
        "name": "ukf",
        "measurements": {"x": {"data": "log", "column": "log", "std": 0.05}},
        "estimate": {"x": {"std": 1, "drift": 0.07}},
        "laboratory": {signal: {"data": "lab", "column": "lab"} | given},
    }
    data = {name: {"file": f"{name}.csv"} for name in ("log", "lab")}
    return write_case(folder, "der(x) = 0\nq = 2*x", [REPLAY], engine=engine, data=data)


def dated(time):
    return (datetime(2026, 3, 1) + timedelta(seconds=time)).isoformat(" ")


def codes(result):
    return [each.code for each in result.findings if "laboratory" in each.code]


@pytest.mark.parametrize("stamp", [str, dated, lambda time: time + 5000])
def test_the_figures_are_those_of_the_trend_at_the_laboratorys_times(tmp_path, stamp):
    values = 2 * TRUTH[ROWS] + NOISE
    result = tunewright.run(case(tmp_path, values, stamp, std=0.05))
    errors, spreads = 2 * result.signals["x"][ROWS] - values, 2 * result.signals["x.std"][ROWS]
    assert result.laboratory["q"] == pytest.approx(
        {
            "count": len(ROWS),
            "bias": errors.mean(),
            "scatter": errors.std(ddof=1),
            "inside": np.mean(np.abs(errors) < 1.96 * np.hypot(spreads, 0.05)),
            "rms": np.std(errors[1:], mean=0),
            "rms_holding": np.std(np.diff(values), mean=0),
        }
    )
    assert not codes(result) and "beats holding" in result.conclusion
    points = result.charts[0].series[-1]
    assert (points.name, list(points.x), list(points.y)) == ("laboratory", list(ROWS), pytest.approx(values))


def test_the_filter_is_not_given_the_values_and_a_bias_is_a_caution(tmp_path):
    right, biased = (
        tunewright.run(case(tmp_path, TRUTH[ROWS] + NOISE - bias, signal="x")) for bias in (0, 0.3)
    )
    assert (right.signals["x"] == biased.signals["x"]).all()
    assert codes(biased) == ["ukf_laboratory_disagrees"] and "too high" in biased.conclusion


def test_scatter_counts_only_against_a_known_std_or_a_sensor_of_no_use(tmp_path):
    noisy = 2 * TRUTH[ROWS] + 8 * NOISE
    assert codes(tunewright.run(case(tmp_path, noisy))) == ["ukf_laboratory_no_std"]
    assert codes(tunewright.run(case(tmp_path, noisy, std=0.02))) == ["ukf_laboratory_disagrees"]
    assert "ukf_laboratory_no_better" in codes(tunewright.run(case(tmp_path, NOISE)))


def test_one_value_is_reported_but_proves_nothing(tmp_path):
    result = tunewright.run(case(tmp_path, 2 * TRUTH[[300]], rows=TIME[[300]]))
    assert codes(result) == ["ukf_laboratory_few"] and result.laboratory["q"]["scatter"] is None


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"signal": "w"}, "a signal or an estimate"),
        ({"data": "log", "column": "log"}, "no independent check"),
        ({"stamp": dated, "late": 86400}, "falls within the sequence"),
    ],
)
def test_a_comparison_that_means_nothing_is_refused(tmp_path, given, said):
    with pytest.raises(tunewright.CaseError, match=said):
        tunewright.run(case(tmp_path, NOISE, **given))


def test_a_result_that_is_held_on_every_row_counts_once(tmp_path):
    values = 2 * TRUTH[ROWS] + NOISE
    held = np.append(9.0, values)[ROWS.searchsorted(TIME, "right")]
    listed = tunewright.run(case(tmp_path, values, std=0.05))
    result = tunewright.run(case(tmp_path, held, rows=TIME, std=0.05))
    assert result.laboratory == listed.laboratory and not codes(result)


def test_a_laboratorys_own_list_keeps_its_equal_results(tmp_path):
    assert tunewright.run(case(tmp_path, np.ones(len(ROWS)))).laboratory["q"]["count"] == len(ROWS)


def test_a_column_that_drives_the_model_is_no_check(tmp_path):
    engine = {
        "name": "ukf",
        "measurements": {"x": {"data": "log", "column": "x", "std": 0.05}},
        "estimate": {"x": {"std": 1}},
        "laboratory": {"q": {"data": "log", "column": "u"}},
    }
    keys = {"log": {"time": TIME, "x": TRUTH, "u": TRUTH}, "inputs": {"u": 0.0}, "engine": engine}
    with pytest.raises(tunewright.CaseError, match="drives an input"):
        tunewright.run(write_case(tmp_path, "der(x) = u - x\nq = u", [REPLAY], **keys))
