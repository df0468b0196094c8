"""Set-up, and its reuse by a warm start; and one run, with the certificates that its iterates suggest."""

from dataclasses import dataclass
from threading import Lock

import numpy as np

from optmodel.linalg.arrays import Floats
from optmodel.linalg.factor import require_dense_memory
from optmodel.solvers.check import infeasibility_proof, negative_curvature_within, unboundedness_proof
from optmodel.solvers.interior_point.in_blocks import solve_in_blocks
from optmodel.solvers.interior_point.method import InteriorPoint, solved_by_presolve
from optmodel.solvers.kernels import Monitor, OutOfTime, measure
from optmodel.solvers.outcome import Outcome, Stop
from optmodel.solvers.presolve.blocks import split
from optmodel.solvers.presolve.transforms import Presolved
from optmodel.solvers.qp import QP, Duals, Program, zero_duals
from optmodel.solvers.settings import Settings, Start

_SUSPICIOUS_ITERATIONS = 4  # that diverge without giving a certificate, before a run gives up
_SUSPICIONS = (Stop.INFEASIBLE, Stop.UNBOUNDED)
_ONE_THREAD = 600  # variables, up to which the convexity test is not worth asking how many cores there are
_SURELY_FITS = 1000  # variables and rows


@dataclass(slots=True, eq=False)
class Prepared:
    """A solver that is set up for `qp`. If it is `reusable`, it has its own copy of that.

    A solve holds `lock` while it uses the buffers. It leaves nothing in them that the next one depends on.
    """

    qp: QP
    tolerance: float
    dense: bool
    reusable: bool
    method: InteriorPoint
    lock: Lock

    def has_matrices_of(self, qp: QP) -> bool:
        old = self.qp
        return old.H.equals(qp.H) and old.A.equals(qp.A) and old.Aeq.equals(qp.Aeq)

    def acquire(self, monitor: Monitor) -> "Prepared":
        """Itself, locked; or, if another thread is using it, a twin that gives the same bits."""
        if self.lock.acquire(blocking=False):
            return self
        method = InteriorPoint(Presolved(self.qp, self.tolerance, True), self.dense, self.method, monitor)
        return Prepared(self.qp, self.tolerance, self.dense, True, method, Lock()).acquire(monitor)


def solve(qp: QP, settings: Settings, start: Start, monitor: Monitor) -> Outcome:
    """One run of the method, on the set-up in `start.memory` as far as that still holds."""
    dense = qp.H.is_dense if settings.linear_solver == "auto" else settings.linear_solver == "dense"
    earlier = start.memory if type(start.memory) is Prepared else None
    try:
        outcome = None if earlier is None else _reuse(earlier, qp, dense, settings, start, monitor)
        if outcome is None:
            outcome = _set_up_and_run(earlier, qp, dense, settings, start, monitor)
    except OutOfTime:
        outcome = _unsolved(qp, Stop.TIME_LIMIT)
    outcome.linearsolver = "dense" if dense else "sparse"
    return outcome


def _reuse(
    earlier: Prepared, qp: QP, dense: bool, settings: Settings, start: Start, monitor: Monitor
) -> Outcome | None:
    if not (
        start.keep_memory and earlier.reusable and dense == earlier.dense and earlier.has_matrices_of(qp)
    ):
        return None
    prepared = earlier.acquire(monitor)
    try:
        if prepared.method.update(qp, settings.constraint_tolerance):
            return _start_and_run(prepared, qp, settings, start, monitor)
        return None
    finally:
        prepared.lock.release()


def _set_up_and_run(
    earlier: Prepared | None, qp: QP, dense: bool, settings: Settings, start: Start, monitor: Monitor
) -> Outcome:
    if dense and qp.H.rows + qp.A.rows + qp.Aeq.rows > _SURELY_FITS:
        require_dense_memory(qp.H.rows, qp.A.rows + qp.Aeq.rows)
    tested = (
        earlier and earlier.qp.H.equals(qp.H) and np.all((earlier.qp.lb < earlier.qp.ub) >= (qp.lb < qp.ub))
    )
    threads = settings.threads if qp.H.rows > _ONE_THREAD else 1
    if not tested and (found := negative_curvature_within(qp.H, qp.lb, qp.ub, monitor.check, threads)):
        outcome = _unsolved(qp, Stop.NONCONVEX, found[0])
        outcome.curvature = found[1]
        return outcome
    if not (dense or start.keep_memory or start.patient) and (blocks := split(qp)):
        return solve_in_blocks(qp, blocks, _run_block, settings, monitor)
    return _presolve_and_run(earlier, qp, dense, settings, start, monitor)


