/* From Python's arrays to a `struct core`. Every size that a step relies on is checked here. */
#include <limits.h>
#include <stdlib.h>

#include "core.h"

/* Doubles in one piece. A vector is one row; `height` is SIZE_MAX for an array that was not given. */
struct array {
    double *values;
    size_t height, width;
};

enum { MOST_ARRAYS = 8 };

static bool take(double **field, struct array array, size_t height, size_t width) {
    *field = array.values;
    return array.height == height && array.width == width;
}

/* `arrays` are the axes, the estimators, the head, and then those of the test's `_shapes`. */
static bool lay_out_state(struct core *c, const struct array *arrays) {
    const struct array *own = arrays + 3;
    c->axes = arrays[0].values;
    c->axis_count = arrays[0].height;
    c->streams = arrays[0].width;
    c->estimators = (const struct estimator *)arrays[1].values;
    c->estimator_count = arrays[1].height;
    if (!c->streams || c->axis_count > c->streams || (c->is_point && c->axis_count != 1) ||
        arrays[1].width != sizeof(struct estimator) / sizeof(double) || !take(&c->head, arrays[2], 1, HEAD_SIZE))
        return false;
    if (c->test == CUSUM) return c->is_point && take(&c->climbs, own[0], 1, 1);

    size_t width = own[0].width, moments = AXES + c->axis_count;
    if (width < 1 || width >= INT_MAX) return false;
    if (c->test == BOUNDED_SRRS || c->test == EXACT_SRRS) {
        size_t sparse = 0;
        for (size_t e = 0; e < c->estimator_count; e++) sparse += c->estimators[e].kind == SPARSE;
        c->stride = width;
        return sparse <= 1 && take(&c->totals, own[0], c->streams, width) &&
               take(&c->missed, own[1], c->streams, width) && take(&c->moments, own[2], moments, width) &&
               take(&c->ages, own[3], 1, width) && take(&c->weights, own[4], c->estimator_count, width);
    }
    c->stride = width + 1;
    if (!take(&c->history, own[0], c->streams, width) || !take(&c->moments, own[1], moments, width + 1)) return false;
    return c->test == GLR ||
           (c->estimator_count == 1 && take(&c->sums, own[2], 1, width) && take(&c->climbs, own[3], 1, width));
}

struct scratch {
    double **field;
    size_t size;
};

/* One allocation each, so that the address sanitizer sees an overrun of any. No size can overflow, as
 * none is larger than an array that exists. With `release`, frees them all. */
static bool keep_scratch(struct core *c, bool release) {
    size_t d = c->axis_count, row = c->stride;
    struct products *p = &c->products;
    const struct scratch all[] = {
        {&c->own_x, c->streams},  {&c->tick.along, d},     {&c->whitened_x, d},
        {&c->cholesky, d * d},    {&c->whitened, d * row}, {&c->on_present, (AXES + d) * row},
        {&c->cross, row},         {&c->evidence, row},     {&c->spare[0], row},
        {&c->spare[1], row},      {&p->samples, row},      {&p->mx, row},
        {&p->mm, row},            {&p->tx, row},           {&p->tt, row},
        {&p->tm, row},            {&c->odds_against, row}, {&c->gain, row},
        {&c->residual, row}};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) {
        void *block;
        if (release)
            free(*all[i].field);
        else if (posix_memalign(&block, LANES * sizeof(double), all[i].size ? all[i].size * sizeof(double) : 1))
            return false;
        else
            *all[i].field = block;
    }
    if (release)
        free(c->own_missing);
    else
        c->own_missing = malloc(c->streams * sizeof(size_t));
    return release || c->own_missing;
}
