"""How well a point and its multipliers meet the KKT conditions, part by part, on the data as given.

The parts are each variable's stationarity, each constraint, and each complementary pair. Every residual is
found in extended precision, and compared with two sizes of its own.

Its *terms* are the magnitudes that were added up to make it. The residual over them is the componentwise
backward error (Oettli and Prager, 1964). If that is at rounding level in every part, the point is *exact*.

What rounding does not explain is compared with the *invariant* size, which a move of the origin cannot raise:
for stationarity the gradient and the multipliers' terms, and for a constraint the distances to its variables'
bounds, or 1 if that is less. The tolerances apply to these figures.

An exact point is still *coarse* if it leaves more than a correctly rounded one would, and its terms are so
large that the difference could show in x: beside the gradient, or beside the least curvature.
"""

cdef double DROWNED = 1e-12  # of its terms; such a cost may be part of a slope that their rounding hides
cdef double COARSE = 1e-8  # of an equation's invariant size
cdef double PLAIN_VIOLATION = 1e-4  # of a row's largest coefficient
cdef double CANCELLATION = 100
cdef Py_ssize_t MOST_DOUBTS = 5


cdef inline double share(double part, double whole) noexcept nogil:
    return part / whole if part > 0 else 0


cdef inline double backward(double residual, double terms, double constant, double typical) noexcept nogil:
    """The backward error of one equation."""
    if fabs(constant) <= NOISE * typical or residual <= ROUNDING * size_floor(constant, typical):
        terms += typical
    return min(share(residual, terms), 1.0)


cdef inline void note_coarseness(Residuals r, double excess, double size) noexcept nogil:
    if excess > COARSE * size:
        r.coarseness = max(r.coarseness, excess / size)


cdef inline void need_typical(Residuals r) noexcept nogil:
    """Find the floors. Most exact points never need them."""
    cdef Py_ssize_t j
    if not r.has_typical:
        r.has_typical = True
        r.zero_cost = computed_zero(r.qp.n, r.qp.f_)
        r.typical = typical_sizes(
            r.qp.H_, r.qp.n, r.qp.f_, r.zero_cost, r.point.x, r.gradient.terms, r.scratch
        )
        for j in range(r.qp.n):
            r.scratch[j] = distance(r, j)
        r.typical_distance = min(lower_mean(r.qp.n, r.scratch), r.typical.x)


cdef inline double distance(Residuals r, Py_ssize_t j) noexcept nogil:
    """How far x[j] is from its farther bound, or from 0 if that is less or it has none."""
    cdef double x = r.point.x[j], lb = r.qp.lb_[j], ub = r.qp.ub_[j]
    if lb == -INFINITY and ub == INFINITY:
        return fabs(x)
    return min(max(x - lb if lb > -INFINITY else 0, ub - x if ub < INFINITY else 0), fabs(x))


cdef bint is_curved(Matrix H, Py_ssize_t j) noexcept nogil:
    """Whether variable j enters H. Its cost then counts however small it is, since it cannot make a ray."""
    return H is not None and largest(H.row(j).size, H.row(j).value) > 0


cdef double least_curved_term(Residuals r) noexcept nogil:
    """The least of the objective's squares, which is all that may hold x along a flat way of the others."""
    cdef double size, least = INFINITY
    cdef Py_ssize_t j
    r.qp.H_.read_diagonal(r.scratch)
    for j in range(r.qp.n):
        size = min(fabs(r.point.x[j]) + r.typical.x, 1.0)
        least = min(least, r.scratch[j] * size * size if r.scratch[j] * size > 0 else INFINITY)
    return least


cdef inline double dual_error(
    Residuals r, Py_ssize_t j, double residual, double* backward_error
) noexcept nogil:
    """The error that a residual means in stationarity equation j. Raises `backward_error` to its own."""
    cdef double terms = r.gradient.terms[j]
    if residual <= ROUNDING * terms:
        backward_error[0] = max(backward_error[0], share(residual, terms))
        return 0
    need_typical(r)
    cdef double cost = fabs(r.qp.f_[j]), floor = r.typical.gradient
    cdef double real = residual - ROUNDING * (terms + r.typical.least_gradient)
    cdef bint is_real = cost > r.zero_cost or (cost > 0 and is_curved(r.qp.H_, j))
    if is_real:
        floor = min(floor, FLOOR_OVER_CONSTANT * cost)
    else:
        real -= r.zero_cost * (cost > 0)
    terms += floor if not is_real or real <= 0 else 0
    backward_error[0] = max(backward_error[0], min(residual / terms, 1.0))
    return share(real, r.invariant[j] + min(floor, 1.0))


