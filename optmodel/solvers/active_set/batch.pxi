"""Many problems of one shape, solved and checked without the GIL.

Every problem starts from the same state, so its result does not depend on which thread takes it, or when.
"""

cdef extern from * nogil:
    Py_ssize_t fetch_add "__atomic_fetch_add"(Py_ssize_t* counter, Py_ssize_t amount, int order)
    int RELAXED "__ATOMIC_RELAXED"

cdef double CHUNK_COST = 5e4  # of an iteration on each problem that a thread takes at once


cdef struct Stack:
    double* first
    Py_ssize_t size  # entries for each problem; 0 if they share them


cdef Stack stack_of(object array, Py_ssize_t count, Py_ssize_t size, const double* shared=NULL) except *:
    return Stack(<double*>shared, 0) if array is None else Stack(doubles(array, count * size), size)


cdef inline double* at(Stack stack, Py_ssize_t i) noexcept nogil:
    return stack.first + i * stack.size


@cython.final
cdef class Batch:
    """What the threads share: the data, the factors of a shared H, and the results.

    `first` is problem 0, and `stacks` holds by name the arguments that differ by problem. `results` holds
    the arrays to fill. A problem is settled if its answer passes the check, and the others are left.
    """

    cdef Program first
    cdef object start, stacks, settings, results
    cdef Solver template  # for a shared H
    cdef bint convex  # whether that is so everywhere
    cdef double constraint_tolerance, optimality_tolerance, rough_error
    cdef Py_ssize_t count, taken
    cdef Stack H, f, A, b, Aeq, beq, lb, ub, x0, x, ineqlin, eqlin, lower, upper, figures
    cdef Py_ssize_t* iterations
    cdef unsigned char* settled

    def __cinit__(self, Program first not None, x0, dict stacks, settings, results):
        cdef Py_ssize_t n = first.n, rows = first.A.rows, equalities = first.Aeq.rows, count = len(results.x)
        self.first, self.start, self.stacks = first, x0, stacks
        self.settings, self.results = settings, results
        self.count, self.rough_error = count, settings.rough_error
        self.constraint_tolerance = settings.constraint_tolerance
        self.optimality_tolerance = settings.optimality_tolerance
        self.H = stack_of(stacks.get("H"), count, n * n, first.H_.value)
        self.f = stack_of(stacks.get("f"), count, n, first.f_)
        self.A = stack_of(stacks.get("A"), count, rows * n, first.A.value)
        self.b = stack_of(stacks.get("b"), count, rows, first.b_)
        self.Aeq = stack_of(stacks.get("Aeq"), count, equalities * n, first.Aeq.value)
        self.beq = stack_of(stacks.get("beq"), count, equalities, first.beq_)
        self.lb = stack_of(stacks.get("lb"), count, n, first.lb_)
        self.ub = stack_of(stacks.get("ub"), count, n, first.ub_)
        self.x0 = stack_of(stacks.get("x0"), count, n, NULL if x0 is None else doubles(x0, n))
        self.x, self.figures = stack_of(results.x, count, n), stack_of(results.figures, count, 4)
        ineqlin, eqlin, lower, upper = results.duals
        self.ineqlin, self.eqlin = stack_of(ineqlin, count, rows), stack_of(eqlin, count, equalities)
        self.lower, self.upper = stack_of(lower, count, n), stack_of(upper, count, n)
        self.iterations, self.settled = offsets(results.iterations, count), flags(results.settled, count)

    def factor(self, Monitor monitor not None):
        """Do once what a shared H, and then a shared Aeq, allow."""
        if self.H.size:
            return
        cdef Program qp = self.first
        cdef Solver template = new_solver(compact(qp.H_), qp.Aeq, qp.A, self.settings, monitor)
        with nogil:
            template.problem.choose_scales()
            self.convex = template.factors.factor_hessian()
            if not self.Aeq.size:
                template.activate_equalities(False)
            template.factors.extend_all(template.counter, template.point.work)
        self.convex = self.convex or preparation.is_convex(qp.H_, monitor)
        self.template = template

    def work(self, Monitor monitor not None):
        """One thread's part: take problems until none is left, or its monitor raises."""
        cdef Worker worker = Worker.__new__(Worker, self, monitor)
        while True:
            try:
                with nogil:
                    worker.run()
                return
            except IterationLimit:
                pass


