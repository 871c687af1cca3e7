"""What a `where` picks in a drawing: whole edges, faces and materials, whatever the patches are.

Shares are those of a length, an area or a volume.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sgmpi.base.arrays import Array, outer
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Rule
from sgmpi.equations.data import Datum
from sgmpi.geometry.joining.cells import ALONG, Cells
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.batches import batches_by, side_axes
from sgmpi.geometry.patches.frame import Frame
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side
from sgmpi.model import naming

# A test may be wrong on this share, as y < 1e-6 is where a circle touches y = 0.
_NEGLIGIBLE = 2e-3
# It may reach this share into the ends of an edge, as x < 0.01 does beside the side x = 0. More
# would forgive looser tests, and silently drop more of what was meant to be picked.
_END = 0.015
# Gauss points along each direction of all the patches or sides of a group, by the number of
# directions, and the least on each. More find narrower strips.
_POINTS, _LEAST_POINTS = {1: 4096, 2: 256, 3: 48}, 8
_RIM_POINTS = 65


def sides(domain: Domain, test: Datum) -> list[Facet]:
    picked, touched = list[Facet](), []
    for label in (each for each in domain.boundaries if each.facets):
        share, points = _holding(domain, test, label.facets)
        if share >= 1 - _NEGLIGIBLE:
            picked += label.facets
        elif share > _NEGLIGIBLE and not _is_at_ends(domain, test, label.facets, share, points):
            raise _part_of_a_side(test, naming.drawn_side(domain, label), domain.dimension)
        elif share:
            touched.append((share, label))
    if picked:
        return sorted(picked)
    if touched:
        raise _part_of_a_side(test, naming.drawn_side(domain, max(touched)[1]), domain.dimension)
    raise InputError(f"{test.key}: picks nothing: it holds on no outer side")


def patches(domain: Domain, test: Datum) -> list[int]:
    shares = _material_shares(domain, test)
    picked = [p for own, share in shares.items() if share >= 1 - _NEGLIGIBLE for p in own]
    for own, share in shares.items():
        if (_NEGLIGIBLE if picked else 0) < share < 1 - _NEGLIGIBLE:
            raise InputError(
                f"{test.key}: holds on only a part of {naming.material(domain, own[0])}; draw that "
                "part as a shape with a name of its own, and pick it with subdomains. Shapes of "
                "one name, or of none, are one material"
            )
    if not picked:
        raise InputError(f"{test.key}: picks nothing: it holds in no material")
    return sorted(picked)


def means_materials(domain: Domain, test: Datum) -> bool:
    """Whether a test holds on more than the thin layer that a test for sides takes in."""
    return max(_material_shares(domain, test).values()) > _END


def _part_of_a_side(test: Datum, name: str, dimension: int) -> InputError:
    advice = "put a point there in the outline, as in a polygon"
    advice += ", or draw a named shape that ends there" * (dimension == 3)
    return InputError(f"{test.key}: holds on only a part of {name}; where it should end, {advice}")


def _material_shares(domain: Domain, test: Datum) -> dict[tuple[int, ...], float]:
    groups = filter(None, domain.subdomains.values())
    return {own: _holding(domain, test, [(p, None) for p in own])[0] for own in groups}


def _holding(
    domain: Domain, test: Datum, supports: Sequence[tuple[int, Side | None]]
) -> tuple[float, Array]:
    """The share of some patches, or sides, on which a test holds.

    If that is only a part, the points (d, count) are those at which it holds.
    """
    d = domain.dimension - (supports[0][1] is not None)
    count = max(_POINTS[d] / len(supports) ** (0.5 / d), _LEAST_POINTS)
    rule = Rule.gauss(np.linspace(0, 1, int(count) // 2 + 1), 2)

    def samples(gradient: bool) -> Iterator[tuple[Side | None, list[Rule], Frame, np.ndarray]]:
        for side, batch in batches_by(domain.patches, supports):
            rules = [rule] * domain.dimension
            if side is not None:
                rules[side.direction] = Rule.at(side.end)
            for _, frame in batch.frames([each.points for each in rules], gradient):
                yield side, rules, frame, np.broadcast_to(test(frame.x) != 0, frame.x[0].shape)

    # The measure is most of the work, and most tests hold on all of a group or on none of it.
    shares = {float(holds.mean()) for *_, holds in samples(False)}
    if shares in ({0}, {1}):
        return shares.pop(), np.empty((domain.dimension, 0))
    inside, total, points = 0.0, 0.0, []
    for side, rules, frame, holds in samples(True):
        weights = outer([each.weights for each in rules])
        measure = frame.measure(weights, side.direction if side else None)
        inside, total = inside + measure[holds].sum(), total + measure.sum()
        points.append(frame.x[:, holds])
    return float(inside / total), np.hstack(points)


def _is_at_ends(
    domain: Domain, test: Datum, facets: Sequence[Facet], share: float, points: Array
) -> bool:
    """Whether the points of an edge or face at which a test holds only adjoin its rim."""
    if share > 2 * _END:
        return False
    rim = _rim(domain, facets)
    nets = np.hstack([_side_net(domain, facet) for facet in facets])
    reach = _END * np.linalg.norm(np.ptp(nets, axis=1))
    for anchor in rim[:, test.unchecked(rim) != 0].T:
        points = points[:, np.linalg.norm(points - anchor[:, None], axis=0) > reach]
    return not points.size


def _side_net(domain: Domain, facet: Facet) -> Array:
    (direction, end), net = facet.side, domain.patches[facet.patch].control_points
    return net.take([-end], 1 + direction).reshape(len(net), -1)


def _rim(domain: Domain, facets: Sequence[Facet]) -> Array:
    """(d, count): the ends of an edge, or points along the border of a face."""
    d = domain.dimension
    numbers = Cells(domain).number.reshape(-1, *[3] * d)
    borders = []
    for patch, side in facets:
        for other in domain.patches[patch].sides:
            if other.direction != side.direction:
                ends = dict([side, other])
                cell = numbers[patch, *(ends.get(k, ALONG) for k in range(d))]
                borders.append((cell, patch, side, other))
    counts = Counter(cell for cell, *_ in borders)
    points = [np.empty((d, 0))]
    for cell, patch, side, other in borders:
        if counts[cell] == 1:
            axes = side_axes(side_axes([np.linspace(0, 1, _RIM_POINTS)] * d, side), other)
            points.append(domain.patches[patch].on_grid(axes, False).x.reshape(d, -1))
    return np.hstack(points)
