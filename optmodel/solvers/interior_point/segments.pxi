"""The vectors of a large problem are cut into segments, which fit in the cache and which threads share.

A loop over [x; Cx] or the sides is a `Step` on one segment. It leaves its sums and maxima there, and they are
merged in a fixed order.
"""

SEGMENT = 16384  # entries of [x; Cx]

cdef enum:
    TALLIES = 8


cdef struct Ratio:  # the result of a ratio test
    double step
    Py_ssize_t side


cdef struct Segment:
    Py_ssize_t begin, middle, end  # in [x; Cx], whose rows start at `middle`
    # The sides of its variables, then of its rows that have only one, and then of its other rows.
    Py_ssize_t first_side, bound_end, single_end, side_end
    Py_ssize_t first_equality, equality_end
    double[TALLIES] sums, maxima
    Ratio primal, dual


@cython.final
@cython.no_gc
cdef class Segments:
    cdef Workspace memory
    cdef Segment* each
    cdef int count, threads

    def __cinit__(self, Ranged problem):
        cdef Py_ssize_t k, begin, end, count = problem.size // <Py_ssize_t>SEGMENT
        self.count = <int>count if count >= 4 else 1
        self.memory = Workspace.__new__(Workspace)
        self.each = <Segment*>self.memory.take(self.count, sizeof(Segment))
        for k in range(self.count):
            begin, end = problem.size * k // self.count, problem.size * (k + 1) // self.count
            self.each[k].begin, self.each[k].end = begin, end
            self.each[k].middle = min(max(problem.n, begin), end)

    cdef inline const Segment* run(self, Step step, void* owner) noexcept nogil:
        """Take the step on each segment. The one that is returned has the sums and maxima of them all."""
        for_each(self.threads, step, owner, self.each, self.count, sizeof(Segment))
        if self.count > 1:
            self.merge()
        return self.each

    cdef void merge(self) noexcept nogil:
        cdef Segment* total = self.each
        cdef int k, i
        for k in range(1, self.count):
            for i in range(TALLIES):
                total.sums[i] += self.each[k].sums[i]
                if self.each[k].maxima[i] > total.maxima[i] or isnan(self.each[k].maxima[i]):
                    total.maxima[i] = self.each[k].maxima[i]


cdef inline double largest_between(const double* x, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    return largest(end - begin, x + begin)


cdef inline double dot_between(
    const double* x, const double* y, Py_ssize_t begin, Py_ssize_t end
) noexcept nogil:
    return dot(end - begin, x + begin, y + begin)


cdef inline void add_between(
    double factor, const double* x, double* y, Py_ssize_t begin, Py_ssize_t end
) noexcept nogil:
    add_multiple(end - begin, factor, x + begin, y + begin)
