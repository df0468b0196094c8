"""How much negative curvature the rounding of H's entries can explain."""


cdef simd_void sum_run(
    Row row, const double* scale, double* scratch, double* squares, double* total, double* plain
) noexcept nogil:
    """The squared 2-norm and the 1-norm of the scaled row, and its plain 1-norm."""
    cdef Py_ssize_t k
    for k in range(row.size):
        scratch[k] = fabs(row.value[k])
    plain[0], scale = simd_sum(row.size, scratch), scale + row.index[0]
    for k in range(row.size):
        scratch[k] *= scale[k]
    squares[0], total[0] = dot(row.size, scratch, scratch), simd_sum(row.size, scratch)


def curvature_allowance(Matrix H):
    """A shift for each diagonal entry, and whether H plus the shift is diagonally dominant.

    The shift is worked out on H scaled to a unit diagonal, so that it follows any change of units. Its floor
    is the rounding error of the largest entry, which is all that a computed zero may hold.
    """
    cdef Py_ssize_t i, k, n = H.rows
    shifts, scales = new_doubles(n), new_doubles(2 * n)
    cdef double* diagonal = doubles(shifts, n)
    H.read_diagonal(diagonal)
    cdef double* scale = doubles(scales, 2 * n)
    cdef double* scratch = scale + n
    cdef double floor = 8 * DBL_EPSILON * (largest(n, diagonal) or largest(H.stored, H.value))
    cdef double entry, squares, total, plain, shift
    cdef bint dominant = True, scaled_dominant = True
    cdef Row row
    with nogil:
        for i in range(n):
            scale[i] = 1 / sqrt(diagonal[i]) if diagonal[i] > floor else 0
        for i in range(n):
            row = H.row(i)
            squares = total = plain = 0
            if is_run(row):
                sum_run(row, scale, scratch, &squares, &total, &plain)
            for k in range(0 if is_run(row) else row.size):
                entry = fabs(row.value[k]) * scale[row.index[k]]
                squares += entry * entry
                total += entry
                plain += fabs(row.value[k])
            squares, total = squares * scale[i] * scale[i], total * scale[i]
            shift = floor + SIX_DIGITS * sqrt(squares) * diagonal[i]
            dominant &= plain - fabs(diagonal[i]) <= diagonal[i] + shift
            scaled_dominant &= total <= 2 + SIX_DIGITS if scale[i] else plain == 0
            diagonal[i] = shift
    return shifts, dominant or scaled_dominant
