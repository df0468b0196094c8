"""The problems that the recoveries solve in place of the user's."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optmodel.linalg.arrays import Floats
from optmodel.linalg.matrix import Matrix, dense, empty, equilibrium, from_scipy, sparse, stacked
from optmodel.solvers.outcome import Outcome
from optmodel.solvers.qp import QP, Duals, Program, zero_duals

_DAMPING = 1e-11  # of the diagonal: ten times the curvature that an algorithm may take for rounding
_RESOLVED = 1e-6  # of the largest cost: a hundred times what a solve to the default tolerance leaves in doubt


def gradient(qp: Program[Any], x: Floats, duals: Duals | None = None) -> Floats:
    """The objective's gradient at x, or with `duals` the Lagrangian's, found in extended precision."""
    is_matrix = isinstance(qp.H, Matrix)
    if duals is None:
        return np.asarray(qp.H.exact_product(x, qp.f) if is_matrix else qp.H @ x + qp.f)
    rows = stacked(stacked(qp.A, qp.Aeq), _identity(len(x)))
    y = np.concatenate([duals.ineqlin, duals.eqlin, duals.upper - duals.lower])
    if is_matrix:  # in one sum, since its parts may cancel
        return stacked(qp.H, rows).exact_product(np.append(x, y), qp.f, True)
    return rows.exact_product(y, gradient(qp, x), True)


class Shift:
    """`problem` is `qp` with its origin at x, found in extended precision. Its objective lacks `constant`.

    The multipliers `absorbed`, if any, are taken into its objective, so that its own are only the rest.
    """

    def __init__(self, qp: Program[Any], x: Floats, absorbed: Duals | None = None) -> None:
        self._qp, self.origin = qp, x
        self._absorbed = absorbed or zero_duals(qp)
        f = gradient(qp, x)
        self.constant = float(x @ (f + qp.f) / 2)
        f = f if absorbed is None else gradient(qp, x, absorbed)
        b, beq = qp.A.exact_product(-x, qp.b), qp.Aeq.exact_product(-x, qp.beq)
        self.problem: Program[Any] = Program(qp.H, f, qp.A, b, qp.Aeq, beq, qp.lb - x, qp.ub - x)

    def apply(self, duals: Duals) -> Duals:
        """Multipliers of `qp`, as those of `problem`."""
        return Duals(*(part - taken for part, taken in zip(duals, self._absorbed, strict=True)))

    def undo(self, outcome: Outcome) -> Outcome:
        """The claim about `qp` that one about `problem` stands for. What is on a bound stays on it."""
        step, qp = outcome.x, self._qp
        x = np.where(
            step <= self.problem.lb, qp.lb, np.where(step >= self.problem.ub, qp.ub, self.origin + step)
        )
        own, (ineqlin, eqlin, lower, upper) = outcome.duals, self._absorbed
        # What was absorbed comes back where the constraint is still active.
        net = own.upper - own.lower + upper * (own.upper > 0) - lower * (own.lower > 0)
        net = np.where(qp.lb == qp.ub, own.upper - own.lower + (upper - lower), net)
        rows = own.ineqlin + ineqlin * (own.ineqlin > 0), own.eqlin + eqlin
        return replace(outcome, x=x, duals=Duals(*rows, np.maximum(-net, 0), np.maximum(net, 0)))


def settled_part(qp: Program[Any], solved: Program[Any], outcome: Outcome) -> Duals:
    """The part of the multipliers that a solve of `solved`, which is `qp` or a shift of it, has settled.

    That is all of an equality's. Of an inequality's it is what exceeds a small share of the costs that were
    solved for. The rest still keeps the constraint active, and no longer drowns the smaller costs.
    """
    n, m, units = len(qp.f), len(qp.b), _units(qp)
    duals = outcome.duals
    residual = gradient(qp, outcome.x, duals)
    level = (units[:n] * np.maximum(_RESOLVED * np.abs(solved.f), np.abs(residual) / _RESOLVED**0.5)).max()

    def excess(y: Floats, unit: Floats) -> Floats:
        return np.asarray(np.maximum(y * (1 - _RESOLVED**2) - level / unit, 0.0))

    lower, upper = excess(duals.lower, units[:n]), excess(duals.upper, units[:n])
    return Duals(excess(duals.ineqlin, units[n : n + m]), duals.eqlin, lower, upper)


def _identity(n: int) -> Matrix:
    return sparse(n, n, np.arange(n + 1), np.arange(n, dtype=np.int32), np.ones(n))


def _units(qp: Program[Any]) -> Floats:
    """The sizes of the variables and then of the rows, so that what follows does not depend on the user's."""
    return equilibrium(stacked(qp.A, qp.Aeq), np.zeros(len(qp.f)))


