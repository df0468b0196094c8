"""Independent blocks: sets of variables that no row and no entry of H ties together.

Solved apart, each block gets its own units and stops after its own iterations, and threads can share them.
Small ones are solved together, since each solve has a fixed cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmodel.linalg.arrays import Floats, Ints
from optmodel.linalg.matrix import submatrix
from optmodel.solvers.auxiliary import gradient
from optmodel.solvers.outcome import SOLUTIONS, Outcome, Stop
from optmodel.solvers.presolve.transforms import components
from optmodel.solvers.qp import QP, Duals, Program, zero_duals

_LEAST_BLOCK = 5000  # entries, which repay a solve of their own
_SHARES = 8  # of the problem, up to one of which small components are packed together
# What one block's ending says of the whole, the most decisive first. A ray needs all others to be feasible.
_PRECEDENCE = (Stop.INFEASIBLE, Stop.TIME_LIMIT, Stop.ITERATION_LIMIT, Stop.UNBOUNDED, Stop.STALLED)


class Block(NamedTuple):
    """Positions in the whole problem. Every block has all the fixed variables among its `columns`."""

    columns: Ints
    inequalities: Ints
    equalities: Ints
    entries: float

    def of(self, qp: QP) -> QP:
        """The block as a problem of its own."""
        columns, rows, equal = self[:3]
        H, A, Aeq = (submatrix(M, at, columns) for M, at in ((qp.H, columns), (qp.A, rows), (qp.Aeq, equal)))
        return Program(H, qp.f[columns], A, qp.b[rows], Aeq, qp.beq[equal], qp.lb[columns], qp.ub[columns])


def split(qp: QP) -> list[Block]:
    """The blocks, the largest first; or none, if the problem is best solved whole."""
    if qp.H.stored + qp.A.stored + qp.Aeq.stored < 2 * _LEAST_BLOCK:
        return []
    labels, entries = components(qp)
    entries[entries <= 1] = 0  # presolve settles a lone variable at once
    if entries.sum() - entries.max() < _LEAST_BLOCK:
        return []
    share = _packed(entries)
    of_columns, of_A, of_Aeq = np.split(share[np.maximum(labels, 0)], [len(qp.f), len(qp.f) + len(qp.b)])
    blocks = [
        Block(
            np.flatnonzero((of_columns == k) | (qp.lb == qp.ub)).astype(np.int32),
            np.flatnonzero(of_A == k).astype(np.int32),
            np.flatnonzero(of_Aeq == k).astype(np.int32),
            float(entries[share == k].sum()),
        )
        for k in range(share.max() + 1)
    ]
    return sorted(blocks, key=lambda block: -block.entries) if len(blocks) > 1 else []


def _packed(entries: Floats) -> Ints:
    """The block of each component. They are taken by size, and a block is closed once it has its share."""
    order = np.argsort(-entries, kind="stable")
    ends, block = np.cumsum(entries[order]), np.zeros(len(entries), dtype=np.int32)
    share = max(ends[-1] / _SHARES, _LEAST_BLOCK)
    last = np.searchsorted(ends, share)
    while last < len(ends) and ends[-1] - ends[last] >= _LEAST_BLOCK:
        block[order[last + 1 :]] += 1
        last = np.searchsorted(ends, ends[last] + share)
    return block


def shared_constant(qp: QP) -> float:
    """The part of the objective that every block counts: that of the fixed variables alone."""
    x = np.where(qp.lb == qp.ub, qp.lb, 0.0)
    return float(x @ (qp.H @ x / 2 + qp.f))


def join(qp: QP, blocks: Sequence[Block], outcomes: Sequence[Outcome]) -> Outcome:
    """The claim about the whole that those about its blocks make. It took as long as the slowest."""
    x = np.zeros(len(qp.f))
    for block, outcome in zip(blocks, outcomes, strict=True):
        x[block.columns] = outcome.x
    duals = _scattered(qp, blocks, [outcome.duals for outcome in outcomes])
    if (fixed := qp.lb == qp.ub).any():
        duals.lower[fixed] = duals.upper[fixed] = 0
        slope = gradient(qp, x, duals)[fixed]
        duals.lower[fixed], duals.upper[fixed] = np.maximum(slope, 0), np.maximum(-slope, 0)
    block, decisive = min(zip(blocks, outcomes, strict=True), key=lambda pair: _rank(pair[1]))
    whole = Outcome(decisive.stop, x, duals, max(outcome.iterations for outcome in outcomes))
    whole.distant = any(outcome.distant for outcome in outcomes)
    if isinstance(decisive.certificate, Duals):
        whole.certificate = _scattered(qp, [block], [decisive.certificate])
    elif decisive.certificate is not None:
        ray: Floats = np.zeros(len(x))
        ray[block.columns], whole.certificate = decisive.certificate, ray
    return whole


def _rank(outcome: Outcome) -> tuple[int, bool]:
    if outcome.stop in SOLUTIONS:
        return len(_PRECEDENCE), outcome.stop is Stop.OPTIMAL
    return _PRECEDENCE.index(outcome.stop), outcome.certificate is None


def _scattered(qp: QP, blocks: Sequence[Block], parts: Sequence[Duals]) -> Duals:
    whole = zero_duals(qp)
    for block, part in zip(blocks, parts, strict=True):
        whole.ineqlin[block.inequalities], whole.eqlin[block.equalities] = part[:2]
        whole.lower[block.columns], whole.upper[block.columns] = part[2:]
    return whole
