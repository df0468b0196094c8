"""The least total by which the limits of G x ≤ h must give way."""

import numpy as np
import scipy.sparse as sp

from optmodel.analysis.conflict.system import (
    EQUALITY_ABOVE,
    EQUALITY_BELOW,
    LOWER,
    Positions,
    System,
    solve_lp,
)
from optmodel.linalg.arrays import Bools, Floats

_NOISE = 1e-9  # an amount, beside the largest and beside the terms of its own row
_RESOLVED = 1e-6  # an amount, beside the largest
_TOLERATED = 1e-8  # an amount that the solver would not count as a violation
_SAME_TOTAL = 1e-6
_TILTS = (1e-2, 1e-4)  # of the weights that break ties
_WORTH_REPEATING = 0.9  # the share of its rows that a solve has kept


def least_relaxation(system: System, elastic: Bools) -> Floats | None:
    """What to add to each entry of h, where only `elastic` rows may give way; None if no solve finds it.

    A solve is accurate only beside its largest amounts. So those are settled first, and any far smaller
    ones, which mend a conflict in other units, are then solved for at their own scale.
    """
    rows, settled = np.flatnonzero(elastic), np.zeros(len(elastic))
    amounts = _relax(system, settled, rows, np.ones(len(rows)))
    if amounts is None:
        return None
    while True:
        amounts = _concentrated(system, settled, amounts)
        small = np.where(amounts < _RESOLVED * amounts.max(), amounts, 0.0)
        if small.max() <= _TOLERATED:
            return settled + amounts
        settled = settled + (amounts - small)
        again = _relax(system, settled, rows, np.ones(len(rows)))
        amounts = small if again is None or not again.any() or again.sum() > 2 * small.sum() else again


def _concentrated(system: System, settled: Floats, amounts: Floats) -> Floats:
    """Amounts of no greater total, in fewer of the same rows.

    Where many relaxations have the least total, an interior-point method gives their average, which touches
    every row of a long conflict. Slightly unequal weights pick a vertex instead.
    """
    most, random, tilts = amounts.sum() * (1 + _SAME_TOTAL), np.random.default_rng(0), list(_TILTS)
    while tilts and len(rows := np.flatnonzero(amounts)):
        # Bounds weigh more, since they tend to be facts where constraints are wishes.
        weights = 1 + tilts[0] * (np.sqrt(random.random(len(rows))) + (system.block[rows] >= LOWER))
        found = _relax(system, settled, rows, weights)
        if found is None:
            break
        if found.sum() > most:  # the tilt outweighed a true difference
            del tilts[0]
            continue
        amounts = found
        if not 1 < np.count_nonzero(amounts) <= _WORTH_REPEATING * len(rows):
            break
    return amounts


def _relax(system: System, settled: Floats, rows: Positions, weights: Floats) -> Floats | None:
    """Minimize weights's with G x − s ≤ h + settled and s ≥ 0, where s is zero outside `rows`."""
    (count, n), k, h = system.G.shape, len(rows), system.h + settled
    give = sp.csr_array((np.ones(k), (rows, np.arange(k))), shape=(count, k))
    A = sp.csr_array(sp.hstack([system.G, -give], format="csr"))
    # The two halves of an equality go back into one row: apart, they would leave no interior.
    above, below = (np.flatnonzero(system.block == block) for block in (EQUALITY_ABOVE, EQUALITY_BELOW))
    Aeq = sp.hstack([system.G[above], give[below] - give[above]], format="csr")
    others = np.setdiff1d(np.arange(count), np.r_[above, below])
    lb = np.r_[np.full(n, -np.inf), np.zeros(k)]
    result = solve_lp(np.r_[np.zeros(n), weights], A[others], h[others], Aeq, h[above] - settled[below], lb)
    if result.exitflag <= 0:
        return None
    x = result.x[:n]
    amounts = np.minimum(give @ result.x[n:], system.G @ x - h)
    sizes = 1 + abs(system.G) @ np.abs(x) + np.abs(h)
    return np.where(amounts > _NOISE * np.minimum(sizes, amounts.max(initial=0)), amounts, 0.0)
