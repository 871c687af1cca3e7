"""What sgmpi refuses outright. The table in docs/config.md states the same numbers."""

CONFIG_BYTES = 4 * 2**20
GEOMETRY_BYTES = 128 * 2**20  # also after unpacking; 20,000 cubic volumes take about 100 MB
PATCHES = 20_000
CURVES = 5_000  # in a drawing; each span of a spline counts
SPLITS = 10_000
FUNCTIONALS = 10_000
FORMULA_CHARACTERS = 10_000
FORMULA_NESTING = 50
EXPONENT = 100
LEVEL = 24
DEGREE = 12  # iga/kernels/vectors.h sizes its arrays for this
GAUSS_POINTS = 32
GRADING = 10
ELEMENTS_PER_DIRECTION = 2**26
GRID_POINTS = {2: 2**16 + 1, 3: 2**12 + 1}  # per direction; one plane must fit in one message
# Near ξ = 1, doubles are 1e-16 apart: narrower elements would have no interior.
ELEMENT_WIDTH = 2.0**-50
MODES = 200
UNCERTAIN_PARAMETERS = 100
