"""The order of pivots: ever slower methods are tried, while the work that is left could repay them."""

# Multiplications in a factorization for each entry of the matrix, above which the factorizations of a solve
# can repay the time that nested dissection takes.
DISSECTION_INTENSITY = 800

cdef double NEARLY_AS_GOOD = 1.25  # the ratio of two orders' work

cdef enum:
    CHEAP_COLUMN = 10  # entries
    NARROW_BAND = 3  # multiplications for each entry of L, up to which a pivot mostly waits for the last
    LONG_BAND = 200  # columns


cdef Analysis best_order(Matrix K, Py_ssize_t variables, object checkpoint):
    cdef Analysis best = greedy_order(K, checkpoint)
    if best.work <= NARROW_BAND * best.entries and K.rows >= LONG_BAND:
        return from_both_ends(K, best)
    if not repays_dissection(best.work, K, 0):
        return best
    # Minimum degree mixes rows in among the variables, which can hide the separators of the normal equations.
    cdef Analysis normal = variables_first(K, variables, checkpoint)
    cdef bint is_normal = normal is not None and normal.work < NEARLY_AS_GOOD * best.work
    # Most nodes of a KKT matrix are cheap to eliminate, and the graph that they leave is quicker to dissect.
    kept, rest, graph = without_short_subtrees(K, normal if is_normal else best, CHEAP_COLUMN)
    best = cheaper(best, normal) if is_normal else best
    if repays_dissection(best.work, K, len(rest)):
        best = cheaper(best, Analysis(K, np.concatenate([kept, rest[dissect(graph, 1, checkpoint)]])))
    # A second try gains a third as much. On normal equations METIS's luck varies by a factor of two.
    # In other KKT matrices, a short column may be the best separator of its neighbours.
    if is_normal and repays_dissection(best.work / 3, K, len(rest)):
        best = cheaper(best, Analysis(K, np.concatenate([kept, rest[dissect(graph, 2, checkpoint)]])))
    elif not is_normal and 0 < variables < K.rows < 20 * len(kept):
        if repays_dissection(best.work / 3, K, K.rows):
            best = cheaper(best, Analysis(K, dissect(pattern_of(K), 1, checkpoint)))
    return best


cdef inline Analysis cheaper(Analysis first, Analysis second):
    return second if second.work < first.work else first


cdef inline bint repays_dissection(double work, Matrix K, double nodes) except -1:
    return work > <double>DISSECTION_INTENSITY * (K.stored + 12 * nodes)


cdef Analysis greedy_order(Matrix K, object checkpoint):
    """Minimum degree. Long rows are slow to order, so if they hold much of K, first try them last."""
    cdef Py_ssize_t i, long = 20 + 2 * K.stored // max(K.rows, 1), dense = 16 + <int>(10 * sqrt(K.rows))
    cdef double in_long_rows = 0, rescans = 0
    for i in range(K.rows):
        if long < K.row(i).size <= dense:
            in_long_rows += K.row(i).size
            rescans += <double>K.row(i).size * K.row(i).size
    if 4 * in_long_rows <= K.stored or rescans <= 30.0 * K.stored:
        return Analysis(K, minimum_degree(K, dense, checkpoint))
    cdef Analysis first = Analysis(K, minimum_degree(K, long, checkpoint))
    # What a better order could save a solve, against the time to find it.
    if first.work + 40 * (first.entries - (K.stored + K.rows) / 2) <= 100 * in_long_rows:
        return first
    return cheaper(first, Analysis(K, minimum_degree(K, dense, checkpoint)))


cdef Analysis variables_first(Matrix K, Py_ssize_t variables, object checkpoint):
    """The order of the normal equations, if many `variables` are in a few rows and nothing else. Or None."""
    cdef Py_ssize_t j
    cdef Row row
    is_first = np.zeros(K.rows, dtype=bool)
    cdef unsigned char* first = flags(is_first, K.rows)
    for j in range(variables):
        row = K.row(j)
        if row.size and row.index[0] == j:
            row = Row(row.size - 1, row.index + 1, NULL)
        first[j] = row.size < CHEAP_COLUMN and (row.size == 0 or row.index[0] >= variables)
    kept, rest = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    if 4 * len(kept) < K.rows:
        return None
    cdef Analysis plan = greedy_order(from_scipy(graph_left(K, kept, kept, rest)), checkpoint)
    return Analysis(K, np.concatenate([kept, rest[plan.order]], dtype=np.int32))


