"""The last word on an algorithm's claim."""

from dataclasses import dataclass

import numpy as np

from optmodel.linalg.arrays import Floats
from optmodel.solvers.check.certificates import infeasibility_proof, least_violation, unboundedness_proof
from optmodel.solvers.kernels import Residuals, measure
from optmodel.solvers.outcome import SOLUTIONS, Outcome, Stop
from optmodel.solvers.qp import Duals, Operator, Program
from optmodel.solvers.settings import Settings
from optmodel.solvers.tolerances import ACCEPTABLE, DEFAULT_TOLERANCE, ROUNDING


@dataclass(slots=True)
class Status:
    """The strongest claim that holds, the figures of its point, and its certificate in final form.

    It is `final` unless more work could give a better answer. A `distant` point may have run so far along a
    ray that its rounding hides the slope.
    """

    stop: Stop
    residuals: Residuals | None
    final: bool = True
    certificate: Duals | Floats | None = None
    distant: bool = False
    coarseness: float = 0.0  # what a correction could still remove from a solution


def check(qp: Program[Operator], outcome: Outcome, settings: Settings) -> Status:
    """Judge a claim on the user's data. Nothing is changed."""
    residuals, claim = measure(qp, outcome.x, outcome.duals), outcome.stop
    distant = residuals.inflated or (outcome.distant and residuals.cancels)
    coarseness = 0.0 if outcome.corrected and residuals.backward_error <= ROUNDING else residuals.coarseness
    if (
        claim is Stop.OPTIMAL
        and residuals.exact
        and not (distant or coarseness)
        and residuals.meets(settings)
    ):
        return Status(claim, residuals)
    if claim in SOLUTIONS:
        stop = _grade(claim, residuals, settings)
        coarseness *= residuals.sharp
        rough = max(residuals.worst, coarseness) <= _rough_error(claim, settings)
        final = (rough or (residuals.sharp and not coarseness)) and stop is not Stop.STALLED and not distant
        return Status(stop, residuals, final, None, distant, coarseness)
    if claim in (Stop.ITERATION_LIMIT, Stop.TIME_LIMIT):
        return Status(claim, residuals)
    with np.errstate(all="ignore"):  # a certificate that overflows fails like any other
        return _check_certificate(qp, outcome, residuals, settings)


def is_feasible(residuals: Residuals, settings: Settings) -> bool:
    """Whether the point may be called feasible, by the user's tolerance or by the default one."""
    return residuals.is_feasible(max(settings.constraint_tolerance, DEFAULT_TOLERANCE))


def _rough_error(claim: Stop, settings: Settings) -> float:
    """The error that the user accepts by having loosened the tolerance behind this claim, or 0."""
    if claim in (Stop.SMALL_STEP, Stop.SMALL_CHANGE):
        return settings.rough_error
    return settings.optimality_tolerance if settings.optimality_tolerance > DEFAULT_TOLERANCE else 0.0


def _grade(claim: Stop, residuals: Residuals, settings: Settings) -> Stop:
    if residuals.meets(settings):
        return Stop.OPTIMAL if claim is Stop.ROUNDING_LIMIT else claim
    if not (
        residuals.optimality <= max(ACCEPTABLE, _rough_error(claim, settings))
        and is_feasible(residuals, settings)
    ):
        return Stop.STALLED
    explained = claim in (Stop.SMALL_STEP, Stop.SMALL_CHANGE)
    return (
        claim
        if explained and residuals.worst_absolute <= settings.absolute_tolerance
        else Stop.ROUNDING_LIMIT
    )


def _check_certificate(
    qp: Program[Operator], outcome: Outcome, residuals: Residuals, settings: Settings
) -> Status:
    claim, claimed = outcome.stop, outcome.certificate
    if claim is Stop.INFEASIBLE and isinstance(claimed, Duals):
        if farkas := infeasibility_proof(qp, claimed.ineqlin, claimed.eqlin):
            # A slighter conflict may leave a solution within the tolerance.
            final = least_violation(qp, farkas, outcome.x) > settings.constraint_tolerance
            if final or not residuals.is_feasible(settings.constraint_tolerance):
                return Status(claim, residuals, final, farkas)
    elif claim is Stop.UNBOUNDED and isinstance(claimed, np.ndarray):
        if (
            is_feasible(residuals, settings)
            and (ray := unboundedness_proof(qp, outcome.x, claimed)) is not None
        ):
            return Status(claim, residuals, True, ray)
    elif claim is Stop.NONCONVEX and isinstance(claimed, np.ndarray):
        if claimed @ (qp.H @ claimed) < 0:
            return Status(claim, residuals, True, claimed)
    elif claim is Stop.OBJECTIVE_LIMIT and is_feasible(residuals, settings):
        return Status(claim, residuals)
    return Status(claim if claim is Stop.NO_DESCENT else Stop.STALLED, residuals, False)
