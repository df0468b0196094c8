import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import optmodel as om
from tests.support.expressions import SHAPES, random_model


@pytest.mark.parametrize("seed", range(40))
def test_matrices_agree_with_sympy(seed):
    rng = np.random.default_rng(seed)
    symbols = {name: om.optimvar(name, SHAPES[name]) for name in "zyx"}
    symbols |= {name: om.optimparam(name, rng.standard_normal(SHAPES[name])) for name in "pq"}
    objective, bodies = random_model(seed, symbols)
    prob = om.optimproblem(objective=objective, constraints={"rows": [body <= 0 for body in bodies]})
    om.prob2struct(prob)  # so that the second compilation is a reuse, at other values
    values = {name: rng.integers(-3, 4, SHAPES[name]).astype(float)[()] for name in "pq"}
    symbols["p"].value, symbols["q"].value = values["p"], values["q"]
    problem = om.prob2struct(prob)

    ring, *unknowns = sympy.ring("v:10", sympy.RR)
    v = np.array([sympy.Symbol(str(one)) for one in unknowns])
    objective, bodies = random_model(seed, {"x": v[:3], "y": v[3:9].reshape(2, 3), "z": v[9], **values})
    polynomial, rows = ring(objective), [ring(row) for body in bodies for row in np.ravel(body)]

    def at_zero(polynomials):
        return np.array([float(one.coeff(1)) for one in polynomials])

    def agree(found, expected):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-9)

    agree(problem.H.toarray(), [at_zero(polynomial.diff(a).diff(b) for b in unknowns) for a in unknowns])
    agree(problem.f, at_zero(polynomial.diff(a) for a in unknowns))
    agree(problem.f0, at_zero([polynomial]))
    agree(problem.Aineq.toarray(), [at_zero(row.diff(a) for a in unknowns) for row in rows])
    agree(problem.bineq, -at_zero(rows))
    assert (problem.H != problem.H.T).nnz == 0


N = 120
RNG = np.random.default_rng(0)
S, TALL, WIDE, w = (RNG.standard_normal(shape) for shape in ((N, N), (300, N), (3, N), N))
THIN = sp.random_array((N, N), density=0.015, random_state=0).tocsr()


@pytest.mark.parametrize("others", [0, 1000])
@pytest.mark.parametrize(
    "code",
    [
        *("x @ S @ x", "(w * x) @ S @ (x[::-1] - 1)", "(x + x[::-1]) @ S @ (THIN @ x + 1)", "x @ THIN @ x"),
        *(
            "x @ S @ (x + x[0])",
            "((TALL @ x - 1) ** 2).sum() + x @ x",
            "(x * (S @ x)).sum()",
            "((S @ x) * x).sum()",
        ),
        *(
            "x @ WIDE.T @ S[:3, :3] @ WIDE @ x",
            "(x.sum() * x).sum()",
            "w @ (x * x.sum())",
            "x @ np.diag(w) @ x",
        ),
        *(
            "(S * np.outer(x, x)).sum()",
            "x[:60] @ S[:60] @ x + x @ S @ x + x[0] * x[1]",
            "(THIN @ x) @ (S @ x)",
        ),
        *("sum(x[k : k + 3] @ S[:3, :3] @ x[k : k + 3] + x[k] ** 2 for k in range(50))", "0 * (x @ S @ x)"),
    ],
)
def test_each_way_of_multiplying_out(code, others, rng):
    x, spare = om.optimvar("x", N), om.optimvar("a", others)
    problem = om.prob2struct(om.optimproblem(objective=eval(code, globals() | {"x": x}) + spare.sum()))
    assert (problem.H != problem.H.T).nnz == 0
    assert problem.H.has_canonical_format
    assert problem.H.data.all()
    for point in rng.standard_normal((2, N)):
        z = np.concatenate([np.zeros(others), point])
        assert z @ (problem.H @ z) / 2 + problem.f @ z + problem.f0 == pytest.approx(
            eval(code, globals() | {"x": point})
        )


def test_the_references_example():
    x = om.optimvar("x", 2)
    prob = om.optimproblem("Objective", x[0] ** 2 / 2 + x[1] ** 2 - x[0] * x[1] - 2 * x[0] - 6 * x[1])
    prob.Constraints.cons1 = sum(x) <= 2
    prob.Constraints.cons2 = -x[0] + 2 * x[1] <= 2
    prob.Constraints.cons3 = 2 * x[0] + x[1] <= 3
    problem = om.prob2struct(prob)
    assert problem.H.toarray().tolist() == [[1, -1], [-1, 2]]
    assert (problem["solver"], problem.options.algorithm, problem.x0) == (
        "quadprog",
        "interior-point-convex",
        None,
    )
    found, fval, *_ = om.quadprog(problem)
    np.testing.assert_allclose([*found, fval], [2 / 3, 4 / 3, -74 / 9], atol=1e-7)


