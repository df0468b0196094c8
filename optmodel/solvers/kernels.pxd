cimport cython

from optmodel.linalg.matrix cimport Matrix, Sums
from optmodel.linalg.workspace cimport Workspace


@cython.final
cdef class Program:
    cdef readonly object H, f, b, beq, lb, ub
    cdef readonly Matrix A, Aeq
    cdef Matrix H_  # None for an operator
    cdef Py_ssize_t n
    cdef const double* f_
    cdef const double* b_
    cdef const double* beq_
    cdef const double* lb_
    cdef const double* ub_


cdef struct HistoryRow:
    Py_ssize_t iteration
    double fval, primal, dual, progress


@cython.final
cdef class Monitor:
    cdef public double deadline, constant
    cdef public object listener, ticker
    cdef public Py_ssize_t earlier
    cdef HistoryRow* history
    cdef Py_ssize_t count, capacity
    cdef double work  # multiplications since the last look at the clock

    cdef inline int spend(self, double work) except -1 nogil:
        """Count multiplications, and after some milliseconds of them call `check`."""
        self.work += work
        if self.work > 2e7:
            with gil:
                self.check()
        return 0

    cdef int note(
        self, Py_ssize_t iteration, double fval, double primal, double dual, double progress
    ) except -1 nogil
    cpdef bint out_of_time(self) except -1
    cpdef object check(self)


cdef struct Point:
    const double* x
    const double* ineqlin
    const double* eqlin
    const double* lower
    const double* upper


cdef struct Typical:
    double x, gradient
    double least_gradient  # as `gradient`, but not far above the smallest equation that has a cost


@cython.final
cdef class Residuals:
    cdef readonly double fval, backward_error, primal, dual, complementarity, gap, coarseness
    cdef readonly double constrviolation, absolute_dual, absolute_gap, absolute_complementarity
    cdef readonly bint exact, inflated, cancels
    cdef readonly object doubts
    cdef double real_violation  # the largest, less its rounding
    cdef double signed_gap, gap_terms, gap_violation
    cdef Program qp
    cdef Point point
    cdef Workspace memory
    cdef Sums gradient
    cdef double* activity  # A x, in plain arithmetic
    cdef double* invariant  # of each stationarity equation, the terms that a move of the origin leaves alone
    cdef double* harmless  # of each stationarity equation, the residual that is too small to be coarse
    cdef double* error  # of each variable, then of each row of A and Aeq
    cdef double* scratch
    cdef Typical typical
    cdef double typical_distance, zero_cost
    cdef bint has_typical

    cdef void measure(self, Point point) noexcept nogil
    cpdef bint within(self, double constraint_tolerance, double optimality_tolerance) noexcept nogil
    cpdef bint is_feasible(self, double tolerance) noexcept nogil


cdef double computed_zero(Py_ssize_t n, const double* f) noexcept nogil
cdef Typical typical_sizes(
    Matrix H, Py_ssize_t n, const double* f, double zero, const double* x, const double* terms,
    double* scratch,
) noexcept nogil
cdef double size_floor(double constant, double typical) noexcept nogil
