/* What the kernels of the baseline and of the evidence share. */

#if defined(__x86_64__) && defined(__GLIBC__) /* the loader picks one, and both round alike */
#define WIDEST __attribute__((target_clones("avx2", "default")))
#else
#define WIDEST
#endif
#define INLINE static inline __attribute__((always_inline))

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }
