# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The chain of transforms from the user's problem to the one that is iterated on, and back.

    ranged form    bounds, inequalities and equalities become one kind of constraint
    reductions     variables and rows that can be settled beforehand are removed
    substitution   equations are solved for variables, and the reductions begin again
    scaling        the units change so that the entries, x and the gradient are all about 1
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcpy, memset

import numpy as np

from optmodel.linalg.buffers cimport (
    add_exactly, array_data, doubles, ints, largest, new_doubles, new_ints, simd_void, sparse_axpy,
)
from optmodel.linalg.matrix cimport Row, equilibrate, new_sparse, power_of_two, scale, select, stacked
from optmodel.solvers.kernels cimport computed_zero, typical_sizes

from optmodel.solvers import tolerances
from optmodel.solvers.qp import Duals

cdef double COMPUTED_ZERO = tolerances.COMPUTED_ZERO


@cython.final
@cython.no_gc
cdef class Ranged:
    """Minimize ½x'Hx + f'x subject to low ≤ [x; Cx] ≤ high.

    Its multipliers are one signed vector y of the same layout, positive at `high` and negative at `low`, with
    Hx + f + [I, C']y = 0. C is sparse and stores no zeros.
    """

    def __cinit__(self, Matrix H, Matrix C):
        self.H, self.C, self.n, self.size = H, C, C.columns, C.columns + C.rows
        H.list_entries()
        C.list_entries()
        self.memory = Workspace.__new__(Workspace)
        self.f, self.curvature = self.memory.doubles(self.n), self.memory.doubles(self.n)
        self.low, self.high = self.memory.doubles(self.size), self.memory.doubles(self.size)


include "reductions.pxi"
include "components.pxi"
include "columns.pxi"
include "parallel.pxi"
include "substitution.pxi"
include "postsolve.pxi"
include "scaling.pxi"


cdef inline unsigned char kind_of(double low, double high) noexcept:
    return (low > -INFINITY) + 2 * (high < INFINITY) + 4 * (low == high)


@cython.final
cdef class Presolved:
    """`problem` is a Program reduced and scaled: [x; Cx] is measured in `unit`, and the objective in `cost`.

    With `structural`, only those reductions are made that other values of the vectors are likely to share,
    so that `update` can take them.
    """

    def __cinit__(self, Program qp, double tolerance, bint structural):
        cdef Matrix C = stacked(qp.A, qp.Aeq, COMPUTED_ZERO)
        cdef Reductions reductions = Reductions.__new__(Reductions, qp.H_, C)
        self.reductions = reductions
        reductions.load(qp, tolerance)
        reductions.reduce(structural)
        cdef Py_ssize_t t, n = 0, size = 0, whole = reductions.n + reductions.m
        self.kept, self.full = reductions.memory.ints(whole), reductions.memory.doubles(whole)
        cdef int* rows = reductions.memory.ints(whole)
        for t in range(whole):
            if reductions.live[t]:
                self.kept[size], rows[size] = <int>t, <int>t - reductions.n
                n, size = n + (t < reductions.n), size + 1
        cdef Matrix H = select(qp.H_, n, self.kept, n, self.kept)
        if reductions.step_count:  # otherwise postsolve never reads C, and scaling may overwrite it
            C = select(reductions.stage.C, size - n, rows + n, n, self.kept)
        self.problem = Ranged.__new__(Ranged, H, C)
        self.unit, self.cost = reductions.memory.doubles(size), 1
        self.kind = <unsigned char*>reductions.memory.take(size, 1)
        for t in range(size):
            self.unit[t], self.kind[t] = 1, kind_of(reductions.lo[self.kept[t]], reductions.hi[self.kept[t]])
        read_vectors(self)
        H.read_diagonal(self.problem.curvature)
        self.cost = scale_matrices(self.problem, self.unit, self.full)
        read_vectors(self)

    cdef bint update(self, Program qp, double tolerance) except -1:
        """Take the vectors of a Program with the same matrices, if the same transforms suit them."""
        cdef Reductions reductions = self.reductions
        cdef Py_ssize_t t
        reductions.load(qp, tolerance)
        if not reductions.replay():
            return False
        for t in range(self.problem.size):
            if self.kind[t] != kind_of(reductions.lo[self.kept[t]], reductions.hi[self.kept[t]]):
                return False
        read_vectors(self)
        return is_well_scaled(self.problem)

    def conflict(self):
        """Multipliers that show the original infeasible, if the reductions found it so; else None."""
        cdef Reductions reductions = self.reductions
        if not reductions.infeasible:
            return None
        memcpy(self.full, reductions.witness, (reductions.n + reductions.m) * sizeof(double))
        undo_steps(reductions, NULL, self.full)
        return split(reductions, self.full)

    def ray(self):
        """A recession direction of the original, if the reductions found one. It may still be infeasible."""
        cdef Reductions reductions = self.reductions
        if reductions.unbounded == NONE:
            return None
        direction = np.zeros(reductions.n)
        direction[reductions.unbounded] = -1 if reductions.cost[reductions.unbounded] > 0 else 1
        undo_steps(reductions, doubles(direction, 0), NULL)
        return direction

    cdef int apply(self, object x, object duals, double* new_x, double* new_y) except -1:
        """Overwrite new_x and new_y with a point and multipliers of the original, transformed."""
        cdef Reductions reductions = self.reductions
        cdef Py_ssize_t t, n = reductions.n, m = reductions.inequalities
        ineqlin, eqlin, lowers, uppers = duals
        cdef const double* point = doubles(x, n)
        cdef const double* lower = doubles(lowers, n)
        cdef const double* upper = doubles(uppers, n)
        for t in range(n):
            self.full[t] = upper[t] - lower[t]
        memcpy(self.full + n, doubles(ineqlin, m), m * sizeof(double))
        memcpy(self.full + n + m, doubles(eqlin, reductions.m - m), (reductions.m - m) * sizeof(double))
        reductions.apply(self.full)
        for t in range(self.problem.n):
            new_x[t] = point[self.kept[t]] / self.unit[t]
        for t in range(self.problem.size):
            new_y[t] = self.full[self.kept[t]] * self.unit[t] / self.cost
        return 0

    cdef tuple postsolve(self, const double* x, const double* y):
        """The original's point, within its bounds, and its multipliers."""
        cdef Reductions reductions = self.reductions
        cdef Ranged problem = self.problem
        cdef Py_ssize_t t
        point = new_doubles(reductions.n)
        cdef double* whole = <double*>array_data(point)
        memcpy(whole, reductions.value, reductions.n * sizeof(double))
        for t in range(problem.n):  # adding 0.0 turns -0.0 into 0.0
            whole[self.kept[t]] = min(max(x[t], problem.low[t]), problem.high[t]) * self.unit[t] + 0.0
        return point, postsolve_multipliers(self, whole, y)

    cdef object postsolve_farkas(self, const double* y):
        """The original's multipliers, for a y that has no objective to balance."""
        return postsolve_multipliers(self, NULL, y)

    cdef object postsolve_ray(self, const double* direction):
        ray = np.zeros((<Reductions>self.reductions).n)
        cdef double* whole = doubles(ray, 0)
        cdef Py_ssize_t j
        for j in range(self.problem.n):
            whole[self.kept[j]] = direction[j] * self.unit[j]
        undo_steps(self.reductions, whole, NULL)
        return ray


