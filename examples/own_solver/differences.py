"""A stand-alone program as the component solver: −Δu = 1 on the unit square, by finite differences.

Usage: differences.py LEVEL1 LEVEL2. It knows nothing of sgmpi but the shape of its reply.
"""

import json
import sys

import numpy as np
from scipy.fft import dstn, idstn

cells = [2 ** int(level) for level in sys.argv[1:]]
print("solving on", *cells, "cells")  # anything may come before the reply

# The sine transform diagonalizes the five-point Laplacian.
spectra = [(2 * n * np.sin(np.pi * np.arange(1, n) / (2 * n))) ** 2 for n in cells]
eigenvalues = np.add.outer(*spectra)
u = idstn(dstn(np.ones_like(eigenvalues), type=1) / eigenvalues, type=1)

centre = u[cells[0] // 2 - 1, cells[1] // 2 - 1]
print(
    json.dumps(
        {"functionals": {"total": u.sum() / np.prod(cells), "centre": centre}, "dofs": u.size}
    )
)