cdef double computed_zero_row(Program qp) noexcept nogil:
    """A row whose coefficients and limit are all this small reads 0 ≤ 0, but for rounding."""
    return max(computed_zero(qp.A.stored, qp.A.value), computed_zero(qp.Aeq.stored, qp.Aeq.value))


cdef double primal_error(
    Residuals r, Row row, double residual, double terms, double limit, double* backward_error, double* real
) noexcept nogil:
    """The error that a residual means in a constraint. Sets its backward error, and its `real` part."""
    real[0] = 0
    if residual <= ROUNDING * terms:
        if residual > DBL_EPSILON * terms:
            note_coarseness(r, residual - DBL_EPSILON * terms, largest(row.size, row.value))
        backward_error[0] = share(residual, terms)
        return 0
    need_typical(r)
    cdef double norm = largest(row.size, row.value) or 1, size = norm * r.typical_distance
    cdef Py_ssize_t k
    if max(norm, fabs(limit)) <= 10 * COMPUTED_ZERO and max(norm, fabs(limit)) <= computed_zero_row(r.qp):
        backward_error[0] = 0
        return 0
    for k in range(row.size):
        size += fabs(row.value[k]) * distance(r, row.index[k])
    backward_error[0] = backward(residual, terms, limit, norm * r.typical.x)
    real[0] = residual - ROUNDING * (terms + size_floor(limit, norm * r.typical.x))
    return min(share(real[0], min(size, 1.0)), max(real[0], 1.0))


cdef void judge_constraint(
    Residuals r, Py_ssize_t place, Row row, double slack, double terms, double limit, double multiplier,
    bint equality,
) noexcept nogil:
    """Count a constraint that is violated or has a multiplier. An absent one has an infinite slack."""
    cdef double error = 1, backward_error = 1, multiplier_error = 0, multiplier_backward = 0, real
    cdef Py_ssize_t k
    if slack < INFINITY:
        r.signed_gap += multiplier * slack
        r.gap_terms += fabs(multiplier) * terms
        error = primal_error(r, row, fabs(slack), terms, limit, &backward_error, &real)
        if not equality:
            r.absolute_complementarity = max(r.absolute_complementarity, fabs(multiplier * slack))
        if equality or slack < 0:
            r.constrviolation = max(r.constrviolation, fabs(slack))
            # The rounding of a huge point can cover a conflict that the limits state clearly.
            if terms > CANCELLATION * fabs(limit) and fabs(slack) < 10 * ROUNDING * terms:
                r.inflated |= 0 < PLAIN_VIOLATION * largest(row.size, row.value) < fabs(slack)
            r.real_violation = max(r.real_violation, real)
            r.gap_violation += fabs(multiplier * slack)
            r.primal, r.backward_error = max(r.primal, error), max(r.backward_error, backward_error)
            r.error[place] = max(r.error[place], error)
            error = backward_error = 0
    if equality or multiplier == 0:
        return
    if multiplier < 0 or not isfinite(slack):
        r.absolute_dual, error, backward_error = max(r.absolute_dual, fabs(multiplier)), 1, 1
    if error > 0:  # the constraint does not bind, so its multiplier must count for nothing
        for k in range(row.size):
            real = dual_error(r, row.index[k], fabs(row.value[k] * multiplier), &multiplier_backward)
            multiplier_error = max(multiplier_error, real)
        error, backward_error = min(error, 1.0) * multiplier_error, min(backward_error, multiplier_backward)
        r.complementarity, r.error[place] = max(r.complementarity, error), max(r.error[place], error)
    r.backward_error = max(r.backward_error, backward_error)


