/* What all kernels share: vectors of the precision that `real` has, and unrolling. */

#include <stdint.h>
#include <string.h>

#define LANES ((int)(32 / sizeof(real)))
#define MAX_ORDER 13
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 12")
#define AVX2 __attribute__((target("avx2,fma")))

typedef real vec __attribute__((vector_size(32), aligned(4), may_alias));
typedef real half __attribute__((vector_size(16), aligned(4), may_alias));

/* A constant order lets the compiler unroll the sums and keep the basis in registers. Each takes
 * long to compile, so only the variant that is TUNED for this architecture has the higher ones. */
#define CASE(n, call) if (order_ == n && (TUNED || n <= 4)) { const int ORDER = n; call; } else
#define WITH_ORDER(order, call)                                                       \
    {                                                                                 \
        const int order_ = (int)(order);                                              \
        CASE(1, call) CASE(2, call) CASE(3, call) CASE(4, call) CASE(5, call)         \
        CASE(6, call) CASE(7, call) CASE(8, call) { const int ORDER = order_; call; } \
    }
/* With few points in an element, a vector of them reaches more functions than the order. */
#define WITH_WINDOW(window, call)                                                     \
    {                                                                                 \
        const int order_ = (int)(window);                                             \
        CASE(9, call) CASE(10, call) CASE(11, call) CASE(12, call) WITH_ORDER(window, call) \
    }
#ifdef __x86_64__
#define BASELINE_IS_TUNED 0
#else
#define BASELINE_IS_TUNED 1
#endif

/* Decaying values turn subnormal in single precision, which is very slow: flush them to zero. */
#ifdef __x86_64__
#define FLUSHING(statement)                                                  \
    const unsigned mode = __builtin_ia32_stmxcsr();                          \
    __builtin_ia32_ldmxcsr(mode | (sizeof(real) == 4 ? 0x8040 : 0));         \
    statement;                                                               \
    __builtin_ia32_ldmxcsr(mode)
#else
#define FLUSHING(statement) statement
#endif
