/* The twin of windows.py, wl_cusum.py and glr.py. */

INLINE size_t window_of(const struct core *c) { return c->stride - 1; }

/* The column of the ring that holds the tick before this one. */
INLINE size_t newest(const struct core *c) {
    size_t behind = c->tick.number % window_of(c);
    return behind ? window_of(c) - behind : 0;
}

INLINE void window_sums(const struct core *c, const double *ring, double *out) {
    size_t start = newest(c), to_end = window_of(c) - start;
    out[0] = 0;
    running_sum(out + 1, ring + start, to_end, 0);
    running_sum(out + 1 + to_end, ring, start, out[to_end]);
}

INLINE const double *windows_on_present(struct core *c) {
    if (is_complete(c)) return c->moments;
    size_t window = window_of(c);
    double *seen = c->spare[0], *sums = c->spare[1];
    copy_moments(c, window + 1);
    fill(seen, window, 0);
    for (size_t i = 0; i < c->streams - c->tick.present; i++) {
        const double *ring = c->history + c->tick.missing[i] * window;
        if (memcmp(ring, ring + 1, (window - 1) * sizeof(double)) == 0 && !was_present(ring[0])) continue; /* dead */
        VECTORIZE for (size_t j = 0; j < window; j++) seen[j] += was_present(ring[j]) ? 1.0 : 0.0;
        window_sums(c, ring, sums);
        leave_out(c, c->tick.missing[i], sums, window + 1);
    }
    window_sums(c, seen, sums);
    add_scaled(c->on_present + COUNT * c->stride, sums, window + 1, -1);
    return c->on_present;
}

INLINE void begin_windows(struct core *c) {
    if (c->test != GLR) c->present_moments = windows_on_present(c);
    c->column = (newest(c) ? newest(c) : window_of(c)) - 1;
    fill(c->spare[0], window_of(c), 0);
}

INLINE struct block history_block(const struct core *c, size_t first, const size_t count, size_t apart) {
    struct block history = {c->history + first * window_of(c), c->spare[0], apart * window_of(c), window_of(c), {0}};
    for (size_t k = 0; k < count; k++) history.x[k] = c->tick.x[first + k * apart];
    return history;
}

/* Find x's product with each past tick that is not `swept` yet, and put x in the place of the oldest. */
INLINE void sweep_history(const struct core *c, const struct block *history, const size_t count, size_t swept) {
    sweep_block(history, count, swept, history->width - swept, false);
    for (size_t k = 0; k < count; k++) history->rows[k * history->gap + c->column] = history->x[k];
}

INLINE size_t windows_filled(const struct core *c, uint64_t ticks) {
    return ticks < window_of(c) ? ticks : window_of(c);
}

INLINE double end_wl_cusum(struct core *c) {
    size_t window = window_of(c), filled = windows_filled(c, c->tick.number);
    const double *moments = c->present_moments;
    double *evidence = c->evidence, *sums = c->sums, *climbs = c->climbs;
    window_sums(c, c->spare[0], c->cross);
    count_samples(c, moments, filled + 1);
    find_products(c, moments, filled + 1);
    fill(evidence, filled + 1, 0);
    add_blend_evidence(c, c->estimators, evidence, filled + 1);
    VECTORIZE for (size_t w = 0; w < filled; w++) {
        double climb = climbs[w];
        climbs[w] = (sums[w] > 0 ? climb : 0) + 1;
        sums[w] = larger(sums[w], 0) + evidence[w + 1];
    }
    extend_moments(c, window, 1);
    return c->test == SINGLE_WL_CUSUM ? sums[window - 1] : largest(sums, window);
}

INLINE double end_glr(struct core *c) {
    size_t filled = windows_filled(c, c->tick.number + 1);
    const double *energy = c->moments + ENERGY * c->stride + 1, *count = c->moments + COUNT * c->stride + 1;
    double *ratios = c->evidence, streams = c->streams;
    window_sums(c, c->spare[0], c->cross);
    extend_moments(c, window_of(c), 1);
    /* An int, as few instruction sets convert wider integers in vectors. The module bounds the window. */
    VECTORIZE for (int i = 0; i < (int)filled; i++) {
        double w = i + 1;
        ratios[i] = (energy[i] + (w * streams - count[i])) / (2 * w);
    }
    return largest(ratios, filled);
}