cdef simd_void judge_rows(
    Residuals r, Py_ssize_t first, Matrix M, const double* limit, const double* multiplier, bint equality
) noexcept nogil:
    """Plain arithmetic shows most inequalities to be slack, and only the rest need extended precision."""
    cdef Py_ssize_t i, k
    cdef Row row
    cdef double high, low, terms, doubt = 0
    memset(r.error + first, 0, M.rows * sizeof(double))
    if M.rows and not equality:
        M.multiply(r.point.x, r.activity)
        doubt = DBL_EPSILON * M.columns * M.columns * largest(M.stored, M.value)
        doubt *= largest(M.columns, r.point.x)
    for i in range(M.rows):
        if not equality and multiplier[i] == 0 and limit[i] - r.activity[i] > doubt:
            continue
        row, high, low, terms = M.row(i), -limit[i], 0, fabs(limit[i])
        if limit[i] == INFINITY:
            judge_constraint(r, first + i, row, INFINITY, 0, limit[i], multiplier[i], False)
            continue
        if is_run(row):
            simd_dot_exactly(row.size, row.value, r.point.x + row.index[0], &high, &low, &terms)
        else:
            for k in range(row.size):
                add_exactly(row.value[k], r.point.x[row.index[k]], &high, &low, &terms)
        r.signed_gap += 0 * terms  # carries an overflow
        if equality or high + low > 0 or multiplier[i] != 0:
            judge_constraint(r, first + i, row, -(high + low), terms, limit[i], multiplier[i], equality)


cdef void judge_bounds(
    Residuals r, const double* bound, const double* multiplier, double sign
) noexcept nogil:
    cdef int j
    cdef double slack, terms, one = 1
    for j in range(<int>r.qp.n):
        slack = sign * (bound[j] - r.point.x[j])
        if slack < 0 or (multiplier[j] != 0 and (slack > 0 or multiplier[j] < 0)):
            terms = fabs(bound[j]) + fabs(r.point.x[j])
            judge_constraint(r, j, Row(1, &j, &one), slack, terms, bound[j], multiplier[j], False)


cdef void judge_inflation(Residuals r) noexcept nogil:
    """Set `inflated` if x may have run so far along a ray that the rounding of Hx covers the slope.

    The terms of Hx then cancel in some equations, as they also do in a stiff problem. But along a ray, x'Hx
    over those variables cancels once more. `gradient` holds Hx + f.
    """
    cdef Py_ssize_t j
    cdef double x, f, g, curvature = 0, size = 0, terms = 0, costs = 0
    cdef bint is_open = False
    for j in range(r.qp.n):
        x, f, g = r.point.x[j], r.qp.f_[j], r.gradient.high[j] + r.gradient.low[j]
        if r.gradient.terms[j] > CANCELLATION * (fabs(f) + fabs(g)):
            curvature, size = curvature + x * (g - f), size + fabs(x) * (fabs(f) + fabs(g))
            terms, costs = terms + fabs(x) * r.gradient.terms[j], costs + fabs(f)
            is_open |= r.qp.ub_[j] - r.qp.lb_[j] == INFINITY
    r.cancels = is_open and costs > 0
    r.inflated = r.cancels and fabs(curvature) < max(size / CANCELLATION, ROUNDING * terms)


cdef bint is_open_cost(Residuals r, Py_ssize_t j) noexcept nogil:
    """Whether variable j has a real cost, and neither a bound nor a square of its own to stop it."""
    cdef double f = r.qp.f_[j]
    cdef Row row = r.qp.H_.row(j) if r.qp.H_ is not None else Row(0, NULL, NULL)
    cdef Py_ssize_t k
    if fabs(r.qp.lb_[j] if f > 0 else r.qp.ub_[j]) != INFINITY or fabs(f) <= 10 * COMPUTED_ZERO:
        return False
    for k in range(row.size):
        if row.value[k] != 0 and row.index[k] != j:
            return True
    return not is_curved(r.qp.H_, j)


