"""interior-point-convex: a primal-dual predictor-corrector method.

After presolve and scaling the problem is to minimize ½x'Hx + f'x subject to low ≤ [x; Cx] ≤ high. Each finite
limit of an inequality has a slack s > 0 and a multiplier z > 0. The iterates follow the *central path*, on
which the constraints and the stationarity condition hold and every product s·z equals μ, as μ falls to 0.

Each iteration factors one KKT matrix and solves with it a few times: for a predictor that aims at μ = 0, a
corrector that aims at σμ, with σ = (μ_aff / μ)³ (Mehrotra, 1992), and centrality correctors where
solves are cheap beside a factorization (Gondzio, 1996).

    solver       set-up, and its reuse by a warm start
    in_blocks    one run for each independent block
    method       the main loop, and when it stops
    segments     the parts of a long vector, which threads share
    iterate      the point and its residuals
    step         the predictor-corrector step
    kkt          the linear system, its regularization and its refinement
    polish       the exact solution on the active set that the iterates point to
"""

from optmodel.solvers.interior_point.solver import solve

__all__ = ["solve"]
