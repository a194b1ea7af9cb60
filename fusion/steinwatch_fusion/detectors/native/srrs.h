/* The twin of srrs.py. */

enum { PER_OCTAVE = 4 };
#define NO_WEIGHT -1e99

INLINE size_t grid_slot(uint64_t start) {
    if (start == 0) return 0;
    int level = __builtin_ctzll(start);
    return 1 + level * PER_OCTAVE + (start >> (level + 1)) % PER_OCTAVE;
}

/* The slots that the arrays must have once tick `number` has opened its candidate. */
INLINE uint64_t slots_at(const struct core *c, uint64_t number) {
    uint64_t levels = number ? 64 - __builtin_clzll(number) : 0;
    uint64_t used = 1 + (c->test == EXACT_SRRS ? number : PER_OCTAVE * levels);
    return (used + LANES - 1) / LANES * LANES;
}

/* Those that any candidate has had, in whole half vectors. The top level has had only its first. */
INLINE size_t slots_in_use(const struct core *c) {
    uint64_t number = c->tick.number, levels = 64 - __builtin_clzll(number | 1);
    return c->test == EXACT_SRRS ? number / 4 * 4 + 4 : PER_OCTAVE * levels;
}

INLINE double log_of_sum(double log_a, double log_b) {
    return larger(log_a, log_b) + log(1 + exp_of_negative(-fabs(log_a - log_b)));
}

INLINE void clear_column(double *rows, size_t height, size_t stride, size_t column) {
    for (size_t row = 0; row < height; row++) rows[row * stride + column] = 0;
}

INLINE void open_candidate(struct core *c) {
    size_t slots = slots_at(c, c->tick.number);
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
    c->column = slot; /* the sweep clears the totals, as it reaches them */
    if (c->any_missed) clear_column(c->missed, c->streams, c->stride, slot);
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
        c->totals[stream * c->stride + c->column] = 0;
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

INLINE void begin_srrs(struct core *c) {
    size_t slots = c->slots = slots_in_use(c);
    /* Slot 0 reaches back to the first tick. */
    c->any_missed = !is_complete(c) || c->moments[COUNT * c->stride] != c->ages[0] * c->streams;
    open_candidate(c);
    c->present_moments = candidates_on_present(c, slots);
    count_samples(c, c->present_moments, slots);
    fill(c->cross, slots, 0);
    if (c->sparse) begin_sparse(c, slots);
}

/* A block before its sweep: a vector cannot be loaded while a store to a part of it is under way. */
INLINE void clear_totals(const struct core *c, size_t first, const size_t count) {
    clear_column(c->totals + first * c->stride, count, c->stride, c->column);
}

/* S.x for every candidate, and then S + x. The rows lie side by side, or at K = 2^n each load would wait on the
 * store before it. Returns how many columns of `history` were swept on the way. */
INLINE size_t sweep_totals(const struct core *c, size_t first, const size_t count, const struct block *history,
                           const size_t lanes) {
    struct block totals = {c->totals + first * c->stride, c->cross, c->stride, c->slots, {0}};
    for (size_t k = 0; k < count; k++) totals.x[k] = c->tick.x[first + k];
    if (c->sparse && c->any_missed) return sweep_sparse(c, &totals, count, true, history, lanes);
    if (c->sparse) return sweep_sparse(c, &totals, count, false, history, lanes);
    sweep_block(&totals, count, 0, totals.width, true);
    return 0;
}

INLINE double end_srrs(struct core *c) {
    size_t slots = c->slots;
    double *ages = c->ages;
    if (c->totals_owner) memcpy(c->cross, c->totals_owner->cross, slots * sizeof(double));
    find_products(c, c->present_moments, slots);
    for (size_t e = 0; e < c->estimator_count; e++) {
        if (c->estimators + e == c->sparse)
            add_sparse_evidence(c, c->weights + e * c->stride, slots);
        else
            add_blend_evidence(c, c->estimators + e, c->weights + e * c->stride, slots);
    }
    extend_moments(c, slots, 0);
    VECTORIZE for (size_t s = 0; s < slots; s++) ages[s] += 1;
    return log_of_r(c, slots);
}