def test_order_and_signs():
    y, x = om.optimvar("y", lower_bound=-1), om.optimvar("x", 2, 2, upper_bound=[3, 4])
    rows = om.optimconstr(4)
    rows[3], rows[0], rows[1] = x[0, 1] <= 1, y >= 2, x[1, 0] == y + 3
    prob = om.optimproblem(objective=5 + y - y**2, objective_sense="maximize")
    prob.constraints.z_first = x[1, 1] >= 4
    prob.constraints.rows = rows
    problem = om.prob2struct(prob, {"y": 7})
    assert (problem.H[4, 4], problem.f[4], problem.f0, problem.objective_sense) == (2, -1, -5, "maximize")
    assert problem.Aineq.toarray().tolist() == [[0, 0, 0, -1, 0], [0, 0, 0, 0, -1], [0, 1, 0, 0, 0]]
    assert (problem.bineq.tolist(), problem.ineq_signs.tolist()) == ([-4, -2, 1], [-1, -1, 1])
    assert (problem.Aeq.toarray().tolist(), problem.beq.tolist()) == ([[0, 0, 1, 0, -1]], [3])
    assert (problem.ub[:4].tolist(), problem.lb[4], problem.x0.tolist()) == (
        [3, 4, 3, 4],
        -1,
        [0, 0, 0, 0, 7],
    )
    assert (om.varindex(prob, x).tolist(), om.varindex(prob)["y"]) == ([[0, 1], [2, 3]], 4)


def test_a_variable_with_zero_coefficients_keeps_its_columns():
    x, y = om.optimvar("x", 2), om.optimvar("y")
    assert list(om.optimproblem(objective=np.zeros(2) @ x + 0 * y).variables) == ["x", "y"]


def test_entries_of_an_array_over_many_variables():
    weights = np.arange(40.0)
    scaled = weights * np.stack([om.optimvar(f"v{k:02}") for k in range(40)]) + 1
    prob = om.optimproblem(objective=scaled[7] * scaled[8], constraints=scaled[5:7] <= 0)
    assert list(prob.variables) == ["v00", "v05", "v06", "v07", "v08"]  # no entry is left to carry v00
    problem = om.prob2struct(prob)
    assert (problem.f.tolist(), problem.Aineq.data.tolist()) == ([0, 0, 0, 7, 8], [5, 6])


def test_the_struct_shares_nothing_with_the_model():
    x = om.optimvar("x", 2, lower_bound=0)
    prob = om.optimproblem(objective=x @ x + x[0], constraints=[x <= 1, x.sum() == 1])
    first = om.prob2struct(prob)
    for array in (
        first.H.data,
        first.f,
        first.Aineq.data,
        first.Aineq.indices,
        first.bineq,
        first.lb,
        first.ineq_signs,
    ):
        array[:] = 1
    second = om.prob2struct(prob)
    assert (second.H.data.tolist(), second.f.tolist(), second.lb.tolist()) == ([2, 2], [1, 0], [0, 0])
    assert second.Aineq.toarray().tolist() == [[1, 0], [0, 1]]


def test_an_expansion_too_large_is_refused():
    x = om.optimvar("x", 500_000)
    with pytest.raises(om.TooLargeError, match="solve keeps"):
        om.prob2struct(om.optimproblem(objective=(x.sum() - 1) ** 2))


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("prob.objective = (x[0] - np.inf) ** 2", "objective has a coefficient"),
        ("prob.objective = ((1e200 * x) ** 2).sum()", "objective has a coefficient"),
        ("prob.constraints.c = x + np.inf <= [0, np.inf]", r"c\[1\] has a right-hand side"),
        ("prob.constraints.c = x * 1e200 * [1, 1e200] <= 0", r"c\[1\] has a"),
        ("x.lower_bound[1] = np.nan", r"lower_bound of x\[1\]"),
        ("p.value[0] = np.nan", "parameter 'p'"),
        ("prob.constraints.c = om.optimvar('x') <= 0", "named 'x'"),
        ("x.lower_bound = om.optimparam('p', 0)", "named 'p'"),
    ],
)
def test_faults_that_show_only_when_compiling(code, words):
    x, p = om.optimvar("x", 2), om.optimparam("p", [1, 1])
    prob = om.optimproblem(objective=p @ x)
    om.prob2struct(prob)
    exec(code, {"x": x, "p": p, "prob": prob, "np": np, "om": om})
    with pytest.raises(om.ModelError, match=words):
        om.prob2struct(prob)


def test_a_solver_is_honoured_or_refused():
    x = om.optimvar("x", lower_bound=2)
    problem = om.prob2struct(om.optimproblem(objective=3 * x), "Solver", "linprog")
    assert problem.solver == "linprog"
    assert om.linprog(problem).fval == pytest.approx(6)
    for solver, words in (
        ("linprog", "quadratic"),
        ("lsqlin", "not the C and d"),
        ("fmincon", "only solvers"),
    ):
        with pytest.raises(om.InputError, match=words):
            om.prob2struct(om.optimproblem(objective=x**2), solver=solver)