def elastic_program(qp: Program[Any]) -> QP:
    """Minimize the sum of the rows' violations, with a further variable for each limit of a row."""
    n, m, equalities = len(qp.f), len(qp.b), len(qp.beq)
    units, count = _units(qp)[n:], m + 2 * equalities
    rows = np.arange(m, dtype=np.int32), np.tile(np.arange(equalities, dtype=np.int32), 2)
    ends = np.arange(count + 1)
    of_A = sparse(count, m, ends.clip(max=m), rows[0], -units[:m])
    of_Aeq = sparse(count, equalities, (ends - m).clip(min=0), rows[1], np.append(-units[m:], units[m:]))
    A, Aeq = (stacked(M.transposed(), more).transposed() for M, more in ((qp.A, of_A), (qp.Aeq, of_Aeq)))
    f, lb = np.append(np.zeros(n), np.ones(count)), np.append(qp.lb, np.zeros(count))
    return Program(
        empty(n + count, n + count), f, A, qp.b, Aeq, qp.beq, lb, np.append(qp.ub, np.full(count, np.inf))
    )


def recession_programs(qp: QP, cost: Floats) -> Iterator[QP]:
    """Minimize cost'd over the directions d, within a box, that have Hd = 0 and that no constraint blocks.

    The rounding of a huge entry of f would leave a small slope in doubt. So each further program holds at 0
    the variables with the largest ones. There is none once the bounds alone show that no d descends.
    """
    n = len(qp.f)
    Aeq, b = stacked(qp.Aeq, qp.H), np.where(np.isfinite(qp.b), 0.0, np.inf)
    box = equilibrium(stacked(qp.A, Aeq), np.zeros(n))[:n] * (np.isinf(qp.lb) | np.isinf(qp.ub))
    while True:
        lb, ub = np.where(np.isfinite(qp.lb), 0.0, -box), np.where(np.isfinite(qp.ub), 0.0, box)
        if not np.any(qp.f * np.where(qp.f > 0, lb, ub)):
            return
        yield Program(empty(n, n), cost, qp.A, b, Aeq, np.zeros(Aeq.rows), lb, ub)
        slopes, cost = np.abs(qp.f) * box, qp.f
        box = box * (slopes < _RESOLVED**0.5 * slopes.max())


def damped(qp: QP) -> QP:
    """The problem with just enough more curvature to outweigh the rounding of H."""
    from scipy.sparse import diags_array

    H = qp.H.to_scipy() + diags_array(_DAMPING * qp.H.diagonal())
    return Program(
        dense(H.toarray()) if qp.H.is_dense else from_scipy(H), qp.f, qp.A, qp.b, qp.Aeq, qp.beq, qp.lb, qp.ub
    )


def relaxed(qp: Program[Any], x: Floats) -> Program[Any]:
    """The problem with its rows' limits moved past x. Some interior keeps the multipliers bounded."""
    b = qp.b + 1.5 * np.maximum(qp.A.exact_product(x, -qp.b), 0.0)
    return Program(qp.H, qp.f, qp.A, b, qp.Aeq, qp.Aeq @ x, qp.lb, qp.ub)
