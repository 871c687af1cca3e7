"""`discretization.knots` and `discretization.layers`, as the extra knots of every direction."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sgmpi.base import limits
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.geometry.joining.domain import Domain
from sgmpi.iga.spaces.mesh import SAME_KNOT, Extra

# Layers aim at a knot that was typed with a few digits.
_TYPED = 1e-5


def class_representatives(domain: Domain) -> dict[int, tuple[int, int]]:
    """For each class, its first patch and direction, whose sense its parameters take."""
    representatives: dict[int, tuple[int, int]] = {}
    for patch, classes in enumerate(domain.classes):
        for k, number in enumerate(classes):
            representatives.setdefault(number, (patch, k))
    return representatives


def extra_knots(table: schema.Discretization, domain: Domain) -> list[list[Extra]]:
    """By patch and direction. A knot runs through the whole of its class."""
    if not (table.knots or table.layers):
        return [[()] * domain.dimension] * len(domain.patches)
    found = defaultdict[int, dict[float, int]](dict)

    def add(patch: int, k: int, knots: list[float], continuity: int) -> None:
        number = domain.classes[patch][k]
        for knot in knots:
            knot = (1 + knot) - 1  # so that 1 − knot is exact
            place = 1 - knot if domain.reversed[patch][k] else knot
            for each in {knot, 1 - knot} if number in domain.twisted else {place}:
                found[number][each] = min(continuity, found[number].get(each, continuity))

    def own(patch: int, k: int) -> Extra:
        number, backwards = domain.classes[patch][k], domain.reversed[patch][k]
        return tuple(sorted((1 - x if backwards else x, c) for x, c in found[number].items()))

    for i, knots in enumerate(table.knots or (), 1):
        for patch, k in _directions(f"discretization.knots[{i}]", knots, domain):
            at = knots.at if isinstance(knots.at, list) else [knots.at]
            add(patch, k, at, limits.DEGREE if knots.continuity is None else knots.continuity)
    # All layers are measured against the mesh without them.
    layered = []
    for i, layers in enumerate(table.layers or (), 1):
        for patch, k in _directions(f"discretization.layers[{i}]", layers, domain):
            breaks = [*domain.patches[patch].bases[k].breaks, *(x for x, _ in own(patch, k))]
            layered.append((patch, k, _layers(f"discretization.layers[{i}]", layers, breaks)))
    for patch, k, knots_of_layers in layered:
        add(patch, k, knots_of_layers, limits.DEGREE)
    return [
        [own(patch, k) for k in range(domain.dimension)] for patch in range(len(domain.patches))
    ]


def _directions(
    key: str, table: schema.Knots | schema.Layers, domain: Domain
) -> Iterator[tuple[int, int]]:
    counts = {"patch": len(domain.patches), "direction": domain.dimension}
    chosen = []
    for name, count in counts.items():
        number = getattr(table, name)
        if number is not None and not 1 <= number <= count:
            raise InputError(f"{key}.{name}: {number} is out of range; it must be 1 to {count}")
        chosen.append(range(count) if number is None else [number - 1])
    return ((patch, k) for patch in chosen[0] for k in chosen[1])


def _layers(key: str, table: schema.Layers, breaks: list[float]) -> list[float]:
    typed = np.atleast_1d([0.0, 1.0] if table.at is None else table.at).tolist()
    nearest = [min(breaks, key=lambda b: abs(b - x)) for x in typed]
    aims = [b if abs(b - x) < _TYPED else x for b, x in zip(nearest, typed, strict=True)]
    ordered = sorted({*breaks, *aims})
    knots = [x for x in aims if x not in breaks]
    for aim in aims:
        i = ordered.index(aim)
        for other in ordered[max(i - 1, 0) : i] + ordered[i + 1 : i + 2]:
            # Layers from both ends of one span each have half of it.
            reach = (other - aim) / (1 + (other in aims))
            if abs(reach) * table.ratio**table.count < 10 * SAME_KNOT:
                raise InputError(
                    f"{key}: {table.count} layers of ratio {table.ratio:g} are narrower than "
                    "double precision can hold"
                )
            knots += [
                aim + reach * table.ratio**n for n in range(other not in aims, table.count + 1)
            ]
    return knots
