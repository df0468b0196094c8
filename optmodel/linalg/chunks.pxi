"""Chunks of short columns, which threads take side by side.

A chunk holds whole subtrees, so it needs no other. But several may update one entry of a later column. The
first of them does so in place. Each of the others gets a *copy* of the entry, after the end of the array,
which starts at zero and is added to the original in a fixed order.
"""


cdef struct Chunk:
    int begin, end  # its columns
    int share_begin, share_end  # of the columns after the chunks, whose entries it moves in and out
    Py_ssize_t target  # its first update
    int repaired, first_repaired


cdef struct Copies:
    Py_ssize_t first, count
    int* original


cdef Copies make_copies(
    int* index, const Py_ssize_t* start, int chunks, Py_ssize_t shared, Py_ssize_t size, Workspace memory
) except *:
    """Point each chunk's indices, which begin at its `start`, to its copies of entries `shared` to `size`."""
    if not chunks:
        return Copies(size, 0, NULL)
    cdef Workspace scratch = Workspace.__new__(Workspace)
    cdef int* latest = scratch.ints(2 * (size - shared), NONE)  # the chunk that used an entry, and its index
    cdef int* original = <int*>scratch.reserve(start[chunks], sizeof(int))
    cdef int* use
    cdef Py_ssize_t p, count = 0
    cdef int chunk
    for chunk in range(chunks):
        for p in range(start[chunk], start[chunk + 1]):
            if index[p] >= shared:
                use = latest + 2 * (index[p] - shared)
                if use[0] == NONE:
                    use[0], use[1] = chunk, index[p]
                elif use[0] != chunk:
                    use[0], use[1], original[count] = chunk, <int>(size + count), index[p]
                    count += 1
                index[p] = use[1]
    original = <int*>memcpy(memory.reserve(count, sizeof(int)), original, count * sizeof(int))
    return Copies(size, count, original)


cdef inline void clear_copies(Copies copies, double* x, int width) noexcept nogil:
    """Each entry of x is `width` numbers."""
    if copies.count:
        memset(x + copies.first * width, 0, copies.count * width * sizeof(double))


cdef inline void collect_copies(Copies copies, double* x, int width) noexcept nogil:
    cdef Py_ssize_t k, i
    for k in range(copies.count):
        for i in range(width):
            x[<Py_ssize_t>copies.original[k] * width + i] += x[(copies.first + k) * width + i]


cdef inline void refresh_copies(Copies copies, double* x) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(copies.count):
        x[copies.first + k] = x[copies.original[k]]
