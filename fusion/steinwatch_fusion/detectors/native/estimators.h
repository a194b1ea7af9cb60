/* The twin of estimators.py. Each function adds an estimator's evidence for `n` spans to `out`. */

#define ON_TARGET 1e-12

/* theta.x - |theta|^2 / 2 for theta = c t + a (m - t). */
INLINE double blend(const struct products *p, size_t s, double c, double a) {
    double distance = p->mm[s] - 2 * p->tm[s] + p->tt[s];
    double squared_norm = c * c * p->tt[s] + 2 * c * a * (p->tm[s] - p->tt[s]) + a * a * distance;
    return c * p->tx[s] + a * (p->mx[s] - p->tx[s]) - squared_norm / 2;
}

INLINE void add_james_stein(struct core *c, bool positive_part, double *out, size_t n) {
    struct products p = c->products;
    if (p.rank + 2 >= c->tick.present) {
        fill(c->spare[0], n, 0);
        p.tx = p.tt = p.tm = c->spare[0];
        p.rank = 0;
    }
    double freedom = c->tick.present - p.rank - 2, least = positive_part ? 0 : -INFINITY;
    VECTORIZE for (size_t s = 0; s < n; s++) {
        double spread = p.samples[s] * (p.mm[s] - 2 * p.tm[s] + p.tt[s]);
        double a = larger(1 - freedom / spread, least);
        out[s] += blend(&p, s, 1, spread > ON_TARGET ? a : 0);
    }
}

INLINE void add_ridge(struct core *c, const struct estimator *e, double *out, size_t n) {
    struct products p = c->products;
    double inside = e->inside / larger(p.rank, 1);
    double outside = e->outside / larger((double)c->tick.present - p.rank, 1);
    VECTORIZE for (size_t s = 0; s < n; s++) {
        double in = p.samples[s] * inside, off = p.samples[s] * outside, both = 1 / ((in + 1) * (off + 1));
        out[s] += blend(&p, s, in * (off + 1) * both, off * (in + 1) * both);
    }
}

INLINE void add_blend_evidence(struct core *c, const struct estimator *e, double *out, size_t n) {
    if (e->kind == RIDGE) {
        add_ridge(c, e, out, n);
    } else if ((e->kind == JS || e->kind == JS_POSITIVE) && c->tick.present > 2) {
        add_james_stein(c, e->kind == JS_POSITIVE, out, n);
    } else {
        struct products p = c->products;
        double a = e->kind == LS ? 0 : 1;
        VECTORIZE for (size_t s = 0; s < n; s++) out[s] += blend(&p, s, 1, a);
    }
}

/* With the sum S, the gain g and the odds o, the sparse estimate is  theta = h L / (L + o),  where h = g S and
 * L = _rough_exp(h S / 2). That is L = q^16 / 2^176 for q = (h S + 32)^2 + 1024. So, with o scaled by 2^176 too,
 *
 *     theta = h (1 - o / (q^16 + o))
 *
 * This form needs no cap on L: where q^16 overflows, the fraction is 0, as it should be. The evidence is
 * (|x|^2 - |x - theta|^2) / 2, which takes one product less than theta.x - |theta|^2 / 2. */
#define ODDS_UNIT 0x1p176

INLINE void begin_sparse(struct core *c, size_t n) {
    double present = c->tick.present, moved = pow(present, c->sparse->spread);
    double variance = c->sparse->outside / moved, precision = c->precision = 1 / variance;
    double *odds_against = c->odds_against, *gain = c->gain;
    const double *samples = c->products.samples, *ages = c->ages;
    VECTORIZE for (size_t s = 0; s < n; s++) {
        odds_against[s] = ODDS_UNIT * (present / moved - 1) * sqrt(1 + samples[s] * variance);
        gain[s] = 1 / (ages[s] + precision);
    }
    fill(c->residual, n, 0);
}

/* `sweep_block` for one slot of the totals, with the sparse estimate taken on the way. Until a reading has been
 * missed, all streams share one gain. Each stage is done for all rows before the next, since within a row every
 * operation waits for the last. */
INLINE void sparse_slot(const struct core *c, const struct block *b, const size_t count, size_t s,
                        const double *missed, const double *present, const size_t lanes) {
    double h[BLOCK], q[BLOCK], o = c->odds_against[s], cross = b->out[s], residual = c->residual[s];
    UNROLL for (size_t k = 0; k < count; k++)
        h[k] = present ? c->ages[s] - missed[k * b->gap + s] + c->precision : c->gain[s];
    if (present) divide_by_each(1, h, count, lanes);
    UNROLL for (size_t k = 0; k < count; k++) {
        double sum = b->rows[k * b->gap + s];
        h[k] *= present ? sum * present[k] : sum;
        q[k] = h[k] * sum + 32;
        cross += b->x[k] * sum;
        b->rows[k * b->gap + s] = sum + b->x[k];
    }
    b->out[s] = cross;
    UNROLL for (size_t k = 0; k < count; k++) q[k] = q[k] * q[k] + 1024;
    UNROLL for (size_t k = 0; k < count; k++) q[k] *= q[k];
    UNROLL for (size_t k = 0; k < count; k++) q[k] *= q[k];
    UNROLL for (size_t k = 0; k < count; k++) q[k] *= q[k];
    UNROLL for (size_t k = 0; k < count; k++) q[k] = q[k] * q[k] + o;
    divide_by_each(o, q, count, lanes);
    UNROLL for (size_t k = 0; k < count; k++) {
        double error = b->x[k] - h[k] * (1 - q[k]);
        residual += error * error;
    }
    c->residual[s] = residual;
}

/* This loop waits on arithmetic, and a history's on memory. So each vector of `lanes` slots takes some columns of
 * `history` with it: the default window has about four for each slot. Returns how many it took.
 *
 * The loop's body is a function, as GCC may not vectorize a loop that declares arrays. */
INLINE size_t sweep_sparse(const struct core *c, const struct block *totals, const size_t count,
                           const bool any_missed, const struct block *history, const size_t lanes) {
    const double *missed = c->missed + (totals->rows - c->totals);
    double flags[BLOCK], *present = any_missed ? flags : NULL;
    for (size_t k = 0; k < count; k++) flags[k] = was_present(totals->x[k]);
    size_t done = 0;
    for (; done + lanes <= totals->width && 4 * (done + lanes) <= history->width; done += lanes) {
        sweep_block(history, count, 4 * done, 4 * lanes, false);
        VECTORIZE for (size_t s = 0; s < lanes; s++) sparse_slot(c, totals, count, done + s, missed, present, lanes);
    }
    VECTORIZE for (size_t s = done; s < totals->width; s++) sparse_slot(c, totals, count, s, missed, present, lanes);
    return 4 * done;
}

INLINE void add_sparse_evidence(struct core *c, double *out, size_t n) {
    const double *residual = c->residual, energy = c->tick.energy;
    VECTORIZE for (size_t s = 0; s < n; s++) out[s] += (energy - residual[s]) / 2;
}
