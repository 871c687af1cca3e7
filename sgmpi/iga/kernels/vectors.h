/* What all kernels share: the precision, the instruction set and its vectors, and unrolling. */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if PRECISION == 64
typedef double real;
#else
typedef float real;
#endif

#if VARIANT == 2
#define BYTES 64
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512vl,avx512dq")))
#elif VARIANT == 1
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#else
#define BYTES 32
#define TARGET
#endif

#define LANES (8 * BYTES / PRECISION)
#define MAX_ORDER 13
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define INLINE static inline __attribute__((always_inline)) TARGET
#if defined(__clang__) || __GNUC__ >= 8
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif
/* Whether the vector at this index, into entries of this size, is the one to prefetch its line. */
#define NEW_LINE(index, size) (LANES * (size) >= 64 || (index) & LANES)

#define PASTED(name, precision, variant) name##_##precision##_##variant
#define NAMED(name, precision, variant) PASTED(name, precision, variant)
#define EXPORT(type, name) TARGET type NAMED(name, PRECISION, VARIANT)

typedef real vec __attribute__((vector_size(BYTES), aligned(4), may_alias));

INLINE int64_t vectors(int64_t points) { return (points + LANES - 1) / LANES; }

INLINE real sum_of_lanes(const vec *all) {
    typedef real part __attribute__((vector_size(16), aligned(4), may_alias));
    const part *parts = (const part *)all;
    part s = parts[0] + parts[1];
    if (BYTES == 64) s += parts[2] + parts[3];
    return PRECISION == 64 ? s[0] + s[1] : (s[0] + s[64 / PRECISION]) + (s[1] + s[96 / PRECISION]);
}

/* A constant order lets the compiler unroll the sums and keep the basis in registers. Each takes
 * long to compile, so the baseline has the higher ones only where there is no other variant. */
#if defined(__x86_64__) && VARIANT == 0
#define MOST_UNROLLED 4
#else
#define MOST_UNROLLED 16
#endif
#define CASE(n, call) if (order_ == n && n <= MOST_UNROLLED) { const int ORDER = n; call; } else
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
        CASE(9, call) CASE(10, call) CASE(11, call) CASE(12, call) CASE(13, call)     \
        CASE(14, call) WITH_ORDER(window, call)                                       \
    }

/* Decaying values turn subnormal in single precision, which is very slow: flush them to zero. */
#ifdef __x86_64__
#define FLUSHING(statement)                                                  \
    const unsigned mode = __builtin_ia32_stmxcsr();                          \
    __builtin_ia32_ldmxcsr(mode | (PRECISION == 32 ? 0x8040 : 0));           \
    statement;                                                               \
    __builtin_ia32_ldmxcsr(mode)
#else
#define FLUSHING(statement) statement
#endif
