/* The loops that need vector registers, for which Cython has no words.
 *
 * On x86-64 Linux each MULTIVERSIONED function is compiled twice, and the loader picks the version with AVX
 * and FMA where the processor has them. So one wheel serves every machine. Clang refuses the attribute in the
 * function pointers where Cython repeats it, so it compiles the plain version alone.
 */
#ifndef OPTMODEL_SIMD_H
#define OPTMODEL_SIMD_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__) && !defined(__clang__)
#define MULTIVERSIONED __attribute__((target_clones("fma", "default")))
#else
#define MULTIVERSIONED
#endif
#define SIMD_VOID MULTIVERSIONED void
#define INLINED_VOID __attribute__((always_inline)) void
#define INLINED static inline __attribute__((always_inline))

typedef double Vector __attribute__((vector_size(32), aligned(8), may_alias));
#define VECTOR_AT(address) (*(Vector *)(address))

INLINED double simd_dot(ptrdiff_t size, const double *x, const double *y) {
    double total = 0;
    ptrdiff_t i = 0;
    if (size >= 4) {
        Vector even = {0}, odd = {0};
        for (; i + 8 <= size; i += 8) {
            even += VECTOR_AT(x + i) * VECTOR_AT(y + i);
            odd += VECTOR_AT(x + i + 4) * VECTOR_AT(y + i + 4);
        }
        if (i + 4 <= size) {
            even += VECTOR_AT(x + i) * VECTOR_AT(y + i);
            i += 4;
        }
        even += odd;
        total = (even[0] + even[2]) + (even[1] + even[3]);
    }
    for (int rest = size & 3; rest; rest--, i++) total += x[i] * y[i];
    return total;
}

INLINED void simd_axpy(ptrdiff_t size, double alpha, const double *x, double *y) {
    ptrdiff_t i = 0;
    for (; i + 4 <= size; i += 4) VECTOR_AT(y + i) += alpha * VECTOR_AT(x + i);
    for (int rest = size & 3; rest; rest--, i++) y[i] += alpha * x[i];
}

INLINED double sparse_dot(ptrdiff_t size, const int *index, const double *value, const double *x) {
    double even = 0, odd = 0;
    for (; size >= 4; size -= 4, index += 4, value += 4) {
        even += value[0] * x[index[0]] + value[2] * x[index[2]];
        odd += value[1] * x[index[1]] + value[3] * x[index[3]];
    }
    for (int k = 0; k < (size & 3); k++) even += value[k] * x[index[k]];
    return even + odd;
}

INLINED void sparse_axpy(ptrdiff_t size, double alpha, const int *index, const double *value, double *y) {
    for (ptrdiff_t k = 0; k < size; k++) y[index[k]] += alpha * value[k];
}

/* y += M·x, for the entries from `begin` to `end` of a matrix that lists the row and column of each. */
INLINED void add_triplets(ptrdiff_t begin, ptrdiff_t end, const int *row, const int *column,
                          const double *value, const double *x, double *y) {
#pragma GCC unroll 2
    for (ptrdiff_t k = begin; k < end; k++) y[row[k]] += value[k] * x[column[k]];
}

/* The largest magnitude in x, or NaN if x holds one. */
INLINED double simd_largest(ptrdiff_t size, const double *x) {
    typedef long long Mask __attribute__((vector_size(32)));
    double most = 0, total = 0;
    ptrdiff_t i = 0;
    if (size >= 8) {
        Vector mosts = {0}, totals = {0};
        for (; i + 4 <= size; i += 4) {
            Vector entry = (Vector)((Mask)VECTOR_AT(x + i) & 0x7fffffffffffffff);
            for (int k = 0; k < 4; k++) mosts[k] = mosts[k] > entry[k] ? mosts[k] : entry[k];
            totals += entry;
        }
        for (int k = 0; k < 4; k++) most = most > mosts[k] ? most : mosts[k], total += totals[k];
    }
    for (; i < size; i++) most = most > fabs(x[i]) ? most : fabs(x[i]), total += fabs(x[i]);
    return total == total ? most : total;
}

