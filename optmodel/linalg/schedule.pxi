"""Who updates whom in a supernodal factor, and how its panels are grouped into tasks for threads.

A schedule depends on the pattern alone. Each sum has one owner, who adds its terms in one order, so the
number of threads changes no bit.
"""

cdef double HANDOVER_COST = 3e4  # of waking a thread
cdef double LEAST_TASK = 75e3
cdef double SCATTER_COST = 0.8  # of finding an entry of the target
cdef double UPDATE_COST = 40


cdef struct Panel:  # consecutive columns with one pattern
    int first, width, height
    int depth  # the columns in its updates: its own and those of the twins after it, which have 0
    int task
    const int* below  # the ascending rows under the square block
    double* value


cdef struct Update:  # the rows of a source panel that fall in the columns of its target
    int source
    int start, width  # in the source's `below`
    bint batched


cdef struct Updates:  # for each target, its updates by ascending source
    Py_ssize_t* start
    Update* update


cdef struct Span:  # of panels
    int begin, end


cdef struct Schedule:  # each task needs only earlier ones
    int count
    Span* task


cdef inline double trapezoid(double width, double height) noexcept nogil:
    return width * (height - 0.5 * (width - 1))


cdef inline double product_cost(double width, double height, int depth) noexcept nogil:
    return trapezoid(width, height) * (SCATTER_COST + DENSE_COST * depth) + UPDATE_COST


cdef inline int rows_within(const Panel* source, int start, const Panel* target) noexcept nogil:
    cdef int i = start + 1, rest = source.height - source.width, end = target.first + target.width
    while i < rest and source.below[i] < end:
        i += 1
    return i - start


cdef inline int target_of(int source, int owner, int panels, const Root* root) noexcept nogil:
    return panels + root.partial_of[source] if source < root.first <= owner else owner


cdef Updates list_updates(
    int panels, const Panel* panel, const int* owner, Root root, Workspace memory
) except *:
    """`owner` gives the panel of each column. The partial sums of the `root` follow the panels."""
    cdef int count = panels + root.partials
    cdef Py_ssize_t* start = memory.offsets(count + 2)
    cdef int s, i, target, width
    for s in range(count):
        i = 0
        while panel[s].depth and i < panel[s].height - panel[s].width:
            target = target_of(s, owner[panel[s].below[i]], panels, &root)
            start[target + 2] += 1
            i += rows_within(&panel[s], i, &panel[target])
    for s in range(count):
        start[s + 2] += start[s + 1]
    cdef Update* update = <Update*>memory.reserve(start[count + 1], sizeof(Update))
    for s in range(count):
        i = 0
        while panel[s].depth and i < panel[s].height - panel[s].width:
            target = target_of(s, owner[panel[s].below[i]], panels, &root)
            width = rows_within(&panel[s], i, &panel[target])
            update[start[target + 1]] = Update(s, i, width, False)
            start[target + 1] += 1
            i += width
    return Updates(start, update)


cdef Schedule group_panels(
    int count, const int* parent, const double* cost, double subtree_cost, double chain_cost, int* task_of,
    Workspace memory,
) except *:
    """Group panels, which are in postorder, and set the task of each.

    Subtrees below `subtree_cost` need no other task, and are joined up to that cost. The panels above them
    are joined along chains of the tree, up to `chain_cost`. Tasks are ordered by their height in the tree.
    """
    cdef Workspace scratch = Workspace.__new__(Workspace)
    cdef double* subtree = scratch.doubles(count)
    cdef int* costly_children = scratch.ints(count)
    cdef int* begin = scratch.ints(count + 1)
    cdef int s, t, tasks = 0
    cdef double so_far = 0
    cdef bint joins
    for s in range(count):
        subtree[s] += cost[s]
        if parent[s] != NONE:
            subtree[parent[s]] += subtree[s]
            costly_children[parent[s]] += subtree[s] > subtree_cost
    for s in range(count):
        if s == 0 or (subtree[s] > subtree_cost) != (subtree[s - 1] > subtree_cost):
            joins = False
        elif subtree[s] > subtree_cost:
            joins = parent[s - 1] == s and costly_children[s] == 1 and so_far + cost[s] <= chain_cost
        else:
            t = parent[s - 1]
            joins = so_far < subtree_cost or (t != NONE and subtree[t] <= subtree_cost)
        if not joins:
            begin[tasks], so_far = s, 0
            tasks += 1
        so_far += cost[s]
        task_of[s] = tasks - 1
    begin[tasks] = count
    heights = np.zeros(tasks, dtype=np.int32)
    cdef int* height = ints(heights, tasks)
    for s in range(count):
        if parent[s] != NONE and task_of[parent[s]] != task_of[s]:
            height[task_of[parent[s]]] = max(height[task_of[parent[s]]], height[task_of[s]] + 1)
    ranking = np.argsort(heights, kind="stable")
    cdef const Py_ssize_t* ranked = offsets(ranking, tasks)
    cdef Span* task = <Span*>memory.reserve(tasks, sizeof(Span))
    for t in range(tasks):
        task[t] = Span(begin[ranked[t]], begin[ranked[t] + 1])
        for s in range(task[t].begin, task[t].end):
            task_of[s] = t
    return Schedule(tasks, task)


cdef inline double useful_threads(double cost, double critical_path) noexcept nogil:
    """None but the caller, unless the longest chain of waits leaves a clear gain."""
    return 1 if cost < 1.25 * critical_path else min(cost / critical_path + 1, cost / THREAD_COST)
