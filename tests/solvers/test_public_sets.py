"""The public problem sets, all but the few that take seconds, judged as the benchmarks judge them."""

import numpy as np
import pytest

from tests.support.problem_sets import maros_meszaros, names, netlib
from tests.support.trials import keeps_optimum, loosened_row_outcome, meets_absolute, optmodel, smallest

SLOW = {"BOYD2", "CONT-200", "CONT-201", "CONT-300", "CVXQP1_L", "CVXQP2_L", "CVXQP3_L", "pilot87"}


def quick(problems, folder):
    found = [name for name in names(problems / folder) if name not in SLOW]
    assert found
    return found


@pytest.fixture(scope="module")
def cases(problems):
    return [maros_meszaros(problems, name) for name in quick(problems, "maros_meszaros")]


def test_maros_meszaros(cases):
    assert [case.name for case in cases if not optmodel(case)()().solves(case)] == []


def test_maros_meszaros_on_the_dense_path(cases):
    small = [case for case in cases if len(case.data["f"]) <= 400]
    assert [c.name for c in small if not optmodel(c, linear_solver="dense")()().solves(c)] == []


@pytest.mark.parametrize("seed", [0, 1])
def test_maros_meszaros_in_other_units(cases, seed):
    rng = np.random.default_rng(seed)
    assert sum(keeps_optimum(optmodel, case, rng) for case in smallest(cases)) >= 97


def test_maros_meszaros_to_an_absolute_tolerance(cases):
    """Where one rounding of the objective exceeds the tolerance, meeting it is luck."""
    within_reach = [case for case in cases if np.spacing(abs(case.optimum)) < 5e-10]
    assert len(within_reach) > 100
    assert [case.name for case in within_reach if not meets_absolute(optmodel, case)] == []


def test_maros_meszaros_with_a_row_loosened_at_a_huge_price(cases):
    outcomes = [loosened_row_outcome(optmodel, case) for case in smallest(cases)]
    assert "wrong" not in outcomes and outcomes.count("right") >= 99


def test_netlib(problems):
    lps = [netlib(problems, name) for name in quick(problems, "netlib")]
    assert [case.name for case in lps if not optmodel(case)()().solves(case)] == []


def test_netlib_infeasible(problems):
    lps = [netlib(problems, name, "netlib_infeasible") for name in quick(problems, "netlib_infeasible")]
    missed = {case.name for case in lps if optmodel(case)()().status != "infeasible"}
    assert missed <= {"cplex2"}  # which is feasible to within 1e-9
