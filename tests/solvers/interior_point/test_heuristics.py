"""For each heuristic of the iteration, the polish and the recoveries, problems that suffer without it.

Rounding can move any one problem's work a good deal, so each limit is on the total of several. It lies
between the totals with and without the heuristic.
"""

import numpy as np
import pytest

from optmodel.solvers.interior_point import method, solver
from tests.support import campaign
from tests.support.calls import INTERIOR_POINT, solve
from tests.support.disguises import disguised
from tests.support.problem_sets import large, maros_meszaros
from tests.support.trials import in_other_units

PUBLIC = {
    "a wider start when the solution outgrows the first": ("YAO STADAT2 STADAT3", 142),
    "limits that were saved to few digits": ("QSCORPIO QSCSD1 QSCSD8", 49),
    "an early guess at the active set": ("HS35MOD HS268 CVXQP2_S", 20),
    "spare iterations after convergence": ("QCAPRI QGROW7 QPCSTAIR", 120),
}
DISGUISED = {
    "centrality correctors": ((3149, 2621, 4795, 1003, 1153, 3096), 152),
    "residuals that keep pace with mu": ((5235, 5510, 1003, 2695, 2095, 4443), 170),
    "equal primal and dual steps where H couples them": ((4831, 330, 453, 1153, 5510, 4688), 148),
    "regularization that adapts": ((76, 2180, 330, 1114, 4342, 4787), 275),
    "less second order after a blocked predictor": ((2421, 4322, 1420, 1076, 2100, 4443), 199),
    "a refinement of every solve": ((2421, 1420, 4767, 1233, 4245, 3364), 268),
    "extended precision": ((4322, 5038, 761, 2411, 1861, 2154), 276),
    "a sharper polish": ((3577, 1553, 3321, 3643, 5047, 431), 118),
    "a relative shift of the pivots": ((3633, 1395, 5955, 1003, 4977, 1213), 112),
    "few pivots while the guess can improve": ((5558, 5653, 1255, 1597, 1861, 629), 267),
    "a ratio test in the polish": ((331, 4082, 5445, 1198, 4764, 4885), 90),
    "a step back from an overshoot": ((4764, 1476, 1134, 695, 4200, 5897), 185),
    "no pivots on a guess with many faults": ((3443, 1455, 124, 5004, 3776, 1982), 163),
    "no second polish of the same guess": ((3686, 4920, 1624, 3038, 1817, 4289), 296),
    "a ray that the polish finds": ((4082, 5445, 1198, 4764, 1475, 4885), 85),
    "an accelerated refinement": ((4608, 36, 5608, 3149, 3643, 2297), 107),
    "settled multipliers that move into the objective": ((1036, 2143, 1443, 1960, 4289, 1499), 461),
}


@pytest.fixture
def work(monkeypatch):
    """A function that gives the factorizations and the refinements of all runs so far."""
    runs = []

    def kept(*arguments):
        runs.append(method.InteriorPoint(*arguments))
        return runs[-1]

    monkeypatch.setattr(solver, "InteriorPoint", kept)
    return lambda: np.sum([run.work() for run in runs], axis=0)


def assert_right(numbers):
    for number in numbers:
        problem = disguised(number, large=False)
        result = campaign.solve(problem, INTERIOR_POINT, sparse=number % 2 == 1)
        mark, reason = campaign.grade_disguised(problem, campaign.claim_of(result.exitflag), result.x)
        assert mark == campaign.RIGHT, (number, reason)


@pytest.mark.parametrize(("names", "most"), PUBLIC.values(), ids=PUBLIC)
def test_on_public_problems(problems, work, names, most):
    assert all(solve(maros_meszaros(problems, name).data).exitflag == 1 for name in names.split())
    assert work()[0] <= most


@pytest.mark.parametrize(("numbers", "most"), DISGUISED.values(), ids=DISGUISED)
def test_on_disguised_problems(work, numbers, most):
    assert_right(numbers)
    assert work()[0] <= most


def test_a_direction_after_a_very_accurate_one_is_not_checked(problems, work):
    iterations = sum(
        solve(maros_meszaros(problems, name).data).output.iterations for name in ("HS118", "QSCTAP1")
    )
    assert work()[1] <= 0.75 * iterations


def test_held_residuals_spare_a_large_degenerate_program_many_refinements(problems, work):
    case = large(problems, "dfl001")
    for seed in range(3):
        assert solve(in_other_units(case, np.random.default_rng(seed), 3)[0].data).exitflag == 1
    assert work()[1] <= 270


def test_a_run_goes_on_while_the_dual_residual_recovers_from_unequal_steps(problems):
    case = large(problems, "TOYSARAH")
    others = (in_other_units(case, np.random.default_rng(seed))[0] for seed in range(12))
    results = [solve(other.data) for other in others]
    assert sum(result.exitflag == 1 for result in results) >= 11
    assert sum(result.output.iterations for result in results) <= 480


def test_negative_curvature_from_rounded_entries_is_damped(problems):
    assert solve(large(problems, "WALL20").data, max_iterations=40, max_time=20).exitflag == 1
