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

INLINE double rough_exp(double u) {
    double y = smaller(u / 16, 1000), power = 1 + y * (1 + y / 2);
    power *= power;
    power *= power;
    power *= power;
    return power * power;
}

INLINE double sparse_term(double sum, double gain, double odds_against, double x) {
    double if_moved = sum * gain, likelihood = rough_exp(if_moved * sum / 2);
    double theta = if_moved * likelihood / (likelihood + odds_against);
    return theta * (x - theta / 2);
}

/* Until a reading has been missed, all streams share one gain, which halves the divisions. */
INLINE void add_sparse_evidence(struct core *c, const struct estimator *e, bool any_missed, double *out, size_t n) {
    double present = c->tick.present, moved = pow(present, e->spread);
    double variance = e->outside / moved, precision = 1 / variance;
    double *odds_against = c->spare[0], *gain = c->spare[1], *evidence = c->evidence;
    const double *samples = c->products.samples, *ages = c->ages;
    VECTORIZE for (size_t s = 0; s < n; s++) {
        odds_against[s] = (present / moved - 1) * sqrt(1 + samples[s] * variance);
        gain[s] = 1 / (ages[s] + precision);
        evidence[s] = 0;
    }
    for (size_t k = 0; k < c->streams; k++) {
        const double x = c->tick.x[k], *sums = c->totals + k * c->stride, *missed = c->missed + k * c->stride;
        if (!was_present(x)) continue;
        if (any_missed) {
            VECTORIZE for (size_t s = 0; s < n; s++)
                evidence[s] += sparse_term(sums[s], 1 / (ages[s] - missed[s] + precision), odds_against[s], x);
        } else {
            VECTORIZE for (size_t s = 0; s < n; s++) evidence[s] += sparse_term(sums[s], gain[s], odds_against[s], x);
        }
    }
    add_scaled(out, evidence, n, 1);
}
