"""The exact solution on a guessed active set, on the analysis that the iteration uses.

An active bound or an inactive row is pinned by a huge diagonal entry, so the pattern does not change. The
solution is found by iterative refinement from a given point, with residuals in extended precision. So it is
as accurate as doubles allow, and where x or y is not unique it stays near that point, within the limits and
signs that it had. Each round then corrects the guess, as in a primal-dual active-set method.

A guess can also leave equations that have no solution. The regularized correction then lies in their null
space: it is a descent direction of zero curvature for x, or an ascent direction for y. A ratio test along it
finds the constraint to add or drop, however small the slope, which the iteration itself could not resolve.

Errors here are componentwise: each equation, violation and sign is measured against its own terms.
"""

cdef enum:
    MOST_CORRECTIONS = 6

cdef double PLAINLY_WRONG = 1e-5  # a fault that no further accuracy would remove
cdef double GOOD_ENOUGH = tolerances.ACCUMULATED_ROUNDING / 2  # rounded data may leave no exact solution
# Limits that were saved to 13 digits can conflict by this many times more. No other active set would move x.
cdef double ROUNDED_LIMITS = 100
cdef double MOST_GAIN = 1e5  # of an accelerated correction over a plain one; more would resolve noise in H
cdef double FLUSHED = 1e-22  # in the scaled problem, what is left of an exact zero