INLINED double simd_sum(ptrdiff_t size, const double *x) {
    Vector even = {0}, odd = {0};
    for (; size >= 8; size -= 8, x += 8) even += VECTOR_AT(x), odd += VECTOR_AT(x + 4);
    even += odd;
    double total = (even[0] + even[2]) + (even[1] + even[3]);
    for (int k = 0; k < (size & 7); k++) total += x[k];
    return total;
}

/* The longest step, up to 2, that keeps x + step·dx nonnegative; and the entry that blocks it, or 0. */
INLINED double simd_ratio_test(ptrdiff_t size, const double *x, const double *dx, ptrdiff_t *blocking) {
    typedef long long Mask __attribute__((vector_size(32)));
    double step = 2;
    *blocking = 0;
    for (ptrdiff_t i = 0; i < size; i += 16) {
        if (i + 16 <= size) {
            Mask signs = {0};
            for (ptrdiff_t k = i; k < i + 16; k += 4) signs |= (Mask)(VECTOR_AT(x + k) + step * VECTOR_AT(dx + k));
            if ((signs[0] | signs[1] | signs[2] | signs[3]) >= 0) continue;
        }
        for (ptrdiff_t k = i; k < i + 16 && k < size; k++)
            if (x[k] + step * dx[k] < 0) step = -x[k] / dx[k], *blocking = k;
    }
    return step;
}

/* Add a·b to high + low without rounding error (Ogita, Rump and Oishi, 2005), and |a·b| to terms. */
INLINED void add_exactly(double a, double b, double *high, double *low, double *terms) {
    double product = a * b, error = fma(a, b, -product), sum = *high + product, taken = sum - *high;
    *low += error + ((*high - (sum - taken)) + (product - taken));
    *high = sum;
    *terms += fabs(product);
}

INLINED void simd_axpy_exactly(ptrdiff_t size, double alpha, const double *restrict x, double *restrict high,
                               double *restrict low, double *restrict terms) {
    for (ptrdiff_t i = 0; i < size; i++) add_exactly(alpha, x[i], high + i, low + i, terms + i);
}

INLINED void simd_dot_exactly(ptrdiff_t size, const double *x, const double *y, double *high, double *low,
                              double *terms) {
    double highs[4] = {0}, lows[4] = {0}, sums[4] = {0}, unused = 0;
    ptrdiff_t i = 0;
    for (; i + 4 <= size; i += 4) {
#pragma GCC unroll 1
        for (int k = 0; k < 4; k++) add_exactly(x[i + k], y[i + k], highs + k, lows + k, sums + k);
    }
    for (; i < size; i++) add_exactly(x[i], y[i], high, low, terms);
    for (int k = 0; k < 4; k++) {
        add_exactly(highs[k], 1, high, low, &unused);
        *low += lows[k];
        *terms += sums[k];
    }
}

/* One tile of simd_gemm, held in registers: 4·vectors rows by `columns`, less its first `skipped` rows. */
INLINED void gemm_tile(const int vectors, const int columns, int skipped, ptrdiff_t depth, double alpha,
                       const double *A, ptrdiff_t lda, const double *B, ptrdiff_t ldb, int add, double *C,
                       ptrdiff_t ldc) {
    Vector sums[4][3];
    for (int j = 0; j < columns; j++)
        for (int v = 0; v < vectors; v++) sums[j][v] = (Vector){0};
    for (; depth; depth--, A += lda, B += ldb)
        for (int j = 0; j < columns; j++)
            for (int v = 0; v < vectors; v++) sums[j][v] += VECTOR_AT(A + 4 * v) * B[j];
    for (int j = 0; j < columns; j++, C += ldc)
        for (int v = 0; v < vectors; v++) {
            Vector result = alpha * sums[j][v];
            if (add) result += VECTOR_AT(C + 4 * v);
            if (!skipped) VECTOR_AT(C + 4 * v) = result;
            else for (int i = 1; i < 4; i++) if (i >= skipped) C[i] = result[i];
        }
}

