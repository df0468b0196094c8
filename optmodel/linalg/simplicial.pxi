"""Sparse LDL' of short columns, right-looking, with the target of every update listed beforehand.

Such columns cost more in mispredicted branches than in arithmetic. So the analysis puts them first, by their
height in the tree and then by length: neighbours are then independent, and go through the same unrolled loop.
If they are many, that order holds within each chunk. What they leave of the other columns is the Schur
complement, which `Supernodal` goes on to factor.
"""


cdef inline inlined_void eliminate_column(
    int length, double inverse, const int* below, double* column, const int* target, double* value,
    Pivot* pivot,
) noexcept nogil:
    cdef Py_ssize_t a, b
    cdef double entry, multiplier
    for a in range(length):
        entry = column[a]
        column[a] = multiplier = entry * inverse
        pivot[below[a]].value -= multiplier * entry
        pivot[below[a]].magnitude += fabs(multiplier * entry)
        for b in range(a + 1, length):
            value[target[0]] -= multiplier * column[b]
            target += 1


cdef inline inlined_void spread_column(
    int length, const int* below, const double* column, double entry, double* y
) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(length):
        y[below[a]] -= column[a] * entry


cdef inline double gather_column(
    int length, const int* below, const double* column, double entry, const double* y
) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(length - 1, -1, -1):  # so that the newest result is needed last
        entry -= column[a] * y[below[a]]
    return entry


