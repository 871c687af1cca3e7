"""Random drawings, and what any layout of one must satisfy."""

import numpy as np
import shapely

from sgmpi.config.formulas import Formulas
from sgmpi.config.loading import load
from sgmpi.model import geometry_table


def domain_of(*shapes, **keys):
    config = load({"geometry": {"shape": list(shapes), **keys}})[0]
    return geometry_table.build(config, Formulas({}))


def random_shapes(seed):
    """Half of the drawings are on a coarse grid, so that shapes share edges and are tangent."""
    rng = np.random.default_rng(seed)

    def numbers(low, high, count):
        values = rng.uniform(low, high, count)
        return (values.round() if seed % 2 else values).tolist()

    shapes = []
    for n in range(rng.integers(1, 7)):
        kind, centre, (a, b) = rng.integers(4), numbers(2, 8, 2), numbers(0.6, 4, 2)
        if kind == 0:
            shape = {"rectangle": [centre, [centre[0] + a, centre[1] - b]]}
        elif kind == 1:
            shape = {"circle": {"centre": centre, "radius": a}}
        elif kind == 2:
            angle = 0 if seed % 2 else rng.uniform(0, 180)
            shape = {"ellipse": {"centre": centre, "radii": [a, b], "angle": angle}}
        else:
            count = rng.integers(3, 8)
            turns = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count)) / count)
            points = complex(*centre) + turns * rng.uniform(2.5, 4, count)
            points = points.round() if seed % 2 and count < 6 else points
            shape = {"polygon": [[z.real, z.imag] for z in points]}
            if rng.random() < 0.5:
                shape["polygon"][0] = {"at": shape["polygon"][0], "fillet": 0.2}
        shapes.append(shape | {"name": f"s{n}", "hole": bool(n and rng.random() < 0.4)})
    return shapes


def polygon(shape, count=4000):
    """A fine polygon, made without sgmpi."""
    if "rectangle" in shape:
        return shapely.box(*np.ravel(shape["rectangle"]))
    if "polygon" in shape:
        first, *others = shape["polygon"]
        z = [complex(*each) for each in others]
        if isinstance(first, list):
            z = [complex(*first), *z]
        else:
            corner, radius = complex(*first["at"]), first["fillet"]
            a, b = ((each - corner) / abs(each - corner) for each in (z[-1], z[0]))
            turn = np.angle(-b / a)
            start = corner + a * radius * abs(np.tan(turn / 2))
            arm = 1j * a * radius * np.sign(turn)
            z = [*(start - arm + arm * np.exp(1j * np.linspace(0, turn, 200))), *z]
        return shapely.Polygon(np.column_stack([np.real(z), np.imag(z)]))
    table = shape.get("circle") or shape["ellipse"]
    a, b = table.get("radii") or [table["radius"]] * 2
    t = np.linspace(0, 2 * np.pi, count, endpoint=False)
    stretch = (2 * np.pi / count / np.sin(2 * np.pi / count)) ** 0.5  # keeps the area
    z = (
        stretch
        * (a * np.cos(t) + 1j * b * np.sin(t))
        * np.exp(1j * np.radians(table.get("angle", 0)))
    )
    z += complex(*table["centre"])
    return shapely.Polygon(np.column_stack([z.real, z.imag]))


def areas_by_name(shapes):
    areas, above = {}, shapely.Polygon()
    for shape in reversed(shapes):
        if not shape["hole"]:
            areas[shape["name"]] = polygon(shape).difference(above).area
        above = above.union(polygon(shape))
    return areas


def check_layout(shapes, domain):
    t, weights = np.polynomial.legendre.leggauss(14)
    t, weights = (t + 1) / 2, np.outer(weights, weights) / 4
    jacobians = [patch.on_grid([t, t]).determinant for patch in domain.patches]
    assert min(each.min() for each in jacobians) > 0
    areas = np.array([(weights * each).sum() for each in jacobians])
    found = {
        domain.subdomain_names[n]: areas[list(own)].sum() for n, own in domain.subdomains.items()
    }
    for name, area in areas_by_name(shapes).items():
        assert abs(found.get(name, 0) - area) < 1e-5, name
    # Conforming: a side that has no neighbour is collapsed, or on a drawn edge.
    labelled = [facet for label in domain.boundaries for facet in label.facets]
    assert sorted(labelled) == [facet for facet in domain.outer if facet not in domain.poles]
