cimport cython

from optmodel.linalg.matrix cimport Matrix
from optmodel.linalg.workspace cimport Workspace


cdef extern from *:
    # A diagonal entry of this size makes its unknown zero.
    const double PINNED "1e100"


cdef class Factor:
    cdef readonly Py_ssize_t size, repaired, first_repaired
    cdef readonly double factor_cost, solve_cost
    cdef public double relative_shift
    cdef public int threads
    cdef public object checkpoint
    cdef Workspace memory

    cdef int decompose(self, const double* shift) except -1 nogil
    cdef void substitute(self, double* x) noexcept nogil


@cython.final
cdef class Analysis:
    cdef readonly object order, counts
    cdef object parents, chunk_starts, firsts, below_start, below
    cdef readonly double entries, work
    cdef readonly int short_count

    cdef int put_short_first(self, int longest) except -1
    cpdef Analysis find_pattern(self, Matrix K, int longest)


cpdef Analysis analyse(Matrix K, object checkpoint=*, Py_ssize_t variables=*)
cpdef Factor ldl(Matrix K, object positive=*, Analysis analysis=*)
cpdef Factor extended_ldl(Matrix K, Py_ssize_t positive, Analysis analysis)
cpdef Factor dense_saddle(Matrix H, Matrix C)
cdef int cholesky(int n, int height, double* A) noexcept nogil
