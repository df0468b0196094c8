"""What a supernodal factor decides from the pattern alone: its panels, their updates, and its tasks.

A supernode is a run of columns with one pattern, stored as a column-major panel: its square block on the
diagonal, then the rows below.

A dense block of the matrix, such as a table of scenarios, gives many narrow panels that each fill much of one
target. Neighbours with one pattern are *twins*, which lie side by side and are subtracted as one product.
Others are *batched*: copied side by side for that.
"""

cdef enum:
    NARROW = 8  # columns that are factored by plain loops
    LEAST_BATCH = 8  # columns


cdef inline void number_rows(const Panel* panel, int height, int* local_row) noexcept nogil:
    cdef Py_ssize_t i, first = panel.first, width = panel.width
    for i in range(width):
        local_row[first + i] = <int>i
    for i in range(width, height):
        local_row[panel.below[i - width]] = <int>i


cdef inline bint are_twins(const Panel* a, const Panel* b) noexcept nogil:
    return a.width == b.width and a.height == b.height and not memcmp(
        a.below, b.below, (a.height - a.width) * sizeof(int)
    )


cdef class PanelPlan(Simplicial):
    """The panels hold the columns after the short ones. The rows in `place` become places in the panels."""

    cdef Panel* panel
    cdef int panels, deepest, tallest, tallest_batch
    cdef Root root  # whose partial sums follow the panels
    cdef Updates updates
    cdef Schedule schedule
    cdef double useful_threads
    cdef Crew crew
    cdef Substitution substitution
    cdef double* cost  # of each panel, with its updates
    cdef double* pivot
    cdef unsigned char* is_repaired

    def __init__(self, Matrix K, Analysis analysis, Py_ssize_t positive):
        self.lay_out(K, analysis, positive)
        cdef Py_ssize_t n = self.size
        cdef Workspace scratch = Workspace.__new__(Workspace)
        cdef int* owner = <int*>scratch.reserve(n, sizeof(int))
        cdef Py_ssize_t stored = self.lay_out_panels(owner)
        self.place_entries(<int*>scratch.reserve(n, sizeof(int)))
        self.root = find_root(self.panels, self.panel, scratch)
        self.lay_out_partials()
        self.updates = list_updates(self.panels, self.panel, owner, self.root, self.memory)
        self.pivot = <double*>self.memory.reserve(n, sizeof(double))
        self.is_repaired = <unsigned char*>self.memory.take(n, 1)
        self.cost = <double*>self.memory.reserve(self.panels + self.root.partials, sizeof(double))
        cdef int* parent = <int*>scratch.reserve(self.panels, sizeof(int))
        cdef int s
        cdef double cost = 0
        for s in range(self.panels):
            parent[s] = owner[self.panel[s].below[0]] if self.panel[s].height > self.panel[s].width else NONE
        for s in range(self.panels + self.root.partials):
            cost += self.plan_panel(s)
        self.substitution = Substitution.__new__(Substitution)
        self.substitution.plan(self, self.panels, self.panel, parent)
        if cost > 2 * THREAD_COST:
            self.plan_tasks(parent, cost, scratch)
        self.crew.scratch_bytes = (
            sizeof(double) * (self.pack_size() + 2 * WIDEST + <Py_ssize_t>self.tallest_batch * WIDEST)
            + sizeof(int) * (n + self.tallest)
        )
        muster(&self.crew, 1, 1, None, self.memory)
        self.factor_cost += analysis.work / 16 + 16 * stored + 32 * (n - self.short_count)
        self.solve_cost += stored + 12 * (n - self.short_count)

    cdef inline Py_ssize_t pack_size(self) noexcept nogil:
        cdef int depth = WIDEST if self.tallest_batch else self.deepest
        return pack_size(depth) + self.root.width * depth

    cdef Py_ssize_t lay_out_panels(self, int* owner) except -1:
        """Set the panel of each column in `owner`, and count the entries."""
        self.panels = len(self.analysis.firsts) - 1 - self.short_count
        cdef const int* first = ints(self.analysis.firsts, 0) + self.short_count
        cdef const Py_ssize_t* below_start = self.below_start + self.short_count
        cdef Py_ssize_t s, j, stored = 0
        cdef Panel* panel
        cdef Panel* leader = NULL
        self.panel = <Panel*>self.memory.reserve(self.panels + MOST_PARTIALS, sizeof(Panel))
        for s in range(self.panels):
            panel = &self.panel[s]
            panel.first, panel.width, panel.task = first[s], first[s + 1] - first[s], 0
            panel.height = panel.width + <int>(below_start[s + 1] - below_start[s])
            panel.below = self.below + below_start[s]
            stored += <Py_ssize_t>panel.width * panel.height
            if s and are_twins(leader, panel) and leader.depth + panel.width <= WIDEST:
                leader.depth, panel.depth = leader.depth + panel.width, 0
            else:
                leader, panel.depth = panel, panel.width
            self.deepest, self.tallest = max(self.deepest, leader.depth), max(self.tallest, panel.height)
            for j in range(first[s], first[s + 1]):
                owner[j] = <int>s
        cdef double* values = <double*>self.memory.reserve(stored, sizeof(double))
        for s in range(self.panels):
            self.panel[s].value = values
            values += <Py_ssize_t>self.panel[s].width * self.panel[s].height
        return stored

    cdef int lay_out_partials(self) except -1:
        cdef int s, width = self.root.width
        cdef double* value
        for s in range(self.panels, self.panels + self.root.partials):
            value = <double*>self.memory.reserve(width * (width + 1), sizeof(double))
            self.panel[s] = Panel(<int>self.size - width, width, width, width, 0, NULL, value)
        return 0

    cdef void place_entries(self, int* local_row) noexcept nogil:
        cdef int* index = self.place
        cdef const Py_ssize_t* start
        cdef Py_ssize_t p
        cdef int s, j, height
        for s in range(self.panels):
            number_rows(&self.panel[s], self.panel[s].height, local_row)
            start, height = self.start + self.panel[s].first, self.panel[s].height
            for j in range(self.panel[s].width):
                for p in range(start[j], start[j + 1]):
                    index[p] = j * height + local_row[index[p]]

    cdef inline double update_cost(self, const Update* update, const Panel* target) noexcept nogil:
        cdef const Panel* source = &self.panel[update.source]
        cdef double height = source.height - source.width - update.start
        cdef double copying = target.height + height
        if update.batched:
            return source.depth * (DENSE_COST * trapezoid(target.width, target.height) + copying)
        return product_cost(update.width, height, source.depth)

    cdef double plan_panel(self, int s) noexcept nogil:
        """Choose the updates to batch, and find the panel's cost."""
        cdef const Panel* panel = &self.panel[s]
        cdef Update* update = self.updates.update
        cdef Py_ssize_t u, columns = 0
        cdef double alone, together, cost = 0, saved = 0
        for u in range(self.updates.start[s], self.updates.start[s + 1]):
            alone = self.update_cost(&update[u], panel)
            cost += alone
            if self.panel[update[u].source].depth <= NARROW <= panel.width:
                update[u].batched = True
                together = self.update_cost(&update[u], panel) + UPDATE_COST / 2
                update[u].batched = together < alone
                columns += update[u].batched * self.panel[update[u].source].depth
                saved += max(alone - together, 0)
        if columns >= LEAST_BATCH:
            self.tallest_batch, cost = max(self.tallest_batch, panel.height), cost - saved
        elif columns:
            for u in range(self.updates.start[s], self.updates.start[s + 1]):
                update[u].batched = False
        cost += trapezoid(panel.width, panel.height) * (2 + DENSE_COST / 2 * panel.width * (s < self.panels))
        self.cost[s] = cost + UPDATE_COST
        return self.cost[s]

    cdef int plan_tasks(self, int* parent, double cost, Workspace scratch) except -1:
        """Make the schedule. Overwrites `parent`."""
        cdef int s, t, body = self.root.first, count = self.panels + self.root.partials
        cdef int* task_of = <int*>scratch.reserve(body, sizeof(int))
        cdef double share = min(max(cost / 48, LEAST_TASK), 4.0 * CHECKPOINT_COST)
        for s in range(body):
            parent[s] = parent[s] if parent[s] < body else NONE
        cdef Schedule grouped = group_panels(body, parent, self.cost, share, LEAST_TASK, task_of, scratch)
        self.schedule.count = grouped.count + count - body
        self.schedule.task = <Span*>self.memory.reserve(self.schedule.count, sizeof(Span))
        memcpy(self.schedule.task, grouped.task, grouped.count * sizeof(Span))
        for t in range(count - body):  # the partial sums, and then the root's panels
            s = self.panels + t if t < self.root.partials else body + t - self.root.partials
            self.schedule.task[grouped.count + t] = Span(s, s + 1)
        for t in range(self.schedule.count):
            for s in range(self.schedule.task[t].begin, self.schedule.task[t].end):
                self.panel[s].task = t
        self.useful_threads = useful_threads(cost, self.critical_path(scratch.doubles(self.schedule.count)))
        return 0

    cdef double critical_path(self, double* finish) noexcept nogil:
        """Play the schedule through with a thread for each task."""
        cdef const Update* update = self.updates.update
        cdef double remaining, longest = 0
        cdef Py_ssize_t u
        cdef int s, t, awaited
        for t in range(self.schedule.count):
            for s in range(self.schedule.task[t].begin, self.schedule.task[t].end):
                remaining = self.cost[s]
                if s == self.root.first < self.panels:
                    finish[t] = longest
                for u in range(self.updates.start[s], self.updates.start[s + 1]):
                    awaited = self.panel[update[u].source].task
                    if awaited != t:
                        finish[t] = max(finish[t], finish[awaited] + HANDOVER_COST)
                        finish[t] += self.update_cost(&update[u], &self.panel[s])
                        remaining -= self.update_cost(&update[u], &self.panel[s])
                finish[t] += remaining
            longest = max(longest, finish[t])
        return longest
