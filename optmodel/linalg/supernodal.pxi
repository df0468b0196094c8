"""Sparse LDL' by dense panels, left-looking (Ng and Peyton, 1993): the fastest way for heavy factors.

A supernode is a run of columns with one pattern, stored as a column-major panel: its square block on the
diagonal, then the rows below. Threads take whole subtrees, and then the panels above them one by one. Such a
panel gathers the updates that are ready while its last sources are still being computed (Demmel, Gilbert and
Li, 1999).

A dense block of the matrix, such as a table of scenarios, gives many narrow panels that each fill much of one
target. Neighbours with one pattern are *twins*, which lie side by side and are subtracted as one product.
Others are *batched*: copied side by side for that.
"""

cdef enum:
    NARROW = 8  # columns that are factored by plain loops
    LEAST_BATCH = 8  # columns


cdef struct PanelScratch:
    double* pack
    double* magnitude  # of the terms in each pivot of the panel so far
    double* batch
    double* batch_pivot
    int* local_row  # where each row stands in the panel
    int* targets
    int batched  # columns


cdef inline void number_rows(const Panel* panel, int height, int* local_row) noexcept nogil:
    cdef Py_ssize_t i, first = panel.first, width = panel.width
    for i in range(width):
        local_row[first + i] = <int>i
    for i in range(width, height):
        local_row[panel.below[i - width]] = <int>i


cdef inline void wait_for_twins(Worker* worker, const Panel* leader, int own_task) noexcept nogil:
    cdef const Panel* twin = leader
    cdef int task = own_task
    while twin == leader or twin.depth == 0:  # the target comes later, and is no twin
        if twin.task != task and twin.task != own_task:
            task = twin.task
            wait_for(worker, task)
        twin += 1


cdef inline bint are_twins(const Panel* a, const Panel* b) noexcept nogil:
    return a.width == b.width and a.height == b.height and not memcmp(
        a.below, b.below, (a.height - a.width) * sizeof(int)
    )


cdef int factor_task(void* factor, Worker* worker, int number) except -1 nogil:
    return (<Supernodal>factor).factor_panels(worker, (<Supernodal>factor).schedule.task[number])


