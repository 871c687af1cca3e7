"""Families of problems with closed forms, whose sizes, materials and goals are drawn at random.

Each is a function of a random generator, and returns the tables, a functional and its true value.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from known import Known, Tables, flux, neumann, number, point, posed, sector
from kolosov import displacement, tractions, williams
from many_patches import blocks
from numpy.random import Generator

from sgmpi.config.formula import parse

Drawn = tuple[Tables, Tables, float]

_ARC = [0, 0, 0, 1, 1, 1]
_LINE = [0, 0, 1, 1]
# A goal is drawn only among the quantities that have this part of the largest of their kind, as
# tolerances are relative.
_SIZABLE = 0.2


def spread(rng: Generator, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(low * (high / low) ** rng.random())


def polar(radius: float, angle: float) -> tuple[float, float]:
    return radius * math.cos(angle), radius * math.sin(angle)


def some_poisson(rng: Generator) -> float:
    """One in three is nearly incompressible."""
    return 0.5 - spread(rng, 1e-3, 0.05) if rng.random() < 1 / 3 else rng.uniform(0, 0.45)


def one_of(rng: Generator, at: Sequence[float], *kinds: dict[str, float]) -> tuple[Tables, float]:
    kind = kinds[rng.integers(len(kinds))]
    least = _SIZABLE * max(map(abs, kind.values()))
    quantity = str(rng.choice([name for name, value in kind.items() if abs(value) >= least]))
    return point(*at, quantity=quantity), kind[quantity]


def heat_goal(rng: Generator, exact: str, at: Sequence[float]) -> tuple[Tables, float]:
    u = parse(exact, len(at))
    slopes = {f"du_d{x}": float(u.derivative(k)(*at)) for k, x in enumerate("xyz"[: len(at)])}
    return one_of(rng, at, {"u": float(u(*at))}, slopes, slopes)


def _elastic_goal(
    rng: Generator, exact: Sequence[str], at: Sequence[float], nu: float, shear: float = 0.5
) -> tuple[Tables, float]:
    """In plane strain, with the shear modulus `shear`."""
    u = [parse(each, 2) for each in exact]
    gradient = np.zeros((3, 3))
    gradient[:2, :2] = [[float(each.derivative(k)(*at)) for k in range(2)] for each in u]
    s = shear * (gradient + gradient.T + 2 * nu / (1 - 2 * nu) * gradient.trace() * np.eye(3))
    moves = {"ux": float(u[0](*at)), "uy": float(u[1](*at))}
    stresses = {"stress_xx": s[0, 0], "stress_yy": s[1, 1], "stress_xy": s[0, 1]}
    mises = math.sqrt(1.5) * float(np.linalg.norm(s - s.trace() / 3 * np.eye(3)))
    return one_of(rng, at, moves, stresses, stresses | {"von_mises": mises}, {"von_mises": mises})


def _elastic(geometry: str | Tables, nu: float, *boundary: Tables, **problem: Any) -> Tables:
    """Plane strain with 2μ = 1."""
    material = {"equation": "elasticity", "plane": "strain", "young": 1 + nu, "poisson": nu}
    return posed(geometry, *boundary, **material, **problem)


def _traction(value: Sequence[str], *sides: Any) -> Tables:
    return {"sides": list(sides), "type": "traction", "value": list(value)}


def _holed_plate(width: float, height: float) -> Tables:
    """A quarter of a plate around a hole of radius 1, in two patches."""
    t, c, w = math.tan(math.pi / 8), math.sqrt(0.5), math.cos(math.pi / 8)
    nets = (
        [[1, 0], [width, 0], [1, t], [width, height / 2], [c, c], [width, height]],
        [[c, c], [width, height], [t, 1], [width / 2, height], [0, 1], [0, height]],
    )
    shared = {"knots": [_LINE, _ARC], "weights": [1, 1, w, w, 1, 1]}
    return {"patches": [shared | {"control_points": net} for net in nets]}


def _near_hole(rng: Generator, outer: float) -> tuple[float, float]:
    """On the unit circle, or a little outside it."""
    radius = 1 if rng.random() < 0.6 else spread(rng, 1, min(outer, 4))
    return polar(radius, rng.uniform(0, math.pi / 2))


def _waves(rng: Generator, size: float, d: int = 2) -> str:
    return " + ".join(f"{rng.uniform(-size, size):.2f}*{x}" for x in "xyz"[:d])


def lame(rng: Generator) -> Drawn:
    """A bore under pressure."""
    outer, nu = spread(rng, 1.2, 2000), some_poisson(rng)
    a = 1 / (outer**2 - 1)
    exact = displacement([(a / 2, 1)], [(-a * outer**2, -1)], nu)
    tables = _elastic(
        {"name": "quarter_annulus", "radii": [1, outer]},
        nu,
        {"sides": ["inner"], "type": "pressure", "value": 1},
        {"sides": ["start", "end"], "type": "symmetry"},
    )
    return tables, *_elastic_goal(rng, exact, _near_hole(rng, outer), nu)


def kirsch(rng: Generator) -> Drawn:
    """A hole in a plate under tension."""
    width, nu = spread(rng, 3, 1000), some_poisson(rng)
    potentials = [(0.25, 1), (0.5, -1)], [(-0.5, 1), (-0.5, -1), (0.5, -3)]
    exact, (on_x, on_y) = displacement(*potentials, nu), tractions(*potentials)
    tables = _elastic(
        _holed_plate(width, width * rng.uniform(0.7, 1.4)),
        nu,
        {"sides": [[1, 3], [2, 4]], "type": "symmetry"},
        _traction(on_x, [1, 2]),
        _traction(on_y, [2, 2]),
    )
    return tables, *_elastic_goal(rng, exact, _near_hole(rng, 2), nu)


def liner(rng: Generator) -> Drawn:
    """A bore under pressure, lined with another material."""
    joint, shear, nu = spread(rng, 1.05, 3), spread(rng, 1e-3, 1e3), some_poisson(rng)
    outer, k = joint * spread(rng, 1.5, 100), 1 / (1 - 2 * nu)

    # In each ring, u = a·r + b/r and σ_rr = 2μ·(k·a − b/r²).
    def stress(r: float, modulus: float) -> list[float]:
        return [2 * modulus * k, -2 * modulus / r**2]

    matrix = [
        [*stress(1, shear), 0, 0],
        [joint, 1 / joint, -joint, -1 / joint],
        [*stress(joint, shear), *stress(joint, -0.5)],
        [0, 0, *stress(outer, 0.5)],
    ]
    a, b, _, _ = np.linalg.solve(matrix, [-1, 0, 0, 0])
    cut = {"direction": 1, "at": (joint - 1) / (outer - 1)}
    tables = _elastic(
        {"name": "quarter_annulus", "radii": [1, outer], "split": [cut]},
        nu,
        {"where": "hypot(x, y) < 1.001", "type": "pressure", "value": 1},
        {"where": "x < 1e-9 or y < 1e-9", "type": "symmetry"},
    )
    tables["region"] = [{"where": f"hypot(x, y) < {1.001 * joint}", "young": 2 * shear * (1 + nu)}]
    exact = [f"{x}*({a} + {b}/(x*x + y*y))" for x in "xy"]
    return tables, *_elastic_goal(rng, exact, _near_hole(rng, joint), nu, shear)


def crack(rng: Generator) -> Drawn:
    """The upper half of an opening crack, with its tip at the origin."""
    nu, potentials = some_poisson(rng), ([(1, 0.5)], [(0.5, 0.5)])
    exact, (on_x, on_y) = displacement(*potentials, nu), tractions(*potentials)
    nets = [[[x, 0], [x + 1, 0], [x, 1], [x + 1, 1]] for x in (-1, 0)]
    tables = _elastic(
        {"patches": [{"knots": [_LINE] * 2, "control_points": net} for net in nets]},
        nu,
        {"sides": [[2, 3]], "type": "symmetry"},
        {"sides": [[2, 2]], "value": exact},
        _traction([f"-({each})" for each in on_x], [1, 1]),
        _traction(on_y, [1, 4], [2, 4]),
    )
    at = polar(spread(rng, 0.01, 0.8), rng.uniform(0.2, 2.5))
    return tables, *_elastic_goal(rng, exact, at, nu)


def clamp(rng: Generator) -> Drawn:
    """Williams's solution at a right angle between a clamped side and a free one."""
    nu = max(some_poisson(rng), 0.1)
    potentials = williams(nu)
    exact, (on_x, on_y) = displacement(*potentials, nu), tractions(*potentials)
    tables = _elastic(
        "square",
        nu,
        {"sides": ["bottom"], "value": [0, 0]},
        _traction(on_x, "right"),
        _traction(on_y, "top"),
    )
    at = polar(spread(rng, 0.01, 0.8), rng.uniform(0.1, 1.4))
    return tables, *_elastic_goal(rng, exact, at, nu)


