"""The point that the iteration moves, and its residuals.

Each finite limit of an inequality is a *side* k: signₖ·v[targetₖ] + sₖ = limitₖ, where v = [x; Cx], with
slack sₖ > 0 and multiplier zₖ > 0. So one formula serves lower and upper limits, of variables and of rows.
The two sides of a range are neighbours.
"""

cdef double TINY = 1e-20  # keeps sizes positive where x or y is exactly 0


@cython.final
@cython.no_gc
cdef class Iterate:
    """x, y, s and z, with the figures that `evaluate` last found.

    y is free for equalities, and the signed sum of z elsewhere. `primal`, `dual` and `gap` are normwise
    relative errors of the scaled problem, and `error` is their largest.
    """

    cdef Ranged problem
    cdef Workspace memory
    cdef Py_ssize_t n, size, sides, equality_count
    cdef Py_ssize_t bound_sides  # the sides of variables, which come first
    cdef Py_ssize_t single_sides  # those, and then the sides of rows that have only one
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

    def __cinit__(self, Presolved presolved):
        cdef Ranged problem = presolved.problem
        cdef Py_ssize_t t, sides, size = problem.size
        self.problem, self.n, self.size, self.unit = problem, problem.n, size, presolved.unit
        self.memory = Workspace.__new__(Workspace)
        self.target = <int*>self.memory.reserve(3 * size, sizeof(int))
        self.equality = self.target + 2 * size
        self.sign = <double*>self.memory.reserve(2 * size, sizeof(double))
        for t in range(self.n):
            self.add_sides(t)
        self.bound_sides = self.sides
        for t in range(self.n, size):
            if problem.low[t] == problem.high[t]:
                self.equality[self.equality_count] = <int>t
                self.equality_count += 1
            elif problem.low[t] == -INFINITY or problem.high[t] == INFINITY:
                self.add_sides(t)
        self.single_sides = self.sides
        for t in range(self.n, size):
            if -INFINITY < problem.low[t] < problem.high[t] < INFINITY:
                self.add_sides(t)
        sides = self.sides
        self.limit, self.side_residual = self.memory.doubles(sides), self.memory.doubles(sides)
        self.s, self.z = self.memory.doubles(sides), self.memory.doubles(sides)
        self.v, self.y = self.memory.doubles(size), self.memory.doubles(size)
        self.unscaled = <double*>self.memory.reserve(self.n, sizeof(double))
        self.Hx, self.residual = self.memory.doubles(self.n), self.memory.doubles(size)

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

    cdef simd_void evaluate(self) noexcept nogil:
        """Bring the residuals and figures up to date with x, s, z and the y of the equalities."""
        cdef double hidden = self.evaluate_primal()
        self.evaluate_dual()
        hidden += fabs(dot(self.n, self.v, self.residual))
        cdef double products = dot(self.sides, self.s, self.z)
        self.mu = products / max(self.sides, 1)
        self.primal = self.primal_residual / (1 + self.primal_size)
        self.dual = self.dual_residual / (1 + self.dual_size)
        self.gap = max(products, hidden) / (1 + fabs(self.objective))
        self.error = max(self.primal, self.dual, self.gap) if isfinite(products + hidden) else INFINITY

    cdef inline double evaluate_primal(self) noexcept nogil:
        """Set y and the residuals of sides and equalities; return how much they can hide in the gap."""
        cdef Py_ssize_t k, t, previous = -1
        cdef double r, y = 0, most = 0, user = 0, hidden = 0, support = 0, share = 0
        self.problem.C.multiply(self.v, self.v + self.n)
        for k in range(self.sides):
            t = self.target[k]
            self.y[t] = y = self.sign[k] * self.z[k] + (t == previous) * y
            self.side_residual[k] = r = self.sign[k] * self.v[t] - self.limit[k] + self.s[k]
            # A far limit leaves rounding in its residual, which says nothing about x.
            r = max(fabs(r) - 1e-14 * self.s[k], 0.0)
            most, user, previous = max(most, r), max(user, r * self.unit[t]), t
            hidden += r * self.z[k]
            support += self.limit[k] * self.z[k]
        for k in range(self.equality_count):
            t = self.equality[k]
            self.residual[t] = r = self.v[t] - self.problem.high[t]
            most, user = max(most, fabs(r)), max(user, fabs(r) * self.unit[t])
            share += r * self.y[t]
            support += self.problem.high[t] * self.y[t]
        self.x_size, self.support = largest(self.n, self.v), support
        self.primal_residual, self.user_primal = most, user
        self.primal_size = max(self.x_size, largest(self.size - self.n, self.v + self.n))
        return hidden + fabs(share)

    cdef simd_void evaluate_dual(self) noexcept nogil:
        """Set the Lagrangian's gradient."""
        cdef Py_ssize_t j, n = self.n
        cdef double* r = self.residual
        cdef const double* f = self.problem.f
        self.problem.H.multiply(self.v, self.Hx)
        memcpy(r, self.y, n * sizeof(double))
        self.problem.C.add_transposed(self.y + n, r)
        self.y_size = largest(self.size, self.y)
        self.dual_size = max(largest(n, self.Hx), largest(n, f), largest(n, r))
        for j in range(n):
            self.unscaled[j] = fabs(r[j])
        self.normal_size = simd_sum(n, self.unscaled)
        for j in range(n):
            r[j] += self.Hx[j] + f[j]
            self.unscaled[j] = r[j] / self.unit[j]
        self.objective = dot(n, self.v, self.Hx) / 2 + dot(n, self.v, f)
        self.user_dual, self.dual_residual = largest(n, self.unscaled), largest(n, r)

    cdef inline double primal_scale(self) noexcept nogil:
        """The size of [x; Cx]. Without sides the point starts at 0, where the scaling says more."""
        return self.primal_size + TINY if self.sides else max(self.primal_size, 1.0)

    cdef inline double dual_scale(self) noexcept nogil:
        """The size of the multipliers."""
        cdef double size = max(self.dual_size, self.y_size)
        return size + TINY if self.sides else max(size, 1.0)