def _run_block(qp: QP, settings: Settings, monitor: Monitor) -> Outcome:
    try:
        return _presolve_and_run(None, qp, False, settings, Start(), monitor)
    except OutOfTime:
        return _unsolved(qp, Stop.TIME_LIMIT)


def _presolve_and_run(
    earlier: Prepared | None, qp: QP, dense: bool, settings: Settings, start: Start, monitor: Monitor
) -> Outcome:
    reusable, tolerance = start.keep_memory, settings.constraint_tolerance
    if reusable:  # the user may change their arrays in place
        H, f, A, b, Aeq, beq, lb, ub = qp.H, qp.f, qp.A, qp.b, qp.Aeq, qp.beq, qp.lb, qp.ub
        qp = Program(H.copy(), f.copy(), A.copy(), b.copy(), Aeq.copy(), beq.copy(), lb.copy(), ub.copy())
    presolved = Presolved(qp, tolerance, reusable)
    if (farkas := presolved.conflict()) is not None:
        return _unsolved(qp, Stop.INFEASIBLE, farkas)
    if (ray := presolved.ray()) is not None:
        return _unsolved(qp, Stop.UNBOUNDED, ray)
    if not presolved.problem.H.rows:
        x, duals = solved_by_presolve(presolved)
        figures = measure(qp, x, duals)
        monitor.record(0, figures.fval, figures.constrviolation, figures.absolute_dual, 0)
        return Outcome(Stop.OPTIMAL, x, duals, 0)
    method = InteriorPoint(presolved, dense, None if earlier is None else earlier.method, monitor)
    return _start_and_run(
        Prepared(qp, tolerance, dense, reusable, method, Lock()), qp, settings, start, monitor
    )


def _start_and_run(prepared: Prepared, qp: QP, settings: Settings, start: Start, monitor: Monitor) -> Outcome:
    method = prepared.method
    method.configure(settings, monitor)
    if start.x0 is not None and start.duals is not None:
        # In a refinement, what the iteration could not resolve is best found from a new start.
        method.start_warm(start.x0, start.duals, start.keep_memory)
        return _run(prepared, qp, start, warm=True)
    method.start_cold()
    return _run(prepared, qp, start, warm=False)


def _run(prepared: Prepared, qp: QP, start: Start, warm: bool) -> Outcome:
    method, suspicions = prepared.method, 0
    certificate: Duals | Floats | None = None
    while (stop := method.run()) in _SUSPICIONS:
        if (certificate := _certificate(qp, method, stop)) is not None:
            break
        suspicions += stop is Stop.INFEASIBLE or method.has_run_off()
        if not start.patient and (suspicions > _SUSPICIOUS_ITERATIONS or method.lacks_only_ray()):
            break
    # A point that has run off along a ray is so large that rounding would hide any violation.
    x, duals = (np.clip(0.0, qp.lb, qp.ub), zero_duals(qp)) if stop is Stop.UNBOUNDED else method.solution()
    outcome = Outcome(stop, x, duals, method.iterations, certificate)
    outcome.memory, outcome.warm_started, outcome.distant = prepared, warm, method.is_distant()
    return outcome


@np.errstate(all="ignore")
def _certificate(qp: QP, method: InteriorPoint, suspicion: Stop) -> Duals | Floats | None:
    if suspicion is Stop.INFEASIBLE:
        return next(
            filter(None, (infeasibility_proof(qp, y[0], y[1]) for y in method.farkas_vectors())), None
        )
    x = np.clip(0.0, qp.lb, qp.ub)
    return next((d for d in method.directions() if unboundedness_proof(qp, x, d) is not None), None)


def _unsolved(qp: QP, stop: Stop, certificate: Duals | Floats | None = None) -> Outcome:
    return Outcome(stop, np.clip(0.0, qp.lb, qp.ub), zero_duals(qp), 0, certificate)
