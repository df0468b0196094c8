"""The least sizes that residuals are measured against.

An equation without a constant may have only rounding errors for terms, as where a flow of zero meets a demand
of zero. So sizes have a floor, which is that of the problem's smaller equations (compare Arioli, Demmel and
Duff, 1989).
"""

cdef double NOISE = 1e-8  # of the largest of its kind; a smaller value need not be more than an error
cdef double FLOOR_OVER_CONSTANT = 1e4  # so that no floor hides an equation in small units


cdef inline int exponent_of(double value) noexcept nogil:
    cdef long long bits
    memcpy(&bits, &value, sizeof(double))
    return <int>(bits >> 52 & 0x7ff)


cdef simd_void tally_exponents(
    Py_ssize_t size, const double* value, const double* constant, double zero, double least, double above,
    Py_ssize_t* total, Py_ssize_t* count,
) noexcept nogil:
    """Add up the exponents of the magnitudes below `above` that reach `least` or have a real constant."""
    cdef unsigned long long bits, exponents = 0, ones = 0
    cdef double entry, floor
    cdef Py_ssize_t j
    for j in range(size):  # in selections between doubles, which every vector unit has
        entry, floor = fabs(value[j]), 0 if fabs(constant[j]) > zero else least
        floor = 1 if (entry >= floor) & (entry < above) else 0
        entry = entry if floor else 0
        memcpy(&bits, &entry, sizeof(double))
        exponents += bits >> 52
        memcpy(&bits, &floor, sizeof(double))
        ones += bits >> 61
    total[0], count[0] = exponents, ones


cdef double lower_mean(
    Py_ssize_t size, const double* value, const double* constant=NULL, double zero=0
) noexcept nogil:
    """The geometric mean of the magnitudes that are at most their geometric mean, or 0 if there are none.

    Huge values do not raise it. Tiny ones count only where a `constant` above `zero` shows them real.
    """
    cdef double above = INFINITY, least = ldexp(1, max(exponent_of(NOISE * largest(size, value)), 1) - 1023)
    cdef Py_ssize_t total = 0, count = 0
    cdef int _pass
    if constant == NULL:
        constant, zero = value, INFINITY
    for _pass in range(2):
        tally_exponents(size, value, constant, zero, least, above, &total, &count)
        if not count:
            return 0
        above = ldexp(1, <int>(total // count) - 1022)
    return exp2(<double>total / count - 1022.5)


cdef double computed_zero(Py_ssize_t n, const double* f) noexcept nogil:
    """The size up to which one of these costs or coefficients may be a computed zero."""
    return 10 * COMPUTED_ZERO * min(1.0, largest(n, f))


cdef Typical typical_sizes(
    Matrix H, Py_ssize_t n, const double* f, double zero, const double* x, const double* terms,
    double* scratch,
) noexcept nogil:
    """The sizes of the smaller entries of x, and of the smaller `terms` of the stationarity equations."""
    cdef Typical typical = Typical(lower_mean(n, x), lower_mean(n, terms, f, zero), INFINITY)
    cdef double least = INFINITY
    cdef Py_ssize_t j
    for j in range(n):
        least = min(least, terms[j] if fabs(f[j]) > zero else INFINITY)
    if least == INFINITY and H is not None:  # every term may vanish, as in an exact fit
        H.read_diagonal(scratch)
        typical.gradient = max(typical.gradient, lower_mean(n, scratch) * typical.x)
    typical.least_gradient = min(typical.gradient, FLOOR_OVER_CONSTANT * least)
    return typical


cdef double size_floor(double constant, double typical) noexcept nogil:
    """What is added to the size of an equation with this constant term."""
    if fabs(constant) <= ROUNDING * typical:
        return typical
    return min(typical, FLOOR_OVER_CONSTANT * fabs(constant))
