import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu

import optmodel as om
from optmodel.linalg import factor as factors
from optmodel.linalg.factor import Analysis, analyse, dense_saddle, extended_ldl, factor_in_place, ldl
from optmodel.linalg.matrix import dense, from_scipy, saddle
from tests.support.applications import differences
from tests.support.problem_sets import large


def grid(side, dimensions=2):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    total = line
    for _ in range(dimensions - 1):
        total = sp.kronsum(total, line)
    return sp.csr_array(total)


def make(kind, H, C, monkeypatch):
    if kind == "dense":
        return dense_saddle(dense(H), from_scipy(sp.csr_array(C)))
    monkeypatch.setattr(factors, "SHORT_COLUMN", {"simplicial": 256, "supernodal": 0}.get(kind, 8))
    K = saddle(dense(H), dense(C))
    return extended_ldl(K, len(H), analyse(K)) if kind == "extended" else ldl(K, len(H))


@pytest.mark.parametrize("kind", ["simplicial", "supernodal", "mixed", "extended", "dense"])
@pytest.mark.parametrize(("n", "m", "density"), [(1, 0, 1), (5, 20, 0.6), (60, 25, 0.05), (300, 40, 0.2)])
def test_each_factor_solves_a_quasidefinite_system_again_and_again(rng, monkeypatch, kind, n, m, density):
    B, C = (rng.normal(size=(rows, n)) * (rng.random((rows, n)) < density) for rows in (n // 2, m))
    factor = make(kind, B.T @ B, C, monkeypatch)
    for _ in range(2):
        shift = np.concatenate([10 ** rng.uniform(-1, 4, n), -(10 ** rng.uniform(-5, 3, m))])
        K, b = np.block([[B.T @ B, C.T], [C, np.zeros((m, m))]]) + np.diag(shift), rng.normal(size=n + m)
        assert factor.factor(shift)
        expected = np.linalg.solve(K, b)
        assert_allclose(factor.solve(b), expected, atol=1e-7 * abs(expected).max())


@pytest.mark.parametrize("kind", ["simplicial", "mixed"])
@pytest.mark.parametrize("chunk", [1, 3, 20])
def test_chunks_that_update_the_same_entries_add_up(rng, monkeypatch, kind, chunk):
    monkeypatch.setattr(factors, "CHUNK", chunk)
    H, C = grid(12).toarray(), rng.normal(size=(90, 144)) * (rng.random((90, 144)) < 0.015)
    factor, solutions = make(kind, H, C, monkeypatch), []
    shift, b = np.append(rng.uniform(1, 9, 144), -rng.uniform(1, 9, 90)), rng.normal(size=234)
    for factor.threads in (1, 3, 2):
        assert factor.factor(shift)
        solutions.append(factor.solve(b))
    K = np.block([[H, C.T], [C, np.zeros((90, 90))]]) + np.diag(shift)
    assert_allclose(solutions[0], np.linalg.solve(K, b), atol=1e-12)
    assert (solutions == solutions[0]).all()


def test_the_lost_pivots_of_all_chunks_are_counted(monkeypatch):
    monkeypatch.setattr(factors, "CHUNK", 4)
    K = from_scipy(sp.eye_array(50))
    plan, shift = analyse(K), np.zeros(50)
    factor, shift[plan.order[[9, 10, 31]]] = ldl(K, analysis=plan), -2
    assert not factor.factor(shift)
    assert (factor.repaired, factor.first_repaired) == (3, 9)


@pytest.mark.parametrize("scenarios", [3, 150, 700])
@pytest.mark.parametrize("coupled", [False, True])
def test_twin_panels_and_others_among_them(rng, monkeypatch, scenarios, coupled):
    """Most rows are full. If `coupled`, short columns update the dense block too."""
    C = rng.normal(size=(scenarios, 40))
    C[rng.random(scenarios) < 0.1, 7] = 0
    C = np.vstack([C, differences(40).toarray()[: 39 * coupled]])
    factor, b = make("mixed", np.eye(40), C, monkeypatch), rng.normal(size=40 + len(C))
    for _ in range(2):
        shift = np.append(rng.uniform(1, 9, 40), -rng.uniform(1, 9, len(C)))
        K = np.block([[np.eye(40), C.T], [C, np.zeros((len(C), len(C)))]]) + np.diag(shift)
        assert factor.factor(shift)
        assert_allclose(factor.solve(b), np.linalg.solve(K, b), atol=1e-11)


@pytest.mark.parametrize("longest", [0, 256])
def test_a_relative_shift_keeps_the_pivots_of_dependent_rows(rng, longest):
    n, rank = 60, 20
    C = rng.normal(size=(2 * rank, rank)) @ rng.normal(size=(rank, n))
    K = saddle(dense(np.eye(n)), dense(C))
    factor = ldl(K, n, Analysis(K, np.arange(K.rows, dtype=np.int32)).find_pattern(K, longest))
    shift, x = np.append(np.zeros(n), np.full(len(C), -1e-20)), C.T @ rng.normal(size=len(C))
    assert not factor.factor(shift)
    factor.relative_shift = 10 * np.finfo(float).eps
    assert factor.factor(shift)
    assert_allclose(factor.solve(np.append(np.zeros(n), C @ x))[:n], x, atol=1e-9 * abs(x).max())


def test_extended_precision_survives_a_pivot_that_wipes_out_the_rest():
    K = from_scipy(sp.csr_array([[0, 0, 1.0], [0, 0, 1.0], [1.0, 1.0, 0]]))
    row_first = np.array([2, 0, 1], np.int32)
    plan = Analysis(K, row_first).find_pattern(K, 3)
    shift, b = np.array([1e-9, 1e-9, -1e-12]), np.array([1e-9, -1e-9, 0])
    plain, extended = ldl(K, 2, plan), extended_ldl(K, 2, plan)
    assert not plain.factor(shift)
    assert extended.factor(shift)
    assert_allclose(extended.solve(b), [1, -1, 0], atol=1e-9)


@pytest.mark.parametrize("n", [1, 5, 33, 130, 333])
def test_cholesky_matches_numpy_and_finds_the_first_bad_pivot(rng, n):
    B = rng.normal(size=(n, n))
    A = B @ B.T + np.eye(n)
    work = A.copy()
    assert factor_in_place(work) == n
    assert_allclose(np.triu(work), np.linalg.cholesky(A).T, atol=1e-10)
    A[n // 2, n // 2] = -1
    assert factor_in_place(A) == n // 2


@pytest.mark.parametrize("seed", range(10))
def test_the_predicted_pattern_is_that_of_the_factor(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 80)
    upper = np.triu(rng.uniform(0.5, 1, (n, n)) * (rng.random((n, n)) < rng.choice([1, 3, 8]) / n), 1)
    A = np.diag(1 + (upper + upper.T).sum(axis=0)) - upper - upper.T  # no entry of its factor can cancel
    plan = analyse(from_scipy(sp.csr_array(A)))
    assert sorted(plan.order) == list(range(n))
    L = np.linalg.cholesky(A[np.ix_(plan.order, plan.order)])
    assert list(plan.counts) == list(np.count_nonzero(L, axis=0))


def test_the_order_is_as_sparse_as_multiple_minimum_degree():
    A = grid(60)
    peer = splu(sp.csc_matrix(A), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert analyse(from_scipy(A)).entries <= 1.1 * peer.L.nnz


def test_the_kernel_and_the_order_follow_the_predicted_work(monkeypatch):
    assert analyse(from_scipy(grid(5000, 1))).short_count == 5000
    cube = from_scipy(grid(28, 3))
    dissected = analyse(cube)
    monkeypatch.setattr(factors, "DISSECTION_INTENSITY", np.inf)
    assert dissected.short_count < cube.rows
    assert dissected.work < 0.8 * analyse(cube).work


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_band_is_eliminated_from_both_ends_without_more_fill(order):
    n = 500
    K = saddle(from_scipy(sp.eye_array(n)), from_scipy(differences(n, order)))
    plan = analyse(K)
    variables = plan.order[plan.order < n]
    assert abs(variables[-1] - n / 2) < 10
    in_turn = np.argsort(np.append(np.arange(n), np.arange(n - order) + order / 2 + 0.1)).astype(np.int32)
    assert plan.entries <= Analysis(K, in_turn).entries


def test_one_dense_row_does_not_fill_the_factor():
    n = 20_000
    K = saddle(from_scipy(grid(n, 1)), dense(np.ones((1, n))))
    assert analyse(K).entries <= 3 * (n + 1)


def test_a_factor_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("optmodel.memory.memory_limit", lambda: 10_000)
    with pytest.raises(om.TooLargeError, match="sparse factor"):
        analyse(from_scipy(grid(30)))


@pytest.mark.parametrize("seed", range(40))
def test_panels_of_every_shape_solve_their_system(monkeypatch, seed):
    """Blocks of random size and density, with long rows, give thin, ragged, batched and split panels."""
    rng = np.random.default_rng(seed)
    n, m, k = rng.integers(1, 400, 3) // rng.choice([1, 1, 10], 3) + 1
    C = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0, 1, 3]) / n)
    C[:, :k] += rng.normal(size=C[:, :k].shape) * (rng.random(C[:, :k].shape) < rng.choice([0.05, 0.6, 1]))
    H = grid(n, 1).toarray() * rng.integers(2)
    shift, b = np.concatenate([rng.uniform(1, 9, n), -rng.uniform(1, 9, m)]), rng.normal(size=n + m)
    expected = np.linalg.solve(np.block([[H, C.T], [C, np.zeros((m, m))]]) + np.diag(shift), b)
    monkeypatch.setattr(factors, "DISSECTION_INTENSITY", 0 if seed % 2 else np.inf)
    for kind in ("supernodal", "mixed", "dense"):
        factor = make(kind, H, C, monkeypatch)
        assert factor.factor(shift)
        assert_allclose(factor.solve(b), expected, atol=1e-11)


def test_a_slack_is_eliminated_before_its_dense_row(rng):
    scenarios, assets = 2000, 30
    C = sp.hstack([rng.normal(size=(scenarios, assets)), sp.eye_array(scenarios)], format="csr")
    K = saddle(from_scipy(sp.eye_array(C.shape[1], format="csr")), from_scipy(C))
    assert analyse(K).entries <= C.nnz + K.rows + assets**2 / 2


def test_cheap_variables_do_not_spoil_the_dissection_of_the_graph_that_they_leave():
    cube = grid(24, 3)
    edges = sp.triu(cube, 1).tocoo()
    links = np.arange(edges.nnz)
    incidence = sp.csr_array((np.ones(2 * edges.nnz), (np.r_[edges.row, edges.col], np.r_[links, links])))
    K = saddle(from_scipy(sp.eye_array(edges.nnz, format="csr")), from_scipy(incidence))
    assert analyse(K).work <= 1.25 * analyse(from_scipy(cube)).work


def test_a_linear_program_is_also_ordered_by_its_normal_equations(problems):
    data = large(problems, "BTS4").data
    K = saddle(from_scipy(data["H"]), from_scipy(sp.vstack([data["A"], data["Aeq"]])))
    assert analyse(K, None, len(data["f"])).work < 0.8 * analyse(K).work


def test_deferring_long_rows_leaves_the_order_sparse():
    """An assignment problem: the rows of one side share no variable, and belong before the other side's."""
    sources, sinks = 60, 150
    sums = [
        sp.kron(sp.eye_array(sources), np.ones((1, sinks))),
        sp.kron(np.ones((1, sources)), sp.eye_array(sinks)),
    ]
    C = sp.vstack(sums, format="csr")
    C.eliminate_zeros()
    K = saddle(from_scipy(sp.eye_array(C.shape[1], format="csr")), from_scipy(C))
    assert analyse(K).entries <= 1.05 * (K.rows + C.nnz + sources * sinks + sources**2 / 2)
