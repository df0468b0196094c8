"""The pattern of the factor L, from the pattern of a symmetric matrix and an order of its pivots.

Row k of L is the subtree of the elimination tree that joins the entries of the matrix's row k to node k
(Liu, 1990). Column counts come in nearly linear time from the common ancestors of those entries (Gilbert,
Ng and Peyton, 1994), so a hopeless factor is known before any of it is stored.
"""


cdef void invert(int n, const int* order, int* position) noexcept nogil:
    cdef int k
    for k in range(n):
        position[order[k]] = k


cdef void find_parents(
    Matrix K, const int* order, const int* position, int* parent, int* root
) noexcept nogil:
    cdef int k, j, above
    cdef Py_ssize_t p
    cdef Row row
    for k in range(<int>K.rows):
        parent[k] = root[k] = NONE
        row = K.row(order[k])
        for p in range(row.size):
            j = position[row.index[p]]
            while j != NONE and j < k:
                above, root[j] = root[j], k
                if above == NONE:
                    parent[j] = k
                j = above


cdef void number_in_postorder(
    int n, const int* parent, int* size, int* free_from, int* number
) noexcept nogil:
    """Give each subtree consecutive numbers that end at its root. Overwrites `size` with subtree sizes."""
    cdef int k, end, unused = n
    for k in range(n):
        size[k] += 1
        if parent[k] != NONE:
            size[parent[k]] += size[k]
    for k in range(n - 1, -1, -1):
        if parent[k] == NONE:
            end, unused = unused, unused - size[k]
        else:
            end = free_from[parent[k]]
            free_from[parent[k]] -= size[k]
        number[k] = free_from[k] = end - 1


cdef void count_columns(
    Matrix K, const int* order, const int* position, const int* parent, int* previous, int* leader, int* count
) noexcept nogil:
    """Count the rows whose subtree holds each node, the diagonal included. The tree is in postorder.

    A row adds 1 at each of its entries, and takes 1 from the common ancestor of each consecutive pair and
    from above its own node. The sum over a node's subtree is then 1 just where the row passes through it.
    """
    cdef int j, i, meeting, n = <int>K.rows
    cdef Py_ssize_t p
    cdef Row row
    for j in range(n):
        leader[j], previous[j] = j, NONE
    for j in range(n):
        count[j] += previous[j] == NONE
        row = K.row(order[j])
        for p in range(row.size):
            i = position[row.index[p]]
            if i > j:
                count[j] += 1
                meeting, previous[i] = previous[i], j
                if meeting != NONE:
                    while leader[meeting] != meeting:
                        leader[meeting] = leader[leader[meeting]]
                        meeting = leader[meeting]
                    count[meeting] -= 1
        if parent[j] != NONE:
            leader[j] = parent[j]
            count[parent[j]] -= 1
    for j in range(n):
        if parent[j] != NONE:
            count[parent[j]] += count[j]


cdef object find_supernodes(int n, const int* parent, const int* count, int short_count, bint for_threads):
    """The first column of each supernode, and then n. The first `short_count` columns stand alone.

    A column joins the supernode that ends in its child if the explicit zeros that result cost less than a
    separate panel would. `for_threads`, the dense block that ends the factor is cut into several.
    """
    cdef int j, found = short_count, width = 0, widest
    result = new_ints(n + 1)
    cdef int* first = ints(result, n + 1)
    cdef double added, zeros = 0, below = 0
    for j in range(short_count):
        first[j] = j
    for j in range(short_count, n):
        added = width * (count[j] - below)
        zeros += added
        widest = dense_panel_width(n - j + width) if for_threads and count[j] == n - j else WIDEST
        if (
            j == short_count or parent[j - 1] != j or width >= widest
            or (added and zeros * (5 + 0.15 * count[j]) > 150 + below * (8 + 0.4 * below))
        ):
            first[found], width, zeros = j, 0, 0
            found += 1
        width, below = width + 1, count[j] - 1
    first[found] = n
    return result[:found + 1]


