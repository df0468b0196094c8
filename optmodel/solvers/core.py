"""From a checked problem to a checked answer: one algorithm, the check, and the recoveries if it falls short.

Most solves end at the first check. An answer that is near but not exact is refined (Weber, Sager and
Gleixner, 2019): the origin moves to its point, its settled multipliers move into the objective, and the same
algorithm solves for the correction, which its own scaling magnifies. Whatever is still open then goes through
`_RECOVERIES`, in order.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from math import inf
from typing import Any

import numpy as np

from optmodel.linalg.arrays import Floats
from optmodel.linalg.matrix import Matrix
from optmodel.solvers import auxiliary
from optmodel.solvers.check import Status, check
from optmodel.solvers.check.status import is_feasible
from optmodel.solvers.kernels import Monitor, clip, measure
from optmodel.solvers.outcome import SOLUTIONS, Outcome, Stop
from optmodel.solvers.qp import Duals, Program, zero_duals
from optmodel.solvers.settings import ACTIVE_SET, INTERIOR_POINT, REFLECTIVE, Settings, Start
from optmodel.solvers.tolerances import ACCEPTABLE, DEFAULT_TOLERANCE, SHARP, SHARP_FEASIBILITY

Algorithm = Callable[[Program[Any], Settings, Start, Monitor], Outcome]
Answer = tuple[Outcome, Status]

_PACKAGES = {INTERIOR_POINT: "interior_point", ACTIVE_SET: "active_set", REFLECTIVE: "reflective"}
_LIMITS = (Stop.ITERATION_LIMIT, Stop.TIME_LIMIT)
_MOST_REFINEMENTS = 3  # each gains about six digits
_MOST_CROSSOVER_WORK = 1e8  # multiplications in its dense factors: some hundredths of a second
_RUN_OFF = 1e5  # times the size of a feasible point
_LINEAR = Settings(max_iterations=200, linear_solver="sparse")


@cache
def _load(algorithm: str) -> Algorithm:
    """Algorithms are imported on first use, so that a program pays only for those that it runs."""
    run: Algorithm = import_module(f"optmodel.solvers.{_PACKAGES[algorithm]}").solve
    return run


def solve(qp: Program[Any], settings: Settings, start: Start, monitor: Monitor) -> Answer:
    """Solve `qp`, or prove that it has no solution, or say why neither was done."""
    outcome = _load(settings.algorithm)(qp, settings, start, monitor)
    clip(outcome.x, qp.lb, qp.ub)
    status = check(qp, outcome, settings)
    if status.final:
        return outcome, status
    # Points overflow when there is no solution. Every figure that decides anything is checked for that.
    with np.errstate(all="ignore"):
        return Recovery(qp, settings, start, monitor, (outcome, status)).run()


class Recovery:
    """The work after a first answer that is not final. `best` is the best answer so far."""

    def __init__(
        self, qp: Program[Any], settings: Settings, start: Start, monitor: Monitor, first: Answer
    ) -> None:
        self.qp, self.settings, self.start, self.monitor = qp, settings, start, monitor
        self.best = first
        self.first = first[0]
        self.iterations, self.cgiterations = self.first.iterations, self.first.cgiterations
        self.limit: Stop | None = None
        self.origin = np.zeros(len(qp.f))  # the last point that was nearly a solution
        self.nearest: Floats | None = None  # the step from there to the point of least violation
        self.feasible = False  # whether a point has been found that meets the constraints
        self.bounded = False  # whether a correction has found a minimum nearby
        self.doubted = False  # whether one has seemed unbounded, or has moved far
        self.searched = False  # whether a ray has been sought in vain
        self.ray = self.first.certificate if self.first.stop is Stop.UNBOUNDED else None

    def run(self) -> Answer:
        self.refine(self.best)
        for recover, is_needed in _RECOVERIES:
            if self.limit is None and is_needed(self):
                recover(self)
        outcome, status = self.best
        if self.limit is not None and status.stop not in SOLUTIONS and status.certificate is None:
            status = Status(self.limit, status.residuals)
        elif status.distant and self.has_followed_ray(outcome.x):
            status = Status(Stop.STALLED, status.residuals)
        outcome.iterations, outcome.cgiterations = self.iterations, self.cgiterations
        outcome.linearsolver, outcome.memory = self.first.linearsolver, self.first.memory
        outcome.warm_started = self.first.warm_started
        return outcome, status

    def is_open(self) -> bool:
        """A point that refinement has left within the default tolerances is not worth starting over."""
        status = self.best[1]
        if status.final or status.stop not in SOLUTIONS or status.residuals is None:
            return not status.final
        if not self.searched and (self.doubted or (status.distant and not self.bounded)):
            return True
        return not (status.residuals.meets(self.settings) or status.residuals.worst <= DEFAULT_TOLERANCE)

    def has_followed_ray(self, x: Floats) -> bool:
        """Whether the algorithm saw signs of a ray, and x is too far out to refute them."""
        if self.first.stop is not Stop.UNBOUNDED or self.bounded or self.nearest is None:
            return False
        return bool(np.abs(x).max() > _RUN_OFF * max(np.abs(self.nearest).max(), 1.0))

    def is_distant(self) -> bool:
        return self.best[1].distant

    def follow_up(self, qp: Program[Any], settings: Settings, start: Start, constant: float = 0.0) -> Outcome:
        """Run an algorithm on the iterations that are left. The history adds `constant` to its objective."""
        if (
            most := self.settings.max_iterations
        ) is not None and settings.algorithm == self.settings.algorithm:
            settings = replace(settings, max_iterations=max(most - self.iterations, 0))
        self.monitor.earlier, self.monitor.constant = self.iterations, constant
        outcome = _load(settings.algorithm)(qp, settings, start, self.monitor)
        self.iterations += outcome.iterations
        if self.cgiterations is not None:
            self.cgiterations += outcome.cgiterations or 0
        if outcome.stop in _LIMITS:
            self.limit = outcome.stop
        return outcome

    def consider(self, outcome: Outcome) -> Answer:
        """Check a claim about the user's problem, and keep it if it is the best."""
        clip(outcome.x, self.qp.lb, self.qp.ub)
        if outcome.stop is Stop.UNBOUNDED and self.ray is None:
            self.ray = outcome.certificate
        answer = outcome, check(self.qp, outcome, self.settings)
        # A conflict within the tolerance stands only until a point is found that meets the tolerance.
        residuals, slight = (
            answer[1].residuals,
            self.best[1].stop is Stop.INFEASIBLE and not self.best[1].final,
        )
        self.feasible |= residuals is not None and residuals.is_feasible(self.settings.constraint_tolerance)
        if answer[1].stop is Stop.INFEASIBLE and self.feasible and not answer[1].final:
            return answer
        new, old = _rank(answer[1]), _rank(self.best[1])
        # Where no error is left to show it, a second correction may still be the worse one.
        if (slight and self.feasible) or new < old or (new == old and not self.best[0].corrected):
            self.best = answer
        return answer

    def correct(self, shift: auxiliary.Shift, start: Start, problem: Program[Any] | None = None) -> Answer:
        """Solve a shifted problem, or a relaxed form of it, with the user's algorithm."""
        settings = replace(self.settings, objective_limit=-inf)
        found = self.follow_up(problem or shift.problem, settings, start, shift.constant)
        solved = found.stop in SOLUTIONS
        if found.stop is Stop.STALLED and np.abs(found.x).max() <= np.abs(self.origin).max():
            found.stop = Stop.ROUNDING_LIMIT  # a correction need not be accurate to be enough
        claim = shift.undo(found)
        own = measure(shift.problem, found.x, found.duals)
        claim.corrected = problem is None and not own.coarseness  # or it needs a correction itself
        claim.distant &= bool(2 * np.abs(found.x).max() > np.abs(claim.x).max())  # or only the correction is
        solved = solved and own.optimality <= ACCEPTABLE and not (claim.distant or own.inflated)
        self.doubted |= (
            claim.stop is Stop.UNBOUNDED or np.abs(found.x).max() > 10 * np.abs(shift.origin).max()
        )
        if claim.stop is Stop.UNBOUNDED:
            claim.x = self.origin.copy()
        answer = self.consider(claim)
        self.bounded |= solved and answer[1].stop in SOLUTIONS
        return answer

    def refine(self, answer: Answer) -> None:
        """Improve a claimed solution by corrections, and then by pivoting if it is still in doubt."""
        self.correct_repeatedly(answer)
        outcome, status = self.best
        in_doubt = outcome.stop in SOLUTIONS and (0 if status.final else SHARP) < _error(status) < inf
        if in_doubt and self.settings.algorithm == INTERIOR_POINT and self.limit is not Stop.TIME_LIMIT:
            self.cross_over()

    def correct_repeatedly(self, answer: Answer) -> None:
        solved = self.qp
        for _ in range(_MOST_REFINEMENTS):
            outcome, status = answer
            near = outcome.stop in SOLUTIONS or outcome.stop is Stop.NO_DESCENT
            if self.limit or self.best[1].final or not (near and _error(status) < inf):
                return
            # So far out, rounding would also hide a conflict from the recoveries.
            self.origin = np.zeros(len(outcome.x)) if status.distant else outcome.x
            # Where there is no error to magnify, only rounding would be.
            settled = auxiliary.settled_part(self.qp, solved, outcome) if _error(status) else None
            shift = auxiliary.Shift(self.qp, outcome.x, settled)
            start = Start(
                np.zeros(len(outcome.x)), outcome.memory, duals=shift.apply(outcome.duals), patient=True
            )
            answer, solved = self.correct(shift, start), shift.problem
            # Dependent rows can conflict by their rounding, which the correction magnifies.
            if answer[1].stop is Stop.STALLED and _meets_rows(status) and self.is_open() and not self.limit:
                answer = self.correct(shift, start, auxiliary.relaxed(solved, np.zeros(len(outcome.x))))
            if status.stop is Stop.OPTIMAL and not _error(answer[1]) < _error(status):
                return

    def cross_over(self) -> None:
        """Finish a small problem by pivoting, which the ill-conditioning near a degenerate point spares.

        The pivots are not iterations of the user's algorithm, so they stay out of its count and history.
        """
        (outcome, status), n = self.best, len(self.qp.f)
        if n * n * (n + len(self.qp.b) + len(self.qp.beq)) > _MOST_CROSSOVER_WORK:
            return
        settings = replace(self.settings, algorithm=ACTIVE_SET, max_iterations=None)
        first = (
            replace(outcome, memory=None, duals=zero_duals(self.qp), iterations=0, corrected=False),
            status,
        )
        pivoting = Recovery(self.qp, settings, self.start, self.monitor.silent(), first)
        pivoting.refine(pivoting.correct(auxiliary.Shift(self.qp, outcome.x), Start(np.zeros(n))))
        if self.ray is None and pivoting.ray is not None:
            self.ray, self.doubted = pivoting.ray, True
        if pivoting.best is not first and pivoting.best[1].stop in SOLUTIONS:
            self.best, self.bounded = pivoting.best, self.bounded or pivoting.bounded

    def solve_linear(self, lp: Program[Matrix]) -> Outcome:
        """Solve an auxiliary linear program, which always has a solution."""
        settings = replace(_LINEAR, thread_limit=self.settings.thread_limit)
        outcome, solved = self.follow_up(lp, settings, Start(patient=True)), None
        for _ in range(_MOST_REFINEMENTS):
            found = measure(lp, outcome.x, outcome.duals)
            # The rounding of a large point can cover a real violation, which one correction shows.
            if self.limit or (found.exact and (solved or found.constrviolation <= DEFAULT_TOLERANCE)):
                break
            shift = auxiliary.Shift(lp, outcome.x, solved and auxiliary.settled_part(lp, solved, outcome))
            start, solved = Start(None, outcome.memory, patient=True), shift.problem
            if (refined := shift.undo(self.follow_up(solved, settings, start))).stop not in SOLUTIONS:
                break
            outcome = refined
        return outcome