@cython.final
cdef class Supernodal(Simplicial):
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

    cdef int decompose(self, const double* shift) except -1 nogil:
        cdef Worker alone
        cdef Py_ssize_t k
        muster(&self.crew, self.threads, self.useful_threads, self.checkpoint, self.memory)
        self.substitution.equip(self.threads)
        self.eliminate(shift)
        if self.crew.size > 1:
            run_tasks(&self.crew, factor_task, <void*>self, self.schedule.count)
        else:
            alone = Worker(self.crew.scratch, NULL, self.crew.checkpoint, 0)
            self.factor_panels(&alone, Span(0, self.root.first))
            if self.root.partials:
                self.factor_panels(&alone, Span(self.panels, self.panels + self.root.partials))
                self.factor_panels(&alone, Span(self.root.first, self.panels))
        cdef unsigned char* first = <unsigned char*>memchr(self.is_repaired, 1, self.size)
        if first and not self.repaired:
            self.first_repaired = first - self.is_repaired
        for k in range(self.size if first else 0):
            self.repaired += self.is_repaired[k]
        return 0

    cdef int factor_panels(self, Worker* worker, Span span) except -1 nogil:
        cdef PanelScratch scratch
        cdef int s
        scratch.pack, scratch.batched = <double*>worker.scratch, 0
        scratch.magnitude = scratch.pack + self.pack_size()
        scratch.batch_pivot, scratch.batch = scratch.magnitude + WIDEST, scratch.magnitude + 2 * WIDEST
        scratch.local_row = <int*>(scratch.batch + <Py_ssize_t>self.tallest_batch * WIDEST)
        scratch.targets = scratch.local_row + self.size
        for s in range(span.begin, span.end):
            if s < self.panels:
                self.factor_panel(s, worker, &scratch)
            else:
                self.add_up_partial(s, worker, scratch)
            if must_stop(worker, self.cost[s]):
                break
        return 0

    cdef simd_void factor_panel(self, int s, Worker* worker, PanelScratch* scratch) noexcept nogil:
        cdef const Panel* panel = &self.panel[s]
        cdef int k
        self.assemble(panel, scratch.magnitude)
        for k in range(self.panels, self.panels + self.root.partials * (s >= self.root.first)):
            wait_for(worker, self.panel[k].task)
            add_partial(&self.panel[k], panel, scratch.magnitude)
        self.subtract_updates(s, worker, scratch)
        self.factor_columns(panel, scratch)

    cdef void add_up_partial(self, int s, Worker* worker, PanelScratch scratch) noexcept nogil:
        cdef const Panel* partial = &self.panel[s]
        scratch.magnitude = magnitudes_of(partial)
        memset(partial.value, 0, partial.width * (partial.width + 1) * sizeof(double))
        self.subtract_updates(s, worker, &scratch)

    cdef simd_void subtract_updates(self, int s, Worker* worker, PanelScratch* scratch) noexcept nogil:
        cdef const Panel* panel = &self.panel[s]
        cdef const Update* update = self.updates.update + self.updates.start[s]
        cdef const Update* end = self.updates.update + self.updates.start[s + 1]
        cdef const Panel* source
        cdef bint numbered = False  # the rows below the square block, which many updates do not reach
        if update < end:
            number_rows(panel, panel.width, scratch.local_row)
        while update < end:
            source = &self.panel[update.source]
            if update + 6 < end:
                prefetch(&self.panel[update[6].source])
                prefetch(self.panel[update[3].source].below + update[3].start)
                prefetch(self.panel[update[3].source].value + update[3].start)
            if worker.job != NULL:
                wait_for_twins(worker, source, panel.task)
            if not numbered and source.width + update.start + update.width < source.height:
                number_rows(panel, panel.height, scratch.local_row)
                numbered = True
            if update.batched:
                self.add_to_batch(source, update.start, panel, scratch)
            else:
                self.subtract(source, update, panel, scratch)
            update += 1
        if scratch.batched:
            self.subtract_batch(panel, scratch)

    cdef inline inlined_void assemble(self, const Panel* panel, double* magnitude) noexcept nogil:
        """Overwrite the panel with its columns of the Schur complement."""
        cdef double* value = panel.value
        cdef const int* place = self.place
        cdef Py_ssize_t j, p, first = panel.first, width = panel.width, height = panel.height
        cdef const double* entry = self.given if first + width <= self.first_updated else self.value
        cdef Py_ssize_t begin = self.start[first], end = self.start[first + width]
        if end - begin + 1 < width * height:
            memset(value, 0, width * height * sizeof(double))
        for p in range(begin, end):
            value[place[p]] = entry[p]
        for j in range(width):
            value[j * height + j] = self.pivots[first + j].value
            magnitude[j] = self.pivots[first + j].magnitude

    cdef inline inlined_void subtract(
        self, const Panel* source, const Update* update, const Panel* target, PanelScratch* scratch
    ) noexcept nogil:
        """Subtract from the target the part of the source's L·D·L' that falls in its columns."""
        cdef const int* rows = source.below + update.start
        cdef const double* L = source.value + source.width + update.start
        cdef int i, height = source.height - source.width - update.start
        for i in range(height):
            scratch.targets[i] = scratch.local_row[rows[i]]
        if source.depth == 1 or (source.depth <= 4 and (update.width < 3 or height < 12)):
            subtract_thin(
                height, update.width, source.depth, L, source.height, self.pivot + source.first,
                scratch.targets, target.value, target.height, scratch.magnitude,
            )
        else:
            subtract_product(
                height, update.width, source.depth, L, source.height, self.pivot + source.first,
                scratch.targets, target.value, target.height, scratch.magnitude, scratch.pack,
            )

    cdef inline inlined_void add_to_batch(
        self, const Panel* source, int start, const Panel* target, PanelScratch* scratch
    ) noexcept nogil:
        cdef const int* rows = source.below + start
        cdef const double* L = source.value + source.width + start
        cdef int i, j, height = source.height - source.width - start
        cdef double* column
        if scratch.batched + source.depth > WIDEST:
            self.subtract_batch(target, scratch)
        for j in range(source.depth):
            column = scratch.batch + <Py_ssize_t>scratch.batched * target.height
            if height < target.height:
                memset(column, 0, target.height * sizeof(double))
            if scratch.local_row[rows[height - 1]] - scratch.local_row[rows[0]] == height - 1:
                memcpy(column + scratch.local_row[rows[0]], L, height * sizeof(double))
            else:
                for i in range(height):
                    column[scratch.local_row[rows[i]]] = L[i]
            scratch.batch_pivot[scratch.batched] = self.pivot[source.first + j]
            scratch.batched += 1
            L += source.height

    cdef void subtract_batch(self, const Panel* target, PanelScratch* scratch) noexcept nogil:
        subtract_product(
            target.height, target.width, scratch.batched, scratch.batch, target.height, scratch.batch_pivot,
            NULL, target.value, target.height, scratch.magnitude, scratch.pack,
        )
        scratch.batched = 0

    cdef inline inlined_void factor_columns(self, const Panel* panel, PanelScratch* scratch) noexcept nogil:
        """Factor a panel that has all of its updates: the square block, and then the rows below."""
        cdef int begin = 0, end, width = panel.width, height = panel.height
        cdef int rows = height if width <= 2 or (width <= NARROW and height <= 16) else width
        cdef const double* pivot = self.pivot + panel.first
        cdef const double* inverse = self.inverse_pivot + panel.first
        while begin < width:
            end = min(begin + NARROW, width)
            if begin:
                subtract_product(
                    rows - begin, end - begin, begin, panel.value + begin, height, pivot, NULL,
                    panel.value + begin * (height + 1), height, scratch.magnitude + begin, scratch.pack,
                )
            self.factor_narrow(panel, begin, end, rows, scratch.magnitude)
            begin = end
        if rows < height:
            divide_rows(height, width, panel.value, height, pivot, inverse, scratch.pack)

    cdef inline inlined_void factor_narrow(
        self, const Panel* panel, int begin, int end, int rows, const double* magnitudes
    ) noexcept nogil:
        """Factor the first `rows` of columns `begin` to `end`, which lack only each other's updates."""
        cdef Py_ssize_t i, j, k, height = panel.height
        cdef double* column
        cdef const double* earlier
        cdef double scaled, inverse, magnitude
        for j in range(begin, end):
            column, magnitude = panel.value + j * height, magnitudes[j]
            for k in range(begin, j):
                earlier = panel.value + k * height + j
                scaled = earlier[0] * self.pivot[panel.first + k]
                magnitude += fabs(scaled * earlier[0])
                add_multiple(rows - j, -scaled, earlier, column + j)
            k = panel.first + j
            column[j] += self.sign[k] * self.relative_shift * magnitude
            self.is_repaired[k] = is_lost(self.sign[k], column[j], magnitude)
            self.pivot[k] = stand_in(self.sign[k], column[j], magnitude) if self.is_repaired[k] else column[j]
            self.inverse_pivot[k] = inverse = 1 / self.pivot[k]
            column[j] = 1
            for i in range(j + 1, rows):
                column[i] *= inverse

    cdef void substitute(self, double* x) noexcept nogil:
        self.forward(x)
        self.substitution.solve()
        self.backward()
