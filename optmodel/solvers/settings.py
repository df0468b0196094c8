"""Options as an algorithm sees them: checked, and with that algorithm's defaults filled in."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from optmodel.linalg.arrays import Floats
from optmodel.linalg.threads import default_threads
from optmodel.solvers.qp import QP, Duals
from optmodel.solvers.tolerances import DEFAULT_TOLERANCE

INTERIOR_POINT = "interior-point-convex"
ACTIVE_SET = "active-set"
REFLECTIVE = "trust-region-reflective"

HessianMultiply = Callable[[Any, Floats], Any]
JacobianMultiply = Callable[[Any, Floats, int], Any]


@dataclass(frozen=True, slots=True)
class Settings:
    """None stands for a default that depends on the problem or on the function that was called."""

    algorithm: str = INTERIOR_POINT
    display: str = "final"
    diagnostics: str = "off"
    max_iterations: int | None = None
    max_time: float = inf
    optimality_tolerance: float = DEFAULT_TOLERANCE
    constraint_tolerance: float = DEFAULT_TOLERANCE
    step_tolerance: float = 1e-12
    absolute_tolerance: float = inf
    linear_solver: str = "auto"
    objective_limit: float = -inf
    function_tolerance: float = 100 * 2.0**-52
    hessian_multiply_fcn: HessianMultiply | None = None
    jacobian_multiply_fcn: JacobianMultiply | None = None
    max_pcg_iter: int | None = None
    precond_band_width: float = 0
    subproblem_algorithm: str = "cg"
    tol_pcg: float = 0.1
    typical_x: Floats | None = None
    vertex: bool | None = None
    thread_limit: int | None = None
    rough_error: float = 0.0  # what the user accepts by having loosened a tolerance; else 0

    @property
    def threads(self) -> int:
        """The most cores that this call may use."""
        return default_threads() if self.thread_limit is None else self.thread_limit


def is_dense_enough(nonzeros: int, variables: int, rows: int) -> bool:
    """Whether H and the rows, with so many nonzeros together, are quicker in dense linear algebra."""
    return nonzeros >= 0.2 * variables * (variables + rows)


def for_linear(lp: QP, settings: Settings) -> Settings:
    """Settings in which "auto" follows the rows, since there is no H whose storage it could follow."""
    nonzeros = int(np.count_nonzero(lp.A.data) + np.count_nonzero(lp.Aeq.data))
    if settings.linear_solver == "auto" and is_dense_enough(nonzeros, len(lp.f), lp.A.rows + lp.Aeq.rows):
        return replace(settings, linear_solver="dense")
    return settings


@dataclass(slots=True)
class Start:
    """Where to begin."""

    x0: Floats | None = None
    memory: object = None  # `Outcome.memory` of an earlier solve, perhaps by another algorithm
    keep_memory: bool = False  # whether the caller will use `Outcome.memory` in a later call
    duals: Duals | None = None  # the multipliers at x0, if an earlier solve found it; of the right sizes
    patient: bool = False  # whether to go on despite signs that there is no solution
