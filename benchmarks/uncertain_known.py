"""Problems with uncertain parameters whose answers are known in closed form.

Their statistics follow by quadrature, with SciPy's rules and nothing of sgmpi's.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

Table = dict[str, Any]

# ∫u for −Δu = 1, with u = 0 on the boundary of the unit square, and of the L of three such squares.
SQUARE, LSHAPE = 0.03514425373878843, 0.2140758036140825
_FUNCTIONS = vars(np) | {"max": np.maximum, "min": np.minimum, "abs": np.abs}


class Uncertain(NamedTuple):
    name: str
    tables: Table
    """A config without a tolerance. Its functional `g` is the goal."""
    answer: str
    """A formula of the parameters."""
    digits: float = 6
    """−log10 of the tightest relative tolerance to ask for."""
    is_smooth: bool = True

    def statistics(self) -> np.ndarray:
        """The answer's mean and standard deviation."""
        parameters = self.tables["parameters"]
        values, weights = (_gauss if self.is_smooth else _sobol)(list(parameters.values()))
        answer = eval(self.answer, _FUNCTIONS | dict(zip(parameters, values, strict=True)))
        mean = (weights * answer).sum()
        return np.array([mean, math.sqrt((weights * (answer - mean) ** 2).sum())])


def uniform(low: float = -1, high: float = 1) -> Table:
    return {"distribution": "uniform", "min": low, "max": high}


def normal(mean: float = 0, std: float = 1) -> Table:
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean: float, std: float) -> Table:
    return {"distribution": "lognormal", "mean": mean, "std": std}


def triangular(low: float, mode: float, high: float) -> Table:
    return {"distribution": "triangular", "min": low, "mode": mode, "max": high}


def beta(alpha: float, other: float, low: float = -1, high: float = 1) -> Table:
    return {"distribution": "beta", "alpha": alpha, "beta": other, "min": low, "max": high}


def response(name: str, formula: str, parameters: Table, digits: float, smooth: bool) -> Uncertain:
    """Any function of the parameters, as a constant temperature."""
    boundary = [{"rest": True, "value": formula}]
    tables = _tables(parameters, {}, boundary, {"type": "mean"})
    return Uncertain(name, tables, formula, digits, smooth)


def with_five_digits(request: Table) -> Table:
    """A solver of second order for f/k."""
    (i, j), given = request["level"], request["parameters"]
    value = given["f"] / given["k"] * (1 + 4.0**-i / given["k"] ** 0.5) * (1 - 4.0**-j / 2)
    return {"functionals": {"g": float(f"{value:.4e}")}}


def problems(seed: int) -> list[Uncertain]:
    """Their numbers are drawn at random."""
    rng = np.random.default_rng(seed)

    def draw(low: float, high: float) -> float:
        return round(float(rng.uniform(low, high)), 3)

    def bounded() -> Table:
        skewed = beta(draw(1.5, 3), draw(2, 6)), triangular(-1, draw(-1, 1), 1)
        return [uniform(), beta(draw(0.4, 0.9), draw(0.4, 2)), *skewed][rng.integers(4)]

    families = _heat(draw), _modes(draw), _stress(draw), _responses(draw, bounded)
    return [problem for family in families for problem in family]


