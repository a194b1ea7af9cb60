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

/* A long one in four parts, as each addition to one sum must wait for the last. */
INLINE double dot(const double *a, const double *b, size_t n) {
    size_t part = n / (4 * LANES) * LANES;
    double sum = 0;
    if (part) {
        double two = 0, three = 0, four = 0;
#pragma omp simd reduction(+ : sum, two, three, four)
        for (size_t i = 0; i < part; i++) {
            sum += a[i] * b[i];
            two += a[part + i] * b[part + i];
            three += a[2 * part + i] * b[2 * part + i];
            four += a[3 * part + i] * b[3 * part + i];
        }
        sum += two + three + four;
    }
    for (size_t i = 4 * part; i < n; i++) sum += a[i] * b[i];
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

/* Replace each positive value by numerator / value. With the widest vectors a division takes as long as thirty
 * products, so there two values share one. They are capped first, or their product might overflow. */
INLINE void divide_by_each(double numerator, double *values, const size_t count, const size_t lanes) {
    const size_t paired = lanes == LANES ? count / 2 * 2 : 0;
    UNROLL for (size_t k = 0; k < paired; k += 2) {
        double one = smaller(values[k], 0x1p400), two = smaller(values[k + 1], 0x1p400);
        double both = numerator / (one * two);
        values[k] = both * two;
        values[k + 1] = both * one;
    }
    UNROLL for (size_t k = paired; k < count; k++) values[k] = numerator / values[k];
}

/* Up to BLOCK rows of a matrix M, `gap` apart, each with its stream's reading x. `out` gathers x'M. */
struct block {
    double *rows, *out;
    size_t gap, width;
    double x[BLOCK];
};

/* out += x'M in `columns` from `first` on, so that `out` is loaded and stored once for all `count` rows. With `add`,
 * each row then gains its x. */
INLINE void sweep_block(const struct block *b, const size_t count, size_t first, size_t columns, const bool add) {
    double *rows = b->rows + first, *out = b->out + first;
    VECTORIZE for (size_t j = 0; j < columns; j++) {
        double sum = out[j];
        UNROLL for (size_t k = 0; k < count; k++) {
            double value = rows[k * b->gap + j];
            sum += b->x[k] * value;
            if (add) rows[k * b->gap + j] = value + b->x[k];
        }
        out[j] = sum;
    }
}
