"""Problems whose answers are known: from closed forms, series, or published values."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base.splines import Rule
from sgmpi.config.formula import parse
from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import load
from sgmpi.model import geometry_table

Tables = dict[str, Any]


class Known(NamedTuple):
    name: str
    tables: Tables
    goal: str | Tables
    """A norm, whose error comes from `exact`, or a functional."""
    truth: float | None
    scale: float
    """The size of the answer, to which tolerances are relative."""
    hard: bool = False
    """Whether it has a singular corner or a slender domain."""


TOTAL = {"type": "integral"}
SMOOTH = "-(x**2 + y**2 - 1)*(x**2 + y**2 - 4)*x*y**2"
L_TOTAL = 0.21407580269  # by hp finite elements
_ODD = np.arange(1, 400_000, 2.0)
_LINE = [0, 0, 1, 1]
_ONE_PATCH_L = {
    "knots": [[0, 0, 1, 2, 2], _LINE],
    "control_points": [[0, -1], [0, 0], [1, 0], [-1, -1], [-1, 1], [1, 1]],
}
# r^(2/3)·sin(2θ/3), with θ counted from the positive x-axis round to the negative y-axis.
_CORNER = "hypot(x, y)**(2/3)*sin(2/3*(3*pi/4 - atan2(x + y, y - x)))"


def point(*at: float, quantity: str = "u") -> Tables:
    return {"type": "point", "at": list(at), "quantity": quantity}


def flux(*sides: Any) -> Tables:
    return {"type": "flux", "sides": list(sides)}


def neumann(*sides: Any) -> Tables:
    return {"sides": list(sides), "type": "neumann"}


def posed(geometry: str | Tables, *boundary: Tables, **problem: Any) -> Tables:
    geometry = {"name": geometry} if isinstance(geometry, str) else geometry
    return {"geometry": geometry, "problem": problem, "boundary": list(boundary)}


def number(name: str, tables: Tables, goal: Tables, truth: float, hard: bool = False) -> Known:
    return Known(name, tables, goal, truth, abs(truth), hard)


def rectangle_total(a: float, b: float) -> float:
    """∫u for −Δu = 1 on a × b."""
    return (
        a * b**3 / 12
        - 16 * b**4 / math.pi**5 * (np.tanh(_ODD * math.pi * a / 2 / b) / _ODD**5).sum()
    )


def strip_value(x: float, length: float) -> float:
    """u(x, ½) on length × 1."""
    k = _ODD[:500] * math.pi
    ends = (np.exp(-k * x) + np.exp(-k * (length - x))) / (1 + np.exp(-k * length))
    return 1 / 8 - float((4 * np.sin(k / 2) / k**3 * ends).sum())


def box_total(a: float, b: float, c: float) -> float:
    m, n = _ODD[:3000, None], _ODD[:3000]
    k = math.pi * np.hypot(m / a, n / b)
    ends = 128 * a * b / math.pi**4 * (np.tanh(k * c / 2) / (m * n) ** 2 / k**3).sum()
    return c * rectangle_total(max(a, b), min(a, b)) - ends


def sector(angle: float) -> Tables:
    """A sector of the unit disk, as one patch with a pole."""
    theta = np.linspace(0, angle, 9)
    weights = np.where(np.arange(9) % 2, math.cos(angle / 8), 1)
    arc = np.array([np.cos(theta), np.sin(theta)]).T / weights[:, None]
    return {
        "knots": [_LINE, [0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 4]],
        "control_points": [(0 * arc).tolist(), arc.tolist()],
        "weights": [weights.tolist()] * 2,
    }


def sector_total(angle: float) -> float:
    k = _ODD * math.pi / angle
    return float((2 / (_ODD * math.pi * k * (k + 2) ** 2)).sum())


def prism(cells: list[tuple[int, int]]) -> Tables:
    corners = list(itertools.product((0, 1), repeat=3))
    points = [[[x + i, y + j, k] for k, j, i in corners] for x, y in cells]
    return {"patches": [{"knots": [_LINE] * 3, "control_points": each} for each in points]}


def hard() -> Iterator[Known]:
    """Singular corners and slender domains."""
    for name, shape in (("L", "lshape"), ("one-patch L", _ONE_PATCH_L)):
        yield number(f"{name}, f = 1", posed(shape, source=1), TOTAL, L_TOTAL, True)
    value = 0.08 ** (1 / 3)
    yield number(
        "L, near the corner", posed("lshape", exact=_CORNER), point(-0.2, 0.2), value, True
    )
    yield Known("L, H1", posed("lshape", exact=_CORNER), "h1", None, 100, True)
    yield Known("L, L2", posed("lshape", exact=_CORNER), "l2", None, 1, True)
    for turns in (0.7, 0.95):
        angle = 2 * math.pi * turns
        yield number(
            f"sector of {turns} turns",
            posed(sector(angle), source=1),
            TOTAL,
            sector_total(angle),
            True,
        )
    halved = {"name": "square", "size": [2, 1], "split": [{"direction": 1, "at": 0.5}]}
    motz = "sqrt(hypot(x - 1, y))*sin(atan2(abs(y), x - 1)/2)"
    mixed = posed(
        halved, {"where": "y < 1e-9 and x < 1", "type": "neumann", "value": 0}, exact=motz
    )
    yield number("change of type", mixed, point(1, 0.5), 0.5, True)
    for length in (300, 1e5):
        strip = posed({"name": "square", "size": [length, 1]}, source=1)
        yield number(
            f"strip {length:g}, point", strip, point(0.5, 0.5), strip_value(0.5, length), True
        )
    yield number(
        "strip 40",
        posed({"name": "square", "size": [1, 40]}, source=1),
        TOTAL,
        rectangle_total(40, 1),
        True,
    )
    plate = posed({"name": "cube", "size": [30, 20, 1]}, source=1)
    yield number("plate 30 × 20 × 1", plate, TOTAL, box_total(30, 20, 1), True)
    ends = {"where": "z < 1e-9 or z > 1 - 1e-9", "type": "neumann"}
    yield number(
        "L prism", posed(prism([(-1, -1), (-1, 0), (0, 0)]), ends, source=1), TOTAL, L_TOTAL, True
    )
    yield number(
        "hot lid", posed("square", {"sides": [4], "value": 100}), point(0.5, 0.5), 25, True
    )
    cooled = {"sides": [2, 4], "type": "robin", "coefficient": 750, "value": 0}
    t4 = posed(
        {"name": "square", "size": [0.6, 1]},
        {"sides": [3], "value": 100},
        neumann(1),
        cooled,
        diffusion=52,
    )
    yield number("NAFEMS T4, flux", t4, flux(2, 4), -10287.949164, True)


def smooth() -> Iterator[Known]:
    """Everything else: smooth solutions, convex corners, layers, peaks and jumps."""
    ring, thick = "quarter_annulus", "thick_quarter_annulus"
    yield Known("ring", posed(ring, exact=SMOOTH), "l2", None, 1)
    yield number("ring, total", posed(ring, exact=SMOOTH), TOTAL, 2878 / 945)
    yield Known("thick ring", posed(thick, exact=f"{SMOOTH}*sin(pi*z)"), "l2", None, 10)
    yield Known("anisotropic", posed(thick, exact=f"{SMOOTH}*sin(12*pi*z)"), "h1", None, 1000)
    yield number("square, f = 1", posed("square", source=1), TOTAL, rectangle_total(1, 1))
    yield number(
        "rectangle, flux",
        posed({"name": "square", "size": [2, 1]}, source=1),
        flux(1),
        -8 / math.pi**3 * (np.tanh(_ODD * math.pi) / _ODD**3).sum(),
    )
    yield number("cube, f = 1", posed("cube", source=1), TOTAL, box_total(1, 1, 1))
    yield number("disk, f = 1", posed("disk", source=1), point(0.3, 0.4), 3 / 16)
    yield number("ball, f = 1", posed("ball", source=1), TOTAL, 4 * math.pi / 45)
    pipe = posed("pipe", {"sides": [1], "value": 1}, neumann(5, 6))
    yield number("pipe, flux", pipe, flux(1), 2 * math.pi / math.log(2))
    peak = "exp(-8000*((x - 0.37)**2 + (y - 0.61)**2))"
    yield Known("narrow peak", posed("square", exact=peak), "l2", None, 1)
    yield Known(
        "peak in 3D",
        posed("cube", exact="exp(-300*((x - 0.3)**2 + (y - 0.6)**2 + (z - 0.45)**2))"),
        "l2",
        None,
        10,
    )
    yield Known("diagonal layer", posed("square", exact="tanh(40*(x - y))"), "h1", None, 300)
    yield Known("boundary layer", posed(ring, exact="exp(-25*y)*(1 + x*x)"), "h1", None, 30)
    yield number("symmetric", posed("square", exact="sin(4*pi*x)**2*sin(4*pi*y)**2"), TOTAL, 0.25)
    layer = posed("square", neumann(3, 4), source=1e6, reaction=1e6)
    yield number("reaction layer", layer, flux(1), -1e3)
    wall = posed(
        "square", {"sides": [1], "value": 1}, neumann(3, 4), diffusion="where(x < 0.375, 1, 20)"
    )
    yield number("two materials", wall, flux(1), 1 / (0.375 + 0.625 / 20))
    green = posed("square") | {"point_source": [{"at": [0.3, 0.4]}]}
    yield number("point source", green, point(0.7, 0.8), 0.02856682099)
    slope = posed("disk", exact="exp(x)*sin(2*y)", diffusion=[[2, 0.5], [0.5, 1]])
    yield number(
        "tensor, slope", slope, point(0.2, 0.1, quantity="du_dy"), 2 * math.exp(0.2) * math.cos(0.2)
    )
    floating = posed("cube", neumann(1, 2, 3, 4, 5, 6), source="cos(pi*x)*cos(2*pi*z)")
    yield number("pure Neumann", floating, point(0, 0.3, 0), 0.2 / math.pi**2)


def random(seed: int) -> Known:
    """A warped block of patches, with random data, boundary types and goal."""
    rng = np.random.default_rng(seed)
    d = 2 + seed % 2
    counts = rng.integers(1, 3, d) if seed % 3 else np.ones(d, int)
    net = np.moveaxis(np.indices(2 * counts + 1) / 2, 0, -1) * rng.uniform(0.5, 1.5, d) / counts
    net += rng.uniform(-0.04, 0.04, net.shape) / counts
    weights = rng.uniform(0.9, 1.1, net.shape[:-1])
    windows = [tuple(slice(2 * i, 2 * i + 3) for i in index) for index in np.ndindex(*counts)]
    knots = [[0, 0, 0, 1, 1, 1]] * d
    patches = [
        {"knots": knots, "control_points": net[w].tolist(), "weights": weights[w].tolist()}
        for w in windows
    ]

    def wave(size: float) -> str:
        return " + ".join(f"{rng.uniform(-size, size):.2f}*{x}" for x in "xyz"[:d])

    exact = f"2 + exp({wave(1)})*sin({wave(7)} + 1) + 1/(1 + ({wave(3)} - 0.5)**2)"
    side = {"sides": [[1, 1]], "type": "robin", "coefficient": 10 ** rng.uniform(-1, 2)}
    tables = posed(
        {"patches": patches},
        side,
        neumann([1, 3]),
        exact=exact,
        diffusion=f"2 + sin({wave(3)})",
        reaction=int(rng.integers(0, 2)),
    )
    u, name = parse(exact, d), f"random {seed}"
    built = geometry_table.build(load(tables)[0], Formulas({}))
    x = built.patches[-1].at_points(rng.uniform(0.1, 0.9, (d, 1))).x[:, 0].tolist()
    match int(rng.integers(5)):
        case 0:
            return Known(name, tables, "l2", None, 3)
        case 1:
            return Known(name, tables, "h1", None, 30)
        case 2:
            return Known(name, tables, point(*x), float(u(*x)), 3)
        case 3:
            return Known(name, tables, point(*x, quantity="du_dx"), float(u.derivative(0)(*x)), 30)
    rule = Rule.gauss(np.linspace(0, 1, 5), 16)
    weight = math.prod(np.ix_(*[rule.weights] * d))
    frames = [patch.on_rules([rule] * d) for patch in built.patches]
    total = sum((u(*f.x) * np.abs(f.determinant) * weight).sum() for f in frames)
    return number(name, tables, TOTAL, float(total))
