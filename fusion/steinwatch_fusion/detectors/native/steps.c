#include "steps.h"

/* Each of these builds on those before it. */
#include "vectors.h"

#include "tick.h"

#include "spans.h"

#include "estimators.h"

#include "srrs.h"
#include "windows.h"

/* The twin of cusum.py. The shift is the target's point. */
INLINE double step_cusum(struct core *c) {
    double last = c->head[STATISTIC];
    c->climbs[0] = last > 0 ? c->climbs[0] + 1 : 1;
    return larger(last, 0) + c->tick.along[0] - axes_product(c, 0, 0) / 2;
}

bool can_step(struct core *c) {
    double ticks = c->head[TICKS];
    if (!(ticks >= 0 && ticks < 0x1p52)) return false;
    c->tick.number = (uint64_t)ticks;
    return (c->test != BOUNDED_SRRS && c->test != EXACT_SRRS) || slots_at(c, c->tick.number) <= c->stride;
}

INLINE double step(struct core *c, const double *readings) {
    read_tick(c, readings);
    if (!c->tick.present) return c->head[STATISTIC];
    c->head[STATISTIC] = c->test <= SINGLE_WL_CUSUM ? step_wl_cusum(c)
                         : c->test == GLR           ? step_glr(c)
                         : c->test == CUSUM         ? step_cusum(c)
                                                    : step_srrs(c);
    c->head[TICKS] = c->tick.number + 1;
    return c->head[STATISTIC];
}

/* What every processor of its family has: SSE2 on x86-64, NEON on 64-bit ARM. */
static double step_portable(struct core *c, const double *readings) { return step(c, readings); }

#ifdef __x86_64__
__attribute__((target("avx2,fma"))) static double step_avx2(struct core *c, const double *readings) {
    return step(c, readings);
}

__attribute__((target("avx512f,avx512dq,avx512vl,fma"))) static double step_avx512(struct core *c,
                                                                                   const double *readings) {
    return step(c, readings);
}
#endif

size_t find_instruction_sets(struct instruction_set *out) {
    size_t count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl"))
            out[count++] = (struct instruction_set){"avx512", step_avx512};
        out[count++] = (struct instruction_set){"avx2", step_avx2};
    }
#endif
    out[count++] = (struct instruction_set){"portable", step_portable};
    return count;
}
