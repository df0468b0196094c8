"""The convexity test: H passes if it is positive definite once rounding of its entries is allowed for."""

from collections.abc import Callable

import numpy as np

from optmodel.linalg.arrays import Floats
from optmodel.linalg.factor import analyse, factor_in_place, ldl
from optmodel.linalg.matrix import Matrix, submatrix
from optmodel.solvers.kernels import curvature_allowance

_SHARPENING_STEPS = 40


def negative_curvature(
    H: Matrix, checkpoint: Callable[[], None] | None = None, threads: int = 1
) -> tuple[Floats, float] | None:
    """None if H is convex; else a unit direction d near its lowest eigenvector, and d'Hd < 0."""
    shift, dominant = curvature_allowance(H)
    if dominant:
        return None
    if H.is_dense or 4 * H.stored > H.rows**2:
        direction = _dense_breakdown(H.toarray(), shift, threads)
    else:
        direction = _sparse_breakdown(H, shift, checkpoint)
    return None if direction is None else _sharpen(H, direction)


def negative_curvature_within(
    H: Matrix, lb: Floats, ub: Floats, checkpoint: Callable[[], None] | None = None, threads: int = 1
) -> tuple[Floats, float] | None:
    """The same, over the variables that their bounds leave free to move."""
    found = negative_curvature(H, checkpoint, threads)
    if found is None or len(free := np.flatnonzero(lb < ub).astype(np.int32)) == H.rows:
        return found
    if (found := negative_curvature(submatrix(H, free, free), checkpoint)) is None:
        return None
    direction = np.zeros(H.rows)
    direction[free] = found[0]
    return direction, found[1]


def _dense_breakdown(H: Floats, shift: Floats, threads: int) -> Floats | None:
    """The direction whose curvature is the first pivot of H + shift that is not positive."""
    factor = H.copy()
    failed = factor_in_place(factor, shift, threads)
    if failed == len(H):
        return None
    from scipy.linalg import solve_triangular

    direction = np.zeros(len(H))
    direction[failed] = 1.0
    if failed:
        direction[:failed] = solve_triangular(
            factor[:failed, :failed], -factor[:failed, failed], check_finite=False
        )
    return direction


def _sparse_breakdown(H: Matrix, shift: Floats, checkpoint: Callable[[], None] | None) -> Floats | None:
    analysis = analyse(H, checkpoint)
    factor = ldl(H, analysis=analysis)
    if factor.factor(shift):
        return None
    direction = np.zeros(H.rows)
    direction[analysis.order[factor.first_repaired]] = 1.0
    earlier = np.sort(analysis.order[: factor.first_repaired])
    leading = ldl(submatrix(H, earlier, earlier))
    leading.factor(shift[earlier])
    direction[earlier] = leading.solve(-(H @ direction)[earlier])
    return direction


def _sharpen(H: Matrix, d: Floats) -> tuple[Floats, float]:
    """Lower d'Hd/d'd over the span of d, its residual and the previous d, as LOBPCG does."""
    d = previous = d / np.linalg.norm(d)
    Hd = H @ d
    for _ in range(_SHARPENING_STEPS):
        basis = np.linalg.qr(np.column_stack([d, Hd - (d @ Hd) * d, previous]))[0].T.copy()
        lowest = np.linalg.eigh(basis @ np.column_stack([H @ vector for vector in basis]))[1][:, 0] @ basis
        product = H @ lowest
        if not lowest @ product < (d @ Hd) * (1 + 1e-6):
            break
        previous, d, Hd = d, lowest, product
    return d, float(d @ Hd)
