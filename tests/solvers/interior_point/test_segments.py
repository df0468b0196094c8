"""What is cut up for threads gives the iterates of the whole, and the same bits on any number of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optmodel.linalg import factor, matrix
from optmodel.solvers.interior_point import method
from tests.support import campaign
from tests.support.applications import APPLICATIONS, application
from tests.support.calls import INTERIOR_POINT, solve
from tests.support.kkt import assert_optimal
from tests.support.planted import planted


def cut_finely(monkeypatch, size):
    for module, name in ((factor, "CHUNK"), (matrix, "SLICE"), (method, "SEGMENT")):
        monkeypatch.setattr(module, name, size)


def with_ranges(data):
    """Each row also gets a lower limit, so that segments hold every kind of side."""
    A, b = data["A"], data["b"]
    twice = np.append(np.arange(len(b)), np.arange(0, len(b), 2))
    signs = np.where(np.arange(len(twice)) < len(b), 1.0, -1.0)
    return data | {"A": A[twice] * signs[:, None], "b": np.append(b, 50 - b[::2])}


@pytest.mark.parametrize("name", APPLICATIONS)
def test_the_first_iterates_are_those_of_the_whole(monkeypatch, name):
    data = with_ranges(application(name, "small").data)
    whole = solve(data, max_iterations=3)
    cut_finely(monkeypatch, 7)
    cut = solve(data, max_iterations=3)
    assert_allclose(cut.x, whole.x, atol=1e-4 * abs(whole.x).max())  # unrefined solves differ by 1e-6
    assert_allclose(
        np.array(cut.output.history.tolist()), np.array(whole.output.history.tolist()), 1e-4, 1e-7
    )


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_every_verdict_is_still_reached(monkeypatch, first):
    cut_finely(monkeypatch, 2)
    for number in range(first, first + 100):
        problem = planted(number)
        result = campaign.solve(problem, INTERIOR_POINT, sparse=number % 2 == 1)
        assert campaign.grade(problem, result) == campaign.RIGHT, number


@pytest.mark.parametrize("name", ["denoising", "cvar", "dispatch", "trend_filter", "tall_fit", "huber"])
def test_the_threads_change_no_bit(monkeypatch, name):
    cut_finely(monkeypatch, 64)
    data = application(name, "medium").data
    one, three = (solve(data, threads=threads) for threads in (1, 3))
    assert_optimal(data, three)
    assert_array_equal(three.x, one.x)
    assert_array_equal(three.multipliers.ineqlin, one.multipliers.ineqlin)
