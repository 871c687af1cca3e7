"""A part as a file or a shape gives it: patches and labels, before anything is known of contact."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sgmpi.geometry.patches.patch import Patch, Side


class Facet(NamedTuple):
    """One side of one patch, with the patch counted from 0."""

    patch: int
    side: Side

    def __str__(self) -> str:
        return f"side {self.side.number} of patch {self.patch + 1}"


class Label(NamedTuple):
    """A boundary that the file, or a built-in shape, has numbered and perhaps named."""

    number: int
    name: str | None
    facets: tuple[Facet, ...]


@dataclass(frozen=True, eq=False)
class Part:
    patches: tuple[Patch, ...]
    boundaries: tuple[Label, ...] = ()
    subdomains: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """The patches of each of the file's own subdomain numbers."""
    interfaces: tuple[tuple[Facet, Facet], ...] = ()
    """As the file lists them, if it does. They serve only as a cross-check."""

    @property
    def dimension(self) -> int:
        return self.patches[0].dimension
