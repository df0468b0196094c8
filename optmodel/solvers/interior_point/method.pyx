# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The main loop: when to polish, when to suspect that there is no solution, and when to stop."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt
from libc.string cimport memcmp, memcpy, memset

from optmodel.linalg.buffers cimport (
    add_multiple, dot, inlined_void, largest, simd_ratio_test, simd_sum, simd_void,
)
from optmodel.linalg.crew cimport Step, for_each
from optmodel.linalg.factor cimport PINNED, Analysis, Factor, analyse, dense_saddle, extended_ldl, ldl
from optmodel.linalg.matrix cimport Matrix, Row, Sums, saddle
from optmodel.linalg.workspace cimport Workspace
from optmodel.solvers.kernels cimport Monitor, Program, Typical, typical_sizes
from optmodel.solvers.presolve.transforms cimport Presolved, Ranged

from optmodel.solvers import tolerances
from optmodel.solvers.kernels import OutOfTime
from optmodel.solvers.outcome import Stop

cdef double EPSILON = tolerances.EPSILON
cdef double ROUNDING = tolerances.ROUNDING
cdef double SIX_DIGITS = tolerances.SIX_DIGITS
cdef double DEFAULT_TOLERANCE = tolerances.DEFAULT_TOLERANCE

include "segments.pxi"
include "iterate.pxi"
include "kkt.pxi"
include "step.pxi"
include "polish.pxi"

cdef enum Ending:
    FAILED = -1
    CONTINUE, SOLVED, NEARLY_SOLVED, SMALL_STEP, ITERATION_LIMIT, STALLED, DUAL_DIVERGES, PRIMAL_DIVERGES

cdef tuple STOPS = (
    None, Stop.OPTIMAL, Stop.ROUNDING_LIMIT, Stop.SMALL_STEP, Stop.ITERATION_LIMIT, Stop.STALLED,
    Stop.INFEASIBLE, Stop.UNBOUNDED,
)

cdef enum:
    SPARE_ITERATIONS = 8  # after convergence, while μ falls, to make the active set plain
    PATIENCE = 10  # iterations without progress
    PATIENCE_AT_ROUNDING = 3
    MOST_RESTARTS = 3

cdef double FIRST_GUESS = 1e6  # the error, over the tolerance, from which the active set may be guessed
cdef double NEAR = 1e-5  # the error from which a point is worth refining
cdef double DIVERGED = 1e4  # growth that suggests there is no solution
cdef double SETBACK = 1e3
cdef double SHORT_STEP = 0.3
cdef double OUTGROWN = 100  # the point's size over its starting spread, at which a new start pays


cdef struct Effort:  # what polish may spend on one guess
    int rounds, pivots
    int patience  # rounds that change no fewer constraints than an earlier one
    bint insistent


cdef Effort EARLY = Effort(15, 0, 1, False)  # more iterations would make the guess better
cdef Effort LATE = Effort(8, 2, 1, True)  # the point has converged, but the guess may still improve
cdef Effort FINAL = Effort(8, 10, 1, True)  # the guess is as good as the iteration can make it
cdef Effort WARM = Effort(15, 5, 3, False)  # the other way is a whole solve