cdef simd_void judge_stationarity(Residuals r) noexcept nogil:
    """Complete the Lagrangian's gradient, of which `gradient` holds Hx."""
    cdef Sums g = r.gradient
    cdef Point point = r.point
    cdef const double* f = r.qp.f_
    cdef double residual, excess, hidden, least = 0, high = 0, low = 0, unused = 0
    cdef Py_ssize_t j
    for j in range(r.qp.n):
        add_exactly(f[j], 1, g.high + j, g.low + j, g.terms + j)
        residual = g.high[j] + g.low[j]
        r.invariant[j] = fabs(residual) - g.terms[j]
        r.harmless[j] = DBL_EPSILON * g.terms[j] + COARSE * fabs(residual)
        add_exactly(point.x[j], residual + f[j], &high, &low, &unused)
    judge_inflation(r)
    r.fval = (high + low if isfinite(low) else high) / 2
    r.qp.A.add_transposed_exactly(point.ineqlin, g)
    r.qp.Aeq.add_transposed_exactly(point.eqlin, g)
    for j in range(r.qp.n):
        add_exactly(point.upper[j], 1, g.high + j, g.low + j, g.terms + j)
        add_exactly(point.lower[j], -1, g.high + j, g.low + j, g.terms + j)
        r.invariant[j] = max(r.invariant[j] + g.terms[j], 0.0)
    for j in range(r.qp.n):
        residual = g.high[j] + g.low[j]
        # The gap is x'·gradient plus each slack times its multiplier, which cancels less than the
        # difference of the two objectives.
        r.signed_gap += point.x[j] * residual
        r.gap_terms += fabs(point.x[j]) * g.terms[j]
        r.absolute_dual = max(r.absolute_dual, fabs(residual))
        r.error[j] = dual_error(r, j, fabs(residual), &r.backward_error)
        r.dual = max(r.dual, r.error[j])
        excess = fabs(residual) - r.harmless[j]
        if excess > COARSE * min(g.terms[j], 1.0) and (r.qp.H_ is None or is_curved(r.qp.H_, j)):
            need_typical(r)
            note_coarseness(r, excess, min(g.terms[j] + r.typical.gradient, 1.0))
        excess = fabs(residual) - 2 * DBL_EPSILON * g.terms[j]
        if excess > COARSE * min(g.terms[j], 1.0) and is_curved(r.qp.H_, j):
            need_typical(r)
            least = least or least_curved_term(r)
            note_coarseness(r, excess * min(fabs(point.x[j]) + r.typical.x, 1.0), least)
        hidden = min(fabs(residual), ROUNDING * g.terms[j])
        if 0 < fabs(f[j]) < max(DROWNED * g.terms[j], 1e3 * hidden) and not r.inflated:
            r.inflated = is_open_cost(r, j)


cdef void judge(Residuals r, Point point) noexcept nogil:
    """Set every figure, where `gradient` holds Hx."""
    r.point, r.has_typical, r.coarseness = point, False, 0
    r.backward_error = r.primal = r.dual = r.complementarity = r.real_violation = 0
    r.constrviolation = r.absolute_dual = r.absolute_complementarity = 0
    r.signed_gap = r.gap_terms = r.gap_violation = 0
    judge_stationarity(r)
    judge_rows(r, r.qp.n, r.qp.A, r.qp.b_, point.ineqlin, False)
    judge_rows(r, r.qp.n + r.qp.A.rows, r.qp.Aeq, r.qp.beq_, point.eqlin, True)
    judge_bounds(r, r.qp.lb_, point.lower, -1)
    judge_bounds(r, r.qp.ub_, point.upper, 1)
    r.absolute_gap = fabs(r.signed_gap)
    r.gap = share(r.absolute_gap - ROUNDING * r.gap_terms, 1 + fabs(r.fval))
    if r.primal == 0 and max(r.dual, r.complementarity) <= SHARP:
        r.gap = 0  # what is left is rounding in slacks whose multipliers have no bound
    # A NaN or an infinity anywhere reaches one of these sums, and must not pass for a small residual.
    if not isfinite(r.signed_gap + r.gap_terms + r.fval):
        r.backward_error = r.primal = r.dual = r.complementarity = r.gap = r.real_violation = INFINITY
        r.constrviolation = r.absolute_dual = r.absolute_gap = INFINITY
    r.exact = r.primal == 0 and r.dual == 0 and r.complementarity == 0 and not r.inflated


