"""The primal method: the ratio test, phase 1 and phase 2.

Constraints may be passed by a sliver of their tolerance. Harris (1973) uses that room to choose, among near
ties, the constraint met most squarely. EXPAND (Gill, Murray, Saunders and Wright, 1989) uses it to make
every step positive, so that the objective falls and a degenerate vertex cannot be cycled around.
"""

cdef double HARRIS_ROOM = 0.02  # of a constraint's tolerance, in one step
cdef double LEAST_MOVE = 0.1 * HARRIS_ROOM
cdef double LEAST_RATE = 1e-11  # for each unit of a direction's length; a smaller pivot is rounding
cdef double RAY_RATE = 1e-9  # a direction of zero curvature that meets nothing more squarely is a ray
cdef double RAY_SLOPE = 8  # times the tolerance: rounding in the data must not make a level line a ray
cdef Py_ssize_t NEWTON_STEPS = 2  # on one working set, after which the gradient left is rounding
cdef double ZERO_CURVATURE = 1e-19  # what rounding errors in a direction of length 1 can give it


cdef enum Status:
    RUNNING
    OPTIMAL
    INFEASIBLE
    UNBOUNDED
    NONCONVEX
    OBJECTIVE_LIMIT
    ITERATION_LIMIT
    TIME_LIMIT
    SMALL_STEP
    STALLED


cdef struct Block:
    double step  # in multiples of the direction
    Py_ssize_t constraint  # -1 if nothing blocks
    int side


cdef inline double slack(Iterate point, const int* violated, Py_ssize_t k, double least_rate) noexcept nogil:
    """The distance to the limit that k is moving toward; infinite if k cannot block."""
    cdef int side = 1 if point.rates[k] > 0 else -1
    if fabs(point.rates[k]) <= least_rate or point.factors.side[k] or (violated and violated[k] == side):
        return INFINITY
    return max(side * (point.problem.limit(k, side) - point.values[k]), 0)


cdef Block ratio_test(Iterate point, const int* violated, double least_rate) noexcept nogil:
    """The block along `direction`, whose `rates` are known. Rates up to `least_rate` count as rounding.

    In phase 1, `violated` gives the side on which each constraint is violated, and that limit cannot block.
    """
    cdef Py_ssize_t k
    cdef double distance, rate, alpha_max = INFINITY, steepest = 0
    cdef Block block = Block(INFINITY, -1, 0)
    for k in range(point.count):
        distance = slack(point, violated, k, least_rate)
        if distance < INFINITY:
            alpha_max = min(alpha_max, (distance + HARRIS_ROOM * point.tolerance[k]) / fabs(point.rates[k]))
    if alpha_max == INFINITY:
        return block
    for k in range(point.count):
        rate = fabs(point.rates[k])
        if rate > steepest:
            distance = slack(point, violated, k, least_rate)
            if distance / rate <= alpha_max:
                steepest = rate
                distance = max(distance, LEAST_MOVE * point.tolerance[k])
                block = Block(min(distance / rate, alpha_max), k, 1 if point.rates[k] > 0 else -1)
    return block


cdef int take_step(Iterate point, Counter counter, Block block) except -1 nogil:
    """Move, and add the blocking constraint, if there is one, to the working set."""
    counter.begin_step()
    point.move(block.step)
    add_multiple(point.count, block.step, point.rates, point.values)
    if block.constraint >= 0:
        point.factors.add(block.constraint, block.side, 0)
    return 0


cdef int by_step(const void* first, const void* second) noexcept nogil:
    cdef Block a = (<Block*>first)[0], b = (<Block*>second)[0]
    if a.step != b.step:
        return -1 if a.step < b.step else 1
    return (a.constraint > b.constraint) - (a.constraint < b.constraint)


