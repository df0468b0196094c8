"""Fits against SciPy, against planted solutions, and against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, nnls
from scipy.sparse.linalg import aslinearoperator
from sympy import Matrix

from optmodel import lsqlin, lsqnonneg
from tests.support.calls import ACTIVE_SET, REFLECTIVE

WAYS = {
    "dense": {"display": "off"},
    "lifted": {"display": "off", "linear_solver": "sparse"},
    ACTIVE_SET: {"display": "off", "algorithm": ACTIVE_SET},
}
BOUNDED_WAYS = WAYS | {REFLECTIVE: {"display": "off", "algorithm": REFLECTIVE}}


def conditioned(rng, m, n, condition):
    left, right = (np.linalg.qr(rng.standard_normal((rows, n)))[0] for rows in (m, n))
    return left * np.geomspace(1, 1 / condition, n) @ right.T


def exact_fit(C, d, Aeq=None, beq=None):
    """The solution in rational arithmetic."""
    n = C.shape[1]
    rows = (np.empty((0, n)), np.empty(0)) if Aeq is None else (Aeq, beq)
    C, d, Aeq, beq = (np.vectorize(Fraction, otypes=[object])(part) for part in (C, d, *rows))
    system = np.block([[C.T @ C, Aeq.T], [Aeq, np.zeros((len(beq), len(beq)), dtype=object)]])
    solution = Matrix(system).LUsolve(Matrix(np.append(C.T @ d, beq)))
    return np.array(solution, dtype=float).ravel()[:n]


def planted(rng):
    """A fit with every kind of constraint, some repeated and some active without a multiplier."""
    n = rng.integers(2, 20)
    C, x = rng.standard_normal((n + rng.integers(3, 20), n)), rng.standard_normal(n)
    A, Aeq = (
        rng.standard_normal((rng.integers(0, 2 * n), n)),
        rng.standard_normal((rng.integers(0, n // 2 + 1), n)),
    )
    A, Aeq = np.vstack([A, A[:1]]), np.vstack([Aeq, Aeq[:1]])
    slacks = [rng.choice([0, 1, np.inf], size) for size in (len(A), n, n)]
    ineqlin, lower, upper = ((slack == 0) * rng.choice([0, 0.5, 2], len(slack)) for slack in slacks)
    gradient = lower - upper - A.T @ ineqlin - Aeq.T @ rng.standard_normal(len(Aeq))
    d = C @ x - np.linalg.pinv(C.T) @ gradient + np.linalg.qr(C, mode="complete")[0][:, -1]
    limits = {"b": A @ x + slacks[0], "beq": Aeq @ x, "lb": x - slacks[1], "ub": x + slacks[2]}
    return {"C": C, "d": d, "A": A, "Aeq": Aeq, **limits}, x


@pytest.mark.parametrize("way", WAYS)
def test_planted_solutions_in_any_units(rng, way):
    for trial in range(40):
        data, expected = planted(rng)
        units, size = 10.0 ** rng.uniform(-4, 4, len(expected)), 10.0 ** rng.uniform(-8, 8)
        if trial % 2:
            data |= {name: data[name] * units for name in ("C", "A", "Aeq")}
            data |= {name: data[name] / units for name in ("lb", "ub")}
            data |= {name: data[name] * size for name in ("C", "d")}
        x, _, residual, exitflag, _, lam = lsqlin(**data, options=WAYS[way])
        assert exitflag == 1
        assert_allclose(x * (units if trial % 2 else 1), expected, atol=1e-9)
        pairs = (data["C"], residual), (data["A"], lam.ineqlin), (data["Aeq"], lam.eqlin)
        gradient, terms = sum(y @ M for M, y in pairs), sum(abs(y) @ abs(M) for M, y in pairs)
        assert np.all(abs(gradient - lam.lower + lam.upper) <= 1e-9 * terms)
        assert min(lam.ineqlin.min(initial=0), lam.lower.min(), lam.upper.min()) >= 0


@pytest.mark.parametrize("way", BOUNDED_WAYS)
def test_bounds_against_scipy(rng, way):
    for _ in range(20):
        m, n = rng.integers(1, 30, 2)
        C, d = rng.standard_normal((m, n)), rng.standard_normal(m)
        lb, ub = rng.choice([-np.inf, -0.2, 0], n), rng.choice([0.1, np.inf], n)
        result, peer = (
            lsqlin(C, d, lb=lb, ub=ub, options=BOUNDED_WAYS[way]),
            lsq_linear(C, d, (lb, ub), "bvls"),
        )
        assert result.exitflag > 0 and np.all((lb <= result.x) & (result.x <= ub))
        assert_allclose(result.residual, peer.fun, atol=1e-9)


def test_lsqnonneg_against_scipy(rng):
    for trial in range(90):
        m, n = rng.integers(1, 60, 2)
        C = rng.random((m, n)) - (trial % 2) / 2
        C[:, -1] = C[:, 0] if trial % 5 == 0 else C[:, -1]
        d = rng.standard_normal(m) if trial % 3 else C @ rng.standard_normal(n).clip(0)
        x, _, residual, exitflag, _, lam = lsqnonneg(C, d)
        peer = nnls(C, d)[0]
        assert exitflag == 1 and x.min() >= 0 >= lam.max() and not (x * lam).any()
        assert_allclose(residual, d - C @ peer, atol=1e-11)
        assert_allclose(lam, C.T @ residual, atol=1e-11)
        assert np.count_nonzero(x) <= m


def test_a_large_sparse_lsqnonneg_stays_sparse(rng):
    n = 20_000
    C, x = sp.diags_array([2.0, 1], offsets=[0, -1], shape=(n + 1, n)), rng.standard_normal(n).clip(0)
    lam = -1.0 * (x == 0)
    d = C @ x + np.append(sp.linalg.spsolve(C.tocsr()[:n].T, lam), 0)
    result = lsqnonneg(C, d)
    assert (result.exitflag, result.output.algorithm) == (1, "interior-point")
    assert np.array_equal(result.x == 0, x == 0)
    assert_allclose([result.x, result.multipliers], [x, lam], atol=1e-12)


@pytest.mark.parametrize("way", BOUNDED_WAYS)
@pytest.mark.parametrize("noise", [0, 1e-9])
def test_condition_1e9_is_solved_as_well_as_by_qr(rng, way, noise):
    """The lifted form is only backward stable, as QR is. So on any one problem either may be the luckier."""
    errors, by_qr = [], []
    for _ in range(15):
        C = conditioned(rng, 20, 6, 1e9)
        d = C @ rng.standard_normal(6) + noise * rng.standard_normal(20)
        expected, (Q, R) = exact_fit(C, d), np.linalg.qr(C)
        for bounds in ({}, {"lb": expected - 1, "ub": expected + 100}):
            result = lsqlin(C, d, **bounds, options=BOUNDED_WAYS[way])
            assert result.exitflag == 1
            errors.append(np.abs(result.x - expected).max())
            by_qr.append(np.abs(np.linalg.solve(R, Q.T @ d) - expected).max())
    assert (np.median if way == "lifted" else np.max)(np.divide(errors, by_qr)) <= 1 and max(errors) < 1e-5


@pytest.mark.parametrize("way", WAYS)
def test_an_ill_conditioned_polynomial_with_active_constraints(way):
    t = np.linspace(0, 1, 40)
    C, d = np.vander(t, 13, increasing=True), np.exp(t) * np.sin(6 * t)
    free = exact_fit(C, d)
    assert np.linalg.cond(C) > 5e8
    for row, limit in ((np.eye(13)[9], free[9] - 1), (np.ones(13), free.sum() - 1e-6)):
        result = lsqlin(C, d, [row], [limit], options=WAYS[way])
        assert result.exitflag == 1 and result.multipliers.ineqlin > 0
        assert_allclose(result.x, exact_fit(C, d, row[None], [limit]), rtol=0, atol=1e-7 * abs(free).max())


def test_a_large_sparse_fit_of_condition_1e9(rng):
    blocks = [conditioned(rng, 6, 4, 1e9) for _ in range(4)]
    sides = [block @ rng.standard_normal(4) for block in blocks]
    expected = np.tile(np.concatenate([exact_fit(*pair) for pair in zip(blocks, sides, strict=True)]), 200)
    result = lsqlin(
        sp.block_diag([*map(sp.coo_array, blocks * 200)]), np.concatenate(sides * 200), options=WAYS["dense"]
    )
    assert result.exitflag == 1
    assert_allclose(result.x, expected, atol=1e-7)


@pytest.mark.parametrize("way", WAYS)
def test_c_singular_to_working_precision(rng, way):
    for _ in range(5):
        C = conditioned(rng, 30, 15, 1e17)
        d = C @ rng.standard_normal(15)
        result = lsqlin(C, d, lb=np.full(15, -10), ub=np.full(15, 10), options=WAYS[way])
        assert result.exitflag == 1 and result.resnorm < 1e-24


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_entries_whose_squares_are_out_of_range(size):
    result = lsqnonneg(size * np.array([[1.0, 0], [1, 1], [1, 2]]), size * np.array([4.0, 1, 1]))
    assert result.exitflag == 1
    assert_allclose([*result.x, *result.residual / size], [2, 0, 2, -1, -1])


def test_an_operator_loses_no_digits_to_its_square(rng):
    n = 210
    C, x = conditioned(rng, n + 5, n, 1e4), rng.standard_normal(n)
    result = lsqlin(aslinearoperator(C), C @ x, options=BOUNDED_WAYS[REFLECTIVE])
    assert result.exitflag > 0
    assert_allclose(result.x, x, atol=1e-10)