def _heat(draw: Callable[[float, float], float]) -> Iterator[Uncertain]:
    f, k = normal(10, draw(0.5, 3)), lognormal(2, draw(0.2, 1))
    load, ends = (
        {"source": "f", "diffusion": "k"},
        [{"sides": ["top", "bottom"], "type": "insulated"}],
    )
    plain = _tables({"f": f, "k": k}, load)
    yield Uncertain("torsion", plain, f"{SQUARE}*f/k")
    for name, parameters in {
        "wide lognormal": {"f": f, "k": lognormal(1, draw(1, 2.5))},
        "pole near the range": {"f": f, "k": uniform(draw(0.02, 0.1), 1)},
        "infinite density": {"f": f, "k": beta(0.5, draw(0.3, 0.9), 0.5, 2)},
        "zero mean": {"f": normal(), "k": k},
        "tiny deviation": {"f": normal(10, 1e-4), "k": uniform(2, 2.0001)},
        "unused parameter": {"idle": normal(), "f": f, "k": triangular(1, 1, 3)},
    }.items():
        yield Uncertain(name, _tables(parameters, load), f"{SQUARE}*f/k", 5)
    yield Uncertain(
        "zero deviation", _tables({"k": k}, {"source": "k", "diffusion": "k"}), f"{SQUARE}", 3
    )
    yield Uncertain("adaptive", plain | {"scheme": {"type": "adaptive"}}, f"{SQUARE}*f/k", 4)
    loose = {"solver": {"rtol": 1e-4}}
    yield Uncertain("loose solver", plain | loose, f"{SQUARE}*f/k", 4)
    own = {"solver": {"plugin": f"{__file__}:with_five_digits"}}
    yield Uncertain("own solver", _tables({"f": f, "k": k}, {}) | own, "f/k", 4)
    yield Uncertain("singular corner", plain | _shape("lshape"), f"{LSHAPE}*f/k", 5)
    sized = {"f": f, "k": k, "r": triangular(1, draw(1, 2), 2)}
    yield Uncertain("disk", _tables(sized, load) | _shape("disk", radii=["r"]), "pi*r**4*f/k/8", 4)
    yield Uncertain(
        "sized corner",
        _tables(sized, load) | _shape("lshape", size=["2*r"]),
        f"{LSHAPE}*r**4*f/k",
        3,
    )

    waves = {"source": "a*b*sin(pi*x)*sin(pi*y) + c*sin(3*pi*x)*sin(pi*y)"}
    centred = {"a": normal(), "b": uniform(), "c": uniform(-0.5, 0.5)}
    yield Uncertain("no load at the centre", _tables(centred, waves), "(2*a*b + 2*c/15)/pi**4")
    width = draw(0.02, 0.05)
    spot = {"source": f"exp(-((x - a)**2 + (y - b)**2)/{width}**2)/(pi*{width}**2)"}
    place = {"a": uniform(0.25, draw(0.5, 0.75)), "b": triangular(0.25, 0.4, 0.75)}
    moving = _tables(place, spot, ends)
    yield Uncertain("moving source", moving, f"(a*(1 - a) - {width}**2/2)/2", 3)
    yield Uncertain(
        "moving source, adaptive",
        moving | {"scheme": {"type": "adaptive"}},
        f"(a*(1 - a) - {width}**2/2)/2",
        2,
    )
    wave = _tables({"n": uniform(1, draw(8, 25))}, {"source": "n**2*sin(n*x)"}, ends)
    yield Uncertain("oscillating source", wave, "(1 - cos(n))/n - sin(n)/2", 4)

    fin = {"c": lognormal(draw(100, 3000), 1000), "hot": normal(80, 5)}
    base = [{"sides": ["left"], "value": "hot"}, {"rest": True, "type": "insulated"}]
    tables = _tables(fin, {"reaction": "c"}, base, {"type": "flux", "sides": ["left"]})
    yield Uncertain("boundary layer", tables, "hot*sqrt(c)*tanh(sqrt(c))", 4)
    pipe = {
        "r": uniform(0.07, draw(0.08, 0.15)),
        "k": lognormal(0.04, 0.008),
        "h": triangular(5, 10, 25),
    }
    sides: list[Table] = [
        {"sides": ["inner"], "value": 150},
        {"sides": ["outer"], "type": "convection", "coefficient": "h", "ambient": 20},
    ]
    tables = _tables(pipe, {"diffusion": "k"}, sides, {"type": "flux", "sides": ["inner"]})
    yield Uncertain(
        "lagged pipe",
        tables | _shape("annulus", radii=[0.05, "r"]),
        "260*pi/(log(r/0.05)/k + 1/(h*r))",
        5,
    )
    sides = [{"sides": ["left"], "value": "a"}, {"sides": ["right"], "value": "b"}, *ends]
    tables = _tables(
        {"a": uniform(0, 1), "b": triangular(0, draw(0, 1), 1)}, {}, sides, {"type": "max"}
    )
    yield Uncertain("hottest end", tables, "max(a, b)", 2, is_smooth=False)
    cube = _tables(
        {"f": f, "k": k}, {"source": "f*sin(pi*x)*sin(pi*y)*sin(pi*z)", "diffusion": "k"}
    )
    yield Uncertain("cube", cube | _shape("cube"), "8*f/k/(3*pi**5)", 4)


