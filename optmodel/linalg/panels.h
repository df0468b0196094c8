/* Products and triangular solves on panels: column-major blocks of at most WIDEST columns.
 *
 * These stand in for BLAS, whose threads spin while they wait, and whose bits depend on their number. As in
 * Goto and van de Geijn (2008), operands are packed so that a tile of the result stays in registers. Unlike
 * BLAS, a tile is subtracted straight from scattered rows and columns of its target.
 */
#ifndef OPTMODEL_PANELS_H
#define OPTMODEL_PANELS_H

#include "optmodel/linalg/simd.h"

#define WIDEST 144
#define TILE_ROWS 12 /* by 4 columns */
#define UNROLLED _Pragma("GCC unroll 4")
/* A vector of the first `count` entries at x, and then zeros. */
#define PADDED(x, count) \
    ((count) >= 4 ? VECTOR_AT(x) : (Vector){(x)[0], (count) > 1 ? (x)[1] : 0, (count) > 2 ? (x)[2] : 0, 0})

static const double ONES[WIDEST] = {[0 ... WIDEST - 1] = 1}, MINUS_ONES[WIDEST] = {[0 ... WIDEST - 1] = -1};

/* The doubles of scratch that the functions below need, for panels of up to `width` columns. */
#define pack_size(width) (((width) + 3 + TILE_ROWS) * (width))

/* Copy n rows of A·diag(d) to B, four rows at a time. Add each row's |A·diag(d)·A'| to magnitude[at[row]]. */
INLINED void pack_scaled(int n, int depth, const double *A, ptrdiff_t lda, const double *d, double *B,
                         const int *at, double *magnitude) {
    typedef long long Mask __attribute__((vector_size(32)));
    for (int j = 0; j < n; j += 4, A += 4) {
        Vector terms = {0};
        int rows = n - j;
        for (int p = 0; p < depth; p++, B += 4) {
            Vector entry = PADDED(A + p * lda, rows);
            Vector scaled = VECTOR_AT(B) = entry * d[p];
            terms += (Vector)((Mask)(entry * scaled) & 0x7fffffffffffffff);
        }
        if (magnitude) UNROLLED for (int c = 0; c < 4; c++)
            if (c < rows) magnitude[at ? at[j + c] : j + c] += terms[c];
    }
}

/* Copy up to 4·vectors rows of A to a strip, with zeros under them. */
INLINED void pack_strip(const int vectors, int rows, int depth, const double *A, ptrdiff_t lda, double *strip) {
    int last = 4 * (vectors - 1), rest = rows - last;
    for (int p = 0; p < depth; p++, A += lda, strip += TILE_ROWS) {
        for (int v = 0; v < last; v += 4) VECTOR_AT(strip + v) = VECTOR_AT(A + v);
        VECTOR_AT(strip + last) = PADDED(A + last, rest);
    }
}

INLINED void multiply_tile(const int vectors, int depth, const double *A, ptrdiff_t lda, const double *B,
                           Vector sums[4][3]) {
    UNROLLED for (int c = 0; c < 4; c++)
        UNROLLED for (int v = 0; v < vectors; v++) sums[c][v] = (Vector){0};
    for (; depth; depth--, A += lda, B += 4)
        UNROLLED for (int c = 0; c < 4; c++)
            UNROLLED for (int v = 0; v < vectors; v++) sums[c][v] += VECTOR_AT(A + 4 * v) * B[c];
}

/* The rows from `top` on of subtract_product. B is packed already. */
INLINED void subtract_strip(const int vectors, int top, int rows, int n, int depth, const double *A,
                            ptrdiff_t lda, const double *B, const int *at, double *C, ptrdiff_t ldc,
                            double *strip) {
    int row[TILE_ROWS], is_run[3], fetched = 0, columns = n < top + rows ? n : top + rows;
    for (int i = 0; i < 4 * vectors; i++) row[i] = i >= rows ? -1 : at ? at[top + i] : top + i;
    for (int v = 0; v < vectors; v++) is_run[v] = row[4 * v + 3] == row[4 * v] + 3;
    const double *left = A + top;
    ptrdiff_t step = lda;
    if (columns > 16 || rows < 4 * vectors) {
        pack_strip(vectors, rows, depth, left, lda, strip);
        left = strip, step = TILE_ROWS;
    }
    for (int j = 0; j < columns; j += 4, B += 4 * depth) {
        double *column[4];
        UNROLLED for (int c = 0; c < 4; c++) {
            int k = j + c < columns ? j + c : j;
            column[c] = C + (at ? at[k] : k) * ldc;
            __builtin_prefetch(column[c] + row[0]);
            __builtin_prefetch(column[c] + row[rows - 1]);
        }
        /* The processor cannot foresee the next strip, whose columns lie far apart. */
        for (int most = fetched + 8; fetched < most && fetched < depth; fetched++) {
            __builtin_prefetch(A + fetched * lda + top + TILE_ROWS + 4, 0, 2);
            __builtin_prefetch(A + fetched * lda + top + 2 * TILE_ROWS - 1, 0, 2);
        }
        Vector sums[4][3];
        multiply_tile(vectors, depth, left, step, B, sums);
        UNROLLED for (int v = 0; v < vectors; v++) {
            if (is_run[v]) {
                UNROLLED for (int c = 0; c < 4; c++)
                    if (j + c < columns) VECTOR_AT(column[c] + row[4 * v]) -= sums[c][v];
            } else {
                UNROLLED for (int i = 0; i < 4; i++)
                    if (row[4 * v + i] >= 0) UNROLLED for (int c = 0; c < 4; c++)
                        if (j + c < columns) column[c][row[4 * v + i]] -= sums[c][v][i];
            }
        }
    }
}

