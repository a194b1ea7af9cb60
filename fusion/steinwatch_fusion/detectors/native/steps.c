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

INLINE bool is_srrs(const struct core *c) { return c->test == BOUNDED_SRRS || c->test == EXACT_SRRS; }
INLINE bool has_windows(const struct core *c) { return c->test <= GLR; }
INLINE bool sweeps_totals(const struct core *c) { return is_srrs(c) && !c->totals_owner; }

bool can_step(struct core *c) {
    double ticks = c->head[TICKS];
    if (!(ticks >= 0 && ticks < 0x1p52)) return false;
    c->tick.number = (uint64_t)ticks;
    c->sparse = NULL;
    for (size_t e = 0; is_srrs(c) && e < c->estimator_count; e++)
        if (c->estimators[e].kind == SPARSE) c->sparse = c->estimators + e;
    return !is_srrs(c) || slots_at(c, c->tick.number) <= c->stride;
}

/* See `share_totals` in base.py. */
INLINE const struct core *owner_of_totals(const struct core *c, struct core *const *cores, size_t count) {
    for (size_t i = 0; !c->sparse && i < count; i++) {
        const struct core *other = cores[i];
        if (other->sparse && other->totals == c->totals && other->test == c->test &&
            other->tick.number == c->tick.number)
            return other;
    }
    return NULL;
}

/* The block that a core takes at this turn. Odd ticks sweep backward: what one tick read last is then what the next
 * reads first, so arrays that outgrow a cache still find part of themselves there. They do so in runs that each go
 * forward, which the prefetcher can follow. */
INLINE size_t block_at(const struct core *c, size_t turn) {
    const size_t run = 16, left = c->streams / BLOCK - turn / run * run;
    return c->tick.number & 1 ? (left > run ? left - run : 0) + turn % run : turn;
}

/* The pass over the streams, where the time goes: of one core's history and another's totals. Either may be NULL.
 * A block of a history has one row from each quarter of it, so that the prefetcher works on four at once. */
INLINE void sweep_pair(const struct core *windows, const struct core *srrs, size_t streams, const size_t lanes) {
    size_t blocks = streams / BLOCK;
    struct block history = {0};
    if (srrs && blocks) clear_totals(srrs, block_at(srrs, 0) * BLOCK, BLOCK);
    if (srrs) clear_totals(srrs, blocks * BLOCK, streams % BLOCK);
    for (size_t turn = 0; turn < blocks; turn++) {
        if (windows) history = history_block(windows, block_at(windows, turn), BLOCK, blocks);
        if (srrs && turn + 1 < blocks) clear_totals(srrs, block_at(srrs, turn + 1) * BLOCK, BLOCK);
        size_t swept = srrs ? sweep_totals(srrs, block_at(srrs, turn) * BLOCK, BLOCK, &history, lanes) : 0;
        if (windows) sweep_history(windows, &history, BLOCK, swept);
    }
    for (size_t k = blocks * BLOCK; k < streams; k++) {
        if (windows) history = history_block(windows, k, 1, 0);
        size_t swept = srrs ? sweep_totals(srrs, k, 1, &history, lanes) : 0;
        if (windows) sweep_history(windows, &history, 1, swept);
    }
}

/* Pairs the first history with the first totals, and so on. */
INLINE void sweep(struct core *const *cores, size_t count, const size_t lanes) {
    for (size_t w = 0, s = 0;; w++, s++) {
        while (w < count && !has_windows(cores[w])) w++;
        while (s < count && !sweeps_totals(cores[s])) s++;
        if (w >= count && s >= count) return;
        sweep_pair(w < count ? cores[w] : NULL, s < count ? cores[s] : NULL, cores[0]->streams, lanes);
    }
}

INLINE void step(struct core *const *cores, size_t count, const double *readings, const size_t lanes) {
    read_tick(cores[0], readings);
    if (!cores[0]->tick.present) return;
    for (size_t i = 0; i < count; i++) {
        struct core *c = cores[i];
        if (i) share_tick(c, &cores[0]->tick);
        project_tick(c);
        if (has_windows(c)) begin_windows(c);
        if (is_srrs(c)) {
            c->totals_owner = owner_of_totals(c, cores, count);
            begin_srrs(c);
        }
    }
    sweep(cores, count, lanes);
    for (size_t i = 0; i < count; i++) {
        struct core *c = cores[i];
        c->head[STATISTIC] = c->test <= SINGLE_WL_CUSUM ? end_wl_cusum(c)
                             : c->test == GLR           ? end_glr(c)
                             : c->test == CUSUM         ? step_cusum(c)
                                                        : end_srrs(c);
        c->head[TICKS] = c->tick.number + 1;
    }
}

/* What every processor of its family has: SSE2 on x86-64, NEON on 64-bit ARM. */
static void step_portable(struct core *const *cores, size_t count, const double *readings) {
    step(cores, count, readings, 4);
}

#ifdef __x86_64__
__attribute__((target("avx2,fma"))) static void step_avx2(struct core *const *cores, size_t count,
                                                          const double *readings) {
    step(cores, count, readings, 4);
}

__attribute__((target("avx512f,avx512dq,avx512vl,fma"))) static void step_avx512(struct core *const *cores,
                                                                                 size_t count,
                                                                                 const double *readings) {
    step(cores, count, readings, 8);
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