def _modes(draw: Callable[[float, float], float]) -> Iterator[Uncertain]:
    sizes = {"a": uniform(draw(0.7, 0.95), 1.3), "k": lognormal(1, draw(0.02, 0.1))}
    for name, mode, answer, digits in (
        ("first mode", 1, "1/a**2 + 1", 5),
        ("crossing modes", 2, "min(4/a**2 + 1, 1/a**2 + 4)", 2.3),
    ):
        tables = _tables(
            sizes, {"modes": 3, "diffusion": "k"}, [], {"type": "eigenvalue", "mode": mode}
        )
        tables |= _shape("square", size=["a", 1])
        yield Uncertain(name, tables, f"k*pi**2*({answer})", digits, mode == 1)
    drum = {"k": lognormal(5, 0.4), "m": beta(2, draw(2, 5), 1, 2)}
    tables = _tables(
        drum, {"modes": 1, "diffusion": "k", "density": "m"}, [], {"type": "frequency", "mode": 1}
    )
    yield Uncertain("drum", tables, "sqrt(k/m/2)")


def _stress(draw: Callable[[float, float], float]) -> Iterator[Uncertain]:
    material = {"E": lognormal(200, draw(5, 40)), "n": beta(2, 5, 0.2, 0.4)}
    solid = {"equation": "elasticity", "plane": "stress", "young": "E", "poisson": "n"}
    held: list[Table] = [{"sides": ["left", "bottom"], "type": "symmetry"}]
    pulled = [
        *held,
        {"sides": ["right"], "type": "traction", "value": ["s", 0]},
        {"sides": ["top"], "type": "traction", "value": [0, "t"]},
    ]
    loads = {"s": uniform(1, 2), "t": triangular(0.5, draw(1, 2), 2.5)}
    corner = {"type": "point", "at": [1, 1], "quantity": "ux"}
    yield Uncertain("plate", _tables(material | loads, solid, pulled, corner), "(s - n*t)/E", 5)
    for quantity, answer, digits in (
        ("von_mises", "sqrt(s*s - s*t + t*t)", 4),
        ("principal_1", "max(s, t)", 1.7),
    ):
        peak = {"type": "max", "quantity": quantity}
        tables = _tables(loads, solid | {"young": 200, "poisson": 0.3}, pulled, peak)
        yield Uncertain(f"peak of {quantity}", tables, answer, digits, digits > 2)

    walls = [{"sides": ["left", "right", "bottom"], "type": "symmetry"}]
    heated = {"E": material["E"], "hot": normal(100, draw(5, 20)), "cold": uniform(0, 30)}
    stress = {"type": "mean", "quantity": "stress_xx"}
    tables = _tables(heated, solid | {"poisson": 0, "expansion": 0.01}, walls, stress)
    heat = [
        {"sides": ["bottom"], "value": "hot"},
        {"sides": ["top"], "value": "cold"},
        {"rest": True, "type": "insulated"},
    ]
    yield Uncertain("thermal stress", tables | {"heat": {"boundary": heat}}, "-E*(hot + cold)/200")

    ring = {"r": uniform(draw(1.2, 1.8), 2.5), "p": normal(10, 1)}
    sides: list[Table] = [
        {"sides": ["inner"], "type": "pressure", "value": "p"},
        {"sides": ["outer"], "type": "traction", "value": [0, 0]},
        {"rest": True, "type": "symmetry"},
    ]
    shape = _shape("quarter_annulus", radii=[1, "r"])
    bore = {"type": "point", "at": [1, 0], "quantity": "ux"}
    yield Uncertain(
        "bore of a ring",
        _tables(ring | material, solid, sides, bore) | shape,
        "p*((r*r + 1)/(r*r - 1) + n)/E",
        4,
    )
    hoop = _tables(
        ring,
        solid | {"young": 200, "poisson": 0.3},
        sides,
        {"type": "max", "quantity": "principal_1"},
    )
    yield Uncertain("peak in a ring", hoop | shape, "p*(r*r + 1)/(r*r - 1)", 3)


