"""Products of a matrix or its transpose with a vector, in working or in extended precision."""

cdef enum:
    LONG_ROW = 12  # entries

SLICE = 65536  # entries, with two more for each row


cdef struct Product:  # of a matrix with x, which is added to y or overwrites it
    void* matrix
    const double* x
    Sums y  # in working precision, only `high`
    bint adds


cdef inline void by_slices(Matrix M, Step step, const double* x, Sums y, bint adds) noexcept nogil:
    cdef Product product = Product(<void*>M, x, y, adds)
    cdef Slice whole = Slice(0, M.rows, M.long_rows)
    if M.slice_count:
        for_each(M.threads, step, &product, M.slices, M.slice_count, sizeof(Slice))
    else:
        step(&product, &whole)


cdef inline double row_times(Row row, const double* x) noexcept nogil:
    if is_run(row):
        return dot(row.size, row.value, x + row.index[0])
    return sparse_dot(row.size, row.index, row.value, x)


cdef inline void add_row(Row row, double weight, double* x) noexcept nogil:
    if weight == 0:
        return
    if is_run(row):
        add_multiple(row.size, weight, row.value, x + row.index[0])
    else:
        sparse_axpy(row.size, weight, row.index, row.value, x)


cdef simd_void multiply(const Product* product, const Slice* rows) noexcept nogil:
    if not product.adds:
        memset(product.y.high + rows.begin, 0, (rows.end - rows.begin) * sizeof(double))
    add_product(<Matrix>product.matrix, rows[0], product.x, product.y.high)


cdef inline inlined_void add_product(Matrix M, Slice rows, const double* x, double* y) noexcept nogil:
    cdef Py_ssize_t i, done, n = M.columns
    if M.stored == M.rows * n:
        simd_gemv_transposed(n, rows.end - rows.begin, 1, M.value + rows.begin * n, n, x, y + rows.begin)
    elif M.row_of == NULL:
        for i in range(rows.begin, rows.end):
            y[i] += row_times(M.row(i), x)
    else:
        done = M.starts[rows.begin]
        while True:
            i, rows.long_rows = min(rows.long_rows[0], rows.end), rows.long_rows + 1
            add_triplets(done, M.starts[i], M.row_of, M.index, M.value, x, y)
            if i == rows.end:
                break
            y[i], done = y[i] + row_times(M.row(i), x), M.starts[i + 1]


cdef simd_void add_transposed(Matrix M, const double* y, double* x) noexcept nogil:
    cdef Py_ssize_t i, done = 0
    cdef const int* long_row = M.long_rows
    if M.stored == M.rows * M.columns:
        simd_gemv(M.columns, M.rows, 1, M.value, M.columns, y, x)
    elif M.row_of == NULL:
        for i in range(M.rows):
            add_row(M.row(i), y[i], x)
    else:
        while True:
            i, long_row = long_row[0], long_row + 1
            add_triplets(done, M.starts[i], M.index, M.row_of, M.value, y, x)
            if i == M.rows:
                break
            add_row(M.row(i), y[i], x)
            done = M.starts[i + 1]


cdef inline void add_triplets_exactly(
    Py_ssize_t begin, Py_ssize_t end, const int* row, const int* column, const double* value, const double* x,
    Sums y,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(begin, end):
        add_exactly(value[k], x[column[k]], y.high + row[k], y.low + row[k], y.terms + row[k])


cdef simd_void add_product_exactly(const Product* product, const Slice* rows) noexcept nogil:
    add_rows_exactly(<Matrix>product.matrix, rows[0], product.x, product.y)


cdef inline inlined_void add_rows_exactly(Matrix M, Slice rows, const double* x, Sums y) noexcept nogil:
    cdef const int* long_row = rows.long_rows
    cdef Py_ssize_t k, done = M.starts[rows.begin] if long_row else 0, i = rows.begin - 1
    cdef Row row
    cdef double high, low, terms
    while True:
        i += 1
        if long_row:
            i, long_row = min(long_row[0], rows.end), long_row + 1
            add_triplets_exactly(done, M.starts[i], M.row_of, M.index, M.value, x, y)
        if i == rows.end:
            break
        row, high, low, terms = M.row(i), y.high[i], y.low[i], y.terms[i]
        if is_run(row):
            simd_dot_exactly(row.size, row.value, x + row.index[0], &high, &low, &terms)
        else:
            for k in range(row.size):
                add_exactly(row.value[k], x[row.index[k]], &high, &low, &terms)
        y.high[i], y.low[i], y.terms[i], done = high, low, terms, row.value + row.size - M.value


cdef simd_void add_transposed_exactly(Matrix M, const double* y, Sums x) noexcept nogil:
    cdef Py_ssize_t j, k, done = 0, i = -1
    cdef const int* long_row = M.long_rows
    cdef Row row
    while True:
        i += 1
        if long_row:
            i, long_row = long_row[0], long_row + 1
            add_triplets_exactly(done, M.starts[i], M.index, M.row_of, M.value, y, x)
        if i == M.rows:
            break
        row = M.row(i)
        done = row.value + row.size - M.value
        if y[i] != 0 and is_run(row):
            j = row.index[0]
            simd_axpy_exactly(row.size, y[i], row.value, x.high + j, x.low + j, x.terms + j)
        elif y[i] != 0:
            for k in range(row.size):
                j = row.index[k]
                add_exactly(row.value[k], y[i], x.high + j, x.low + j, x.terms + j)