@cython.final
@cython.no_gc
@cython.internal
cdef class Phase1:
    """Steepest descent on the sum of violations, within the null space of the working set.

    A constraint that holds is never violated again. At a positive minimum the multipliers, with a weight of 1
    on each violated constraint, add the normals up to zero and the limits to less: they are a Farkas vector.
    """

    cdef Iterate point
    cdef Counter counter
    cdef int* violated  # for each constraint: the side on which it is violated, or 0
    cdef Block* breakpoints

    cdef int allocate(self, Iterate point, Counter counter) except -1:
        self.point, self.counter = point, counter
        self.breakpoints = <Block*>point.problem.space.reserve(point.count, sizeof(Block))
        self.violated = <int*>point.problem.space.reserve(point.count, sizeof(int))
        return 0

    cdef bint run(self) except -1 nogil:
        """Reach a feasible point and return True, or leave a Farkas vector in the multipliers."""
        cdef Py_ssize_t k, count = self.point.count
        cdef double level
        cdef double* multipliers = self.point.multipliers
        for k in range(count):
            self.violated[k] = self.point.is_violated(k) * self.point.violated_side(k)
        while self.find_gradient():
            if self.counter.wants_row():
                self.point.find_gradient()
                clear(count, multipliers)
            self.point.record(self.counter, self.point.gradient)
            self.point.find_multipliers(self.point.work)
            level = 2 * ROUNDING * max(1.0, largest(count, multipliers))
            if norm(self.point.factors.nullity, self.point.reduced) > level and self.descend():
                continue
            k = self.point.worst_multiplier(level)
            if k < 0:
                for k in range(count):
                    multipliers[k] += self.violated[k]
                return False
            self.point.factors.drop(k)
        return True

    cdef bint find_gradient(self) noexcept nogil:
        """Put the gradient of the sum of violations in `work`, and say whether any violation is left."""
        cdef Py_ssize_t k
        cdef int side
        cdef double violation
        cdef bint found = False
        clear(self.point.n, self.point.work)
        for k in range(self.point.count):
            if self.violated[k]:
                side = self.violated[k]
                violation = side * (self.point.values[k] - self.point.problem.limit(k, side))
                if violation > self.point.tolerance[k] / 2 and not self.point.factors.side[k]:
                    self.point.problem.add_normal(k, side, self.point.work)
                    found = True
                else:
                    self.violated[k] = 0
        return found

    cdef bint descend(self) except -1 nogil:
        """Step against the reduced gradient, unless no violation falls along it by more than rounding."""
        cdef double length = norm(self.point.factors.nullity, self.point.reduced)
        self.point.factors.expand(self.point.reduced, 0, self.point.factors.nullity, self.point.direction)
        self.point.problem.evaluate(self.point.direction, self.point.rates)
        cdef Block block = ratio_test(self.point, self.violated, LEAST_RATE * length)
        block = self.line_search(block, -length * length, LEAST_RATE * length)
        if block.constraint < 0:
            return False
        take_step(self.point, self.counter, block)
        return True

    cdef Block line_search(self, Block block, double slope, double least_rate) noexcept nogil:
        """`block`, or the earlier breakpoint at which the sum of violations stops falling."""
        cdef Py_ssize_t i, k, count = 0
        cdef double step, level = 1e-6 * slope
        for k in range(self.point.count):
            if self.violated[k] * self.point.rates[k] < -least_rate:
                step = self.point.violation(k) / fabs(self.point.rates[k])
                if step <= block.step:
                    self.breakpoints[count] = Block(step, k, self.violated[k])
                    count += 1
        qsort(self.breakpoints, count, sizeof(Block), by_step)
        for i in range(count):
            slope += fabs(self.point.rates[self.breakpoints[i].constraint])
            if slope >= level or (i == count - 1 and block.constraint < 0):
                return self.breakpoints[i]
        return block


