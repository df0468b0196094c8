"""The linear system of each step, [H, C'; C, 0] + diag(d), solved to a stated accuracy.

The matrix that is factored has +ρ added on the variables and −δ on the rows, which makes it quasidefinite
whatever the rank of H and C. That factor then preconditions a minimal-residual iteration (GCR) on the true
matrix. Unlike plain iterative refinement it never makes a solution worse, and it removes in a few steps the
error that the regularization causes in the few directions where it matters.
"""

cdef enum:
    MOST_REFINEMENTS = 10

cdef double HEAVY = 1e5  # multiplications; lighter work is not worth asking how many cores there are
# Multiplications in a factorization, up to which extended precision is used: to polish, and after the first,
# second, third and any later iteration whose direction was poor. 2e8 take about a second.
cdef double WORK_TO_POLISH = 2e6
cdef double[4] WORK_TO_STEP = [3e4, 6e5, 1e7, 2e8]


cdef struct Range:
    double first, least, most


# For ρ and δ, where variables and multipliers are of equal size. ρ·δ should start near the factor's rounding.
cdef Range PLAIN_RANGE = Range(1e-9, 1e-16, 1e-5)
cdef Range EXTENDED_RANGE = Range(1e-13, 1e-18, 1e-11)


@cython.final
cdef class KKTSystem:
    """`weight` is the reciprocal of the error allowed in each equation.

    After a refinement, `error` is the largest weighted residual, and `first_error` what that was before.
    """

    cdef Matrix H, C
    cdef Matrix K  # a dense factor does without
    cdef Analysis analysis
    cdef Factor factor, plain, extended
    cdef Factor usual
    cdef Range usual_range
    cdef double usual_rho, usual_delta
    cdef Segments segments
    cdef Workspace memory
    cdef Py_ssize_t n, size, factorizations, refinements
    cdef Range range
    cdef double rho, delta
    cdef double damping  # the share of its diagonal that H needs in order to be semidefinite
    cdef bint damping_known
    cdef int poor_directions
    cdef const double* curvature
    cdef double balance  # the size of the multipliers over that of x
    cdef double error, first_error, first_dual_error, first_primal_error
    cdef double* diagonal
    cdef double* weight
    cdef double* shift  # what was last factored
    cdef double* next_shift
    cdef void* factored
    cdef double* residual
    cdef double* corrections
    cdef double* images
    cdef const double* rhs  # and the solution, in the present refinement
    cdef const double* v

    def __cinit__(self, Ranged problem, bint dense, KKTSystem earlier, Monitor monitor):
        """The analysis of an `earlier` system is used if its pattern is the same."""
        self.H, self.C, self.n, self.size = problem.H, problem.C, problem.n, problem.size
        self.curvature, self.segments = problem.curvature, Segments.__new__(Segments, problem)
        self.H.cut_for_threads(False)
        self.C.cut_for_threads(not dense)
        if dense:
            self.plain = dense_saddle(self.H, self.C)
        else:
            self.K = saddle(self.H, self.C)
            if earlier is not None and earlier.K is not None and earlier.K.has_pattern_of(self.K):
                self.analysis = earlier.analysis
            else:
                self.analysis = analyse(self.K, (<object>monitor).check, self.n)
            self.plain = ldl(self.K, self.n, self.analysis)
            self.plain.relative_shift = EPSILON
        self.memory = Workspace.__new__(Workspace)
        self.diagonal, self.shift = self.memory.doubles(self.size), self.memory.doubles(self.size)
        self.weight, self.residual = self.memory.doubles(self.size), self.memory.doubles(self.size)
        self.next_shift = <double*>self.memory.reserve(self.size, sizeof(double))
        self.corrections = <double*>self.memory.reserve(2 * MOST_REFINEMENTS * self.size, sizeof(double))
        self.images = self.corrections + MOST_REFINEMENTS * self.size
        self.use_plain_precision()

    cdef int configure(self, settings, Monitor monitor) except -1:
        if self.plain.factor_cost > HEAVY:
            self.plain.threads, self.plain.checkpoint = settings.threads, (<object>monitor).check
            self.segments.threads = self.plain.threads
            self.H.use_threads(self.plain.threads)
            self.C.use_threads(self.plain.threads)
        return 0

    cdef void use_plain_precision(self) noexcept:
        self.factor, self.usual, self.range, self.balance = self.plain, None, PLAIN_RANGE, 1
        self.rho = self.delta = self.range.first
        self.error, self.damping, self.damping_known, self.poor_directions = 0, 0, False, 0

    cdef bint extend_precision(self, double most_work) except -1 with gil:
        """Go on in 32 digits with almost no regularization, unless too slow. Says if that is a change."""
        if self.K is None and self.H.stored + self.C.stored <= most_work / 100:
            self.K = saddle(self.H, self.C)
            self.analysis = analyse(self.K)
        if self.K is None or self.analysis.work > most_work or self.factor is self.extended:
            return False
        if self.extended is None:
            self.extended = extended_ldl(self.K, self.n, self.analysis)
        self.factor, self.range = self.extended, EXTENDED_RANGE
        self.rho = self.delta = self.range.first
        return True

    cdef int consider_extending(self) except -1 nogil:
        """After a poor direction. One or two do little harm, so the dearer the remedy, the later it comes."""
        self.extend_precision(WORK_TO_STEP[min(self.poor_directions, 3)])
        self.poor_directions += 1
        return 0

    cdef int sharpen(self) except -1 with gil:
        """Regularize far less, in extended precision if that is cheap, until `unsharpen`."""
        self.usual, self.usual_range = self.factor, self.range
        self.usual_rho, self.usual_delta = self.rho, self.delta
        self.extend_precision(WORK_TO_POLISH)
        self.rho, self.delta = max(self.rho / 1e4, self.range.least), max(self.delta / 1e4, self.range.least)
        return 0

    cdef bint convexify(self) except -1 nogil:
        """After a wrong pivot, find how far H is from semidefinite, once. Says whether `damping` has changed.

        The convexity test lets through what the rounding of H's entries explains, and Newton directions would
        follow that curvature without end.
        """
        cdef Py_ssize_t t
        cdef double share = 1e-12
        if self.damping_known or not self.factor.repaired or self.H.stored <= self.n:
            return False
        self.damping_known, self.factored = True, NULL
        while share < SIX_DIGITS * 100:
            for t in range(self.size):
                self.shift[t] = (share * self.curvature[t] or 1) if t < self.n else -PINNED
            self.factor.decompose(self.shift)
            if not self.factor.repaired:
                break
            self.damping = share = share * 10
        return True

    cdef int expose_null_space(self, bint of_x) except -1 nogil:
        """Factor with so much of the other term that ρ, or else δ, stands clear of the factor's rounding."""
        cdef double rho = self.rho, delta = self.delta
        self.rho = PLAIN_RANGE.first if of_x else PLAIN_RANGE.most
        self.delta = PLAIN_RANGE.most if of_x else PLAIN_RANGE.first
        self.decompose()
        self.rho, self.delta = rho, delta
        return 0

    cdef inline void unsharpen(self) noexcept nogil:
        if self.usual is not None:
            self.range, self.rho, self.delta = self.usual_range, self.usual_rho, self.usual_delta
            with gil:
                self.factor, self.usual = self.usual, None

    cdef inline double iteration_cost(self) noexcept nogil:
        return self.factor.factor_cost + 4 * (self.factor.solve_cost + self.H.stored + 2 * self.C.stored)

    cdef int decompose(self) except -1 nogil:
        """Factor for the present `diagonal` and regularization, unless that is what was last factored."""
        cdef const Segment* total = self.segments.run(<Step>KKTSystem.regularize, <void*>self)
        if self.factored != <void*>self.factor or total.maxima[0]:
            self.shift, self.next_shift = self.next_shift, self.shift
            self.factored = NULL  # in case it is interrupted
            self.factor.decompose(self.shift)
            self.factored, self.factorizations = <void*>self.factor, self.factorizations + 1
        return 0

    cdef simd_void regularize(self, Segment* part) noexcept nogil:
        """Set `next_shift`, and tally whether it differs from `shift`."""
        cdef Py_ssize_t t
        cdef double rho = self.rho * self.balance, delta = self.delta / self.balance
        cdef double* shift = self.next_shift
        for t in range(part.begin, part.middle):
            shift[t] = self.diagonal[t] + rho
        for t in range(part.middle, part.end):
            shift[t] = self.diagonal[t] - delta
        cdef size_t length = (part.end - part.begin) * sizeof(double)
        part.maxima[0] = memcmp(shift + part.begin, self.shift + part.begin, length) != 0

    cdef void adapt(self, double dual_bias, double primal_bias) noexcept nogil:
        """Learn ρ and δ from the last refinement. The biases are in units of the errors that were allowed.

        Each term biases a direction, by ρ·dx in the dual equations and δ·dy in the primal ones. Each also
        limits the rounding error in the *other* block, since a pivot of size δ puts entries of size 1/δ among
        the variables. So when one block misses its accuracy, its own term falls if the bias explains the
        miss, and the other term rises if it does not.
        """
        if self.first_dual_error > 1:
            if 3 * dual_bias > self.first_dual_error:
                self.rho = max(self.rho / 10, self.range.least)
            else:
                self.delta = min(self.delta * 10, self.range.most)
        if self.first_primal_error > 1:
            if 3 * primal_bias > self.first_primal_error:
                self.delta = max(self.delta / 10, self.range.least)
            else:
                self.rho = min(self.rho * 10, self.range.most)

    cdef simd_void weighted_product(self, const double* v, double* out) noexcept nogil:
        """Overwrite `out` with the true matrix times v, weighted. Pinned rows count as 0."""
        self.multiply(v, out)
        self.weigh(v, out, 0, self.size)

    cdef inline void multiply(self, const double* v, double* out) noexcept nogil:
        """The product without `diagonal`."""
        self.H.multiply(v, out)
        self.C.add_transposed(v + self.n, out)
        self.C.multiply(v, out + self.n)

    cdef inline inlined_void weigh(
        self, const double* v, double* out, Py_ssize_t begin, Py_ssize_t end
    ) noexcept nogil:
        cdef Py_ssize_t t
        cdef double product
        cdef const double* diagonal = self.diagonal
        cdef const double* weight = self.weight
        for t in range(begin, end):
            product = (out[t] + diagonal[t] * v[t]) * weight[t]
            out[t] = product if fabs(diagonal[t]) < PINNED else 0

    cdef simd_void find_residual(self, Segment* part) noexcept nogil:
        """Turn the product in `residual` into the weighted residual, and tally that of each block."""
        cdef Py_ssize_t t
        cdef double wanted
        cdef double* r = self.residual
        self.weigh(self.v, r, part.begin, part.end)
        for t in range(part.begin, part.end):
            wanted = self.weight[t] * self.rhs[t]
            # The equation of a far limit has huge terms, whose rounding is no error of the solve.
            r[t] = 0 if fabs(wanted - r[t]) <= 1e-14 * fabs(wanted) else wanted - r[t]
        part.maxima[0] = largest_between(r, part.begin, part.middle)
        part.maxima[1] = largest_between(r, part.middle, part.end)

    cdef simd_void refine(self, const double* rhs, double* v) noexcept nogil:
        """Improve v until each residual is within its allowed error, or it stops improving."""
        cdef Py_ssize_t t, size = self.size
        cdef double step, squares, before
        cdef double* r = self.residual
        cdef double* correction
        cdef double* image
        cdef int k, earlier, slow = 0
        self.rhs, self.v, self.refinements = rhs, v, self.refinements + 1
        self.multiply(v, r)
        cdef const Segment* total = self.segments.run(<Step>KKTSystem.find_residual, <void*>self)
        self.first_dual_error, self.first_primal_error = total.maxima[0], total.maxima[1]
        self.error = self.first_error = max(self.first_dual_error, self.first_primal_error)
        for k in range(MOST_REFINEMENTS):
            if not self.error > 1 or slow == 2:
                break
            correction, image = self.corrections + k * size, self.images + k * size
            for t in range(size):
                correction[t] = r[t] / self.weight[t]
            self.factor.substitute(correction)
            self.weighted_product(correction, image)
            for earlier in range(k):
                step = dot(size, image, self.images + earlier * size)
                add_multiple(size, -step, self.images + earlier * size, image)
                add_multiple(size, -step, self.corrections + earlier * size, correction)
            squares, before = dot(size, image, image), dot(size, r, r)
            # A correction with almost no image lies in the null space, where a long step would be noise.
            if not (isfinite(squares) and squares > 1e-12 * before):
                break
            step = 1 / sqrt(squares)
            for t in range(size):
                image[t] *= step
                correction[t] *= step
            step = dot(size, r, image)
            add_multiple(size, step, correction, v)
            add_multiple(size, -step, image, r)
            self.error = largest(size, r)
            slow = slow + 1 if step * step < 0.5 * before else 0
