import pickle

import numpy as np
import pytest

from sgmpi import InputError
from sgmpi.config.formula import parse

X, Y, Z = POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (3, 50))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 2**-y - z/x/y", -(X**2) + 2**-Y - Z / X / Y),
        ("-x^2*y", -(X**2) * Y),
        ("2**x**2", 2**X**2),
        ("x.^2.*y./z + 1./x + 2.^y", X**2 * Y / Z + 1 / X + 2**Y),
        (
            "np.sin(np.pi*x) + math.exp(y) + numpy.arctan2(y, x)",
            np.sin(np.pi * X) + np.exp(Y) + np.arctan2(Y, X),
        ),
        ("1.0D0 + .5e1*x − 2.d-1", 1 + 5 * X - 0.2),
        ("SIN(X) + Pi + e", np.sin(X) + np.pi + np.e),
        ("where(x < 0.5 & y >= 0.3, 1, z)", np.where((X < 0.5) & (Y >= 0.3), 1, Z)),
        (
            "(0.2 < x <= 0.6) - (y > 0.5 or not z > 0.5)",
            1.0 * ((X > 0.2) & (X <= 0.6)) - ((Y > 0.5) | (Z <= 0.5)),
        ),
        ("x\n + y", X + Y),
        ("+".join(["x*y"] * 2000), 2000 * X * Y),
    ],
    ids=range(11),
)
def test_values(text, expected):
    expression = pickle.loads(pickle.dumps(parse(text, 3)))
    assert expression(*POINTS) == pytest.approx(expected, rel=1e-12)


_UNARY = (
    "sqrt cbrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh asinh atanh erf abs"
)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(x*y)" for name in _UNARY.split()),
        *(f"{name}(x*x, y + x/3)" for name in ("atan2", "min", "max", "mod", "pow", "hypot")),
        *(
            "acosh(1 + x)",
            "(x - 2)**-3",
            "(x - 2)**21",
            "x**(2/3)/(1 + x*z)",
            "where(y < 0.5, x**3, -x)",
        ),
    ],
)
def test_derivatives_against_differences(text):
    function, step = parse(text, 3), 1e-6
    for _ in range(2):
        difference = (function(X + step, Y, Z) - function(X - step, Y, Z)) / (2 * step)
        function = function.derivative(0)
        assert difference == pytest.approx(function(*POINTS) + 0 * X, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').mkdir('made')", "unknown name"),
        ("x.__class__", "unknown name"),
        ("[x for x in y]", "unexpected"),
        ("lambda: 1", "unknown name"),
        ("sine(x)", "did you mean 'sin'"),
        ("z", "2D"),
        ("2x", r"write 2\*x"),
        ("x(1 - x)", "operator is missing"),
        ("xy", r"x\*y"),
        ("1,5*x", "decimal comma"),
        ("sin(1,5)", "decimal comma"),
        ("2^x^2", "ambiguous"),
        ("(x", "never closed"),
        ("x +", "ends too early"),
        (" ", "empty"),
        ("1/0", "infinity"),
        ("9**9**9", "exponent"),
        ("pow(x, 1e6)", "exponent"),
        ("((9**99)**99)**99", "infinity"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x+" * 6000 + "x", "characters"),
    ],
    ids=range(22),
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, 2)