cdef Analysis from_both_ends(Matrix K, Analysis plan):
    """If the tree is mostly one path, as a band's is, eliminate its upper half from the top down.

    The processor can then work on two pivots at once. Each row of L covers an interval of the path, so no
    fill is added if the rows leave in the order in which their intervals begin.
    """
    cdef int k, j, n = <int>K.rows, root = 0, rival = 0
    cdef const int* order = ints(plan.order, n)
    cdef const int* parent = ints(plan.parents, n)
    cdef Workspace memory = Workspace.__new__(Workspace)
    cdef int* height = memory.ints(n)
    for k in range(n):
        if parent[k] != NONE:
            height[parent[k]] = max(height[parent[k]], height[k] + 1)
        root = k if height[k] > height[root] else root
    cdef int top = height[root], wanted = top
    if 8 * top < n:
        return plan
    cdef int* joins = memory.ints(n)  # the height at which each node's ancestors meet the path
    cdef int* rank = memory.ints(n)
    for k in range(root, -1, -1):
        if k == root or (height[k] == wanted and parent[k] != NONE and rank[parent[k]]):
            joins[k], rank[k], wanted = wanted, 1, wanted - 1
        elif parent[k] != NONE:
            joins[k] = joins[parent[k]]
    for k in range(n):
        rival = max(rival, 0 if rank[k] else height[k])
    if 4 * rival > top:
        return plan
    cdef int* position = memory.ints(n)
    cdef int* start = memory.ints(top + 4)
    cdef Py_ssize_t p
    cdef Row row
    invert(n, order, position)
    for k in range(n):
        if rank[k] and 2 * height[k] > top:
            row, j = K.row(order[k]), height[k]
            for p in range(row.size):
                j = min(j, joins[position[row.index[p]]])
            rank[k] = 2 + top - j
        start[rank[k] + 1] += 1
    for k in range(top + 2):
        start[k + 1] += start[k]
    pivots = new_ints(n)
    cdef int* pivot = ints(pivots, n)
    for k in range(n):
        pivot[start[rank[k]]] = order[k]
        start[rank[k]] += 1
    return Analysis(K, pivots)


cdef object pattern_of(Matrix K):
    from scipy.sparse import csr_array

    return csr_array((np.ones(K.stored, dtype=bool), K.indices, K.indptr), shape=K.shape)


cdef tuple without_short_subtrees(Matrix K, Analysis plan, int short):
    """The pivots of the subtrees with only `short` columns, the other nodes, and the graph left on those."""
    cdef int k, n = <int>K.rows
    cdef const int* parent = ints(plan.parents, n)
    longest, roots = plan.counts.copy(), np.arange(n, dtype=np.int32)
    cdef int* longest_below = ints(longest, n)
    cdef int* root = ints(roots, n)
    for k in range(n):
        if parent[k] != NONE:
            longest_below[parent[k]] = max(longest_below[parent[k]], longest_below[k])
    for k in range(n - 1, -1, -1):
        if parent[k] != NONE and longest_below[parent[k]] <= short:
            root[k] = root[parent[k]]
    is_kept = longest <= short
    kept, rest = plan.order[is_kept], np.sort(plan.order[~is_kept])
    return kept, rest, graph_left(K, kept, roots[is_kept], rest)


cdef object graph_left(Matrix K, object eliminated, object roots, object rest):
    """The graph on the `rest`. The nodes that share a root have joined their neighbours in a clique."""
    from scipy.sparse import csr_array

    rows = pattern_of(K)[rest]
    cliques = rows @ csr_array((np.ones(len(roots), dtype=bool), (eliminated, roots)), shape=K.shape)
    return rows[:, rest] + cliques @ cliques.T


cdef object dissect(object graph, int seed, object checkpoint):
    """METIS's nested dissection (Karypis and Kumar, 1998), which cannot be interrupted."""
    import pymetis

    if checkpoint is not None:
        checkpoint()
    if not graph.shape[0]:
        return new_ints(0)
    entries = graph.tocoo()
    edges = entries.row != entries.col
    starts = np.searchsorted(entries.row[edges], np.arange(graph.shape[0] + 1))
    adjacency = pymetis.CSRAdjacency(starts, entries.col[edges].astype(np.int64))
    # pfactor orders nodes of 20 times the mean degree last, since no separator can avoid them. ufactor lets a
    # part be 40% over its share: the graphs of linear programs seldom have a small separator in the middle.
    options = pymetis.Options(pfactor=200, ufactor=400, seed=seed)
    order, _ = pymetis.nested_dissection(adjacency, options=options)
    return np.asarray(order, dtype=np.int32)