def elastic_blocks(rng: Generator) -> Drawn:
    """A manufactured displacement on up to 16 skew patches: a shear wave, and a pressure."""
    nu, (a, b) = some_poisson(rng), rng.uniform(1, 6, 2)
    wave, swell = f"cos({a}*x + {b}*y + 1)", f"{1 - 2 * nu}*exp({_waves(rng, 1.5)})"
    exact = [f"{b}*{wave} + {swell}", f"{-a}*{wave} + {swell}"]
    loaded = {"where": "x > 1 - 1e-9 or y > 1 - 1e-9", "type": "traction"}
    tables = _elastic(blocks(2, int(rng.integers(1, 5)) ** 2), nu, loaded, exact=exact)
    return tables, *_elastic_goal(rng, exact, rng.uniform(0.05, 0.95, 2).tolist(), nu)


def wire(rng: Generator) -> Drawn:
    """A hot wire or pipe in a cold jacket."""
    outer = spread(rng, 1.5, 2e4)
    tables = posed({"name": "annulus", "radii": [1, outer]}, {"sides": ["inner"], "value": 1})
    if rng.random() < 0.5:
        return tables, flux("inner"), 2 * math.pi / math.log(outer)
    exact = f"1 - log(hypot(x, y))/{math.log(outer)}"
    return tables, *heat_goal(rng, exact, polar(spread(rng, 1, outer**0.5), rng.uniform(0, 6)))


