"""Sparse LDL' of short columns, right-looking, with the target of every update listed beforehand.

Such columns cost more in mispredicted branches than in arithmetic. So the analysis puts them first, by their
height in the tree and then by length: neighbours are then independent, and go through the same unrolled loop.
If they are many, that order holds within each chunk. What they leave of the other columns is the Schur
complement, which `Supernodal` goes on to factor.
"""


cdef struct Pivot:
    double value, magnitude  # the latter of its terms


cdef struct Tail:  # the entries of a short column under one of them, and where their updates are listed
    int begin, end
    Py_ssize_t target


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


cdef class Simplicial(SparseFactor):
    """`given` holds K under its diagonal, by columns, with a zero for each entry that a short column fills.

    A factorization turns its copy `value` into the short columns of L, and then the Schur complement.
    """

    cdef int short_count
    cdef int first_updated  # of the other columns, under its diagonal. Earlier panels read `given` itself
    cdef unsigned char* length  # of each, under the diagonal
    cdef Py_ssize_t* start  # of every column in `given`
    cdef int* place  # the row of each entry of the other columns
    cdef int* target  # in `value`, of each update of an entry under the diagonal
    cdef double* given
    cdef double* value
    cdef double* diagonal
    cdef Pivot* pivots
    cdef double* inverse_pivot
    cdef double* permuted
    cdef int* rows  # of the short columns, as in `below` but for the copies
    cdef Chunk* chunk  # and after them the short columns above the chunks
    cdef int chunks, chunk_threads
    cdef Copies value_copies, row_copies
    cdef const double* shift  # of the present factorization
    cdef double* x  # of the present solve

    def __init__(self, Matrix K, Analysis analysis, Py_ssize_t positive):
        self.lay_out(K, analysis, positive)

    cdef int lay_out(self, Matrix K, Analysis analysis, Py_ssize_t positive) except -1:
        self.prepare(K, analysis, positive)
        cdef Py_ssize_t j, updates = 0, n = self.size, entries = self.below_start[analysis.short_count]
        cdef Workspace memory = self.memory
        self.short_count = analysis.short_count
        self.length = <unsigned char*>memory.reserve(self.short_count, 1)
        for j in range(self.short_count):
            self.length[j] = <unsigned char>(self.below_start[j + 1] - self.below_start[j])
            updates += self.length[j] * (self.length[j] - 1) // 2
        cdef Py_ssize_t room = entries + 1
        if self.short_count < n:
            room += K.stored + updates
        self.start = <Py_ssize_t*>memory.reserve(n + 1, sizeof(Py_ssize_t))
        self.target = <int*>memory.reserve(updates, sizeof(int))
        self.place = <int*>memory.reserve(room - entries, sizeof(int)) - entries
        self.given = self.value = <double*>memory.reserve(room, sizeof(double))
        self.diagonal = memory.doubles(n)
        self.list_targets(K)
        self.cut_chunks()
        self.pivots = <Pivot*>memory.reserve(n + self.row_copies.count, sizeof(Pivot))
        self.inverse_pivot = <double*>memory.reserve(2 * n + self.row_copies.count, sizeof(double))
        self.permuted = self.inverse_pivot + n
        if self.short_count:
            self.value = <double*>memory.reserve(self.start[n] + self.value_copies.count, sizeof(double))
        self.factor_cost, self.solve_cost = updates + 6 * entries + 8 * n, 2 * entries + 8 * n
        return 0

    cdef int list_targets(self, Matrix K) except -1:
        """Fill in `given` and `target`, one target column at a time."""
        cdef Py_ssize_t k, p, q, at, n = self.size, entries = self.below_start[self.short_count]
        cdef Workspace scratch = Workspace.__new__(Workspace)
        cdef int* position = <int*>scratch.reserve(n, sizeof(int))
        cdef int* first_tail = scratch.ints(n + 2)
        cdef Tail* tail = self.list_tails(first_tail, scratch)
        cdef Py_ssize_t* slot = <Py_ssize_t*>scratch.reserve(n, sizeof(Py_ssize_t))  # of each row
        cdef const int* below = self.below
        cdef int* target
        cdef int* place = self.place
        cdef double* given = self.given
        cdef int i
        cdef Row row
        invert(<int>n, self.order, position)
        memset(self.given, 0, entries * sizeof(double))
        memset(slot, 0, n * sizeof(Py_ssize_t))
        for k in range(self.short_count):
            self.start[k], row = self.below_start[k], K.row(self.order[k])
            for p in range(self.below_start[k], self.below_start[k + 1]):
                slot[below[p]] = p
            for p in range(row.size):
                i = position[row.index[p]]
                if i >= k:
                    (self.given + slot[i] if i > k else self.diagonal + k)[0] = row.value[p]
            for q in range(first_tail[k], first_tail[k + 1]):
                target = self.target + tail[q].target - tail[q].begin
                for p in range(tail[q].begin, tail[q].end):
                    target[p] = <int>slot[below[p]]
        at, self.first_updated = entries, self.short_count
        while self.first_updated < n and first_tail[self.first_updated + 1] == first_tail[self.short_count]:
            self.first_updated += 1
        memset(slot, NONE, n * sizeof(Py_ssize_t))
        for k in range(self.short_count, n):
            self.start[k], row = at, K.row(self.order[k])
            for p in range(row.size):
                place[at] = i = position[row.index[p]]
                given[at] = row.value[p]
                at += i > k
                if i == k:
                    self.diagonal[k] = row.value[p]
            for p in range(self.start[k], at if first_tail[k] < first_tail[k + 1] else 0):
                slot[place[p]] = p
            for q in range(first_tail[k], first_tail[k + 1]):
                target = self.target + tail[q].target - tail[q].begin
                for p in range(tail[q].begin, tail[q].end):
                    if slot[below[p]] < self.start[k]:
                        place[at], given[at], slot[below[p]] = below[p], 0, at
                        at += 1
                    target[p] = <int>slot[below[p]]
        self.start[n] = at
        return 0

    cdef Tail* list_tails(self, int* first, Workspace memory) except NULL:
        """The tails by the column that they update. Those of column k begin at first[k]."""
        cdef Tail* tail = <Tail*>memory.reserve(self.below_start[self.short_count], sizeof(Tail))
        cdef Py_ssize_t j, p, end, target = 0
        for j in range(self.short_count):
            for p in range(self.below_start[j], self.below_start[j + 1] - 1):
                first[self.below[p] + 2] += 1
        for j in range(self.size):
            first[j + 2] += first[j + 1]
        for j in range(self.short_count):
            end = self.below_start[j + 1]
            for p in range(self.below_start[j], end - 1):
                tail[first[self.below[p] + 1]] = Tail(<int>p + 1, <int>end, target)
                first[self.below[p] + 1] += 1
                target += end - p - 1
        return tail

    cdef int cut_chunks(self) except -1:
        cdef int chunks = <int>len(self.analysis.chunk_starts) - 2
        cdef const int* first = ints(self.analysis.chunk_starts, chunks + 2)
        cdef Py_ssize_t c, j, n = self.size, later = first[chunks], shares = max(chunks, 1)
        self.chunks, self.chunk = chunks, <Chunk*>self.memory.take(chunks + 1, sizeof(Chunk))
        cdef Py_ssize_t* first_entry = self.memory.offsets(2 * chunks + 2)
        cdef Py_ssize_t* first_update = first_entry + chunks + 1
        for c in range(chunks):
            first_entry[c + 1], first_update[c + 1] = self.start[first[c + 1]], first_update[c]
            for j in range(first[c], first[c + 1]):
                first_update[c + 1] += self.length[j] * (self.length[j] - 1) // 2
        for c in range(chunks + 1):
            self.chunk[c] = Chunk(
                first[c], first[c + 1], <int>(later + (n - later) * c // shares),
                <int>min(later + (n - later) * (c + 1) // shares, n), first_update[c], 0, 0,
            )
        self.rows = <int*>self.below
        if chunks:
            self.rows = <int*>self.memory.reserve(self.start[self.short_count], sizeof(int))
            memcpy(self.rows, self.below, self.start[self.short_count] * sizeof(int))
        self.row_copies = make_copies(self.rows, first_entry, chunks, later, n, self.memory)
        self.value_copies = make_copies(
            self.target, first_update, chunks, self.start[later], self.start[n], self.memory
        )
        return 0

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