@cython.final
@cython.internal
cdef class Worker:
    """A thread's own solver, and its own Program, which it points at each problem in turn."""

    cdef Batch batch
    cdef Program qp
    cdef Solver solver
    cdef Residuals residuals
    cdef Py_ssize_t next, end

    def __cinit__(self, Batch batch, Monitor monitor):
        cdef Program qp = batch.first
        cdef Matrix H = dense(batch.stacks["H"][0]) if batch.H.size else batch.template.problem.H
        cdef Matrix A = dense(batch.stacks["A"][0]) if batch.A.size else compact(qp.A)
        cdef Matrix Aeq = dense(batch.stacks["Aeq"][0]) if batch.Aeq.size else compact(qp.Aeq)
        self.batch, self.qp = batch, Program(H, qp.f, A, qp.b, Aeq, qp.beq, qp.lb, qp.ub)
        self.solver, self.residuals = new_solver(H, Aeq, A, batch.settings, monitor), Residuals(self.qp)
        self.solver.counter.recorded = PY_SSIZE_T_MAX  # no history is kept
        self.solver.dual.always_refines = True  # that costs less than leaving a few problems unsettled
        if batch.template is not None:
            self.solver.problem.copy_scales(batch.template.problem)

    cdef int run(self) except -1 nogil:
        cdef Py_ssize_t i, chunk = 1 + <Py_ssize_t>(CHUNK_COST / self.solver.counter.cost)
        while True:
            if self.next == self.end:
                self.next = min(fetch_add(&self.batch.taken, chunk, RELAXED), self.batch.count)
                self.end = min(self.next + chunk, self.batch.count)
                if self.next == self.end:
                    return 0
            i, self.next = self.next, self.next + 1
            self.solver.counter.add_work()
            if self.load(i) and self.factor() and self.solver.run() == OPTIMAL:
                self.batch.settled[i] = self.check(i)

    cdef bint load(self, Py_ssize_t i) except -1 nogil:
        """Turn to problem i, and say whether each of its limits alone can be met."""
        cdef Py_ssize_t k
        if self.batch.H.size:
            self.qp.H_.value = at(self.batch.H, i)
        if self.batch.A.size:
            self.qp.A.value = at(self.batch.A, i)
        if self.batch.Aeq.size:
            self.qp.Aeq.value = at(self.batch.Aeq, i)
        self.qp.f_, self.qp.b_, self.qp.beq_ = at(self.batch.f, i), at(self.batch.b, i), at(self.batch.beq, i)
        self.qp.lb_, self.qp.ub_ = at(self.batch.lb, i), at(self.batch.ub, i)
        if self.batch.H.size:
            self.solver.problem.choose_scales()
        else:
            self.solver.problem.normalize(self.batch.Aeq.size, self.batch.A.size)
        self.solver.problem.load_vectors(self.qp)
        self.solver.start_at(at(self.batch.x0, i))
        self.solver.dual.reset()
        self.solver.counter.iterations = 0
        for k in range(self.solver.problem.count):
            if not self.solver.problem.upper[k] - self.solver.problem.lower[k] >= 0:
                return False
        return True

    cdef bint factor(self) except -1 nogil:
        """Make the first factors, and say whether the problem is plainly convex."""
        cdef bint convex = self.batch.convex
        if self.batch.H.size:
            convex = self.solver.factors.factor_hessian()
        else:
            self.solver.factors.copy(self.batch.template.factors)
        cdef Py_ssize_t updates = self.solver.factors.updates
        self.solver.activate_equalities(True)
        if self.batch.H.size or self.solver.factors.updates != updates:
            self.solver.factors.extend_all(self.solver.counter, self.solver.point.work)
        return convex or self.solver.factors.is_definite()

    cdef bint check(self, Py_ssize_t i) noexcept nogil:
        """Write the answer to problem i, and say whether it passes the check."""
        cdef Py_ssize_t j
        cdef double* x = at(self.batch.x, i)
        cdef double* ineqlin = at(self.batch.ineqlin, i)
        cdef double* eqlin = at(self.batch.eqlin, i)
        cdef double* lower = at(self.batch.lower, i)
        cdef double* upper = at(self.batch.upper, i)
        cdef double* figures = at(self.batch.figures, i)
        self.solver.write_point(self.solver.point.x, x)
        self.solver.write_duals(ineqlin, eqlin, lower, upper)
        for j in range(self.qp.n):
            x[j] = min(max(x[j], self.qp.lb_[j]), self.qp.ub_[j])
        self.residuals.measure(Point(x, ineqlin, eqlin, lower, upper))
        self.batch.iterations[i] = self.solver.counter.iterations
        figures[0], figures[1] = self.residuals.fval, self.residuals.constrviolation
        figures[2] = max(self.residuals.absolute_dual, self.residuals.absolute_complementarity)
        figures[3] = self.residuals.backward_error
        return self.is_final()

    cdef bint is_final(self) noexcept nogil:
        """Whether `quadprog` would return the measured point as it is, with exit flag 1."""
        cdef double absolute = max(self.residuals.absolute_dual, self.residuals.absolute_gap)
        cdef double relative = max(self.residuals.primal, self.residuals.dual, self.residuals.complementarity)
        if not max(absolute, self.residuals.constrviolation) <= self.solver.point.absolute_tolerance:
            return False
        if self.residuals.coarseness:
            return False
        return self.residuals.exact or (
            max(relative, self.residuals.gap) <= self.batch.rough_error
            and self.residuals.within(self.batch.constraint_tolerance, self.batch.optimality_tolerance)
        )