def ellipse(rng: Generator) -> Drawn:
    """A quarter of the ring between confocal ellipses, of which the inner one is flat."""
    b, outer = spread(rng, 0.03, 0.8), spread(rng, 1.5, 100)
    minor, w = math.sqrt(outer**2 - 1 + b**2), math.sqrt(0.5)
    net = [[1, 0], [outer, 0], [1, b], [outer, minor], [0, b], [0, minor]]
    geometry = {"knots": [_LINE, _ARC], "control_points": net, "weights": [1, 1, w, w, 1, 1]}
    tables = posed(geometry, {"sides": [1], "value": 1}, neumann(3, 4))
    gap = math.log((outer + minor) / (1 + b))
    if rng.random() < 0.4:
        return tables, flux(1), math.pi / 2 / gap
    return tables, point(1, 0, quantity="du_dx"), -1 / (gap * b)


def void(rng: Generator) -> Drawn:
    """Heat that flows past an insulated hole."""
    width, exact = spread(rng, 3, 1000), "x + x/(x*x + y*y)"
    geometry = _holed_plate(width, width * rng.uniform(0.7, 1.4))
    tables = posed(geometry, neumann([1, 1], [2, 1], [1, 3]), exact=exact, source=0)
    return tables, *heat_goal(rng, exact, _near_hole(rng, 2))


def lagging(rng: Generator) -> Drawn:
    """A pipe in three layers of unlike conductivity."""
    radii = np.cumprod([1, *(spread(rng, 1.02, 8) for _ in range(3))])
    conductivities = [spread(rng, 1e-3, 1e3) for _ in range(3)]
    w = math.sqrt(0.5)
    nets = ([[a, 0], [b, 0], [a, a], [b, b], [0, a], [0, b]] for a, b in pairwise(radii))
    shared = {"knots": [_LINE, _ARC], "weights": [1, 1, w, w, 1, 1]}
    tables = posed(
        {"patches": [shared | {"control_points": np.array(net).tolist()} for net in nets]},
        {"sides": [[1, 1]], "value": 1},
        {"where": "x < 1e-9 or y < 1e-9", "type": "neumann"},
    )
    tables["region"] = [{"patches": [i + 1], "diffusion": k} for i, k in enumerate(conductivities)]
    resistance = float((np.diff(np.log(radii)) / conductivities).sum())
    return tables, flux([1, 1]), math.pi / 2 / resistance


