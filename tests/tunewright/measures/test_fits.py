"""Fits to data: at its own times, past its outliers, and with the right sequence."""

import numpy as np
import pytest
from scipy.special import huber

import tunewright
from tests.support import REPLAY, against, wait, write_case
from tools.fit_cases import TRUTH, write_fit

LAG = {"parameters": {"K": 1.0, "T": 9.0}, "inputs": {"u": 0.0}}


@pytest.mark.parametrize("sample_time", [0.7, 10, 45])
def test_a_coarse_sample_time_does_not_bias_a_fit(tmp_path, sample_time):
    rng = np.random.default_rng(0)
    time, u = np.append(0, np.cumsum(rng.uniform(0.5, 4, 79))), np.repeat(rng.normal(size=16), 5)
    y = 2 * (np.diff(u, prepend=0) * (1 - np.exp(-np.maximum(time[:, None] - time - 1.7, 0) / 6))).sum(axis=1)
    keys = {
        "variables": {"K": {}, "T": {"min": 1}},
        "measures": {"fit": against("y")},
        "sample_time": sample_time,
    }
    path = write_case(
        tmp_path,
        "y = tf(delay(u, 1.7), [K], [T, 1])",
        [REPLAY],
        log={"time": time, "u": u, "y": y},
        **LAG,
        **keys,
    )
    result = tunewright.run(path, out=tmp_path / "run")
    assert result.parameters == pytest.approx({"K": 2, "T": 6}, rel=1e-5) and result.verdict == "good"
    assert np.diff(tunewright.simulate(path).signals["time"]) == pytest.approx(sample_time)


def test_a_controller_moves_only_at_its_samples_among_the_rows(tmp_path):
    equations, time = "der(y) = (u - y)/3\nu = pid(1, y, 1, 4)", np.arange(0, 30, 0.5)
    fine = tunewright.simulate(
        write_case(tmp_path, equations.replace("4)", "4, scan=2)"), [wait(29.5)], sample_time=0.5)
    ).signals
    log, measures = {"time": time, "y": fine["y"], "u": fine["u"]}, {"y": against("y"), "u": against("u")}
    assert (
        tunewright.simulate(
            write_case(tmp_path, equations, [wait(30)], log=log, sample_time=2, measures=measures)
        ).cost
        < 1e-10
    )


def test_huber_is_scipys_and_is_not_pulled(tmp_path):
    log = {"time": np.arange(9.0), "y": np.array([0.1, -0.3, 9, 0, 0.2, -4, 0.5, 0, 0.1])}
    path = write_case(
        tmp_path, "y = 0", [REPLAY], log=log, measures={"fit": against("y", kind="huber", band=0.4)}
    )
    assert tunewright.simulate(path).cost == pytest.approx(2 * huber(0.4, log["y"]).mean())
    path = write_fit(tmp_path, 0, ("huber",), "white")
    rows = np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=1)
    rows[::17, 2] += 300
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,u,y", comments="")
    result = tunewright.run(path, out=tmp_path / "run")
    assert result.parameters == pytest.approx(TRUTH, rel=0.02) and "poor_calibration" not in [
        f.code for f in result.findings
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kinds", "noise"),
    [(("mae",), "outliers"), (("huber",), "outliers"), (("itse",), "white"), (("mse", "rmse"), "slow")],
)
def test_intervals_are_as_wide_as_the_scatter_of_the_answers(tmp_path, kinds, noise):
    misses = []
    for seed in range(20):
        result = tunewright.run(write_fit(tmp_path, seed, kinds, noise), out=tmp_path / str(seed))
        misses += [
            (result.parameters[n] - TRUTH[n]) / (np.ptp(ends) / 3.92)
            for n, ends in result.details["intervals"].items()
        ]
    assert 0.65 < np.sqrt(np.mean(np.square(misses))) < 1.35


def two_tests(folder, stamp, **measure):
    """Two logs of a ramp, and laboratory values that belong to the second, from ten minutes into it."""
    for name, day, first, slope in (("a", 1, 0, 1), ("b", 2, 0, 3), ("lab", 2, 10, 3)):
        rows = (f"{stamp(day, minute)},{slope},{slope * minute}" for minute in range(first, 30, 2))
        (folder / f"{name}.csv").write_text("\n".join(["time,u,y", *rows]))
    return write_case(
        folder, "der(y) = u", time_unit="min", inputs={"u": 0.0},
        data={name: {"file": f"{name}.csv"} for name in ("a", "b", "lab")},
        sequence=[{"name": f"test {name}", "blocks": [{"do": "replay", "data": name}]} for name in "ab"],
        measures={"lab": {"kind": "mae", "signal": "y", "reference": {"data": "lab", "column": "y"}, **measure}},
    )  # fmt: skip


def test_files_with_time_stamps_are_paired_by_the_calendar(tmp_path):
    assert (
        tunewright.simulate(two_tests(tmp_path, lambda day, minute: f"2025-03-0{day} 08:{minute:02}:00")).cost
        < 1e-9
    )


def test_without_stamps_it_asks_which_sequence_is_meant(tmp_path):
    with pytest.raises(
        tunewright.CaseError, match=r"lab\.sequence: no sequence replays 'lab'.* test a, test b"
    ):
        tunewright.simulate(two_tests(tmp_path, lambda _, minute: minute))
    assert tunewright.simulate(two_tests(tmp_path, lambda _, minute: minute, sequence="test b")).cost < 1e-9
