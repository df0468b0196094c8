"""For each safeguard, a problem on which the method's own claim fails without it.

The recoveries would hide most such failures, so they are ruled out here. Another compiler's rounding can make
any one claim fall short, so a third of them may.
"""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optmodel.solvers import core
from tests.support import campaign, problem_sets
from tests.support.active_set import solve
from tests.support.disguises import disguised
from tests.support.kkt import assert_optimal
from tests.support.planted import as_sparse, planted

DISGUISED = {
    "curvature is judged against its terms": (178, 363),
    "a direction's rounding is no curvature": (98, 109),
    "R takes in only safe curvature at first": (331, 487),
    "the first R is pivoted": (5723,),
    "R is pivoted in phase 2": (5437,),
    "an uneven diagonal calls for equilibration": (1686, 3326),
    "a far start is set aside": (2265,),
    "large variables excuse little elsewhere": (2309,),
    "a far point is refined": (104, 544),
    "large forces are refined": (47, 234),
    "a degenerate point is refined": (355, 861),
    "a dependent normal does not enter": (176, 1825),
    "the ratio test has room": (4201,),
    "a pivot is above rounding": (241, 378),
    "phase 1 passes breakpoints": (560, 2243),
    "R is extended after phase 1": (2517, 4212),
    "the primal method's point is refined": (14, 36),
    "slivers of violation get a second pass": (409, 2929),
    "limits shift within the tolerance": (5114,),
    "the noise of x is allowed for": (450, 4641),
    "that noise does not hide f": (1333, 3555),
    "noise is discarded from the residual": (4082,),
    "Newton steps come before a ray": (2232, 4830),
}
PLANTED = {
    "a small pivot is computed again": (355,),
    "Gram-Schmidt is repeated": (1407, 2828, 3283, 3738, 4131, 4427),
    "every step is positive": (8143, 16514, 19734),
    "active limits are shifted back": (1347,),
    "tolerances shrink with the data": (1137,),
    "a point that has run off is no minimum": (25226,),
}


class NotFinalError(Exception):
    pass


@pytest.fixture(autouse=True)
def no_recoveries(monkeypatch):
    def refuse(*_):
        raise NotFinalError

    monkeypatch.setattr(core, "Recovery", refuse)


def assert_mostly_right(numbers, grade):
    right = 0
    for number in numbers:
        with suppress(NotFinalError):
            right += grade(number) == campaign.RIGHT
    assert right >= len(numbers) - len(numbers) // 3


@pytest.mark.parametrize("numbers", DISGUISED.values(), ids=DISGUISED)
def test_on_disguised_problems(numbers):
    def grade(number):
        problem = disguised(number, large=False)
        result = solve(problem.data, problem.x0)
        return campaign.grade_disguised(problem, campaign.claim_of(result.exitflag), result.x)[0]

    assert_mostly_right(numbers, grade)


@pytest.mark.parametrize("numbers", PLANTED.values(), ids=PLANTED)
def test_on_planted_problems(numbers):
    def grade(number):
        problem = planted(number)
        return campaign.grade(problem, solve(problem.data, problem.x0))

    assert_mostly_right(numbers, grade)


def test_pivoting_stops_once_a_pivot_has_no_curvature(problems):
    data = problem_sets.maros_meszaros(problems, "VALUES").data
    assert_optimal(data, solve(data))


@pytest.mark.parametrize("curvature", [0, 1])
def test_a_solution_at_the_origin_is_exactly_zero(curvature, rng):
    A = rng.normal(size=(8, 8))
    data = {"H": curvature * np.eye(8), "f": -rng.uniform(1, 2, 8) @ A, "A": A, "b": np.zeros(8)}
    assert_array_equal(solve(data, rng.normal(size=8)).x, 0)


def test_a_solution_near_the_origin_is_not():
    x = solve({"H": np.eye(2), "f": [1, 1], "A": [[-1, -1]], "b": [-2e-28]}).x
    assert x.sum() == pytest.approx(2e-28, rel=1e-9, abs=0)


def test_a_bound_that_is_passed_by_a_sliver_gets_its_multiplier():
    result = solve({"H": [[1.0]], "f": [-1 - 2.0**-35], "ub": [1]})
    assert_array_equal(result.multipliers.upper, 2.0**-35)


def test_the_most_independent_equalities_are_chosen(rng):
    first, second, x = rng.normal(size=(3, 3))
    Aeq = np.array([first, first + 1e-9 * second, second])
    result = solve({"H": np.eye(3), "f": -x - first, "Aeq": Aeq, "beq": Aeq @ x})
    assert_allclose(result.x, x, atol=1e-13)


def test_a_slope_of_some_rounding_errors_is_no_ray():
    result = solve({"H": np.ones((2, 2)), "f": [-1, -1 + 1e-14]})
    assert (result.exitflag, result.x.sum()) == (1, pytest.approx(1))


def test_the_rounding_of_a_singular_fit_is_no_ray(rng):
    for _ in range(30):
        C, d = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 3)), 10 * rng.normal(size=200)
        result = solve({"H": C.T @ C, "f": -C.T @ d})
        assert result.exitflag == 1
        assert_allclose(C @ result.x, C @ np.linalg.lstsq(C, d)[0], atol=1e-9)


def test_a_singular_hessian_with_large_pivots_is_not_taken_for_definite():
    """Each pivot is at least 1e-6 of its diagonal entry."""
    L = np.eye(4) - 1e3 * np.eye(4, k=-1)
    H = L[:, :3] @ L[:, :3].T + np.diag([0, 0, 0, 1])
    data = {"H": H, "f": np.ones(4), "lb": -np.ones(4), "ub": np.ones(4)}
    assert_optimal(data, solve(data))


def test_a_large_dense_matrix_of_mostly_zeros_is_solved_as_a_sparse_one(rng):
    n = 120
    A = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.05)
    data = {"H": np.diag(rng.uniform(1, 2, n)), "f": rng.normal(size=n), "A": A, "b": np.full(n, 0.1)}
    data |= {"Aeq": A[:0], "beq": []}
    assert_array_equal(solve(data).x, solve(as_sparse(data)).x)
