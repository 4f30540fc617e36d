import numpy as np
import pytest

from benchmarks.isope import reactor_case, run_case
from benchmarks.solvers.common import BROKEN
from benchmarks.solvers.isope import WORSE, awkward_case, modified_problems
from engines.isope.model import NoSteadyState
from engines.isope.search import least


@pytest.mark.parametrize(
    "case",
    [reactor_case(True, True, True), pytest.param(awkward_case(1), marks=pytest.mark.slow)],
    ids=["reactor", "awkward"],
)
def test_it_solves_the_modified_problems_as_ipopt_does(case):
    theirs, pairs = modified_problems(case, 0)
    assert len(pairs) > 5
    for own, other in pairs:
        assert own.is_solved and own.cost <= other.cost + WORSE and own.excess <= other.excess + BROKEN
    assert run_case(case).parameters == pytest.approx(theirs.parameters, rel=1e-3, abs=1e-4)


def search(cost, slope, start=0.5, lower=0.0, upper=1.0):
    x, is_solved = least(
        lambda x: (cost(x), slope(x)[None]), 30, *(np.array([each]) for each in (start, lower, upper))
    )
    return pytest.approx(x[0], abs=1e-4), is_solved


def test_it_leaves_a_maximum():
    assert search(
        lambda x: (x - 0.5) ** 3 - (x - 0.5) ** 2, lambda x: 3 * (x - 0.5) ** 2 - 2 * (x - 0.5)
    ) == (0, True)


def test_it_turns_back_from_where_there_is_no_steady_state():
    def cost(x):
        if x[0] > 0.7:
            raise NoSteadyState("none")
        return 5 * (x - 0.65) ** 2

    assert search(cost, lambda x: 10 * (x - 0.65)) == (0.65, True)


def test_a_box_of_one_point_is_solved():
    assert search(lambda x: x, np.ones_like, lower=0.5, upper=0.5) == (0.5, True)


def test_it_says_when_it_has_failed():
    assert search(lambda x: x * np.nan, np.ones_like) == (0.5, False)
    assert not search(lambda x: x, lambda x: -np.ones_like(x))[1]
