"""Sparse LDL' by dense panels, left-looking (Ng and Peyton, 1993): the fastest way for heavy factors.

Threads take whole subtrees, and then the panels above them one by one. Such a panel gathers the updates that
are ready while its last sources are still being computed (Demmel, Gilbert and Li, 1999).
"""


cdef struct PanelScratch:
    double* pack
    double* magnitude  # of the terms in each pivot of the panel so far
    double* batch
    double* batch_pivot
    int* local_row  # where each row stands in the panel
    int* targets
    int batched  # columns


cdef inline void wait_for_twins(Worker* worker, const Panel* leader, int own_task) noexcept nogil:
    cdef const Panel* twin = leader
    cdef int task = own_task
    while twin == leader or twin.depth == 0:  # the target comes later, and is no twin
        if twin.task != task and twin.task != own_task:
            task = twin.task
            wait_for(worker, task)
        twin += 1


cdef int factor_task(void* factor, Worker* worker, int number) except -1 nogil:
    return (<Supernodal>factor).factor_panels(worker, (<Supernodal>factor).schedule.task[number])


@cython.final
cdef class Supernodal(PanelPlan):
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
