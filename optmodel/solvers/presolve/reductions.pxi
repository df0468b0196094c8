"""The problem as presolve leaves it, its record of steps, and the reductions that look at one row.

See Andersen and Andersen (1995), and Gould and Toint (2004). Each step removes one constraint, and they keep
their numbers throughout, as in `Ranged`: the n variables, then the rows. Only substitution changes
coefficients. It makes many pivots at once, and each new matrix begins a *stage*.
"""

cdef double ROUNDING = 2 * tolerances.ROUNDING  # a limit less the terms of fixed variables
cdef double RESIDUE = tolerances.ROUNDING / 2  # of its terms, what is left of a sum that cancels
cdef double LEAST_CONFLICT = 1e-11  # of its terms; a smaller one may be accumulated rounding

cdef enum:
    NONE = -1
    MOST_ROUNDS = 8  # each scans the whole matrix; chains of singleton rows need only one
    MOST_STAGES = 12  # each about halves a chain of substitutions
    WORTHWHILE = 100  # a further scan must promise to remove one in so many of the constraints

cdef enum Kind:
    FIX  # variable `subject` was fixed
    FORCE  # row `subject` can only hold, at its limit on the side `ratio`, with every variable at a bound
    DROP  # row `subject` holds wherever x is
    MERGE  # row `subject` is `ratio` times constraint `target`, which took its tighter limits
    ABSORB  # `ratio` times variable `subject` was taken out of constraint `target`, whose limits widened
    SUBSTITUTE  # row `target`, held at `low`, was solved for variable `subject`, and stands for its bounds


cdef struct Step:
    Kind kind
    int subject, target
    double ratio
    double low, high  # the limits that `target` had
    double share  # of a variable that stands for several, the part that `subject` would take in a tie
    bint gave_low, gave_high


@cython.final
@cython.no_gc
cdef class Stage:
    """The matrix and costs of a run of steps. Steps `first` up to `last` are the pivots that ended it."""

    cdef Stage before
    cdef Matrix C, columns
    cdef double* f
    cdef bint has_dead_rows  # whether `columns` holds entries that are no longer live
    cdef int first, last
    cdef double* lo  # the limits that the pivots met
    cdef double* hi
    cdef unsigned char* touched  # the rows of the pivots' columns, and the columns of their rows

    cdef inline int need_columns(self) except -1:
        """Where H couples every variable, no column may ever be read."""
        if self.columns is None:
            self.columns = self.C.transposed()
        return 0


