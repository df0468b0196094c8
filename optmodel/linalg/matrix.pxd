cimport cython


cdef struct Row:
    Py_ssize_t size
    const int* index
    const double* value


cdef struct Sums:  # a vector in extended precision, high + low, with the magnitudes of its terms added up
    double* high
    double* low
    double* terms


cdef struct Slice:  # of consecutive rows
    Py_ssize_t begin, end
    const int* long_rows  # from its first on


@cython.final
cdef class Matrix:
    cdef readonly Py_ssize_t rows, columns, stored
    cdef readonly bint is_dense
    cdef object start_array, index_array, value_array
    cdef const Py_ssize_t* starts
    cdef const int* index
    cdef const double* value
    cdef object list_array
    cdef const int* row_of  # each entry, once `list_entries` has been called
    cdef const int* long_rows  # and then `rows`
    cdef Slice* slices  # once `cut_for_threads` has been called, if the matrix is large
    cdef int slice_count, threads
    cdef object slice_array
    cdef Matrix transpose  # or None

    cdef inline Row row(self, Py_ssize_t i) noexcept nogil:
        """Row i, with ascending columns. It may hold zeros, as dense rows usually do."""
        if self.is_dense:
            return Row(self.columns, self.index, self.value + i * self.columns)
        return Row(
            self.starts[i + 1] - self.starts[i], self.index + self.starts[i], self.value + self.starts[i]
        )

    cdef int list_entries(self) except -1
    cdef int cut_for_threads(self, bint with_transpose) except -1
    cdef void use_threads(self, int threads) noexcept
    cdef void multiply(self, const double* x, double* y) noexcept nogil
    cdef void add_transposed(self, const double* y, double* x) noexcept nogil
    cdef void add_product_exactly(self, const double* x, Sums y) noexcept nogil
    cdef void add_transposed_exactly(self, const double* y, Sums x) noexcept nogil
    cdef void read_diagonal(self, double* diagonal) noexcept nogil
    cpdef Matrix transposed(self)
    cpdef Matrix copy(self)
    cpdef bint has_pattern_of(self, Matrix other) noexcept
    cpdef bint equals(self, Matrix other) noexcept


cdef inline bint is_run(Row row) noexcept nogil:
    """Whether the row is long and its columns consecutive, so that it can be read without its indices."""
    return row.size >= 8 and row.index[row.size - 1] - row.index[0] == row.size - 1


cpdef Matrix dense(object array)
cpdef Matrix sparse(Py_ssize_t rows, Py_ssize_t columns, object indptr, object indices, object data)
cdef Matrix new_sparse(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t room)
cpdef Matrix stacked(Matrix top, Matrix bottom, double noise=*)
cpdef Matrix saddle(Matrix H, Matrix C)
cdef Matrix select(Matrix M, Py_ssize_t height, const int* rows, Py_ssize_t width, const int* columns)
cdef void scale(Matrix M, const double* left, const double* right) noexcept nogil
cdef int equilibrate(Matrix C, const double* curvature, double* unit) except -1
cdef double power_of_two(double value) noexcept nogil
