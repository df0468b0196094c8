"""Answers that pass for solutions, or for proofs, until a recovery looks again."""

import numpy as np
import pytest

from tests.support import campaign
from tests.support.calls import ACTIVE_SET, ALGORITHMS, INTERIOR_POINT
from tests.support.disguises import disguised
from tests.support.planted import planted

MISLEADING = {
    "a correction that is coarse itself": (325621, 507957, 516408, 534283),
    "large terms that cancel hide an error in x": (14915, 27180, 20129, 22329, 46870),
    "a huge cost hides an error in a variable of slight curvature": (11597, 91431, 143124, 218470, 258664),
    "a second correction is worse than the first": (73834,),
    "huge multipliers leave a degenerate point inexact": (3017, 64921, 152562),
    "only a correction sees the ray": (90034, 204192),
    "only the crossover sees the ray": (621822,),
    "a ray lies in the rounding of huge costs": (35467, 39159, 39337, 56495, 198783),
    "the point of least violation drifts until it seems feasible": (32704,),
    "a slight multiplier of active-set is another variable's noise": (115202, 141954, 145276, 151304),
    "the rounding of a huge point covers a conflict": (214941, 291171),
    "the signs of having no solution are false": (9197, 14479, 17173, 43562),
}


@pytest.mark.parametrize("numbers", MISLEADING.values(), ids=MISLEADING)
def test_on_disguised_problems(numbers):
    rows = campaign.run_disguised(numbers, (INTERIOR_POINT, ACTIVE_SET), large=False)
    assert [row for row in rows if row[3] != campaign.RIGHT] == []


def test_a_point_that_has_followed_a_claimed_ray_is_no_solution():
    assert campaign.solve(disguised(238668), INTERIOR_POINT).exitflag < 0


@pytest.mark.parametrize(("number", "algorithm"), [(32068, INTERIOR_POINT), (20161, ACTIVE_SET)])
def test_a_flat_optimum_is_not_left_far_out(number, algorithm):
    problem = disguised(number)
    result = campaign.solve(problem, algorithm, sparse=number % 2 == 1)
    assert result.exitflag == 1 and np.abs(result.x).max() <= 100 * np.abs(problem.x).max()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("number", [5196, 8408])
def test_the_rounding_of_a_singular_H_or_of_its_f_is_not_followed(number, algorithm):
    problem = planted(number)
    assert campaign.grade(problem, campaign.solve(problem, algorithm)) == campaign.RIGHT
