"""Families, as in `families`, of bodies of revolution, thermal stress, free bodies and modes."""

import cmath
import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from families import Drawn, heat_goal, one_of, polar, some_poisson, spread
from known import Tables, flux, point, posed, sector
from numpy.random import Generator
from scipy import optimize, special

from sgmpi.base.splines import Rule
from sgmpi.config.formula import parse

_ORIGIN = [0, 0]
_INSULATED = {"rest": True, "type": "insulated"}
_PLANES = {"sides": ["start", "end"], "type": "symmetry"}


def _solid(geometry: str | Tables, nu: float, *boundary: Tables, **problem: object) -> Tables:
    """With E = 1."""
    return posed(geometry, *boundary, equation="elasticity", young=1, poisson=nu, **problem)


def _half_disk() -> Tables:
    arcs = [{"at": at, "centre": _ORIGIN, "name": "skin"} for at in ([1, 0], [0, 1])]
    return {"shape": [{"polygon": [[0, -1], *arcs]}]}


def _cone(rng: Generator) -> Tables:
    """With a tip or a crater on the axis. It holds the square of side 0.4 at the origin."""
    rim = [[rng.uniform(0.6, 1.5), y] for y in (0, rng.uniform(0.5, 1))]
    return {"shape": [{"polygon": [_ORIGIN, *rim, [0, rng.uniform(0.5, 1.5)]]}]}


def _near_axis(rng: Generator) -> tuple[float, float]:
    """In a `_cone`. One in three is on the axis."""
    return spread(rng, 1e-3, 0.4) * (rng.random() > 1 / 3), rng.uniform(0, 0.4)


def _integral(function: Callable, start: float, end: float) -> float:
    rule = Rule.gauss(np.linspace(start, end, 65), 12) if end > start else None
    return float(function(rule.points) @ rule.weights) if rule else 0.0


def _radial_goal(
    rng: Generator, r: float, move: float, radial: float, hoop: float, is_sphere: bool
) -> tuple[Tables, float]:
    """At some angle, in a field that depends on the radius alone."""
    angle = rng.choice([0, math.pi / 2, rng.uniform(0, math.pi / 2)])
    c, s = np.round(polar(1, angle), 15)
    stresses = {
        "stress_xx": radial * c * c + hoop * s * s,
        "stress_yy": radial * s * s + hoop * c * c,
        "stress_xy": (radial - hoop) * c * s,
    }
    stresses |= {"stress_zz": hoop, "von_mises": abs(radial - hoop)} if is_sphere else {}
    return one_of(rng, (r * c, r * s), {"ux": move * c, "uy": move * s}, stresses, stresses)


def _warm_ball(rng: Generator, temperature: Callable, nu: float) -> tuple[Tables, float]:
    """A free ball of radius 1, with E = α = 1."""
    r = rng.choice([1, rng.uniform(0.02, 1)])
    inner, whole = (_integral(lambda t: temperature(t) * t * t, 0, end) / end**3 for end in (r, 1))
    radial, hoop = 2 * (whole - inner), 2 * whole + inner - temperature(r)
    move = r * ((1 + nu) * inner + 2 * (1 - 2 * nu) * whole)
    return _radial_goal(rng, r, *np.divide([move, radial, hoop], 1 - nu), True)


def axis_pole(rng: Generator) -> Drawn:
    """Heat in a cone, from a source on the axis just below it."""
    exact = f"1/hypot(x, y + {spread(rng, 0.01, 1)})"
    tables = posed(_cone(rng), axisymmetric=True, exact=exact, source=0)
    return tables, *heat_goal(rng, exact, _near_axis(rng))


def axis_source(rng: Generator) -> Drawn:
    """A point source on the axis of a cylinder."""
    height = rng.uniform(0.45, 0.9)
    exact = f"1/(4*pi*hypot(x, y - {height}))"
    tables = posed("square", {"rest": True, "value": exact}, axisymmetric=True)
    tables["point_source"] = [{"at": [0, height]}]
    return tables, *heat_goal(rng, exact, _near_axis(rng))


def tank(rng: Generator) -> Drawn:
    """The heat that half a spherical shell loses by convection."""
    outer, film = 1 + spread(rng, 0.01, 100), spread(rng, 0.01, 100)
    tables = posed(
        {"name": "quarter_annulus", "radii": [1, outer]},
        {"sides": ["inner"], "value": 1},
        {"sides": ["outer"], "type": "convection", "coefficient": film, "ambient": 0},
        _INSULATED,
        axisymmetric=True,
    )
    return tables, flux("inner"), 2 * math.pi / (1 - 1 / outer + 1 / (film * outer**2))


