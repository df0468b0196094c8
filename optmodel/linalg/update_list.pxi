"""The storage of the short columns of a factor, and the target of each of their updates."""


cdef struct Pivot:
    double value, magnitude  # the latter of its terms


cdef struct Tail:  # the entries of a short column under one of them, and where their updates are listed
    int begin, end
    Py_ssize_t target


cdef class UpdateList(SparseFactor):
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