@cython.final
cdef class Residuals:
    """The figures of one point of a Program. A kernel may `measure` many, without the GIL.

    `primal`, `dual` and `complementarity` are the largest errors against the invariant sizes, and `gap` is
    the duality gap over 1 + |fval|, all less what rounding explains. `coarseness` is 0 unless the point is
    coarse. `doubts` lists the worst parts, as ("x", j), ("A", i) or ("Aeq", i).
    """

    def __cinit__(self, Program qp not None):
        cdef Py_ssize_t n = qp.n
        self.qp, self.memory, self.doubts = qp, Workspace.__new__(Workspace), ()
        cdef double* at = <double*>self.memory.reserve(7 * n + 2 * qp.A.rows + qp.Aeq.rows, sizeof(double))
        self.gradient, self.invariant, self.scratch = Sums(at, at + n, at + 2 * n), at + 3 * n, at + 4 * n
        self.harmless, self.activity, self.error = at + 5 * n, at + 6 * n, at + 6 * n + qp.A.rows

    cdef void measure(self, Point point) noexcept nogil:
        """Set the figures for a Program whose H is a matrix."""
        memset(self.gradient.high, 0, 3 * self.qp.n * sizeof(double))
        self.qp.H_.add_transposed_exactly(point.x, self.gradient)
        judge(self, point)

    @property
    def sharp(self):
        """Whether the errors are too small for any lesser goal or cost to lie hidden in them."""
        return self.primal <= SHARP_FEASIBILITY and max(self.dual, self.complementarity) <= SHARP

    @property
    def firstorderopt(self):
        return max(self.absolute_dual, self.absolute_complementarity)

    @property
    def optimality(self):
        """The largest relative error other than in feasibility."""
        return max(self.dual, self.complementarity, self.gap)

    @property
    def worst(self):
        """The largest relative error."""
        return max(self.primal, self.optimality)

    @property
    def worst_absolute(self):
        return max(self.constrviolation, self.absolute_dual, self.absolute_gap)

    cpdef bint is_feasible(self, double tolerance) noexcept nogil:
        """A user who loosens the tolerance means it in the problem's own units too."""
        return self.primal <= tolerance or self.real_violation <= tolerance > DEFAULT_TOLERANCE

    cpdef bint within(self, double constraint_tolerance, double optimality_tolerance) noexcept nogil:
        """Whether the relative errors meet the tolerances."""
        # A user who tolerates larger violations also tolerates their share of the gap.
        cdef double tolerated = min(2 * self.gap_violation / (1 + fabs(self.fval)), constraint_tolerance)
        return self.exact or (
            self.is_feasible(constraint_tolerance)
            and max(self.dual, self.complementarity) <= optimality_tolerance
            and self.gap <= max(optimality_tolerance, tolerated)
        )

    def meets(self, settings):
        """Whether the point deserves exit flag 1."""
        cdef double absolute = max(self.constrviolation, self.absolute_dual, self.absolute_gap)
        cdef double optimality = settings.optimality_tolerance
        return (
            absolute <= <double>settings.absolute_tolerance
            and min(self.backward_error, DBL_EPSILON) <= optimality  # less than that cannot be promised
            and (self.exact or self.within(settings.constraint_tolerance, optimality))
        )


def product_terms(H, x):
    """An estimate of |H|·|x| from products with H. Random weights keep the terms from cancelling."""
    weights = np.random.default_rng(0).standard_normal((3, len(x)))
    return 2 * np.max([np.abs(H @ (row * x)) for row in weights], axis=0)


def measure(Program qp not None, x, duals):
    """The Residuals of x and its multipliers."""
    cdef Py_ssize_t n = qp.n, size = n + qp.A.rows + qp.Aeq.rows
    cdef Residuals found = Residuals.__new__(Residuals, qp)
    ineqlin, eqlin, lower, upper = duals
    cdef Point point = Point(
        doubles(x, n), doubles(ineqlin, qp.A.rows), doubles(eqlin, qp.Aeq.rows), doubles(lower, n),
        doubles(upper, n),
    )
    if qp.H_ is None:
        product = qp.H @ x if isfinite(largest(n, point.x)) else x
        terms = np.maximum(product_terms(qp.H, x), np.abs(product)) if product is not x else x
        memcpy(found.gradient.high, doubles(product, n), n * sizeof(double))
        memset(found.gradient.low, 0, n * sizeof(double))
        memcpy(found.gradient.terms, doubles(terms, n), n * sizeof(double))
        judge(found, point)
    else:
        with nogil:
            found.measure(point)
    if found.primal or found.dual or found.complementarity:
        errors = new_doubles(size)
        memcpy(array_data(errors), found.error, size * sizeof(double))
        serious = np.flatnonzero(errors > 1e-3 * errors.max())
        found.doubts = tuple([
            ("x", t) if t < n else ("A", t - n) if t < n + qp.A.rows else ("Aeq", t - n - qp.A.rows)
            for t in sorted(serious[np.argsort(-errors[serious], kind="stable")[:MOST_DOUBTS]].tolist())
        ])
    found.qp = found.memory = None  # a result must not keep the problem alive
    return found


def clip(point, lb, ub):
    """Overwrite `point` with the nearest point within the bounds."""
    cdef Py_ssize_t j, n = len(point)
    cdef double* x = doubles(point, n)
    cdef const double* low = doubles(lb, n)
    cdef const double* high = doubles(ub, n)
    for j in range(n):
        if x[j] < low[j]:
            x[j] = low[j]
        elif x[j] > high[j]:
            x[j] = high[j]
