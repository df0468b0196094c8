"""Forward and backward substitution with a supernodal factor.

A large factor is cut into *parts*, subtrees or chains of its tree, which threads solve side by side. Going
forward, a part adds up what it owes to later rows by itself, and their owners collect that in a fixed order.
So a part looks like a panel: its columns, the rows `below` them, and a `value` for each of those.
"""


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<int*>a)[0] - (<int*>b)[0]


cdef int substitution_task(void* substitution, Worker* worker, int number) except -1 nogil:
    """All parts go forward, and then backward in the opposite order."""
    cdef int parts = (<Substitution>substitution).schedule.count
    if number < parts:
        (<Substitution>substitution).solve_part_forward(worker, number)
    else:
        (<Substitution>substitution).solve_part_backward(worker, 2 * parts - 1 - number)
    return 0


cdef inline bint is_long_run(const Panel* panel) noexcept nogil:
    """Whether the panel is one column, whose rows can be read without their indices."""
    return panel.width == 1 and is_run(Row(panel.height - 1, panel.below, NULL))


cdef inline inlined_void solve_panel_backward(
    const Panel* panel, const double* inverse, double* y, double* gathered
) noexcept nogil:
    cdef double* own = y + panel.first
    cdef int i, width = panel.width, height = panel.height
    if is_long_run(panel):
        own[0] = own[0] * inverse[0] - dot(height - 1, panel.value + 1, y + panel.below[0])
    elif width <= 4:
        backward_thin(width, height, panel.value, panel.below, inverse, own, y)
    else:
        for i in range(width):
            gathered[i] = own[i] * inverse[i]
        for i in range(width, height):
            gathered[i] = y[panel.below[i - width]]
        solve_upper(width, height, panel.value, gathered)
        memcpy(own, gathered, width * sizeof(double))


