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

/* In four parts, as each addition to one sum must wait for the last. */
INLINE double dot(const double *a, const double *b, size_t n) {
    size_t part = n / (4 * LANES) * LANES;
    double one = 0, two = 0, three = 0, four = 0;
#pragma omp simd reduction(+ : one, two, three, four)
    for (size_t i = 0; i < part; i++) {
        one += a[i] * b[i];
        two += a[part + i] * b[part + i];
        three += a[2 * part + i] * b[2 * part + i];
        four += a[3 * part + i] * b[3 * part + i];
    }
#pragma omp simd reduction(+ : one)
    for (size_t i = 4 * part; i < n; i++) one += a[i] * b[i];
    return one + two + three + four;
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
    double shifted = y * M_LOG2E + rounder, r = y - (shifted - rounder) * M_LN2;
    double even = 1. / 479001600, odd = 0; /* apart, as each term must wait for the last */
#pragma GCC unroll 6
    for (int i = 0; i < 12; i += 2) {
        odd = i ? odd * (r * r) + inverse_factorials[i] : inverse_factorials[0];
        even = even * (r * r) + inverse_factorials[i + 1];
    }
    double series = even + r * odd;
    uint64_t bits = (bits_of(shifted) + 1023) << 52;
    double power;
    memcpy(&power, &bits, sizeof power);
    return series * power;
}

/* BLOCK rows that are read next, `gap` apart. */
struct coming {
    const double *rows;
    size_t gap, width;
};

/* Start to bring `count` values into the cache. It is only a hint, so they may lie outside the array. */
INLINE void fetch(const double *array, ptrdiff_t first, const size_t count) {
    UNROLL for (size_t j = 0; j < count; j += LANES)
        __builtin_prefetch((const void *)((uintptr_t)array + (first + j) * sizeof(double)));
}

/* out += x'M for `count` rows of M, `gap` apart, so that `out` is loaded and stored once for all. With `add`,
 * each row then gains its x. */
INLINE void sweep_rows(double *rows, size_t gap, const size_t count, size_t width, const double *x, double *out,
                       const bool add) {
    VECTORIZE for (size_t j = 0; j < width; j++) {
        double sum = out[j];
        UNROLL for (size_t k = 0; k < count; k++) {
            double value = rows[k * gap + j];
            sum += x[k] * value;
            if (add) rows[k * gap + j] = value + x[k];
        }
        out[j] = sum;
    }
}