@cython.final
cdef class Polisher:
    """After a round, `error` is the largest of any kind, and `changes` counts what the guess had wrong."""

    cdef Ranged problem
    cdef KKTSystem system
    cdef Py_ssize_t n, size, changes, suspect_count
    cdef double error, worst_equation, dual_error, primal_error
    cdef bint overshot
    cdef bint moves_x  # whether `change` is a direction for x, or for y
    cdef bint pivoted  # whether the guess was changed by a ratio test
    cdef bint has_ray  # whether `change` is a descent direction that nothing blocks
    cdef double* start_x
    cdef double* start_y
    cdef int* active  # for each entry of [x; Cx]: 1 or -1 at its high or low limit, else 0
    cdef int* suspects
    cdef double* is_active  # 1 or 0
    cdef double* limit  # of each active constraint, or 0
    cdef double* x
    cdef double* y
    cdef Sums sums  # Hx + f + C'y, and then Cx less the limit of each active row
    cdef double* scale  # what each of those is measured against
    cdef double* rhs
    cdef double* change
    cdef double* row_norm
    cdef Typical typical

    def __cinit__(self, Iterate point, KKTSystem system):
        cdef Workspace memory = point.memory
        cdef Py_ssize_t i, size = point.size
        self.problem, self.system, self.n, self.size = point.problem, system, point.n, size
        self.active, self.x, self.y = memory.ints(size), memory.doubles(self.n), memory.doubles(size)
        self.sums = Sums(memory.doubles(size), memory.doubles(size), memory.doubles(size))
        self.scale, self.rhs, self.change = memory.doubles(size), memory.doubles(size), memory.doubles(size)
        self.start_x, self.start_y = memory.doubles(self.n), memory.doubles(size)
        self.suspects = <int*>memory.reserve(size + 1, sizeof(int))
        self.is_active = <double*>memory.reserve(2 * size, sizeof(double))
        self.limit, self.row_norm = self.is_active + size, memory.doubles(size - self.n)
        for i in range(size - self.n):
            self.row_norm[i] = largest(system.C.row(i).size, system.C.row(i).value)

    cdef void start_from(self, const double* x, const double* y) noexcept nogil:
        memcpy(self.start_x, x, self.n * sizeof(double))
        memcpy(self.start_y, y, self.size * sizeof(double))

    cdef int round(self, bint insistent) except -1 nogil:
        """Solve on the active set, judge the result, and correct the guess.

        If `insistent`, equations that stay unsolved are tried again with less regularization.
        """
        self.project_start()
        self.evaluate_roughly()
        self.pivoted = self.has_ray = False
        self.system.decompose()
        cdef bint unsolved = not self.solve() and self.equation_error() > GOOD_ENOUGH
        cdef bint inconsistent = unsolved and self.is_inconsistent()
        if unsolved and insistent and not inconsistent:
            self.system.sharpen()
            self.system.decompose()
            self.solve()
            self.system.unsharpen()
        if self.overshot:
            self.step_back()
            return 0
        self.judge()
        if inconsistent and not self.changes and self.error > GOOD_ENOUGH:
            self.ratio_test()
        return 0

    cdef simd_void project_start(self) noexcept nogil:
        """Put the start on the active set, which is kept as numbers so that later loops need no branch."""
        cdef double* on = self.is_active
        cdef double[3] choices
        cdef Py_ssize_t t
        for t in range(self.size):
            choices = [self.problem.low[t], 0, self.problem.high[t]]
            on[t], self.limit[t] = self.active[t] & 1, choices[self.active[t] + 1]
        for t in range(self.n):
            self.x[t] = self.limit[t] + (1 - on[t]) * self.start_x[t]
            self.system.diagonal[t] = on[t] * PINNED
        for t in range(self.n, self.size):
            self.y[t], self.system.diagonal[t] = on[t] * self.start_y[t], (on[t] - 1) * PINNED

    cdef void step_back(self) noexcept nogil:
        """The first correction ran far along the null space, so take it only to the first constraint."""
        self.moves_x = self.dual_error > self.primal_error
        self.project_start()
        self.system.C.multiply(self.x, self.sums.high + self.n)
        memcpy(self.y, self.start_y, self.n * sizeof(double))
        self.error, self.changes = INFINITY, 0
        self.ratio_test()
        self.has_ray = False  # the direction is too rough for a proof

    cdef inline double equation_error(self) noexcept nogil:
        return max(self.dual_error, self.primal_error / ROUNDED_LIMITS)

    cdef bint solve(self) except -1 nogil:
        """Correct x and y until they stop changing. Says whether they did, or the guess is plainly wrong."""
        cdef double size, before = 0
        cdef int k
        self.overshot = False
        for k in range(MOST_CORRECTIONS):
            memcpy(self.change, self.rhs, self.size * sizeof(double))
            self.system.factor.substitute(self.change)
            size = self.relative_change()
            # The regularization leaves a share of the error, which each plain correction shows.
            if k > 1 or (k and size > max(1e-6 * before, EPSILON)):
                if not self.accelerate() or self.relative_change() > MOST_GAIN * max(size, EPSILON):
                    return False
                size = self.relative_change()
            self.move()
            self.evaluate()
            if self.worst_fault() > PLAINLY_WRONG:
                self.overshot = k == 0 and self.worst_equation > PLAINLY_WRONG and self.is_null_step()
                return True
            if self.worst_equation <= ROUNDING and (size <= 1e-14 or size * size <= 1e-15 * before):
                return True
            before = size
        return False

    cdef inline bint is_null_step(self) noexcept nogil:
        cdef double size = largest(self.n, self.start_x) + largest(self.size, self.start_y)
        return largest(self.size, self.change) > 10 * size

    cdef inline double relative_change(self) noexcept nogil:
        cdef Py_ssize_t n = self.n
        return largest(n, self.change) / (largest(n, self.x) + TINY)

    cdef bint accelerate(self) noexcept nogil:
        """Improve `change` until it leaves a small share of the residual. Says if it is worth taking."""
        cdef Py_ssize_t t
        cdef double error = self.worst_equation
        cdef double allowed = max(min(error, ROUNDING) / 1e3, error * 1e-9, 1e-24)
        for t in range(self.size):
            self.system.weight[t] = 1 / (allowed * self.scale[t])
        self.system.refine(self.rhs, self.change)
        return self.system.error * allowed <= max(error / 4, allowed)

    cdef bint is_inconsistent(self) except -1 nogil:
        """Whether the worse block's residual, less its rounding, is beyond the range of the matrix."""
        cdef Py_ssize_t t
        if self.worst_equation <= ROUNDING:
            return False
        self.moves_x = self.dual_error > self.primal_error / ROUNDED_LIMITS
        for t in range(self.size):
            self.change[t] = self.rhs[t]
            if (t < self.n) != self.moves_x or fabs(self.rhs[t]) <= ROUNDING * self.scale[t]:
                self.change[t] = 0
        cdef double size = largest(self.size, self.change)
        return self.null_part() > 1e-3 * size

    cdef double null_part(self) except -1 nogil:
        """How much of the residual in `change` lies in the null space. Leaves that direction there.

        Inverse iteration keeps only what the regularization alone resists.
        """
        cdef Py_ssize_t t
        cdef double* image = self.system.residual
        cdef double size = 0
        cdef int _step
        self.system.expose_null_space(self.moves_x)
        self.system.factor.substitute(self.change)
        for _step in range(2):
            for t in range(self.size):
                self.change[t] *= self.system.shift[t] if self.moves(t) else 0
                self.system.weight[t] = 1
            size = largest(self.size, self.change)
            self.system.factor.substitute(self.change)
        self.system.weighted_product(self.change, image)
        return size if largest(self.size, image) <= 1e-4 * size else 0

    cdef inline bint moves(self, Py_ssize_t t) noexcept nogil:
        """Whether entry t of [x; y] is an unknown of the block that the direction is for."""
        return (t < self.n) == self.moves_x == (self.active[t] == 0)

    cdef void ratio_test(self) noexcept nogil:
        """Follow `change` to the first limit that x meets, or the first multiplier that reaches 0."""
        cdef Py_ssize_t t, n = self.n, blocking = -1
        cdef double* rate = self.change
        cdef double room, step = INFINITY
        if self.moves_x:
            self.system.C.multiply(rate, rate + n)
        else:
            memset(rate, 0, n * sizeof(double))
            self.system.C.add_transposed(rate + n, rate)
            for t in range(n):
                rate[t] = -rate[t]
        cdef double noise = 1e-9 * largest(self.size, rate)
        for t in range(self.size):
            if fabs(rate[t]) <= noise or (self.active[t] == 0) != self.moves_x:
                continue
            if self.moves_x:
                room = (self.problem.high[t] if rate[t] > 0 else self.problem.low[t]) - self.value(t)
                room = room if rate[t] > 0 else -room
            elif self.active[t] * rate[t] < 0 and self.problem.low[t] < self.problem.high[t]:
                room = fabs(self.y[t])
            else:
                continue
            if room < step * fabs(rate[t]):
                step, blocking = max(room, 0.0) / fabs(rate[t]), t
        if blocking < 0:
            self.has_ray = self.moves_x
            return
        self.start_from(self.x, self.y)
        if self.moves_x:
            add_multiple(n, step, rate, self.start_x)
        else:
            add_multiple(self.size, step, rate, self.start_y)
        self.active[blocking] = 0 if not self.moves_x else 1 if rate[blocking] > 0 else -1
        self.pivoted = True

    cdef inline double value(self, Py_ssize_t t) noexcept nogil:
        """Entry t of [x; Cx], where that constraint is inactive."""
        return self.x[t] if t < self.n else self.sums.high[t]

    cdef simd_void move(self) noexcept nogil:
        cdef const double* on = self.is_active
        cdef double value, least, flushed = FLUSHED
        cdef Py_ssize_t t
        for t in range(self.n):
            value, least = self.x[t] + (1 - on[t]) * self.change[t], (1 - on[t]) * flushed
            self.x[t] = value if fabs(value) > least else 0
        for t in range(self.n, self.size):
            value = on[t] * (self.y[t] + self.change[t])
            self.y[t] = value if fabs(value) > flushed else 0

    cdef simd_void evaluate_roughly(self) noexcept nogil:
        """Set `rhs` in plain arithmetic."""
        cdef Py_ssize_t t, n = self.n
        self.system.H.multiply(self.x, self.rhs)
        self.system.C.add_transposed(self.y + n, self.rhs)
        self.system.C.multiply(self.x, self.rhs + n)
        for t in range(n):
            self.rhs[t] = (self.is_active[t] - 1) * (self.rhs[t] + self.problem.f[t])
        for t in range(n, self.size):
            self.rhs[t] = self.is_active[t] * (self.limit[t] - self.rhs[t])

    cdef simd_void evaluate(self) noexcept nogil:
        """Set `sums`, `scale`, `rhs`, the bounds' multipliers, `worst_equation` and the suspects."""
        cdef Py_ssize_t t, n = self.n
        cdef Sums s = self.sums
        cdef const double* f = self.problem.f
        cdef const double* on = self.is_active
        memset(s.low, 0, self.size * sizeof(double))
        for t in range(n):
            s.high[t], s.terms[t] = f[t], fabs(f[t])
        for t in range(n, self.size):
            s.high[t], s.terms[t] = -self.limit[t], fabs(self.limit[t])
        self.system.H.add_transposed_exactly(self.x, s)
        self.system.C.add_transposed_exactly(self.y + n, s)
        self.system.C.add_product_exactly(self.x, Sums(s.high + n, s.low + n, s.terms + n))
        self.typical = typical_sizes(self.system.H, n, f, 0, self.x, s.terms, self.scale)
        cdef double least_gradient = self.typical.least_gradient + FLUSHED, typical_x = self.typical.x
        add_multiple(self.size, 1, s.low, s.high)
        for t in range(n):
            self.scale[t] = s.terms[t] + least_gradient
        for t in range(n):
            self.y[t], self.rhs[t] = -on[t] * s.high[t], (on[t] - 1) * s.high[t]
        for t in range(n, self.size):
            self.scale[t] = s.terms[t] + self.row_norm[t - n] * typical_x + FLUSHED
        for t in range(n, self.size):
            self.rhs[t] = -on[t] * s.high[t]
        for t in range(self.size):
            s.low[t] = self.rhs[t] / self.scale[t]
        self.dual_error, self.primal_error = largest(n, s.low), largest(self.size - n, s.low + n)
        self.worst_equation = max(self.dual_error, self.primal_error)
        if not isfinite(self.dual_error + self.primal_error):
            self.worst_equation = self.dual_error = INFINITY
        self.list_suspects()

    cdef inline double fault(self, Py_ssize_t t) noexcept nogil:
        """Positive if an inactive constraint is violated, or an active one has the wrong sign."""
        cdef double value, excess, worst = 0
        cdef Py_ssize_t k
        cdef Row row
        if self.active[t] == 0:
            value = self.value(t)
            excess = max(value - self.problem.high[t], self.problem.low[t] - value)
            if excess <= 0:
                return 0
            return excess / (fabs(value) + self.typical.x + FLUSHED if t < self.n else self.scale[t])
        excess = -self.active[t] * self.y[t]
        if excess <= 0 or self.problem.low[t] == self.problem.high[t]:
            return 0
        if t < self.n:
            return excess / self.scale[t]
        row = self.system.C.row(t - self.n)
        for k in range(row.size):
            worst = max(worst, fabs(row.value[k]) / self.scale[row.index[k]])
        return excess * worst

    cdef simd_void list_suspects(self) noexcept nogil:
        """List the constraints that may have a fault. Which are active is too irregular for a branch."""
        cdef const double* low = self.problem.low
        cdef const double* high = self.problem.high
        cdef Py_ssize_t t, count = 0
        cdef double value
        cdef int side
        for t in range(self.size):
            value, side, self.suspects[count] = self.value(t), self.active[t], <int>t
            count += (
                ((side == 0) & ((value > high[t]) | (value < low[t])))
                | ((side * self.y[t] < 0) & (low[t] < high[t]))
            )
        self.suspect_count = count

    cdef double worst_fault(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double worst = 0
        for k in range(self.suspect_count):
            worst = max(worst, self.fault(self.suspects[k]))
        return worst

    cdef void judge(self) noexcept nogil:
        """Set `error` and `changes`, and correct the guess."""
        cdef Py_ssize_t k, t
        cdef double fault
        self.error, self.changes = self.equation_error(), 0
        for k in range(self.suspect_count):
            t = self.suspects[k]
            fault = self.fault(t)
            if fault > 0:
                self.error, self.y[t] = max(self.error, fault), 0
            if fault > ROUNDING:
                self.active[t] = 0 if self.active[t] else 1 if self.value(t) > self.problem.high[t] else -1
                self.changes += 1

    cdef inline bint is_exact(self) noexcept nogil:
        return self.error <= GOOD_ENOUGH
