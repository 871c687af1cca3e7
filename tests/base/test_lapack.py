from launching import sgmpi

BEFORE_THE_PACKAGE = """
import sys
import numpy as np
from sgmpi.base.lapack import lapack, routine_address
assert lapack.dpotrf(np.array([[4.0]]))[0] == 2 and routine_address("dgemm")
assert "scipy.linalg" not in sys.modules

import scipy.linalg.cython_blas, scipy.linalg.cython_lapack
assert scipy.linalg.cython_blas.__pyx_capi__ and scipy.linalg._flapack
print(scipy.linalg.solve([[2.0, 1], [1, 3]], [3, 4]).round(12))
"""


def test_lapack_loads_without_scipy_linalg_and_leaves_that_whole():
    assert sgmpi(program=("-c", BEFORE_THE_PACKAGE)).stdout == "[1. 1.]\n"
