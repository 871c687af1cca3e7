"""How messages call sides, materials and pieces. The user of a drawing knows of no patches."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.geometry.patches.part import Facet, Label
from sgmpi.geometry.patches.patch import Side


def side(domain: Domain, facet: Facet) -> str:
    """By its drawn edge or face; else as the user numbers it, before any split."""
    if domain.is_drawn:
        label = next((each for each in domain.boundaries if facet in each.facets), None)
        return drawn_side(domain, label) if label else f"the side at {_middle(domain, *facet)}"
    if not any(domain.origins):
        return f"side {facet.side.number}"
    return str(Facet(domain.origins[facet.patch], facet.side))


def drawn_side(domain: Domain, label: Label) -> str:
    kind = ("the edge", "the face")[domain.dimension - 2]
    kind += f" '{label.name}'" if label.name else ""
    if domain.dimension == 2 and len(ends := _ends(domain, label.facets)) == 2:
        return f"{kind} from {ends[0]} to {ends[1]}"
    return f"{kind} through {_middle(domain, *label.facets[0])}"


def material(domain: Domain, patch: int) -> str:
    """That of a patch, in a drawing; else the patch itself."""
    if not domain.is_drawn:
        return f"patch {domain.origins[patch] + 1}"
    number = next(n for n, patches in domain.subdomains.items() if patch in patches)
    if name := domain.subdomain_names.get(number):
        return f"the material '{name}'"
    return f"the unnamed material at {_middle(domain, patch)}"


def piece(domain: Domain, number: int) -> str:
    patch = domain.patches_of(number)[0]
    if domain.is_drawn:
        return f"the piece at {_middle(domain, patch)}"
    return f"the piece with patch {domain.origins[patch] + 1}"


def _middle(domain: Domain, patch: int, side: Side | None = None) -> str:
    parameters = np.full((domain.dimension, 1), 0.5)
    if side is not None:
        parameters[side.direction] = side.end
    x = domain.patches[patch].at_points(parameters).x[:, 0]
    return format_point(_without_round_off(domain, x))


def _ends(domain: Domain, facets: Sequence[Facet]) -> list[str]:
    """Those of a chain of sides in 2D. A loop has none."""
    points: Counter[tuple[float, ...]] = Counter()
    for patch, (direction, end) in facets:
        ends = np.take(domain.patches[patch].control_points, [-end], 1 + direction).reshape(2, -1)
        ends = ends[:, [0, -1]]
        points.update(map(tuple, _without_round_off(domain, ends).T.tolist()))
    return [format_point(np.array(x)) for x in sorted(points) if points[x] == 1]


def _without_round_off(domain: Domain, x: np.ndarray) -> np.ndarray:
    unit = 10 ** (np.floor(np.log10(domain.diameter)) - 9)
    return (x / unit).round() * unit