def vessel(rng: Generator) -> Drawn:
    """Lamé's hollow sphere under pressure."""
    outer, nu = 1 + spread(rng, 0.01, 100), some_poisson(rng)
    tables = _solid(
        {"name": "quarter_annulus", "radii": [1, outer]},
        nu,
        {"sides": ["inner"], "type": "pressure", "value": 1},
        {"sides": ["start"], "type": "symmetry"},
        axisymmetric=True,
    )
    r = rng.choice([1, spread(rng, 1, min(outer, 3))])
    radial, hoop = (1 + np.array([-1, 0.5]) * (outer / r) ** 3) / (outer**3 - 1)
    return tables, *_radial_goal(rng, r, r * ((1 - nu) * hoop - nu * radial), radial, hoop, True)


def kelvin(rng: Generator) -> Drawn:
    """A cone in Kelvin's field of a force on the axis, just below it."""
    nu, y = some_poisson(rng), f"(y + {spread(rng, 0.03, 1)})"
    r = f"hypot(x, {y})"
    exact = [f"x*{y}/{r}**3", f"{3 - 4 * nu}/{r} + {y}**2/{r}**3"]
    tables = _solid(_cone(rng), nu, axisymmetric=True, exact=exact, source=[0, 0])
    at, u = _near_axis(rng), [parse(each, 2) for each in exact]
    strains = [u[0].derivative(0), u[1].derivative(1), parse(f"{y}/{r}**3", 2)]
    normal = np.array([float(each(*at)) for each in strains])
    normal = (normal + nu / (1 - 2 * nu) * normal.sum()) / (1 + nu)
    stresses = dict(zip(("stress_xx", "stress_yy", "stress_zz"), normal, strict=True))
    return tables, *one_of(rng, at, {"uy": float(u[1](*at))}, stresses, stresses)


def hot_core(rng: Generator) -> Drawn:
    """A free ball with a bell-shaped temperature."""
    nu, width = rng.uniform(0, 0.49), spread(rng, 0.05, 1)
    bell = f"exp(-(x*x + y*y)/{width**2})"
    tables = _solid(_half_disk(), nu, axisymmetric=True, expansion=1, temperature=bell)
    return tables, *_warm_ball(rng, lambda r: np.exp(-((r / width) ** 2)), nu)


def shrink_fit(rng: Generator) -> Drawn:
    """A warm plug of another material in a free disk of radius 1."""
    a, young, nu = spread(rng, 0.02, 0.9), spread(rng, 0.01, 100), rng.uniform(0, 0.5)
    circles = [
        {"name": n, "circle": {"centre": _ORIGIN, "radius": r}} for n, r in (("d", 1), ("p", a))
    ]
    tables = _solid({"shape": circles}, nu, plane="stress", expansion=1)
    tables["region"] = [
        {"subdomains": ["p"], "young": young, "temperature": 21, "reference_temperature": 20}
    ]
    pressure = 1 / ((1 + a * a) / (1 - a * a) + nu + (1 - nu) / young)
    r = spread(rng, 1.01 * a, 1)
    radial, hoop = pressure * a * a / (1 - a * a) * (1 + np.array([-1, 1]) / r**2)
    return tables, *_radial_goal(rng, r, r * (hoop - nu * radial), radial, hoop, False)


def bimetal(rng: Generator) -> Drawn:
    """The middle of a long, free strip of thickness 1, whose upper layer expands."""
    joint, young, length = rng.uniform(0.2, 0.8), spread(rng, 0.3, 3), spread(rng, 20, 300)
    geometry = {"name": "square", "size": [length, 1], "split": [{"direction": 2, "at": joint}]}
    tables = _solid(geometry, rng.uniform(0, 0.5), plane="stress", expansion=0, temperature=1)
    tables["region"] = [{"where": f"y > {joint} - 1e-9", "young": young, "expansion": 1}]
    # The strain a + b·y leaves neither a force nor a moment.
    powers = np.arange(1, 4)
    lower, upper = joint**powers / powers, young * (1 - joint**powers) / powers
    a, b = np.linalg.solve([(lower + upper)[:2], (lower + upper)[1:]], upper[:2])
    y, stress = (0, a) if rng.random() < 0.5 else (1, young * (a + b - 1))
    return tables, point(length / 2, y, quantity="stress_xx"), stress