@cython.final
cdef class Substitution:
    """It borrows the arrays of the factor that holds it."""

    cdef Workspace memory
    cdef Py_ssize_t size
    cdef const Panel* panel
    cdef int panels
    cdef const double* inverse_pivot
    cdef double* y  # the right-hand side, and then the solution
    cdef Crew crew
    cdef double useful_threads
    cdef Schedule schedule  # empty if the factor is not cut
    cdef Panel* part
    cdef int* part_of  # each column
    cdef Updates updates

    cdef int plan(self, Simplicial factor, int panels, const Panel* panel, const int* parent) except -1:
        self.memory, self.size, self.panels, self.panel = factor.memory, factor.size, panels, panel
        self.inverse_pivot, self.y = factor.inverse_pivot, factor.permuted
        cdef Workspace scratch = Workspace.__new__(Workspace)
        cdef double* cost = <double*>scratch.reserve(panels, sizeof(double))
        cdef double total = 0
        cdef int s, tallest = 0
        for s in range(panels):
            cost[s] = 20 + panel[s].height + panel[s].width * (panel[s].height + 10.0)
            total, tallest = total + cost[s], max(tallest, panel[s].height)
        if total > 2 * THREAD_COST:
            self.cut(parent, cost, total, scratch)
        self.crew.scratch_bytes = sizeof(double) * (tallest + (self.size if self.schedule.count else 0))
        return muster(&self.crew, 1, 1, None, self.memory)

    cdef int cut(self, const int* parent, const double* cost, double total, Workspace scratch) except -1:
        """Make the parts, if threads could gain by them."""
        cdef int* task_of = <int*>scratch.reserve(self.panels, sizeof(int))
        cdef double longest = 0, share = max(total / 24, LEAST_TASK)
        cdef Schedule schedule = group_panels(self.panels, parent, cost, share, total, task_of, self.memory)
        cdef double* finish = scratch.doubles(schedule.count)
        cdef int s, t
        for t in range(schedule.count):
            for s in range(schedule.task[t].begin, schedule.task[t].end):
                finish[t] += cost[s]
            for s in range(schedule.task[t].begin, schedule.task[t].end):
                if parent[s] >= schedule.task[t].end:
                    finish[task_of[parent[s]]] = max(finish[task_of[parent[s]]], finish[t] + HANDOVER_COST)
            longest = max(longest, finish[t])
        self.useful_threads = useful_threads(total, longest)
        if self.useful_threads < 2:
            return 0
        self.schedule, self.part = schedule, <Panel*>self.memory.reserve(schedule.count, sizeof(Panel))
        self.part_of = <int*>self.memory.reserve(self.size, sizeof(int))
        cdef int* seen_by = scratch.ints(self.size, NONE)
        cdef int* rows = <int*>scratch.reserve(self.size, sizeof(int))
        for t in range(schedule.count):
            self.make_part(t, parent, seen_by, rows)
        cdef Root no_root = Root(schedule.count, 0, 0, NULL)
        self.updates = list_updates(schedule.count, self.part, self.part_of, no_root, self.memory)
        return 0

    cdef int make_part(self, int t, const int* parent, int* seen_by, int* rows) except -1:
        cdef Span span = self.schedule.task[t]
        cdef int s, i, count = 0, first = self.panel[span.begin].first
        cdef int end = self.panel[span.end - 1].first + self.panel[span.end - 1].width
        cdef const Panel* panel
        for i in range(first, end):
            self.part_of[i] = t
        for s in range(span.begin, span.end):
            panel = &self.panel[s]
            for i in range(panel.height - panel.width if parent[s] >= span.end else 0):
                if seen_by[panel.below[i]] != t:
                    seen_by[panel.below[i]], rows[count] = t, panel.below[i]
                    count += 1
        qsort(rows, count, sizeof(int), ascending)
        cdef int* below = <int*>memcpy(self.memory.reserve(count, sizeof(int)), rows, count * sizeof(int))
        cdef int width = end - first
        self.part[t] = Panel(first, width, width + count, width, t, below, self.memory.doubles(count))
        return 0

    cdef int equip(self, int threads) except -1 nogil:
        return muster(&self.crew, threads, self.useful_threads, None, self.memory)

    cdef void solve(self) noexcept nogil:
        if self.schedule.count:
            run_tasks(&self.crew, substitution_task, <void*>self, 2 * self.schedule.count)
        else:
            self.forward(Span(0, self.panels), self.y, <double*>self.crew.scratch)
            self.backward(Span(0, self.panels), self.y, <double*>self.crew.scratch)

    cdef void solve_part_forward(self, Worker* worker, int t) noexcept nogil:
        cdef const Panel* part = &self.part[t]
        cdef const Panel* source
        cdef double* y = <double*>worker.scratch
        cdef Py_ssize_t i, u
        cdef Update update
        memcpy(y + part.first, self.y + part.first, part.width * sizeof(double))
        for u in range(self.updates.start[t], self.updates.start[t + 1]):
            update = self.updates.update[u]
            source = &self.part[update.source]
            wait_for(worker, update.source)
            for i in range(update.start, update.start + update.width):
                y[source.below[i]] += source.value[i]
        for i in range(part.height - part.width):
            y[part.below[i]] = 0
        self.forward(self.schedule.task[t], y, y + self.size)
        for i in range(part.height - part.width):
            part.value[i] = y[part.below[i]]
        memcpy(self.y + part.first, y + part.first, part.width * sizeof(double))

    cdef void solve_part_backward(self, Worker* worker, int t) noexcept nogil:
        cdef const Panel* part = &self.part[t]
        cdef Py_ssize_t i
        wait_for(worker, t)
        for i in range(part.height - part.width):
            wait_for(worker, 2 * self.schedule.count - 1 - self.part_of[part.below[i]])
        self.backward(self.schedule.task[t], self.y, <double*>worker.scratch + self.size)

    cdef simd_void forward(self, Span span, double* y, double* gathered) noexcept nogil:
        cdef const Panel* panel
        cdef double* own
        cdef int s, i, width, height
        for s in range(span.begin, span.end):
            panel = &self.panel[s]
            own, width, height = y + panel.first, panel.width, panel.height
            if is_long_run(panel):
                add_multiple(height - 1, -own[0], panel.value + 1, y + panel.below[0])
            elif width <= 4:
                forward_thin(width, height, panel.value, panel.below, own, y)
            else:
                memcpy(gathered, own, width * sizeof(double))
                memset(gathered + width, 0, (height - width) * sizeof(double))
                solve_lower(width, height, panel.value, gathered)
                memcpy(own, gathered, width * sizeof(double))
                for i in range(width, height):
                    y[panel.below[i - width]] += gathered[i]

    cdef simd_void backward(self, Span span, double* y, double* gathered) noexcept nogil:
        """Twins need nothing of each other, so they are read in the order in which memory is fastest."""
        cdef int s, begin, end = span.end
        while end > span.begin:
            begin = end - 1
            while self.panel[begin].depth == 0 and begin > span.begin:
                begin -= 1
            for s in range(begin, end):
                solve_panel_backward(&self.panel[s], self.inverse_pivot + self.panel[s].first, y, gathered)
            end = begin
