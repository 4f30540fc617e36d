import subprocess
import sys

import numpy as np
import pytest

from benchmarks.solvers.common import BROKEN
from benchmarks.solvers.mpc import PLANTS, rescues
from engines.mpc.planner import Planner
from tests.engines.mpc.test_loop import codes, loop
from tests.support import ROOT, step, wait

BOTH_ENGINES = """
import sys
from pathlib import Path
import casadi, psutil, tunewright
from engines.mpc.planner import Planner
from tests.engines.isope.cases import hill
from tests.engines.mpc.test_loop import loop

def has_ipopt():
    return any("nlpsol_ipopt" in each.path for each in psutil.Process().memory_maps())

folder = Path(sys.argv[1])
assert tunewright.run(hill(folder)).setpoint_changes
loop(folder)
Planner.by_sqp = lambda *_: None
assert abs(loop(folder).signals["y"][-1] - 1) < 1e-3
assert not has_ipopt()
if casadi.has_nlpsol("ipopt"):  # which loads it, and so shows that the check can fail
    assert has_ipopt()
"""


@pytest.mark.parametrize(
    "name, is_qp_broken", [("Titration", False), ("Runaway", True), ("Emptying tanks", True)]
)
def test_it_rescues_the_steps_that_ipopt_rescues(name, is_qp_broken):
    pairs = rescues(PLANTS[name], 0, 5, is_qp_broken)
    assert sum(theirs.is_solved for _, theirs in pairs) >= 2
    for ours, theirs in pairs:
        assert ours.excess <= BROKEN
        assert not theirs.is_solved or ours.cost <= 1.01 * theirs.cost


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("limit", [{}, {"y": {"max": 0.8}}, {"y": {"max": 0.8, "hard": True}}])
@pytest.mark.parametrize("bounds", [{}, {"min": 0, "rate": 0.2}, {"rate": 0}, {"min": 0, "max": 0}])
def test_it_makes_the_moves_of_the_sqp(tmp_path, monkeypatch, bounds, limit):
    blocks = [step("r", 1), wait(8)]
    settings = {"manipulate": {"u": {"move_weight": 0.3} | bounds}, "limit": limit}
    usual = loop(tmp_path, blocks=blocks, controller=settings)
    monkeypatch.setattr(Planner, "by_sqp", lambda *_: None)
    rescued = loop(tmp_path, blocks=blocks, controller=settings)
    assert rescued.signals["u"] == pytest.approx(usual.signals["u"], abs=1e-3)
    assert "mpc_fallback_moves" not in codes(rescued)


def test_a_hard_limit_that_no_plan_keeps_is_not_called_solved(tmp_path):
    settings = {"manipulate": {"u": {"min": 0, "max": 1}}, "limit": {"y": {"min": 2.001, "hard": True}}}
    result = loop(tmp_path, blocks=[wait(5)], controller=settings, start={"y": 2.0})
    assert "mpc_fallback_moves" in codes(result) and np.isfinite(result.signals["u"]).all()


@pytest.mark.skipif(sys.platform == "darwin", reason="psutil lists no libraries there")
@pytest.mark.slow
def test_neither_engine_loads_ipopt(tmp_path):
    subprocess.run([sys.executable, "-c", BOTH_ENGINES, str(tmp_path)], cwd=ROOT, check=True, timeout=120)