def hot_pipe(rng: Generator) -> Drawn:
    """A tube with a hot bore and convection outside, by `[heat]`."""
    outer, film, nu = 1 + spread(rng, 0.05, 30), spread(rng, 0.1, 100), some_poisson(rng)
    geometry = {"name": "quarter_annulus", "radii": [1, outer]}
    tables = _solid(geometry, nu, _PLANES, plane="strain", expansion=1)
    cooled = {"sides": ["outer"], "type": "convection", "coefficient": film, "ambient": 0}
    tables["heat"] = {"boundary": [{"sides": ["inner"], "value": 1}, cooled, _INSULATED]}
    slope = 1 / (math.log(outer) + 1 / (film * outer))
    if rng.random() < 0.2:
        return tables, flux("inner"), slope * math.pi / 2
    r = rng.choice([1, outer, spread(rng, 1, outer)])
    inner, whole = (_integral(lambda t: (1 - slope * np.log(t)) * t, 1, end) for end in (r, outer))
    inner, whole = inner / r**2, whole / (outer**2 - 1)
    radial = whole * (1 - 1 / r**2) - inner
    hoop = whole * (1 + 1 / r**2) + inner - 1 + slope * math.log(r)
    move = (1 + nu) * r * (inner + whole * (1 - 2 * nu + 1 / r**2))
    return tables, *_radial_goal(rng, r, *np.divide([move, radial, hoop], 1 - nu), False)


def hot_skin(rng: Generator) -> Drawn:
    """A free ball, in which a reaction keeps the heat near the surface."""
    nu, k = rng.uniform(0, 0.49), spread(rng, 1, 60)
    tables = _solid(_half_disk(), nu, axisymmetric=True, expansion=1)
    tables["heat"] = {"reaction": k * k, "boundary": [{"sides": ["skin"], "value": 1}]}
    return tables, *_warm_ball(rng, lambda r: np.sinh(k * r) / (r * math.sinh(k)), nu)


def split_disk(rng: Generator) -> Drawn:
    """A free disk of radius 1 between two opposite unit forces: Flamant's fields, and a tension."""
    pole = cmath.rect(1, rng.choice([0, rng.uniform(0, math.pi)]))
    tables = _solid("disk", rng.uniform(0, 0.5), plane="stress")
    tables["point_source"] = [
        {"at": [z.real, z.imag], "strength": [-z.real, -z.imag]} for z in (pole, -pole)
    ]
    at, stress = cmath.rect(rng.uniform(0, 0.8), rng.uniform(0, 7)), np.eye(2) / math.pi
    for z in (pole, -pole):
        ray = np.array([(at - z).real, (at - z).imag])
        stress += 2 / math.pi * (ray @ [z.real, z.imag]) * np.outer(ray, ray) / (ray @ ray) ** 2
    stresses = {"stress_xx": stress[0, 0], "stress_yy": stress[1, 1], "stress_xy": stress[0, 1]}
    return tables, *one_of(rng, (at.real, at.imag), stresses)


def curved_bar(rng: Generator) -> Drawn:
    """Golovin's quarter ring in pure bending: free, or on one plane, which takes the moment."""
    b = 1 + spread(rng, 0.02, 10)
    log, ratio = math.log(b), b * b
    norm = ((ratio - 1) ** 2 - 4 * ratio * log**2) / 4

    def stresses(r: str) -> tuple[str, str]:
        common = f"{ratio}*log({r}/{b}) - log({r})"
        return (
            f"({ratio * log}/{r}**2 + {common})/{norm}",
            f"({-ratio * log}/{r}**2 + {common} + {ratio - 1})/{norm}",
        )

    is_held = rng.random() < 0.5
    bent = {"sides": ["end"] if is_held else ["start", "end"], "type": "pressure"}
    tables = _solid(
        {"name": "quarter_annulus", "radii": [1, b]},
        rng.uniform(0, 0.5),
        bent | {"value": f"-{stresses('hypot(x, y)')[1]}"},
        *[{"sides": ["start"], "type": "symmetry"}] * is_held,
        plane="stress",
    )
    if is_held and rng.random() < 0.5:
        return tables, {"type": "moment", "sides": ["start"], "at": list(rng.normal(size=2))}, -1
    r = rng.choice([1, b])
    hoop = float(parse(stresses("x")[1], 2)(r, 0))
    return tables, point(*polar(r, rng.uniform(0, math.pi / 2)), quantity="von_mises"), abs(hoop)


