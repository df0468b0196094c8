"""Problems in which a small gradient does not mean a right x. Whole numbers keep their solutions exact."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import hilbert
from scipy.sparse.linalg import aslinearoperator

from optmodel.solvers import core
from tests.support.applications import differences
from tests.support.calls import REFLECTIVE, solve
from tests.support.kkt import assert_unbounded

each_form = pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])


def whole(rng, *shape):
    return rng.integers(-3, 4, shape).astype(float)


def assert_solves(data, x, atol):
    result = solve(data, REFLECTIVE)
    assert result.exitflag > 0, result.output.message
    assert_allclose(result.x, x, rtol=0, atol=atol)
    return result


def boxed_around(H, x, rng, share=0.2):
    """Bounds a half from x, but for a share of them that bind."""
    side = rng.choice([-1.0, 0.0, 1.0], len(x), p=[share / 2, 1 - share, share / 2])
    return {"H": H, "f": -(H @ x) - side, "lb": x - 0.5 * (side >= 0), "ub": x + 0.5 * (side <= 0)}


@each_form
def test_a_singular_optimum_on_an_equality(form):
    data = {"H": form(np.diag([1.0, 0])), "f": [0, 0], "Aeq": [[1, 1]], "beq": [1]}
    assert assert_solves(data, [0, 1], 1e-15).exitflag == 1


def test_a_solution_at_the_origin_with_multipliers(rng):
    for _ in range(10):
        Aeq = whole(rng, 2, 4)
        assert_solves({"H": np.eye(4), "f": whole(rng, 2) @ Aeq, "Aeq": Aeq, "beq": [0, 0]}, np.zeros(4), 0)


@pytest.mark.parametrize("n", [3, 10, 40])
def test_exact_fits_with_equalities(n, rng):
    """The residuals are variables of their own, so every term of the gradient vanishes at the solution."""
    for _ in range(5):
        C, coefficients = rng.normal(size=(2 * n, n)), rng.normal(size=n)
        H, Aeq = np.diag(np.repeat([0.0, 1], [n, 2 * n])), np.hstack([C, -np.eye(2 * n)])
        data = {"H": H, "f": np.zeros(3 * n), "Aeq": Aeq, "beq": C @ coefficients}
        result = assert_solves(data, np.append(coefficients, np.zeros(2 * n)), 1e-12)
        assert result.exitflag == 1 and result.output.iterations <= 8


@each_form
def test_a_polynomial_fit_gets_its_coefficients(form, rng):
    V = np.vander(np.arange(1.0, 11), 7)
    H = V.T @ V
    assert np.linalg.cond(H / np.sqrt(np.outer(H.diagonal(), H.diagonal()))) > 1e9
    for _ in range(5):
        x = whole(rng, 7)
        assert_solves(boxed_around(H, x, rng, 0.1) | {"H": form(H)}, x, 1e-8)


@each_form
@pytest.mark.parametrize(("weight", "origin"), [(1e10, 0), (1e4, 5e6), (100, 1.7e9)])
@pytest.mark.parametrize("n", [4, 30])
def test_a_smoothed_track(n, weight, origin, form, rng):
    D, x = np.diff(np.eye(n), 2, axis=0), origin + np.arange(n) // 2
    H = np.eye(n) + weight * D.T @ D
    assert_solves(boxed_around(H, x, rng, 0.05) | {"H": form(H)}, x, 1e-8 + 1e-15 * origin)


@pytest.mark.parametrize("equalities", [False, True])
def test_a_long_stiff_track(equalities, rng):
    n = 3000
    D, x = differences(n, 2), 1.0 * (np.arange(n) // 500)
    H = sp.eye_array(n) + 1e10 * (D.T @ D)
    Aeq = differences(n).tocsr()[::300]
    data = (
        {"H": H, "f": -(H @ x), "Aeq": Aeq, "beq": Aeq @ x} if equalities else boxed_around(H, x, rng, 0.002)
    )
    assert assert_solves(data, x, 1e-8).output.cgiterations <= 1200


@pytest.mark.parametrize("weight", [1e8, 5e11, 2e12])
def test_unequal_priorities(weight, rng):
    for n in (3, 8, 20):
        first, second, Aeq, x = whole(rng, n // 2, n), whole(rng, n, n), whole(rng, n // 3, n), whole(rng, n)
        H = weight * first.T @ first + second.T @ second + np.eye(n)
        assert_solves(boxed_around(H, x, rng), x, 1e-6)
        f = -H @ x - weight * Aeq.T @ whole(rng, len(Aeq))
        assert_solves({"H": H, "f": f, "Aeq": Aeq, "beq": Aeq @ x}, x, 1e-6)


def test_a_huge_penalty_excuses_no_other_variable():
    data = {"H": np.zeros((3, 3)), "f": [1e12, -1e-8, 2], "lb": [0, 0, -1], "ub": [np.inf, 4, 1]}
    assert_solves(data, [0, 4, -1], 0)


def test_a_huge_variable_excuses_no_other():
    H, x = np.array([[1.0, 0, 0], [0, 2, 1], [0, 1, 2]]), np.array([1e9, 2**-30, -(2**-29)])
    assert_allclose(solve({"H": H, "f": -H @ x}, REFLECTIVE).x, x, rtol=1e-6)


@each_form
@pytest.mark.parametrize(
    ("H", "f", "limits"),
    [
        (np.zeros((2, 2)), [1e6, -1e-7], {"lb": [0, 0]}),
        (np.diag([1.0, 0]), [1e6, -1e-7], {}),
        (np.array([[1.0, 0, 0], [0, 1, -1], [0, -1, 1]]), [1e8, -1e-7, 0], {}),
        (np.diag([1.0, 0, 0]), [1e6, -1e-7, 0], {"Aeq": [[0, 1, -1]], "beq": [0]}),
    ],
)
def test_a_tiny_slope_along_a_free_ray(H, f, limits, form):
    assert_unbounded({"H": H, "f": f} | limits, solve({"H": form(H), "f": f} | limits, REFLECTIVE))


@pytest.mark.parametrize("n", [10, 15, 50])
def test_hilbert_problems(n, rng, monkeypatch):
    monkeypatch.setattr(core, "_RECOVERIES", ())  # their search for a ray would count as iterations
    H, ones = hilbert(n), np.ones(n)
    for data in (
        {"H": H, "f": -ones, "lb": -1e6 * ones, "ub": 1e6 * ones},
        {"H": H, "f": -H @ rng.normal(size=n), "lb": -ones, "ub": ones},
        {"H": H, "f": -H @ rng.normal(size=n), "Aeq": [ones], "beq": [1]},
    ):
        result = solve(data, REFLECTIVE)
        x, lam = result.x, result.multipliers
        assert result.exitflag > 0 and result.output.iterations <= 50
        gradient = H @ x + data["f"] + lam.eqlin.sum() - lam.lower + lam.upper
        assert np.all(abs(gradient) <= 1e-14 * (H @ abs(x) + abs(data["f"])))
        assert not np.any(lam.lower * (x - data.get("lb", 0))) and not np.any(
            lam.upper * (x - data.get("ub", 0))
        )
