"""The thesis's algorithms, against its equations worked the long way."""

import numpy as np
import pytest
from scipy import linalg

import tunewright
from engines.segmentation.dpca import thesis
from tools.make_history import write_history

SETTINGS = {"method": "thesis", "baseline": 40, "lags": 0, "components": 1}
MODES = [{"segments": 2}, {"max_cost": 0.05}, {"mode": "online", "max_cost": 0.05}]


def turning(seed, rows=600):
    """Four tags with one cause. Halfway, two change sign: no level or spread changes, only the direction."""
    rng, row = np.random.default_rng(seed), np.arange(rows)[:, None]
    signs = np.where(row >= rows // 2, [1, 1, -1, -1], 1)
    return rng.normal(size=(rows, 1)) * signs + 0.3 * rng.normal(size=(rows, 4))


def models(seed):
    values = turning(seed, 160)
    recursion = thesis.Recursion(values[:20], 2)
    return [recursion.take(row) for row in values[20:]]


def plain_cost(stretch):
    """1 - (2.4), by principal angles."""
    matrices = [each.covariances for each in stretch]
    mean, *own = (linalg.svd(matrix)[0][:, :2] for matrix in [np.mean(matrices, 0), *matrices])
    return 1 - np.mean([np.cos(linalg.subspace_angles(mean, plane)) ** 2 for plane in own])


def test_the_recursion_follows_equations_7_to_12():
    values = turning(0, 120)
    recursion = thesis.Recursion(values[:40], 1)
    mean, variance, matrix, factor = (
        values[:40].mean(0),
        values[:40].var(0, ddof=1),
        np.corrcoef(values[:40].T),
        0.975,
    )
    for x in values[40:]:
        old, mean = mean, factor * mean + (1 - factor) * x
        variance = factor * (variance + (mean - old) ** 2) + (1 - factor) * (x - mean) ** 2
        chi = (x - mean) / np.sqrt(variance)
        matrix = factor * matrix + (1 - factor) * np.outer(chi, chi)
        axes, sizes, _ = linalg.svd(matrix)
        score = chi @ axes[:, 0]
        t2, q = score**2 / sizes[0], np.sum((chi - score * axes[:, 0]) ** 2)
        factor = np.clip(1 - (1 - t2) * q**2 / np.sqrt(1 / (1 - factor)), 0.9, 0.975)
        np.testing.assert_allclose(recursion.take(x).covariances, matrix, atol=1e-9)
        assert recursion.factor == pytest.approx(factor)
    assert any(0.9 < each < 0.975 for each in recursion.factors)


@pytest.mark.slow
def test_bottom_up_merges_the_cheapest_pair_each_time():
    rows, edges = models(1), list(range(0, 141, 10))
    while len(edges) > 3:
        del edges[1 + np.argmin([plain_cost(rows[a:b]) for a, b in zip(edges, edges[2:], strict=False)])]
        parts = thesis.first_segments(iter(rows), 140, 4)
        assert thesis.bottom_up(parts, 2, len(edges) - 1, np.inf, lambda: None) == edges[1:-1]


@pytest.mark.slow
def test_the_window_closes_where_the_cost_reaches_its_limit():
    rows, starts = models(2), [0]
    for k in range(1, len(rows)):
        if plain_cost(rows[starts[-1] : k + 1]) >= 0.03:
            starts.append(k)
    assert len(starts) > 2 and thesis.sliding_window(rows, 2, 0.03) == starts[1:]


@pytest.mark.parametrize("mode", MODES)
def test_the_similarity_decides(tmp_path, monkeypatch, mode):
    path = write_history(tmp_path, turning(3), **SETTINGS, **mode)
    found = tunewright.run(path).boundaries
    assert found and all(300 <= row <= 360 for row in found)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(thesis, "similarity", lambda *_, rng=rng: rng.random())
        assert tunewright.run(path).boundaries != found
    monkeypatch.setattr(thesis, "similarity", lambda *_: 1.0)
    assert not [row for row in tunewright.run(path).boundaries if 300 <= row <= 360]


def test_borders_forced_on_a_steady_history_get_a_caution(tmp_path):
    result = tunewright.run(write_history(tmp_path, turning(4)[:300], **SETTINGS))
    assert len(result.segments) == 10
    assert "dpca_borders_unsupported" in [finding.code for finding in result.findings]
    assert result.verdict == "caution" and "uncertain" in result.conclusion
