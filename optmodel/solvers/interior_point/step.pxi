"""The predictor-corrector step.

With r a side's residual and c the right-hand side of its complementarity equation, its two equations are

    sign·dv + ds = −r    and    z·ds + s·dz = −c,

so dz = w·(sign·dv + g), where w = z/s and g = r − c/z. Summed over the sides of one target, this reads
dy = W·dv + q, with W = Σ w and q = Σ sign·w·g. A variable's W joins the diagonal of H, and a row gets the
equation C·dx − dy/W = −q/W.
"""

cdef double LEAST_WEIGHT = 1e-99  # just short of pinning the row
cdef double FORCING = 1e-2  # a direction's error, as a share of the residual or product that it should remove
cdef double POOR_SOLVE = 10  # times the allowed error, from which it pays to factor again
cdef double PACE = 1e-2  # a residual times the size of its multipliers, over μ, below which it is left alone
cdef double LATE_PACE = 10  # the same for a residual that is SMALL, while its multipliers are not GROWING
cdef double SMALL = 1e-6, GROWING = 1.5
cdef double BLOCKED = 0.2  # an affine step this short is a poor guide to the second-order term
cdef double LONG_STEP = 0.8
cdef double[3] CORRECTOR_THRESHOLDS = [3, 9, 22]  # an iteration's cost over a solve's, for each further one


cdef struct Direction:
    double* v  # [dx; dy]
    double* rhs
    double* c
    double* ds
    double* dz
    double primal_max, dual_max  # alpha_max: the steps, at most 2, at which a slack or a multiplier hits 0
    Py_ssize_t blocking_slack, blocking_multiplier


cdef inline double alpha(double alpha_max) noexcept nogil:
    return min(alpha_max, 1.0)


