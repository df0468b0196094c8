"""The connected components of a problem, by union-find on its variables."""


cdef inline int find_root(int* parent, int j) noexcept nogil:
    while parent[j] != j:
        parent[j] = parent[parent[j]]
        j = parent[j]
    return j


cdef inline int join_row(int* parent, Row row, int root) noexcept nogil:
    """Join the variables of a row to the set of `root`, if there is one, and return the root of them all."""
    cdef Py_ssize_t k
    cdef int other
    for k in range(row.size):
        if parent[row.index[k]] != root and parent[row.index[k]] != NONE and row.value[k] != 0:
            other = find_root(parent, row.index[k])
            root = other if root == NONE else root
            parent[max(root, other)] = root = min(root, other)
    return root


def components(Program qp not None):
    """For each variable and then each row, the first variable of its component; and each component's entries.

    A variable that its bounds fix ties nothing together, and gets -1. So does a row that has no other.
    """
    cdef Py_ssize_t j, t, n = qp.n, m = qp.A.rows, size = n + m + qp.Aeq.rows
    labels, entries = new_ints(size), np.zeros(n)
    cdef int* parent = ints(labels, size)
    cdef double* weight = doubles(entries, n)
    cdef Row row
    with nogil:
        for j in range(n):
            parent[j] = <int>j if qp.lb_[j] < qp.ub_[j] else NONE
        for t in range(size):
            row = qp.H_.row(t) if t < n else qp.A.row(t - n) if t < n + m else qp.Aeq.row(t - n - m)
            if t >= n:
                parent[t] = join_row(parent, row, NONE)
            elif parent[t] != NONE:
                join_row(parent, row, find_root(parent, <int>t))
        for t in range(size):
            if parent[t] != NONE:
                parent[t] = parent[parent[t]]  # parents come first, so theirs is the root already
                row = qp.H_.row(t) if t < n else qp.A.row(t - n) if t < n + m else qp.Aeq.row(t - n - m)
                weight[parent[t]] += row.size
    return labels, entries
