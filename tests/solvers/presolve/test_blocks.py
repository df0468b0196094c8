import _thread
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

from optmodel.solvers import core
from optmodel.solvers.intake.program import read_program
from optmodel.solvers.interior_point import solver
from optmodel.solvers.outcome import Stop
from optmodel.solvers.presolve.blocks import split
from optmodel.solvers.presolve.transforms import components
from tests.support.applications import application
from tests.support.calls import solve
from tests.support.kkt import assert_infeasible, assert_optimal, assert_unbounded

KEYS = "H", "f", "A", "b", "Aeq", "beq", "lb", "ub"


def program(data):
    return read_program(*map(data.get, KEYS), None)


def side_by_side(parts):
    def joined(key):
        pieces = [part[key] for part in parts]
        return sp.block_diag(pieces, format="csr") if key in ("H", "A", "Aeq") else np.concatenate(pieces)

    return {key: joined(key) for key in KEYS}


@pytest.fixture
def parts():
    sizes = {"isotonic": 2500, "transport": 40, "trend_filter": 700}
    return [dict(application(name, size).data) for name, size in sizes.items()]


@pytest.fixture
def no_recoveries(monkeypatch):
    monkeypatch.setattr(core, "_RECOVERIES", ())


@pytest.mark.parametrize("seed", range(20))
def test_components_are_those_of_the_graph(seed):
    rng, n = np.random.default_rng(seed), 60
    B, A, Aeq = (rng.random((rows, n)) < 0.025 for rows in (8, 15, 10))
    free, rows = rng.random(n) < 0.9, np.vstack([B, A, Aeq]) * 1.0
    data = {"H": B.T * 1.0 @ B, "f": np.ones(n), "A": A * 1.0, "b": np.ones(15), "Aeq": Aeq * 1.0}
    labels = components(program(data | {"beq": np.ones(10), "lb": np.zeros(n), "ub": free * 1.0}))[0]
    found = connected_components((rows * free).T @ (rows * free))[1]
    first = np.where(free, (found[:, None] == found).argmax(axis=1), -1)
    assert_array_equal(labels, [*first, *(first[row > 0].max(initial=-1) for row in rows[8:])])


def test_each_block_gets_its_own_answer_in_its_own_iterations(parts, no_recoveries):
    alone = [solve(part) for part in parts]
    for part, weight in zip(parts, (2.0**-40, 1, 2.0**40), strict=True):
        part["H"], part["f"] = weight * part["H"], weight * part["f"]
    data = side_by_side(parts)
    result, on_one_thread = solve(data, threads=3), solve(data, threads=1)
    assert len(split(program(data))) == 3
    assert result.exitflag == 1
    assert_allclose(result.x, np.concatenate([part.x for part in alone]), atol=1e-9)
    assert_array_equal(result.x, on_one_thread.x)
    assert result.output.iterations == max(part.output.iterations for part in alone)


def test_a_fixed_variable_in_every_row_ties_nothing_and_gets_its_multiplier(parts, no_recoveries):
    data = side_by_side(parts)
    data["H"] = sp.block_diag([data["H"], [[3.0]]], format="csr")
    for rows, limits in (("A", "b"), ("Aeq", "beq")):
        data[rows] = sp.hstack([data[rows], np.ones((len(data[limits]), 1))], format="csr")
        data[limits] = data[limits] + 2
    data |= {key: np.append(data[key], 2.0) for key in ("f", "lb", "ub")}
    result = solve(data)
    assert len(split(program(data))) == 3
    assert_optimal(data, result)
    assert_array_equal(result.output.history.iteration, np.arange(result.output.iterations + 1))
    assert result.output.history.fval[-1] == pytest.approx(result.fval)


def test_many_small_components_are_packed_into_a_few_blocks():
    data = side_by_side([application("dispatch", seed=seed).data for seed in range(40)])
    assert 2 <= len(split(program(data))) <= 8
    assert_optimal(data, solve(data))


def test_one_block_without_a_solution_decides_for_the_whole(parts, no_recoveries):
    n = len(parts[0]["f"])
    parts[0] |= {"H": sp.csr_array((n, n)), "f": -np.ones(n)}
    assert_unbounded(side_by_side(parts), solve(side_by_side(parts)))
    parts[1]["b"] = parts[1]["b"] / 100
    assert_infeasible(side_by_side(parts), solve(side_by_side(parts)))


def test_a_row_of_fixed_variables_alone_still_counts(parts):
    none, one = sp.csr_array((0, 1)), np.ones(1)
    row = dict(zip(KEYS, ([[0.0]], one, [[1.0]], -one, none, one[:0], one, one), strict=True))
    data = side_by_side([row, *parts])
    assert_infeasible(data, solve(data))


@pytest.mark.parametrize("limit", [{"max_iterations": 2}, {"max_time": 0}])
def test_limits_hold_in_every_block(parts, limit):
    result = solve(side_by_side(parts), **limit)
    assert result.exitflag == 0 and result.output.iterations <= 2


def test_ctrl_c_ends_the_blocks_that_other_threads_are_solving(monkeypatch):
    run_block, stops = solver._run_block, []
    started = threading.Barrier(2, threading.Timer(0.5, _thread.interrupt_main).start)

    def run_after_ctrl_c(qp, settings, monitor):
        started.wait()
        for _ in range(1000):
            time.sleep(0 if monitor.out_of_time() else 0.01)
        stops.append((outcome := run_block(qp, settings, monitor)).stop)
        return outcome

    monkeypatch.setattr(solver, "_run_block", run_after_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        solve(side_by_side([application("denoising", 60).data] * 2), threads=2)
    assert stops == [Stop.TIME_LIMIT] * 2