INLINED void gemm_columns(const int columns, ptrdiff_t m, ptrdiff_t depth, double alpha, const double *A,
                          ptrdiff_t lda, const double *B, ptrdiff_t ldb, int add, double *C, ptrdiff_t ldc) {
    ptrdiff_t i = 0;
    for (; i + 12 <= m; i += 12) gemm_tile(3, columns, 0, depth, alpha, A + i, lda, B, ldb, add, C + i, ldc);
    for (; i + 8 <= m; i += 8) gemm_tile(2, columns, 0, depth, alpha, A + i, lda, B, ldb, add, C + i, ldc);
    for (; i < m; i += 4) {
        ptrdiff_t top = i + 4 <= m ? i : m - 4; /* the last tile overlaps the one before */
        gemm_tile(1, columns, (int)(i - top), depth, alpha, A + top, lda, B, ldb, add, C + top, ldc);
    }
}

/* C = alpha·A·B', or with `add` C += alpha·A·B'. All are column-major, and C is m by n. Nothing is packed,
 * so this is for blocks that fit in cache, where BLAS spends more on the call than on the product. */
INLINED void simd_gemm(ptrdiff_t m, ptrdiff_t n, ptrdiff_t depth, double alpha, const double *A, ptrdiff_t lda,
                       const double *B, ptrdiff_t ldb, int add, double *C, ptrdiff_t ldc) {
    ptrdiff_t j = 0;
    if (m >= 4) {
        for (; j + 4 <= n; j += 4) gemm_columns(4, m, depth, alpha, A, lda, B + j, ldb, add, C + j * ldc, ldc);
        for (; j < n; j++) gemm_columns(1, m, depth, alpha, A, lda, B + j, ldb, add, C + j * ldc, ldc);
    }
    for (; j < n; j++)
        for (ptrdiff_t i = 0; i < m; i++) {
            double sum = 0;
            for (ptrdiff_t k = 0; k < depth; k++) sum += A[k * lda + i] * B[k * ldb + j];
            C[j * ldc + i] = alpha * sum + (add ? C[j * ldc + i] : 0);
        }
}

/* y += alpha·A·x for a column-major A, m by n. Four columns at a time, so that y is read less often. */
INLINED void simd_gemv(ptrdiff_t m, ptrdiff_t n, double alpha, const double *A, ptrdiff_t lda, const double *x,
                       double *y) {
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4) {
        double a = alpha * x[j], b = alpha * x[j + 1], c = alpha * x[j + 2], d = alpha * x[j + 3];
        const double *p = A + j * lda, *q = p + lda, *r = q + lda, *s = r + lda;
        ptrdiff_t i = 0;
        if (a == 0 && b == 0 && c == 0 && d == 0) continue;
        for (; i + 4 <= m; i += 4)
            VECTOR_AT(y + i) += (a * VECTOR_AT(p + i) + b * VECTOR_AT(q + i))
                                + (c * VECTOR_AT(r + i) + d * VECTOR_AT(s + i));
        for (int rest = m & 3; rest; rest--, i++) y[i] += (a * p[i] + b * q[i]) + (c * r[i] + d * s[i]);
    }
    for (; j < n; j++) simd_axpy(m, alpha * x[j], A + j * lda, y);
}

/* y += alpha·A'·x for a column-major A, m by n. */
INLINED void simd_gemv_transposed(ptrdiff_t m, ptrdiff_t n, double alpha, const double *A, ptrdiff_t lda,
                                  const double *x, double *y) {
    ptrdiff_t j = 0;
    for (; j + 4 <= n; j += 4, A += 4 * lda) {
        Vector sums[4] = {{0}, {0}, {0}, {0}};
        ptrdiff_t i = 0;
        for (; i + 4 <= m; i += 4)
            for (int k = 0; k < 4; k++) sums[k] += VECTOR_AT(A + k * lda + i) * VECTOR_AT(x + i);
        Vector total;
        for (int k = 0; k < 4; k++) total[k] = (sums[k][0] + sums[k][2]) + (sums[k][1] + sums[k][3]);
        for (int rest = m & 3; rest; rest--, i++)
            total += (Vector){A[i], A[lda + i], A[2 * lda + i], A[3 * lda + i]} * x[i];
        VECTOR_AT(y + j) += alpha * total;
    }
    for (; j < n; j++, A += lda) y[j] += alpha * simd_dot(m, A, x);
}

#endif