/* Subtract the first n columns of the lower triangle of A·diag(d)·A' from C, and rubbish from some of the
 * upper. A is m by `depth`. Its row i goes to row and column at[i] of C, or to i if `at` is NULL. Unless
 * `magnitude` is NULL, it gains the magnitudes of the terms of each diagonal entry. */
MULTIVERSIONED static void subtract_product(int m, int n, int depth, const double *A, ptrdiff_t lda,
                                            const double *d, const int *at, double *C, ptrdiff_t ldc,
                                            double *magnitude, double *pack) {
    double *B = pack + TILE_ROWS * depth;
    pack_scaled(n, depth, A, lda, d, B, at, magnitude);
    for (int top = 0; top < m; top += TILE_ROWS) {
        int rows = m - top < TILE_ROWS ? m - top : TILE_ROWS;
        if (rows > 8) subtract_strip(3, top, rows, n, depth, A, lda, B, at, C, ldc, pack);
        else if (rows > 4) subtract_strip(2, top, rows, n, depth, A, lda, B, at, C, ldc, pack);
        else subtract_strip(1, top, rows, n, depth, A, lda, B, at, C, ldc, pack);
    }
}

INLINED void subtract_thin_of(const int depth, int m, int n, const double *A, ptrdiff_t lda, const double *d,
                              const int *at, double *C, ptrdiff_t ldc, double *magnitude) {
    ptrdiff_t j = 0;
    for (; depth == 1 && j + 2 <= n; j += 2) { /* two columns share each row's index and entry */
        double *left = C + at[j] * ldc, *right = C + at[j + 1] * ldc, a = A[j] * d[0], b = A[j + 1] * d[0];
        magnitude[at[j]] += fabs(a * A[j]);
        magnitude[at[j + 1]] += fabs(b * A[j + 1]);
        left[at[j]] -= a * A[j];
        for (ptrdiff_t i = j + 1; i < m; i++) {
            double entry = A[i];
            left[at[i]] -= a * entry;
            right[at[i]] -= b * entry;
        }
    }
    for (; j < n; j++) {
        double *column = C + at[j] * ldc, scaled[4], terms = 0;
        for (int p = 0; p < depth; p++) {
            scaled[p] = A[p * lda + j] * d[p];
            terms += fabs(scaled[p] * A[p * lda + j]);
        }
        magnitude[at[j]] += terms;
        for (ptrdiff_t i = j; i < m; i++) {
            double entry = column[at[i]];
            for (int p = 0; p < depth; p++) entry -= scaled[p] * A[p * lda + i];
            column[at[i]] = entry;
        }
    }
}

/* The same for a depth of at most 4, by plain loops. */
INLINED void subtract_thin(int m, int n, int depth, const double *A, ptrdiff_t lda, const double *d,
                           const int *at, double *C, ptrdiff_t ldc, double *magnitude) {
    if (depth == 1) subtract_thin_of(1, m, n, A, lda, d, at, C, ldc, magnitude);
    else if (depth == 2) subtract_thin_of(2, m, n, A, lda, d, at, C, ldc, magnitude);
    else if (depth == 3) subtract_thin_of(3, m, n, A, lda, d, at, C, ldc, magnitude);
    else subtract_thin_of(4, m, n, A, lda, d, at, C, ldc, magnitude);
}

