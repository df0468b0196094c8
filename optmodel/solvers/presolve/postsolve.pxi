"""Undo the steps in reverse, in extended precision.

Without x, y is a Farkas vector, and the objective counts as zero. Without y, x is a ray, and every finite
limit counts as zero.
"""

cdef double AT_BOUND = 1e-12  # of its terms, how far off an active bound a recovered value may come out
cdef double MOST_CORRECTION = tolerances.ACCUMULATED_ROUNDING / 2  # of the terms of a pivot's equation


cdef int undo_steps(Reductions r, double* x, double* y) except -1:
    """Overwrite x and y, given for what is live and fixed and otherwise zero, with the values of all."""
    if not r.step_count:
        return 0
    cdef Postsolve postsolve = Postsolve.__new__(Postsolve)
    postsolve.r, postsolve.stage, postsolve.n, postsolve.x, postsolve.y = r, r.stage, r.n, x, y
    if r.recovers_x and x and y:
        postsolve.typical_x = typical_size(r.n, x)
    postsolve.run()
    return 0


cdef inline double rounded(Sum total) noexcept nogil:
    """The sum, or 0 if it is no more than the rounding of its terms."""
    return total.high + total.low if fabs(total.high + total.low) > RESIDUE / 2 * total.terms else 0


cdef double least_squares_change(Row row, const double* residual, const double* terms) noexcept nogil:
    """The change in an unknown with these coefficients that least leaves of each residual over its terms."""
    cdef double weight, product = 0, square = 0
    cdef Py_ssize_t k
    for k in range(row.size):
        weight = row.value[k] / max(terms[row.index[k]], 1e-100)
        product += weight * residual[row.index[k]] / max(terms[row.index[k]], 1e-100)
        square += weight * weight
    return -product / square if 0 < square < INFINITY else 0


cdef inline void scatter(Row row, double factor, double* into) noexcept nogil:
    sparse_axpy(row.size, factor, row.index, row.value, into)