@cython.final
cdef class Reductions:
    """`cost` includes the terms of H in the variables that are fixed, each at its `value`."""

    cdef Matrix H
    cdef Stage stage
    cdef Workspace memory
    cdef int n, m, inequalities, step_count, pending_count, linear_count
    cdef int unbounded  # a variable that lowers the objective without end, if anything is feasible
    cdef bint infeasible, structural
    cdef bint recovers_x  # whether any variable was removed without being fixed
    cdef double tolerance
    cdef double constant  # what substitutions have added to the objective
    cdef double noise  # a row whose coefficients and limit are all below this is a computed 0 ≤ 0
    cdef unsigned char* live
    cdef unsigned char* bounded  # which of its original bounds each variable has
    cdef unsigned char* linear  # the variables that H leaves out
    cdef double* cost
    cdef double* lo
    cdef double* hi
    cdef double* value
    cdef double* terms  # the magnitude of all that has been moved into each constraint's limits
    cdef double* growth  # how far substitutions have magnified the rounding of each row's entries
    cdef double* witness  # multipliers that show the reduced problem infeasible
    cdef int* length  # the live entries of each linear variable's column, and of each row
    cdef int* removed_at  # the step that removed each variable
    cdef int* members  # how many of the original variables each stands for
    cdef int* pending  # rows that have come down to one entry
    cdef int* table
    cdef double* scratch  # three for each constraint
    cdef Step* steps

    def __cinit__(self, Matrix H, Matrix C):
        self.H, self.n, self.m = H, <int>C.columns, <int>C.rows
        cdef int size = self.n + self.m
        self.memory, self.stage = Workspace.__new__(Workspace), Stage.__new__(Stage)
        self.live = <unsigned char*>self.memory.take(size + 2 * self.n, 1)
        self.bounded, self.linear = self.live + size, self.live + size + self.n
        self.stage.C, self.stage.f, self.cost = C, self.memory.doubles(self.n), self.memory.doubles(self.n)
        self.lo, self.hi = self.memory.doubles(size), self.memory.doubles(size)
        self.value, self.removed_at = self.memory.doubles(self.n), self.memory.ints(self.n, size)
        self.terms, self.witness = self.memory.doubles(size), self.memory.doubles(size)
        self.length, self.pending = self.memory.ints(size), self.memory.ints(self.m)
        self.members, self.growth = self.memory.ints(self.n, 1), self.memory.doubles(self.m)
        self.table = <int*>self.memory.reserve(2 * max(self.n, self.m) + 1, sizeof(int))
        self.scratch = <double*>self.memory.reserve(3 * size, sizeof(double))
        self.steps = <Step*>self.memory.reserve(size, sizeof(Step))
        self.noise = computed_zero(C.stored, C.value)

    cdef void load(self, Program qp, double tolerance) noexcept:
        """Begin from the vectors of `qp`, with nothing removed."""
        cdef Py_ssize_t t, n = self.n, m = qp.A.rows, size = self.n + self.m
        cdef double zero = computed_zero(n, qp.f_)
        self.inequalities, self.tolerance = <int>m, tolerance
        self.infeasible, self.unbounded, self.pending_count = False, NONE, 0
        memset(self.live, True, size)
        memset(self.terms, 0, size * sizeof(double))
        for t in range(n):
            self.stage.f[t] = self.cost[t] = qp.f_[t]
            if 0 < fabs(qp.f_[t]) <= zero and not largest(qp.H_.row(t).size, qp.H_.row(t).value):
                self.cost[t] = 0  # kept, it could open a ray
            self.lo[t], self.hi[t], self.bounded[t] = qp.lb_[t], qp.ub_[t], kind_of(qp.lb_[t], qp.ub_[t])
        for t in range(m):
            self.lo[n + t], self.hi[n + t] = -INFINITY, qp.b_[t]
        for t in range(self.m - m):
            self.lo[n + m + t] = self.hi[n + m + t] = qp.beq_[t]
        for t in range(self.m):
            self.length[n + t], self.growth[t] = <int>self.stage.C.row(t).size, 1

    cdef int reduce(self, bint structural) except -1:
        cdef int i, _stage
        self.structural = structural
        for i in range(self.m):
            if self.is_computed_zero(i):
                self.remove(DROP, self.n + i)
        if not structural:
            find_linear_variables(self)
        self.sweep(1)
        for _stage in range(MOST_STAGES if self.linear_count else 0):
            if self.has_verdict() or not substitute(self):
                break
            self.sweep(self.worthwhile())
        return 0

    cdef inline bint has_verdict(self) noexcept nogil:
        return self.infeasible or self.unbounded != NONE

    cdef inline int worthwhile(self) noexcept nogil:
        """The fewest removals that pay for a scan of the matrix."""
        return 1 + (self.n + self.m - self.step_count) // WORTHWHILE

    cdef int sweep(self, int enough) except -1:
        """Make the reductions that change no coefficient, until a round makes fewer than `enough`."""
        cdef int before, compared = NONE, _round
        for _round in range(MOST_ROUNDS):
            before = self.step_count
            self.check_rows()
            if not self.structural:
                check_columns(self)
            if compared == NONE or (self.step_count - before < enough <= self.step_count - compared):
                merge_parallel(self)
                compared = self.step_count
            if self.infeasible or self.step_count == before:
                return 0
            if self.step_count - before < enough:
                break
        return 0 if self.structural else self.check_rows()

    cdef int check_rows(self) except -1:
        cdef int i, j
        for j in range(self.n):
            self.fix_if_pinned(j)
        for i in range(self.m):
            self.check_row(i)
            while self.pending_count:
                self.pending_count -= 1
                self.check_row(self.pending[self.pending_count])
        return 0

    cdef bint replay(self) except -1:
        """Take the same structural steps on newly loaded vectors, and say whether each still holds."""
        cdef int i, count = self.step_count
        cdef Step step
        self.step_count = 0
        while self.step_count < count and not self.infeasible:
            step = self.steps[self.step_count]
            i = step.subject - self.n
            if step.kind == MERGE:
                self.merge(i, step.target, step.ratio)
            elif step.kind == FIX and self.lo[step.subject] == self.hi[step.subject]:
                self.fix(step.subject, self.lo[step.subject])
            elif step.kind == DROP and (self.is_computed_zero(i) or self.is_empty(i)):
                self.remove(DROP, step.subject)
            else:
                break
        cdef bint whole = self.step_count == count
        self.step_count = count
        return whole

    cdef inline bint is_computed_zero(self, int i) noexcept nogil:
        """Whether the row reads 0 ≤ 0 but for rounding. Scaled up, it would be a random constraint."""
        cdef Row row = self.stage.C.row(i)
        cdef double limit = min(fabs(self.lo[self.n + i]), fabs(self.hi[self.n + i]))
        return limit <= self.noise and largest(row.size, row.value) <= self.noise

    cdef inline bint is_empty(self, int i) noexcept nogil:
        """Whether the row has no variable left, and holds."""
        cdef int t = self.n + i
        return not (self.length[t] or self.is_conflict(i, max(self.lo[t], -self.hi[t]), self.terms[t]))

    cdef inline Step* remove(self, Kind kind, int subject) noexcept nogil:
        self.live[subject] = False
        if subject < self.n:
            self.removed_at[subject] = self.step_count
        else:
            self.stage.has_dead_rows = True
        self.steps[self.step_count].kind, self.steps[self.step_count].subject = kind, subject
        self.step_count += 1
        return &self.steps[self.step_count - 1]

    cdef int fix(self, int j, double value) except -1:
        self.stage.need_columns()
        cdef Row row = self.stage.columns.row(j)
        cdef Py_ssize_t k
        cdef int t
        self.value[j] = value
        self.remove(FIX, j)
        for k in range(row.size):
            t = self.n + row.index[k]
            self.lo[t] -= row.value[k] * value
            self.hi[t] -= row.value[k] * value
            self.terms[t] += fabs(row.value[k] * value)
            self.shorten(row.index[k])
        row = self.H.row(j)
        for k in range(row.size):
            self.cost[row.index[k]] += row.value[k] * value
        return 0

    cdef inline void shorten(self, int i) noexcept nogil:
        self.length[self.n + i] -= 1
        if self.length[self.n + i] == 1:
            self.pending[self.pending_count] = i
            self.pending_count += 1

    cdef inline int fix_if_pinned(self, int j) except -1:
        if self.live[j] and self.lo[j] == self.hi[j] and not self.infeasible:
            self.fix(j, self.lo[j])
        return 0

    cdef inline double shifted(self, int t, double limit, double shift) noexcept nogil:
        """A limit of constraint t plus a shift. Only what cancels counts as terms, as either may be far."""
        cdef double total = limit + shift, cancelled = 2 * min(fabs(limit), fabs(shift))
        if not (isfinite(total) and limit * shift < 0):
            return total
        self.terms[t] += cancelled
        return total if fabs(total) > RESIDUE * cancelled else 0

    cdef bint is_conflict(self, int i, double excess, double terms) noexcept nogil:
        """Whether row i's being off by `excess` is beyond both the tolerance and rounding."""
        cdef Row row = self.stage.C.row(i)
        if not excess > LEAST_CONFLICT * terms:
            return False
        cdef double norm = largest(row.size, row.value) or 1
        return excess > self.tolerance * min(max(norm, 1e-6), 1.0)  # as `infeasibility_proof` weighs a row

    cdef int check_row(self, int i) except -1:
        """Compare the row's limits with the range that the bounds give it."""
        cdef int t = self.n + i, j = NONE
        if not self.live[t] or self.infeasible or (self.structural and self.length[t] > 1):
            return 0
        if self.is_empty(i):
            self.remove(DROP, t)
            return 0
        cdef Row row = self.stage.C.row(i)
        cdef double a = 0, least = 0, most = 0, least_terms = self.terms[t], most_terms = least_terms, term
        cdef Py_ssize_t k
        for k in range(row.size):
            if self.live[row.index[k]]:
                j, a = row.index[k], row.value[k]
                term = min(a * self.lo[j], a * self.hi[j])
                least, least_terms = least + term, least_terms + fabs(term)
                term = max(a * self.lo[j], a * self.hi[j])
                most, most_terms = most + term, most_terms + fabs(term)
                if most == INFINITY and least == -INFINITY:
                    break
        if self.length[t] == 1:
            self.merge(i, j, a)
            self.fix_if_pinned(j)
        elif least >= self.lo[t] and most <= self.hi[t]:
            self.remove(DROP, t)
        elif isfinite(least) and least >= self.hi[t] - ROUNDING * least_terms:
            self.force(i, 1, self.is_conflict(i, least - self.hi[t], least_terms))
        elif isfinite(most) and most <= self.lo[t] + ROUNDING * most_terms:
            self.force(i, -1, self.is_conflict(i, self.lo[t] - most, most_terms))
        return 0

    cdef int force(self, int i, double side, bint conflict) except -1:
        """Deal with a row that its variables can at best just satisfy, at its high (1) or low (-1) limit."""
        cdef Row row = self.stage.C.row(i)
        cdef Py_ssize_t k
        cdef int j
        if conflict:
            self.infeasible, self.witness[self.n + i] = True, side
        else:
            self.remove(FORCE, self.n + i).ratio = side
        for k in range(row.size):
            j = row.index[k]
            if self.live[j] and conflict:
                self.witness[j] = -side * row.value[k]
            elif self.live[j]:
                self.fix(j, self.lo[j] if side * row.value[k] > 0 else self.hi[j])
        return 0

    cdef void merge(self, int i, int target, double ratio) noexcept nogil:
        """Replace row i, which is `ratio` times constraint `target`, by tighter limits on that."""
        cdef int t = self.n + i
        cdef double low = (self.lo[t] if ratio > 0 else self.hi[t]) / ratio
        cdef double high = (self.hi[t] if ratio > 0 else self.lo[t]) / ratio
        cdef double excess = max(low - self.hi[target], self.lo[target] - high)
        cdef bint above = low - self.hi[target] > self.lo[target] - high
        cdef double terms = self.terms[t] / fabs(ratio) + self.terms[target] + fabs(low if above else high)
        if self.is_conflict(i, excess * fabs(ratio), terms * fabs(ratio)):
            self.infeasible, self.witness[target] = True, 1 if above else -1
            self.witness[t] = -self.witness[target] / ratio
            return
        cdef Step* step = self.remove(MERGE, t)
        step.target, step.ratio = target, ratio
        step.gave_low, step.gave_high = low > self.lo[target], high < self.hi[target]
        if isfinite(excess) and excess >= -ROUNDING * terms:  # the limits touch
            low = high = self.hi[target] if above else self.lo[target]
        self.lo[target], self.hi[target] = max(low, self.lo[target]), min(high, self.hi[target])
        if step.gave_low or step.gave_high:
            self.terms[target] = max(self.terms[target], self.terms[t] / fabs(ratio))

    cdef void apply(self, double* y) noexcept nogil:
        """Overwrite y so that each merged row's multiplier stands on the constraint that replaced it."""
        cdef int when
        for when in range(self.step_count):
            if self.steps[when].kind == MERGE:
                y[self.steps[when].target] += self.steps[when].ratio * y[self.steps[when].subject]
