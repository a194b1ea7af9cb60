/* The twin of srrs.py. */

enum { PER_OCTAVE = 4 };
#define NO_WEIGHT -1e99

INLINE size_t grid_slot(uint64_t start) {
    if (start == 0) return 0;
    int level = __builtin_ctzll(start);
    return 1 + level * PER_OCTAVE + (start >> (level + 1)) % PER_OCTAVE;
}

/* The slots in use once tick `number` has opened its candidate. */
INLINE uint64_t slots_at(const struct core *c, uint64_t number) {
    uint64_t levels = number ? 64 - __builtin_clzll(number) : 0;
    uint64_t used = 1 + (c->test == EXACT_SRRS ? number : PER_OCTAVE * levels);
    return (used + LANES - 1) / LANES * LANES;
}

INLINE double log_of_sum(double log_a, double log_b) {
    return larger(log_a, log_b) + log1p(exp_of_negative(-fabs(log_a - log_b)));
}

INLINE void clear_column(double *rows, size_t height, size_t stride, size_t column) {
    for (size_t row = 0; row < height; row++) rows[row * stride + column] = 0;
}

INLINE void open_candidate(struct core *c, size_t slots, bool any_missed) {
    uint64_t start = c->tick.number, step = start & -start, lifetime = 2 * PER_OCTAVE * step;
    size_t slot = c->test == EXACT_SRRS ? start : grid_slot(start), known = start ? slots_at(c, start - 1) : 0;
    for (size_t e = 0; e < c->estimator_count; e++) {
        double *weights = c->weights + e * c->stride;
        fill(weights + known, slots - known, NO_WEIGHT);
        if (c->test == BOUNDED_SRRS && start > lifetime) {
            size_t older = grid_slot(start - lifetime - step), younger = grid_slot(start - lifetime + step);
            weights[older] = log_of_sum(weights[older], weights[slot] - M_LN2);
            weights[younger] = log_of_sum(weights[younger], weights[slot] - M_LN2);
        }
        weights[slot] = log(c->estimators[e].share);
    }
    clear_column(c->totals, c->streams, c->stride, slot);
    if (any_missed) clear_column(c->missed, c->streams, c->stride, slot);
    clear_column(c->moments, AXES + c->axis_count, c->stride, slot);
    c->ages[slot] = 0;
}

/* Also counts this tick's missing readings. */
INLINE const double *candidates_on_present(struct core *c, size_t slots) {
    if (is_complete(c)) return c->moments;
    double *count = c->on_present + COUNT * c->stride;
    const double *ages = c->ages;
    copy_moments(c, slots);
    for (size_t i = 0; i < c->streams - c->tick.present; i++) {
        size_t stream = c->tick.missing[i];
        double *missed = c->missed + stream * c->stride;
        leave_out(c, stream, c->totals + stream * c->stride, slots);
        VECTORIZE for (size_t s = 0; s < slots; s++) {
            count[s] -= ages[s] - missed[s];
            missed[s] += 1;
        }
    }
    return c->on_present;
}

INLINE double log_of_r(struct core *c, size_t slots) {
    double *column = c->spare[0];
    fill(column, slots, -INFINITY);
    for (size_t e = 0; e < c->estimator_count; e++) {
        const double *weights = c->weights + e * c->stride;
        VECTORIZE for (size_t s = 0; s < slots; s++) column[s] = larger(weights[s], column[s]);
    }
    double top = largest(column, slots), sum = 0;
    fill(column, slots, 0);
    for (size_t e = 0; e < c->estimator_count; e++) {
        const double *weights = c->weights + e * c->stride;
        VECTORIZE for (size_t s = 0; s < slots; s++) column[s] += exp_of_negative(weights[s] - top);
    }
#pragma omp simd reduction(+ : sum)
    for (size_t s = 0; s < slots; s++) sum += column[s];
    return top + log(sum);
}

INLINE double step_srrs(struct core *c) {
    size_t slots = slots_at(c, c->tick.number);
    double *ages = c->ages;
    /* Slot 0 reaches back to the first tick. */
    bool any_missed = c->moments[COUNT * c->stride] != ages[0] * c->streams;
    open_candidate(c, slots, any_missed);
    const double *moments = candidates_on_present(c, slots);
    count_samples(c, moments, slots);
    /* The sparse estimators read the totals, so they go before the sweep adds this tick. */
    for (size_t e = 0; e < c->estimator_count; e++)
        if (c->estimators[e].kind == SPARSE)
            add_sparse_evidence(c, c->estimators + e, any_missed, c->weights + e * c->stride, slots);
    sweep((struct matrix){c->totals, c->streams, slots, c->stride}, &c->tick, c->cross, ADD_X, 0);
    find_products(c, moments, slots);
    for (size_t e = 0; e < c->estimator_count; e++)
        if (c->estimators[e].kind != SPARSE) add_blend_evidence(c, c->estimators + e, c->weights + e * c->stride, slots);
    extend_moments(c, slots, 0);
    VECTORIZE for (size_t s = 0; s < slots; s++) ages[s] += 1;
    return log_of_r(c, slots);
}