INLINED void divide_strip(const int vectors, int rows, int width, const double *B, const double *inverse,
                          double *X, ptrdiff_t ld, double *strip) {
    pack_strip(vectors, rows, width, X, ld, strip);
    for (int j = 0; j < width; j += 4, B += 4 * width) {
        Vector x[4][3];
        multiply_tile(vectors, j, strip, TILE_ROWS, B, x);
        UNROLLED for (int c = 0; c < 4; c++) {
            if (j + c >= width) break;
            double *packed = strip + (j + c) * TILE_ROWS, *column = X + (j + c) * ld;
            UNROLLED for (int v = 0; v < vectors; v++) {
                Vector entry = VECTOR_AT(packed + 4 * v) - x[c][v];
                UNROLLED for (int p = 0; p < c; p++) entry -= x[p][v] * B[4 * (j + p) + c];
                VECTOR_AT(packed + 4 * v) = x[c][v] = entry *= inverse[j + c];
                if (4 * v + 4 <= rows) VECTOR_AT(column + 4 * v) = entry;
                else UNROLLED for (int i = 0; i < 3; i++) if (4 * v + i < rows) column[4 * v + i] = entry[i];
            }
            __builtin_prefetch(column + TILE_ROWS + 4, 0, 2);
            __builtin_prefetch(column + 2 * TILE_ROWS - 1, 0, 2);
        }
    }
}

/* Finish a panel whose square block holds its factor L: multiply the rows below it by the inverse of
 * (L·diag(d))'. `inverse` holds the reciprocals of the diagonal of that. */
MULTIVERSIONED static void divide_rows(int height, int width, double *panel, ptrdiff_t ld, const double *d,
                                       const double *inverse, double *pack) {
    double *B = pack + TILE_ROWS * width;
    if (height > width) pack_scaled(width, width, panel, ld, d, B, NULL, NULL);
    for (int top = width; top < height; top += TILE_ROWS) {
        int rows = height - top < TILE_ROWS ? height - top : TILE_ROWS;
        if (rows > 8) divide_strip(3, rows, width, B, inverse, panel + top, ld, pack);
        else if (rows > 4) divide_strip(2, rows, width, B, inverse, panel + top, ld, pack);
        else divide_strip(1, rows, width, B, inverse, panel + top, ld, pack);
    }
}

INLINED void forward_thin_of(const int width, int height, const double *L, const int *below, double *own,
                             double *y) {
    double x[4];
    for (int j = 0; j < width; j++) {
        x[j] = own[j];
        for (int p = 0; p < j; p++) x[j] -= L[p * height + j] * x[p];
        own[j] = x[j];
    }
    for (int i = width; i < height; i++) {
        double entry = y[below[i - width]];
        for (int p = 0; p < width; p++) entry -= L[p * height + i] * x[p];
        y[below[i - width]] = entry;
    }
}

/* Forward substitution with a unit triangular panel of at most 4 columns, whose unknowns in y are `own`. */
INLINED void forward_thin(int width, int height, const double *L, const int *below, double *own, double *y) {
    if (width == 1) forward_thin_of(1, height, L, below, own, y);
    else if (width == 2) forward_thin_of(2, height, L, below, own, y);
    else if (width == 3) forward_thin_of(3, height, L, below, own, y);
    else forward_thin_of(4, height, L, below, own, y);
}

INLINED void backward_thin_of(const int width, int height, const double *L, const int *below,
                              const double *inverse, double *own, const double *y) {
    double x[4], other = 0;
    int i = height - 1; /* from the far end, so that the newest result is needed last */
    for (int j = 0; j < width; j++) x[j] = own[j] * inverse[j];
    for (; width == 1 && i > 4; i -= 2) {
        x[0] -= L[i] * y[below[i - 1]];
        other += L[i - 1] * y[below[i - 2]];
    }
    x[0] -= other;
    for (; i >= width; i--)
        for (int p = 0; p < width; p++) x[p] -= L[p * height + i] * y[below[i - width]];
    for (int j = width - 1; j >= 0; j--) {
        for (int p = width - 1; p > j; p--) x[j] -= L[j * height + p] * x[p];
        own[j] = x[j];
    }
}

/* Its counterpart: scale the unknowns by `inverse`, and substitute backward. */
INLINED void backward_thin(int width, int height, const double *L, const int *below, const double *inverse,
                           double *own, const double *y) {
    if (width == 1) backward_thin_of(1, height, L, below, inverse, own, y);
    else if (width == 2) backward_thin_of(2, height, L, below, inverse, own, y);
    else if (width == 3) backward_thin_of(3, height, L, below, inverse, own, y);
    else backward_thin_of(4, height, L, below, inverse, own, y);
}

#endif