def _responses(
    draw: Callable[[float, float], float], bounded: Callable[[], Table]
) -> Iterator[Uncertain]:
    def of(names: str, kind: Callable[[], Table] = bounded) -> Table:
        return {name: kind() for name in names}

    at, w, small = draw(-0.6, 0.6), draw(0.4, 1), draw(0.005, 0.05)
    for name, formula, parameters, digits in (
        ("kink", f"abs(a - {at}) + b", of("ab"), 3),
        ("kink near an end", f"2 + b + 5*max(a - {draw(0.85, 0.98)}, 0)", of("ab", uniform), 3),
        ("oblique kink", f"1 + abs(a + {w}*b - {at})", of("ab"), 2),
        (
            "kink near a corner",
            f"3 + a + 10*max(a + b + c - {draw(2, 2.7)}, 0)",
            of("abc", uniform),
            2,
        ),
        ("kink in a tail", f"3 + b + 3*max(a - {draw(2, 3.5)}, 0)", of("ab", normal), 1.5),
        ("largest of three", f"3 + max(a, max({w}*b, c))", of("abc", normal), 1.5),
        ("small kink", f"exp(a + {w}*b + c/2) + {small}*abs(a - c - {at})", of("abc"), 2.5),
        ("jump", f"2 + b + sign(a + {w}*b - {at})/2", of("ab"), 1.7),
    ):
        yield response(name, formula, parameters, digits, smooth=False)
    for name, formula, parameters, digits in (
        ("zero on the axes", "1 + a + 3*a*b*c*d", of("abcd", uniform), 6),
        ("squares", f"exp(a/2) + {w}*(a*b*c)**2", of("abc", uniform), 6),
        ("narrow peak", f"1 + a + exp(-{draw(20, 100)}*(a - {at})**2)", of("a"), 6),
        ("oscillation", f"2 + cos({draw(3, 7)}*(a + {w}*b) + {at})", of("ab"), 6),
        (
            "six and a pole",
            f"1/({draw(4.5, 6)} + a + b + {w}*c + d/2 + g/4 + h/8)",
            of("abcdgh"),
            3.5,
        ),
    ):
        yield response(name, formula, parameters, digits, smooth=True)


def _tables(
    parameters: Table,
    problem: Table,
    boundary: list[Table] | None = None,
    goal: Table | None = None,
) -> Table:
    tables = {"parameters": parameters, "problem": problem, "boundary": boundary or []}
    return _shape("square") | tables | {"functional": [{"name": "g"} | (goal or {})]}


def _shape(name: str, **sizes: Any) -> Table:
    return {"geometry": {"name": name, **sizes}}


def _gauss(tables: list[Table]) -> tuple[list[np.ndarray], np.ndarray]:
    """A tensor rule of about a million points."""
    count = min(120, int(1e6 ** (1 / len(tables))))
    points, weights = zip(*(_rule(each, count) for each in tables), strict=True)
    return list(np.ix_(*points)), reduce(np.multiply.outer, [w / w.sum() for w in weights])


def _rule(table: Table, count: int) -> tuple[np.ndarray, np.ndarray]:
    if "std" in table:
        t, weights = special.roots_hermitenorm(count)
        own = _frozen(table)
        if table["distribution"] == "normal":
            return table["mean"] + table["std"] * t, weights
        return own.median() * np.exp(own.args[0] * t), weights
    low, high = table["min"], table["max"]
    t, weights = special.roots_jacobi(count, table.get("beta", 1) - 1, table.get("alpha", 1) - 1)
    if "mode" not in table:
        return low + (high - low) * (1 + t) / 2, weights
    # Either side of the mode has a linear density.
    (t, weights), mode = special.roots_jacobi(count, 0, 1), table["mode"]
    points = [end + (mode - end) * (1 + t) / 2 for end in (low, high)]
    return np.concatenate(points), np.append(weights * (mode - low), weights * (high - mode))


def _sobol(tables: list[Table]) -> tuple[list[np.ndarray], np.ndarray]:
    points = stats.qmc.Sobol(len(tables), seed=0).random_base2(18).T
    values = [_frozen(each).ppf(p) for each, p in zip(tables, points, strict=True)]
    return values, np.full(points.shape[1], 1 / points.shape[1])


def _frozen(table: Table) -> Any:
    if table["distribution"] == "normal":
        return stats.norm(table["mean"], table["std"])
    if table["distribution"] == "lognormal":
        ratio = 1 + (table["std"] / table["mean"]) ** 2
        return stats.lognorm(math.sqrt(math.log(ratio)), scale=table["mean"] / math.sqrt(ratio))
    low, width = table["min"], table["max"] - table["min"]
    if "mode" in table:
        return stats.triang((table["mode"] - low) / width, low, width)
    return stats.beta(table.get("alpha", 1), table.get("beta", 1), low, width)