cdef void read_vectors(Presolved self) noexcept:
    """Set the vectors of `problem` from those that the reductions left."""
    cdef Reductions reductions = self.reductions
    cdef Ranged problem = self.problem
    cdef Py_ssize_t t
    cdef double inverse = 1 / self.cost
    self.constant = reductions.constant
    for t in range(reductions.n):
        self.constant += reductions.value[t] * (reductions.cost[t] + reductions.stage.f[t]) / 2
    for t in range(problem.n):
        problem.f[t] = reductions.cost[self.kept[t]] * (self.unit[t] * inverse)
    for t in range(problem.size):
        inverse = 1 / self.unit[t]
        problem.low[t] = reductions.lo[self.kept[t]] * inverse
        problem.high[t] = reductions.hi[self.kept[t]] * inverse


cdef object postsolve_multipliers(Presolved self, double* x, const double* y):
    """The original's multipliers. Also completes x, if there is one."""
    cdef Reductions reductions = self.reductions
    cdef Py_ssize_t t
    memset(self.full, 0, (reductions.n + reductions.m) * sizeof(double))
    for t in range(self.problem.size):
        self.full[self.kept[t]] = y[t] * (self.cost / self.unit[t])
    undo_steps(reductions, x, self.full)
    return split(reductions, self.full)


cdef object split(Reductions reductions, const double* y):
    """`quadprog`'s multipliers. Any part of y that pushes against no constraint is dropped."""
    cdef Py_ssize_t t, n = reductions.n, m = reductions.inequalities
    parts = new_doubles(m), new_doubles(reductions.m - m), new_doubles(n), new_doubles(n)
    cdef double* ineqlin = <double*>array_data(parts[0])
    cdef double* eqlin = <double*>array_data(parts[1])
    cdef double* lower = <double*>array_data(parts[2])
    cdef double* upper = <double*>array_data(parts[3])
    for t in range(m):
        ineqlin[t] = y[n + t] if y[n + t] > 0 else 0
    for t in range(reductions.m - m):
        eqlin[t] = y[n + m + t] + 0.0
    for t in range(n):
        lower[t] = -y[t] if y[t] < 0 and reductions.bounded[t] & 1 else 0
        upper[t] = y[t] if y[t] > 0 and reductions.bounded[t] & 2 else 0
    return tuple.__new__(Duals, parts)
