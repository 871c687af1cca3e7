"""Where each patch's coefficients lie in a component's field."""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

from sgmpi.base.arrays import Array
from sgmpi.base.component import Level
from sgmpi.base.splines import Basis
from sgmpi.geometry.patches.patch import Patch


@dataclass(frozen=True, eq=False)
class Layout(ABC):
    """A field holds patch after patch, each as an array (m, n1, …, nd) in C order."""

    patches: tuple[Patch, ...]
    colours: tuple[tuple[int, ...], ...]
    """By patch and direction: the entry of a level that counts there."""
    rational: bool
    """Whether the splines are divided by each patch's weight function."""

    @abstractmethod
    def basis(self, patch: int, direction: int, level: int) -> Basis: ...

    def size(self, patch: int, direction: int, level: int) -> int:
        return self.basis(patch, direction, level).size

    def local(self, patch: int, level: Level) -> Level:
        """The level along each direction of a patch."""
        return tuple(level[colour] for colour in self.colours[patch])

    def shape(self, patch: int, level: Level) -> tuple[int, ...]:
        return tuple(self.size(patch, *key) for key in enumerate(self.local(patch, level)))

    def starts(self, level: Level) -> list[int]:
        """How many functions the patches before each one have, and last, all of them."""
        if level not in self._starts:
            sizes = (math.prod(self.shape(patch, level)) for patch in range(len(self.patches)))
            self._starts[level] = list(itertools.accumulate(sizes, initial=0))
        return self._starts[level]

    def block(self, field: Array, patch: int, level: Level) -> Array:
        starts = self.starts(level)
        m = field.size // starts[-1]
        block = field.ravel()[m * starts[patch] : m * starts[patch + 1]]
        return block.reshape(m, *self.shape(patch, level))

    @cached_property
    def _starts(self) -> dict[Level, list[int]]:
        return {}
