"""Ordinary exports run with no settings, and what is proposed for leaving out."""

import numpy as np
import pytest

import tunewright
from engines.segmentation.dpca import Dpca
from engines.segmentation.dpca.screening import unfit
from tools.make_history import MESSES, many_tags, valve_plant, write_export, write_history
from tunewright.engine.views import Segments


@pytest.mark.parametrize("event", ["operating points", "step test"])
def test_a_sound_plant_elsewhere_loses_no_rows(tmp_path, event):
    result = tunewright.run(write_history(tmp_path, valve_plant(0, event)))
    assert sum(each["last"] + 1 - each["first"] for each in result.segments if each["faulty"]) >= 600
    assert (result.view(Segments).selected, result.offers) == ([], [])
    assert "may be another operating point" in result.conclusion


@pytest.mark.parametrize("event", ["sensor offset", "noisy sensor", "stuck sensor"])
def test_a_bad_sensor_is_proposed_and_recorded(tmp_path, event):
    result = tunewright.run(write_history(tmp_path, valve_plant(0, event), borders=[300]))
    assert result.view(Segments).selected == [1] and "x2" in result.segments[1]["reason"]
    said = dict(result.offers[0].changes)["description",]
    assert "rows 300 to 1799" in said and "x2" in said and "300 of 1,800 rows are kept" in said
    assert "a fault is suspected in segment 2" in result.conclusion


def test_rows_that_are_out_already_are_not_counted_as_kept(tmp_path):
    path = write_history(tmp_path, many_tags(0, 900, 4), borders=[300, 600])
    path.write_text(path.read_text().replace('"history.csv"', '"history.csv"\nexclude = [[400, 499]]'))
    result = tunewright.run(case := tunewright.load(path))
    assert result.view(Segments).in_use == [300, 200, 300]
    assert "500 of 900 rows are kept" in Dpca().act_on(result, case, [2], None).changes[-1][1]


@pytest.mark.parametrize("rows", [300, 3000])
def test_a_messy_export_needs_no_settings(tmp_path, rows):
    result = tunewright.run(write_export(tmp_path, many_tags(0, rows, 12, [rows * 2 // 3]), MESSES))
    assert result.boundaries == pytest.approx([rows * 2 // 3], abs=3)
    assert "dpca_tags_patchy" not in [finding.code for finding in result.findings]
    for name in ("constant", "text", "total", "analysis"):
        assert any(f"unit_{name}_1" in text for text in result.warnings)
    assert result.conclusion.startswith(f"Found 1 change in {rows:,} rows of 13 tags, at 2026-01-0")


@pytest.mark.slow
def test_a_wide_export_is_judged_without_lags_and_says_so(tmp_path):
    result = tunewright.run(write_export(tmp_path, many_tags(0, 240, 80, [160]), []))
    assert result.boundaries == [160]
    assert "dpca_no_lags" in [finding.code for finding in result.findings]


def test_setpoints_switches_and_ramps_are_still_watched():
    row = np.arange(1000)
    for values in (
        row // 400,
        row // 50 % 2,
        np.clip(row, 400, 500),
        np.searchsorted([90, 200, 230, 610, 700, 950], row),
    ):
        assert not unfit(values.astype(float))
    assert unfit(row % 400.0) == "counters or totals"


def test_a_counter_that_the_user_names_is_watched(tmp_path):
    values = np.column_stack([many_tags(0, 400, 3), np.arange(400)])
    assert tunewright.run(write_history(tmp_path, values)).tags == ["x0", "x1", "x2"]
    assert tunewright.run(write_history(tmp_path, values, tags=["x0", "x3"])).tags == ["x0", "x3"]
