"""Units in which the matrix entries, the solution and the gradient are all about 1.

The units are powers of two, so scaling and unscaling add no rounding error.
"""

cdef double FAR_LIMIT = 1e10  # people write such limits to mean "none", so they say nothing of the size of x
cdef double LEEWAY = 100  # how far the room that x has may raise its size above what is forced on it
cdef double STALE = 30  # a change in the size of x or of the gradient that calls for new units


cdef struct Mean:  # of the positive values
    double total, count


cdef inline void tally(Mean* mean, double value) noexcept nogil:
    mean.total += max(value, 0.0)
    mean.count += value > 0


cdef inline double mean_or(Mean mean, double otherwise) noexcept nogil:
    return mean.total / mean.count if mean.count else otherwise


cdef double primal_size(Ranged p, const double* unit) noexcept nogil:
    """The likely size of x, in `unit` if given: what the limits force, or else what the objective wants."""
    cdef Mean forced = Mean(0, 0), wanted = Mean(0, 0), allowed = Mean(0, 0), far = Mean(0, 0)
    cdef Py_ssize_t t
    cdef double distance, inverse
    for t in range(p.size):
        inverse = 1 / unit[t] if unit else 1
        tally(&forced, max(p.low[t], -p.high[t]) * inverse)
        tally(&allowed, fabs(p.low[t]) * inverse if fabs(p.low[t]) < FAR_LIMIT else 0)
        tally(&allowed, fabs(p.high[t]) * inverse if fabs(p.high[t]) < FAR_LIMIT else 0)
        if t < p.n and p.f[t] != 0:
            distance = fabs(p.f[t]) / p.curvature[t] if p.curvature[t] > 0 else INFINITY
            distance = min(distance, -p.low[t] if p.f[t] > 0 else p.high[t])
            if distance < FAR_LIMIT:
                tally(&wanted, distance * inverse)
            elif distance < INFINITY:
                tally(&far, distance * inverse)
    cdef double loose = min(mean_or(wanted, INFINITY), LEEWAY * mean_or(allowed, INFINITY))
    if not wanted.count:
        loose = mean_or(allowed, 0 if forced.count else mean_or(far, 0))
    cdef double least = mean_or(forced, 0)
    if least <= 1e-14 * loose:  # nothing is forced but rounding
        return loose or 1
    return min(max(least, loose / LEEWAY), least * LEEWAY)


cdef double dual_size(Ranged p, const double* unit) noexcept nogil:
    """The likely size of the gradient, for an x of size `unit`, or of size 1."""
    cdef Mean slope = Mean(0, 0)
    cdef Py_ssize_t j
    cdef double size
    for j in range(p.n):
        size = unit[j] if unit else 1
        tally(&slope, max(fabs(p.f[j]), p.curvature[j] * size) * size)
    return mean_or(slope, 1)


cdef double scale_matrices(Ranged p, double* unit, double* scratch) except -1:
    """Overwrite `unit` with the units of [x; Cx], scale H and C to them, and return the objective's unit."""
    cdef Py_ssize_t t
    equilibrate(p.C, p.curvature, unit)
    cdef double size = primal_size(p, unit)
    for t in range(p.size):
        unit[t] = power_of_two(unit[t] * size)
    cdef double cost = power_of_two(dual_size(p, unit))
    for t in range(p.size):
        scratch[t] = unit[t] / cost if t < p.n else 1 / unit[t]
    scale(p.H, scratch, unit)
    scale(p.C, scratch + p.n, unit)
    for t in range(p.n):
        p.curvature[t] *= scratch[t] * unit[t]
    return cost


cdef bint is_well_scaled(Ranged p) noexcept nogil:
    """Whether new vectors suit the units that were chosen for the old."""
    return 1 / STALE < primal_size(p, NULL) < STALE and 1 / STALE < dual_size(p, NULL) < STALE
