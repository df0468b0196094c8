"""Heavy factorizations on several threads: the same bits, a way to stop, and manners."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from optmodel.linalg.factor import Analysis, analyse, dense_saddle, extended_ldl, factor_in_place, ldl
from optmodel.linalg.matrix import dense, from_scipy, saddle
from optmodel.linalg.threads import default_threads
from tests.support.applications import application

SIZES = {
    "obstacle_3d": 20,
    "denoising": 90,
    "cvar": (110, 1500),
    "lasso": 70,
    "tall_fit": 210,
    "kernel_svm": 700,
}
needs_proc = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="counts threads in /proc")


@cache
def system(name):
    data, rng = application(name, SIZES[name]).data, np.random.default_rng(0)
    H, C = data["H"], sp.vstack([sp.csr_array(data["A"]), sp.csr_array(data["Aeq"])], format="csr")
    m, n = C.shape
    shift = np.concatenate([10 ** rng.uniform(-1, 2, n), -(10 ** rng.uniform(-4, 2, m))])
    return H, C, shift, rng.normal(size=n + m)


def make(name, threads):
    H, C, _, _ = system(name)
    if sp.issparse(H):
        factor = ldl(saddle(from_scipy(H), from_scipy(C)), H.shape[0])
    else:
        factor = dense_saddle(dense(H), dense(C.toarray()))
    factor.threads = threads
    return factor


def solution(name, threads, factor=None):
    factor, (_, _, shift, b) = factor or make(name, threads), system(name)
    assert factor.factor(shift)
    return factor.solve(b)


def run_script(text):
    """In a new process, since other tests leave threads behind."""
    opening = "import os, time\nfrom tests.linalg.test_threads import *\n"
    opening += "count = lambda: len(os.listdir('/proc/self/task'))\n"
    root, variables = Path(__file__).parents[2], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", opening + text], cwd=root, env=variables, check=True, timeout=120)


@pytest.mark.parametrize("name", SIZES)
def test_the_solution_is_right_and_its_bits_do_not_depend_on_the_threads(name):
    H, C, shift, b = system(name)
    K, x = sp.block_array([[sp.csr_array(H), C.T], [C, None]]) + sp.diags_array(shift), solution(name, 1)
    assert abs(K @ x - b).max() <= 1e-10 * (abs(K) @ abs(x)).max()
    factor = make(name, 1)
    for factor.threads in (2, 7, 3, 1):
        assert np.array_equal(solution(name, None, factor), x)


@pytest.mark.parametrize(
    ("width", "blocks", "density"), [(1, 3000, 1), (1, 6000, 0.3), (5, 400, 1), (48, 41, 1)]
)
def test_the_partial_sums_of_a_root_add_up(rng, width, blocks, density):
    """Dense blocks are tied by a border. The last of the widest is both a twin and as full as the root."""
    n, border = width * blocks, 130
    B = sp.csr_array(rng.normal(size=(n, border)) * (rng.random((n, border)) < density))
    K = sp.block_array([[sp.block_diag([np.eye(width) + 1] * blocks), B], [B.T, -sp.eye_array(border)]])
    in_turn = Analysis(from_scipy(K), np.arange(n + border, dtype=np.int32)).find_pattern(from_scipy(K), 16)
    factor, x, solutions = ldl(from_scipy(K), n, in_turn), rng.normal(size=n + border), []
    for factor.threads in (1, 4, 2):
        assert factor.factor(np.zeros(n + border))
        solutions.append(factor.solve(K @ x))
    np.testing.assert_allclose(solutions[0], x, atol=1e-9)
    assert (solutions == solutions[0]).all()


def test_several_callers_share_the_helpers():
    names = ["obstacle_3d", "denoising", "kernel_svm"] * 2
    expected = {name: solution(name, 1) for name in set(names)}
    with ThreadPoolExecutor(4) as pool:
        for name, x in zip(names, pool.map(solution, names, [3] * len(names)), strict=True):
            assert np.array_equal(x, expected[name])


@pytest.mark.parametrize("threads", [1, 4])
def test_the_first_bad_pivot_is_found_whoever_meets_it(rng, threads):
    H, _, shift, _ = system("obstacle_3d")
    plan, shift = analyse(from_scipy(H)), shift.copy()
    factor = ldl(from_scipy(H), analysis=plan)
    factor.threads, shift[plan.order[[1234, 7000]]] = threads, -100
    assert not factor.factor(shift)
    assert factor.first_repaired == 1234
    A = system("kernel_svm")[0] + np.eye(700)
    expected, A[[401, 650], [401, 650]] = np.linalg.cholesky(A).T, -1
    assert factor_in_place(A, None, threads) == 401
    np.testing.assert_allclose(np.triu(A)[:401, :402], expected[:401, :402], atol=1e-10)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("kind", ["sparse", "extended", "dense"])
def test_a_checkpoint_stops_a_long_factorization_and_the_next_is_sound(rng, monkeypatch, kind, threads):
    monkeypatch.setattr("optmodel.linalg.factor.DISSECTION_INTENSITY", np.inf)
    if kind == "dense":
        K = np.full((2000, 2000), 1.0)
        factor = dense_saddle(dense(K), dense(np.zeros((0, 2000))))
    else:
        K = application("obstacle_3d", 25 if kind == "sparse" else 13).data["H"]
        factor = (
            ldl(from_scipy(K))
            if kind == "sparse"
            else extended_ldl(from_scipy(K), 13**3, analyse(from_scipy(K)))
        )
    factor.threads, factor.checkpoint, ones = threads, interrupt, np.ones(K.shape[0])
    with pytest.raises(KeyboardInterrupt):
        for _ in range(20):  # on a busy machine the helpers may leave the caller little to do
            factor.factor(ones)
    factor.checkpoint, x = None, rng.normal(size=len(ones))
    assert factor.factor(ones)
    np.testing.assert_allclose(factor.solve(K @ x + x), x, atol=1e-9)


@needs_proc
def test_helpers_come_only_for_heavy_work_keep_their_limit_survive_a_fork_and_leave():
    run_script("""
before, light = count(), ldl(from_scipy(application("obstacle_3d", 7).data["H"]))
light.threads = 8
light.factor(np.ones(7**3))
x = solution("obstacle_3d", 1)
assert count() == before
factor = make("obstacle_3d", 3)
solution("obstacle_3d", None, factor)
assert count() == before + 2
if (child := os.fork()) == 0:
    os._exit(not (np.array_equal(solution("obstacle_3d", None, factor), x) and count() == 3))
assert os.waitpid(child, 0)[1] == 0
spent = time.process_time()
time.sleep(0.3)
assert time.process_time() - spent < 0.03
while count() > before:
    time.sleep(0.05)
assert np.array_equal(solution("obstacle_3d", None, factor), x)
""")


def test_the_default_follows_the_usual_variables(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    for text, expected in {"": 6, "4,2": 4, "64": 6, "0": 6, "many": 6, " 1 ": 1}.items():
        monkeypatch.setenv("OMP_NUM_THREADS", text)
        assert default_threads() == expected
