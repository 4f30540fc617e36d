"""The paper's methods, bare, against what can be worked out by hand."""

import numpy as np
import pytest

import tunewright
from engines.isope.model import SteadyModel
from engines.isope.paper.iteration import run_bare
from engines.isope.paper.rig import Rig
from engines.isope.paper.slopes import BARE
from engines.isope.problem import Problem
from engines.isope.process import Process
from tests.engines.isope.cases import hill, line
from tunewright.runs.checking import prepare


def opened(path):
    case = tunewright.load(path)
    settings = prepare(case)[1]
    return Process(case, settings, tunewright.Context(case)), SteadyModel(case, settings)


def test_the_iterates_are_those_of_equations_3_to_5(tmp_path):
    # The modified problem always gives u = 1.5, so each move closes K of the gap to it.
    process, model = opened(line(tmp_path))
    ending = run_bare(process, Problem(model), "finite_differences", 0.3, 8)
    iterates = [2 * x[0] for x in ending.rig.points[::2]]
    assert iterates == pytest.approx(1.5 - 0.5 * 0.7 ** np.arange(5), abs=1e-4)
    assert ending.rig.changes == 8 and "limit" in ending.stopped


@pytest.mark.parametrize("method", [each for each in BARE if each != "neural_network"])
def test_an_estimator_finds_the_gains_of_a_linear_plant(tmp_path, method):
    plant = {"equations": "der(z) = (3*a - b/100 - z)/4\nder(y) = (z - y)/2"}
    process, model = opened(hill(tmp_path, plant, settle=100))
    rig = Rig(process, model)
    rig.visit(x := model.point(process.start))
    estimator = BARE[method](rig)
    x = estimator.begin(x)
    assert estimator.at(x, rig.readings[-1])[0] / model.span == pytest.approx([3, -0.01], rel=1e-3)
    process.close()
