/* A detector as the kernel sees it. Python owns the state; the kernel borrows the arrays.
 *
 * No index ever comes from a number in those arrays, except the tick count, which `can_step` bounds.
 * So a damaged state gives a wrong statistic at worst, never a stray access. */
#ifndef STEINWATCH_CORE_H
#define STEINWATCH_CORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A step is written once, as plain loops, and inlined into one function for each instruction set. */
#define INLINE static inline __attribute__((always_inline))
#define VECTORIZE _Pragma("omp simd")
#define UNROLL _Pragma("GCC unroll 4")

/* These mirror Test in kernel.py, Kind and Estimator in estimators.py, and the rows in spans.py. */
enum test { PARALLEL_WL_CUSUM, SINGLE_WL_CUSUM, GLR, BOUNDED_SRRS, EXACT_SRRS, CUSUM, TESTS };
enum kind { ML, LS, JS, JS_POSITIVE, RIDGE, SPARSE };
enum moment { ENERGY, COUNT, AXES };
struct estimator {
    double kind, share, inside, outside, spread;
};

enum head { TICKS, STATISTIC, HEAD_SIZE };
/* Arrays have room for whole vectors of LANES. A sweep takes the streams in blocks of BLOCK. */
enum { LANES = 8, BLOCK = 4 };

struct tick {
    uint64_t number;       /* from 0 */
    const double *x;       /* a missing reading is -0.0 */
    const size_t *missing; /* which streams; there are `streams - present` */
    size_t present;
    double energy; /* |x|^2 */
    double *along; /* x along each axis */
};

/* See Products in spans.py. One value a span. */
struct products {
    size_t rank;
    double *samples, *mx, *mm, *tx, *tt, *tm;
};

struct core {
    enum test test;
    size_t streams, axis_count, estimator_count;
    size_t stride; /* the length of a row of `moments`, and the room in every row of scratch */
    bool is_point;
    const double *axes;
    const struct estimator *estimators;

    /* State, as the `_shapes` of each detector describes it. */
    double *head, *moments;
    double *history, *sums, *climbs;
    double *totals, *missed, *ages, *weights;

    /* Scratch. */
    struct tick tick;
    double *own_x; /* of cores that step together, the first reads the tick into these two, for all */
    size_t *own_missing;
    struct products products;
    double *on_present; /* as `moments`, without the streams that are missing now */
    double *whitened;   /* one row an axis */
    double *cross, *evidence, *spare[2];
    double *cholesky, *whitened_x;
    double *odds_against, *gain, *residual; /* of the sparse estimator */

    /* From the start of a step to its end. */
    const double *present_moments;
    size_t column, slots;            /* the one that this tick takes, and those in use */
    bool any_missed;                 /* a reading, ever */
    const struct estimator *sparse;  /* if the mix has one */
    double precision;                /* of its prior */
    const struct core *totals_owner; /* another core that has the same totals, and sweeps them */
};

#endif
