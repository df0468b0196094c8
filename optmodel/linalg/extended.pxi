"""Sparse LDL' in 32 digits, one row at a time."""


@cython.final
cdef class Extended(SparseFactor):
    """L is stored by columns. Its pattern is also kept by rows, so that no tree is walked while factoring.

    A tiny pivot puts huge terms into later ones, and in 16 digits they wipe out what was there. Here they do
    not, so a matrix that is only just quasidefinite can still be factored without pivoting.
    """

    cdef Matrix K
    cdef Pair* entries
    cdef Pair* inverses
    cdef Pair* work
    cdef int* position
    cdef Py_ssize_t* row_start
    cdef int* row_columns
    cdef Py_ssize_t* filled  # the end of what is computed so far in each column

    def __init__(self, Matrix K, Analysis analysis, Py_ssize_t positive):
        self.prepare(K, analysis, positive)
        cdef Py_ssize_t j, p, n = self.size, entries = self.below_start[n]
        self.entries = <Pair*>self.memory.take(entries, sizeof(Pair))
        self.inverses = <Pair*>self.memory.take(2 * n, sizeof(Pair))
        self.K, self.work, self.position = K, self.inverses + n, self.memory.ints(n)
        self.row_start, self.row_columns = self.memory.offsets(n + 2), self.memory.ints(entries)
        self.filled = self.memory.offsets(n)
        self.factor_cost, self.solve_cost = analysis.work + 6 * entries + 8 * n, 2 * entries + 8 * n
        invert(<int>n, self.order, self.position)
        for p in range(entries):
            self.row_start[self.below[p] + 2] += 1
        for j in range(n):
            self.row_start[j + 2] += self.row_start[j + 1]
        for j in range(n):
            for p in range(self.below_start[j], self.below_start[j + 1]):
                self.row_columns[self.row_start[self.below[p] + 1]] = <int>j
                self.row_start[self.below[p] + 1] += 1

    cdef int decompose(self, const double* shift) except -1 nogil:
        cdef Worker worker = Worker(NULL, NULL, borrowed(self.checkpoint), 0)
        cdef Py_ssize_t k
        cdef double cost
        self.repaired = 0
        for k in range(self.size):
            self.decompose_row(k, shift, &cost)
            must_stop(&worker, cost)
        return 0

    cdef void substitute(self, double* x) noexcept nogil:
        self.substitute_pairs(x)

    cdef simd_void decompose_row(self, Py_ssize_t k, const double* shift, double* cost) noexcept nogil:
        cdef Pair* y = self.work
        cdef Py_ssize_t j, p, q
        cdef Pair pivot, entry, term
        cdef double magnitude
        cdef Row row
        cost[0] = 0
        y[k], self.filled[k] = Pair(0, 0), self.below_start[k]
        row = self.K.row(self.order[k])
        for p in range(row.size):
            if self.position[row.index[p]] <= k:
                y[self.position[row.index[p]]].high = row.value[p]
        pivot, y[k] = exact_sum(y[k].high, shift[self.order[k]]), Pair(0, 0)
        magnitude = fabs(pivot.high)
        for q in range(self.row_start[k], self.row_start[k + 1]):
            j = self.row_columns[q]
            entry, y[j] = y[j], Pair(0, 0)
            for p in range(self.below_start[j], self.filled[j]):
                y[self.below[p]] = minus(y[self.below[p]], times(self.entries[p], entry))
            self.entries[self.filled[j]] = times(entry, self.inverses[j])
            term = times(self.entries[self.filled[j]], entry)
            self.filled[j] += 1
            cost[0] += 10 * (self.filled[j] - self.below_start[j])
            pivot, magnitude = minus(pivot, term), magnitude + fabs(term.high)
        if is_lost(self.sign[k], pivot.high, DBL_EPSILON * magnitude):
            pivot = Pair(stand_in(self.sign[k], pivot.high, DBL_EPSILON * magnitude), 0)
            self.first_repaired = self.first_repaired if self.repaired else k
            self.repaired += 1
        self.inverses[k] = reciprocal(pivot)

    cdef simd_void substitute_pairs(self, double* x) noexcept nogil:
        cdef Pair* y = self.work
        cdef Py_ssize_t j, p
        for j in range(self.size):
            y[j] = Pair(x[self.order[j]], 0)
        for j in range(self.size):
            for p in range(self.below_start[j], self.below_start[j + 1]):
                y[self.below[p]] = minus(y[self.below[p]], times(self.entries[p], y[j]))
        for j in range(self.size - 1, -1, -1):
            y[j] = times(y[j], self.inverses[j])
            for p in range(self.below_start[j], self.below_start[j + 1]):
                y[j] = minus(y[j], times(self.entries[p], y[self.below[p]]))
            x[self.order[j]] = y[j].high
