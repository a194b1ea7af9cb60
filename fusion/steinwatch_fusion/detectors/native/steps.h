/* One tick of some detectors of the same streams, for each instruction set that the kernel was built with. */
#include "core.h"

/* Leaves each statistic in its core's `head`. */
typedef void (*step_function)(struct core *const *cores, size_t count, const double *readings);

struct instruction_set {
    const char *name;
    step_function step; /* only after `can_step` */
};

enum { MOST_INSTRUCTION_SETS = 3 };

/* Lists those that this processor has, the fastest first, and returns how many. */
size_t find_instruction_sets(struct instruction_set *out);

/* Whether the tick count makes sense and the arrays have room for one more. Readies the step if so. */
bool can_step(struct core *core);
