"""From a part to a domain."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from sgmpi.base.arrays import grouped
from sgmpi.base.errors import InputError
from sgmpi.geometry.joining.classes import find_classes, find_pieces
from sgmpi.geometry.joining.colouring import colour
from sgmpi.geometry.joining.conformity import conforming
from sgmpi.geometry.joining.domain import Cut, Domain, outer_facets
from sgmpi.geometry.joining.labels import number_boundaries
from sgmpi.geometry.joining.merging import merge_knots
from sgmpi.geometry.joining.splitting import check_splits, split
from sgmpi.geometry.patches.diagnostics import Diagnostics, diagnose, examine, format_point
from sgmpi.geometry.patches.part import Facet, Part
from sgmpi.geometry.patches.patch import Patch
from sgmpi.geometry.patches.sides import point_directions


def join(
    part: Part,
    *,
    gap: float | None = None,
    scale: float = 1.0,
    splits: Sequence[Cut] = (),
    kept_open: Collection[Facet] = (),
) -> Domain:
    """Find how a part's patches fit together, and refuse the part if they do not.

    Sides within `gap` of the part's size are joined. A seam that has a side in `kept_open`
    stays a boundary.
    """
    _check(part, gap, scale, splits)
    d = part.dimension
    part = replace(part, patches=scaled(part.patches, scale))
    given = _diagnosed(part)
    matches, opened = conforming(part, given, gap, kept_open)
    joints = [match.interface for match in matches]
    classes = find_classes(len(given), d, joints)
    merged = merge_knots(part.patches, classes)
    patches, origins, interfaces, descendants = split(merged, joints, classes, splits)
    if splits:
        classes = find_classes(len(patches), d, interfaces)
    diagnostics = [given[p] for p in origins]
    changed = [n for n, p in enumerate(origins) if patches[n] is not part.patches[p]]
    for n, facts in zip(changed, examine([patches[n] for n in changed]), strict=True):
        diagnostics[n] = facts
    cut_from = grouped(origins)
    pieces = find_pieces(len(patches), interfaces)
    outer = outer_facets(part.patches, joints)
    free = set(outer)
    return Domain(
        patches=tuple(patches),
        diagnostics=tuple(diagnostics),
        interfaces=tuple(interfaces),
        outer=outer_facets(patches, interfaces),
        poles={
            Facet(p, side): point_directions(patches[p], side)
            for p, facts in enumerate(diagnostics)
            for side in sorted(facts.collapsed)
        },
        classes=classes.numbers,
        reversed=classes.reversed,
        twisted=classes.twisted,
        colours=colour(classes.numbers, pieces),
        pieces=pieces,
        origins=tuple(origins),
        boundaries=tuple(
            label._replace(facets=tuple(new for old in label.facets for new in descendants[old]))
            for label in number_boundaries(part, outer, opened)
        ),
        attributes={
            number: tuple(new for old in facets if old in free for new in descendants[old])
            for number, facets in sorted(part.attributes.items())
        },
        subdomains={
            number: tuple(new for old in sorted(set(members)) for new in cut_from[old])
            for number, members in part.subdomains.items()
        },
        weights_agree=all(match.weights_agree for match in matches),
        descendants=descendants,
        subdomain_names=part.subdomain_names,
        is_drawn=part.is_drawn,
    )


def _check(part: Part, gap: float | None, scale: float, splits: Sequence[Cut]) -> None:
    if not part.patches:
        raise InputError("there are no patches")
    for p, patch in enumerate(part.patches):
        if patch.dimension != part.dimension:
            raise InputError(
                f"patch {p + 1} is {patch.dimension}D, but patch 1 is {part.dimension}D"
            )
    if gap is not None and not 0 <= gap < 1:
        raise InputError(f"gap is {gap:g}, but is a share of the domain's size, from 0 to below 1")
    check_scale(scale)
    check_splits(splits, len(part.patches), part.dimension)


def check_scale(scale: float) -> None:
    if not 1e-20 <= scale <= 1e20:
        raise InputError(f"scale is {scale:g}, but must be positive, from 1e-20 to 1e20")


def _diagnosed(part: Part) -> list[Diagnostics]:
    """The patches of a drawing are sound in the plane, but a solid may make them flat."""
    try:
        return diagnose(part.patches)
    except InputError:
        if not part.is_drawn:
            raise
    nets = [patch.control_points.reshape(part.dimension, -1) for patch in part.patches]
    boxes = np.array([np.linalg.norm(np.ptp(net, axis=1)) ** part.dimension for net in nets])
    worst = np.argmin([facts.volume for facts in examine(part.patches)] / boxes)
    raise InputError(
        f"the part is too thin for its length near {format_point(nets[worst].mean(1))}; check "
        "extrude, revolve and z, or leave out a tiny detail there"
    )


def scaled(patches: Sequence[Patch], scale: float) -> tuple[Patch, ...]:
    if scale == 1:
        return tuple(patches)
    return tuple(Patch(p.bases, np.concatenate([scale * p.net[:-1], p.net[-1:]])) for p in patches)