@cython.final
cdef class InteriorPoint:
    """Set up once for a presolved problem. For each solve: `configure`, a start, `run`, `solution`."""

    cdef Presolved presolved
    cdef KKTSystem system
    cdef Iterate point
    cdef PredictorCorrector stepper
    cdef Polisher polisher
    cdef Monitor monitor
    cdef double constraint_tolerance, optimality_tolerance, step_tolerance
    cdef Py_ssize_t max_iterations
    cdef readonly Py_ssize_t iterations
    cdef bint examined  # whether the first iterate has been, as when a run goes on after a suspicion
    cdef double first_size  # of x
    cdef double next_guess, most_unclear  # the error, and the number of unclear sides, that allow a guess
    cdef size_t last_guess  # a hash of the active set that polish last insisted on, and of the effort
    cdef int ray_reports, spare_iterations, short_steps, restarts, idle
    cdef double[3] lows  # of the primal residual, the dual residual and the gap
    cdef double last_mu, best_error
    cdef double* best_x
    cdef double* best_y

    def __cinit__(self, Presolved presolved, bint dense, InteriorPoint earlier, Monitor monitor):
        cdef KKTSystem like = None if earlier is None else earlier.system
        self.presolved = presolved
        self.system = KKTSystem.__new__(KKTSystem, presolved.problem, dense, like, monitor)
        self.point = Iterate.__new__(Iterate, presolved, self.system.segments)
        self.stepper = PredictorCorrector.__new__(PredictorCorrector, self.point, self.system)
        self.polisher = Polisher.__new__(Polisher, self.point, self.system)
        self.best_x = self.point.memory.doubles(self.point.n)
        self.best_y = self.point.memory.doubles(self.point.size)

    cdef Ending iterate(self) except FAILED nogil:
        """The main loop."""
        cdef Ending ending = CONTINUE if self.examined else self.examine()
        while ending == CONTINUE:
            if self.iterations >= self.max_iterations:
                return SOLVED if self.has_converged() else ITERATION_LIMIT
            self.monitor.spend(self.system.iteration_cost())
            self.stepper.find_accurate_direction()
            self.stepper.choose_step_lengths()
            self.stepper.advance()
            self.restart_if_outgrown()
            self.iterations += 1
            ending = self.examine()
        return ending

    cdef Ending examine(self) except FAILED nogil:
        """Polish the iterate if that is due, record it, and say why to stop, if at all."""
        cdef bint converged = self.has_converged(), stalled = self.has_stalled()
        cdef bint is_last = stalled or (converged and not self.has_spare_iteration())
        self.examined = True
        self.keep_if_best(self.point.v, self.point.y, max(self.point.error, TINY))
        if converged or (stalled and self.point.error < NEAR):
            if self.polish(FINAL if is_last else LATE):
                return SOLVED
        elif self.is_time_to_guess() and self.polish(EARLY):
            return SOLVED
        self.record_iterate()
        if self.polisher.has_ray and self.ray_reports <= converged:  # once before convergence, and once after
            self.ray_reports = 1 + converged
            return PRIMAL_DIVERGES
        if converged and is_last:
            return SOLVED
        if self.is_small_step():
            return SMALL_STEP
        if stalled:
            return NEARLY_SOLVED if self.best_error < NEAR else STALLED
        return self.divergence()

    cdef inline bint has_spare_iteration(self) noexcept nogil:
        """Whether to go on after convergence. A user who has loosened the tolerance is in a hurry."""
        self.spare_iterations -= 1 if self.point.mu < self.last_mu / 3 else 3
        self.last_mu = self.point.mu
        return self.spare_iterations >= 0 and self.optimality_tolerance <= DEFAULT_TOLERANCE

    cdef inline bint is_small_step(self) noexcept nogil:
        """A small step counts as convergence only at a feasible point whose error it can account for."""
        return (
            self.stepper.size < self.step_tolerance
            and self.point.error <= 1e3 * self.step_tolerance
            and self.point.primal <= self.constraint_tolerance
        )

    cdef inline bint has_converged(self) noexcept nogil:
        return (
            self.point.primal <= self.constraint_tolerance
            and max(self.point.dual, self.point.gap) <= self.optimality_tolerance
            and self.point.error < INFINITY
        )

    cdef bint has_stalled(self) noexcept nogil:
        """A run progresses while either residual or the gap keeps reaching new lows."""
        cdef double gap = self.point.mu * self.point.sides
        cdef double[3] figure = [self.point.primal_residual, self.point.dual_residual, gap]
        # A residual at rounding level, or a gap far below the other errors, is not what holds the run back.
        cdef double[3] floor = [
            ROUNDING * self.point.primal_size,
            ROUNDING * self.point.dual_size,
            1e-4 * self.point.error * (1 + fabs(self.point.objective)),
        ]
        cdef int k
        self.idle += 1
        for k in range(3):
            if max(floor[k], 1e-40) < figure[k] < 0.9 * self.lows[k]:
                self.lows[k], self.idle = figure[k], 0
        # Unequal steps can set the dual residual far back, and near the end its recovery is all that shows.
        if figure[1] > SETBACK * self.lows[1] and self.point.gap < DEFAULT_TOLERANCE:
            self.lows[1] = figure[1]
        return self.point.error == INFINITY or self.idle >= (
            PATIENCE_AT_ROUNDING if self.point.error < 1e-10 else PATIENCE
        )

    cdef inline Ending divergence(self) noexcept nogil:
        """Whether y is growing as along a Farkas vector, or x as along a recession direction."""
        if -self.point.support > DIVERGED / 10 * self.point.normal_size * (1 + self.point.x_size):
            return DUAL_DIVERGES
        cdef bint descends = self.point.objective < 0 and self.point.dual > NEAR
        return PRIMAL_DIVERGES if descends and self.point.x_size > DIVERGED * self.first_size else CONTINUE

    cdef void restart_if_outgrown(self) noexcept nogil:
        """Steps stay short when the solution is much larger than the start assumed, so start wider."""
        cdef double primal = self.stepper.primal_spread, dual = self.stepper.dual_spread
        cdef double x_size = self.point.x_size, y_size = self.point.y_size
        cdef bint is_short = min(self.stepper.alpha_primal, self.stepper.alpha_dual) < SHORT_STEP
        self.short_steps = self.short_steps + 1 if is_short else 0
        if self.short_steps < 2 or self.restarts == MOST_RESTARTS:
            return
        if self.system.error > 1:  # then the steps are short for want of accuracy
            return
        # Growth counts only while the residual that drives it is what keeps the gap open.
        if x_size > OUTGROWN * primal and x_size * self.point.dual_residual > self.point.mu:
            primal = OUTGROWN * x_size
        if y_size > OUTGROWN * dual and y_size * self.point.primal_residual > self.point.mu:
            dual = OUTGROWN * y_size
        if self.stepper.primal_spread * self.stepper.dual_spread < primal * dual < INFINITY:
            self.stepper.start_at(primal, dual)
            self.restarts += 1
            self.forget_progress()

    cdef void forget_progress(self) noexcept nogil:
        self.lows[0] = self.lows[1] = self.lows[2] = INFINITY
        self.short_steps = self.idle = 0

    cdef bint is_time_to_guess(self) noexcept nogil:
        """A right guess at the active set saves the remaining iterations, and a wrong one costs about one."""
        if not (self.point.error < self.next_guess and self.iterations):
            return False
        cdef Py_ssize_t k, unclear = 0
        cdef double before
        for k in range(self.point.sides):
            before = self.point.s[k] * self.stepper.w[k]
            unclear += (before < 2 * self.point.z[k]) & (self.point.z[k] < 2 * before)
        if unclear > self.most_unclear:
            return False
        self.next_guess, self.most_unclear = self.point.error / 30, unclear / 10.0
        return True

    cdef bint polish(self, Effort effort) except -1 nogil:
        """Take as active the sides whose z/s grew in the last step, and say if that leads to the solution.

        Unlike a comparison of s with z, this does not depend on units (El-Bakry, Tapia and Zhang, 1994).
        """
        cdef int* active = self.polisher.active
        cdef size_t guess = 1 + effort.pivots
        cdef Py_ssize_t k
        memset(active, 0, self.point.size * sizeof(int))
        for k in range(self.point.sides):
            if self.point.z[k] > self.point.s[k] * (self.stepper.w[k] or 1):
                active[self.point.target[k]] += <int>self.point.sign[k]
        for k in range(self.point.equality_count):
            active[self.point.equality[k]] = 1
        for k in range(self.point.size if effort.insistent else 0):
            guess = 1000003 * guess + active[k] + 1
        if effort.insistent and guess == self.last_guess:
            return False
        self.last_guess = guess
        self.system.balance = self.point.dual_scale() / self.point.primal_scale()
        return self.reaches_solution(effort)

    cdef bint reaches_solution(self, Effort effort) except -1 nogil:
        """Correct the polisher's guess until it is exact, or the effort is spent."""
        cdef Py_ssize_t fewest = self.point.size + 1
        cdef int idle = 0
        self.polisher.start_from(self.point.v, self.point.y)
        while effort.rounds and idle < effort.patience:
            self.monitor.spend(self.system.iteration_cost())
            self.polisher.round(effort.insistent)
            if self.polisher.is_exact():
                self.keep_if_best(self.polisher.x, self.polisher.y, 0)
                self.record_polished()
                return True
            # Pivots mend one fault at a time, so they are wasted on a guess that has shown many.
            if self.polisher.pivoted and effort.pivots and not effort.pivots < fewest <= self.point.size:
                effort.pivots -= 1
                continue
            if not self.polisher.changes:
                break
            if not self.examined:  # there is no interior point to stay near
                self.polisher.start_from(self.polisher.x, self.polisher.y)
            idle = 0 if self.polisher.changes < fewest else idle + 1
            fewest, effort.rounds = min(fewest, self.polisher.changes), effort.rounds - 1
        return False

    cdef inline void keep_if_best(self, const double* x, const double* y, double error) noexcept nogil:
        if error < self.best_error:
            self.best_error = error
            memcpy(self.best_x, x, self.point.n * sizeof(double))
            memcpy(self.best_y, y, self.point.size * sizeof(double))

    cdef int record_iterate(self) except -1 nogil:
        cdef double cost = self.presolved.cost
        return self.monitor.note(
            self.iterations, self.presolved.constant + cost * self.point.objective, self.point.user_primal,
            cost * self.point.user_dual, cost * self.point.mu,
        )

    cdef int record_polished(self) except -1 nogil:
        cdef Py_ssize_t t, n = self.point.n
        cdef double objective, primal = 0, dual = 0, cost = self.presolved.cost
        self.system.H.multiply(self.best_x, self.polisher.change)
        objective = dot(n, self.best_x, self.polisher.change) / 2 + dot(n, self.best_x, self.point.problem.f)
        for t in range(n):
            dual = max(dual, fabs(self.polisher.rhs[t]) / self.point.unit[t])
        for t in range(n, self.point.size):
            primal = max(primal, fabs(self.polisher.rhs[t]) * self.point.unit[t])
        objective = self.presolved.constant + cost * objective
        return self.monitor.note(self.iterations, objective, primal, cost * dual, 0)

    def update(self, Program qp, double tolerance):
        """Take the vectors of a Program with the same matrices, and say whether the set-up suits them."""
        return self.presolved.update(qp, tolerance)

    def configure(self, settings, Monitor monitor):
        """Begin a count of iterations, under these options."""
        self.constraint_tolerance = max(settings.constraint_tolerance, ROUNDING)
        self.optimality_tolerance = settings.optimality_tolerance
        self.step_tolerance, self.max_iterations = settings.step_tolerance, settings.max_iterations
        self.monitor, self.iterations = monitor, 0
        self.system.configure(settings, monitor)

    cdef void reset(self) noexcept:
        self.system.use_plain_precision()
        self.forget_progress()
        self.examined, self.restarts = False, 0
        self.best_error = self.last_mu = INFINITY
        self.last_guess, self.polisher.has_ray, self.ray_reports = 0, False, 0
        self.next_guess = min(FIRST_GUESS * self.optimality_tolerance, 1.0)
        self.spare_iterations = SPARE_ITERATIONS
        self.most_unclear = 2 + self.point.sides / 20.0
        if self.system.H.stored < self.point.n:  # without curvature, a guess that is a little wrong is no use
            self.next_guess, self.most_unclear = self.next_guess / 100, 1
        memset(self.best_x, 0, self.point.n * sizeof(double))
        memset(self.best_y, 0, self.point.size * sizeof(double))

    def start_cold(self):
        """Begin from the data alone."""
        self.reset()
        with nogil:
            self.stepper.start_cold()
        self.first_size = 1 + self.point.x_size

    def start_warm(self, x, duals, bint stay_near):
        """Try the active set of an earlier solution. If it fails, begin near that solution, or else cold."""
        cdef Ranged p = self.point.problem
        cdef Py_ssize_t t
        cdef double* y = self.point.y
        cdef bint solved = False
        self.reset()
        self.presolved.apply(x, duals, self.point.v, y)
        for t in range(p.size):
            self.polisher.active[t] = (
                1 if p.low[t] == p.high[t] or (y[t] > 0 and p.high[t] < INFINITY)
                else -1 if y[t] < 0 and p.low[t] > -INFINITY else 0
            )
        with nogil:
            if self.max_iterations:
                solved = self.reaches_solution(WARM if stay_near else EARLY)
        self.first_size = INFINITY if solved else 1
        if solved:
            return
        if not stay_near:
            return self.start_cold()
        self.stepper.start_at(1e-9, 1e-9)
        cdef double distance = min(1.0, max(1e-3, 3 * self.point.primal, 3 * self.point.dual))
        self.presolved.apply(x, duals, self.point.v, y)
        self.stepper.start_at(
            distance * max(self.point.primal_scale(), 1.0), distance * max(self.point.dual_scale(), 1.0)
        )
        self.first_size = 1 + self.point.x_size

    def run(self):
        """Iterate to a `Stop`. INFEASIBLE and UNBOUNDED are only suspicions, after which it can run on."""
        cdef Ending ending
        if self.best_error == 0:  # a warm start's guess was right
            return Stop.OPTIMAL
        try:
            with nogil:
                ending = self.iterate()
        except OutOfTime:
            return Stop.TIME_LIMIT
        return STOPS[ending]

    def work(self):
        """How many factorizations have been made, and how many solves have been checked and refined."""
        return self.system.factorizations, self.system.refinements

    def solution(self):
        """The best point so far and its multipliers, for the original problem."""
        return self.presolved.postsolve(self.best_x, self.best_y)

    def farkas_vectors(self):
        """The iterate's multipliers and their last change, each balanced by those of the bounds."""
        cdef Ranged p = self.point.problem
        cdef const double* source
        cdef double* y = self.polisher.change
        cdef Py_ssize_t t
        found = []
        for k in range(2):
            source = self.stepper.direction.v if k else self.point.y
            for t in range(p.n, p.size):
                y[t] = source[t] if isfinite(p.high[t] if source[t] > 0 else p.low[t]) else 0
            memset(y, 0, p.n * sizeof(double))
            p.C.add_transposed(y + p.n, y)
            for t in range(p.n):
                y[t] = -y[t]
            found.append(self.presolved.postsolve_farkas(y))
        return found

    def directions(self):
        """Any ray that polish found, the last change in x, and x itself, for the original problem."""
        found = [self.presolved.postsolve_ray(self.polisher.change)] if self.polisher.has_ray else []
        found.append(self.presolved.postsolve_ray(self.stepper.direction.v))
        return [*found, self.presolved.postsolve_ray(self.point.v)]

    def has_run_off(self):
        """Whether x is so large that no solution is likely to be, and curvature does not hold it back."""
        cdef double curvature = dot(self.point.n, self.point.v, self.point.Hx)
        cdef bint is_huge = self.point.x_size > DIVERGED * DIVERGED * self.first_size
        return is_huge and curvature < -self.point.objective / 10

    def is_distant(self):
        """Whether the best point is so much larger than the first that it may have run off along a ray."""
        return largest(self.point.n, self.best_x) > OUTGROWN * self.first_size

    def lacks_only_ray(self):
        """Whether the iteration has converged, while polish finds a descent direction that nothing blocks."""
        return self.polisher.has_ray and self.has_converged()


def solved_by_presolve(Presolved presolved):
    """The point and multipliers of a problem that has no variable left."""
    cdef Ranged p = presolved.problem
    return presolved.postsolve(p.f, p.memory.doubles(p.size))