@cython.final
cdef class PredictorCorrector:
    """Moves an iterate. The spreads are how far from 0 its slacks and multipliers were put at the start."""

    cdef Iterate point
    cdef KKTSystem system
    cdef Direction direction, spare
    cdef double primal_spread, dual_spread
    cdef double alpha_primal, alpha_dual, size  # of the last step
    cdef double last_primal_scale, last_dual_scale  # before it
    cdef bint refines_all  # every direction, and not only the one that is taken
    cdef bint unchecked  # the last direction was so accurate that the next needs no look
    cdef bint is_flat  # most variables have no curvature
    cdef int correctors
    cdef double dual_error, primal_error  # allowed in a direction
    cdef double dual_share, primal_share  # of each residual that a full step removes
    cdef double* w
    cdef double* inverse_z
    cdef double* g
    cdef Direction* d  # what the loops over segments work on: a direction, and two step lengths
    cdef double trial_primal, trial_dual
    cdef double target_mu, second_order  # σμ, and the weight of the predictor's second-order term

    def __cinit__(self, Iterate point, KKTSystem system):
        cdef Workspace memory = point.memory
        cdef Direction* d
        cdef int k
        self.point, self.system = point, system
        self.w, self.inverse_z = memory.doubles(point.sides), memory.doubles(point.sides)
        self.g = memory.doubles(point.sides)
        for k in range(2):
            d = &self.spare if k else &self.direction
            d.v, d.rhs = memory.doubles(point.size), memory.doubles(point.size)
            d.c = memory.doubles(3 * point.sides)
            d.ds, d.dz = d.c + point.sides, d.c + 2 * point.sides
        cdef Py_ssize_t j, flat = 0
        for j in range(point.n):
            flat += system.curvature[j] == 0
        self.is_flat = 2 * flat > point.n
        cdef double vectors = 10.0 * point.sides
        cdef double iteration = system.factor.factor_cost + 2 * (vectors + system.C.stored) + system.H.stored
        for k in range(3):
            self.correctors += iteration >= CORRECTOR_THRESHOLDS[k] * (system.factor.solve_cost + vectors)

    cdef void start_at(self, double primal_spread, double dual_spread) noexcept nogil:
        """Begin around the iterate's x and y."""
        self.primal_spread, self.dual_spread, self.refines_all = primal_spread, dual_spread, False
        self.size, self.unchecked = INFINITY, False
        self.last_primal_scale = self.last_dual_scale = 0
        memset(self.direction.v, 0, self.point.size * sizeof(double))
        memset(self.w, 0, self.point.sides * sizeof(double))
        self.point.place(primal_spread, dual_spread)

    cdef int start_cold(self) except -1 nogil:
        """Begin at the x on the equalities that minimizes the objective plus a penalty on the limits."""
        cdef const double* low = self.point.problem.low
        cdef const double* high = self.point.problem.high
        cdef double* v = self.point.v
        cdef double* y = self.point.y
        cdef double anchor, spread = 1
        cdef Py_ssize_t t, n = self.point.n, size = self.point.size
        for t in range(size):
            v[t] = anchor = min(max(low[t], 0.0), high[t])
            y[t] = anchor - self.point.problem.f[t] if t < n else anchor
            self.system.diagonal[t] = 1 if t < n else -1 if low[t] < high[t] else 0
        if self.point.sides:
            self.system.decompose()
            self.system.factor.substitute(y)
            for t in range(n):
                v[t], y[t] = y[t], y[t] - v[t]
            self.system.C.multiply(v, v + n)
            for t in range(size):
                spread = max(spread, v[t] - high[t], low[t] - v[t])
        else:  # one Newton step solves the problem from anywhere
            memset(y, 0, size * sizeof(double))
        self.start_at(spread, spread)
        return 0

    cdef int find_accurate_direction(self) except -1 nogil:
        """Factor and solve, again if the direction is not accurate enough."""
        cdef int attempt
        self.allow_errors()
        for attempt in range(3):  # with other regularization if need be, and then in extended precision
            self.run(<Step>PredictorCorrector.linearize)
            self.system.decompose()
            if self.system.convexify():
                self.run(<Step>PredictorCorrector.linearize)
                self.system.decompose()
            self.find_direction()
            if self.is_accurate():
                break
            if attempt == 1:
                self.system.consider_extending()
        return 0

    cdef void allow_errors(self) noexcept nogil:
        """An error is harmless below the present residual, or while it adds less than μ to the gap."""
        cdef double primal_size = self.point.primal_scale(), dual_size = self.point.dual_scale()
        cdef double gradient_size = self.point.dual_size + TINY, mu = self.point.mu
        cdef double dual = max(min(gradient_size, mu / primal_size), self.point.dual_residual)
        cdef double primal = max(min(primal_size, mu / dual_size), self.point.primal_residual)
        self.dual_error = max(FORCING * dual, ROUNDING * max(gradient_size, dual_size / 100))
        self.primal_error = max(FORCING * primal, ROUNDING * primal_size)
        self.system.balance = dual_size / primal_size

    cdef inline const Segment* run(self, Step step) noexcept nogil:
        return self.point.segments.run(step, <void*>self)

    cdef simd_void linearize(self, const Segment* part) noexcept nogil:
        """Set the system's diagonal and weights for the present point."""
        cdef double* diagonal = self.system.diagonal
        cdef const double* s = self.point.s
        cdef const double* z = self.point.z
        cdef double* w = self.w
        cdef double* inverse_z = self.inverse_z
        cdef double dual = 1 / self.dual_error, primal = 1 / self.primal_error
        cdef Py_ssize_t k, t
        memset(diagonal + part.begin, 0, (part.end - part.begin) * sizeof(double))
        for k in range(part.first_side, part.side_end):
            w[k], inverse_z[k] = z[k] / s[k], 1 / z[k]
        for k in range(part.first_side, part.side_end):
            diagonal[self.point.target[k]] += w[k]
        if self.system.damping:
            add_between(2 * self.system.damping, self.system.curvature, diagonal, part.begin, part.middle)
        for t in range(part.begin, part.middle):
            self.system.weight[t] = dual
        for t in range(part.middle, part.end):
            diagonal[t], self.system.weight[t] = -1 / (diagonal[t] + LEAST_WEIGHT), primal
        for k in range(part.first_equality, part.equality_end):
            diagonal[self.point.equality[k]] = 0

    cdef void find_direction(self) noexcept nogil:
        """Mehrotra's (1992) predictor and corrector, and Gondzio's (1996) centrality correctors."""
        cdef Direction* affine = &self.spare if self.point.sides else &self.direction
        cdef int _
        self.primal_share = self.dual_share = 1
        self.solve(affine, <Step>PredictorCorrector.aim_predictor)
        if not self.point.sides:
            return
        cdef double sigma = min(1.0, self.mean_product(affine) / self.point.mu)
        self.target_mu = sigma * (sigma * sigma) * self.point.mu
        self.pace_residuals(self.target_mu)
        # A predictor that is blocked at once is far too long, and its second-order term would swamp the rest.
        self.second_order = min(1.0, affine.primal_max / BLOCKED, affine.dual_max / BLOCKED)
        self.solve(&self.direction, <Step>PredictorCorrector.aim_corrector)
        for _ in range(self.correctors):
            if not self.correct_centrality():
                break

    cdef simd_void aim_predictor(self, const Segment* part) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(part.first_side, part.side_end):
            self.d.c[k] = self.point.s[k] * self.point.z[k]
        self.form_rhs(part)

    cdef simd_void aim_corrector(self, const Segment* part) noexcept nogil:
        cdef const Direction* affine = &self.spare
        cdef double mu = self.target_mu, weight = self.second_order
        cdef Py_ssize_t k
        for k in range(part.first_side, part.side_end):
            self.d.c[k] = affine.c[k] - mu + weight * affine.ds[k] * affine.dz[k]
        self.form_rhs(part)

    cdef simd_void aim_centrality(self, const Segment* part) noexcept nogil:
        """Aim the products of the trial step at [μ/10, 10μ]."""
        cdef const Direction* d = &self.direction
        cdef double mu = self.target_mu, primal = self.trial_primal, dual = self.trial_dual, product
        cdef Py_ssize_t k
        for k in range(part.first_side, part.side_end):
            product = (self.point.s[k] + primal * d.ds[k]) * (self.point.z[k] + dual * d.dz[k])
            self.d.c[k] = d.c[k] - max(min(max(product, mu / 10), 10 * mu) - product, -10 * mu)
        self.form_rhs(part)

    cdef void pace_residuals(self, double mu) noexcept nogil:
        """Keep the residuals from falling much faster than μ.

        Where the constraints leave no interior, some slacks are no larger than the primal residual, so their
        multipliers grow as μ over it. In the same way x drifts if the dual residual vanishes first. Later on,
        to hold a residual brings them back to the size that they need. That matters where there is no
        curvature, since ρ grows with the multipliers and then biases the steps.
        """
        cdef double primal = PACE * mu / self.dual_spread, dual = PACE * mu / self.primal_spread
        cdef double x_size = self.point.primal_scale(), y_size = self.point.dual_scale()
        if self.is_flat and y_size <= GROWING * self.last_dual_scale:
            primal = max(primal, min(SMALL * self.point.primal_size, LATE_PACE * mu / y_size))
        if self.is_flat and x_size <= GROWING * self.last_primal_scale:
            dual = max(dual, min(SMALL * self.point.dual_size, LATE_PACE * mu / x_size))
        cdef double r_primal = self.point.primal_residual, r_dual = self.point.dual_residual
        self.primal_share = 1 - primal / r_primal if r_primal > primal else 0
        self.dual_share = 1 - dual / r_dual if r_dual > dual else 0

    cdef inline bint correct_centrality(self) noexcept nogil:
        """Try for a longer step. Keeps a gain, and says if another try may pay."""
        cdef double primal = alpha(self.direction.primal_max), dual = alpha(self.direction.dual_max)
        if min(primal, dual) > 0.9:
            return False
        self.trial_primal, self.trial_dual = alpha(1.5 * primal + 0.1), alpha(1.5 * dual + 0.1)
        self.solve(&self.spare, <Step>PredictorCorrector.aim_centrality)
        cdef double before = primal * dual, after = alpha(self.spare.primal_max) * alpha(self.spare.dual_max)
        if after > before:
            self.direction, self.spare = self.spare, self.direction
        return after > 1.05 * before

    cdef void solve(self, Direction* d, Step aim) noexcept nogil:
        """Fill in d, for the c that `aim` sets."""
        self.d = d
        self.run(aim)
        self.system.factor.substitute(d.v)
        if self.refines_all:
            self.system.refine(d.rhs, d.v)
        self.expand()

    cdef simd_void form_rhs(self, const Segment* part) noexcept nogil:
        """Set the right-hand side from c, and copy it to [dx; dy]."""
        cdef Py_ssize_t k, t
        cdef const int* target = self.point.target
        cdef const double* sign = self.point.sign
        cdef const double* residual = self.point.residual
        cdef const double* w = self.w
        cdef double* rhs = self.d.rhs
        cdef double dual_share = self.dual_share, primal_share = self.primal_share
        self.find_g(part)
        for t in range(part.begin, part.middle):
            rhs[t] = -dual_share * residual[t]
        for t in range(part.middle, part.end):
            rhs[t] = -primal_share * residual[t]
        for k in range(part.first_side, part.bound_end):
            rhs[target[k]] -= sign[k] * w[k] * self.g[k]
        for k in range(part.bound_end, part.side_end):
            rhs[target[k]] += sign[k] * w[k] * self.g[k] * self.system.diagonal[target[k]]
        memcpy(self.d.v + part.begin, rhs + part.begin, (part.end - part.begin) * sizeof(double))

    cdef simd_void find_g(self, const Segment* part) noexcept nogil:
        cdef Py_ssize_t k
        cdef double share = self.primal_share
        for k in range(part.first_side, part.side_end):
            self.g[k] = share * self.point.side_residual[k] - self.d.c[k] * self.inverse_z[k]

    cdef void expand(self) noexcept nogil:
        """Recover ds, dz and alpha_max from [dx; dy] and g."""
        cdef const Segment* part = self.run(<Step>PredictorCorrector.expand_segment)
        cdef Direction* d = self.d
        cdef int k
        d.primal_max, d.blocking_slack = part.primal.step, part.primal.side
        d.dual_max, d.blocking_multiplier = part.dual.step, part.dual.side
        for k in range(1, self.point.segments.count):
            if part[k].primal.step < d.primal_max:
                d.primal_max, d.blocking_slack = part[k].primal.step, part[k].first_side + part[k].primal.side
            if part[k].dual.step < d.dual_max:
                d.dual_max, d.blocking_multiplier = part[k].dual.step, part[k].first_side + part[k].dual.side

    cdef simd_void expand_segment(self, Segment* part) noexcept nogil:
        cdef Direction* d = self.d
        cdef Py_ssize_t k, first = part.first_side, sides = part.side_end - first
        cdef const int* target = self.point.target
        cdef const double* sign = self.point.sign
        cdef const double* s = self.point.s
        cdef const double* z = self.point.z
        cdef const double* w = self.w
        cdef double* ds = d.ds
        cdef double* dz = d.dz
        cdef double shared, dy, inverse
        for k in range(first, part.bound_end):
            dz[k] = w[k] * (sign[k] * d.v[target[k]] + self.g[k])
        # For a row, dz comes from dy itself: through dv, a large w would magnify the rounding.
        for k in range(part.bound_end, part.single_end):
            dz[k] = sign[k] * d.v[target[k]]
        for k in range(part.single_end, part.side_end, 2):
            dy = d.v[target[k]]
            shared, inverse = self.g[k] + self.g[k + 1], 1 / (w[k] + w[k + 1])
            dz[k] = w[k] * inverse * (w[k + 1] * shared - dy)
            dz[k + 1] = w[k + 1] * inverse * (w[k] * shared + dy)
        for k in range(first, part.side_end):
            ds[k] = -(d.c[k] + s[k] * dz[k]) * self.inverse_z[k]
        part.primal.step = simd_ratio_test(sides, s + first, ds + first, &part.primal.side)
        part.dual.step = simd_ratio_test(sides, z + first, dz + first, &part.dual.side)

    cdef bint is_accurate(self) noexcept nogil:
        """Refine the direction, learn from its errors, and say whether it will do."""
        cdef Direction* d = &self.direction
        cdef Py_ssize_t n = self.point.n
        if self.unchecked:
            self.unchecked = False
            return True
        if not self.refines_all:
            self.system.refine(d.rhs, d.v)
            if self.system.first_error > 1:
                self.d = d
                self.run(<Step>PredictorCorrector.find_g)
                self.expand()
        self.refines_all = self.system.first_error > POOR_SOLVE
        self.unchecked = self.system.first_error < 1e-3 and self.point.error > 1e-5
        cdef double dx, dy
        if self.system.first_error > 1:
            dx, dy = largest(n, d.v) * self.system.balance, largest(self.point.size - n, d.v + n)
            self.system.adapt(
                self.system.rho * dx / self.dual_error,
                self.system.delta * dy / self.system.balance / self.primal_error,
            )
        return self.system.error <= POOR_SOLVE

    cdef inline double mean_product(self, Direction* d) noexcept nogil:
        """The mean of s·z after the longest steps along d."""
        self.d = d
        return max(self.run(<Step>PredictorCorrector.add_products).sums[0], 0.0) / self.point.sides

    cdef simd_void add_products(self, Segment* part) noexcept nogil:
        cdef const Direction* d = self.d
        cdef Py_ssize_t k, first = part.first_side, end = part.side_end
        cdef double primal = alpha(d.primal_max), dual = alpha(d.dual_max)
        for k in range(first, end):
            self.g[k] = self.point.s[k] + primal * d.ds[k]
        part.sums[0] = dot_between(self.g, self.point.z, first, end)
        part.sums[0] += dual * dot_between(self.g, d.dz, first, end)

    cdef void choose_step_lengths(self) noexcept nogil:
        """Mehrotra's rule: go on until the blocking product is a small share of the mean."""
        cdef Direction* d = &self.direction
        if not self.point.sides:
            self.alpha_primal = self.alpha_dual = 1
            return
        cdef Py_ssize_t i = d.blocking_slack, k = d.blocking_multiplier
        cdef double least = 0.01 * self.mean_product(d)
        cdef double primal = self.point.s[i] * (self.point.z[i] + alpha(d.dual_max) * d.dz[i])
        cdef double dual = self.point.z[k] * (self.point.s[k] + alpha(d.primal_max) * d.ds[k])
        primal = alpha(d.primal_max * (min(1 - 1e-6, max(0.9, 1 - least / primal)) if primal > 0 else 0.9))
        dual = alpha(d.dual_max * (min(1 - 1e-6, max(0.9, 1 - least / dual)) if dual > 0 else 0.9))
        # Unequal steps leave their difference times H·dx in the dual residual: too dear for a small gain.
        if self.system.H.stored and min(primal, dual) > LONG_STEP:
            primal = dual = min(primal, dual)
        self.alpha_primal, self.alpha_dual = primal, dual

    cdef void advance(self) noexcept nogil:
        """Move the point, and set `size` to the largest change in x, y or z, relative to their sizes."""
        self.last_primal_scale, self.last_dual_scale = self.point.primal_scale(), self.point.dual_scale()
        cdef const Segment* total = self.run(<Step>PredictorCorrector.move)
        self.size = max(
            self.alpha_primal * total.maxima[0] / (1 + self.point.x_size),
            self.alpha_dual * total.maxima[1] / (1 + self.point.y_size),
        )
        self.point.evaluate()

    cdef simd_void move(self, Segment* part) noexcept nogil:
        """Tallies the largest primal and dual entries of the direction."""
        cdef const Direction* d = &self.direction
        add_between(self.alpha_primal, d.v, self.point.v, part.begin, part.middle)
        add_between(self.alpha_dual, d.v, self.point.y, part.middle, part.end)
        add_between(self.alpha_primal, d.ds, self.point.s, part.first_side, part.side_end)
        add_between(self.alpha_dual, d.dz, self.point.z, part.first_side, part.side_end)
        part.maxima[0] = largest_between(d.v, part.begin, part.middle)
        part.maxima[1] = max(
            largest_between(d.v, part.middle, part.end), largest_between(d.dz, part.first_side, part.side_end)
        )