@cython.final
@cython.no_gc
@cython.internal
cdef class Phase2:
    """From a feasible point: descend within the working set, add what blocks, and drop what holds back.

    Along R's vectors the step is Newton's. The gradient's part in the deferred vectors is rotated into one of
    them, which joins R or gives a direction of zero curvature, to be followed until it is blocked.
    """

    cdef Iterate point
    cdef Factors factors
    cdef Counter counter
    cdef double objective_limit, step_tolerance
    cdef Py_ssize_t full_steps  # Newton steps in a row on this working set
    cdef bint small_step  # whether the last one was within the step tolerance
    cdef bint may_pivot  # false once a better pivot has turned out to have no curvature
    cdef double level_slope  # a slope up to this in the deferred vectors was found to be rounding

    cdef int allocate(self, Iterate point, Counter counter, settings) except -1:
        self.point, self.factors, self.counter = point, point.factors, counter
        self.objective_limit, self.step_tolerance = settings.objective_limit, settings.step_tolerance
        return 0

    cdef int run(self) except -1 nogil:
        """Iterate to a `Status`. A ray is left in `direction`."""
        cdef int status = RUNNING
        cdef Py_ssize_t passes = 0, iterations = -1
        self.forget_subspace()
        while status == RUNNING:
            # A pass without a step drops a constraint or extends R, unless sums have overflowed.
            passes = passes + 1 if self.counter.iterations == iterations else 0
            iterations = self.counter.iterations
            if passes > 4 * (self.point.n + 1):
                return STALLED
            self.point.find_gradient()
            self.point.find_multipliers(self.point.gradient)
            self.point.record(self.counter, self.point.residual)
            status = OBJECTIVE_LIMIT if self.point.objective < self.objective_limit else self.iterate()
        return status

    cdef int iterate(self) except -1 nogil:
        """Take one step, after dropping a constraint if x is the minimum on the working set."""
        cdef Py_ssize_t k, rank = self.factors.rank
        cdef double curvature
        if self.full_steps < NEWTON_STEPS and self.point.is_stationary(0, rank):
            self.full_steps = NEWTON_STEPS
        if self.is_level():
            if self.full_steps < NEWTON_STEPS:
                return self.newton_step()
            k = self.point.price()
            if k < 0:
                return OPTIMAL
            if self.is_within_step_tolerance(k):
                return SMALL_STEP
            self.drop(k)
            # A slight multiplier may be another variable's noise, so look again before stepping.
            if not self.point.is_steep(fabs(self.point.reduced[self.factors.nullity - 1])):
                self.level_slope = 0
                return RUNNING
        self.factors.rotate_deferred(self.point.reduced, rank, self.factors.nullity)
        if not self.factors.extend(ZERO_CURVATURE, self.point.direction, &curvature):
            return self.linear_step()
        self.full_steps = 0
        if self.may_pivot and self.factors.find_better_pivot(self.point.direction):
            self.may_pivot = self.factors.extend(ZERO_CURVATURE, self.point.direction, &curvature)
            return RUNNING
        return self.newton_step()

    cdef bint is_level(self) noexcept nogil:
        """Whether the objective is level along the deferred vectors."""
        cdef Py_ssize_t rank = self.factors.rank, deferred = self.factors.nullity - rank
        if deferred and not self.point.is_steep(norm(deferred, self.point.reduced + rank)):
            self.point.discard_noise()
        return norm(deferred, self.point.reduced + rank) <= self.level_slope or (
            self.point.is_stationary(rank, rank + deferred)
        )

    cdef void drop(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t last = self.factors.nullity
        self.factors.drop(k)
        self.point.problem.add_normal(k, -self.point.multipliers[k], self.point.residual)
        self.point.multipliers[k] = 0
        self.point.reduced[last] = dot(self.point.n, self.factors.z(last), self.point.residual)

    cdef int newton_step(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef double* direction = self.point.direction
        self.factors.newton_direction(self.point.reduced, direction)
        self.point.problem.evaluate(direction, self.point.rates)
        cdef Block block = ratio_test(self.point, NULL, LEAST_RATE * norm(self.point.n, direction))
        if block.step >= 1:
            block, self.full_steps, self.small_step = Block(1, -1, 0), self.full_steps + 1, True
            for j in range(self.point.n):
                self.small_step &= fabs(direction[j]) <= self.step_tolerance * fabs(self.point.x[j])
        else:
            self.forget_subspace()
        take_step(self.point, self.counter, block)
        return RUNNING

    cdef int linear_step(self) except -1 nogil:
        """Follow `direction`, which has almost no curvature, downhill; or find that it is a ray, or level."""
        cdef Py_ssize_t j, n = self.point.n
        cdef double* direction = self.point.direction
        cdef double length = norm(n, direction)
        cdef bint level, steep = self.point.is_steep(fabs(dot(n, self.point.residual, direction)) / length)
        if not steep:
            self.point.look_closely()
        cdef double slope = dot(n, self.point.residual, direction)
        if slope > 0:
            for j in range(n):
                direction[j] = -direction[j]
        slope = fabs(slope)
        self.point.problem.evaluate(direction, self.point.rates)
        cdef bint unblocked = ratio_test(self.point, NULL, RAY_RATE * length).constraint < 0
        if not steep:
            level = slope <= (RAY_SLOPE if unblocked else 1) * self.point.slope_tolerance(direction)
            # The direction's own error gives it a slope for as long as the rest of the gradient is large.
            if (level or unblocked) and self.full_steps < NEWTON_STEPS:
                return self.newton_step()
            if level:
                self.level_slope = 2 * fabs(self.point.reduced[self.factors.rank])
                return RUNNING
        if unblocked:
            return UNBOUNDED
        self.forget_subspace()
        take_step(self.point, self.counter, ratio_test(self.point, NULL, LEAST_RATE * length))
        return RUNNING

    cdef void forget_subspace(self) noexcept nogil:
        self.full_steps, self.small_step, self.level_slope, self.may_pivot = 0, False, 0, True

    cdef bint is_within_step_tolerance(self, Py_ssize_t k) noexcept nogil:
        """A small step alone proves nothing, since the next may be long: k's multiplier must be small too."""
        if not self.small_step or self.step_tolerance <= self.point.optimality_tolerance:
            return False
        return fabs(self.point.multipliers[k]) <= tightened(self.step_tolerance) * self.point.gradient_size