cdef object number_short_first(int n, const int* parent, const int* count, int longest, int* number):
    """Number first the subtrees whose columns are all short: by chunk, then by height, and then by length.

    Returns the first number of each chunk, of the short columns above the chunks, and of the other columns.
    """
    cdef Workspace memory = Workspace.__new__(Workspace)
    cdef int* height = memory.ints(n)  # n for the other columns
    cdef int* length_start = memory.ints(longest + 2)
    cdef int* height_start = memory.ints(n + 2)
    cdef int k, short_count = 0, tallest = 0
    for k in range(n):
        height[k] = n if count[k] > longest else height[k]
        if parent[k] != NONE:
            height[parent[k]] = max(height[parent[k]], min(height[k] + 1, n))
        if height[k] < n:
            length_start[count[k] + 1] += 1
            height_start[height[k] + 1] += 1
            short_count, tallest = short_count + 1, max(tallest, height[k])
    for k in range(longest):
        length_start[k + 1] += length_start[k]
    for k in range(tallest):
        height_start[k + 1] += height_start[k]
    height_start[n] = short_count
    cdef int* by_length = <int*>memory.reserve(short_count, sizeof(int))
    for k in range(n):
        if height[k] < n:
            by_length[length_start[count[k]]] = k
            length_start[count[k]] += 1
        else:
            number[k] = height_start[n]
            height_start[n] += 1
    for k in range(short_count):
        number[by_length[k]] = height_start[height[by_length[k]]]
        height_start[height[by_length[k]]] += 1
    if short_count >= 4 * CHUNK:
        return number_by_chunks(n, parent, short_count, number)
    starts = new_ints(2)
    ints(starts, 2)[0], ints(starts, 2)[1] = 0, short_count
    return starts


cdef object number_by_chunks(int n, const int* parent, int short_count, int* number):
    """Regroup the short columns into chunks of whole subtrees, and keep their order within each."""
    cdef Workspace memory = Workspace.__new__(Workspace)
    cdef int* size = memory.ints(n)
    cdef int* chunk_of = <int*>memory.reserve(short_count, sizeof(int))  # by number
    cdef int k, chunk = 0, filled = 0, most = CHUNK, above = short_count // most + 1
    starts = np.zeros(above + 3, dtype=np.int32)
    cdef int* start = ints(starts, above + 3)
    for k in range(n):
        size[k] += 1 if number[k] < short_count else most + 1
        if parent[k] != NONE:
            size[parent[k]] = min(size[parent[k]] + size[k], most)
    for k in range(n):
        if number[k] < short_count:
            chunk_of[number[k]] = chunk if size[k] <= most else above
            start[chunk_of[number[k]] + 2] += 1
            filled += size[k] <= most
            if filled >= most and (parent[k] == NONE or size[parent[k]] > most):
                chunk, filled = chunk + 1, 0
    for k in range(above + 1):
        start[k + 2] += start[k + 1]
    for k in range(short_count):
        chunk = chunk_of[k]
        chunk_of[k] = start[chunk + 1]
        start[chunk + 1] += 1
    for k in range(n):
        if number[k] < short_count:
            number[k] = chunk_of[number[k]]
    return np.append(np.unique(starts[:above + 1]), np.int32(short_count))


