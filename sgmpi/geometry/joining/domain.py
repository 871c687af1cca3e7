"""A domain: patches that are known to fit together, and how they do."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base.arrays import grouped
from sgmpi.geometry.patches.batches import batches, diameter
from sgmpi.geometry.patches.diagnostics import Diagnostics
from sgmpi.geometry.patches.part import Facet, Label
from sgmpi.geometry.patches.patch import Patch

ON_AXIS = 1e-9
"""A point is on the axis within this part of the domain's size: files round their coordinates."""


class Interface(NamedTuple):
    """Two sides that are one, with the same parametrization. On one patch, it is a seam."""

    first: Facet
    second: Facet
    directions: tuple[int, ...]
    """For each direction of the first patch, that of the second; the normal maps to the normal."""
    flipped: tuple[bool, ...]
    """For each direction of the first patch, whether its match runs the other way."""

    @property
    def along(self) -> list[tuple[int, int, bool]]:
        """For each tangential direction of the first patch: itself, its match, and the flip."""
        matches = enumerate(zip(self.directions, self.flipped, strict=True))
        return [(k, other, flip) for k, (other, flip) in matches if k != self.first.side.direction]


def outer_facets(patches: Sequence[Patch], interfaces: Iterable[Interface]) -> tuple[Facet, ...]:
    """The sides that are on none of these interfaces, in order."""
    inner = {facet for interface in interfaces for facet in interface[:2]}
    facets = (Facet(p, side) for p, patch in enumerate(patches) for side in patch.sides)
    return tuple(facet for facet in facets if facet not in inner)


class Cut(NamedTuple):
    """A cut through a part's patch at ξ_direction = at, with both counted from 0."""

    patch: int
    direction: int
    at: float


@dataclass(frozen=True, eq=False)
class Domain:
    """What `joining.join` makes of a part.

    The (patch, direction) pairs that run along an interface form a class. All pairs of a class
    have the same breaks, mirrored where they are reversed, and the same smoothness at each.
    """

    patches: tuple[Patch, ...]
    diagnostics: tuple[Diagnostics, ...]
    interfaces: tuple[Interface, ...]
    outer: tuple[Facet, ...]
    """Every side that is on no interface, collapsed ones too, in order."""
    poles: Mapping[Facet, tuple[int, ...]]
    """Each collapsed side, with the tangential directions along which it is one point."""
    classes: tuple[tuple[int, ...], ...]
    """The class of each patch and direction."""
    reversed: tuple[tuple[bool, ...], ...]
    """Whether each patch and direction runs against its class."""
    twisted: frozenset[int]
    """The classes that meet themselves reversed. Their knots are symmetric."""
    colours: tuple[tuple[int, ...], ...]
    """For each patch and direction, which entry of a level refines it."""
    pieces: tuple[int, ...]
    """The connected piece of each patch."""
    origins: tuple[int, ...]
    """For each patch, the part's patch that it is, or was cut from."""
    boundaries: tuple[Label, ...]
    attributes: Mapping[int, tuple[Facet, ...]]
    """The outer sides of each of the part's own boundary numbers, which may differ from ours."""
    subdomains: Mapping[int, tuple[int, ...]]
    weights_agree: bool
    """Whether the weight functions are proportional across every interface."""
    descendants: Mapping[Facet, tuple[Facet, ...]]
    """What the splits have made of each side of the part."""
    subdomain_names: Mapping[int, str]
    is_drawn: bool
    """Whether it comes from a drawing. Each of its boundaries is then one drawn edge or face."""
    is_axisymmetric: bool = False
    """Whether it is the section of a body of revolution about the y-axis."""
    axis: frozenset[Facet] = frozenset()
    """The outer sides that lie on that axis."""

    @property
    def dimension(self) -> int:
        return self.patches[0].dimension

    @cached_property
    def colour_count(self) -> int:
        return 1 + max(map(max, self.colours))

    @cached_property
    def measure(self) -> float:
        return sum(facts.volume for facts in self.diagnostics)

    @cached_property
    def diameter(self) -> float:
        return diameter(self.patches)

    @cached_property
    def polygon_lengths(self) -> np.ndarray:
        """(patches, d, 2): the mean and the largest length of the control net along a direction."""
        lengths = np.empty((len(self.patches), self.dimension, 2))
        for batch in batches(self.patches):
            for k in range(self.dimension):
                steps = np.linalg.norm(np.diff(batch.control_points, axis=k + 2), axis=0)
                lines = steps.sum(k + 1).reshape(len(batch), -1)
                lengths[batch.members, k] = np.column_stack([lines.mean(1), lines.max(1)])
        return lengths

    @cached_property
    def slenderness(self) -> float:
        """About its length over its thickness."""
        surface = sum(self.diagnostics[patch].side_measures[side] for patch, side in self.outer)
        return self.diameter * surface / self.measure / (2 * self.dimension)

    @cached_property
    def piece_count(self) -> int:
        return 1 + max(self.pieces)

    def circumference(self, x: Any) -> Any:
        """The factor on the measure at points (d, …): 2πx in a body of revolution, else 1."""
        return 2 * np.pi * np.abs(x[0]) if self.is_axisymmetric else 1.0

    def is_on_axis(self, x: Any) -> bool:
        return self.is_axisymmetric and bool(x[0] <= ON_AXIS * self.diameter)

    def patches_of(self, piece: int) -> list[int]:
        return self._patches_by_piece[piece]

    def outer_sides(self, patches: Iterable[int]) -> list[Facet]:
        """Those of some patches."""
        return [self.outer[i] for patch in patches for i in self._outer_by_patch.get(patch, ())]

    def is_outer(self, facet: Facet) -> bool:
        return facet in self.outer_sides([facet.patch])

    def side_mask(self, facets: Iterable[Facet]) -> np.ndarray:
        """An array (patches, d, 2) that is true at these sides."""
        mask = np.zeros((len(self.patches), self.dimension, 2), bool)
        for patch, (direction, end) in facets:
            mask[patch, direction, end] = True
        return mask

    @cached_property
    def _patches_by_piece(self) -> dict[int, list[int]]:
        return grouped(self.pieces)

    @cached_property
    def _outer_by_patch(self) -> dict[int, list[int]]:
        return grouped(facet.patch for facet in self.outer)