def tensor(rng: Generator) -> Drawn:
    """The corner of a square, which an oblique tensor makes as wide as nearly π."""
    c, s = polar(1, rng.uniform(0, math.pi))
    turn = np.array([[c, -s], [s, c]])
    a = turn @ np.diag([spread(rng, 2, 300), 1]) @ turn.T
    a = (a + a.T) / 2
    # The problem is isotropic in the coordinates (x + skew·y, stretch·y).
    skew, stretch = -a[0, 1] / a[1, 1], math.sqrt(np.linalg.det(a)) / a[1, 1]
    is_mixed = rng.random() < 0.7
    power = min(math.pi / math.atan2(stretch, skew) / (1 + is_mixed), 4)
    x, y = f"x + {skew}*y", f"{stretch}*y"
    exact = f"hypot({x}, {y})**{power}*sin({power}*atan2({y}, {x}))"
    insulated = [neumann("left")] * is_mixed
    tables = posed("square", *insulated, exact=exact, source=0, diffusion=a.tolist())
    at = polar(spread(rng, 0.03, 0.9), rng.uniform(0.2, 1.3))
    return tables, *heat_goal(rng, exact, at)


def source(rng: Generator) -> Drawn:
    """Near a point source in a disk, by its image."""
    radius, angle = 1 - spread(rng, 0.01, 0.9), rng.uniform(0, 2 * math.pi)
    (x, y), (far_x, far_y) = polar(radius, angle), polar(1 / radius, angle)
    exact = f"log({radius}*hypot(x - {far_x}, y - {far_y})/hypot(x - {x}, y - {y}))/(2*pi)"
    at = np.add((x, y), polar(spread(rng, 0.01, 0.5), angle + rng.uniform(2, 4.3))).tolist()
    return posed("disk") | {"point_source": [{"at": [x, y]}]}, *heat_goal(rng, exact, at)


def corner(rng: Generator) -> Drawn:
    """Near the corner of a square under a unit source, or near the apex of a wide sector."""
    distance = spread(rng, 1e-4, 0.3)
    if rng.random() < 0.5:
        k = np.arange(1, 4e6, 2) * math.pi
        slope = float((4 * np.sin(k * distance) * np.tanh(k / 2) / k**2).sum())
        return posed("square", source=1), point(0, distance, quantity="du_dx"), slope
    angle = rng.uniform(1.1, 1.9) * math.pi
    power = math.pi / angle
    theta = f"({angle / 2} + atan2({-math.sin(angle / 2)}*x + {math.cos(angle / 2)}*y, "
    theta += f"{math.cos(angle / 2)}*x + {math.sin(angle / 2)}*y))"
    exact = f"hypot(x, y)**{power}*sin({power}*{theta})"
    at = polar(distance, rng.uniform(0.1, 0.9) * angle)
    return posed(sector(angle), exact=exact, source=0), *heat_goal(rng, exact, at)


def heat_blocks(rng: Generator) -> Drawn:
    """A manufactured temperature on up to 36 skew patches."""
    exact = f"3 + exp({_waves(rng, 1)})*sin({_waves(rng, 9)} + 1) + 1/(1 + ({_waves(rng, 5)})**2)"
    geometry = blocks(2, int(rng.integers(2, 7)) ** 2)
    tables = posed(geometry, exact=exact, diffusion=f"2 + sin({_waves(rng, 3)})")
    return tables, *heat_goal(rng, exact, rng.uniform(0.05, 0.95, 2).tolist())


