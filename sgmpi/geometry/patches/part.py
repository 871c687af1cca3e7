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


def attribute_name(number: int) -> str:
    """What a config calls one of a part's `attributes`."""
    return f"attribute {number}"


@dataclass(frozen=True, eq=False)
class Part:
    patches: tuple[Patch, ...]
    boundaries: tuple[Label, ...] = ()
    subdomains: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """The patches of each of the file's own subdomain numbers."""
    interfaces: tuple[tuple[Facet, Facet], ...] = ()
    """As the file lists them, if it does. They serve only as a cross-check."""
    attributes: Mapping[int, tuple[Facet, ...]] = field(default_factory=dict)
    """The sides of each boundary number, as the program that wrote the part understands it."""
    subdomain_names: Mapping[int, str] = field(default_factory=dict)
    is_drawn: bool = False
    """Then its patches are ours: they meet exactly or not at all, and the user knows none."""

    @property
    def dimension(self) -> int:
        return self.patches[0].dimension