cdef class Simplicial(UpdateList):
    cdef const double* shift  # of the present factorization
    cdef double* x  # of the present solve

    cdef inline void each_chunk(self, Step step) noexcept nogil:
        for_each(self.chunk_threads, step, <void*>self, self.chunk, self.chunks, sizeof(Chunk))

    cdef inline void each_share(self, Step step) noexcept nogil:
        """Without chunks, the one share is that of the columns above them."""
        for_each(self.chunk_threads, step, <void*>self, self.chunk, max(self.chunks, 1), sizeof(Chunk))

    cdef int decompose(self, const double* shift) except -1 nogil:
        self.eliminate(shift)
        return 0

    cdef void eliminate(self, const double* shift) noexcept nogil:
        """Factor the short columns."""
        cdef int c
        self.shift, self.chunk_threads, self.repaired = shift, self.threads, 0
        self.each_share(<Step>Simplicial.load_share)
        clear_copies(self.value_copies, self.value, 1)
        clear_copies(self.row_copies, <double*>self.pivots, 2)
        self.each_chunk(<Step>Simplicial.load_and_eliminate)
        collect_copies(self.value_copies, self.value, 1)
        collect_copies(self.row_copies, <double*>self.pivots, 2)
        self.eliminate_chunk(self.chunk + self.chunks)
        for c in range(self.chunks, -1, -1):
            if self.chunk[c].repaired:
                self.repaired += self.chunk[c].repaired
                self.first_repaired = self.chunk[c].first_repaired

    cdef void load(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        """Set these columns to those of K + diag(shift)."""
        cdef Py_ssize_t j
        cdef double pivot
        for j in range(begin, end):
            pivot = self.diagonal[j] + self.shift[self.order[j]]
            self.pivots[j] = Pivot(pivot, fabs(pivot))
        self.copy_entries(begin, min(end, self.short_count))
        if self.first_updated < self.size:
            self.copy_entries(max(begin, self.short_count, self.first_updated - WIDEST), end)

    cdef inline void copy_entries(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        if begin < end:
            begin, end = self.start[begin], self.start[end]
            memcpy(self.value + begin, self.given + begin, (end - begin) * sizeof(double))

    cdef void load_share(self, const Chunk* chunk) noexcept nogil:
        self.load(chunk.share_begin, chunk.share_end)

    cdef void load_and_eliminate(self, Chunk* chunk) noexcept nogil:
        self.load(chunk.begin, chunk.end)
        self.eliminate_chunk(chunk)

    cdef simd_void eliminate_chunk(self, Chunk* chunk) noexcept nogil:
        cdef Pivot* pivot = self.pivots
        cdef double* value = self.value
        cdef double* column = value + self.start[chunk.begin]
        cdef const int* below = self.rows + self.start[chunk.begin]
        cdef const int* target = self.target + chunk.target
        cdef Py_ssize_t j
        cdef int length
        cdef double own, inverse, relative_shift = self.relative_shift
        chunk.repaired = 0
        for j in range(chunk.begin, chunk.end):
            own = pivot[j].value + self.sign[j] * relative_shift * pivot[j].magnitude
            if is_lost(self.sign[j], own, pivot[j].magnitude):
                own = stand_in(self.sign[j], own, pivot[j].magnitude)
                chunk.first_repaired = chunk.first_repaired if chunk.repaired else <int>j
                chunk.repaired += 1
            self.inverse_pivot[j] = inverse = 1 / own
            length = self.length[j]
            if length == 2:
                eliminate_column(2, inverse, below, column, target, value, pivot)
            elif length == 1:
                eliminate_column(1, inverse, below, column, target, value, pivot)
            elif length == 3:
                eliminate_column(3, inverse, below, column, target, value, pivot)
            elif length == 4:
                eliminate_column(4, inverse, below, column, target, value, pivot)
            else:
                eliminate_column(length, inverse, below, column, target, value, pivot)
            below, column, target = below + length, column + length, target + length * (length - 1) // 2

    cdef void substitute(self, double* x) noexcept nogil:
        self.forward(x)
        self.backward()

    cdef inline void forward(self, double* x) noexcept nogil:
        """Put x in `permuted`, and substitute forward with the short columns."""
        self.x = x
        self.each_share(<Step>Simplicial.permute_share)
        clear_copies(self.row_copies, self.permuted, 1)
        self.each_chunk(<Step>Simplicial.permute_and_forward)
        collect_copies(self.row_copies, self.permuted, 1)
        self.forward_chunk(self.chunk + self.chunks)

    cdef inline void backward(self) noexcept nogil:
        """Substitute backward with the short columns, and put `permuted` back in x."""
        self.backward_chunk(self.chunk + self.chunks)
        refresh_copies(self.row_copies, self.permuted)
        self.each_share(<Step>Simplicial.backward_and_unpermute)

    cdef inline void permute(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(begin, end):
            self.permuted[j] = self.x[self.order[j]]

    cdef void permute_share(self, const Chunk* chunk) noexcept nogil:
        self.permute(chunk.share_begin, chunk.share_end)

    cdef void permute_and_forward(self, const Chunk* chunk) noexcept nogil:
        self.permute(chunk.begin, chunk.end)
        self.forward_chunk(chunk)

    cdef void backward_and_unpermute(self, const Chunk* chunk) noexcept nogil:
        cdef Py_ssize_t j
        if self.chunks:
            self.backward_chunk(chunk)
        for j in range(max(chunk.share_begin, self.short_count), chunk.share_end):
            self.x[self.order[j]] = self.permuted[j]

    cdef simd_void forward_chunk(self, const Chunk* chunk) noexcept nogil:
        cdef double* y = self.permuted
        cdef const double* column = self.value + self.start[chunk.begin]
        cdef const int* below = self.rows + self.start[chunk.begin]
        cdef Py_ssize_t j
        cdef int length
        for j in range(chunk.begin, chunk.end):
            length = self.length[j]
            if length == 2:
                spread_column(2, below, column, y[j], y)
            elif length == 1:
                spread_column(1, below, column, y[j], y)
            elif length == 3:
                spread_column(3, below, column, y[j], y)
            elif length == 4:
                spread_column(4, below, column, y[j], y)
            else:
                spread_column(length, below, column, y[j], y)
            below, column = below + length, column + length

    cdef simd_void backward_chunk(self, const Chunk* chunk) noexcept nogil:
        cdef double* x = self.x
        cdef double* y = self.permuted
        cdef const double* column = self.value + self.start[chunk.end]
        cdef const int* below = self.rows + self.start[chunk.end]
        cdef Py_ssize_t j
        cdef int length
        cdef double entry
        for j in range(chunk.end - 1, chunk.begin - 1, -1):
            length, entry = self.length[j], y[j] * self.inverse_pivot[j]
            below, column = below - length, column - length
            if length == 2:
                entry = gather_column(2, below, column, entry, y)
            elif length == 1:
                entry = gather_column(1, below, column, entry, y)
            elif length == 3:
                entry = gather_column(3, below, column, entry, y)
            elif length == 4:
                entry = gather_column(4, below, column, entry, y)
            else:
                entry = gather_column(length, below, column, entry, y)
            y[j] = x[self.order[j]] = entry
