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

/* The one pass over the streams, where the time goes. The cores take turns block by block, so that one
 * computes while the next one's rows are on their way from memory.
 *
 * A block of a history has one row from each quarter of it: four long runs for the prefetcher. Odd ticks sweep
 * backward: what one tick read last is then what the next reads first, so arrays that outgrow a cache still find
 * part of themselves there. */
INLINE void sweep(struct core *const *cores, size_t count, const size_t lanes) {
    size_t streams = cores[0]->streams, blocks = streams / BLOCK;
    for (size_t turn = 0; turn < blocks; turn++) {
        struct coming next = {0};
        for (size_t i = 0; i < count; i++) {
            struct core *c = cores[i];
            bool back = sweeps_back(c);
            size_t block = back ? blocks - 1 - turn : turn, following = back ? block - 1 : block + 1;
            if (has_windows(c)) {
                sweep_history(c, block, BLOCK, blocks);
                if (turn + 1 < blocks) next = history_block(c, following, blocks);
            } else if (sweeps_totals(c)) {
                if (turn == 0) clear_totals(c, block * BLOCK, BLOCK);
                if (turn + 1 < blocks) clear_totals(c, following * BLOCK, BLOCK);
                sweep_totals(c, block * BLOCK, BLOCK, next, lanes);
            }
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (sweeps_totals(cores[i])) clear_totals(cores[i], blocks * BLOCK, streams % BLOCK);
        for (size_t k = blocks * BLOCK; k < streams; k++) {
            if (has_windows(cores[i])) sweep_history(cores[i], k, 1, 0);
            if (sweeps_totals(cores[i])) sweep_totals(cores[i], k, 1, (struct coming){0}, lanes);
        }
    }
}

INLINE void step(struct core *const *cores, size_t count, const double *readings, const size_t lanes) {
    read_tick(cores[0], readings);
    if (!cores[0]->tick.present) return;
    for (size_t i = 0; i < count; i++) {
        struct core *c = cores[i];
        if (i) copy_tick(c, &cores[0]->tick);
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