def _error(status: Status) -> float:
    return inf if status.residuals is None else max(status.residuals.worst, status.coarseness)


def _meets_rows(status: Status) -> bool:
    return (
        status.residuals is not None and status.residuals.primal <= SHARP_FEASIBILITY and not status.distant
    )


def _rank(status: Status) -> tuple[int, float]:
    """Lower is better: a final answer, a solution, a slight conflict, and then anything by its error."""
    if status.stop in _LIMITS:
        return 4, _error(status)
    if status.final:
        return 0, 0.0
    if status.stop in SOLUTIONS:
        return 1 if status.stop is Stop.OPTIMAL else 2, _error(status)
    return 4 if status.certificate is None else 3, _error(status)


def _start_cold(self: Recovery) -> None:
    """A warm start can mislead, and its set-up was made for other vectors."""
    if self.first.warm_started:
        start = Start(self.start.x0, keep_memory=self.start.keep_memory)
        self.first = self.follow_up(self.qp, self.settings, start)
        self.refine(self.consider(self.first))


def _prove_infeasible(self: Recovery) -> None:
    """Minimize the violations. The multipliers are then a Farkas vector, if any is."""
    qp, n = self.qp, len(self.qp.f)
    self.nearest = np.clip(self.origin, qp.lb, qp.ub) - self.origin
    if len(qp.b) + len(qp.beq):
        found = self.solve_linear(auxiliary.elastic_program(auxiliary.Shift(qp, self.origin).problem))
        self.nearest = found.x[:n].copy()
        farkas = Duals(found.duals.ineqlin, found.duals.eqlin, np.zeros(n), np.zeros(n))
        claim = Outcome(Stop.INFEASIBLE, self.origin + self.nearest, zero_duals(qp), 0, farkas)
        # That point may have drifted so far that its rounding covers the conflict.
        if not self.consider(claim)[1].final:
            self.consider(replace(claim, x=self.origin.copy()))


