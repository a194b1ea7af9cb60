/* The twin of spans.py. `n` is the number of spans in use. */

INLINE void copy_moments(struct core *c, size_t n) {
    for (size_t row = 0; row < AXES + c->axis_count; row++)
        memcpy(c->on_present + row * c->stride, c->moments + row * c->stride, n * sizeof(double));
}

/* Take a missing stream's sums out of `on_present`. The caller sees to COUNT. */
INLINE void leave_out(struct core *c, size_t stream, const double *sums, size_t n) {
    double *energy = c->on_present + ENERGY * c->stride;
    VECTORIZE for (size_t s = 0; s < n; s++) energy[s] -= sums[s] * sums[s];
    for (size_t i = 0; i < c->axis_count; i++)
        add_scaled(c->on_present + (AXES + i) * c->stride, sums, n, -c->axes[i * c->streams + stream]);
}

/* The moments of S + x, written `shift` columns further on. */
INLINE void extend_moments(struct core *c, size_t n, const size_t shift) {
    for (size_t row = 0; row < AXES + c->axis_count; row++) {
        double *moment = c->moments + row * c->stride, *next = shift ? c->spare[0] : moment;
        const double *cross = c->cross;
        double gain = row == ENERGY ? c->tick.energy : row == COUNT ? c->tick.present : c->tick.along[row - AXES];
        double twice = row == ENERGY ? 2 : 0;
        VECTORIZE for (size_t s = 0; s < n; s++) next[s] = moment[s] + gain + twice * cross[s];
        if (shift) memcpy(moment + shift, next, n * sizeof(double));
    }
}

INLINE void count_samples(struct core *c, const double *moments, size_t n) {
    const double *count = moments + COUNT * c->stride;
    double *samples = c->products.samples, share = 1.0 / c->tick.present;
    VECTORIZE for (size_t s = 0; s < n; s++) samples[s] = count[s] * share;
}

INLINE void subspace_products(struct core *c, const double *moments, const double *scale, size_t n) {
    struct products p = c->products;
    fill(p.tx, n, 0);
    fill(p.tt, n, 0);
    c->products.rank = c->axis_count;
    for (size_t i = 0; i < c->axis_count; i++) {
        const double *along = moments + (AXES + i) * c->stride;
        double along_x = c->tick.along[i];
        if (!is_complete(c)) {
            const double *row = cholesky_row(c, i);
            double *whitened = c->whitened + i * c->stride;
            fill(whitened, n, 0);
            add_scaled(whitened, along, n, row[i]);
            for (size_t j = 0; j < i; j++) add_scaled(whitened, c->whitened + j * c->stride, n, -row[j] * row[i]);
            along = whitened;
            along_x = c->whitened_x[i] = (along_x - dot(row, c->whitened_x, i)) * row[i];
            c->products.rank -= row[i] == 0;
        }
        VECTORIZE for (size_t s = 0; s < n; s++) {
            double along_m = along[s] * scale[s];
            p.tx[s] += along_m * along_x;
            p.tt[s] += along_m * along_m;
        }
    }
    memcpy(p.tm, p.tt, n * sizeof(double));
}

INLINE void point_products(struct core *c, const double *moments, const double *scale, size_t n) {
    struct products p = c->products;
    const double *along = moments + AXES * c->stride;
    double tx = c->tick.along[0], tt = axes_product(c, 0, 0);
    c->products.rank = 0;
    VECTORIZE for (size_t s = 0; s < n; s++) {
        p.tx[s] = scale[s] > 0 ? tx : 0;
        p.tt[s] = scale[s] > 0 ? tt : 0;
        p.tm[s] = along[s] * scale[s];
    }
}

/* Needs `count_samples` and `cross` first. */
INLINE void find_products(struct core *c, const double *moments, size_t n) {
    struct products p = c->products;
    const double *energy = moments + ENERGY * c->stride, *cross = c->cross;
    double *scale = c->spare[0];
    VECTORIZE for (size_t s = 0; s < n; s++) {
        double inverse = 1 / p.samples[s];
        scale[s] = p.samples[s] > 0 ? inverse : 0;
        p.mx[s] = cross[s] * scale[s];
        p.mm[s] = energy[s] * scale[s] * scale[s];
    }
    if (c->is_point)
        point_products(c, moments, scale, n);
    else
        subspace_products(c, moments, scale, n);
}