@cython.final
cdef class Analysis:
    """The pattern of L for K in an order of `pivots`. Factors and threads can share it.

    `order` is the pivots rearranged with no change in the fill: short columns, and then a postorder of the
    rest. `counts` is the length of each column of L, `entries` their sum, and `work` the multiplications in
    one factorization.
    """

    def __init__(self, Matrix K, pivots):
        cdef int k, n = <int>K.rows
        cdef const int* given = ints(pivots, n)
        self.order, self.parents, self.counts = new_ints(n), new_ints(n), new_ints(n)
        cdef int* order = ints(self.order, n)
        cdef int* parent = ints(self.parents, n)
        cdef int* count = ints(self.counts, n)
        cdef Workspace memory = Workspace.__new__(Workspace)
        cdef int* position = memory.ints(n)
        cdef int* given_parent = memory.ints(n)
        cdef int* size = memory.ints(n)
        cdef int* scratch = memory.ints(n)
        with nogil:
            invert(n, given, position)
            find_parents(K, given, position, given_parent, scratch)
            number_in_postorder(n, given_parent, size, scratch, position)
            for k in range(n):
                order[position[k]], count[k] = given[k], 0
                parent[position[k]] = NONE if given_parent[k] == NONE else position[given_parent[k]]
            invert(n, order, position)
            count_columns(K, order, position, parent, size, scratch, count)
            for k in range(n):
                self.entries += count[k]
                self.work += 0.5 * count[k] * count[k]

    cdef int put_short_first(self, int longest) except -1:
        cdef int k, n = <int>len(self.order)
        cdef Workspace memory = Workspace.__new__(Workspace)
        cdef int* number = <int*>memory.reserve(n, sizeof(int))
        before = self.order, self.parents, self.counts
        cdef const int* old_order = ints(before[0], n)
        cdef const int* old_parent = ints(before[1], n)
        cdef const int* old_count = ints(before[2], n)
        self.chunk_starts = number_short_first(n, old_parent, old_count, longest, number)
        self.short_count = ints(self.chunk_starts, 2)[len(self.chunk_starts) - 1]
        self.order, self.parents, self.counts = new_ints(n), new_ints(n), new_ints(n)
        cdef int* order = ints(self.order, n)
        cdef int* parent = ints(self.parents, n)
        cdef int* count = ints(self.counts, n)
        for k in range(n):
            order[number[k]], count[number[k]] = old_order[k], old_count[k]
            parent[number[k]] = NONE if old_parent[k] == NONE else number[old_parent[k]]
        return 0

    cpdef Analysis find_pattern(self, Matrix K, int longest):
        """Set `firsts`, and for each supernode the ascending rows of L `below` its columns.

        A column is short if neither it nor any under it in the tree has more than `longest` entries.
        """
        self.put_short_first(longest)
        cdef int s, k, n = <int>K.rows
        cdef const int* order = ints(self.order, n)
        cdef const int* parent = ints(self.parents, n)
        cdef const int* count = ints(self.counts, n)
        self.firsts = find_supernodes(n, parent, count, self.short_count, self.work > 3e6)
        cdef int supernodes = <int>len(self.firsts) - 1
        cdef const int* first = ints(self.firsts, supernodes + 1)
        self.below_start = new_offsets(supernodes + 2)
        cdef Py_ssize_t* start = offsets(self.below_start, supernodes + 2)
        cdef Workspace memory = Workspace.__new__(Workspace)
        cdef int* position = memory.ints(n)
        cdef int* owner = memory.ints(n)
        cdef int* above = memory.ints(supernodes)
        cdef int* reached = memory.ints(supernodes, NONE)
        start[0] = start[1] = 0
        for s in range(supernodes - 1, -1, -1):
            for k in range(first[s], first[s + 1]):
                owner[k] = s
            k = parent[first[s + 1] - 1]
            above[s] = supernodes if k == NONE else owner[k]
        for s in range(supernodes):
            start[s + 2] = start[s + 1] + count[first[s + 1] - 1] - 1
        self.below = new_ints(start[supernodes + 1])
        cdef int* index = ints(self.below, 0)
        cdef Py_ssize_t p
        cdef Row row
        with nogil:
            invert(n, order, position)
            for k in range(n):
                row = K.row(order[k])
                for p in range(row.size):
                    s = owner[position[row.index[p]]]
                    while s < owner[k] and reached[s] != k:
                        reached[s] = index[start[s + 1]] = k
                        start[s + 1] += 1
                        s = above[s]
        return self
