/* The twin of tick.py. */

#define LARGEST_READING 1e6
#define SHORTEST_AXIS 1e-6

INLINE bool was_present(double stored) { return (stored != 0) | (copysign(1, stored) > 0); }
INLINE bool is_complete(const struct core *c) { return c->tick.present == c->streams; }

INLINE void read_tick(struct core *c, const double *readings) {
    struct tick *tick = &c->tick;
    size_t streams = c->streams;
    double *x = c->own_x, absent = 0;
#pragma omp simd reduction(+ : absent)
    for (size_t k = 0; k < streams; k++) {
        double value = readings[k], cut = smaller(larger(value, -LARGEST_READING), LARGEST_READING) + 0.0;
        bool finite = fabs(value) < INFINITY;
        x[k] = finite ? cut : -0.0;
        absent += finite ? 0.0 : 1.0;
    }
    size_t count = 0;
    for (size_t k = 0; absent > 0 && k < streams; k++) {
        c->own_missing[count] = k;
        count += !was_present(x[k]);
    }
    tick->x = x;
    tick->missing = c->own_missing;
    tick->present = streams - count;
    tick->energy = dot(x, x, streams);
}

/* The tick as another core of as many streams has read it. */
INLINE void share_tick(struct core *c, const struct tick *read) {
    c->tick.x = read->x;
    c->tick.missing = read->missing;
    c->tick.present = read->present;
    c->tick.energy = read->energy;
}

INLINE void project_tick(struct core *c) {
    for (size_t i = 0; i < c->axis_count; i++)
        c->tick.along[i] = dot(c->axes + i * c->streams, c->tick.x, c->streams);
}

/* The inner product of two axes over the streams present. */
INLINE double axes_product(const struct core *c, size_t i, size_t j) {
    size_t streams = c->streams;
    const double *a = c->axes + i * streams, *b = c->axes + j * streams, *x = c->tick.x;
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t k = 0; k < streams; k++) {
        double product = a[k] * b[k];
        sum += was_present(x[k]) ? product : 0;
    }
    return sum;
}

/* Row i of the Cholesky factor of the axes' Gram matrix on the streams present. Its diagonal is stored
 * inverted, and is 0 for an axis that sits the tick out. */
INLINE const double *cholesky_row(struct core *c, size_t i) {
    double *row = c->cholesky + i * c->axis_count;
    for (size_t j = 0; j < i; j++) {
        const double *earlier = c->cholesky + j * c->axis_count;
        row[j] = (axes_product(c, i, j) - dot(row, earlier, j)) * earlier[j];
    }
    double length = axes_product(c, i, i) - dot(row, row, i);
    row[i] = length > SHORTEST_AXIS ? 1 / sqrt(length) : 0;
    return row;
}