def _prove_unbounded(self: Recovery) -> None:
    """From a feasible point, try any ray that was claimed, and then the steepest recession direction."""
    qp = self.qp
    assert self.nearest is not None
    claim = Outcome(Stop.UNBOUNDED, self.origin + self.nearest, zero_duals(qp), 0, self.ray)
    status = self.consider(claim)[1]
    if status.final or status.residuals is None or not is_feasible(status.residuals, self.settings):
        return
    if isinstance(qp.H, Matrix):
        # Along a ray the gradient at any point has the slope of f, and at a near solution it has little else.
        cost, (outcome, status) = qp.f, self.best
        if status.stop in SOLUTIONS:
            cost = auxiliary.gradient(qp, outcome.x, zero_duals(qp)._replace(eqlin=outcome.duals.eqlin))
        for lp in auxiliary.recession_programs(qp, cost):
            if self.consider(replace(claim, certificate=self.solve_linear(lp).x))[1].final or self.limit:
                return
    self.searched = True


def _relax(self: Recovery) -> None:
    """Relax the rows by their least violation, so that a solution exists, and solve again."""
    assert self.nearest is not None
    shift = auxiliary.Shift(self.qp, self.origin)
    relaxed = auxiliary.relaxed(shift.problem, self.nearest)
    self.refine(self.correct(shift, Start(self.nearest, patient=True), relaxed))


def _solve_damped(self: Recovery) -> None:
    """A minimum far out along a flat direction may owe its place to rounding. Prefer a near one."""
    if isinstance(self.qp.H, Matrix) and self.qp.H.diagonal().any():
        settings = replace(self.settings, objective_limit=-inf)
        found = self.follow_up(auxiliary.damped(self.qp), settings, Start(self.start.x0, patient=True))
        if found.stop in SOLUTIONS and 2 * np.abs(found.x).max() < np.abs(self.best[0].x).max():
            self.correct_repeatedly(self.consider(replace(found, distant=False)))


_RECOVERIES = (
    (_start_cold, Recovery.is_open),
    (_prove_infeasible, Recovery.is_open),
    (_prove_unbounded, Recovery.is_open),
    (_relax, Recovery.is_open),
    (_solve_damped, Recovery.is_distant),
)
