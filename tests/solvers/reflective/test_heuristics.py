"""Each test fails if the one heuristic that it names is switched off."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, hilbert
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import optmodel as om
from optmodel.linalg.matrix import dense, empty
from optmodel.solvers.qp import Program
from optmodel.solvers.reflective import bounds
from optmodel.solvers.reflective.box import Box, Point, line_search
from tests.support.applications import obstacle
from tests.support.calls import QUIET, REFLECTIVE, boxed, solve
from tests.support.kkt import assert_optimal, assert_unbounded
from tests.support.planted import planted

seeded = np.random.default_rng


def iterations(data, x0=None, **options):
    result = solve(data, REFLECTIVE, x0, **options)
    assert result.exitflag > 0, result.output.message
    return result.output.iterations


def laplacian(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def as_operator(data):
    return data | {"H": aslinearoperator(data["H"])}


def within(width, H, f):
    return {"H": H, "f": f, "lb": np.full(len(f), -width), "ub": np.full(len(f), width)}


def test_a_step_is_reflected_at_a_bound():
    none, lb, ub = np.zeros(0), np.array([0, -np.inf]), np.full(2, np.inf)
    qp = Program(dense(np.eye(2)), np.array([-1.0, -9]), empty(0, 2), none, empty(0, 2), none, lb, ub)
    trial = line_search(Point(Box(qp), np.array([1.0, 0])), np.array([-2.0, 9]), 0.95)
    assert_allclose(trial.step, [0, 9])


def test_crossover_and_a_tightening_forcing_term_finish_quickly():
    assert max(iterations(boxed(seeded(k), 30)) for k in range(4)) <= 9


def test_crossover_does_not_wait_for_the_last_of_many_variables(rng):
    H, x = laplacian(50_000) + sp.eye_array(50_000), np.clip(rng.normal(size=50_000), -1, 1)
    assert iterations(within(1.0, H, -(H @ x) - np.trunc(x) * rng.random(50_000))) <= 14


def test_crossover_waits_if_it_would_raise_the_objective():
    rng = seeded(2)
    B = rng.random((3, 30))
    data = {"H": B.T @ B + 0.01 * np.eye(30), "f": -B.T @ rng.random(3), "lb": np.zeros(30)}
    options = {"function_tolerance": 10, "max_pcg_iter": 2, "max_iterations": 30}
    assert np.diff(solve(data, REFLECTIVE, rng.random(30), **options).output.history.fval).max() <= 1e-12


def test_segments_carry_a_step_past_its_bounds():
    assert iterations(within(1e6, hilbert(50), -np.ones(50))) <= 30


def test_the_cauchy_step_backs_up_a_poor_direction(monkeypatch):
    def along_the_first_axis(_, gradient, *__):
        return -1e9 * gradient * (np.arange(len(gradient)) == 0)

    monkeypatch.setattr(bounds, "subspace_step", along_the_first_axis)
    target = np.append(2, np.linspace(-0.5, 0.5, 400))
    result = solve(within(1.0, np.eye(401), -target), REFLECTIVE, max_iterations=10)
    assert_allclose(result.x, target.clip(max=1), atol=0.05)


def test_the_last_step_joins_the_plane_if_pcg_takes_one_iteration():
    data = boxed(seeded(0), 40, 1e3)
    assert iterations(data, max_pcg_iter=1) <= 80
    data = boxed(seeded(0), 40)
    on_a_row = {"H": data["H"], "f": data["f"], "Aeq": np.ones((1, 40)), "beq": [1]}
    assert iterations(on_a_row, max_pcg_iter=1, max_iterations=500) <= 100


def test_the_trust_region_grows_along_slight_negative_curvature():
    assert iterations(within(1e15, np.array([[1, 0, 0], [0, 2, 1], [0, 1, 0.5 - 1e-10]]), np.ones(3))) <= 30


@pytest.mark.parametrize(("n", "width"), [(50, 1.0), (2, 1e6)])
def test_one_step_leaves_a_saddle_in_all_directions_and_to_the_bounds(n, width):
    assert iterations(within(width, np.diag(-np.arange(1.0, n + 1)), np.zeros(n)), np.zeros(n)) == 1


def test_a_long_chain_releases_its_bounds_in_layers():
    n = 12_000
    data = {"H": laplacian(n), "f": seeded(1).normal(size=n), "lb": np.zeros(n)}
    assert iterations(data) <= 60


def test_a_warm_start_that_is_far_off_moves_inside():
    """An operator this large shows no neighbours to release, so each step would free one variable."""
    n = 2100
    data = as_operator({"H": laplacian(n) + 1e-3 * sp.eye_array(n), "f": np.ones(n), "lb": np.zeros(n)})
    ws = om.quadprog(**data, ws=om.optimwarmstart(np.zeros(n), QUIET | {"algorithm": REFLECTIVE})).x
    data["f"] = np.append(-1, np.full(n - 1, 1e-6))
    assert om.quadprog(**data, ws=ws).exitflag == 1


def test_the_last_solve_goes_far_enough_to_need_no_refinement():
    assert solve(obstacle(30), REFLECTIVE).output.cgiterations <= 200


def test_damping_keeps_x_from_drifting_along_a_null_space():
    B = seeded(0).normal(size=(5, 20))
    B /= np.linalg.norm(B, axis=0)
    x = B.sum(axis=0)  # the solution of least norm
    result = solve({"H": B.T @ B, "f": -B.T @ (B @ x)}, REFLECTIVE, subproblem_algorithm="factorization")
    assert_allclose(result.x, x, atol=0.01)


def test_a_heavy_variable_does_not_send_the_others_far_off():
    H = block_diag(1e12, [[1, -1], [-1, 1]])
    result = solve({"H": H, "f": [-1e12, 1, -1], "lb": np.zeros(3)}, REFLECTIVE)
    assert result.exitflag == 4 and result.x.max() < 10


def test_a_huge_penalty_does_not_send_the_others_far_off():
    H = [[2, -1, 1], [-1, 1, -1], [1, -1, 1]]
    result = solve({"H": H, "f": [1e11, -1, 1], "lb": np.zeros(3)}, REFLECTIVE)
    assert result.exitflag == 4 and result.x.max() < 100


@pytest.mark.parametrize("seed", range(30))
def test_a_flat_direction_out_of_a_corner_is_found_if_there_is_one(seed):
    B, zeros = seeded(seed).integers(-2, 3, (3, 6)), np.zeros(6)
    exists = linprog(zeros, A_eq=np.vstack([B, zeros + 1]), b_eq=[0, 0, 0, 1]).success
    assert solve({"H": B.T @ B, "f": zeros, "lb": zeros}, REFLECTIVE, zeros).exitflag == (4 if exists else 1)


def test_equilibration_copes_with_a_tiny_diagonal_in_an_indefinite_H():
    data = boxed(seeded(0), 10)
    data = within(1.0, block_diag(data["H"], [[1e-40, 1], [1, 1e-40]]), np.append(data["f"], [0.1, 0.2]))
    assert_optimal(data, solve(data, REFLECTIVE))


def test_the_diagonal_of_a_banded_operator_is_probed():
    n, rng = 3000, seeded(0)
    U = sp.diags_array(10 ** rng.uniform(-0.3, 0.3, n))
    data = {"H": U @ (laplacian(n) + sp.eye_array(n)) @ U, "f": rng.normal(size=n), "lb": np.zeros(n)}
    assert solve(as_operator(data), REFLECTIVE).output.cgiterations <= 110


def test_repeated_rows_do_not_shrink_the_limit_on_pcg():
    n = 2100
    Aeq = sp.csr_array((np.ones(n), (np.arange(n), np.arange(n) % 7)), shape=(n, n))
    data = {
        "H": laplacian(n) + 0.01 * sp.eye_array(n),
        "f": np.cos(np.arange(n)),
        "Aeq": Aeq,
        "beq": np.ones(n),
    }
    assert iterations(as_operator(data)) <= 8


@pytest.mark.parametrize("number", [1, 3, 13])
def test_a_nearly_flat_direction_is_made_a_ray_at_once(number):
    problem = planted(number, "unbounded", "bounds")
    result = solve(as_operator(problem.data), REFLECTIVE, problem.x0)
    assert_unbounded(problem.data, result)
    assert result.output.iterations <= 8


def test_an_iterate_that_has_run_off_along_a_ray_is_no_solution(monkeypatch):
    monkeypatch.setattr(bounds, "is_recession_direction", lambda *_: False)
    data = {"H": [[1, -1], [-1, 1]], "f": [-1, 0], "lb": [0, 0]}
    assert solve(data, REFLECTIVE).exitflag == -3


def test_diagonal_dominance_spares_the_search_for_curvature(monkeypatch):
    monkeypatch.delattr(np.linalg, "eigh")
    assert iterations({"H": laplacian(50), "f": np.zeros(50)}) == 0


def falls_from_the_corner(*blocks):
    H = block_diag(*blocks)
    n = len(H)
    data = {"H": sp.csr_array(H), "f": np.zeros(n), "lb": np.zeros(n), "ub": np.ones(n)}
    return solve(data, REFLECTIVE, np.zeros(n)).fval < 0


def test_pairs_find_a_way_down_among_decoys():
    decoy = [[1, -0.9, 5], [-0.9, 1, -0.9], [5, -0.9, 1]]
    assert falls_from_the_corner(*[decoy] * 100, [[1, -1.01, 5], [-1.01, 1, 5], [5, 5, 1]])


def test_dropping_positive_couplings_finds_a_way_down_among_decoys():
    decoys = block_diag(*[[[1, -0.9], [-0.9, 1]]] * 100)
    H = block_diag(decoys, 1.101 * np.eye(12) - 0.101)
    couplings = np.triu(3 * seeded(0).random(H.shape), 1)
    assert falls_from_the_corner(np.where(H == 0, couplings + couplings.T, H))


def test_variables_outside_H_are_scaled_by_their_rows():
    units = 10.0 ** np.array([0, 0, 20, -20])
    Aeq = np.array([[1.0, 0, 1, 1], [0, 1, 1, -1]]) * units
    data = {"H": np.diag([1.0, 1, 0, 0]), "f": [-1, -2, 0, 0], "Aeq": Aeq, "beq": [3, 2]}
    assert_allclose(solve(data, REFLECTIVE).x * units, [1, 2, 1, 1])


def test_a_homogeneous_problem_returns_to_the_origin_from_a_warm_start():
    data = {"H": hilbert(4), "f": np.ones(4), "Aeq": np.ones((1, 4)), "beq": [1]}
    ws = om.quadprog(**data, ws=om.optimwarmstart(np.zeros(4), QUIET | {"algorithm": REFLECTIVE})).x
    result = om.quadprog(**data | {"f": np.zeros(4), "beq": [0]}, ws=ws)
    assert result.exitflag == 1 and not result.x.x.any() and result.output.iterations == 0


def test_a_minimum_at_the_origin_is_reached_exactly():
    result = solve(within(1.0, hilbert(5), np.zeros(5)), REFLECTIVE, np.full(5, 0.5))
    assert result.exitflag == 1 and not result.x.any() and result.output.iterations <= 8


def test_damping_falls_if_it_holds_the_steps_back():
    H = np.array([[1, 1], [1, 1 + 2.0**-45]])
    assert_allclose(solve({"H": H, "f": [0, -1]}, REFLECTIVE).x, [-(2.0**45), 2.0**45])


def test_refining_steps_solve_below_the_rounding_error_of_large_variables():
    n = 100
    H = sp.block_diag([[[3.0]], laplacian(n) + sp.eye_array(n)])
    assert iterations({"H": H, "f": np.append(1e9 + 1, np.cos(np.arange(n)))}) <= 10