def _perforated(rng: Generator) -> Tables:
    """A drawn plate round a bore of radius 1, with a second hole."""
    size = spread(rng, 5, 60)
    left, right, bottom, top = size * rng.uniform(0.7, 2, 4) * [-1, 1, -1, 1]
    other = {"centre": list(polar(0.5 * size, rng.uniform(0, 6))), "radius": 0.1 * size}
    corners = [[left, bottom], {"at": [right, bottom], "name": "held"}, [right, top], [left, top]]
    shapes = [
        {"name": "rim", "polygon": corners},
        {"name": "bore", "circle": {"centre": [0, 0], "radius": 1}, "hole": True},
        {"name": "rim", "circle": other, "hole": True},
    ]
    return {"shape": shapes}


def drawn_hole(rng: Generator) -> Drawn:
    """Kirsch's solution on a drawn plate."""
    geometry, nu = _perforated(rng), some_poisson(rng)
    exact = displacement([(0.25, 1), (0.5, -1)], [(-0.5, 1), (-0.5, -1), (0.5, -3)], nu)
    free = _traction(["0", "0"], "bore"), {"sides": ["rim"], "type": "traction"}
    tables = _elastic(geometry, nu, *free, exact=exact, source=[0, 0])
    return tables, *_elastic_goal(rng, exact, _near_hole(rng, 1.8), nu)


def drawn_void(rng: Generator) -> Drawn:
    """Heat that flows past an insulated hole in a drawn plate."""
    geometry, exact = _perforated(rng), "x + x/(x*x + y*y)"
    tables = posed(geometry, neumann("bore", "rim"), exact=exact, source=0)
    return tables, *heat_goal(rng, exact, _near_hole(rng, 1.8))


def drawn_notch(rng: Generator) -> Drawn:
    """A polygon with a re-entrant corner at the origin, from a mild one to nearly a crack."""
    half = rng.uniform(0.52, 0.97) * math.pi
    angles = np.linspace(-half, half, rng.integers(6, 14))
    points = [[0, 0], *(list(polar(rng.uniform(0.7, 1.3), angle)) for angle in angles)]
    power = math.pi / (2 * half)
    exact = f"hypot(x, y)**{power}*cos({power}*atan2(y, x))"
    tables = posed({"shape": [{"polygon": points}]}, exact=exact, source=0)
    at = polar(spread(rng, 0.01, 0.5), rng.uniform(-0.8, 0.8) * half)
    return tables, *heat_goal(rng, exact, at)


def drawn_clamp(rng: Generator) -> Drawn:
    """`clamp`, on a drawn plate with a hole."""
    nu = max(some_poisson(rng), 0.1)
    exact = displacement(*williams(nu), nu)
    ends = [{"at": [0, 0], "name": "free"}, {"at": [rng.uniform(1.6, 3), 0], "name": "clamp"}]
    hole = {"circle": {"centre": [1.2, 0.7], "radius": rng.uniform(0.05, 0.3)}, "hole": True}
    tables = _elastic(
        {"shape": [{"polygon": [*ends, [2, 1.6], [0, 1.2]]}, hole]},
        nu,
        {"sides": ["clamp"], "value": [0, 0]},
        _traction(["0", "0"], "free"),
        {"rest": True, "type": "traction"},
        exact=exact,
        source=[0, 0],
    )
    at = polar(spread(rng, 0.01, 0.8), rng.uniform(0.1, 1.4))
    return tables, *_elastic_goal(rng, exact, at, nu)


# How many problems to draw of each family: fewer of those that take long.
COUNTS = {lame: 70, kirsch: 50, liner: 60, crack: 30, clamp: 45, elastic_blocks: 15}
COUNTS |= {wire: 30, ellipse: 30, void: 20, lagging: 20, tensor: 45, source: 25, corner: 25}
COUNTS |= {heat_blocks: 10, drawn_hole: 15, drawn_void: 10, drawn_notch: 15, drawn_clamp: 15}


def drawn(family: Callable[[Generator], Drawn], seed: int, count: int) -> Iterator[Known]:
    for n in range(count):
        rng = np.random.default_rng([seed, n, *family.__name__.encode()])
        tables, goal, truth = family(rng)
        yield number(f"{family.__name__} {n}", tables, goal, float(truth))