def _mode(rng: Generator, tables: Tables, eigenvalues: list[float], most: int = 8) -> Drawn:
    """The last mode that is asked for, or an earlier one. It may well split a cluster."""
    count = int(rng.integers(1, most + 1))
    mode = int(rng.choice([count, rng.integers(1, count + 1)]))
    tables["problem"]["modes"], value = count, sorted(eigenvalues)[mode - 1]
    if "young" in tables["problem"]:
        return tables, {"type": "frequency", "mode": mode}, math.sqrt(value) / (2 * math.pi)
    return tables, {"type": "eigenvalue", "mode": mode}, value


def _sizes(rng: Generator, d: int) -> list[float]:
    """Equal, close or unlike."""
    return [
        1 + float(rng.choice([0, spread(rng, 1e-5, 0.03), rng.uniform(0, 4)])) for _ in range(d)
    ]


def box_modes(rng: Generator) -> Drawn:
    """A rectangle or a box that is held all round."""
    size = _sizes(rng, int(rng.choice([2, 2, 3])))
    waves = np.array(list(itertools.product(range(1, 10), repeat=len(size)))) * math.pi / size
    tables = posed({"name": "square" if len(size) == 2 else "cube", "size": size})
    return _mode(rng, tables, list((waves**2).sum(1)))


def drum_modes(rng: Generator) -> Drawn:
    """A disk, most of whose modes come in pairs; or two disks that are nearly alike."""
    radii = _sizes(rng, int(rng.integers(1, 3)))
    disks = [{"circle": {"centre": [11 * n, 0], "radius": r}} for n, r in enumerate(radii)]
    zeros = [z for n in range(-6, 7) for z in special.jn_zeros(abs(n), 3)]
    return _mode(rng, posed({"shape": disks}), [(z / r) ** 2 for z in zeros for r in radii])


def can_modes(rng: Generator) -> Drawn:
    """The axisymmetric modes of an insulated cylinder, but for the constant."""
    radius, height = size = _sizes(rng, 2)
    tables = posed({"name": "square", "size": size}, _INSULATED, axisymmetric=True)
    zeros = [0, *special.jn_zeros(1, 9)]
    values = [(z / radius) ** 2 + (n * math.pi / height) ** 2 for z in zeros for n in range(10)]
    return _mode(rng, tables, values[1:])


def block_modes(rng: Generator) -> Drawn:
    """Pressure and shear waves in a rectangle between four frictionless walls."""
    size, nu = _sizes(rng, 2), rng.uniform(0, 0.49)
    walls = {"rest": True, "type": "symmetry"}
    tables = _solid({"name": "square", "size": size}, nu, walls, plane="strain", density=1)
    shear, values = 1 / (2 + 2 * nu), []
    for m, n in list(itertools.product(range(10), repeat=2))[1:]:
        square = math.pi**2 * ((m / size[0]) ** 2 + (n / size[1]) ** 2)
        values += [shear * square * (2 - 2 * nu) / (1 - 2 * nu), *[shear * square] * (m * n > 0)]
    return _mode(rng, tables, values)


def pie_modes(rng: Generator) -> Drawn:
    """A sector of a disk, whose lowest modes are singular at its tip."""
    angle = rng.uniform(1.05, 1.98) * math.pi
    orders, grid = np.arange(1, 13) * math.pi / angle, np.linspace(1, 16, 61)
    zeros = [
        optimize.brentq(partial(special.jv, order), a, b, xtol=1e-14)
        for order in orders
        for a, b in itertools.pairwise(grid)
        if special.jv(order, a) * special.jv(order, b) < 0
    ]
    return _mode(rng, posed(sector(angle)), [z * z for z in zeros])


def strip_modes(rng: Generator) -> Drawn:
    """Many close modes of a long strip, with more waves than a first mesh has elements."""
    length = spread(rng, 3, 100)
    values = [math.pi**2 * ((m / length) ** 2 + n * n) for m in range(1, 21) for n in range(1, 9)]
    return _mode(rng, posed({"name": "square", "size": [length, 1]}), values, most=20)


COUNTS = {axis_pole: 8, axis_source: 6, tank: 6, vessel: 10, kelvin: 8}
COUNTS |= {hot_core: 8, shrink_fit: 6, bimetal: 6, hot_pipe: 10, hot_skin: 8}
COUNTS |= {split_disk: 5, curved_bar: 10}
COUNTS |= {box_modes: 10, drum_modes: 6, can_modes: 6, block_modes: 8}
COUNTS |= {pie_modes: 8, strip_modes: 6}
