"""Proofs of infeasibility and unboundedness, checked on the data as given.

A proof must hold entry by entry: it has to be exact for a problem whose coefficients each differ from the
user's by a relative `CERTIFICATE_ERROR` at most. No change of units affects such a test, and a problem whose
solutions are merely very large cannot pass it.
"""

from collections.abc import Iterator

import numpy as np

from optmodel.linalg.arrays import Floats
from optmodel.linalg.matrix import Matrix
from optmodel.solvers.kernels import product_terms
from optmodel.solvers.qp import Duals, Operator, Program
from optmodel.solvers.tolerances import ACCUMULATED_ROUNDING, CERTIFICATE_ERROR, ROUNDING

_MARGIN_OVER_ERROR = 1e5  # the contradiction must dwarf the proof's own error
_CANCELLATION = 4.0  # the cost of a curved variable is usually a sum, such as −C'd, with larger terms
_NOISE_LEVELS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5)


def infeasibility_proof(qp: Program[Operator], ineqlin: Floats, eqlin: Floats) -> Duals | None:
    """Complete row multipliers to a Farkas vector with largest entry 1, or None if they prove nothing.

    The vector has A'ineqlin + Aeq'eqlin − lower + upper = 0 and b'ineqlin + beq'eqlin − lb'lower + ub'upper
    < 0, by more than the rounding of those limits explains.
    """
    m, n = len(qp.b), len(qp.f)
    weights = np.concatenate([np.where(np.isfinite(qp.b), np.maximum(ineqlin, 0.0), 0.0), eqlin])
    limits = np.concatenate([np.where(np.isfinite(qp.b), qp.b, 0.0), qp.beq])
    norms = np.concatenate([qp.A.row_norms(), qp.Aeq.row_norms()])
    norms[norms == 0] = 1.0
    abs_A, abs_Aeq = qp.A.magnitudes(), qp.Aeq.magnitudes()
    for y in _denoised(weights, norms):
        normal = qp.Aeq.exact_product(y[m:], qp.A.exact_product(y[:m], np.zeros(n), True), True)
        terms = abs_A.transposed_times(y[:m]) + abs_Aeq.transposed_times(np.abs(y[m:]))
        # Each entry of A'y is taken up by the bound that opposes it; one at rounding level needs none.
        bound = np.where(normal > 0, qp.lb, qp.ub)
        opposed = np.isfinite(bound) & (np.abs(normal) > ACCUMULATED_ROUNDING * terms)
        products = np.concatenate([limits * y, -bound[opposed] * normal[opposed]])
        excess = -products.sum()
        error = _largest_share(np.abs(normal[~opposed]), terms[~opposed])
        size = np.abs(limits) @ np.abs(y) + np.abs(bound[opposed]) @ terms[opposed]
        if excess > 0 and _is_conclusive(excess / size, error):
            normal[~opposed] = 0.0
            parts = y[:m], y[m:], np.maximum(normal, 0.0), np.maximum(-normal, 0.0)
            largest = max(np.abs(y).max(), np.abs(normal).max(initial=0.0))
            return Duals(*(part / largest for part in parts))
    return None


def least_violation(qp: Program[Operator], farkas: Duals, x: Floats) -> float:
    """The violation that a Farkas vector shows some row to have, less the rounding of the rows near x."""
    pairs = zip((qp.b, qp.beq, -qp.lb, qp.ub), farkas, strict=True)
    excess = -sum(limit[y != 0] @ y[y != 0] for limit, y in pairs)
    y = np.abs(np.concatenate(farkas[:2]))
    terms = np.concatenate([qp.A.magnitudes() @ np.abs(x), qp.Aeq.magnitudes() @ np.abs(x)])
    return float((excess - ACCUMULATED_ROUNDING * (y @ terms)) / y.sum())


def unboundedness_proof(qp: Program[Operator], x: Floats, direction: Floats) -> Floats | None:
    """A ray near `direction`, with largest entry 1, along which the objective falls forever from x; or None.

    Every constraint that x meets holds along the ray. Whether x is feasible is for the caller to check.
    """
    direction = np.where(np.isfinite(np.where(direction > 0, qp.ub, qp.lb)), 0.0, direction)
    rows = np.isfinite(qp.b)
    abs_A, abs_Aeq = qp.A.magnitudes(), qp.Aeq.magnitudes()
    for d in _denoised(direction, np.ones(len(x))):
        error = max(
            _largest_share((qp.A @ d)[rows], (abs_A @ np.abs(d))[rows]),
            _largest_share(np.abs(qp.Aeq @ d), abs_Aeq @ np.abs(d)),
        )
        if error <= CERTIFICATE_ERROR and _is_descent_ray(qp, x, d, error):
            return d
    return None


def _is_descent_ray(qp: Program[Operator], x: Floats, d: Floats, error: float) -> bool:
    Hd = qp.H @ d
    terms = qp.H.magnitudes() @ np.abs(d) if isinstance(qp.H, Matrix) else product_terms(qp.H, d)
    curvature, size = d @ Hd, np.abs(d) @ terms
    if curvature > 4 * ROUNDING * size:
        return False
    if curvature < -CERTIFICATE_ERROR * size:
        return True
    if (product_error := _largest_share(np.abs(Hd), terms)) <= CERTIFICATE_ERROR:
        slope, sizes = qp.f @ d, np.abs(qp.f) * np.where(terms > 0, _CANCELLATION, 1.0)
        return bool(slope < 0) and _is_conclusive(-slope / (sizes @ np.abs(d)), max(error, product_error))
    # Zero curvature with Hd ≠ 0 takes an indefinite H, and then the slope depends on x. With a semidefinite
    # H, curvature at rounding level leaves Hd at its square root at most.
    slope, slope_terms = qp.f @ d + x @ Hd, np.abs(qp.f) @ np.abs(d) + np.abs(x) @ terms
    indefinite = np.abs(Hd).max() > 200 * np.sqrt(ROUNDING) * terms.max()
    return bool(indefinite and slope < 0) and _is_conclusive(-slope / slope_terms, error)


def _is_conclusive(margin: float, error: float) -> bool:
    """Whether a contradiction of this share of its terms stands, in a proof with this relative error."""
    least = max(ACCUMULATED_ROUNDING, _MARGIN_OVER_ERROR * (error - ACCUMULATED_ROUNDING))
    return bool(error <= CERTIFICATE_ERROR and margin >= least)


def _largest_share(parts: Floats, wholes: Floats) -> float:
    positive = parts > 0
    return float((parts[positive] / np.maximum(wholes, parts)[positive]).max(initial=0.0))


def _denoised(vector: Floats, scale: Floats) -> Iterator[Floats]:
    """The vector over its largest entry, then the same with more and more of its small entries zeroed."""
    largest = np.abs(vector).max(initial=0.0)
    if not 0 < largest < np.inf:
        return
    vector = vector / largest
    yield vector
    sizes = np.abs(vector) * scale
    count = np.count_nonzero(vector)
    for level in _NOISE_LEVELS:
        kept = sizes > level * sizes.max()
        if np.count_nonzero(kept) < count:
            count = np.count_nonzero(kept)
            yield np.where(kept, vector, 0.0)
