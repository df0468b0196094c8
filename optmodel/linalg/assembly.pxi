"""New matrices from old ones. Sparse results store no zeros."""


cdef inline void append(Matrix M, Py_ssize_t i, Row row, int offset, double floor) noexcept nogil:
    """Add to row i, the last so far of a matrix from `new_sparse`, the entries that exceed `floor`."""
    cdef Py_ssize_t k, at = M.stored
    cdef int* index = <int*>M.index
    cdef double* value = <double*>M.value
    for k in range(row.size):
        index[at], value[at] = row.index[k] + offset, row.value[k]
        at += fabs(row.value[k]) > floor
    (<Py_ssize_t*>M.starts)[i + 1] = M.stored = at


cpdef Matrix stacked(Matrix top, Matrix bottom, double noise=0):
    """[top; bottom], without the entries that are at most `noise` times the largest of their row."""
    cdef Matrix result = new_sparse(top.rows + bottom.rows, top.columns, top.stored + bottom.stored)
    cdef Row row
    cdef Py_ssize_t i
    for i in range(top.rows + bottom.rows):
        row = top.row(i) if i < top.rows else bottom.row(i - top.rows)
        append(result, i, row, 0, noise * largest(row.size, row.value))
    return result


cpdef Matrix saddle(Matrix H, Matrix C):
    """[H, C'; C, 0]."""
    cdef Matrix transposed = C.transposed() if C.transpose is None else C.transpose
    cdef Matrix result = new_sparse(H.rows + C.rows, H.rows + C.rows, H.stored + 2 * transposed.stored)
    cdef Py_ssize_t i
    for i in range(H.rows):
        append(result, i, H.row(i), 0, 0)
        append(result, i, transposed.row(i), <int>H.rows, 0)
    for i in range(C.rows):
        append(result, H.rows + i, C.row(i), 0, 0)
    return result


cdef Matrix select(Matrix M, Py_ssize_t height, const int* rows, Py_ssize_t width, const int* columns):
    """M[rows][:, columns], for positions that ascend. It is dense if M is."""
    cdef Py_ssize_t i, k, at = 0
    cdef Row row
    cdef Matrix result = (
        dense(new_array(2, height, width, NPY_DOUBLE)) if M.is_dense else new_sparse(height, width, M.stored)
    )
    cdef int* index = <int*>result.index
    cdef double* value = <double*>result.value
    if M.is_dense:
        for i in range(height):
            row = M.row(rows[i])
            if width == row.size:
                memcpy(value + i * width, row.value, width * sizeof(double))
            else:
                for k in range(width):
                    value[i * width + k] = row.value[columns[k]]
        return result
    cdef Workspace memory = Workspace.__new__(Workspace)
    cdef int* renumbered = memory.ints(M.columns, -1)
    for k in range(width):
        renumbered[columns[k]] = <int>k
    for i in range(height):
        row = M.row(rows[i])
        for k in range(row.size):
            index[at], value[at] = renumbered[row.index[k]], row.value[k]
            at += (renumbered[row.index[k]] >= 0) & (row.value[k] != 0)
        (<Py_ssize_t*>result.starts)[i + 1] = at
    result.stored = at
    return result


def submatrix(Matrix M, rows, columns):
    """M[rows][:, columns], for int32 positions that ascend. It is dense if M is."""
    return select(M, len(rows), ints(rows, 0), len(columns), ints(columns, 0))


cdef void scale(Matrix M, const double* left, const double* right) noexcept nogil:
    """Overwrite M, which nothing else may share, with diag(left)·M·diag(right)."""
    cdef Py_ssize_t i, k
    cdef Row row
    cdef double* value
    cdef double factor
    for i in range(M.rows):
        row, factor = M.row(i), left[i]
        value = <double*>row.value
        if row.size == M.columns:
            for k in range(row.size):
                value[k] *= factor * right[k]
        else:
            for k in range(row.size):
                value[k] *= factor * right[row.index[k]]


def scale_in_place(Matrix M, row_factors, column_factors):
    """Overwrite M, which nothing else may share, with diag(row_factors)·M·diag(column_factors)."""
    scale(M, doubles(row_factors, M.rows), doubles(column_factors, M.columns))
