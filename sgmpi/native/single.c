/* The kernels of the inner iteration, in single precision. */

typedef float real;
#include "vectors.h"
#include "algebra.h"
#include "operator.h"

EXPORT_OPERATORS(single_baseline, BASELINE_IS_TUNED, )
EXPORT_ALGEBRA(single_baseline, BASELINE_IS_TUNED, )
#ifdef __x86_64__
EXPORT_OPERATORS(single_avx2, 1, AVX2)
EXPORT_ALGEBRA(single_avx2, 1, AVX2)
#endif
