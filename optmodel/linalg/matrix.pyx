# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""One matrix type for all kernels, stored by rows, dense or sparse.

A dense array is read in place, as rows that share one list of columns. So a kernel is written once for both
kinds, and no SciPy object is built on the way to it.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport M_SQRT2, exp2f, fabs, sqrt
from libc.string cimport memcmp, memcpy, memset

import numpy as np

from optmodel.linalg.buffers cimport (
    NPY_DOUBLE, add_exactly, add_multiple, add_triplets, array_data, array_length, array_ndim, dot, doubles,
    inlined_void, ints, largest, new_array, new_doubles, new_ints, new_offsets, offsets, simd_axpy_exactly,
    simd_dot_exactly, simd_gemv, simd_gemv_transposed, simd_sum, simd_void, sparse_axpy, sparse_dot,
)
from optmodel.linalg.crew cimport Step, for_each
from optmodel.linalg.workspace cimport Workspace

include "assembly.pxi"
include "equilibration.pxi"
include "products.pxi"

cdef object _SHARED_COLUMNS = np.arange(4096, dtype=np.int32)


@cython.final
@cython.no_gc
cdef class Matrix:
    """An immutable matrix. Make one with `dense`, `sparse`, `empty` or `from_scipy`."""

    @property
    def shape(self):
        return self.rows, self.columns

    @property
    def indptr(self):
        return None if self.is_dense else self.start_array[:self.rows + 1]

    @property
    def indices(self):
        return self.index_array[:self.columns if self.is_dense else self.stored]

    @property
    def data(self):
        return self.value_array if self.is_dense else self.value_array[:self.stored]

    cdef int list_entries(self) except -1:
        """Prepare for many products. Short rows are then read as one list, with no branch at their ends."""
        if self.stored == self.rows * self.columns:
            return 0
        self.list_array = new_ints(self.stored + LONG_ROW + self.rows + 1)
        cdef int* row_of = <int*>array_data(self.list_array)
        cdef int* long_row = row_of + self.stored + LONG_ROW
        cdef Py_ssize_t i, k
        self.row_of, self.long_rows = row_of, long_row
        for i in range(self.rows):
            for k in range(LONG_ROW):  # the next rows overwrite the excess
                row_of[self.starts[i] + k] = <int>i
            long_row[0] = <int>i
            long_row += self.starts[i + 1] - self.starts[i] > LONG_ROW
        long_row[0] = <int>self.rows
        return 0

    cdef int cut_for_threads(self, bint with_transpose) except -1:
        """After `list_entries`, and once no entry will change, cut a large matrix into slices for threads.

        Products with the transpose are shared only `with_transpose`, which doubles the memory.
        """
        cdef Py_ssize_t i, begin = 0, cost = 0, total = self.stored + 2 * self.rows, share = SLICE
        if total < 4 * share:
            return 0
        self.slice_array = new_offsets((total // share + 1) * sizeof(Slice) // sizeof(Py_ssize_t))
        self.slices = <Slice*>array_data(self.slice_array)
        cdef const int* long_rows = self.long_rows
        for i in range(self.rows):
            cost += self.row(i).size + 2
            if (cost >= share and (i % 4 == 3 or not self.is_dense)) or i == self.rows - 1:
                while long_rows and long_rows[0] < begin:
                    long_rows += 1
                self.slices[self.slice_count] = Slice(begin, i + 1, long_rows)
                self.slice_count, begin, cost = self.slice_count + 1, i + 1, 0
        if with_transpose:
            self.transpose = self.transposed()
            self.transpose.list_entries()
            self.transpose.cut_for_threads(False)
        return 0

    cdef void use_threads(self, int threads) noexcept:
        self.threads = threads
        if self.transpose is not None:
            self.transpose.threads = threads

    cdef void multiply(self, const double* x, double* y) noexcept nogil:
        """Overwrite y with M x."""
        by_slices(self, <Step>multiply, x, Sums(y, NULL, NULL), False)

    cdef void add_transposed(self, const double* y, double* x) noexcept nogil:
        """Add M'y to x."""
        if self.transpose is None:
            add_transposed(self, y, x)
        else:
            by_slices(self.transpose, <Step>multiply, y, Sums(x, NULL, NULL), True)

    cdef void add_product_exactly(self, const double* x, Sums y) noexcept nogil:
        """Add M x to y."""
        by_slices(self, <Step>add_product_exactly, x, y, True)

    cdef void add_transposed_exactly(self, const double* y, Sums x) noexcept nogil:
        """Add M'y to x."""
        if self.transpose is None:
            add_transposed_exactly(self, y, x)
        else:
            self.transpose.add_product_exactly(y, x)

    def __matmul__(self, x):
        product = new_doubles(self.rows)
        cdef const double* source = doubles(x, self.columns)
        cdef double* target = doubles(product, self.rows)
        with nogil:
            self.multiply(source, target)
        return product

    def transposed_times(self, y):
        """M'y."""
        product = np.zeros(self.columns)
        cdef const double* source = doubles(y, self.rows)
        cdef double* target = doubles(product, self.columns)
        with nogil:
            self.add_transposed(source, target)
        return product

    def exact_product(self, x, offset, bint transposed=False):
        """M x + offset, or M'x + offset, found in twice the working precision and rounded once."""
        cdef Py_ssize_t size = self.columns if transposed else self.rows
        cdef const double* source = doubles(x, self.rows if transposed else self.columns)
        parts = np.zeros((3, size))
        parts[0] = offset
        cdef double* high = doubles(parts, 3 * size)
        cdef Sums sums = Sums(high, high + size, high + 2 * size)
        with nogil:
            if transposed:
                self.add_transposed_exactly(source, sums)
            else:
                self.add_product_exactly(source, sums)
        return np.where(np.isfinite(parts[0]), parts[0] + parts[1], parts[0])

    cdef void read_diagonal(self, double* diagonal) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef Row row
        for i in range(min(self.rows, self.columns)):
            row, diagonal[i] = self.row(i), 0
            for k in range(i if row.size == self.columns else 0, row.size):
                if row.index[k] >= i:
                    diagonal[i] = row.value[k] if row.index[k] == i else 0
                    break

    def diagonal(self):
        """The main diagonal, as a new array."""
        result = new_doubles(min(self.rows, self.columns))
        self.read_diagonal(doubles(result, 0))
        return result

    def magnitudes(self):
        """The matrix of absolute values."""
        if self.is_dense:
            return dense(np.abs(self.data))
        return sparse(self.rows, self.columns, self.indptr, self.indices, np.abs(self.data))

    def row_norms(self):
        """The largest magnitude in each row."""
        result = np.empty(self.rows)
        cdef double* target = doubles(result, self.rows)
        cdef Py_ssize_t i
        for i in range(self.rows):
            target[i] = largest(self.row(i).size, self.row(i).value)
        return result

    def toarray(self):
        """The entries as a 2-D array, which must not be changed: a dense matrix gives its own."""
        if self.is_dense:
            return self.data
        result = np.zeros((self.rows, self.columns))
        cdef double* target = doubles(result, self.rows * self.columns)
        cdef Py_ssize_t i, k
        cdef Row row
        for i in range(self.rows):
            row = self.row(i)
            for k in range(row.size):
                target[i * self.columns + row.index[k]] = row.value[k]
        return result

    def to_scipy(self):
        """A SciPy CSR array, which must not be changed: it may share this matrix's memory."""
        from scipy.sparse import csr_array

        if self.is_dense:
            return csr_array(self.data)
        # Wide offsets would widen the indices too, which some graph routines of SciPy 1.13 refuse.
        indptr = self.indptr.astype(np.int32) if self.stored <= INT_MAX else self.indptr
        return csr_array((self.data, self.indices, indptr), shape=self.shape)

    cpdef Matrix transposed(self):
        """M', sparse, without stored zeros."""
        cdef Py_ssize_t i, k, at
        cdef Row row
        cdef Matrix result = new_sparse(self.columns, self.rows, self.stored)
        cdef Py_ssize_t* starts = <Py_ssize_t*>result.starts
        cdef int* index = <int*>result.index
        cdef double* value = <double*>result.value
        for i in range(self.rows):
            row = self.row(i)
            for k in range(row.size):
                starts[row.index[k] + 2] += row.value[k] != 0
        for i in range(self.columns):
            starts[i + 2] += starts[i + 1]
        for i in range(self.rows):
            row = self.row(i)
            for k in range(row.size):
                if row.value[k] != 0:
                    at = starts[row.index[k] + 1]
                    starts[row.index[k] + 1] = at + 1
                    index[at], value[at] = <int>i, row.value[k]
        result.stored = starts[self.columns]
        return result

    cpdef Matrix copy(self):
        """A twin that no later change to the arrays behind this one can reach."""
        if self.is_dense:
            return dense(self.value_array.copy())
        cdef Matrix twin = new_sparse(self.rows, self.columns, self.stored)
        twin.stored = self.stored
        memcpy(<void*>twin.starts, self.starts, (self.rows + 1) * sizeof(Py_ssize_t))
        memcpy(<void*>twin.index, self.index, self.stored * sizeof(int))
        memcpy(<void*>twin.value, self.value, self.stored * sizeof(double))
        return twin

    cpdef bint has_pattern_of(self, Matrix other) noexcept:
        """Whether both store entries in the same places."""
        if self.rows != other.rows or self.columns != other.columns or self.stored != other.stored:
            return False
        return self.stored == 0 or self.stored == self.rows * self.columns or not (
            memcmp(self.starts, other.starts, (self.rows + 1) * sizeof(Py_ssize_t))
            or memcmp(self.index, other.index, self.stored * sizeof(int))
        )

    cpdef bint equals(self, Matrix other) noexcept:
        """Whether both store the same entries in the same places."""
        cdef size_t size = self.stored * sizeof(double)
        return self.has_pattern_of(other) and not memcmp(self.value, other.value, size)

    def __reduce__(self):
        if self.is_dense:
            return dense, (self.data,)
        return sparse, (self.rows, self.columns, self.indptr, self.indices, self.data)


cpdef Matrix dense(object array):
    """Wrap a C-contiguous 2-D float64 array, without a copy."""
    cdef Matrix matrix = Matrix.__new__(Matrix)
    matrix.value = doubles(array, 0)
    if array_ndim(array) != 2:
        raise TypeError("a dense matrix has two dimensions")
    matrix.rows, matrix.columns = array_length(array, 0), array_length(array, 1)
    matrix.stored, matrix.is_dense, matrix.value_array = matrix.rows * matrix.columns, True, array
    cdef bint fits = matrix.columns <= array_length(_SHARED_COLUMNS, 0)
    matrix.index_array = _SHARED_COLUMNS if fits else np.arange(matrix.columns, dtype=np.int32)
    matrix.index = <int*>array_data(matrix.index_array)
    return matrix


cpdef Matrix sparse(Py_ssize_t rows, Py_ssize_t columns, object indptr, object indices, object data):
    """Wrap CSR arrays (intp, int32, float64) whose columns ascend within each row, without a copy."""
    cdef Matrix matrix = Matrix.__new__(Matrix)
    matrix.rows, matrix.columns = rows, columns
    matrix.start_array, matrix.index_array, matrix.value_array = indptr, indices, data
    matrix.starts = offsets(indptr, rows + 1)
    matrix.stored = matrix.starts[rows]
    matrix.index = ints(indices, matrix.stored)
    matrix.value = doubles(data, matrix.stored)
    return matrix


cdef Matrix new_sparse(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t room):
    """A matrix of zeros for the caller to fill. It has a spare offset and a spare entry."""
    indptr = new_offsets(rows + 2)
    memset(array_data(indptr), 0, (rows + 2) * sizeof(Py_ssize_t))
    return sparse(rows, columns, indptr, new_ints(room + 1), new_doubles(room + 1))


def empty(Py_ssize_t rows, Py_ssize_t columns):
    """A sparse matrix of zeros."""
    return new_sparse(rows, columns, 0)


def from_scipy(matrix):
    """Convert a well-formed 2-D SciPy sparse matrix of any format, and leave it as it was."""
    rows = matrix.astype(np.float64, copy=False).tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    stored = rows.indptr[rows.shape[0]]
    return sparse(
        rows.shape[0],
        rows.shape[1],
        np.ascontiguousarray(rows.indptr, dtype=np.intp),
        np.ascontiguousarray(rows.indices[:stored], dtype=np.int32),
        np.ascontiguousarray(rows.data[:stored]),
    )
