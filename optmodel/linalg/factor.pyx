# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Factorizations of a symmetric matrix that is positive definite or quasidefinite.

Such a matrix can be factored in any order of pivots (Vanderbei, 1995), so the order is chosen once, for
sparsity alone::

    factor = ldl(K)
    factor.factor(shift)  # K + diag(shift); again for each new shift
    x = factor.solve(b)
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport fabs, fma, sqrt, sqrtf
from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memchr, memcmp, memcpy, memset

import numpy as np

from optmodel.linalg.buffers cimport (
    add_multiple, dot, doubles, flags, inlined_void, ints, new_ints, new_offsets, offsets, simd_gemm,
    simd_gemv, simd_gemv_transposed, simd_void,
)
from optmodel.linalg.crew cimport (
    CHECKPOINT_COST, THREAD_COST, Crew, Step, Worker, borrowed, for_each, must_stop, muster, read_shared,
    run_tasks, wait_for, write_shared,
)
from optmodel.linalg.matrix cimport Row, is_run

from optmodel.linalg.matrix import from_scipy
from optmodel.memory import require_memory


cdef extern from "optmodel/linalg/panels.h" nogil:
    enum:
        WIDEST
    const double* ONES
    const double* MINUS_ONES

    void prefetch "__builtin_prefetch"(const void* address)
    Py_ssize_t pack_size(int width)
    void subtract_product(
        int m, int n, int depth, const double* A, Py_ssize_t lda, const double* d, const int* at, double* C,
        Py_ssize_t ldc, double* magnitude, double* pack,
    )
    void subtract_thin(
        int m, int n, int depth, const double* A, Py_ssize_t lda, const double* d, const int* at, double* C,
        Py_ssize_t ldc, double* magnitude,
    )
    void divide_rows(
        int height, int width, double* panel, Py_ssize_t ld, const double* d, const double* inverse,
        double* pack,
    )
    void forward_thin(int width, int height, const double* L, const int* below, double* own, double* y)
    void backward_thin(
        int width, int height, const double* L, const int* below, const double* inverse, double* own,
        const double* y,
    )


cdef enum:
    NONE = -1

# Entries in a column of L, above which dense panels beat a list of updates. At most 256.
SHORT_COLUMN = 16
# Short columns that are handled together, by one thread and in its cache.
CHUNK = 8192


cdef class Factor:
    """A factorization of a symmetric matrix that is positive definite, or quasidefinite.

    It never fails. `repaired` counts the pivots that it had to replace, after which it is the factor of a
    nearby matrix. `factor_cost` and `solve_cost` estimate times in one unit, a multiplication of a sparse
    loop. One object serves one thread at a time.

    A sparse factor in working precision moves each pivot away from 0 by `relative_shift` times the magnitude
    of its terms. At ε that is no more than their rounding, but has the right sign. So the pivots of dependent
    rows are kept, where a uniform shift would have to be as large on all other rows.

    Heavy work is spread over at most `threads` threads, whose number does not change a bit of the result.
    A factorization reads that limit, and the solves with it keep to it. During a long factorization the
    calling thread calls `checkpoint` now and then. If that raises, the factor is unusable until the next.
    """

    def __cinit__(self):
        self.threads = 1

    cdef int decompose(self, const double* shift) except -1 nogil:
        """Factor K + diag(shift)."""

    cdef void substitute(self, double* x) noexcept nogil:
        """Overwrite x with the solution for the right-hand side x."""

    def factor(self, shift):
        """Factor K + diag(shift), and say whether every pivot had its proper sign."""
        cdef const double* values = doubles(shift, self.size)
        with nogil:
            self.decompose(values)
        return self.repaired == 0

    def solve(self, rhs):
        """The solution, as a new array."""
        solution = np.array(rhs, dtype=np.float64)
        cdef double* x = doubles(solution, self.size)
        with nogil:
            self.substitute(x)
        return solution


cdef class SparseFactor(Factor):
    """What the sparse factors share. Arrays are in pivot order."""

    cdef Analysis analysis
    cdef const int* order
    cdef const Py_ssize_t* below_start
    cdef const int* below
    cdef double* sign

    cdef int prepare(self, Matrix K, Analysis analysis, Py_ssize_t positive) except -1:
        cdef Py_ssize_t k, n = K.rows, supernodes = len(analysis.firsts) - 1
        self.size, self.analysis, self.memory = n, analysis, Workspace.__new__(Workspace)
        self.order = ints(analysis.order, n)
        self.below_start = offsets(analysis.below_start, supernodes + 1)
        self.below = ints(analysis.below, self.below_start[supernodes])
        self.sign = <double*>self.memory.reserve(n, sizeof(double))
        for k in range(n):
            self.sign[k] = 1 if self.order[k] < positive else -1
        return 0


cdef inline bint is_lost(double sign, double pivot, double magnitude) noexcept nogil:
    """Whether a pivot has the wrong sign, or is lost in the rounding of terms of this magnitude."""
    return not sign * pivot > DBL_EPSILON * magnitude


cdef inline double stand_in(double sign, double pivot, double magnitude) noexcept nogil:
    return sign * max(fabs(pivot), 1e-13 * magnitude, DBL_MIN / DBL_EPSILON)


include "minimum_degree.pxi"
include "symbolic.pxi"
include "ordering.pxi"
include "cholesky.pxi"
include "dense_saddle.pxi"
include "double_double.pxi"
include "extended.pxi"
include "chunks.pxi"
include "update_list.pxi"
include "simplicial.pxi"
include "schedule.pxi"
include "root.pxi"
include "panel_plan.pxi"
include "supernodal.pxi"
include "substitution.pxi"


cpdef Factor ldl(Matrix K, object positive=None, Analysis analysis=None):
    """Prepare to factor K, which is sparse and stores both triangles.

    The first `positive` pivots (all, by default) should be positive, and the rest negative. `analysis` must
    come from a matrix with exactly the same pattern.
    """
    analysis = analyse(K) if analysis is None else analysis
    kernel = Supernodal if analysis.short_count < K.rows else Simplicial
    return kernel(K, analysis, K.rows if positive is None else positive)


cpdef Factor extended_ldl(Matrix K, Py_ssize_t positive, Analysis analysis):
    """As `ldl`, in twice the precision."""
    return Extended(K, Analysis(K, analysis.order).find_pattern(K, K.rows), positive)


cpdef Factor dense_saddle(Matrix H, Matrix C):
    """Prepare to factor [H, C'; C, 0] as a dense matrix."""
    return DenseSaddle(H, C)


cpdef Analysis analyse(Matrix K, object checkpoint=None, Py_ssize_t variables=0):
    """Plan the factorization of a sparse K with a symmetric pattern. `checkpoint` may raise, to give up.

    If K is a KKT matrix, it begins with so many `variables`.
    """
    cdef Analysis analysis = best_order(K, variables, checkpoint)
    if analysis.entries > 100:
        require_memory(
            10 * analysis.entries,
            "The sparse factor",
            "Couple fewer variables through H and the rows, or split the problem.",
        )
    # The short columns index their entries and copies by int. An entry makes at most 8 updates.
    cdef bint fits = min(9 * analysis.entries, K.stored + K.rows * <double>SHORT_COLUMN**2) < INT_MAX
    return analysis.find_pattern(K, SHORT_COLUMN if fits else 0)
