/* The loops where the time goes. They know nothing of statistics. */
#include <math.h>
#include <string.h>

#include "core.h"

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

INLINE uint64_t bits_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE void fill(double *out, size_t n, double value) {
    VECTORIZE for (size_t i = 0; i < n; i++) out[i] = value;
}

INLINE void add_scaled(double *out, const double *row, size_t n, double scale) {
    VECTORIZE for (size_t i = 0; i < n; i++) out[i] += scale * row[i];
}

INLINE double dot(const double *a, const double *b, size_t n) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

INLINE double largest(const double *values, size_t n) {
    double best = -INFINITY;
#pragma omp simd reduction(max : best)
    for (size_t i = 0; i < n; i++) best = larger(values[i], best);
    return best;
}

/* out[i] = start + values[0] + ... + values[i]. Four at a time, as each addition must wait for the last. */
INLINE void running_sum(double *out, const double *values, size_t n, double start) {
    size_t i = 0;
    for (; i + 4 <= n; i += 4) {
        double one = values[i], two = one + values[i + 1], three = two + values[i + 2];
        double four = three + values[i + 3];
        out[i] = start + one;
        out[i + 1] = start + two;
        out[i + 2] = start + three;
        out[i + 3] = start += four;
    }
    for (; i < n; i++) out[i] = start += values[i];
}

/* exp(y) for y <= 0, to 1e-15, in a form that compilers vectorize: 2^k times a series in y - k log 2. */
INLINE double exp_of_negative(double y) {
    static const double inverse_factorials[] = {
        1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040, 1. / 720,
        1. / 120,      1. / 24,      1. / 6,      1. / 2,     1,         1};
    const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
    y = larger(y, -600);
    double shifted = y * M_LOG2E + rounder, r = y - (shifted - rounder) * M_LN2, series = 1. / 479001600;
#pragma GCC unroll 12
    for (int i = 0; i < 12; i++) series = series * r + inverse_factorials[i];
    uint64_t bits = (bits_of(shifted) + 1023) << 52;
    double power;
    memcpy(&power, &bits, sizeof power);
    return series * power;
}

/* What `sweep` does to each row while it has it in cache. */
enum edit { STORE_X, ADD_X };
struct matrix {
    double *rows;
    size_t height, width, stride;
};

/* `count` rows at once, `apart` from each other, so that `out` is loaded and stored once for all. */
INLINE void sweep_rows(struct matrix m, size_t first, const size_t count, size_t apart, const double *x,
                       double *out, const enum edit edit, size_t column) {
    double *rows = m.rows + first * m.stride, factors[LANES];
    size_t gap = apart * m.stride;
    for (size_t k = 0; k < count; k++) factors[k] = x[first + k * apart];
    VECTORIZE for (size_t j = 0; j < m.width; j++) {
        double sum = out[j];
#pragma GCC unroll 8
        for (size_t k = 0; k < count; k++) {
            double value = rows[k * gap + j];
            sum += factors[k] * value;
            if (edit == ADD_X) rows[k * gap + j] = value + factors[k];
        }
        out[j] = sum;
    }
    if (edit == STORE_X)
        for (size_t k = 0; k < count; k++) rows[k * gap + column] = factors[k];
}

/* out = x'M; then x is stored in one column of M, or added to all.
 *
 * Where M is only read, a block takes one row from each eighth of it: eight long runs for the prefetcher.
 * Rows that are written stay side by side, or at K = 2^n each load would wait on the store before it.
 * Odd ticks sweep backward: what one tick read last is then what the next reads first, so a matrix
 * that outgrows a cache still finds part of itself there. */
INLINE void sweep(struct matrix m, const struct tick *tick, double *out, const enum edit edit, size_t column) {
    size_t blocks = m.height / LANES;
    fill(out, m.width, 0);
    for (size_t b = 0; b < blocks; b++) {
        size_t block = tick->number & 1 ? blocks - 1 - b : b;
        if (edit == STORE_X)
            sweep_rows(m, block, LANES, blocks, tick->x, out, edit, column);
        else
            sweep_rows(m, block * LANES, LANES, 1, tick->x, out, edit, column);
    }
    for (size_t k = blocks * LANES; k < m.height; k++) sweep_rows(m, k, 1, 0, tick->x, out, edit, column);
}
