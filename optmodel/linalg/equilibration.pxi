"""Units for the columns and rows of C in which the entries of [H, C'; C, 0] are all about 1.

Ruiz's method alone ends at one of many equilibria, and which one depends on the user's units. So it starts
here from a least-squares fit of the entries' logarithms (Curtis and Reid, 1972), which does not. A
semidefinite H has its largest entries on the diagonal, so that `curvature` stands for all of it.
"""

cdef enum:
    FITTING_PASSES = 6
    RUIZ_PASSES = 3

cdef double CURVATURE_WEIGHT = 3  # in the fit, a diagonal entry of H counts as this many columns of C
cdef double NOISE = 1e-12  # an entry this small beside its row's largest is likely a computed zero
cdef double SETTLED = 0.1  # a change of binary exponent too small to call for another pass


cdef inline double rough_log(double value) noexcept nogil:
    """log₂|value| to within 0.09, read from its bits."""
    cdef long long bits
    memcpy(&bits, &value, sizeof(double))
    return <double>(<int>(bits >> 32) & 0x7fffffff) * (1.0 / (1 << 20)) - 1023


cdef double power_of_two(double value) noexcept nogil:
    """The power of two nearest to a positive value."""
    cdef long long bits
    value *= M_SQRT2
    memcpy(&bits, &value, sizeof(double))
    bits = min(max(bits >> 52, 1), 2046) << 52
    memcpy(&value, &bits, sizeof(double))
    return value


cdef int equilibrate(Matrix C, const double* curvature, double* unit) except -1:
    """Overwrite `unit` with the size of each variable, and then of each row of C, up to a common factor.

    C is sparse, and stores no zeros.
    """
    cdef Workspace memory = Workspace.__new__(Workspace)
    cdef Py_ssize_t size = C.columns + C.rows
    cdef double* scratch = memory.doubles(3 * size)
    fit_logarithms(C, curvature, unit, scratch, scratch + size, scratch + 2 * size)
    equalize_norms(C, curvature, unit, scratch, scratch + size)
    return 0


cdef simd_void fit_logarithms(
    Matrix C, const double* curvature, double* u, double* constant, double* count, double* by_column
) noexcept nogil:
    """Minimize Σ (log|cᵢⱼ| + uⱼ − uᵢ)² + Σ weight·(½ log hⱼⱼ + uⱼ − their mean)², and leave 2ᵘ in u.

    Gauss-Seidel solves the normal equations: countₜ·uₜ = constantₜ + the sum of u over t's neighbours.
    """
    cdef Py_ssize_t i, j, k, n = C.columns
    cdef double entry, weight, most, level, change, total = 0, curved = 0
    cdef int _pass
    cdef Row row
    for i in range(C.rows):
        row = C.row(i)
        most, level = largest(row.size, row.value), 0
        if is_run(row):
            j = row.index[0]
            for k in range(row.size):
                u[k] = fabs(row.value[k]) if fabs(row.value[k]) > NOISE * most else most
            for k in range(row.size):
                u[k] = rough_log(u[k])
            for k in range(row.size):
                constant[j + k] -= u[k]
                count[j + k] += 1
            level = simd_sum(row.size, u)
        for k in range(0 if is_run(row) else row.size):
            entry = rough_log(row.value[k] if fabs(row.value[k]) > NOISE * most else most)
            level += entry
            constant[row.index[k]] -= entry
            count[row.index[k]] += 1
        constant[n + i], count[n + i] = level, 1.0 / max(row.size, 1)
    for j in range(n):
        if curvature[j] > 0:
            total, curved = total + rough_log(curvature[j]), curved + 1
    for j in range(n):
        if curvature[j] > 0:
            weight = 1 + CURVATURE_WEIGHT * count[j]
            constant[j] += weight * (total / curved - rough_log(curvature[j])) / 2
            count[j] += weight
        u[j], count[j] = 0, 1 / max(count[j], 1.0)
    for _pass in range(FITTING_PASSES):
        for i in range(C.rows):
            row, level = C.row(i), constant[n + i]
            if is_run(row):
                j = row.index[0]
                u[n + i] = level = (level + simd_sum(row.size, u + j)) * count[n + i]
                for k in range(j, j + row.size):
                    by_column[k] += level
                continue
            for k in range(row.size):
                level += u[row.index[k]]
            u[n + i] = level = level * count[n + i]
            for k in range(row.size):
                by_column[row.index[k]] += level
        change = 0
        for j in range(n):
            level = (constant[j] + by_column[j]) * count[j]
            change = max(change, fabs(level - u[j]))
            u[j], by_column[j] = level, 0
        if change < SETTLED:
            break
    for i in range(n + C.rows):
        u[i] = exp2f(<float>min(max(u[i], -120.0), 120.0))


cdef simd_void equalize_norms(
    Matrix C, const double* curvature, double* unit, double* column_norm, double* scaled
) noexcept nogil:
    """Bring the norm of each row and column toward 1 (Ruiz, 2001)."""
    cdef Py_ssize_t i, j, k, n = C.columns
    cdef double entry, norm, inverse, total = 0, curved = 0
    cdef int _pass
    cdef Row row
    for j in range(n):
        if curvature[j] > 0:
            total, curved = total + curvature[j] * unit[j] * unit[j], curved + 1
    for _pass in range(RUIZ_PASSES):
        inverse = curved / total if total > 0 else 1
        for j in range(n):
            column_norm[j] = curvature[j] * unit[j] * inverse
        for i in range(C.rows):
            row, norm, inverse = C.row(i), 0, 1 / unit[n + i]
            if is_run(row):
                j = row.index[0]
                for k in range(row.size):
                    entry = fabs(row.value[k]) * inverse
                    column_norm[j + k], scaled[k] = max(column_norm[j + k], entry), entry * unit[j + k]
                norm = largest(row.size, scaled)
            for k in range(0 if is_run(row) else row.size):
                entry = fabs(row.value[k]) * inverse
                column_norm[row.index[k]] = max(column_norm[row.index[k]], entry)
                norm = max(norm, entry * unit[row.index[k]])
            if norm > 0:
                unit[n + i] *= sqrt(norm)
        for j in range(n):
            if column_norm[j] > 0:
                unit[j] /= sqrt(column_norm[j] * unit[j])


def equilibrium(Matrix C, curvature):
    """`equilibrate`, as a new array of powers of two."""
    units = np.zeros(C.columns + C.rows)
    equilibrate(C, doubles(curvature, C.columns), doubles(units, 0))
    return np.exp2(np.round(np.log2(units)))
