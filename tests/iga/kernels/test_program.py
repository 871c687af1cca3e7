"""A recorded program against NumPy."""

import itertools

import numpy as np
import pytest

from sgmpi.iga.kernels.program import Program


@pytest.mark.parametrize("variant", ["", "baseline", "numpy"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_of_every_small_shape(dtype, variant, monkeypatch):
    monkeypatch.setenv("SGMPI_KERNELS", variant)
    rng, program, expected = np.random.default_rng(0), Program(dtype), []
    for rows, width, add in itertools.product(range(10), [*range(20), 33], (False, True)):
        shapes = (2, 1, rows, 5), (2, 3, 5, width), (2, 3, rows, width)
        a, b, out = (rng.normal(size=shape).astype(dtype) for shape in shapes)
        expected.append((out, a @ b + add * out))
        program.matmul(a, b, out, add)
    program()
    for out, wanted in expected:
        assert np.abs(out - wanted).max(initial=0) < 50 * np.finfo(dtype).eps


@pytest.mark.parametrize("variant", ["", "numpy"])
def test_steps_run_in_order_and_skip_negative_indices(variant, monkeypatch):
    monkeypatch.setenv("SGMPI_KERNELS", variant)
    program, given, result = Program(), np.array([1.0, 2, 3]), np.zeros(2)
    values = program.gather(given, np.array([2, -1, 0, 1]))
    program.scale(values, np.array([10.0, 10, 10, 10]))
    program.call(np.add, values, 1, values)
    program.scatter(values, np.array([0, 1, 0, -1]), result)
    program()
    assert result.tolist() == [42, 1]
    given[:] = 0
    program()
    assert result.tolist() == [44, 2]
