"""The point that the iteration moves, and its residuals.

Each finite limit of an inequality is a *side* k: signₖ·v[targetₖ] + sₖ = limitₖ, where v = [x; Cx], with
slack sₖ > 0 and multiplier zₖ > 0. So one formula serves lower and upper limits, of variables and of rows.
The two sides of a range are neighbours.
"""

cdef double TINY = 1e-20  # keeps sizes positive where x or y is exactly 0

cdef enum:  # the sums of a segment in `evaluate`; some are what a residual can hide in the gap
    PRODUCTS, HIDDEN_BY_SIDES, HIDDEN_BY_EQUALITIES, SUPPORT

cdef enum:
    OBJECTIVE, HIDDEN_BY_GRADIENT, NORMAL_SIZE

cdef enum:  # and its maxima
    X_SIZE, ROW_SIZE, Y_SIZE, PRIMAL_RESIDUAL, USER_PRIMAL

cdef enum:
    DUAL_SIZE, DUAL_RESIDUAL, USER_DUAL


@cython.final
@cython.no_gc
cdef class Iterate:
    """x, y, s and z, with the figures that `evaluate` last found.

    y is free for equalities, and the signed sum of z elsewhere. `primal`, `dual` and `gap` are normwise
    relative errors of the scaled problem, and `error` is their largest.
    """

    cdef Ranged problem
    cdef Segments segments
    cdef Workspace memory
    cdef Py_ssize_t n, size, sides, equality_count
    cdef int* target
    cdef int* equality
    cdef double* sign
    cdef double* limit
    cdef double* v  # begins with x
    cdef double* y
    cdef double* s
    cdef double* z
    cdef double* Hx
    cdef double* unscaled
    cdef double* residual  # of stationarity, and then of the equalities
    cdef double* side_residual
    cdef const double* unit
    cdef double mu, objective, primal, dual, gap, error
    cdef double primal_residual, dual_residual, user_primal, user_dual  # the last two are unscaled
    cdef double x_size, y_size, primal_size, dual_size
    cdef double support, normal_size  # limit'z and the 1-norm of [I, C']y, as in a Farkas vector

    def __cinit__(self, Presolved presolved, Segments segments):
        cdef Ranged problem = presolved.problem
        cdef Py_ssize_t k, sides, size = problem.size
        self.problem, self.n, self.size, self.unit = problem, problem.n, size, presolved.unit
        self.segments, self.memory = segments, Workspace.__new__(Workspace)
        self.target = <int*>self.memory.reserve(3 * size, sizeof(int))
        self.equality = self.target + 2 * size
        self.sign = <double*>self.memory.reserve(2 * size, sizeof(double))
        for k in range(segments.count):
            self.list_constraints(segments.each + k)
        sides = self.sides
        self.limit, self.side_residual = self.memory.doubles(sides), self.memory.doubles(sides)
        self.s, self.z = self.memory.doubles(sides), self.memory.doubles(sides)
        self.v, self.y = self.memory.doubles(size), self.memory.doubles(size)
        self.unscaled = <double*>self.memory.reserve(self.n, sizeof(double))
        self.Hx, self.residual = self.memory.doubles(self.n), self.memory.doubles(size)

    cdef void list_constraints(self, Segment* part) noexcept:
        cdef const double* low = self.problem.low
        cdef const double* high = self.problem.high
        cdef Py_ssize_t t
        part.first_side, part.first_equality = self.sides, self.equality_count
        for t in range(part.begin, part.middle):
            self.add_sides(t)
        part.bound_end = self.sides
        for t in range(part.middle, part.end):
            if low[t] == high[t]:
                self.equality[self.equality_count] = <int>t
                self.equality_count += 1
            elif low[t] == -INFINITY or high[t] == INFINITY:
                self.add_sides(t)
        part.single_end = self.sides
        for t in range(part.middle, part.end):
            if -INFINITY < low[t] < high[t] < INFINITY:
                self.add_sides(t)
        part.side_end, part.equality_end = self.sides, self.equality_count

    cdef inline void add_sides(self, Py_ssize_t t) noexcept:
        if self.problem.low[t] > -INFINITY:
            self.target[self.sides], self.sign[self.sides], self.sides = <int>t, -1, self.sides + 1
        if self.problem.high[t] < INFINITY:
            self.target[self.sides], self.sign[self.sides], self.sides = <int>t, 1, self.sides + 1

    cdef void place(self, double primal_spread, double dual_spread) noexcept nogil:
        """Centre the sides around x and y: in units of the spreads, each keeps its s − z and gets s·z = 1."""
        cdef Py_ssize_t k, t
        cdef double difference, larger
        self.problem.C.multiply(self.v, self.v + self.n)
        for k in range(self.sides):
            t = self.target[k]
            self.limit[k] = self.problem.high[t] if self.sign[k] > 0 else -self.problem.low[t]
            difference = (self.limit[k] - self.sign[k] * self.v[t]) / primal_spread
            difference -= max(self.sign[k] * self.y[t], 0.0) / dual_spread
            larger = (fabs(difference) + sqrt(difference * difference + 4)) / 2
            self.s[k] = primal_spread * (larger if difference > 0 else 1 / larger)
            self.z[k] = primal_spread * dual_spread / self.s[k]
        memset(self.y, 0, self.n * sizeof(double))
        for t in range(self.n, self.size):
            if self.problem.low[t] < self.problem.high[t]:
                self.y[t] = 0
        self.evaluate()

    cdef void evaluate(self) noexcept nogil:
        """Bring the residuals and figures up to date with x, s, z and the y of the equalities."""
        self.problem.C.multiply(self.v, self.v + self.n)
        cdef const Segment* total = self.segments.run(<Step>Iterate.evaluate_primal, <void*>self)
        cdef double products = total.sums[PRODUCTS]
        cdef double hidden = total.sums[HIDDEN_BY_SIDES] + fabs(total.sums[HIDDEN_BY_EQUALITIES])
        self.x_size, self.y_size = total.maxima[X_SIZE], total.maxima[Y_SIZE]
        self.support = total.sums[SUPPORT]
        self.primal_residual, self.user_primal = total.maxima[PRIMAL_RESIDUAL], total.maxima[USER_PRIMAL]
        self.primal_size = max(self.x_size, total.maxima[ROW_SIZE])

        self.problem.H.multiply(self.v, self.Hx)
        self.problem.C.add_transposed(self.y + self.n, self.residual)
        total = self.segments.run(<Step>Iterate.evaluate_dual, <void*>self)
        hidden += fabs(total.sums[HIDDEN_BY_GRADIENT])
        self.objective, self.normal_size = total.sums[OBJECTIVE], total.sums[NORMAL_SIZE]
        self.dual_residual, self.user_dual = total.maxima[DUAL_RESIDUAL], total.maxima[USER_DUAL]
        self.dual_size = total.maxima[DUAL_SIZE]

        self.mu = products / max(self.sides, 1)
        self.primal = self.primal_residual / (1 + self.primal_size)
        self.dual = self.dual_residual / (1 + self.dual_size)
        self.gap = max(products, hidden) / (1 + fabs(self.objective))
        self.error = max(self.primal, self.dual, self.gap) if isfinite(products + hidden) else INFINITY

    cdef simd_void evaluate_primal(self, Segment* part) noexcept nogil:
        """Set y and the residuals of sides and equalities, and begin the gradient with the bounds' y."""
        cdef Py_ssize_t k, t, previous = -1
        cdef double r, y = 0, most = 0, user = 0, hidden = 0, support = 0, share = 0
        for k in range(part.first_side, part.side_end):
            t = self.target[k]
            self.y[t] = y = self.sign[k] * self.z[k] + (t == previous) * y
            self.side_residual[k] = r = self.sign[k] * self.v[t] - self.limit[k] + self.s[k]
            # A far limit leaves rounding in its residual, which says nothing about x.
            r = max(fabs(r) - 1e-14 * self.s[k], 0.0)
            most, user, previous = max(most, r), max(user, r * self.unit[t]), t
            hidden += r * self.z[k]
            support += self.limit[k] * self.z[k]
        for k in range(part.first_equality, part.equality_end):
            t = self.equality[k]
            self.residual[t] = r = self.v[t] - self.problem.high[t]
            most, user = max(most, fabs(r)), max(user, fabs(r) * self.unit[t])
            share += r * self.y[t]
            support += self.problem.high[t] * self.y[t]
        memcpy(self.residual + part.begin, self.y + part.begin, (part.middle - part.begin) * sizeof(double))
        part.sums[PRODUCTS] = dot_between(self.s, self.z, part.first_side, part.side_end)
        part.sums[SUPPORT] = support
        part.sums[HIDDEN_BY_SIDES], part.sums[HIDDEN_BY_EQUALITIES] = hidden, share
        part.maxima[X_SIZE] = largest_between(self.v, part.begin, part.middle)
        part.maxima[ROW_SIZE] = largest_between(self.v, part.middle, part.end)
        part.maxima[Y_SIZE] = largest_between(self.y, part.begin, part.end)
        part.maxima[PRIMAL_RESIDUAL], part.maxima[USER_PRIMAL] = most, user

    cdef simd_void evaluate_dual(self, Segment* part) noexcept nogil:
        """Complete the Lagrangian's gradient, which has [I, C']y so far."""
        cdef Py_ssize_t j, n = part.middle - part.begin, begin = min(part.begin, self.n)
        cdef double* r = self.residual + begin
        cdef double* unscaled = self.unscaled + begin
        cdef const double* f = self.problem.f + begin
        cdef const double* x = self.v + begin
        cdef const double* Hx = self.Hx + begin
        cdef const double* unit = self.unit + begin
        part.maxima[DUAL_SIZE] = max(largest(n, Hx), largest(n, f), largest(n, r))
        for j in range(n):
            unscaled[j] = fabs(r[j])
        part.sums[NORMAL_SIZE] = simd_sum(n, unscaled)
        for j in range(n):
            r[j] += Hx[j] + f[j]
            unscaled[j] = r[j] / unit[j]
        part.sums[OBJECTIVE], part.sums[HIDDEN_BY_GRADIENT] = dot(n, x, Hx) / 2 + dot(n, x, f), dot(n, x, r)
        part.maxima[USER_DUAL], part.maxima[DUAL_RESIDUAL] = largest(n, unscaled), largest(n, r)

    cdef inline double primal_scale(self) noexcept nogil:
        """The size of [x; Cx]. Without sides the point starts at 0, where the scaling says more."""
        return self.primal_size + TINY if self.sides else max(self.primal_size, 1.0)

    cdef inline double dual_scale(self) noexcept nogil:
        """The size of the multipliers."""
        cdef double size = max(self.dual_size, self.y_size)
        return size + TINY if self.sides else max(size, 1.0)