@cython.final
@cython.no_gc
cdef class Postsolve:
    cdef Reductions r
    cdef Stage stage
    cdef int n
    cdef double typical_x
    cdef double* x
    cdef double* y

    cdef simd_void run(self) noexcept:
        cdef int when
        cdef Step* step
        cdef double* y = self.y
        for when in range(self.r.step_count - 1, -1, -1):
            step = &self.r.steps[when]
            if step.kind == SUBSTITUTE:
                if self.stage.before is not None and when == self.stage.before.last - 1:
                    self.stage = self.stage.before
                self.undo_substitute(step)
                if when == self.stage.first and self.x and y:
                    self.correct_point()
                    self.correct_multipliers()
            elif step.kind == ABSORB:
                self.undo_absorb(when)
            elif not y:
                continue
            elif step.kind == FIX:
                self.undo_fix(step.subject)
            elif step.kind == FORCE:
                self.undo_force(when)
            elif step.kind == MERGE and (step.gave_high if y[step.target] > 0 else step.gave_low):
                y[step.subject], y[step.target] = y[step.target] / step.ratio, 0

    cdef inline double limit(self, double value) noexcept nogil:
        return value if self.y or not isfinite(value) else 0

    cdef inline Sum activity(self, int t, int when) noexcept nogil:
        """The value of constraint t, in the variables that step `when` found."""
        cdef Sum total = Sum(0, 0, 0)
        cdef Py_ssize_t k
        if t < self.n:
            return Sum(self.x[t], 0, fabs(self.x[t]))
        cdef Row row = self.stage.C.row(t - self.n)
        for k in range(row.size):
            if self.r.removed_at[row.index[k]] >= when:
                add(&total, row.value[k], self.x[row.index[k]])
        return total

    cdef inline Sum gradient(self, int j) noexcept nogil:
        """Entry j of the Lagrangian's gradient, without the multiplier of the variable's bounds."""
        cdef Row row = self.r.H.row(j)
        cdef Sum total = Sum(self.stage.f[j], 0, fabs(self.stage.f[j])) if self.x else Sum(0, 0, 0)
        cdef Py_ssize_t k
        for k in range(row.size if self.x and not self.r.linear[j] else 0):
            add(&total, row.value[k], self.x[row.index[k]])
        row = self.stage.columns.row(j)
        for k in range(row.size):
            add(&total, row.value[k], self.y[self.n + row.index[k]])
        return total

    cdef inline double shortfall(self, Sum total, double limit) noexcept nogil:
        if not isfinite(limit):
            return limit
        add(&total, -1, self.limit(limit))
        return -rounded(total)

    cdef inline void place(self, int j, double value, double low, double high, double size) noexcept nogil:
        """Set x[j] within these bounds, and on the one with a multiplier if only rounding keeps it off."""
        cdef double bound = high if self.y and self.y[j] > 0 else low
        value = min(max(value, self.limit(low)), self.limit(high))
        if self.y and self.y[j] != 0:
            if fabs(value - bound) <= AT_BOUND * (size + fabs(value) + self.typical_x):
                value = bound
        self.x[j] = value + 0.0

    cdef inline void undo_fix(self, int j) noexcept nogil:
        """Give the variable the multiplier that makes it stationary."""
        cdef Sum total = Sum(0, 0, 0)
        if not self.r.lo[j] < self.r.value[j] < self.r.hi[j]:  # else all that is left is rounding
            total = self.gradient(j)
        self.y[j] = -(total.high + total.low)

    cdef inline void undo_force(self, int when) noexcept nogil:
        """Give the row the least multiplier that turns those of its variables' bounds the right way."""
        cdef Step* step = &self.r.steps[when]
        cdef Row row = self.stage.C.row(step.subject - self.n)
        cdef Py_ssize_t k
        cdef double least = 0, needed
        cdef double* y = self.y
        for k in range(row.size):
            if self.r.removed_at[row.index[k]] > when:
                least = max(least, step.ratio * y[row.index[k]] / row.value[k])
        y[step.subject] = step.ratio * least
        for k in range(row.size):
            if self.r.removed_at[row.index[k]] > when:
                needed = step.ratio * y[row.index[k]] / row.value[k]
                y[row.index[k]] = (needed - least) * step.ratio * row.value[k]

    cdef inline void undo_absorb(self, int when) noexcept nogil:
        """Give the variable its share of the constraint's value, as nearly as the earlier limits allow."""
        cdef Step* step = &self.r.steps[when]
        cdef int j = step.subject, t = step.target
        if self.y:
            self.y[j] = -step.ratio * self.y[t]
        if not self.x:
            return
        cdef Sum total = self.activity(t, when)
        cdef double change = -step.share * total.high
        change = min(max(change, self.shortfall(total, step.low)), self.shortfall(total, step.high))
        self.place(j, change / step.ratio, self.r.lo[j], self.r.hi[j], total.terms / fabs(step.ratio))
        if t < self.n:
            add(&total, step.ratio, self.x[j])
            self.place(t, rounded(total), step.low, step.high, total.terms)

    cdef inline void undo_substitute(self, Step* step) noexcept nogil:
        """Solve the row for the variable, and the variable's stationarity for the row's multiplier."""
        cdef int j = step.subject, t = step.target
        cdef double value
        cdef Sum total
        if self.y:
            self.y[j], self.y[t] = -step.ratio * self.y[t], 0
            total = self.gradient(j)
            add(&total, 1, self.y[j])
            self.y[t] = -rounded(total) / step.ratio
        if self.x:
            total = self.activity(t, self.stage.first)
            value = self.shortfall(total, step.low) / step.ratio
            self.place(j, value, self.r.lo[j], self.r.hi[j], total.terms / fabs(step.ratio))

    cdef inline void correct_point(self) noexcept nogil:
        """Move each recovered variable's rounding error to those of its rows that have the largest terms.

        A value that comes from cancellation in its own row is too rough for a row with smaller terms.
        """
        cdef double* residual = self.r.scratch
        cdef double* terms = self.r.scratch + self.r.m
        cdef double limit, change, most, before
        cdef Sum total
        cdef int i, j, t, when
        for i in range(self.r.m):
            t, residual[i], terms[i] = self.n + i, 0, INFINITY
            if self.stage.touched[t]:
                total = self.activity(t, self.stage.first)
                limit = min(max(total.high, self.stage.lo[t]), self.stage.hi[t])
                if self.y[t] != 0:
                    limit = self.stage.hi[t] if self.y[t] > 0 else self.stage.lo[t]
                if isfinite(limit) and (limit == self.stage.lo[t] or limit == self.stage.hi[t]):
                    add(&total, -1, limit)
                    residual[i], terms[i] = total.high + total.low, total.terms
        for when in range(self.stage.first, self.stage.last):
            j, i = self.r.steps[when].subject, self.r.steps[when].target - self.n
            if self.y[j] == 0 and terms[i] < INFINITY:
                change = least_squares_change(self.stage.columns.row(j), residual, terms)
                most, before = MOST_CORRECTION * terms[i] / fabs(self.r.steps[when].ratio), self.x[j]
                self.place(j, before + min(max(change, -most), most), self.r.lo[j], self.r.hi[j], 0)
                scatter(self.stage.columns.row(j), self.x[j] - before, residual)

    cdef inline void correct_multipliers(self) noexcept nogil:
        """The same for the pivot rows' multipliers. A variable at a bound puts the rest into its own."""
        cdef double* residual = self.r.scratch
        cdef double* terms = self.r.scratch + self.n
        cdef double* weighed = self.r.scratch + 2 * self.n
        cdef double* y = self.y
        cdef double change, most, before
        cdef Sum total
        cdef int j, t, when
        for j in range(self.n):
            residual[j], terms[j], weighed[j] = 0, INFINITY, INFINITY
            if self.stage.touched[j]:
                total = self.gradient(j)
                add(&total, 1, y[j])
                residual[j], terms[j] = total.high + total.low, total.terms
                weighed[j] = INFINITY if self.is_held(j) else total.terms
        for when in range(self.stage.first, self.stage.last):
            j, t = self.r.steps[when].subject, self.r.steps[when].target
            if self.stage.lo[t] == self.stage.hi[t]:
                change = least_squares_change(self.stage.C.row(t - self.n), residual, weighed)
                most, before = MOST_CORRECTION * terms[j] / fabs(self.r.steps[when].ratio), y[t]
                y[t] += min(max(change, -most), most)
                scatter(self.stage.C.row(t - self.n), y[t] - before, residual)
        for j in range(self.n):
            if self.is_held(j):
                y[j] = y[j] - residual[j] if (y[j] - residual[j]) * y[j] > 0 else 0

    cdef inline bint is_held(self, int j) noexcept nogil:
        return self.y[j] != 0 and self.x[j] == (self.stage.hi[j] if self.y[j] > 0 else self.stage.lo[j])
