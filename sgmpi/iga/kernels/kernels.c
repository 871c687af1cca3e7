/* The loops that NumPy and BLAS cannot run near the machine's speed. binding.py loads them.
 *
 * setup.py compiles this file once for each VARIANT of the instruction set, and each PRECISION. */

#if VARIANT == 0 || defined(__x86_64__)
#include "vectors.h"
#if VARIANT < 2 /* rows that are this short gain nothing from wider vectors */
#include "algebra.h"
#endif
#include "operator.h"
#if PRECISION == 64
#include "metric.h"
#include "loads.h"
#endif
#if PRECISION == 64 && VARIANT < 2
#include "quadrature.h"
#include "patch_matrix.h"
#include "fronts.h"
#endif
#endif
